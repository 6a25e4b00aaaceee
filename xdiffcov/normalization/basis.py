"""An orthonormal basis in which few vectors carry most of each cell's variance.

Groups of neighbouring cells each have a constant mode and a linear one for each dimension. There
may be several layers of groups, each made of those of the next. The last layer is the single
cells. What a layer holds is projected out of all finer ones, so that nothing counts twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from xdiffcov.kernels.modes import fill_modes, set_modes
from xdiffcov.normalization.distances import Distances
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.stencil import lanes

WIDTH = lanes(np.float32)
"""The probes in a batch."""

_FEWEST_MERGED = 3  # in the largest group, for a layer to repay its probes


@dataclass(frozen=True, eq=False)
class Groups:
    """Which `group` each cell is in.

    Attributes
    ----------
    modes : Their values, as [cell, mode].
    place, leader : A group is cut into runs of up to `WIDTH` cells. These are a cell's place in its
        run, and the identity of the run's first cell.
    """

    group: IntArray
    modes: FloatArray
    place: IntArray
    leader: IntArray

    def around(self, cells: IntArray) -> IntArray:
        """The cells that share a group with any of these."""
        chosen = np.zeros(len(self.group), bool)
        chosen[self.group[cells]] = True
        return np.flatnonzero(chosen[self.group])


@dataclass(frozen=True, eq=False)
class Layer:
    """Single cells, or `groups` of them.

    Attributes
    ----------
    identity : That of each group's first cell.
    spacing : How far apart the groups are, in lengths, unless the cells are larger.
    """

    distances: Distances
    identity: IntArray
    spacing: float
    groups: Groups | None = None


def layers_of(
    graph: Graph, identity: IntArray, points: FloatArray, spacings: Sequence[float], ndim: int
) -> list[Layer]:
    """The single cells, and groups at each of the rising `spacings` that merges enough."""
    paths = Distances.of(graph)
    layers = [Layer(paths, identity, spacings[-1])]
    cells = np.arange(len(graph), dtype=np.int32)
    group: IntArray = cells
    for spacing in spacings:
        merged, between = paths.group(spacing)
        if np.bincount(merged).max() < _FEWEST_MERGED:
            continue
        group, paths = merged[group], between
        distances = paths.straightened(graph, points, group)
        table = sparse.csr_array((np.ones(len(cells), bool), group, np.append(cells, len(cells))))
        by_group = table.tocsc()  # a counting sort
        starts, members = (np.asarray(a, np.int32) for a in (by_group.indptr, by_group.indices))
        modes = np.zeros((len(cells), ndim + 1))
        fill_modes(starts, members, np.array(graph.size, float), np.array(points, order="C"), modes)
        turn = np.empty_like(cells)
        turn[members] = cells
        place = (turn - starts[group]) % WIDTH
        groups = Groups(group, modes.astype(np.float32), place, identity[members[turn - place]])
        layers.append(Layer(distances, identity[members[starts[:-1]]], spacing, groups))
    return layers


def within(layers: Sequence[Layer], cells: IntArray) -> list[Layer]:
    """The single cells and the finest groups, on `cells` that make up whole groups.

    They serve for the noise only, which needs no distances and holds nothing of coarser groups.
    """
    single, finest = layers[:2]
    assert finest.groups is not None
    groups = finest.groups
    kept, group = np.unique(groups.group[cells], return_inverse=True)
    part = Groups(
        group.astype(np.int32), groups.modes[cells], groups.place[cells], groups.leader[cells]
    )
    return [
        replace(single, identity=single.identity[cells]),
        replace(finest, identity=finest.identity[kept], groups=part),
    ]


def fields(
    layers: Sequence[Layer], amounts: dict[int, FloatArray], scale: FloatArray
) -> FloatArray:
    """A batch of probes as z[cell, probe], times a `scale` for each cell.

    `amounts` says for some layers how much of each vector is in each probe, and is overwritten.
    """
    if len(layers) == 1:
        return amounts[0] * scale[:, None]
    z = amounts[0] if 0 in amounts else np.empty((len(scale), WIDTH), np.float32)
    finest = min(amounts)
    for number in range(max(finest, 1), len(layers)):
        groups, own = layers[number].groups, amounts.get(number)
        assert groups is not None
        if own is None:
            own = np.zeros(
                (len(layers[number].identity) * groups.modes.shape[1], WIDTH), np.float32
            )
        last = scale if number == len(layers) - 1 else scale[:0]
        set_modes(groups.group, groups.modes.ravel(), own, number > finest, last, z)
    return z
