"""Vertical filters as a table of matrices, where columns differ only in their wet levels."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Filter, FilterFactory, Product
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.region import Window
from xdiffcov.grid.sections import column_patch
from xdiffcov.kernels.columns import multiply_columns
from xdiffcov.kernels.packing import gather, scatter
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.stencil import lanes

_MOST_LEVELS = 200  # beyond them, a matrix is slower than tridiagonal solves
_PIECE = 2**20  # values for one thread at a time
_SHARED = 16  # columns of each kind, on average, that repay a table


class Tabulated(Filter):
    """Columns that look up their responses by kind. `level` and `position` place each cell."""

    def __init__(
        self,
        factory: "TabulatedFactory",
        level: IntArray,
        position: IntArray,
        graph: Callable[[], Graph],
    ) -> None:
        self._factory, self._level, self._position, self._graph = factory, level, position, graph
        self._kinds = factory.kinds[position.min() : position.max() + 1]
        self._places = level * len(self._kinds) + position - position.min()
        self.steps, self.reach = factory.sample.steps, 0
        self.work = len(level) * factory.levels / 2

    @cached_property
    def graph(self) -> Graph:
        return self._graph()

    def describe(self) -> str:
        return self._factory.sample.describe()

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        block = np.zeros((x.shape[1], self._factory.levels, len(self._kinds)), x.dtype)
        scatter(np.ascontiguousarray(x), self._places, block.reshape(len(block), -1))
        block = self._factory.multiply(product, block, self._kinds)[0]
        result = np.empty(x.shape, x.dtype)
        gather(block.reshape(len(block), -1), self._places, result)
        return result

    def _spread(self, values: FloatArray) -> FloatArray:
        return self._factory.by_kind(values)[self._factory.kinds[self._position], self._level]

    def analytic_variance(self) -> FloatArray:
        return self._spread(self._factory.sample.analytic_variance())

    def smoothed_variance(self, ndim: int) -> FloatArray:
        return self._spread(self._factory.sample.smoothed_variance(ndim))

    def restrict(self, cells: IntArray) -> "Tabulated":
        places = self._level[cells], self._position[cells]
        return Tabulated(self._factory, *places, lambda: self.graph.restrict(cells))


class TabulatedFactory(FilterFactory):
    """Runs another factory on one column of each kind, and keeps the responses.

    `kinds` has the kind of each position, and `wet` the range of wet levels of each kind.
    """

    ndim = 1

    def __init__(
        self, inner: FilterFactory, samples: Patch, kinds: IntArray, wet: IntArray, levels: int
    ) -> None:
        self._inner, self._samples, self.kinds, self._wet = inner, samples, kinds, wet
        self.levels, self.smooths, self.peak = levels, inner.smooths, inner.peak
        self._kept: Cache[Filter] = Cache(1)
        self._tables: Cache[FloatArray] = Cache(5)

    @property
    def sample(self) -> Filter:
        return self._kept.get(None, lambda: self._inner.build(self._samples))

    def by_kind(self, values: FloatArray) -> FloatArray:
        """values[cell of the samples, ...] as [kind, level, ...]."""
        result = np.zeros((self.kinds.max() + 1, self.levels, *values.shape[1:]))
        result[self._samples.position, self._samples.level] = values
        return result

    def multiply(
        self, product: Product, x: FloatArray, kinds: IntArray, power: int = 1
    ) -> tuple[FloatArray, int]:
        """A product with x[field, level, column], and the number of columns with missing values.

        Each entry of the matrix is raised to the `power`.
        """
        table = self._tables.get((product, power), lambda: self._table(product) ** power)
        result = np.empty(x.shape, x.dtype)
        kernel = partial(multiply_columns, kinds, self._wet, table, x, result)
        step = max(_PIECE // (len(x) * x.shape[1]), 256)
        starts = range(0, len(kinds), step)
        return result, sum(threads.imap(lambda s: kernel(s, min(s + step, len(kinds))), starts))

    def _table(self, product: Product) -> FloatArray:
        responses = self.sample.multiply(product, np.eye(self.levels)[self._samples.level])
        table = self.by_kind(responses).swapaxes(1, 2)
        return np.pad(table, [(0, 0), (0, 0), (0, -self.levels % lanes(float))]).copy(order="C")

    def on_block(self, product: Product, block: FloatArray, window: Window) -> FloatArray | None:
        result, missing = self.multiply(product, block, self._kinds_in(window))
        return None if missing else result

    def variance_on_block(self, variance: FloatArray, window: Window) -> FloatArray:
        block = np.ascontiguousarray(variance, float)[None]
        return self.multiply(Product.SQRT, block, self._kinds_in(window), 2)[0][0]

    def _kinds_in(self, window: Window) -> IntArray:
        return self.kinds if window.positions is None else self.kinds[window.positions]

    def build(self, patch: Patch) -> Tabulated:
        return Tabulated(self, patch.level, patch.position, partial(self._graph, patch))

    def _graph(self, patch: Patch) -> Graph:
        return self._inner.build(patch).graph


def tabulated(factory: FilterFactory, domain: Domain) -> FilterFactory:
    """A vertical factory that is the same at every position, from a table if that is quicker.

    An inverse would magnify the rounding of the table, so a factory that has one stays as it is.
    """
    levels, wet = domain.levels, domain.wet
    assert levels is not None
    uniform = levels.depth.shape[1] == levels.thickness.shape[1] == 1
    if factory.inverts or not uniform or len(wet) > _MOST_LEVELS:
        return factory
    top, count = wet.argmax(axis=0), wet.sum(axis=0)
    unbroken = (len(wet) - wet[::-1].argmax(axis=0) - top == count) | (count == 0)
    _, first, kinds = np.unique(
        top * (len(wet) + 1) + count, return_index=True, return_inverse=True
    )
    if not unbroken.all() or _SHARED * len(first) > len(kinds):
        return factory
    samples = column_patch(levels, wet[:, first], np.arange(len(first)))
    spans = np.stack([top[first], top[first] + count[first]], axis=1)
    return TabulatedFactory(factory, samples, kinds.astype(np.int32), spans, len(wet))
