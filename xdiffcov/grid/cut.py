"""One region of an array: its topology, and its place in the whole."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from xdiffcov.grid.atlas import PanelCut
from xdiffcov.grid.region import Region, local
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import IntArray

_ENDS = 12  # rows within which a fold or a pole can lie


@dataclass(frozen=True, kw_only=True, eq=False)
class Cut(Topology):
    """Cells are numbered within the region, and have no neighbours outside it."""

    whole: Topology
    region: Region

    @classmethod
    def of(cls, whole: Topology, region: Region) -> "Cut":
        shape = len(region[0]), len(region[1])
        caps = tuple(np.flatnonzero(np.isin(region[0], whole.caps)).tolist())
        period = None, whole.period[1] if shape[1] == whole.shape[1] else None
        return cls(shape, period, caps=caps, whole=whole, region=region)

    @cached_property
    def _local(self) -> list[IntArray]:
        """The index here of each row and each column of the whole, or -1."""
        tables: list[IntArray] = [np.full(size + 1, -1, np.int32) for size in self.whole.shape]
        for table, index in zip(tables, self.region, strict=True):
            table[index] = np.arange(len(index))
        return tables

    def distinct(self, axis: int) -> IntArray:
        return np.flatnonzero(np.isin(self.region[axis], self.whole.distinct(axis)))

    def _step(self, row: IntArray, column: IntArray, rows: Any, columns: Any) -> IntArray:
        found = self.whole._step(self.region[0][row], self.region[1][column], rows, columns)
        return local(found, self.region, self.whole.shape)

    def shifted(self, rows: int, columns: int) -> IntArray:
        """Away from folds and poles, rows and columns move on their own, which is much quicker."""
        whole, (row, column) = self.whole, self.region
        plain, width = replace(whole, folds=(), caps=()), whole.shape[1]
        j = self._local[0][plain._step(row, column[:1], rows, 0) // width]
        found = plain._step(row[:1], column, 0, columns)
        i = self._local[1][np.where(found < 0, -1, found % width)]
        result = j[:, None] * np.int32(self.shape[1]) + i
        result[j < 0], result[:, i < 0] = -1, -1
        if whole.folds or whole.caps:
            near = np.flatnonzero(np.minimum(row, whole.shape[0] - row) < _ENDS)
            result[near] = self._step(near[:, None], np.arange(len(column)), rows, columns)
        if rows == columns == 0 and result.min() < 0:  # a copy without its original stands for it
            result = np.where(result < 0, np.arange(result.size).reshape(result.shape), result)
        return result.ravel()


@dataclass(frozen=True, eq=False)
class Place:
    """Where a tile lies in a grid with the `topology`, and what holds for all of that grid.

    `ranks` number the rows and the columns of the grid as `Mesh.order` does. The topology of a
    mesh is a `Curve`, along which its regions count, and `ranks` are its cells' places on that.
    """

    topology: Any
    ranks: Region
    verdicts: Verdicts
    region: Region
    levels: range

    @cached_property
    def cut(self) -> Any:
        """The `Layout` of the tile, which for a small grid is the whole."""
        whole = tuple(map(len, self.region)) == self.topology.shape
        if self.topology.panel_axis:
            return self.topology.panels if whole else PanelCut.of(self.topology, self.region)
        return self.topology if whole else Cut.of(self.topology, self.region)

    @property
    def order(self) -> IntArray:
        """`Mesh.order` of the tile."""
        rows, columns = (
            rank[at].argsort() for rank, at in zip(self.ranks, self.region, strict=True)
        )
        return (rows[:, None] * len(columns) + columns).ravel()

    def cell(self, position: int) -> Region:
        """The region of the whole grid that one position of the tile is."""
        indices = np.unravel_index(position, tuple(map(len, self.region)))
        return tuple(at[[i]] for at, i in zip(self.region, indices, strict=True))

    def numbers(self, level: int, positions: IntArray) -> IntArray:
        """The number in the whole grid, by level and then by rank, of cells of the tile."""
        own = self.topology.numbers(self.region, self.ranks, positions)
        return np.asarray(self.levels[level] * prod(self.topology.shape) + own)
