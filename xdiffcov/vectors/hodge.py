"""A function of the vector Laplacian of a C grid, from two scalar ones.

With D the divergence and R the curl, each scaled by the square roots of its metrics, and with
g(λ) = (f(λ) - f(0)) / λ, ``f(DᵀD + RᵀR) = f(0) + Dᵀ g(D Dᵀ) D + Rᵀ g(R Rᵀ) R``, since D Rᵀ = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.filters.lengths import diffusivity_for
from xdiffcov.filters.mixture import mixture_factory
from xdiffcov.filters.passes import PassFactory
from xdiffcov.filters.spectral import SpectralFactory, spectral_factory
from xdiffcov.grid.patch import Patch
from xdiffcov.models.base import Model, SpectralModel
from xdiffcov.models.mixture import Mixture
from xdiffcov.models.passes import PassModel
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.scratch import scratch
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.choice import prepare
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import series_for
from xdiffcov.solvers.series import Function, Spectrum
from xdiffcov.vectors.differences import Differences, Potential
from xdiffcov.vectors.face_graphs import of_like_values, of_magnitudes
from xdiffcov.vectors.four_point import Gradients, Sums

_STIFF = 1e3  # beyond this eigenvalue, the differences magnify the rounding of float32 too much
_FINEST = 1e-12  # the least tolerance that the rounding of g allows


@dataclass(frozen=True, repr=False)
class Hodge(Model):
    """A model as a function of the vector Laplacian, or as a `Mixture` of such functions."""

    model: SpectralModel

    @property
    def is_spectral(self) -> bool:
        return True

    def _extent(self, ndim: int) -> tuple[int, int]:
        return self.model._extent(ndim)

    def __repr__(self) -> str:
        return repr(self.model)


def unwrapped(model: Model | None) -> Model | None:
    """The model that the user gave."""
    return model.model if isinstance(model, Hodge) else model


@dataclass(frozen=True)
class _Quotient(Spectrum):
    """g for the function, or for its square root if the power is a half.

    The error of f may be `slack` times what any other approximation of g is allowed.
    """

    slack: float = 1.0

    def __call__(self, eigenvalue: FloatArray) -> FloatArray:
        function = Spectrum(self.function, power=self.power)
        limit, series = _near_zero(function)
        far = (function(eigenvalue) - function(np.zeros(1))) / np.maximum(eigenvalue, limit)
        return np.where(eigenvalue < limit, series(np.minimum(eigenvalue, limit)), far)

    @property
    def has_cusp(self) -> bool:
        return False


@series_for.register
def _(spectrum: _Quotient, bound: float, tol: float, most: int) -> FloatArray | None:
    """That of f, divided exactly: (T_k - 1) / (x - 1) = k + 2 Σ (k - j) T_j, for 0 < j < k."""
    function = Spectrum(spectrum.function, power=spectrum.power)
    if (series := series_for(function, bound, tol * spectrum.slack, most + 1)) is None:
        return None
    if len(series) == 1:
        return np.zeros(1)
    quotient = -4 / bound * series[:0:-1].cumsum().cumsum()[::-1]
    quotient[0] /= 2
    return quotient


def _near_zero(function: Function) -> tuple[float, Chebyshev]:
    """An eigenvalue below which g would lose digits, and a polynomial that is g up to there."""
    for limit in 0.25 ** np.arange(1, 12):
        series = Chebyshev.interpolate(function, 10, (0, limit))
        if np.abs(series.coef[-2:]).max() < 2e-15 * max(np.abs(series.coef).max(), 1):
            break
    return limit, series.trim(1e-15) // Chebyshev.identity((0, limit))


class _Potential(NamedTuple):
    """The cells or the corners: the sums over their faces, and g for f and for its root."""

    sums: sparse.csr_array
    graph: Graph
    evaluators: Sequence[Evaluator]

    def restrict(self, faces: IntArray) -> "_Potential":
        sums = self.sums[:, faces]
        rows = np.flatnonzero(np.diff(sums.indptr))
        graph = self.graph.restrict(rows)
        evaluators = [each.restrict(graph) for each in self.evaluators if len(rows)]
        return _Potential(sums[rows], graph, evaluators)

    def filtered(self, x: FloatArray, root: bool) -> FloatArray:
        """g, or that of the root, of a divergence or a vorticity."""
        return np.ascontiguousarray(self.evaluators[root](x)) if len(x) else x


class _Function(NamedTuple):
    """f, how it is evaluated, and the bound on the eigenvalues of the whole level."""

    spectrum: Spectrum
    settings: Settings
    bound: float


class HodgeFilter(Filter):
    """S = f(A)^1/2 for the components on faces of these sizes, each along one `axis`."""

    def __init__(
        self,
        potentials: Sequence[_Potential],
        size: FloatArray,
        axis: IntArray,
        function: _Function,
        variance: FloatArray,
    ) -> None:
        self._potentials, self._f = potentials, function
        self._size, self._axis, self._variance = size, axis, variance
        self._gain = float(function.spectrum(np.zeros(1))[0])
        found = [evaluator for each in self._potentials for evaluator in each.evaluators]
        self.steps = max((evaluator.steps for evaluator in found), default=0)
        self.work, self.nbytes = sum(e.work for e in found[1::2]), sum(e.nbytes for e in found[::2])
        local = all(evaluator.reach is not None for evaluator in found)
        self.reach = max((e.steps + 1 for e in found[1::2]), default=0) if local else None
        if self.reach is not None:
            self.reach = max(self.reach, self.steps // 2 + 1)
        self._laid_out: dict[np.dtype, tuple[Sums, Gradients]] = {}

    @cached_property
    def graph(self) -> Graph:
        return of_like_values(self._pairs(), self._size, self._axis)

    def _pairs(self) -> sparse.coo_array:
        stiffness = sparse.csr_array((len(self._size),) * 2)
        for sums, graph, _ in self._potentials:
            stiffness = stiffness + sums.T @ sparse.diags_array(1 / graph.size) @ sums
        return sparse.triu(stiffness, 1).tocoo()

    @cached_property
    def _unsigned(self) -> list[Evaluator]:
        spectrum, settings, bound = self._f
        graph = of_magnitudes(self._pairs(), self._size, bound)
        solver = settings.solver if self.reach is None else "chebyshev"
        return prepare(graph, spectrum, solver, settings.tol)

    def share(self, product: Product, chosen: FloatArray) -> FloatArray:
        """Ones on the faces are a flow, which a coast turns aside and a fold reverses.

        So their own mean counts only where they pass unchanged, as at an open edge.
        """
        root = product is Product.HALF_SMOOTH
        plain = self._unsigned[root](chosen) / self._gain ** (0.5 if root else 1)
        trust = (1 - 10 * abs(self.multiply(product, np.ones_like(chosen[:, :1])) - 1)).clip(0)
        limit = abs(1 - plain) / 2
        return plain + (trust * (self.multiply(product, chosen) - plain)).clip(-limit, limit)

    def describe(self) -> str:
        names = {each.evaluators[0].name for each in self._potentials if each.evaluators}
        return f"{' and '.join(sorted(names))} on cells and corners, {self.steps} steps"

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product.averages:
            root = product is Product.HALF_SMOOTH
            y, gain = self._function(x, root), self._gain ** (0.5 if root else 1)
            return y if gain == 1 else y / gain
        scale = np.sqrt(self._size / self._size.mean()).astype(x.dtype)[:, None]
        y = self._function(x / scale, root=True)
        return (self._function(y, root=True) if product is Product.COVARIANCE else y) * scale

    def _function(self, x: FloatArray, root: bool) -> FloatArray:
        given = np.ascontiguousarray(x, float if self._f.bound > _STIFF else None)
        (cells, corners), (forth, back) = self._potentials, self._differences(given.dtype)
        count, gain = len(cells.graph), self._gain ** (0.5 if root else 1)
        with scratch((count + len(corners.graph), x.shape[1]), given.dtype) as both:
            forth.multiply(given, both)
            filtered = cells.filtered(both[:count], root), corners.filtered(both[count:], root)
            y = back.added_to(gain, given, filtered)
        return y.astype(x.dtype, copy=False)

    def _differences(self, dtype: np.dtype) -> tuple[Sums, Gradients]:
        """From the faces to the cells and the corners, and back."""
        if dtype not in self._laid_out:
            sums = [each.sums for each in self._potentials]
            sizes = np.concatenate([each.graph.size for each in self._potentials])
            self._laid_out[dtype] = (
                Sums(sparse.vstack(sums, format="csr"), sizes, dtype),
                Gradients(sums, self._size, dtype),
            )
        return self._laid_out[dtype]

    def analytic_variance(self) -> FloatArray:
        return self._variance

    def smoothed_variance(self, ndim: int) -> FloatArray:
        raise ValueError("normalization='smoothed' is for scalars. On a C grid use 'probing'.")

    def restrict(self, cells: IntArray) -> "HodgeFilter":
        potentials = [each.restrict(cells) for each in self._potentials]
        own = self._size[cells], self._axis[cells], self._f, self._variance[cells]
        return HodgeFilter(potentials, *own)


def differences_for(model: SpectralModel, domain: Domain) -> Differences:
    """Those of a model's length on the faces of a C grid."""
    differences = diffusivity_for(model.length, domain, "horizontal")
    assert isinstance(differences, Differences)
    return differences


