"""Filters that split a field by wavelength, as differences of low passes."""

from collections.abc import Callable, Sequence

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.filters.lengths import diffusivity_for
from xdiffcov.filters.spectral import SpectralFactory
from xdiffcov.grid.patch import Patch
from xdiffcov.models.passes import BandPass, HighPass, LowPass, PassModel
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

_LEAST_WEIGHT = 0.1  # negative lobes can cancel a lone value's weight, which would magnify it


def mean_around_gaps(x: FloatArray, total: FloatArray, weight: FloatArray) -> FloatArray:
    """A low pass of x, from its `total` over the values that are there and their `weight`."""
    return x + (total - weight * x) / np.maximum(weight, _LEAST_WEIGHT)


class PassFilter(Filter):
    """A filter that is ``unchanged·x + Σ share·F x`` when it smooths, for `parts` (share, F).

    Each F keeps constants, so each can average around gaps, and the scales still add up to the
    field. `whole` has the same gain as one function, and serves as a covariance.
    """

    def __init__(
        self, whole: Filter, unchanged: float, parts: Sequence[tuple[float, Filter]]
    ) -> None:
        self._whole, self._unchanged, self._parts = whole, unchanged, parts
        self._distinct = list(dict.fromkeys([whole, *(part for _, part in parts)]))
        self.steps, self.work = whole.steps, whole.work
        self.nbytes = sum(each.nbytes for each in self._distinct)
        reaches = [each.reach for each in self._distinct if each.reach is not None]
        self.reach = max(reaches) if len(reaches) == len(self._distinct) else None

    @property
    def graph(self) -> Graph:
        return self._whole.graph

    def describe(self) -> str:
        return self._parts[-1][1].describe()

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product is Product.SMOOTH:
            return self._combined(x, [part.multiply(product, x) for _, part in self._parts])
        if product is Product.HALF_SMOOTH:
            scale = np.sqrt(self.graph.size / self.graph.size.mean(), dtype=x.dtype)[:, None]
            return self._whole.multiply(Product.SQRT, x * scale) / scale
        return self._whole.multiply(product, x)

    def _combined(self, x: FloatArray, results: Sequence[FloatArray]) -> FloatArray:
        terms = (share * result for (share, _), result in zip(self._parts, results, strict=True))
        return sum(terms, self._unchanged * x)

    def around_gaps(self, product: Product, x: FloatArray, tol: float) -> FloatArray:
        missing = np.isnan(x)
        known, gaps = np.where(missing, 0, x), missing.astype(x.dtype)
        if product is Product.HALF_SMOOTH:  # a root has no parts: gaps count as the cell's value
            return self.multiply(product, known) + x * self.multiply(product, gaps)
        means = []
        for _, part in self._parts:
            total, weight = part.multiply(product, known), 1 - part.share(product, gaps)
            means.append(mean_around_gaps(x, total, weight))
        return self._combined(x, means)

    def analytic_variance(self) -> FloatArray:
        return self._whole.analytic_variance()

    def smoothed_variance(self, ndim: int) -> FloatArray:
        return self._whole.smoothed_variance(ndim)

    def restrict(self, cells: IntArray) -> "PassFilter":
        cut = {each: each.restrict(cells) for each in self._distinct}
        parts = [(share, cut[part]) for share, part in self._parts]
        return PassFilter(cut[self._whole], self._unchanged, parts)


class PassFactory(FilterFactory):
    """The factories of a model and of the low passes that make it up."""

    def __init__(self, model: PassModel, factory: Callable[[PassModel], FilterFactory]) -> None:
        self._unchanged, lows = as_low_passes(model)
        self._whole = factory(model)
        self.ndim = self._whole.ndim
        self._parts = [(s, self._whole if low is model else factory(low)) for s, low in lows]
        self.stride, self.same_on_levels = self._whole.stride, self._whole.same_on_levels

    @property
    def series(self) -> Sequence[FilterFactory]:
        return list(dict.fromkeys([self._whole, *(part for _, part in self._parts)]))

    def build(self, patch: Patch) -> PassFilter:
        whole = self._whole.build(patch)
        parts = [(s, whole if f is self._whole else f.build(patch)) for s, f in self._parts]
        return PassFilter(whole, self._unchanged, parts)


def as_low_passes(model: PassModel) -> tuple[float, list[tuple[float, PassModel]]]:
    """The share of the field itself in a model's result, and those of some low passes."""
    if isinstance(model, HighPass):
        return 1.0, [(-1.0, LowPass(model.wavelength, model.width))]
    if isinstance(model, BandPass):
        short, long = (LowPass(end, model._width) for end in (model.shortest, model.longest))
        return 0.0, [(1.0, short), (-1.0, long)]
    return 0.0, [(1.0, model)]


@factory_for.register
def _(model: PassModel, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    def factory(each: PassModel) -> SpectralFactory:
        diffusivity = diffusivity_for(each.length, domain, direction)
        return SpectralFactory(each, diffusivity, 2 if direction == "horizontal" else 1, settings)

    return PassFactory(model, factory)
