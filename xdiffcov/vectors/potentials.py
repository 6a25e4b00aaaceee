"""Random flows from a streamfunction and a velocity potential of a given correlation."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.lengths import length_field
from xdiffcov.grid import frame
from xdiffcov.grid.sections import level_patch
from xdiffcov.models.base import Anisotropy, SpectralModel
from xdiffcov.operator.build import operator_for
from xdiffcov.operator.correlations import impulses
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.vectors.c_grid import walled
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.hodge import Hodge, differences_for
from xdiffcov.vectors.layout import AXIS, Layout, plain, stand_in
from xdiffcov.vectors.levelwise import by_level
from xdiffcov.vectors.operator import Result, VectorOperator, several_samples
from xdiffcov.vectors.staggered import Staggered

_POTENTIALS = "streamfunction", "velocity_potential"
_MATRICES: Cache[sparse.csr_array] = Cache(4)


class PotentialOperator(VectorOperator):
    """The covariance of ``√(1 - s) k × ∇ψ + √s ∇χ``, scaled to unit variance in open water.

    Factors that varied from cell to cell would make divergence, so near a coast the variance is
    what the boundary condition leaves. The control is the white noise of ψ and χ, on the cells.
    """

    def __init__(self, layout: Layout, scalar: Operator) -> None:
        super().__init__(layout, scalar)
        given = scalar._definition.horizontal
        model = given.model if isinstance(given, Hodge) else given
        if not (isinstance(model, SpectralModel) and len(scalar._definition.components) == 1):
            raise ValueError(
                f"{layout.vector} needs a horizontal model of one term for its potentials, such "
                "as Gaussian. Give one, or leave out divergent=."
            )
        self._model = model
        # The variance of a potential's slope along one axis, times L².
        self._slope = model._finite(2, 1, "Daley length") / 2

    @property
    def normalization(self) -> xr.Dataset:
        raise ValueError(
            f"{self._layout.vector} has no factors for each cell, which would make divergence. "
            "Leave out divergent=."
        )

    def sqrt(self, v: xr.Dataset) -> xr.Dataset:
        names = list(self._control)
        if not isinstance(v, xr.Dataset) or any(name not in v for name in names):
            raise TypeError(
                f"This square root takes a Dataset with {names}, as sqrt_adjoint gives."
            )
        for name in names:
            self._layout.centres.check(v[name], repr(name))
        noise = xr.Variable.concat([plain(v[name]) for name in names], AXIS)
        result = self._layout.new(
            self._layout.split(self._sqrt(noise)), self._scalar._record("sqrt")
        )
        others = {
            k: c for k, c in v.coords.items() if not set(c.dims) & set(self._layout.centres.dims)
        }
        return result.assign_coords(others)

    def sqrt_adjoint(self, x: xr.Dataset) -> xr.Dataset:
        layout = self._layout
        noise = self._sqrt_adjoint(layout.split_adjoint(layout.take(x)))
        u = x[layout.vector.u]
        others = {k: c for k, c in u.coords.items() if not set(c.dims) & set(layout.labels[0].dims)}
        parts = {name: noise.isel({AXIS: k}) for k, name in enumerate(self._control)}
        return xr.Dataset(parts, {**layout.centres.coords, **others})

    @property
    def _control(self) -> dict[Hashable, Domain]:
        vector = self._layout.vector
        return {f"{vector.u}_{vector.v}_{name}": self._layout.centres for name in _POTENTIALS}

    def _apply(self, field: xr.Variable) -> Result:
        return self._sqrt(self._sqrt_adjoint(field)), self._scalar._record("apply")

    def _columns(self, axis: int, positions: IntArray, levels: list[Any]) -> xr.Variable:
        fields = self._along(axis, positions, impulses(self._layout.joined, positions, levels))
        return self._apply(fields)[0]

    def _sample(self, members: int, seed: int | None) -> xr.DataArray:
        noise = several_samples(self._white, 2, members, seed)
        attrs = noise.attrs | self._scalar._record("sample")
        return xr.DataArray(self._sqrt(noise.variable)).assign_attrs(attrs)

    def _on(self, domain: Domain, **options: Any) -> Operator:
        grid, settings = Grid(domain), vars(self._scalar._definition.settings)
        return operator_for(stand_in(self._layout, grid), None, grid=grid, **settings | options)

    @cached_property
    def _white(self) -> Operator:
        """The identity on the cells, which draws noise and checks values."""
        plainly = {"boundary": "no-flux", "solver": "auto", "normalization": "analytic"}
        return self._on(self._layout.centres, horizontal="1e-9 cells", **plainly)

    @cached_property
    def _vertical(self) -> Operator:
        if (model := self._scalar._definition.vertical) is None:
            return self._white
        return self._on(self._layout.centres, vertical=model)

    @cached_property
    def _horizontal(self) -> list[Operator]:
        """On a C grid, S on the faces. Otherwise those of ψ, which is zero on coasts, and of χ."""
        layout = self._layout
        domain, levels = layout.joined, layout.joined.levels
        if isinstance(layout, Staggered):  # these factors leave f(A)^1/2 W^-1/2
            height = np.broadcast_to(_heights(domain), domain.wet.shape).reshape(domain.shape)
            factors = xr.DataArray(height**-0.5, dims=domain.dims)
            return [self._on(domain, horizontal=Hodge(self._model), normalization=factors)]
        if levels is not None:  # a step in the thickness would be one in the potentials
            openings = None if levels.openings is None else 1.0 * (levels.openings > 0)
            even = replace(levels, thickness=np.ones((len(levels), 1)), openings=openings)
            domain = replace(domain, levels=even, key=digest(domain.key, "even"))
        options = {"horizontal": self._model, "normalization": "analytic"}
        return [self._on(domain, boundary=b, **options) for b in ("absorbing", "no-flux")]

    def _sqrt(self, noise: xr.Variable) -> xr.Variable:
        noise = self._vertical.sqrt(xr.DataArray(noise)).variable
        if isinstance(self._layout, Staggered):
            return self._horizontal[0].sqrt(xr.DataArray(self._differences(noise))).variable
        return self._differences(_each([each.sqrt for each in self._horizontal], noise))

    def _sqrt_adjoint(self, field: xr.Variable) -> xr.Variable:
        if isinstance(self._layout, Staggered):
            field = self._horizontal[0].sqrt_adjoint(xr.DataArray(field)).variable
            noise = self._differences(field, transposed=True)
        else:
            field = self._white.sqrt_adjoint(xr.DataArray(field)).variable
            adjoints = [each.sqrt_adjoint for each in self._horizontal]
            noise = _each(adjoints, self._differences(field, transposed=True))
        return self._vertical.sqrt_adjoint(xr.DataArray(noise)).variable

    def _differences(self, field: xr.Variable, transposed: bool = False) -> xr.Variable:
        """From the potentials to the joined field, or the transpose of that."""
        layout, mesh = self._layout, self._layout.centres.mesh
        sizes = {AXIS: 2, **dict(zip(mesh.dims, mesh.shape, strict=True))}
        sizes = sizes if transposed else layout.sizes
        function = partial(_multiply, layout, self._model, self._slope, transposed)
        (result,) = by_level(function, field, layout.vertical, list(sizes), [sizes])
        if field.chunks is None:
            return result
        return result.chunk({dim: max(field.chunksizes[dim]) for dim in field.dims if dim != AXIS})


def _each(
    methods: Sequence[Callable[[xr.DataArray], xr.DataArray]], field: xr.Variable
) -> xr.Variable:
    parts = (method(xr.DataArray(field.isel({AXIS: k}))) for k, method in enumerate(methods))
    return xr.Variable.concat([part.variable for part in parts], AXIS)


def _heights(domain: Domain) -> FloatArray:
    """What the cells' areas are multiplied by to weigh them on a level."""
    thickness = domain.levels.thickness if domain.levels else np.ones((1, 1))
    return thickness if thickness.shape[1] > 1 else np.ones((1, 1))


