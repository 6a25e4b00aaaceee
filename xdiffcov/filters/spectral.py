"""Filters that are a function of the diffusion operator."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.filters.columns import tabulated
from xdiffcov.filters.lengths import diffusivity_for
from xdiffcov.filters.sketch import Sketch, scales, spectral_sketch
from xdiffcov.grid.diffusivity import Diffusivity
from xdiffcov.grid.patch import Patch
from xdiffcov.models.base import SpectralModel
from xdiffcov.models.spline import Spline
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.choice import prepare
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import horner
from xdiffcov.solvers.recurrence import Polynomial
from xdiffcov.solvers.series import Spectrum
from xdiffcov.solvers.stencil import Stencil


class SpectralFilter(Filter):
    """S = f(A)^1/2, which is symmetric."""

    def __init__(
        self,
        graph: Graph,
        spectrum: Spectrum,
        whole: Evaluator,
        half: Evaluator,
        variance: FloatArray,
    ) -> None:
        self._graph, self._spectrum, self._whole, self._half = graph, spectrum, whole, half
        self._gain, self._variance = float(spectrum(np.zeros(1))[0]), variance
        self.steps, self.work, self.nbytes = half.steps, half.work, half.nbytes
        # An average and an inverse are allowed the reach of two roots.
        longest = whole.steps
        if (q := spectrum.precision) is not None:
            longest = max(longest, int(np.ceil(q.power)) * (len(q.coefficients) - 1))
        self.reach = None if half.reach is None else max(half.reach, -(-longest // 2))

    @property
    def graph(self) -> Graph:
        return self._graph

    @cached_property
    def _scale(self) -> FloatArray:
        return np.sqrt(self.graph.size / self.graph.size.mean())[:, None]

    def describe(self) -> str:
        return f"{self._whole.name}, {self._whole.steps} steps, error {self._whole.error:.1g}"

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product is Product.SMOOTH:
            return self._whole(x) if self._gain == 1 else self._whole(x) / self._gain
        if product is Product.HALF_SMOOTH:
            return self._half(x) if self._gain == 1 else self._half(x) / self._gain**0.5
        if product.inverts:
            return self._inverse_power(x, 1 if product is Product.INVERSE else 0.5)
        scale = self._scale.astype(x.dtype, copy=False)
        y = self._half(x / scale)
        return (self._half(y) if product is Product.COVARIANCE else y) * scale

    def _inverse_power(self, x: FloatArray, share: float) -> FloatArray:
        assert self._spectrum.precision is not None
        power = self._spectrum.precision.power
        odd = power * share % 1  # then S⁻¹ is S times the whole inverse
        y: FloatArray = x / self._scale
        for _ in range(int(power if odd else power * share)):
            y = self._precision(y)
        y = self._half(y) if odd else y
        return (y * self._scale).astype(x.dtype, copy=False)

    @cached_property
    def _precision(self) -> Polynomial:
        assert self._spectrum.precision is not None
        return horner(Stencil(self.graph, 1.0), self._spectrum.precision.coefficients)

    def analytic_variance(self) -> FloatArray:
        return self._variance

    def smoothed_variance(self, ndim: int) -> FloatArray:
        return super().smoothed_variance(ndim) if 0 < self._gain < np.inf else self._variance

    def sketch(self, ndim: int, tol: float) -> Sketch:
        graph, found = self.graph, None
        # The variance has no lower bound at an absorbing wall, and a basin sets that of a spline.
        if self._gain < np.inf and not graph.sink.any():
            least = float(self._variance.min())
            found = spectral_sketch(graph, self._spectrum, self._half, least, ndim, tol)
        if found is None:
            lowest = self._spectrum.lowest
            grain, extent = scales(lambda x: self._spectrum(x + lowest), graph, ndim)
            found = replace(super().sketch(ndim, tol), grain=grain, extent=extent)
        return found

    def restrict(self, cells: IntArray) -> "SpectralFilter":
        graph = self.graph.restrict(cells)
        whole, half = self._whole.restrict(graph), self._half.restrict(graph)
        return SpectralFilter(graph, self._spectrum, whole, half, self._variance[cells])


class SpectralFactory(FilterFactory):
    """A model's spectrum, on the graphs of a diffusivity."""

    def __init__(
        self, model: SpectralModel, diffusivity: Diffusivity, ndim: int, settings: Settings
    ) -> None:
        self.ndim, self.stride = ndim, diffusivity.stride
        self.same_on_levels = diffusivity.same_on_levels
        self._diffusivity, self._settings = diffusivity, settings
        function, precision = partial(model.spectrum, ndim=ndim), model._precision(ndim)
        self._spectrum = Spectrum(function, model._rates(ndim), precision=precision)
        values = self._spectrum(np.append(0, np.geomspace(1e-6, 1e6, 500)))
        self._unit_variance, self.peak = model._moment(ndim, 0), float(values.max())
        self.smooths = bool(0 < values[0] < np.inf)
        self.inverts = precision is not None and not precision.singular and not precision.power % 1
        if values[0] == np.inf and not (precision and precision.singular):
            raise ValueError(f"{model!r} is infinite for a constant field. Use Spline on its own.")

    def build(self, patch: Patch) -> SpectralFilter:
        settings = self._settings
        graph = self._diffusivity.graph(patch, settings.boundary)
        layers = round(len(patch) / len(np.unique(patch.position))) if self.ndim == 3 else 1
        columns = self.ndim == 1
        whole, half = prepare(graph, self._spectrum, settings.solver, settings.tol, columns, layers)
        variance = self._diffusivity.cell_volume(patch) * self._unit_variance
        # No cell's variance can pass the spectrum's peak, however short the length.
        np.minimum(variance, self.peak, out=variance)
        return SpectralFilter(graph, self._spectrum, whole, half, variance)


@factory_for.register
def spectral_factory(
    model: SpectralModel, domain: Domain, direction: Direction, settings: Settings
) -> FilterFactory:
    diffusivity = diffusivity_for(model.length, domain, direction)
    factory = SpectralFactory(model, diffusivity, 2 if direction == "horizontal" else 1, settings)
    alike = factory.ndim == 1 and diffusivity.same_in_columns
    return tabulated(factory, domain) if alike else factory


@factory_for.register
def _(model: Spline, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if direction != "horizontal" or domain.mesh.surface.radius is None:
        raise ValueError(
            f"{model!r} lives on a sphere. Use it as horizontal= on a grid with longitudes and "
            "latitudes, or use Matern."
        )
    return spectral_factory(model, domain, direction, settings)
