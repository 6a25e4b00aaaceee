"""The correlation operator on plain NumPy or dask arrays of shape (..., levels, *horizontal)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np

from xdiffcov import noise
from xdiffcov.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.chunks.horizontal import across
from xdiffcov.chunks.windows import is_whole, map_windows
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.window import Window, merge_copies
from xdiffcov.normalization.estimate import Estimate
from xdiffcov.normalization.methods import Method, variance, warn_if_faint
from xdiffcov.operator.screening import screen


@dataclass(frozen=True)
class Input:
    """How to treat an array: its name for messages, and whether values on land are an error."""

    label: str = "The field"
    strict: bool = False


PLAIN = Input()


class Pipeline:
    """C = D S Sᵀ D with S = S_vertical S_horizontal, and the filter that keeps the mean.

    The two factors do not commute over topography, so S is always followed by its own transpose.
    If the stages have several terms, S has one component for each pair of them.
    """

    def __init__(
        self,
        domain: Domain,
        horizontal: Stage | None,
        vertical: Stage | None,
        normalization: Method | FloatArray,
        tol: float,
        key: str,
    ) -> None:
        self.domain, self.horizontal, self.vertical = domain, horizontal, vertical
        self.normalization, self.tol, self._key = normalization, tol, key
        self._scale: FloatArray | None = None
        self._estimate = Estimate(np.zeros(0))

    @property
    def key(self) -> str:
        # A worker's copy from before the normalization must not serve tasks that need it.
        return self._key if self._scale is None else f"{self._key}n"

    @property
    def ndim(self) -> int:
        """The number of directions in which cells are correlated."""
        return sum(stage.recipe.ndim for stage in (self.horizontal, self.vertical) if stage)

    @property
    def components(self) -> list[tuple[int, ...]]:
        """The (horizontal, vertical) terms of each component of S."""
        stages = self.horizontal, self.vertical
        return list(product(*(range(stage.recipe.terms if stage else 1) for stage in stages)))

    def factors(self) -> tuple[FloatArray, Estimate]:
        """Weaver and Courtier's Λ as (levels, positions), and how it was estimated."""
        return self.normalize() * np.sqrt(self._extent()), self._estimate

    def normalize(self) -> FloatArray:
        """D as (levels, positions), worked out on first use."""
        if self._scale is None:
            if isinstance(self.normalization, Method):
                found = variance(self.horizontal, self.vertical, self.normalization, self.tol)
                warn_if_faint(found, self.tol)
                scale = np.maximum(found.variance, 1e-60) ** -0.5
                self._estimate = Estimate(np.zeros(0), found.samples, found.error)
            else:
                scale = self.normalization / np.sqrt(self._extent())
            self._scale = np.where(self.domain.wet, scale, np.nan)
        return self._scale

    def _extent(self) -> FloatArray:
        """The size of each cell in the directions of the correlation."""
        mesh, levels = self.domain.mesh, self.domain.levels
        extent = mesh.area[mesh.owner] if self.ndim > 1 else np.ones(1)
        if self.ndim != 2:
            assert levels is not None
            extent = np.where(self.domain.wet, extent, np.nan) * levels.thickness
        return np.where(self.domain.wet, extent, np.nan)

    def apply(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """C x."""
        self.normalize()
        return self._fused(Pipeline._apply, x, given)

    def sqrt(self, v: AnyArray, component: int, given: Input = PLAIN) -> AnyArray:
        """One component of D S, times v."""
        self.normalize()
        return self._fused(Pipeline._sqrt, v, component, given)

    def sqrt_adjoint(self, x: AnyArray, component: int, given: Input = PLAIN) -> AnyArray:
        """The transpose of `sqrt`."""
        self.normalize()
        return self._fused(Pipeline._sqrt_adjoint, x, component, given)

    def inverse(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """C⁻¹ x."""
        for stage in filter(None, (self.horizontal, self.vertical)):
            stage.recipe.check_inverse()
        self.normalize()
        return self._fused(Pipeline._inverse, x, given)

    def smooth(self, x: AnyArray, given: Input = PLAIN) -> AnyArray:
        """The local mean of the values of x that are not missing."""
        return self._fused(Pipeline._smooth, x, given)

    def sample(self, members: AnyArray, seed: int) -> AnyArray:
        """Random fields with correlation C. `members` holds the member's number in every cell."""
        self.normalize()
        return self._fused(Pipeline._sample, members, seed)

    def _fused(self, operation: Callable[..., AnyArray], x: AnyArray, *args: Any) -> AnyArray:
        """Run an operation, as a single task for each chunk if chunks cover the domain."""
        if is_lazy(x) and is_whole(x, self.domain):
            return map_windows(_operate, self, x, operation.__name__, *args)
        return operation(self, x, *args)

    def _apply(self, x: AnyArray, given: Input) -> AnyArray:
        x = map_windows(_scale, self, self._admit(x, given))
        terms = []
        for term in range(self.vertical.recipe.terms if self.vertical else 1):
            y = self._across(self._down(x, "root_adjoint", term), "square")
            terms.append(self._down(y, "root", term))
        return map_windows(_scale, self, reduce(add, terms))

    def _sqrt(self, v: AnyArray, component: int, given: Input) -> AnyArray:
        return self._colour(self._admit(v, given), component)

    def _colour(self, v: AnyArray, component: int) -> AnyArray:
        level, column = self.components[component]
        return map_windows(_scale, self, self._down(self._across(v, "root", level), "root", column))

    def _sqrt_adjoint(self, x: AnyArray, component: int, given: Input) -> AnyArray:
        level, column = self.components[component]
        x = map_windows(_scale, self, self._admit(x, given))
        return self._across(self._down(x, "root_adjoint", column), "root_adjoint", level)

    def _inverse(self, x: AnyArray, given: Input) -> AnyArray:
        x = map_windows(_scale, self, self._admit(x, given), True)
        if self.horizontal is None:
            x = self._down(x, "inverse")
        else:
            x = self._down(self._across(self._down(x, "root_inverse"), "inverse"), "root_inverse")
        return map_windows(_scale, self, x, True)

    def _sample(self, members: AnyArray, seed: int) -> AnyArray:
        components = range(len(self.components))
        return reduce(
            add, (self._colour(map_windows(_noise, self, members, seed, c), c) for c in components)
        )

    def _smooth(self, x: AnyArray, given: Input) -> AnyArray:
        x = self._merge(x)
        if is_lazy(x):
            x = map_windows(_screen, self, x, given, True)
        else:
            wet = self.domain.wet
            if not screen(x.reshape(-1, *wet.shape), wet, given.label, True, not given.strict):
                return self._average(x)
        # The weight that fell on gaps is taken out of the average.
        missing = np.isnan(x)
        total = self._average(np.where(missing, 0, x))
        weight = 1 - self._average(missing.astype(x.dtype))
        # A kernel with negative lobes can leave a lone value no weight. It then stays as it is.
        usable = ~(weight <= 10 * max(self.tol, np.finfo(x.dtype).eps))
        return np.where(usable & ~missing, total / np.where(usable, weight, 1), x)

    def _average(self, x: AnyArray) -> AnyArray:
        if self.horizontal is None:
            return self._down(x, "smooth")
        x = self._across(self._down(x, "half_smooth"), "smooth")
        return self._down(x, "half_smooth")

    def _merge(self, x: AnyArray) -> AnyArray:
        if not len(self.domain.mesh.copies):
            return x if is_lazy(x) else np.ascontiguousarray(x)
        return map_windows(_merge, self, x, reach=lambda: 0)

    def _admit(self, x: AnyArray, given: Input) -> AnyArray:
        return map_windows(_screen, self, self._merge(x), given, False)

    def _across(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        if self.horizontal is None:
            return x
        return across(self.horizontal.recipe, self, x, method, term)

    def _down(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        if self.vertical is None:
            return x
        return map_windows(_vertical, self, x, method, term, columns=True)


# The steps that `map_windows` runs on blocks.


def _operate(
    pipeline: Pipeline, x: FloatArray, window: Window, name: str, *args: Any
) -> FloatArray:
    return getattr(pipeline, name)(x.reshape(-1, *pipeline.domain.layout), *args)


def _merge(pipeline: Pipeline, x: FloatArray, window: Window) -> FloatArray:
    return merge_copies(x, window, pipeline.domain.mesh, pipeline.domain.blank)


def _screen(
    pipeline: Pipeline, x: FloatArray, window: Window, given: Input, gaps: bool
) -> FloatArray:
    screen(x, window.cut(pipeline.domain.wet), given.label, gaps, not given.strict)
    return x


def _scale(pipeline: Pipeline, x: FloatArray, window: Window, undo: bool = False) -> FloatArray:
    scale = window.cut(pipeline.normalize()).astype(x.dtype, copy=False)
    return x / scale if undo else x * scale


def _vertical(pipeline: Pipeline, x: FloatArray, window: Window, *args: Any) -> FloatArray:
    assert pipeline.vertical is not None
    return pipeline.vertical.run(x, window, *args)


def _noise(
    pipeline: Pipeline, members: FloatArray, window: Window, seed: int, component: int
) -> FloatArray:
    mesh = pipeline.domain.mesh
    wet = window.cut(pipeline.domain.wet)
    level, column = np.nonzero(wet)
    cells = (level + window.levels.start) * len(mesh) + mesh.rank[window.owners(mesh)[column]]
    values = np.zeros_like(members)
    for field, member in zip(values, members[:, 0, :1], strict=True):
        field[wet] = noise.normal(seed, (noise.SAMPLES, component), member, cells)[0]
    return values
