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

from xdiffcov.kernels.colouring import fill_modes
from xdiffcov.normalization.distances import Distances
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

_FEWEST_MERGED = 3  # in the largest group, for a layer to repay its probes


class Probe(NamedTuple):
    """The sum of some vectors of one layer, with signs. Layer 0 is the single cells."""

    layer: int
    vectors: IntArray
    signs: FloatArray


@dataclass(frozen=True, eq=False)
class Layer:
    """Groups of cells.

    Attributes
    ----------
    modes : [cell, group · mode]. None for single cells.
    members : The cells, group by group.
    identity : That of each group's first cell.
    spacing : How far apart the groups are, in lengths, unless the cells are larger.
    """

    distances: Distances
    identity: IntArray
    spacing: float
    modes: sparse.csr_array | None = None
    members: IntArray | None = None


def layers_of(
    graph: Graph, identity: IntArray, points: FloatArray, spacings: Sequence[float], ndim: int
) -> list[Layer]:
    """The single cells, and groups at each of the rising `spacings` that merges enough."""
    layers, cells = (
        [Layer(Distances.of(graph), identity, spacings[-1])],
        np.arange(len(graph), dtype=np.int32),
    )
    group: IntArray = cells
    for spacing in spacings:
        merged, distances = layers[-1].distances.group(spacing)
        if np.bincount(merged).max() < _FEWEST_MERGED:
            continue
        group = merged[group]
        table = sparse.csr_array((np.ones(len(cells), bool), group, np.append(cells, len(cells))))
        by_group = table.tocsc()  # a counting sort
        starts, members = (np.asarray(a, np.int32) for a in (by_group.indptr, by_group.indices))
        modes = np.zeros((len(cells), ndim + 1))
        fill_modes(starts, members, np.array(graph.size, float), np.array(points, order="C"), modes)
        columns = np.repeat(group * (ndim + 1), ndim + 1).reshape(modes.shape)
        for mode in range(1, ndim + 1):
            columns[:, mode] += mode
        rows = np.arange(0, modes.size + 1, ndim + 1, dtype=np.int32 if modes.size < 2**31 else int)
        shape = len(cells), len(distances) * (ndim + 1)
        matrix = sparse.csr_array((modes.astype(np.float32).ravel(), columns.ravel(), rows), shape)
        layers.append(Layer(distances, identity[members[starts[:-1]]], spacing, matrix, members))
    return layers


def fields(layers: Sequence[Layer], probes: Sequence[Probe], width: int) -> FloatArray:
    """The probes as z[cell, probe], padded to a `width`."""
    z = None
    for number in range(min(probe.layer for probe in probes), len(layers)):
        modes = layers[number].modes
        count = len(layers[0].identity) if modes is None else modes.shape[1]
        amounts = np.zeros((count, width), np.float32)
        if z is not None and modes is not None:
            amounts -= modes.T @ z
        for column, probe in enumerate(probes):
            if probe.layer == number:
                amounts[probe.vectors, column] = probe.signs
        part = amounts if modes is None else modes @ amounts
        z = part if z is None else np.add(z, part, out=z)
    assert z is not None
    return z
