"""Random flows from a streamfunction and a velocity potential of a given correlation."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.tiles import cut
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.steps import Input, Operation
from xdiffcov.models.base import SpectralModel
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.build import defined_operator
from xdiffcov.operator.correlations import unit_fields
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.tiled import changed_grid
from xdiffcov.runtime.arrays import IntArray, is_lazy
from xdiffcov.runtime.cache import digest
from xdiffcov.vectors.hodge import unwrapped
from xdiffcov.vectors.layout import AXIS, Layout, chunked_like, plain, stand_in
from xdiffcov.vectors.levelwise import by_level, by_tile
from xdiffcov.vectors.operator import Result, VectorOperator, several_samples
from xdiffcov.vectors.slopes import STEPS, Slopes, root_volume
from xdiffcov.vectors.staggered import Staggered

_POTENTIALS = "streamfunction", "velocity_potential"


class _Unscaled(Definition):
    """S in place of D S. Without a model it only draws noise and checks values."""

    def sqrt(self, given: Input, component: int = 0) -> Operation:
        return replace(super().sqrt(given, component), after=None)

    def sqrt_adjoint(self, given: Input, component: int = 0) -> Operation:
        return replace(super().sqrt_adjoint(given, component), before=None)

    def sample(self, seed: int) -> Operation:
        return replace(super().sample(seed), after=None)


class PotentialOperator(VectorOperator):
    """The covariance of ``√(1 - s) k × ∇ψ + √s ∇χ``, scaled to unit variance in open water.

    Factors that varied from cell to cell would make divergence, so near a coast the variance is
    what the boundary condition leaves. The control is the white noise of ψ and χ, on the cells.

    The root is a chain of scalar operators and `Slopes`, each of which goes tile by tile on a
    large lazy grid. The vertical one comes first, since it would make divergence over topography.
    """

    def __init__(self, layout: Layout, scalar: Operator) -> None:
        super().__init__(layout, scalar)
        model, share = unwrapped(scalar._definition.horizontal), layout.vector.divergent or 0
        if not (isinstance(model, SpectralModel) and len(scalar._definition.components) == 1):
            raise ValueError(
                f"{layout.vector} needs a horizontal model of one term for its potentials, such "
                "as Gaussian. Give one, or leave out divergent=."
            )
        # The variance of a potential's slope along one axis, times L².
        slope = model._finite(2, 1, "Daley length") / 2
        self._weights = float(np.sqrt((1 - share) / slope)), float(np.sqrt(share / slope))

    @property
    def normalization(self) -> xr.Dataset:
        raise ValueError(
            f"{self._layout.vector} has no factors for each cell, which would make divergence. "
            "Leave out divergent=."
        )

    def sqrt(self, v: xr.Dataset) -> xr.Dataset:
        layout, names, cells = self._layout, self._names, self.grid._labels
        if not isinstance(v, xr.Dataset) or any(name not in v for name in names):
            raise TypeError(
                f"This square root takes a Dataset with {names}, as sqrt_adjoint gives."
            )
        for name in names:
            cells.check(v[name], repr(name))
        noise = xr.Variable.concat([plain(v[name]) for name in names], AXIS)
        result = layout.new(layout.split(self._sqrt(noise)), self._scalar._record("sqrt"))
        others = {k: c for k, c in v.coords.items() if not set(c.dims) & set(cells.dims)}
        return result.assign_coords(others)

    def sqrt_adjoint(self, x: xr.Dataset) -> xr.Dataset:
        layout = self._layout
        noise = self._sqrt_adjoint(layout.split_adjoint(layout.take(x)))
        u = x[layout.vector.u]
        others = {k: c for k, c in u.coords.items() if not set(c.dims) & set(layout.labels[0].dims)}
        noise = xr.Variable(noise.dims, noise.data, self._scalar._record("sqrt_adjoint"))
        parts = {name: noise.isel({AXIS: k}) for k, name in enumerate(self._names)}
        return xr.Dataset(parts, {**self.grid._labels.coords, **others})

    @property
    def _names(self) -> list[Hashable]:
        vector = self._layout.vector
        return [f"{vector.u}_{vector.v}_{name}" for name in _POTENTIALS]

    @property
    def _control(self) -> dict[Hashable, Domain]:
        return dict.fromkeys(self._names, self._layout.centres)

    def _apply(self, field: xr.Variable) -> Result:
        return self._sqrt(self._sqrt_adjoint(field)), self._scalar._record("apply")

    def _columns(self, axis: int, positions: IntArray, levels: list[Any]) -> xr.Variable:
        fields = unit_fields(self._scalar._handle, positions, levels)
        return self._apply(self._along(axis, positions, fields))[0]

    def _sample(self, members: int, seed: int | None) -> xr.DataArray:
        noise = several_samples(self._vertical, 2, members, seed)
        attrs = noise.attrs | self._scalar._record("sample")
        return xr.DataArray(self._flow(noise.variable)).assign_attrs(attrs)

    def _on(self, grid: Grid, definition: Definition, method: str) -> Operator:
        field = stand_in(self._layout, grid)
        return defined_operator(field, None, grid, None, None, definition, Method(method))

    @cached_property
    def _white(self) -> Operator:
        """The identity on the cells."""
        settings = replace(self._scalar._definition.settings, solver="auto")
        return self._on(self.grid, _Unscaled(None, None, settings), "analytic")

    @cached_property
    def _vertical(self) -> Operator:
        if (definition := self._scalar._definition).vertical is None:
            return self._white
        unpadded = {dim: np.arange(size) for dim, size in self.grid._labels.sizes.items()}
        return self._on(self.grid, cut(replace(definition, horizontal=None), unpadded), "probing")

    @cached_property
    def _horizontal(self) -> list[Operator]:
        """For components at one point, those of ψ, which is zero on coasts, and of χ."""
        definition, grid = replace(self._scalar._definition, vertical=None), self.grid
        grid = changed_grid(grid, _even, "even") if grid._labels.levels else grid
        settings = (replace(definition.settings, boundary=b) for b in ("absorbing", "no-flux"))
        return [
            self._on(grid, replace(definition, settings=own), "analytic") if weight else self._white
            for own, weight in zip(settings, self._weights, strict=True)
        ]

    @cached_property
    def _root_volume(self) -> xr.Variable:
        grid = self._layout.joined_grid
        values = grid._cells(root_volume, "volume", float)
        return xr.Variable(grid.dims, np.where(values > 0, values, 1))

    def _sqrt(self, noise: xr.Variable) -> xr.Variable:
        return self._flow(self._vertical.sqrt(self._named(noise)).variable)

    def _flow(self, noise: xr.Variable) -> xr.Variable:
        """The horizontal part of the root. On a C grid, the filter commutes with the slopes."""
        if not isinstance(self._layout, Staggered):
            return self._slopes(self._each([each.sqrt for each in self._horizontal], noise), False)
        sizes = self._layout.sizes.items()
        widths = {dim: (0, size - noise.sizes[dim]) for dim, size in sizes}
        noise = noise.pad(widths, constant_values=np.nan)
        return self._per_volume(self._run(self._on_faces.sqrt, self._slopes(noise, False))[0])

    def _sqrt_adjoint(self, field: xr.Variable) -> xr.Variable:
        if isinstance(self._layout, Staggered):
            field = self._run(self._on_faces.sqrt_adjoint, self._per_volume(field))[0]
            cells = {dim: slice(size) for dim, size in self.grid._labels.sizes.items()}
            noise = self._slopes(field, True).isel(cells)
        else:
            field = self._white.sqrt_adjoint(self._named(field)).variable
            adjoints = [each.sqrt_adjoint for each in self._horizontal]
            noise = self._each(adjoints, self._slopes(field, True))
        if self._vertical is self._white:
            return noise
        return self._vertical.sqrt_adjoint(self._named(noise)).variable

    @property
    def _on_faces(self) -> _Unscaled:
        """The horizontal steps of the scalar operator."""
        definition = self._scalar._definition
        return _Unscaled(definition.horizontal, None, definition.settings)

    def _per_volume(self, field: xr.Variable) -> xr.Variable:
        return field / chunked_like(self._root_volume, field).astype(field.dtype)

    def _each(
        self, methods: Sequence[Callable[[xr.DataArray], xr.DataArray]], field: xr.Variable
    ) -> xr.Variable:
        parts = (method(self._named(field.isel({AXIS: k}))) for k, method in enumerate(methods))
        return xr.Variable.concat([part.variable for part in parts], AXIS)

    def _slopes(self, field: xr.Variable, transposed: bool) -> xr.Variable:
        """From the potentials to the joined field, or the transpose of that."""
        layout, handle = self._layout, self._scalar._handle
        slopes, sizes = Slopes(self._weights, transposed), layout.sizes
        sizes = sizes | {AXIS: 2} if transposed else sizes
        if isinstance(handle, TiledHandle) and is_lazy(field):
            result = by_tile(slopes, "slopes", handle, STEPS, field, sizes[AXIS])
        else:
            function = partial(slopes, layout.joined, handle.definition)
            vertical = handle.labels.dims[:1] if handle.labels.levels else ()
            (result,) = by_level(function, field, vertical, list(sizes), [sizes])
        if field.chunks is None:
            return result
        return result.chunk({dim: max(field.chunksizes[dim]) for dim in field.dims if dim != AXIS})


def _even(domain: Domain) -> Domain:
    """A domain of one thickness, since a step in that would be one in the potentials."""
    levels = domain.levels
    assert levels is not None
    openings = None if levels.openings is None else 1.0 * (levels.openings > 0)
    even = replace(levels, thickness=np.ones((len(levels), 1)), openings=openings)
    return replace(domain, levels=even, key=digest(domain.key, "even"))
