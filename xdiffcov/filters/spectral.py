"""Filters that are a function of the diffusion operator."""

from functools import partial

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.filters.base import Direction, Filter, Recipe, Settings, recipe_for
from xdiffcov.filters.diffusivity import Diffusivity, diffusivity_for
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.patch import Patch
from xdiffcov.models.base import SpectralModel
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.choice import prepare
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Spectrum


class SpectralFilter(Filter):
    """S = f(A)^1/2, which is symmetric. `gain` is f(0)."""

    def __init__(
        self, graph: Graph, whole: Evaluator, half: Evaluator, gain: float, variance: FloatArray
    ) -> None:
        self.graph, self._whole, self._half = graph, whole, half
        self._gain, self._variance = gain, variance
        self._scale = np.sqrt(graph.size / graph.size.mean())[:, None]
        self.steps, self.work = half.steps, half.work
        # `smooth` is allowed the reach of two roots.
        self.reach = None if half.reach is None else max(half.reach, -(-whole.steps // 2))

    def describe(self) -> str:
        return f"{self._whole.name}, {self._whole.steps} steps, error {self._whole.error:.1g}"

    def root(self, x: FloatArray) -> FloatArray:
        scale = self._scale.astype(x.dtype, copy=False)
        return self._half(x / scale) * scale

    root_adjoint = root

    def square(self, x: FloatArray) -> FloatArray:
        scale = self._scale.astype(x.dtype, copy=False)
        return self._half(self._half(x / scale)) * scale

    def smooth(self, x: FloatArray) -> FloatArray:
        return self._whole(x) if self._gain == 1 else self._whole(x) / self._gain

    def half_smooth(self, x: FloatArray) -> FloatArray:
        return self._half(x) if self._gain == 1 else self._half(x) / self._gain**0.5

    def analytic_variance(self) -> FloatArray:
        return self._variance

    def restrict(self, cells: IntArray) -> "SpectralFilter":
        graph = self.graph.restrict(cells)
        whole, half = self._whole.restrict(graph), self._half.restrict(graph)
        return SpectralFilter(graph, whole, half, self._gain, self._variance[cells])


class SpectralRecipe(Recipe):
    """A model's spectrum, on the graphs of a diffusivity."""

    def __init__(
        self, model: SpectralModel, diffusivity: Diffusivity, ndim: int, settings: Settings
    ) -> None:
        self.ndim, self.stride = ndim, diffusivity.stride
        self.same_on_levels = diffusivity.same_on_levels
        self._diffusivity, self._settings = diffusivity, settings
        self._spectrum = Spectrum(partial(model.spectrum, ndim=ndim), model.rates(ndim))
        self._unit_variance = model.unit_variance(ndim)
        values = self._spectrum(np.append(0, np.geomspace(1e-6, 1e6, 500)))
        self._gain, self._peak = float(values[0]), float(values.max())

    def build(self, patch: Patch) -> SpectralFilter:
        settings = self._settings
        graph = self._diffusivity.graph(patch, settings.boundary)
        whole, half = prepare(graph, self._spectrum, settings.solver, settings.tol, self.ndim == 1)
        # No cell's variance can pass the spectrum's peak, however short the length.
        variance = np.minimum(
            self._unit_variance * self._diffusivity.cell_volume(patch), self._peak
        )
        return SpectralFilter(graph, whole, half, self._gain, variance)


@recipe_for.register
def _(model: SpectralModel, domain: Domain, direction: Direction, settings: Settings) -> Recipe:
    diffusivity = diffusivity_for(model.length, domain, direction)
    return SpectralRecipe(model, diffusivity, 2 if direction == "horizontal" else 1, settings)
