"""How the edges of a two-dimensional array of cells are joined."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from xdiffcov.grid.region import Region, local
from xdiffcov.grid.tiling import Tiling
from xdiffcov.runtime.arrays import BoolArray, IntArray

SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
"""The (row, column) step across each side of a cell. Sides 2n and 2n + 1 are opposite."""

Repeats: TypeAlias = tuple[tuple[int, int], ...]
"""The index of each row or column that is a copy, with that of its original."""


def without_repeats(size: int, repeats: Repeats) -> tuple[IntArray, IntArray]:
    """The indices along an axis that are no repeats, and for every index its place among them."""
    original = np.arange(size)
    for copy, index in repeats:
        original[copy] = index
    return np.unique(original, return_inverse=True)


@dataclass(frozen=True)
class Fold:
    """Cell (j, i) is the same place as (rows - j, columns - i), as on a tripolar grid."""

    rows: int
    columns: int

    @property
    def pivot(self) -> str:
        """NEMO's name for the kind: through a row of cells, "T", or between two rows, "F"."""
        return "F" if self.rows % 2 else "T"


@dataclass(frozen=True)
class Topology(Tiling):
    """Seams, folds and poles of an array of `shape` (rows, columns).

    `period` is the number of distinct rows and columns along an axis that wraps; any more are halo
    copies. `caps` are rows whose cells all lie at one point. A region that the ends of the
    array split in two is periodic, with a `cut` before the column where it starts.

    Where two cuts were joined, rows or columns are `repeats` of others. `period`, `folds` and `cut`
    are of the array without those.
    """

    shape: tuple[int, int]
    period: tuple[int | None, int | None] = (None, None)
    folds: tuple[Fold, ...] = ()
    caps: tuple[int, ...] = ()
    cut: int | None = None
    repeats: tuple[Repeats, Repeats] = ((), ())

    @cached_property
    def _lines(self) -> list[tuple[IntArray, IntArray]]:
        return [without_repeats(*axis) for axis in zip(self.shape, self.repeats, strict=True)]

    @cached_property
    def _plain(self) -> "Topology":
        """That of the array without its repeats."""
        (rows, place), (columns, _) = self._lines
        caps = tuple(int(place[cap]) for cap in self.caps)
        return replace(self, shape=(len(rows), len(columns)), caps=caps, repeats=((), ()))

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    def distinct(self, axis: int) -> IntArray:
        """The rows (axis 0) or columns that are neither a halo nor a repeat."""
        kept = self._lines[axis][0]
        count = self.period[axis] or len(kept)
        return kept[(len(kept) - count) // 2 :][:count]

    def _locate(self, row: IntArray, column: IntArray) -> IntArray:
        """The flat index of the cell that owns each place, or -1 if the place is off the grid.

        Places may lie beyond the array: they are followed across seams and folds.
        """
        row, column = np.asarray(row), np.asarray(column)
        for fold in self.folds:
            beyond = self._beyond(fold, row)
            if self.period[1] is None:  # a cut may hold only one of a place and its image
                image = self._holds(fold.rows - row, fold.columns - column)
                beyond = image & (beyond | ~self._holds(row, column))
            row = np.where(beyond, fold.rows - row, row)
            column = np.where(beyond, fold.columns - column, column)
        row, column = self._wrap(row, 0), self._wrap(column, 1)
        for fold in self.folds:
            twin = self._wrap(fold.columns - column, 1)
            column = np.where((2 * row == fold.rows) & (twin >= 0) & (twin < column), twin, column)
        for cap in self.caps:
            column = np.where(row == cap, 0, column)
        outside = ~self._holds(row, column)
        found = np.asarray(row * self.shape[1] + column)
        found[outside] = -1
        return found

    def _holds(self, row: IntArray, column: IntArray) -> BoolArray:
        return ((row >= 0) & (row < self.shape[0])) & ((column >= 0) & (column < self.shape[1]))

    def shifted(self, rows: int, columns: int) -> IntArray:
        """For every cell, flat, the owner of the place at this offset from it."""
        row, column = np.ogrid[: self.shape[0], : self.shape[1]]
        return self._step(row, column, rows, columns).ravel()

    def step(self, position: IntArray, rows: Any, columns: Any) -> IntArray:
        """The owner of the place at an offset from some cells, or -1 if that is off the grid."""
        row, column = np.divmod(position, self.shape[1])
        return self._step(row, column, rows, columns)

    def at_pole(self, position: IntArray) -> BoolArray:
        """Whether cells are in a row that lies at one point."""
        return np.isin(position // self.shape[1], self.caps)

    def around(self, region: Region, depth: int) -> Region:
        """A region that holds all cells within `depth` rows and columns, and all their copies."""
        if any(self.repeats):
            places = [place for _, place in self._lines]
            plain = tuple(np.unique(place[at]) for place, at in zip(places, region, strict=True))
            wider = zip(places, self._plain.around(plain, depth), strict=True)
            return tuple(np.flatnonzero(np.isin(place, index)) for place, index in wider)
        rows, columns = (_widened(index, min(depth, sum(self.shape))) for index in region)
        for fold in self.folds:
            image = fold.rows - rows
            if ((image >= 0) & (image < self.shape[0])).any():
                rows, columns = np.append(rows, image), np.append(columns, fold.columns - columns)
        if any(cap in rows for cap in self.caps):
            columns = np.arange(self.shape[1])
        return self._with_copies(rows, 0), self._with_copies(columns, 1)

    def owners(self, region: Region) -> IntArray:
        return local(self._step(region[0][:, None], region[1], 0, 0), region, self.shape)

    def _with_copies(self, index: IntArray, axis: int) -> IntArray:
        size, owners = self.shape[axis], self._wrap(index, axis)
        held = np.zeros(size, bool)
        held[owners[(owners >= 0) & (owners < size)]] = True
        if self.period[axis] not in (None, size):
            held = held[self._wrap(np.arange(size), axis)]
        return np.flatnonzero(held)

    def _step(self, row: IntArray, column: IntArray, rows: Any, columns: Any) -> IntArray:
        if any(self.repeats):
            (kept_rows, row_at), (kept_columns, column_at) = self._lines
            plain = self._plain._step(row_at[row], column_at[column], rows, columns)
            j, i = np.divmod(plain, len(kept_columns))
            return np.where(plain < 0, -1, kept_rows[j] * self.shape[1] + kept_columns[i])
        found = self._locate(row + rows, column + columns)
        if self.cut is None:
            return found
        reached = (column - self.cut) % self.shape[1] + columns
        return np.where((reached >= 0) & (reached < self.shape[1]), found, -1)

    def _beyond(self, fold: Fold, row: IntArray) -> np.ndarray:
        at_last_rows = fold.rows >= self.shape[0]
        return 2 * row > fold.rows if at_last_rows else 2 * row < fold.rows

    def _wrap(self, index: IntArray, axis: int) -> IntArray:
        period = self.period[axis]
        if period is None:
            return index
        first = (self.shape[axis] - period) // 2
        return (index - first) % period + first

    def describe(self, dims: tuple[str, ...]) -> str:
        """The topology in words."""
        if any(self.repeats):
            counts = [f"{len(r)} of {dim}" for dim, r in zip(dims, self.repeats, strict=True) if r]
            return f"{self._plain.describe(dims)}; {' and '.join(counts)} repeated at joins"
        if self.cut is not None:
            return f"closed edges, starting at {dims[1]}={self.cut} and running on from its end"
        words = []
        for dim, size, period in zip(dims, self.shape, self.period, strict=True):
            if period is not None:
                halo = f" with {size - period} repeated" if size > period else ""
                words.append(f"periodic in {dim}{halo}")
        words += [f"{fold.pivot}-point north fold" for fold in self.folds]
        words += [f"pole at {dims[0]}={cap}" for cap in self.caps]
        return ", ".join(words) or "closed edges"


def _widened(index: IntArray, depth: int) -> IntArray:
    """Sorted indices, with those up to `depth` before and after them."""
    gaps = np.flatnonzero(index[1:] - index[:-1] > 1)
    ends = zip([index[0], *index[gaps + 1]], [*index[gaps], index[-1]], strict=True)
    return np.concatenate([np.arange(first - depth, last + depth + 1) for first, last in ends])
