"""An orthonormal basis in which few vectors carry most of each cell's variance.

Groups of neighbouring cells each have a constant mode and a linear one for each dimension. There
may be several layers of groups, each made of those of the next. The last layer is the single
cells. What a layer holds is projected out of all finer ones, so that nothing counts twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xdiffcov.kernels.modes import add_modes, fill_modes, subtract_projection
from xdiffcov.normalization.distances import Distances
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.stencil import aligned_zeros, lanes

WIDTH = lanes(np.float32)
"""The probes in a batch."""

_FEWEST_MERGED = 3  # in the largest group, for a layer to repay its probes


class Probe(NamedTuple):
    """The sum of some vectors of one layer, with signs. Layer 0 is the single cells."""

    layer: int
    vectors: IntArray
    signs: FloatArray


@dataclass(frozen=True, eq=False)
class Groups:
    """The `group` of each cell, its `modes` as [cell, mode], and the `members` group by group."""

    group: IntArray
    modes: FloatArray
    members: IntArray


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
        groups = Groups(group, modes.astype(np.float32), members)
        layers.append(Layer(distances, identity[members[starts[:-1]]], spacing, groups))
    return layers


def fields(layers: Sequence[Layer], probes: Sequence[Probe]) -> FloatArray:
    """A batch of probes as z[cell, probe], padded to `WIDTH`."""

    def with_signs(number: int, amounts: FloatArray) -> FloatArray:
        for column, probe in enumerate(probes):
            if probe.layer == number:
                amounts[probe.vectors, column] = probe.signs
        return amounts

    finest = min(probe.layer for probe in probes)
    z = with_signs(0, _zeros(len(layers[0].identity)))
    for number, layer in enumerate(layers):
        if number >= finest and (groups := layer.groups):
            amounts = _zeros(len(layer.identity) * groups.modes.shape[1])
            if number > finest:
                subtract_projection(groups.group, groups.modes, z, amounts)
            add_modes(groups.group, groups.modes, with_signs(number, amounts), z)
    return z


def _zeros(rows: int) -> FloatArray:
    return aligned_zeros(rows * WIDTH, np.float32).reshape(rows, WIDTH)
