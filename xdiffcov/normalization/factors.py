"""The diagonal D of an operator, which gives it unit variance."""

from math import prod

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.region import Window
from xdiffcov.normalization import stages
from xdiffcov.normalization.blocks import in_blocks, variance_by_blocks
from xdiffcov.normalization.estimate import Estimate
from xdiffcov.normalization.methods import FORMULAS, Method
from xdiffcov.runtime.arrays import FloatArray


class Factors:
    """D as (levels, positions), with 1 on land. It is given, or worked out on first use.

    Attributes
    ----------
    method : None if the factors were given.
    scale : D, once it is known.
    samples, error : The probes that it took, and its estimated error.
    definition : The models, if levels are large enough to go by blocks.
    """

    def __init__(
        self,
        domain: Domain,
        horizontal: Stage | None,
        vertical: Stage | None,
        method: Method | None,
    ) -> None:
        self._domain, self._horizontal, self._vertical = domain, horizontal, vertical
        self._stages = [stage for stage in (horizontal, vertical) if stage]
        self.method, self.samples = method, 0
        self.error: float | None = None
        self.scale: FloatArray | None = None
        self.definition: Definition | None = None

    def values(self) -> FloatArray:
        """Weaver and Courtier's Λ, with NaN on land."""
        return self.normalize() * np.sqrt(self.extent(self._domain.everything))

    def set_values(self, values: FloatArray) -> None:
        """Take Λ as given, a level at a time, since a worker may have room for few volumes."""
        wet, self.definition = self._domain.wet, None
        values, scale = np.broadcast_to(values, wet.shape), np.empty(wet.shape)
        for level in range(len(wet)):
            extent = self.extent(Window(range(level, level + 1)))
            scale[level] = np.where(wet[level], values[level] / np.sqrt(extent[0]), 1)
        self.scale = scale

    def normalize(self, levels: Estimate | None = None) -> FloatArray:
        """D. `levels` is the `level_variance` of the whole domain, if that is at hand."""
        if self.scale is None:
            levels = levels or self.level_variance(self._domain.everything)
            self.samples, self.error = levels.samples, levels.error
            self.scale = self.scale_from(levels.variance, self._domain.everything)
        return self.scale

    def level_variance(self, window: Window) -> Estimate:
        """The variance after the horizontal stage, on whole levels."""
        if self._horizontal is not None and self.method is not None:
            if self.definition and in_blocks(self._horizontal, self.definition):
                return variance_by_blocks(self._domain, self.definition, window, self.method)
            return stages.horizontal_variance(self._horizontal, window, self.method)
        exact = self.method is not None and self.method.name not in FORMULAS
        return Estimate(np.ones(window.cut(self._domain.wet).shape), 0, 0.0 if exact else None)

    def scale_from(self, variance: FloatArray, window: Window) -> FloatArray:
        """D from the variance after the horizontal stage, on whole columns if there is another."""
        if self.method is None:
            return window.cut(self.normalize())
        if self._vertical is not None:
            variance = stages.through_columns(self._vertical, variance, window, self.method)
        wet, peak = window.cut(self._domain.wet), prod(s.factory.peak for s in self._stages)
        variance = np.where(wet, variance, np.inf)
        return np.where(wet, stages.to_scale(variance, self.method, self._stages[0].tol, peak), 1)

    def extent(self, window: Window) -> FloatArray:
        """The size of each wet cell in the directions of the correlation, and NaN on land."""
        mesh, levels, wet = self._domain.mesh, self._domain.levels, self._domain.wet
        extent, ndim = (
            np.where(window.cut(wet), 1.0, np.nan),
            sum(s.factory.ndim for s in self._stages),
        )
        if ndim != 1:
            extent *= mesh.area[window.take(mesh.owner)]
        if ndim != 2:
            assert levels is not None
            extent *= window.cut(np.broadcast_to(levels.thickness, wet.shape))
        return extent
