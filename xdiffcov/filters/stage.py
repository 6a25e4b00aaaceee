"""Running the filters of one model over blocks of gridded fields."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Filter, FilterFactory, Product
from xdiffcov.filters.parts import Part, PartCache
from xdiffcov.filters.steps import Step
from xdiffcov.grid.region import Window
from xdiffcov.kernels.packing import gather, scatter
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.host import cache_bytes
from xdiffcov.runtime.options import check_work
from xdiffcov.runtime.scratch import scratch
from xdiffcov.solvers.stencil import lanes

_BATCH_BYTES = 2**28  # beyond this, fields go through a filter one at a time


class Stage(ABC):
    """The horizontal or the vertical factor of an operator, as independent, numbered parts.

    Parts are built when first needed, and do not depend on how an array is chunked.

    Attributes
    ----------
    estimates : Variances that the normalization has worked out.
    halos : Where strips of chunks were found to be felt.
    """

    def __init__(self, domain: Domain, factory: FilterFactory, tol: float, key: str) -> None:
        self.domain, self.factory, self.tol, self.key = domain, factory, tol, key
        self.estimates: Cache[Any] = Cache(cache_bytes, lambda found: found.variance.nbytes)
        self.halos: Cache[BoolArray] = Cache(32)
        self._parts = PartCache()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (type(self), self.domain, self.factory, self.tol, self.key)

    @abstractmethod
    def numbers_in(self, window: Window) -> list[int]:
        """The parts that have wet cells in a window."""

    @abstractmethod
    def _build(self, number: int) -> Part:
        """A new part, for a block that covers the whole domain."""

    @abstractmethod
    def _places(self, number: int, window: Window) -> tuple[IntArray, IntArray]:
        """Where a part's cells may be in a block on the window, and which cells those are."""

    def _size(self, number: int) -> int:
        """How many cells a part will have, if that is enough to matter."""
        return 0

    def _rows(self, number: int, window: Window) -> slice:
        """The levels of a block that hold this part and no other."""
        return slice(0, 0)

    @cached_property
    def cells(self) -> int:
        """The number of wet cells."""
        return int(np.count_nonzero(self.domain.wet))

    @cached_property
    def numbers(self) -> list[int]:
        """All parts that have wet cells."""
        return self.numbers_in(self.domain.everything)

    @cached_property
    def reach(self) -> int | None:
        """The most steps over the grid that a value travels in one root, or None for no limit."""
        reach = 0
        for number in self.numbers:
            if (edges := self.part(number).filter.reach) is None:
                return None
            reach = max(reach, edges * self.factory.stride)
        return reach

    def part(self, number: int) -> Part:
        """One part, for a block that covers the whole domain."""
        return self._parts.get(number, lambda: self._build(number), self._size(number))

    def part_in(self, number: int, window: Window) -> Part:
        """One part, for a block on a window."""
        if window.positions is None:
            return self.part(number).shifted(-window.levels.start * len(self.domain.mesh))
        key = number, window.key
        return self._parts.get(key, lambda: self.part(number).cut(*self._places(number, window)))

    def run(self, block: FloatArray, window: Window, step: Step, again: bool = False) -> FloatArray:
        """Pass a block through one step.

        Copies of a cell must hold equal values. Land is not read, and comes back as NaN. `again`
        says that the block's parts will be needed after all others, and so should not be dropped.
        """
        if (direct := self.factory.on_block(step.product, block, window)) is not None:
            return direct
        numbers, result = self.numbers_in(window), np.empty_like(block)
        source, target = block.reshape(len(block), -1), result.reshape(len(block), -1)
        batches = self._batches(block, window, numbers)
        spill = again and not self._parts.holds(self.cells)

        def filter_batch(job: tuple[int, slice]) -> None:
            number, fields = job
            part = self.part_in(number, window)
            kept = self.part(number) if spill and window.positions is None else part
            chosen = part.filter if step.term is None else part.filter.terms[step.term]
            with scratch((part.size, len(source[fields])), block.dtype) as batch:
                batch = _filtered(chosen, step.product, part, source[fields], batch, self.tol)
                # A level is cleared just before it is written, while it is still in the cache.
                level = result[fields, self._rows(number, window)]
                threads.in_pieces(lambda at: level[..., at].fill(np.nan), level.shape[-1])
                threads.in_pieces(
                    lambda at: scatter(batch[at], part.cells[at], target[fields]), *batch.shape
                )
                if len(part.copies):
                    target[fields, part.copies] = batch[part.twins].T
            if spill:  # only now, since a filter lays itself out on first use
                self._parts.spill(
                    number if window.positions is None else (number, window.key), kept
                )

        rest = np.ones(block.shape[1], bool)
        for number in numbers:
            rest[self._rows(number, window)] = False
        result[:, rest] = np.nan
        list(threads.imap(filter_batch, [(n, b) for n in numbers for b in batches]))
        return result

    def _batches(self, block: FloatArray, window: Window, numbers: list[int]) -> list[slice]:
        """The fields that go through a filter together, if the work is within the limit."""
        if not numbers:
            return []
        first, width = self.part_in(numbers[0], window), lanes(block.dtype)
        check_work(
            first.filter.work * len(numbers) * len(block),
            f"Filtering {len(block):,} fields",
            "Chunk them with dask, use a shorter length or a larger tol",
        )
        largest = block[0].size // (block.shape[1] if self.factory.ndim == 2 else 1)
        if self.factory.ndim > 1 and largest * width * block.itemsize > _BATCH_BYTES:
            width = 1
        return [slice(start, start + width) for start in range(0, len(block), width)]


STAGES: Cache[Stage] = Cache(6)
"""The stages that this process has, by a hash of their contents."""


def _arrive(
    kind: type[Stage], domain: Domain, factory: FilterFactory, tol: float, key: str
) -> Stage:
    """Unpickle a stage. A worker that has met it before keeps its filters and variances."""
    return STAGES.get(key, lambda: kind(domain, factory, tol, key))


def _filtered(
    chosen: Filter, product: Product, part: Part, source: FloatArray, batch: FloatArray, tol: float
) -> FloatArray:
    missing = threads.in_pieces(lambda at: gather(source, part.cells[at], batch[at]), *batch.shape)
    if any(missing):  # only an average is ever given missing values
        return np.ascontiguousarray(chosen.around_gaps(product, batch, tol))
    if batch[0].any() or batch.any():  # most levels of an impulse are zero
        return np.ascontiguousarray(chosen.multiply(product, batch))
    return batch