class HodgeFactory(FilterFactory):
    """A model on the faces of a C grid."""

    ndim = 2

    def __init__(self, model: SpectralModel, domain: Domain, settings: Settings) -> None:
        self._differences = differences = differences_for(model, domain)
        self._series = [
            SpectralFactory(model, Potential(differences, k), 2, settings) for k in (0, 1)
        ]
        self.smooths, self.peak = self._series[0].smooths, self._series[0].peak
        self.same_on_levels, self._positions = differences.same_on_levels, len(domain.mesh)
        self._quotient = _Quotient(partial(model.spectrum, ndim=2))
        self._moment = model._moment(2, 0)
        self._steepest = float(np.abs(self._quotient(np.geomspace(1e-6, 1e6, 500))).max())

    @property
    def series(self) -> Sequence[FilterFactory]:
        return self._series

    def build(self, patch: Patch) -> HodgeFilter:
        pairs = zip(self._series, self._differences.weighted(patch), strict=True)
        potentials = [self._potential(leaf, sums, patch) for leaf, (sums, _) in pairs]
        variance = self._differences.cell_volume(patch) * self._moment
        axis = 2 * patch.position // self._positions
        leaf, bound = self._series[0], max(each.graph.bound for each in potentials)
        function = _Function(leaf._spectrum, leaf._settings, bound)
        return HodgeFilter(potentials, patch.size, axis, function, variance.clip(max=self.peak))

    def _potential(self, leaf: SpectralFactory, sums: sparse.csr_array, patch: Patch) -> _Potential:
        settings = leaf._settings
        graph = leaf._diffusivity.graph(patch, settings.boundary)
        if not len(graph):
            return _Potential(sums, graph, ())
        # An error in g reaches f multiplied by the eigenvalue.
        tol = max(settings.tol * self.peak / max(graph.bound * self._steepest, self.peak), _FINEST)
        quotient = replace(self._quotient, slack=settings.tol / tol)
        return _Potential(sums, graph, prepare(graph, quotient, settings.solver, tol))


def _factory(model: SpectralModel, domain: Domain, settings: Settings) -> FilterFactory:
    """The root of an f that is zero at zero has no smooth g, so it takes the Laplacian whole."""
    if model.spectrum(np.zeros(1), 2)[0] > 0:
        return HodgeFactory(model, domain, settings)
    return spectral_factory(model, domain, "horizontal", settings)


@factory_for.register
def _(model: Hodge, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if isinstance(model.model, Mixture) and not model.model.is_spectral:
        return mixture_factory(model.model, domain, direction, settings, wrap=Hodge)
    if isinstance(model.model, PassModel):
        return PassFactory(model.model, partial(_factory, domain=domain, settings=settings))
    return _factory(model.model, domain, settings)