def _multiply(
    layout: Layout, model: SpectralModel, slope: float, transposed: bool, level: int, x: FloatArray
) -> list[FloatArray]:
    """The differences of one level. They read the owners of wet cells, and write their copies."""
    share = layout.vector.divergent or 0
    target = layout.centres if transposed else layout.joined
    count = 2 if transposed else layout.count if isinstance(layout, Collocated) else 1
    owner = (np.arange(count)[:, None] * len(target.mesh) + target.mesh.owner).ravel()
    wet = np.tile(target.wet[level], count)[:, None]
    if not layout.joined.wet[level].any():
        return [np.where(wet, np.zeros(x.shape[1]), np.nan)]

    def build() -> sparse.csr_array:
        parts = (
            _on_faces(layout, model, level)
            if isinstance(layout, Staggered)
            else _at_points(layout, model, level)
        )
        weights = np.sqrt([(1 - share) / slope, share / slope])
        return sparse.hstack([w * part for w, part in zip(weights, parts, strict=True)], "csr")

    matrix = _MATRICES.get(digest(layout.joined.key, model, share, level), build)
    y = (matrix.T if transposed else matrix) @ np.nan_to_num(x)
    return [np.where(wet, y[owner], np.nan)]


def _on_faces(layout: Staggered, model: SpectralModel, level: int) -> list[sparse.sparray]:
    """The curl of noise on corners, each of which takes one cell's, and the gradient of noise."""
    domain, grid, cells = layout.joined, layout.mesh.grid, layout.centres.mesh
    patch = level_patch(domain.mesh, domain.levels, domain.wet, level)
    outflow, circulation, _ = differences_for(model, domain).sums(patch)
    cell_of = np.full(len(grid.corner_area) + 1, -1)
    owners = np.flatnonzero(cells.owner == np.arange(len(cells)))
    cell_of[grid.corner(0)[owners]] = owners
    sources = (
        (circulation, cell_of[circulation.rows], circulation.height),
        (outflow, outflow.rows, 1),
    )
    parts = []
    for sums, cell, height in sources:
        amplitude = (cell >= 0) * height * sums.square / np.sqrt(sums.area)
        entries = sums.matrix.tocoo()
        values = entries.data * amplitude[entries.row] / np.sqrt(patch.size[entries.col])
        places = patch.position[entries.col], cell[entries.row].clip(0)
        parts.append(sparse.csr_array((values, places), (len(domain.mesh), len(cells))))
    return parts


