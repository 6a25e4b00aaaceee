"""The correlation operator as users hold it."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.creation import chunked, member_numbers
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.operations import run_lazily
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.noise import check_whole, chosen_seed
from xdiffcov.filters.steps import Input, Operation
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.correlations import correlations
from xdiffcov.operator.factors import described_factors
from xdiffcov.operator.fields import Unpacked
from xdiffcov.operator.linear import on_wet_cells
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.operator.stored import saves_in_tiles
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.runtime.options import check_memory
from xdiffcov.runtime.reprs import Summarized, Summary
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.storage.locations import Address, Options
from xdiffcov.storage.operators import Saved, SavedTiles, check_savable, write_operator, write_tiled

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

COMPONENT = "component"
_MOST_LAZY_MEMBERS = 2**24  # float32 counts exactly up to here


class Operator(Summarized):
    """A correlation operator C on one grid. Get one from ``ds.diffcov.operator(...)``.

    Methods take DataArrays on the grid, with any further dimensions in any order. Results are NaN
    on land, and lazy if the input is. The normalization is worked out when first needed.

    See Also
    --------
    Covariance : The same with a standard deviation at each cell.
    open_operator : Opens one that was saved.

    Notes
    -----
    ``C = D S Sᵀ D``, where S is the square root of a function of the diffusion operator and the
    diagonal D gives unit variance. C is symmetric and positive semi-definite to rounding.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, Eq. 46.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> C = field.diffcov.operator(horizontal="200 km")
    >>> round(float(C.correlation(at={"lon": 4, "lat": 4}).sel(lon=5, lat=4)), 1)
    0.8
    >>> bool(np.allclose(C.sqrt(C.sqrt_adjoint(field)), C.apply(field)))
    True
    >>> C.sample(3, seed=0).dims
    ('member', 'lat', 'lon')
    """

    def __init__(self, handle: Handle[Pipeline], method: Method | None) -> None:
        self._handle, self._method = handle, method
        self._definition, self._labels = handle.definition, handle.labels

    @property
    def _pipeline(self) -> Pipeline:
        return self._handle.pipeline

    @property
    def _domain(self) -> Domain:
        return self._pipeline.domain

    @property
    def _moving(self) -> tuple[str, ...]:
        """The dimensions along which the coordinates of the operator's field change."""
        return self._labels.moving

    @property
    def grid(self) -> Grid:
        """The grid that the operator acts on."""
        if isinstance(self._handle, TiledHandle):
            return TiledGrid(self._handle.grid, partial(getattr, self, "_domain"))
        return Grid(self._domain)

    @property
    def normalization(self) -> xr.DataArray:
        """The factors Λ that give unit variance.

        The attributes name the `method` and, if it samples, its `samples`, its `seed` and its
        `estimated_error`: the rms error of the factors, as a fraction.
        """
        attrs = {"long_name": "normalization factor", **self._record("normalization")}
        attrs["method"] = attrs["diffcov_normalization"]
        values, found = described_factors(self._handle, self._method)
        return self._new(values[np.newaxis], "normalization", attrs | found)

    def apply(self, x: xr.DataArray) -> xr.DataArray:
        """C x: at each cell, the sum of x weighted by its correlation with that cell.

        Parameters
        ----------
        x : DataArray
            With a value on every wet cell: a missing one raises a ValueError.

        Returns
        -------
        DataArray
            Like x. It is a sum and not a mean, for which there is `smooth`.
        """
        return self._map(x, self._definition.apply)

    def smooth(self, x: xr.DataArray) -> xr.DataArray:
        """The local mean of x. With no-flux boundaries it keeps constants and the overall mean.

        Parameters
        ----------
        x : DataArray
            Missing values on wet cells are left out of the mean, and stay missing.

        Returns
        -------
        DataArray
            Like x, and in its units.
        """
        return self._map(x, self._definition.smooth)

    def sqrt(self, v: xr.DataArray) -> xr.DataArray:
        """The square root of C times v: it turns white noise into noise with correlation C.

        Parameters
        ----------
        v : DataArray
            For a model that is a sum of separately weighted terms it has one field for each, along
            the dimension "component", as `sqrt_adjoint` returns them.

        Returns
        -------
        DataArray
            ``D S v``, summed over the components.
        """
        count = len(self._definition.components)
        if count == 1:
            return self._map(v, partial(self._definition.sqrt, component=0))
        if not isinstance(v, xr.DataArray) or v.sizes.get(COMPONENT) != count:
            raise ValueError(
                f"The square root of this model has {count} components. Give v a dimension "
                f"{COMPONENT!r} of that size, as sqrt_adjoint returns it."
            )
        pieces = [Unpacked(v.isel({COMPONENT: c}, drop=True), self._labels) for c in range(count)]
        operations = (self._definition.sqrt(piece.input, c) for c, piece in enumerate(pieces))
        values = map(self._run, operations, (piece.values for piece in pieces))
        return pieces[0].repack(reduce(add, values), self._record("sqrt"), same_quantity=False)

    def sqrt_adjoint(self, x: xr.DataArray) -> xr.DataArray:
        """The transpose of `sqrt`, so that ``sqrt(sqrt_adjoint(x))`` is ``apply(x)``.

        Parameters
        ----------
        x : DataArray
            With a value on every wet cell.

        Returns
        -------
        DataArray
            ``Sᵀ D x``, along "component" if the model has several terms.
        """
        adjoint, components = self._definition.sqrt_adjoint, range(len(self._definition.components))
        results = [self._map(x, partial(adjoint, component=c)) for c in components]
        if len(results) == 1:
            return results[0]
        if COMPONENT in x.dims:
            raise ValueError(f"{label_of(x)} already has a dimension {COMPONENT!r}. Rename it.")
        return xr.concat(results, COMPONENT, coords="minimal", compat="override")

    def inverse(self, x: xr.DataArray) -> xr.DataArray:
        """C⁻¹ x, for the models whose inverse is a polynomial in the Laplacian.

        Parameters
        ----------
        x : DataArray
            With a value on every wet cell.

        Returns
        -------
        DataArray
            Like x. A model without an inverse, such as `Gaussian`, raises a ValueError.
        """
        return self._map(x, self._definition.inverse)

    @suggests_keywords
    def correlation(self, at: Mapping[Hashable, Any]) -> xr.DataArray:
        """The correlation of every cell with the cell nearest to a point.

        Parameters
        ----------
        at : mapping
            "lon", "lat" and "depth", or the data's own coordinates. Arrays of points give a
            dimension "point". If levels are not correlated and none is named, each has its own map.

        Returns
        -------
        DataArray
            A column of C for each point. A point on land raises a ValueError.
        """
        values, several = correlations(self._handle, self._method, at)
        values = values.astype(self._labels.dtype, copy=False)
        attrs = {"long_name": "correlation", "units": "1", **self._record("correlation")}
        return self._new(values, "correlation", attrs, "point" if several else None)

    @suggests_keywords
    def sample(self, members: int = 1, seed: int | None = None) -> xr.DataArray:
        """Random fields with zero mean, unit variance and correlation C.

        Parameters
        ----------
        members : int
            How many. A member depends on the seed and its own number only.
        seed : int, optional
            By default a fresh one is drawn, and recorded in the attributes.

        Returns
        -------
        DataArray
            Along "member". It is lazy if the operator's field was.
        """
        members = check_whole(members, "members", 1)
        seed = chosen_seed(seed)
        if self._labels.chunks is not None and members <= _MOST_LAZY_MEMBERS:
            numbers = member_numbers(members, self._labels)
        else:
            self._check_size(members, "members")
            layout = self._labels.layout
            numbers = np.arange(members, dtype=self._labels.dtype).reshape(-1, *(1,) * len(layout))
            numbers = np.broadcast_to(numbers, (members, *layout))
        attrs = {"long_name": "correlated noise", "units": "1", "seed": seed}
        values = self._run(self._definition.sample(seed), numbers)
        result = self._new(values, "sample", attrs | self._record("sample"), "member")
        return result.assign_coords(member=np.arange(members))

    def as_linear_operator(self) -> "LinearOperator":
        """C for SciPy's iterative solvers and eigensolvers.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            On vectors of the wet cells in the order of ``grid.mask.values``. Of the copies of a
            cell, only the one with a non-zero area is an element.
        """
        return on_wet_cells(self._apply, self._domain)

    @suggests_keywords
    def save(self, path: Address, *, storage_options: Options = None) -> None:
        """Write the operator, with its grid and its normalization, for `open_operator`.

        Parameters
        ----------
        path : str, Path or Zarr store
            A path or an fsspec URL is a Zarr store if it ends in ".zarr", and a netCDF file
            otherwise. What was there is replaced only once the new one is complete.
        storage_options : mapping, optional
            For fsspec, such as credentials.
        """
        handle, labels = self._handle, self._labels
        if isinstance(handle, TiledHandle) and saves_in_tiles(handle, path):
            parts = self._definition, handle.grid, self.normalization, handle.survey, self._method
            write_tiled(path, SavedTiles(*parts, labels.order, labels.dtype.name), storage_options)
            return
        check_savable(self._definition)
        factors = self._pipeline.factors
        shown = Operator(self._handle.ready(), self._method).normalization.compute()
        found = factors.values(), factors.method, factors.samples, factors.error
        saved = Saved(self._definition, self._domain, *found, labels.order, labels.dtype.name)
        write_operator(path, saved, shown, storage_options)

    def _summary(self) -> Summary:
        record = self._record("")
        rows = {key.removeprefix("diffcov_"): value for key, value in record.items() if value}
        if self._handle.deferred and not isinstance(self._handle, TiledHandle):
            return Summary("Operator", rows, self._labels.sizes, "grid not yet read")
        grid = self.grid._summary()
        if not self._handle.deferred:
            stages = {"horizontal": self._pipeline.horizontal, "vertical": self._pipeline.vertical}
            for direction, stage in stages.items():
                if stage is not None:
                    rows[direction] += f": {stage.part(stage.numbers[0]).filter.describe()}"
            del rows["tol"], rows["solver"]
        state = f"grid {grid.state}" if self._handle.deferred else grid.state
        return Summary("Operator", rows, grid.sizes, state, {"Grid": grid.rows})

    def _map(self, x: xr.DataArray, operation_on: Callable[[Input], Operation]) -> xr.DataArray:
        field = Unpacked(x, self._labels)
        operation = operation_on(field.input)
        values = self._run(operation, field.values) if x.size else field.values.copy()
        return field.repack(values, self._record(operation.name), not operation.normalized)

    def _run(self, operation: Operation, x: AnyArray) -> AnyArray:
        """An operation on fields (..., levels, *horizontal)."""
        if is_lazy(x):
            return run_lazily(self._handle, operation, x)
        return self._pipeline.run(operation, x)

    def _apply(self, fields: FloatArray) -> FloatArray:
        return self._run(self._definition.apply(Input()), fields.reshape(-1, *self._labels.layout))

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
        size = 3 * count * self._domain.wet.size * self._labels.dtype.itemsize
        check_memory(size, f"{count:,} {things}", "Ask for fewer")

    def _new(
        self, values: AnyArray, name: str, attrs: Mapping[str, Any], along: str | None = None
    ) -> xr.DataArray:
        """Fields (count, levels, *horizontal) like the operator's own, or one without `along`."""
        labels = self._labels
        values = values if labels.chunks is None else chunked(values, labels)
        values = values if labels.levels else values[:, 0]
        return labels.label(values if along else values[0], name, attrs, along)
