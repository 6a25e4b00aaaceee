"""The correlation operator on plain arrays, with its grid and its stages at hand."""

from math import prod
from typing import Any

import numpy as np

from xdiffcov.chunks.halos import HaloDepth
from xdiffcov.chunks.horizontal import across, whole_if_cheaper
from xdiffcov.chunks.sizing import has_cluster
from xdiffcov.chunks.windows import map_windows
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.window import Window
from xdiffcov.normalization import stages
from xdiffcov.normalization.estimate import Estimate
from xdiffcov.normalization.methods import Method
from xdiffcov.operator import steps
from xdiffcov.operator.algebra import PLAIN, Algebra
from xdiffcov.operator.steps import Input
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy


def factor_units(ndim: int, vertical: str) -> str:
    """The units of Λ, the square root of those of a cell's size, for levels in a given unit."""
    by_unit = {"m": ("m^0.5", "m^1.5"), "Pa": ("Pa^0.5", "m Pa^0.5"), "cell": ("1", "m")}
    return "m" if ndim == 2 else by_unit[vertical][ndim == 3]


class Pipeline(Algebra):
    """An operator's stages and its normalization. `method` is None if the factors were given."""

    domain: Domain

    def __init__(
        self, domain: Domain, horizontal: Stage | None, vertical: Stage | None, tol: float, key: str
    ) -> None:
        self.domain, self.horizontal, self.vertical = domain, horizontal, vertical
        self.tol, self.key = tol, key
        self.terms = (
            horizontal.factory.terms if horizontal else 0,
            vertical.factory.terms if vertical else 0,
        )
        self.method: Method | None = Method()
        self.samples = 0
        self.error: float | None = None
        """The estimated error of the factors, once they are known."""
        self._scale: FloatArray | None = None

    @property
    def ndim(self) -> int:
        """The number of directions in which cells are correlated."""
        return sum(stage.factory.ndim for stage in (self.horizontal, self.vertical) if stage)

    @property
    def factor_units(self) -> str:
        levels = self.domain.levels
        return factor_units(self.ndim, levels.unit if levels else "m")

    @property
    def _coupled(self) -> bool:
        """Whether the horizontal stage joins levels."""
        return bool(self.horizontal and self.horizontal.factory.ndim == 3)

    @property
    def everything(self) -> Window:
        return Window(range(len(self.domain.wet)))

    def node(self) -> Any:
        import dask

        # D enters a graph as an array of its own, in chunks.
        lean = Pipeline(self.domain, self.horizontal, self.vertical, self.tol, self.key)
        lean.method = self.method
        return dask.delayed(lean, name=f"diffcov-{self.key}", traverse=False)

    def check_method(self, method: str) -> None:
        """Refuse "smooth" or "inverse" unless both stages have it."""
        factories = [stage.factory for stage in (self.horizontal, self.vertical) if stage]
        if method == "inverse" and not all(factory.inverts for factory in factories):
            raise ValueError(
                "This operator has no inverse that is a polynomial in the Laplacian. The models "
                "that have one are Matern of whole order, Quadratic, and Spline.from_coefficients "
                "with a constant term. Use those, in each direction."
            )
        if method == "smooth" and not all(factory.smooths for factory in factories):
            raise ValueError(
                "This model does not keep the mean, so it cannot smooth. That holds for SideLobes, "
                "Spline and Deformed. Use apply, or a model such as Gaussian."
            )

    def inverse(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        self.check_method("inverse")
        return super().inverse(x, given)

    def smooth(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        self.check_method("smooth")
        return super().smooth(x, given)

    def factors(self, lazy: bool = False) -> FloatArray:
        """Weaver and Courtier's Λ as (levels, positions)."""
        return self.normalize(lazy) * np.sqrt(self.extent(self.everything))

    def set_factors(self, factors: FloatArray) -> None:
        """Take Λ as given."""
        self._scale = np.where(self.domain.wet, factors / np.sqrt(self.extent(self.everything)), 1)

    def normalize(self, lazy: bool = False) -> FloatArray:
        """D as (levels, positions), with 1 on land. It is worked out on first use.

        For `lazy` data, the workers of a dask cluster do that, if there is one.
        """
        if self._scale is None:
            estimate = (
                self._variance_from_tasks()
                if lazy and has_cluster()
                else self.level_variance(self.everything)
            )
            self.samples, self.error = estimate.samples, estimate.error
            self._scale = self.scale_from(estimate.variance, self.everything)
        return self._scale

    def level_variance(self, window: Window) -> Estimate:
        """The variance after the horizontal stage, on whole levels."""
        assert self.method is not None
        if self.horizontal is None:
            return stages.no_variance(window.cut(self.domain.wet).shape, self.method)
        return stages.horizontal_variance(self.horizontal, window, self.method, self.tol)

    def _variance_from_tasks(self) -> Estimate:
        import dask

        wet, node = self.domain.wet, self.node()
        spans = [range(len(wet))] if self._coupled else [range(k, k + 1) for k in range(len(wet))]
        found = dask.compute(*(dask.delayed(_variance)(node, s.start, s.stop) for s in spans))
        variance = np.concatenate([estimate.variance for estimate in found])
        return stages.pooled(variance, found, [int(wet[span].sum()) for span in spans])

    def scale_from(self, variance: FloatArray, window: Window) -> FloatArray:
        """D from the variance after the horizontal stage, on whole columns if there is another."""
        assert self.method is not None
        if self.vertical is not None:
            variance = stages.through_columns(
                self.vertical, variance, window, self.method, self.tol
            )
        wet = window.cut(self.domain.wet)
        peak = prod(stage.factory.peak for stage in (self.horizontal, self.vertical) if stage)
        scale = stages.to_scale(np.where(wet, variance, np.inf), self.method, self.tol, peak)
        return np.where(wet, scale, 1)

    def extent(self, window: Window) -> FloatArray:
        """The size of each wet cell in the directions of the correlation, and NaN on land."""
        mesh, levels = self.domain.mesh, self.domain.levels
        extent = np.where(window.cut(self.domain.wet), 1.0, np.nan)
        if self.ndim != 1:
            extent *= mesh.area[window.owners(mesh)]
        if self.ndim != 2:
            assert levels is not None
            extent *= window.cut(np.broadcast_to(levels.thickness, self.domain.wet.shape))
        return extent

    def _scale_for(self, x: AnyArray) -> AnyArray:
        layout = self.domain.layout
        if not is_lazy(x):
            return self.normalize().reshape(layout)
        if self._scale is None:
            return self._lazy_scale(together=self._coupled)
        import dask.array as da
        from dask.base import tokenize

        chunks = x.chunks[-len(layout) :]
        name = f"diffcov-scale-{tokenize(self.key, chunks)}"
        return da.from_array(self._scale.reshape(layout), chunks, name=name)

    def _merge(self, x: AnyArray) -> AnyArray:
        if not len(self.domain.mesh.copies):
            return x if is_lazy(x) else np.ascontiguousarray(x)
        return map_windows(steps.merge, self, x, reach=lambda: HaloDepth(0))

    def _rechunked(self, x: AnyArray, method: str) -> AnyArray:
        return whole_if_cheaper(self.horizontal, x, method) if self.horizontal else x

    def _across(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        if self.horizontal is None:
            return x
        return across(self.horizontal.factory, self, x, method, term)


def _variance(pipeline: Pipeline, start: int, stop: int) -> Estimate:
    return steps.estimate(pipeline, Window(range(start, stop)))
