"""The correlation operator as users hold it."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.base import Settings
from xdiffcov.filters.noise import check_whole, chosen_seed
from xdiffcov.models.base import Model
from xdiffcov.operator.algebra import Algebra
from xdiffcov.operator.labels import Template, Unpacked
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray, is_lazy
from xdiffcov.runtime.options import check_memory
from xdiffcov.runtime.reprs import as_html
from xdiffcov.solvers.stencil import lanes

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

COMPONENT = "component"
_MOST_LAZY_MEMBERS = 2**24  # float32 counts exactly up to here


@dataclass(frozen=True, eq=False)
class Definition:
    """What the user asked for."""

    horizontal: Model | None
    vertical: Model | None
    settings: Settings


class Operator:
    """A correlation operator C on one grid. Get one from ``ds.diffcov.operator(...)``.

    Methods take DataArrays on the grid, with any further dimensions in any order. Results are NaN
    on land, and lazy if the input is. The normalization is worked out when first needed.

    Notes
    -----
    ``C = D S Sᵀ D``, where S is the square root of a function of the diffusion operator and the
    diagonal D gives unit variance (Weaver and Courtier 2000, Eq. 46).

    Examples
    --------
    >>> import numpy as np, xarray as xr, xdiffcov
    >>> coords = {"lat": np.arange(-20.0, 21), "lon": np.arange(0.0, 41)}
    >>> field = xr.DataArray(np.zeros((41, 41)), coords)
    >>> C = field.diffcov.operator(horizontal="4 degrees")
    >>> round(float(C.correlation(at={"lon": 20, "lat": 0}).sel(lon=24, lat=0)), 1)
    0.6
    """

    def __init__(self, definition: Definition, pipeline: Pipeline, template: Template) -> None:
        self._definition, self._pipeline, self._template = definition, pipeline, template
        self._method = pipeline.method

    @property
    def _domain(self) -> Domain:
        return self._pipeline.domain

    @property
    def _moving(self) -> tuple[str, ...]:
        """The dimensions along which the coordinates of the operator's field change."""
        return self._algebra(True).domain.moving

    def _algebra(self, lazy: bool) -> Algebra:
        """What works on lazy arrays, or on those in memory."""
        return self._pipeline

    @property
    def grid(self) -> Grid:
        """The grid that the operator acts on."""
        return Grid(self._domain)

    @property
    def normalization(self) -> xr.DataArray:
        """The factors Λ that give unit variance.

        The attributes name the `method` and, if it samples, its `samples`, its `seed` and its
        `estimated_error`: the rms error of the factors, as a fraction.
        """
        pipeline, method = self._pipeline, self._method
        factors = pipeline.factors(self._template.chunks is not None)
        attrs = {"long_name": "normalization factor", "units": pipeline.factor_units}
        attrs |= self._record("normalization")
        details: dict[str, Any] = {"method": attrs["diffcov_normalization"]}
        if method is not None and pipeline.error is not None:
            details |= {"samples": pipeline.samples, "seed": method.seed}
            details["estimated_error"] = pipeline.error
        values = self._like_template(factors.reshape(1, *self._domain.layout))
        return self._template.label(values, self._domain, None, "normalization", attrs | details)

    def apply(self, x: xr.DataArray) -> xr.DataArray:
        """C x: at each cell, the sum of x weighted by its correlation with that cell."""
        return self._map(x, "apply")

    def smooth(self, x: xr.DataArray) -> xr.DataArray:
        """The local mean of x, which keeps constants and the mean over the grid.

        Missing values on wet cells are left out of the mean, and stay missing.
        """
        return self._map(x, "smooth")

    def sqrt(self, v: xr.DataArray) -> xr.DataArray:
        """The square root of C times v: it turns white noise into noise with correlation C.

        A model that is a sum of separately weighted terms needs one field of v for each, along the
        dimension "component", as `sqrt_adjoint` returns them.
        """
        algebra = self._algebra(is_lazy(v))
        count = len(algebra.components)
        if count == 1:
            return self._map(v, "sqrt", 0)
        if getattr(v, "sizes", {}).get(COMPONENT) != count:
            raise ValueError(
                f"The square root of this model has {count} components. Give v a dimension "
                f"{COMPONENT!r} of that size, as sqrt_adjoint returns it."
            )
        pieces = [Unpacked(v.isel({COMPONENT: c}, drop=True), algebra.domain) for c in range(count)]
        values = (algebra.sqrt(p.values, c, p.input) for c, p in enumerate(pieces))
        return pieces[0].repack(reduce(add, values), self._record("sqrt"), same_quantity=False)

    def sqrt_adjoint(self, x: xr.DataArray) -> xr.DataArray:
        """The transpose of `sqrt`, so that ``sqrt(sqrt_adjoint(x))`` is ``apply(x)``."""
        components = range(len(self._algebra(is_lazy(x)).components))
        results = [self._map(x, "sqrt_adjoint", c) for c in components]
        if len(results) == 1:
            return results[0]
        if COMPONENT in x.dims:
            raise ValueError(f"{label_of(x)} already has a dimension {COMPONENT!r}. Rename it.")
        return xr.concat(results, COMPONENT, coords="minimal", compat="override")

    def inverse(self, x: xr.DataArray) -> xr.DataArray:
        """C⁻¹ x, for the models whose inverse is a polynomial in the Laplacian."""
        return self._map(x, "inverse")

    def correlation(self, at: Mapping[Hashable, Any]) -> xr.DataArray:
        """The correlation of every cell with the cell nearest to a point.

        Parameters
        ----------
        at : mapping
            "lon", "lat" and "depth", or the data's own coordinates. Arrays of points give a
            dimension "point". If levels are not correlated and none is named, each has its own map.
        """
        from xdiffcov.domain.locate import locate

        domain = self._domain
        level, position, several = locate(domain, at)
        if level is None and self._pipeline.ndim != 2 and len(domain.wet) > 1:
            raise ValueError(f"at={at!r} names no level. Add 'depth' or {domain.axes['z']!r}.")
        self._check_size(len(position), "points")
        impulses = np.zeros((len(position), *domain.wet.shape))
        for point, owner in enumerate(position):
            levels = slice(None) if level is None else level[point]
            impulses[point, levels, domain.mesh.owner == owner] = 1
        values = self._pipeline.apply(impulses.reshape(-1, *domain.layout))
        attrs = {"long_name": "correlation", "units": "1", **self._record("correlation")}
        values = self._like_template(values.astype(self._template.dtype, copy=False))
        return self._template.label(
            values, domain, "point" if several else None, "correlation", attrs
        )

    def sample(self, members: int = 1, seed: int | None = None) -> xr.DataArray:
        """Random fields with zero mean, unit variance and correlation C, along "member".

        A member depends on the seed and its own number only. Without a seed a fresh one is drawn
        and recorded in the attributes. The result is lazy if the operator's field was.
        """
        members = check_whole(members, "members", 1)
        seed = chosen_seed(seed)
        template = self._template
        lazy = template.chunks is not None and members <= _MOST_LAZY_MEMBERS
        algebra = self._algebra(lazy)
        layout = algebra.domain.layout
        if not lazy:
            self._check_size(members, "members")
            numbers = np.arange(members, dtype=template.dtype).reshape(-1, *(1,) * len(layout))
            numbers = np.broadcast_to(numbers, (members, *layout))
        else:
            import dask.array as da

            chunks = self._chunks()
            numbers = da.arange(members, dtype=template.dtype, chunks=chunks[0])
            numbers = numbers[(..., *(None,) * len(layout))]
            numbers = da.broadcast_to(numbers, (members, *layout), (numbers.chunks[0], *chunks[1:]))
        attrs = {"long_name": "correlated noise", "units": "1", "seed": seed}
        attrs |= self._record("sample")
        values = algebra.sample(numbers, seed)
        result = template.label(values, algebra.domain, "member", "sample", attrs)
        return result.assign_coords(member=np.arange(members))

    def as_linear_operator(self) -> "LinearOperator":
        """C for SciPy, on vectors of the wet cells in the order of ``grid.mask.values``.

        Of the copies of a cell, only the one with a non-zero area is an element.
        """
        from scipy.sparse.linalg import LinearOperator

        domain = self._domain
        cells: IntArray = domain.unknowns

        def multiply(vectors: FloatArray) -> FloatArray:
            columns = np.asarray(vectors).reshape(len(cells), -1)
            if columns.dtype.kind == "c":
                return multiply(columns.real) + 1j * multiply(columns.imag)
            fields = np.full((columns.shape[1], domain.wet.size), np.nan)
            fields[:, cells] = columns.T
            fields = fields.reshape(-1, *domain.wet.shape)[:, :, domain.mesh.owner]
            result = self._pipeline.apply(fields.reshape(-1, *domain.layout))
            return result.reshape(len(result), -1)[:, cells].T

        methods = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), multiply)
        return LinearOperator((len(cells), len(cells)), dtype=float, **methods)

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Write the operator, with its grid and its normalization, for `open_operator`.

        Parameters
        ----------
        path : str or Path
            A zarr store if it ends in ".zarr", and a netCDF file otherwise. What was there is
            replaced only once the new one is complete.
        """
        from xdiffcov.operator.saving import save

        save(self, path)

    def __repr__(self) -> str:
        lines = [repr(self.grid).splitlines()[0].replace("Grid", "Operator")]
        for direction in ("horizontal", "vertical"):
            if (stage := getattr(self._pipeline, direction)) is not None:
                how = stage.part(stage.numbers[0]).filter.describe()
                lines.append(f"  {direction:<13}  {getattr(self._definition, direction)!r}: {how}")
        record = self._record("")
        lines += [
            f"  {key:<13}  {record['diffcov_' + key]}" for key in ("boundary", "normalization")
        ]
        return "\n".join(lines)

    _repr_html_ = as_html

    def _map(self, x: xr.DataArray, name: str, *args: Any) -> xr.DataArray:
        algebra = self._algebra(is_lazy(x))
        field = Unpacked(x, algebra.domain)
        values = (
            getattr(algebra, name)(field.values, *args, field.input)
            if x.size
            else field.values.copy()
        )
        return field.repack(values, self._record(name), same_quantity=name == "smooth")

    def _record(self, operation: str) -> dict[str, Any]:
        """Attributes that say how a result was made."""
        definition, method = self._definition, self._method
        record = {
            "operation": operation,
            "horizontal": definition.horizontal and repr(definition.horizontal),
            "vertical": definition.vertical and repr(definition.vertical),
            **vars(definition.settings),
        }
        if operation != "smooth":
            record["normalization"] = method.name if method else "given"
        return {f"diffcov_{key}": value for key, value in record.items() if value is not None}

    def _check_size(self, count: int, things: str) -> None:
        size = 3 * count * self._domain.wet.size * self._template.dtype.itemsize
        check_memory(size, f"{count:,} {things}", "Ask for fewer")

    def _chunks(self) -> tuple[Any, ...]:
        """The chunks of new lazy fields: the template's, and up to a batch of fields in each."""
        template = self._template
        assert template.chunks is not None
        chunks = template.chunks if self._algebra(True).domain.levels else ((1,), *template.chunks)
        field_bytes = template.dtype.itemsize * int(np.prod([max(sizes) for sizes in chunks]))
        return int(np.clip(2**27 // field_bytes, 1, lanes(template.dtype))), *chunks

    def _like_template(self, values: FloatArray) -> AnyArray:
        if self._template.chunks is None:
            return values
        import dask.array as da

        return da.from_array(values, self._chunks(), name=False)
