"""Running the filters of one model over blocks of gridded fields."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Filter, FilterFactory
from xdiffcov.filters.gaps import around_gaps
from xdiffcov.grid.patch import Patch, column_patch, level_key, level_patch, volume_patch
from xdiffcov.grid.window import Window
from xdiffcov.kernels.packing import gather, scatter
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.disk_cache import DiskCache
from xdiffcov.runtime.options import cache_bytes, check_work
from xdiffcov.runtime.scratch import scratch
from xdiffcov.solvers.stencil import lanes

_COLUMN_CELLS = 16_384  # cells in a group of columns: few enough to stay in the cache
_CELL_BYTES = 170  # about what a filter holds for each cell
_BATCH_BYTES = 2**28  # beyond this, fields go through a filter one at a time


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
        return _CELL_BYTES * self.size + self.filter.nbytes

    def shifted(self, shift: int) -> "Part":
        """The same part, `shift` places further on in a block."""
        if not shift:
            return self
        return replace(self, cells=self.cells + shift, copies=self.copies + shift)


class Stage:
    """The horizontal or the vertical factor of an operator, as independent, numbered parts.

    Parts are built when first needed, and do not depend on how an array is chunked.
    """

    def __init__(self, domain: Domain, factory: FilterFactory, tol: float, key: str) -> None:
        self.domain, self.factory, self.tol, self._key = domain, factory, tol, key
        self.estimates: Cache[Any] = Cache(cache_bytes, attrgetter("variance.nbytes"))
        """Variances that the normalization has worked out."""
        self.halos: Cache[int] = Cache(32)
        """Depths of halos that were measured."""
        self._parts: Cache[Part] = Cache(cache_bytes, attrgetter("nbytes"))
        self._shelf = DiskCache()
        self._latest: Cache[tuple[int, Part]] = Cache(1)
        self._group = max(1, _COLUMN_CELLS // len(domain.wet))

    @classmethod
    def shared(cls, key: str, make: Callable[[], tuple[Domain, FilterFactory, float]]) -> "Stage":
        """The stage that this process has for `key`, a hash of its contents, or a new one."""
        return _STAGES.get(key, lambda: cls(*make(), key))

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.domain, self.factory, self.tol, self._key)

    @cached_property
    def cells(self) -> int:
        """The number of wet cells."""
        return int(np.count_nonzero(self.domain.wet))

    @cached_property
    def numbers(self) -> list[int]:
        """The parts that have wet cells: levels, groups of columns, or the one whole volume."""
        wet = self.domain.wet
        if self.factory.ndim == 1:
            return np.unique(np.flatnonzero(wet.any(axis=0)) // self._group).tolist()
        return np.flatnonzero(wet.any(axis=1)).tolist() if self.factory.ndim == 2 else [0]

    @cached_property
    def reach(self) -> int | None:
        """The most rows or columns that a value travels in one root, or None for no limit."""
        if self.factory.ndim == 1:
            return 0
        reach = 0
        for number in self.numbers:
            if (edges := self.part(number).filter.reach) is None:
                return None
            reach = max(reach, edges * self.factory.stride)
        return reach

    def part(self, number: int) -> Part:
        """One part, for a block that covers the whole domain."""
        least = _CELL_BYTES * self._level_cells[number] if self.factory.ndim == 2 else 0
        return self._kept(number, lambda: self._build(number), least)

    @cached_property
    def _level_cells(self) -> list[int]:
        wet, copies = self.domain.wet, self.domain.mesh.copies
        return [int(np.count_nonzero(row) - np.count_nonzero(row[copies])) for row in wet]

    def _kept(self, key: Hashable, build: Callable[[], Part], least: float = 0) -> Part:
        return self._parts.get(key, lambda: self._shelf.get(key) or build(), least)

    def run(
        self,
        block: FloatArray,
        window: Window,
        method: str,
        term: int | None = None,
        again: bool = False,
    ) -> FloatArray:
        """Pass a block through a method of the filters, or of one of their terms.

        Copies of a cell must hold equal values. Land is not read, and comes back as NaN. `again`
        says that the block's parts will be needed after all others, and so should not be dropped.
        """
        if (direct := self.factory.on_block(method, block, window)) is not None:
            return direct
        numbers = self.numbers_in(window)
        if numbers:
            first = self.part_in(numbers[0], window)
            check_work(
                first.filter.work * len(numbers) * len(block),
                f"Filtering {len(block):,} fields",
                "Chunk them with dask, use a shorter length or a larger tol",
            )
        source = block.reshape(len(block), -1)
        result = np.empty_like(source)
        width = lanes(block.dtype)
        largest = block[0].size // (block.shape[1] if self.factory.ndim == 2 else 1)
        if self.factory.ndim > 1 and largest * width * block.itemsize > _BATCH_BYTES:
            width = 1
        batches = [slice(start, start + width) for start in range(0, len(block), width)]

        # A level is cleared just before it is written, while it is still in the cache.
        by_level, levels = self.factory.ndim == 2, result.reshape(block.shape)
        shelve = again and _CELL_BYTES * self.cells > cache_bytes()

        def filter_batch(job: tuple[int, slice]) -> None:
            number, fields = job
            part = self.part_in(number, window)
            kept = self.part(number) if shelve and window.positions is None else part
            chosen = part.filter if term is None else part.filter.terms[term]
            with scratch((part.size, len(source[fields])), source.dtype) as batch:
                batch = _filtered(getattr(chosen, method), part, source[fields], batch, self.tol)
                if by_level:
                    levels[fields, number - window.levels.start] = np.nan
                scatter(batch, part.cells, result[fields])
                result[fields, part.copies] = batch[part.twins].T
            if shelve:  # only now, since a filter lays itself out on first use
                self._shelve(number, window, kept)

        if by_level:
            levels[:, np.isin(window.levels, numbers, invert=True)] = np.nan
        else:
            threads.each(lambda fields: result[fields].fill(np.nan), batches)
        threads.each(filter_batch, [(n, b) for n in numbers for b in batches])
        return levels

    def _shelve(self, number: int, window: Window, part: Part) -> None:
        """Move a part to the shelf. Of the copy that comes back, only what is used takes memory."""
        key = number if window.positions is None else (number, window.key)
        if self._shelf.put(key, part):
            self._parts.discard(key)

    def _patch(self, number: int) -> Patch:
        mesh, levels, wet = self.domain.mesh, self.domain.levels, self.domain.wet
        if self.factory.ndim == 2:
            return level_patch(mesh, levels, wet, number)
        assert levels is not None
        if self.factory.ndim == 3:
            return volume_patch(mesh, levels, wet)
        stop = min((number + 1) * self._group, len(mesh))
        return column_patch(levels, wet, np.arange(number * self._group, stop))

    def _build(self, number: int) -> Part:
        """A part, which shares its filter with the level before it if the two are alike."""
        if not (self.factory.ndim == 2 and self.factory.same_on_levels and len(self.numbers) > 1):
            return self._new_part(number, number)
        key = level_key(self.domain.levels, self.domain.wet, number)
        level, part = self._latest.get(key, lambda: (number, self._new_part(number, key)), least=1)
        return part.shifted((number - level) * len(self.domain.mesh))

    def _new_part(self, number: int, token: Hashable) -> Part:
        patch, mesh = self._patch(number), self.domain.mesh
        cells = patch.level * len(mesh) + patch.position
        copies: IntArray = np.zeros(0, np.int64)
        twins = copies
        if self.factory.ndim > 1 and len(mesh.copies):  # every column is filtered, copy or not
            rows = np.unique(patch.level)[:, None] * len(mesh)
            copies, owners = (rows + mesh.copies).ravel(), (rows + mesh.owner[mesh.copies]).ravel()
            twins = _find(cells, owners)
            copies, twins = copies[twins >= 0], twins[twins >= 0]
        return Part(self.factory.build(patch), cells, copies, twins, token)

    def numbers_in(self, window: Window) -> list[int]:
        """The parts that have wet cells in a window."""
        if window.positions is None:
            return [n for n in self.numbers if self.factory.ndim != 2 or n in window.levels]
        wet = window.cut(self.domain.wet)
        if self.factory.ndim == 1:
            return np.unique(window.positions[wet.any(axis=0)] // self._group).tolist()
        levels = window.levels.start + np.flatnonzero(wet.any(axis=1))
        return levels.tolist() if self.factory.ndim == 2 else self.numbers[: len(levels)]

    def part_in(self, number: int, window: Window) -> Part:
        """One of those parts, for a block on the window."""
        positions, columns = window.positions, len(self.domain.mesh)
        if positions is None:
            return self.part(number).shifted(-window.levels.start * columns)
        if self.factory.ndim == 1:
            start, stop = number * self._group, min((number + 1) * self._group, columns)
            first, last = np.searchsorted(positions, [start, stop])
            if last - first == stop - start:  # the window holds the whole group
                part = self.part(number)
                level, position = np.divmod(part.cells, columns)
                return replace(part, cells=level * len(positions) + position - start + first)
        return self._kept((number, window.key), lambda: self._cut(number, window))

    def _cut(self, number: int, window: Window) -> Part:
        """The share of a part that a window with some of the positions holds."""
        whole, mesh = self.part(number), self.domain.mesh
        assert window.positions is not None
        levels = np.array([number] if self.factory.ndim == 2 else window.levels)
        if self.factory.ndim == 1:
            ends = np.searchsorted(window.positions, np.array([number, number + 1]) * self._group)
            columns = np.arange(*ends)
            positions = window.positions[columns]
        else:
            positions, columns = window.owners(mesh), np.arange(len(window.positions))
        found = _find(whole.cells, (levels[:, None] * len(mesh) + positions).ravel())
        places = ((levels[:, None] - window.levels.start) * len(window.positions) + columns).ravel()
        places, found = places[found >= 0], found[found >= 0]
        cells, first, twins = np.unique(found, return_index=True, return_inverse=True)
        again = np.ones(len(found), bool)
        again[first] = False
        cut = whole.filter.restrict(cells) if len(cells) < whole.size else whole.filter
        return Part(cut, places[first], places[again], twins[again], whole.token)


_STAGES: Cache[Stage] = Cache(6)


def _arrive(domain: Domain, factory: FilterFactory, tol: float, key: str) -> Stage:
    """Unpickle a stage. A worker that has met it before keeps its filters and variances."""
    return Stage.shared(key, lambda: (domain, factory, tol))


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


def _filtered(
    method: Any, part: Part, source: FloatArray, batch: FloatArray, tol: float
) -> FloatArray:
    if gather(source, part.cells, batch):  # only an average is ever given missing values
        return np.ascontiguousarray(around_gaps(method, batch, tol))
    if batch[0].any() or batch.any():  # most levels of an impulse are zero
        return np.ascontiguousarray(method(batch))
    return batch
