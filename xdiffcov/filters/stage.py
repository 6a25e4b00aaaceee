"""Running the filters of one model over blocks of gridded fields."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from xdiffcov import threads
from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.cache import Cache, digest
from xdiffcov.filters.base import Filter, Recipe
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.patch import Patch, column_patch, level_patch, volume_patch
from xdiffcov.grid.window import Window
from xdiffcov.kernels.packing import gather, scatter
from xdiffcov.options import check_work
from xdiffcov.solvers.stencil import lanes

_COLUMN_CELLS = 16_384  # cells in a group of columns: few enough to stay in the cache
_KEPT_CELLS = 12_000_000  # cells whose filters a stage keeps, at about 150 bytes each
_BATCH_BYTES = 2**28  # beyond this, fields go through a filter one at a time


@dataclass(frozen=True, eq=False)
class Part:
    """A filter, and where its cells are in a block whose levels and positions are flattened.

    The values at `cells` are filtered, and cells `twins` are also written to `copies`.
    """

    filter: Filter
    cells: IntArray
    copies: IntArray
    twins: IntArray

    @property
    def size(self) -> int:
        return len(self.cells)


class Stage:
    """The horizontal or the vertical factor of an operator, as independent, numbered parts.

    Parts are built when first needed, and do not depend on how an array is chunked.
    """

    def __init__(self, domain: Domain, recipe: Recipe) -> None:
        self.domain, self.recipe = domain, recipe
        self.estimates: Cache[Any] = Cache(2)
        """Variances that the normalization has worked out."""
        self._parts: Cache[Part] = Cache(_KEPT_CELLS, attrgetter("size"))
        self._filters: Cache[Filter] = Cache(1)
        self._group = max(1, _COLUMN_CELLS // len(domain.wet))

    @cached_property
    def numbers(self) -> list[int]:
        """The parts that have wet cells: levels, groups of columns, or the one whole volume."""
        wet = self.domain.wet
        if self.recipe.ndim == 1:
            return np.unique(np.flatnonzero(wet.any(axis=0)) // self._group).tolist()
        return np.flatnonzero(wet.any(axis=1)).tolist() if self.recipe.ndim == 2 else [0]

    @cached_property
    def reach(self) -> int | None:
        """The most rows or columns that a value travels in one root, or None for no limit."""
        if self.recipe.ndim == 1:
            return 0
        reach = 0
        for number in self.numbers:
            if (edges := self.part(number).filter.reach) is None:
                return None
            reach = max(reach, edges * self.recipe.stride)
        return reach

    @cached_property
    def work(self) -> float:
        """An estimate of the cell updates in one root of one field."""
        first = self.part(self.numbers[0])
        return first.filter.work / first.size * float(np.count_nonzero(self.domain.wet))

    def part(self, number: int) -> Part:
        """One part, for a block that covers the whole domain."""
        return self._parts.get(number, lambda: self._build(number))

    def run(
        self, block: FloatArray, window: Window, method: str, term: int | None = None
    ) -> FloatArray:
        """Pass a block through a method of the filters, or of one of their terms.

        Copies of a cell must hold equal values. Land is not read, and comes back as NaN.
        """
        share = block[0].size / self.domain.wet.size
        check_work(
            self.work * share * len(block),
            f"Filtering {len(block):,} fields",
            "Chunk them with dask, use a shorter length or a larger tol",
        )
        source = block.reshape(len(block), -1)
        result = np.empty_like(source)
        width = lanes(block.dtype)
        largest = block[0].size // (block.shape[1] if self.recipe.ndim == 2 else 1)
        if self.recipe.ndim > 1 and largest * width * block.itemsize > _BATCH_BYTES:
            width = 1
        batches = [slice(start, start + width) for start in range(0, len(block), width)]

        def clear(fields: slice) -> None:
            result[fields] = np.nan

        def filter_batch(job: tuple[int, slice]) -> None:
            number, fields = job
            part = self._part_in(number, window)
            if part is not None:
                chosen = part.filter if term is None else part.filter.terms[term]
                _filter(getattr(chosen, method), part, source[fields], result[fields])

        threads.each(clear, batches)
        threads.each(filter_batch, [(n, b) for n in self._numbers_in(window) for b in batches])
        return result.reshape(block.shape)

    def _patch(self, number: int) -> Patch:
        mesh, levels, wet = self.domain.mesh, self.domain.levels, self.domain.wet
        if self.recipe.ndim == 2:
            return level_patch(mesh, levels, wet, number)
        assert levels is not None
        if self.recipe.ndim == 3:
            return volume_patch(mesh, levels, wet)
        stop = min((number + 1) * self._group, len(mesh))
        return column_patch(levels, wet, np.arange(number * self._group, stop))

    def _build(self, number: int) -> Part:
        patch, mesh = self._patch(number), self.domain.mesh
        if self.recipe.ndim == 2 and self.recipe.same_on_levels and len(self.numbers) > 1:
            key = digest(patch.position, patch.size, patch.aperture)
            built = self._filters.get(key, lambda: self.recipe.build(patch))
        else:
            built = self.recipe.build(patch)
        cells = patch.level * len(mesh) + patch.position
        copies: IntArray = np.zeros(0, np.int64)
        twins = copies
        if self.recipe.ndim > 1 and len(mesh.copies):  # every column is filtered, copy or not
            rows = np.unique(patch.level)[:, None] * len(mesh)
            copies, owners = (rows + mesh.copies).ravel(), (rows + mesh.owner[mesh.copies]).ravel()
            twins = _find(cells, owners)
            copies, twins = copies[twins >= 0], twins[twins >= 0]
        return Part(built, cells, copies, twins)

    def _numbers_in(self, window: Window) -> list[int]:
        if self.recipe.ndim == 2:
            return [number for number in self.numbers if number in window.levels]
        if self.recipe.ndim == 1 and window.positions is not None:
            return np.intersect1d(self.numbers, window.positions // self._group).tolist()
        return self.numbers

    def _part_in(self, number: int, window: Window) -> Part | None:
        if window.positions is not None:
            part = self._parts.get((number, window.key), lambda: self._cut(number, window))
            return part if part.size else None
        part = self.part(number)
        shift = window.levels.start * len(self.domain.mesh)
        return (
            Part(part.filter, part.cells - shift, part.copies - shift, part.twins)
            if shift
            else part
        )

    def _cut(self, number: int, window: Window) -> Part:
        """The share of a part that a window with some of the positions holds."""
        whole, mesh = self.part(number), self.domain.mesh
        assert window.positions is not None
        levels = np.array([number] if self.recipe.ndim == 2 else window.levels)
        positions, columns = window.owners(mesh), np.arange(len(window.positions))
        if self.recipe.ndim == 1:
            columns = np.flatnonzero(window.positions // self._group == number)
            positions = window.positions[columns]
        found = _find(whole.cells, (levels[:, None] * len(mesh) + positions).ravel())
        places = ((levels[:, None] - window.levels.start) * len(window.positions) + columns).ravel()
        places, found = places[found >= 0], found[found >= 0]
        cells, first, twins = np.unique(found, return_index=True, return_inverse=True)
        again = np.ones(len(found), bool)
        again[first] = False
        cut = whole.filter.restrict(cells) if 0 < len(cells) < whole.size else whole.filter
        return Part(cut, places[first], places[again], twins[again])


def _find(values: IntArray, wanted: IntArray) -> IntArray:
    """Where each of `wanted` is in `values`, or -1."""
    low, high = values.min(), values.max()
    if high - low < 16 * len(values):
        table = np.full(high - low + 2, -1)
        table[values - low] = np.arange(len(values))
        return table[np.where((wanted >= low) & (wanted <= high), wanted - low, -1)]
    order = np.argsort(values)
    found = order[np.searchsorted(values, wanted, sorter=order).clip(max=len(values) - 1)]
    return np.where(values[found] == wanted, found, -1)


def _filter(method: Any, part: Part, source: FloatArray, result: FloatArray) -> None:
    batch = np.empty((part.size, len(source)), source.dtype)
    gather(source, part.cells, batch)
    # Most levels of an impulse are zero, and so is a map of gaps where there are none.
    if batch[0].any() or batch.any():
        batch = np.ascontiguousarray(method(batch))
    scatter(batch, part.cells, result)
    result[:, part.copies] = batch[part.twins].T