def _at_points(layout: Layout, model: SpectralModel, level: int) -> list[sparse.sparray]:
    """The Cartesian components of ``k × ∇(L ψ)`` and of ``∇(L χ)``, for ψ and χ of variance 1."""
    domain, mesh = layout.centres, layout.centres.mesh
    given = model.length
    lengths = (given.major, given.minor) if isinstance(given, Anisotropy) else (given,)
    found = [length_field(each, domain, "horizontal", "The horizontal length") for each in lengths]
    length = np.mean([values**-2.0 for values, _ in found], axis=0) ** -0.5
    length = length[level % len(length)] * (np.sqrt(np.abs(mesh.area)) if found[0][1] else 1)
    is_read = domain.wet[level] & (mesh.owner == np.arange(len(mesh)))
    scale = sparse.diags_array(np.where(is_read, length * np.sqrt(model._moment(2, 0)), 0))
    east, north = (
        matrix @ scale for matrix in frame.gradient(walled(domain, level), domain.wet[level])
    )
    count = 3 if mesh.surface.radius else 2
    axes = np.nan_to_num(frame.east_north(mesh.surface, mesh.points)) * is_read[:, None, None]

    def in_space(u: sparse.sparray, v: sparse.sparray) -> sparse.sparray:
        rows = [u * axes[:, 0, [k]] + v * axes[:, 1, [k]] for k in range(count)]
        return sparse.vstack(rows, "csr")

    return [in_space(-north, east), in_space(east, north)]
