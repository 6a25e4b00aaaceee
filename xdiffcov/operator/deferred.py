"""Operators on lazy grids that are too large to read while a dask graph is being built.

The caller learns only the names and sizes of the dimensions. One task reads the grid and builds
the pipeline, and the other tasks get it from there.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.halos import HaloDepth
from xdiffcov.chunks.horizontal import horizontal
from xdiffcov.chunks.windows import map_windows
from xdiffcov.grid.window import Window
from xdiffcov.normalization.methods import Method
from xdiffcov.operator import steps
from xdiffcov.operator.algebra import Algebra
from xdiffcov.operator.labels import Template
from xdiffcov.operator.operator import Definition, Operator
from xdiffcov.operator.pipeline import Pipeline, factor_units
from xdiffcov.runtime.arrays import AnyArray, FloatArray
from xdiffcov.units import factor


@dataclass(frozen=True, eq=False)
class Outline:
    """Stands in for a `Domain` where labels are taken off and put on. `levels` is a dimension."""

    levels: str | None
    sizes: Mapping[str, int]
    coords: Mapping[Hashable, xr.Variable]
    moving: tuple[str, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def layout(self) -> tuple[int, ...]:
        return (*(() if self.levels else (1,)), *self.sizes.values())

    @property
    def vertical_unit(self) -> str | None:
        """That of the levels, "m" or "Pa", if their coordinate tells."""
        given = self.coords[self.levels].attrs.get("units") if self.levels in self.coords else None
        return next((unit for unit in ("m", "Pa") if given and factor(given, unit)), None)

    def label(
        self, values: Any, name: Hashable, attrs: Mapping[str, Any], along: str | None = None
    ) -> xr.DataArray:
        dims = (along, *self.dims) if along else self.dims
        return xr.DataArray(values, dict(self.coords), dims, name, dict(attrs))

    def check(self, array: xr.DataArray, role: str) -> None:
        shared = set(self.coords) & set(array.coords)
        if any(array.sizes.get(dim) != size for dim, size in self.sizes.items()) or not all(
            self.coords[name].broadcast_equals(array.coords[name].variable) for name in shared
        ):
            raise ValueError(
                f"{role} is on another grid: its dimensions {dict(array.sizes)} or its coordinates "
                f"differ from this grid's {dict(self.sizes)}. Interpolate it to this grid, or "
                "build the operator from it."
            )


class Request:
    """A call that builds an operator. dask must not look inside: it would load the whole field."""

    def __init__(self, build: Callable[[], Operator]) -> None:
        self.build = build


def _build(request: Request) -> Pipeline:
    return request.build()._pipeline


def _horizontal(pipeline: Pipeline, x: FloatArray, window: Window, *args: Any) -> FloatArray:
    pipeline.check_method(args[0])
    return horizontal(pipeline, x, window, *args)


class Remote(Algebra):
    """The algebra on an outline. Halos are not known, so horizontal steps take whole levels."""

    domain: Outline

    def __init__(
        self, outline: Outline, definition: Definition, request: Request, key: str
    ) -> None:
        self.domain, self.key = outline, key
        across = definition.horizontal._extent(2) if definition.horizontal else (0, 0)
        down = definition.vertical._extent(1) if definition.vertical else (0, 0)
        self.terms, self.ndim, self._coupled = (
            (across[0], down[0]),
            across[1] + down[1],
            across[1] == 3,
        )
        self._request = request

    def node(self) -> Any:
        import dask

        request = dask.delayed(self._request, name=f"diffcov-request-{self.key}", traverse=False)
        return dask.delayed(_build, pure=True)(request, dask_key_name=f"diffcov-{self.key}")

    def factors(self) -> AnyArray:
        return map_windows(steps.factors, self, self._lazy_scale(self._coupled))

    def _scale_for(self, x: AnyArray) -> AnyArray:
        return self._lazy_scale(self._coupled)

    def _merge(self, x: AnyArray) -> AnyArray:
        return map_windows(steps.merge, self, x, reach=lambda: HaloDepth(None))

    def _across(self, x: AnyArray, method: str, term: int | None = None) -> AnyArray:
        if not self.terms[0]:
            return x
        return map_windows(
            _horizontal, self, x, method, term, reach=lambda: HaloDepth(None), columns=self._coupled
        )


class DeferredOperator(Operator):
    """Builds lazy results without reading its grid, and reads it for anything else."""

    def __init__(
        self, definition: Definition, remote: Remote, method: Method | None, template: Template
    ) -> None:
        self._definition, self._template, self._remote = definition, template, remote
        self._method = method

    @cached_property
    def _pipeline(self) -> Pipeline:  # type: ignore[override]
        return _build(self._remote._request)

    def _algebra(self, lazy: bool) -> Algebra:
        return self._remote if lazy else self._pipeline

    @property
    def normalization(self) -> xr.DataArray:
        """The factors, lazily, and so without their estimated error."""
        attrs = {"long_name": "normalization factor", **self._record("normalization")}
        ndim = self._remote.ndim
        if unit := "m" if ndim == 2 else self._remote.domain.vertical_unit:
            attrs["units"] = factor_units(ndim, unit)
        attrs["method"] = attrs["diffcov_normalization"]
        values = self._remote.factors()[np.newaxis]
        return self._template.label(values, self._remote.domain, None, "normalization", attrs)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self._remote.domain.sizes.items())
        lines = [f"  {key[8:]:<13}  {value}" for key, value in self._record("").items() if value]
        return "\n".join([f"<xdiffcov.Operator ({sizes}), grid not yet read>", *lines])
