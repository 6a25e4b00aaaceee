"""What tiles need to know of a grid, without its cells."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from xdiffcov.grid import region as regions
from xdiffcov.grid.region import Region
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
        return tuple(tuple(len(own) for (own,) in line) for line in lines)

    @property
    def longest_stride(self) -> float:
        """The most steps that an edge of the graph may span, for `around` to follow it."""
        return np.inf

    @property
    def has_copies(self) -> bool:
        """Whether a cell may be repeated in another of the `blocks`."""
        return True

    def tiles_for(self, chunks: Sizes) -> Sizes:
        """The tiles that tasks take, for data in these chunks."""
        return chunks

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        """A region in parts that are worked on in turn. They may be a `side` across."""
        return regions.split(region, side)

    def halves(self, region: Region) -> list[list[Region]]:
        """The ways to halve one of the `pieces`."""
        return regions.halves(region)

    def squares(self, index: IntArray) -> IntArray:
        """Where indices along a dimension lie on a coarse map."""
        return index // SQUARE

    def near(self, point: FloatArray) -> Region | None:
        """A small region with the cell nearest to a point. None unless that is known already."""
        return None

    def owners(self, region: Region) -> IntArray | None:
        """`Mesh.owner` of a tile, in its shape. None unless the seams alone decide it."""
        return None
