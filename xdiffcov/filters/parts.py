"""A filter with the places of its cells, and keeping such parts between calls."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.filters.base import Filter
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.disk_cache import DiskCache
from xdiffcov.runtime.host import cache_bytes

CELL_BYTES = 170
"""About what a filter holds for each cell."""


@dataclass(frozen=True, eq=False)
class Part:
    """A filter, and where its cells are in a block whose levels and positions are flattened.

    The values at `cells` are filtered, and cells `twins` are also written to `copies`. Parts of
    a stage with equal `token` share their filter.
    """

    filter: Filter
    cells: IntArray
    copies: IntArray
    twins: IntArray
    token: Hashable

    @property
    def size(self) -> int:
        return len(self.cells)

    @property
    def nbytes(self) -> int:
        return CELL_BYTES * self.size + self.filter.nbytes

    def shifted(self, shift: int) -> "Part":
        """The same part, `shift` places further on in a block."""
        if not shift:
            return self
        return replace(self, cells=self.cells + shift, copies=self.copies + shift)

    def cut(self, places: IntArray, cells: IntArray) -> "Part":
        """The share of this part that a smaller block holds, which has `cells` at `places`."""
        found = find(self.cells, cells)
        places, found = places[found >= 0], found[found >= 0]
        kept, first, twins = np.unique(found, return_index=True, return_inverse=True)
        again = np.ones(len(found), bool)
        again[first] = False
        cut = self.filter.restrict(kept) if len(kept) < self.size else self.filter
        return Part(cut, places[first], places[again], twins[again], self.token)


def find(values: IntArray, wanted: IntArray) -> IntArray:
    """Where each of `wanted` is in `values`, or -1."""
    low, high = values.min(), values.max()
    if high - low < 16 * len(values):
        table = np.full(high - low + 2, -1)
        table[values - low] = np.arange(len(values))
        return table[np.where((wanted >= low) & (wanted <= high), wanted - low, -1)]
    order = np.argsort(values)
    found = order[np.searchsorted(values, wanted, sorter=order).clip(max=len(values) - 1)]
    return np.where(values[found] == wanted, found, -1)


class PartCache:
    """Parts in memory while there is room, and those that were `spill`ed on a worker's disk."""

    def __init__(self) -> None:
        self._memory: Cache[Part] = Cache(cache_bytes, lambda part: part.nbytes)
        self._disk = DiskCache()

    def get(self, key: Hashable, build: Callable[[], Part], cells: int = 0) -> Part:
        """A part. If it must be built, room for so many `cells` is made first."""
        return self._memory.get(key, lambda: self._disk.get(key) or build(), CELL_BYTES * cells)

    def holds(self, cells: int) -> bool:
        """Whether parts with so many cells in all fit in memory."""
        return CELL_BYTES * cells <= cache_bytes()

    def spill(self, key: Hashable, part: Part) -> None:
        """Move a part to disk. Of the copy that comes back, only what is used takes memory."""
        if self._disk.put(key, part):
            self._memory.discard(key)
