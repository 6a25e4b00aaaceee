"""Filters that are a weighted sum of others (Purser et al. 2001, Eq. 5.6)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.filters.multigrid import Coarsened, coarsened, synthesis
from xdiffcov.filters.spectral import spectral_factory
from xdiffcov.grid.patch import Patch
from xdiffcov.models.base import Model, SpectralModel
from xdiffcov.models.hyper_gaussian import HyperGaussian
from xdiffcov.models.mixture import Mixture, SideLobes
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph


class Weighted(Filter):
    """The root √w S."""

    def __init__(self, inner: Filter, weight: FloatArray) -> None:
        self.inner, self.weight, self._root = inner, weight, np.sqrt(weight)[:, None]
        self.steps, self.work = inner.steps, inner.work
        self.reach, self.nbytes = inner.reach, inner.nbytes

    @property
    def graph(self) -> Graph:
        return self.inner.graph

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        root = self._root.astype(x.dtype, copy=False)
        x = self.inner.multiply(product, x if product is Product.SQRT else root * x)
        return x if product is Product.SQRT_ADJOINT else root * x

    def describe(self) -> str:
        return self.inner.describe()

    def analytic_variance(self) -> FloatArray:
        return self.weight * self.inner.analytic_variance()

    def smoothed_variance(self, ndim: int) -> FloatArray:
        return self.weight * self.inner.smoothed_variance(ndim)

    def unweighted(self) -> tuple[Filter, FloatArray]:
        inner, weight = self.inner.unweighted()
        return inner, self.weight * weight

    def restrict(self, cells: IntArray) -> "Weighted":
        return Weighted(self.inner.restrict(cells), self.weight[cells])


class Sum(Filter):
    """Weighted filters whose weights add up to 1 at every cell."""

    def __init__(self, parts: Sequence[Weighted]) -> None:
        self._parts = parts
        self.steps = max(part.steps for part in parts)
        self.work, self.nbytes = sum(p.work for p in parts), sum(p.nbytes for p in parts)
        reaches = [part.reach for part in parts if part.reach is not None]
        self.reach = max(reaches) if len(reaches) == len(parts) else None
        self._terms = [Weighted(term, p.weight) for p in parts for term in p.inner.terms]

    @property
    def terms(self) -> Sequence[Filter]:
        return self._terms

    @property
    def graph(self) -> Graph:
        return self._parts[0].graph

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product is Product.SMOOTH:
            mean = self._added(product, self._parts, x) + self._unspread * x
            return mean.astype(x.dtype, copy=False)
        assert product is Product.COVARIANCE
        even = [part for part in self._parts if not np.ptp(part.weight)]
        coarse = {p: (p.inner, float(p.weight[0])) for p in even if isinstance(p.inner, Coarsened)}
        total = self._added(product, [part for part in self._parts if part not in coarse], x)
        return total + synthesis(list(coarse.values()), x) if coarse else total

    @staticmethod
    def _added(product: Product, parts: Sequence[Weighted], x: FloatArray) -> FloatArray:
        return sum((part.multiply(product, x) for part in parts), np.zeros_like(x))

    @cached_property
    def _unspread(self) -> FloatArray:
        """What an average misses of a constant where weights vary. A cell's own value fills in."""
        total = self._added(Product.SMOOTH, self._parts, np.ones((len(self.graph), 1)))
        return (1 - total) * (not self.graph.sink.any())

    def describe(self) -> str:
        return f"{len(self._terms)} terms, the last by {self._parts[-1].describe()}"

    def analytic_variance(self) -> FloatArray:
        return np.sum([part.analytic_variance() for part in self._parts], axis=0)

    def restrict(self, cells: IntArray) -> "Sum":
        return Sum([part.restrict(cells) for part in self._parts])


class MixtureFactory(FilterFactory):
    """The factories of the components, and their weights on the domain.

    With `laplacians`, the components are side lobes in their own lengths, which these undo.
    """

    def __init__(
        self,
        factories: list[FilterFactory],
        weights: list[FloatArray],
        by_variance: bool,
        laplacians: list[FilterFactory],
    ) -> None:
        self._factories, self._weights = factories, weights
        self._by_variance, self._laplacians = by_variance, laplacians
        self.ndim, self.terms = factories[0].ndim, sum(factory.terms for factory in factories)
        self.stride = max(factory.stride for factory in factories)
        level_weights = any(len(weight) > 1 for weight in weights)
        self.same_on_levels = not level_weights and all(f.same_on_levels for f in factories)
        self.smooths = all(factory.smooths for factory in factories)

    def build(self, patch: Patch) -> Filter:
        filters = [coarsened(factory.build(patch)) for factory in self._factories]
        weights = np.stack([patch.take(weight) for weight in self._weights])
        plain = [factory.build(patch) for factory in self._laplacians] or filters
        if self._by_variance:
            weights = weights / [inner.analytic_variance() for inner in plain]
        if self._laplacians:  # a graph's diagonal grows as the square of its length
            weights = weights / [np.maximum(inner.graph.diagonal, 1e-30) for inner in plain]
        weights = weights / weights.sum(axis=0)
        return Sum([Weighted(inner, w) for inner, w in zip(filters, weights, strict=True)])


def mixture_factory(
    model: Mixture,
    domain: Domain,
    direction: Direction,
    settings: Settings,
    lobes: bool = False,
    wrap: Callable[[SpectralModel], Model] = lambda part: part,
) -> FilterFactory:
    """The factory of a sum with separate terms, in which each component goes through `wrap`."""
    factories = [factory_for(wrap(part), domain, direction, settings) for part in model._models]
    weights = [domain.field(weight, "A weight of the Mixture") for weight in model.weights or ()]
    bad = domain.wet & ~(sum(weights) > 0)
    for weight in weights:
        bad |= domain.wet & (weight < 0)
    if bad.any():
        raise ValueError(
            f"The Mixture's weights are negative or all zero on {bad.sum():,} wet cells, the first "
            f"at {domain.where(*np.argwhere(bad)[0])}. Give each cell a weight above zero."
        )
    if len({factory.ndim for factory in factories}) > 1:
        raise ValueError(
            f"{model!r} mixes Isopycnal with models that keep to a level. Use one kind."
        )
    plain, parts = factories if lobes else [], model.components
    if lobes:
        factories = [factory_for(SideLobes(p), domain, direction, settings) for p in parts]
    return MixtureFactory(factories, weights, model.weighting == "variance", plain)


@factory_for.register
def _(model: Mixture, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if model.is_spectral:
        return spectral_factory(model, domain, direction, settings)
    return mixture_factory(model, domain, direction, settings)


@factory_for.register
def _(model: SideLobes, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if model.is_spectral:
        return spectral_factory(model, domain, direction, settings)
    return mixture_factory(cast(Mixture, model.model), domain, direction, settings, lobes=True)


@factory_for.register
def _(
    model: HyperGaussian, domain: Domain, direction: Direction, settings: Settings
) -> FilterFactory:
    if model.is_spectral:
        return spectral_factory(model, domain, direction, settings)
    mixture = model._mixture(2 if direction == "horizontal" else 1)
    return factory_for(mixture, domain, direction, settings)
