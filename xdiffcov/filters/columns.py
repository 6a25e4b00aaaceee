"""Vertical filters as a table of matrices, where columns differ only in their wet levels."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.cache import Cache
from xdiffcov.filters.base import ByName, Filter, Recipe
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.patch import Patch, column_patch
from xdiffcov.kernels.columns import multiply_columns
from xdiffcov.solvers.graph import Graph

_MOST_LEVELS = 200  # beyond them, a matrix is slower than tridiagonal solves
_SHARED = 16  # columns of each kind, on average, that repay a table


class Tabulated(ByName):
    """Columns that look up their responses by kind. `level` and `position` place each cell."""

    def __init__(
        self,
        recipe: "TabulatedRecipe",
        level: IntArray,
        position: IntArray,
        graph: Callable[[], Graph],
    ) -> None:
        self._recipe, self._level, self._position, self._graph = recipe, level, position, graph
        column = position - position.min()
        self._cells = np.full((column.max() + 1, recipe.levels), -1, np.int32)
        self._cells[column, level] = np.arange(len(level))
        self._kinds = recipe.kinds[position.min() : position.max() + 1]
        self.steps, self.reach = recipe.sample.steps, 0
        self.work = len(level) * recipe.levels / 2

    @cached_property
    def graph(self) -> Graph:
        return self._graph()

    def describe(self) -> str:
        return self._recipe.sample.describe()

    def _run(self, method: str, x: FloatArray) -> FloatArray:
        result = np.empty(x.shape, x.dtype)
        table = self._recipe.table(method)
        multiply_columns(self._cells, self._kinds, table, np.ascontiguousarray(x), result)
        return result

    def _spread(self, values: FloatArray) -> FloatArray:
        return self._recipe.by_kind(values)[self._recipe.kinds[self._position], self._level]

    def analytic_variance(self) -> FloatArray:
        return self._spread(self._recipe.sample.analytic_variance())

    def smoothed_variance(self, ndim: int) -> FloatArray:
        return self._spread(self._recipe.sample.smoothed_variance(ndim))

    def restrict(self, cells: IntArray) -> "Tabulated":
        places = self._level[cells], self._position[cells]
        return Tabulated(self._recipe, *places, lambda: self.graph.restrict(cells))


class TabulatedRecipe(Recipe):
    """Runs another recipe on one column of each kind, and keeps the responses."""

    ndim = 1

    def __init__(self, inner: Recipe, samples: Patch, kinds: IntArray) -> None:
        self._inner, self._samples, self.kinds = inner, samples, kinds
        self.levels, self.smooths, self.peak = (
            int(samples.level.max()) + 1,
            inner.smooths,
            inner.peak,
        )
        self._kept: Cache[Filter] = Cache(1)
        self._tables: Cache[FloatArray] = Cache(4)

    @property
    def sample(self) -> Filter:
        return self._kept.get(None, lambda: self._inner.build(self._samples))

    def by_kind(self, values: FloatArray) -> FloatArray:
        """values[cell of the samples, ...] as [kind, level, ...]."""
        result = np.zeros((self.kinds.max() + 1, self.levels, *values.shape[1:]))
        result[self._samples.position, self._samples.level] = values
        return result

    def table(self, method: str) -> FloatArray:
        def build() -> FloatArray:
            responses = getattr(self.sample, method)(np.eye(self.levels)[self._samples.level])
            return np.ascontiguousarray(self.by_kind(responses).swapaxes(1, 2))

        return self._tables.get(method, build)

    def build(self, patch: Patch) -> Tabulated:
        return Tabulated(self, patch.level, patch.position, partial(self._graph, patch))

    def _graph(self, patch: Patch) -> Graph:
        return self._inner.build(patch).graph


def tabulated(recipe: Recipe, domain: Domain) -> Recipe:
    """A vertical recipe that is the same at every position, from a table if that is quicker.

    An inverse would magnify the rounding of the table, so a recipe that has one stays as it is.
    """
    levels, wet = domain.levels, domain.wet
    assert levels is not None
    uniform = levels.depth.shape[1] == levels.thickness.shape[1] == 1
    if recipe.inverts or not uniform or len(wet) > _MOST_LEVELS:
        return recipe
    top, count = wet.argmax(axis=0), wet.sum(axis=0)
    unbroken = (len(wet) - wet[::-1].argmax(axis=0) - top == count) | (count == 0)
    _, first, kinds = np.unique(
        top * (len(wet) + 1) + count, return_index=True, return_inverse=True
    )
    if not unbroken.all() or _SHARED * len(first) > len(kinds):
        return recipe
    samples = column_patch(levels, wet[:, first], np.arange(len(first)))
    return TabulatedRecipe(recipe, samples, kinds.astype(np.int32))
