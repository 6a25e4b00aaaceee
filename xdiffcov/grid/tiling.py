"""What tiles need to know of a grid, without its cells."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from xdiffcov.grid import region as regions
from xdiffcov.grid.region import Part, Region
from xdiffcov.runtime.arrays import FloatArray, IntArray

SQUARE = 64
"""Cells along each side of a square of a coarse map."""

Sizes: TypeAlias = tuple[tuple[int, ...], ...]
"""The lengths of the parts of each horizontal dimension."""


class Tiling(ABC):
    """A `shape`, the seams that say what lies around a region, and the ways to divide one.

    The defaults are for cells whose indices tell which are near each other.
    """

    shape: tuple[int, ...]

    @abstractmethod
    def around(self, region: Region, depth: int) -> Region:
        """A region with all cells up to `depth` steps away, across seams, and their copies."""

    @property
    def blocks(self) -> Sizes:
        """The parts in which a level is normalized, whatever the chunks."""
        lines = (regions.split((np.arange(size),)) for size in self.shape)
        return self.tiles_for(tuple(tuple(len(own) for (own,) in line) for line in lines))

    @property
    def longest_stride(self) -> float:
        """The most steps that an edge of the graph may span, for `around` to follow it."""
        return np.inf

    @property
    def deepest(self) -> float:
        """The most steps that `around` can go."""
        return np.inf

    @property
    def panel_axis(self) -> int | None:
        """The axis of several panels, if there is one. A tile has only one index along it."""
        return None

    def parts(self, region: Region) -> list[Part]:
        """Where the cells of a region lie in the arrays of the grid."""
        return [Part.whole(region)]

    def positions(self, region: Region) -> IntArray:
        """Those of the cells of a region. -1 where it has room for a cell that does not exist."""
        return regions.positions_in(region, self.shape)

    def panel(self, position: IntArray) -> IntArray:
        """Which of several arrays each of some cells is in."""
        return np.zeros_like(position)

    def numbers(self, region: Region, ranks: Region, positions: IntArray) -> IntArray:
        """For some cells of a region, `Mesh.rank` in the whole, whose lines have these `ranks`."""
        indices = np.unravel_index(positions, tuple(map(len, region)))
        lines = [rank[at[i]] for rank, at, i in zip(ranks, region, indices, strict=True)]
        return np.asarray(np.ravel_multi_index(lines, self.shape))

    @property
    def has_copies(self) -> bool:
        """Whether a cell may be repeated in another of the `blocks`."""
        return True

    def tiles_for(self, chunks: Sizes) -> Sizes:
        """The tiles that tasks take, for data in these chunks."""
        if (axis := self.panel_axis) is None:
            return chunks
        return *chunks[:axis], (1,) * self.shape[axis], *chunks[axis + 1 :]

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        """A region in parts that are worked on in turn. They may be a `side` across."""
        found = regions.split(region, side)
        if (axis := self.panel_axis) is None:
            return found
        return [(*own[:axis], one, *own[axis + 1 :]) for own in found for one in own[axis][:, None]]

    def halves(self, region: Region) -> list[list[Region]]:
        """The ways to halve one of the `pieces`."""
        return regions.halves(region)

    def squares(self, index: IntArray, axis: int = -1) -> IntArray:
        """Where indices along an axis, which counts from the last, lie on a coarse map."""
        return index if axis == self.panel_axis else index // SQUARE

    def near(self, point: FloatArray) -> Region | None:
        """A small region with the cell nearest to a point. None unless that is known already."""
        return None

    def owners(self, region: Region) -> IntArray | None:
        """`Mesh.owner` of a tile, in its shape. None unless the seams alone decide it."""
        return None
