"""Arrays of one shape whose rims are joined, such as the six faces of a cubed sphere.

They are called panels here, because a face is the side of a cell.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from xdiffcov.grid.region import Region, positions_in, region_of
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, IntArray

_AROUND = np.array([(j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if j or i]).T


@dataclass(frozen=True, eq=False)
class Panels(Tiling):
    """Cells of `shape` (panels, rows, columns). A rim is ``4 * panel + side``, as in `SIDES`.

    Each row of `joins` is (rim, other, sense, offset): cell k along the rim touches cell
    ``offset + sense * k`` along the other, if there is one. A seam is listed from both rims.
    """

    shape: tuple[int, int, int]
    joins: IntArray

    @cached_property
    def _beyond(self) -> IntArray:
        """The other rim or -1, the sense, and the place along it, each as [rim, k]."""
        table = np.full((3, 4 * self.shape[0], max(self.shape[1:])), -1)
        for rim, other, sense, offset in self.joins:
            own, theirs = paired(self.shape, rim, other, sense, offset)
            table[:, rim, own] = np.broadcast_arrays(other, sense, theirs)
        return table

    def step(self, position: IntArray, rows: Any, columns: Any) -> IntArray:
        """The cell at an offset in the directions of each one's own panel, or -1.

        Where three panels meet, the cell across the corner is the one in the next row.
        """
        _, height, width = self.shape
        line, column = np.divmod(position, width)
        panel, row = np.divmod(line, height)
        place = np.array(np.broadcast_arrays(panel, row + rows, column + columns), order="C")
        panel, row, column = place.reshape(3, -1)
        going = np.flatnonzero((row < 0) | (row >= height) | (column < 0) | (column >= width))
        while len(going):
            j, i = row[going], column[going]
            excess = np.stack([i - width, -1 - i, j - height, -1 - j])
            side = (excess >= 0).argmax(axis=0)
            leaves = (excess >= 0).any(axis=0) & (panel[going] >= 0)
            going, side, j, i = going[leaves], side[leaves], j[leaves], i[leaves]
            depth = excess[side, np.flatnonzero(leaves)]
            along = np.where(side < 2, j, i)
            nearest = along.clip(0, np.where(side < 2, height, width) - 1)
            rim, sense, entry = self._beyond[:, 4 * panel[going] + side, nearest]
            arrived = inside(self.shape, rim, entry + sense * (along - nearest), depth)
            panel[going], row[going], column[going] = arrived
        return np.where(place[0] < 0, -1, (place[0] * height + place[1]) * width + place[2])

    def shifted(self, rows: int, columns: int) -> IntArray:
        """For every cell, flat, the one at this offset from it."""
        _, height, width = self.shape
        cells = np.arange(np.prod(self.shape))
        row, column = np.ogrid[rows : height + rows, columns : width + columns]
        leaves = (row < 0) | (row >= height) | (column < 0) | (column >= width)
        rim, found = cells.reshape(self.shape)[:, leaves], cells + (rows * width + columns)
        found[rim] = self.step(rim, rows, columns)
        return found

    def panel(self, position: IntArray) -> IntArray:
        """The one that each of some cells is in."""
        return position // (self.shape[1] * self.shape[2])

    @property
    def cells(self) -> IntArray:
        """The position of each in the whole grid, or -1 in a corner of a tile that has none."""
        return np.arange(np.prod(self.shape))

    @property
    def arrays(self) -> list[IntArray]:
        """All positions, in arrays (panels, rows, columns) that run as the panels' own do."""
        return [self.cells.reshape(self.shape)]

    def at_pole(self, position: IntArray) -> BoolArray:
        return np.zeros(np.shape(position), bool)

    def rings(self, start: IntArray, most: float = np.inf) -> IntArray:
        """The number of straight or diagonal steps from some cells, or -1 beyond the `most`."""
        steps = np.full(np.prod(self.shape) + 1, -1, np.int32)
        steps[start] = steps[-1] = count = 0  # the spare entry answers for -1
        while len(start) and (count := count + 1) <= most:
            found = self.step(start[:, None], *_AROUND)
            start = np.unique(found[steps[found] < 0])
            steps[start] = count
        return steps[:-1]

    def around(self, region: Region, depth: int) -> Region:
        """A region that holds all cells within `depth` steps."""
        if depth == 0:
            return region
        reached = self.rings(positions_in(region, self.shape), depth) >= 0
        return region_of(np.flatnonzero(reached), self.shape)

    @property
    def turned(self) -> BoolArray:
        """Which joins lead to a panel whose axes point other ways."""
        return (self.joins[:, 0] % 4 != (self.joins[:, 1] % 4) ^ 1) | (self.joins[:, 2] < 0)

    def describe(self, dims: tuple[str, ...]) -> str:
        """The topology in words."""
        loose = 4 * self.shape[0] - len(np.unique(self.joins[:, 0]))
        return (
            f"{self.shape[0]} faces along {dims[0]}, with {len(self.joins) // 2} seams "
            f"({self.turned.sum() // 2} turned) and {loose} closed edges"
        )


@dataclass(frozen=True, eq=False)
class Strip(Panels):
    """`panels` whose rows follow each other in one array, which has the `shape`."""

    shape: tuple[int, int]  # type: ignore[assignment]
    panels: Panels

    def panel(self, position: IntArray) -> IntArray:
        return self.panels.panel(position)

    def step(self, position: IntArray, rows: Any, columns: Any) -> IntArray:
        return self.panels.step(position, rows, columns)

    def shifted(self, rows: int, columns: int) -> IntArray:
        return self.panels.shifted(rows, columns)


Layout: TypeAlias = Topology | Panels
"""What says which cell lies some rows and columns from another."""


def rim_length(shape: tuple[int, ...], rim: Any) -> IntArray:
    return np.where(rim % 4 < 2, shape[1], shape[2])


def inside(shape: tuple[int, ...], rim: Any, along: Any, depth: Any) -> tuple[IntArray, ...]:
    """The panel, the row and the column of the cell `depth` cells in from a place on a rim."""
    panel, side = np.divmod(rim, 4)
    inward = np.where(side % 2, depth, np.where(side < 2, shape[2], shape[1]) - 1 - depth)
    return panel, np.where(side < 2, along, inward), np.where(side < 2, inward, along)


def paired(
    shape: tuple[int, ...], rim: int, other: int, sense: int, offset: int
) -> tuple[IntArray, IntArray]:
    """The places along two rims that a join puts side by side."""
    own = np.arange(int(rim_length(shape, rim)))
    theirs = offset + sense * own
    exists = (theirs >= 0) & (theirs < rim_length(shape, other))
    return own[exists], theirs[exists]
