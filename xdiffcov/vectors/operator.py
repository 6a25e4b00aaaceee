"""The correlation operator of a vector, as users hold it."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.noise import check_whole
from xdiffcov.filters.steps import Input, Operation
from xdiffcov.grid.region import positions_in, region_of
from xdiffcov.operator.correlations import columns, searched_tiles
from xdiffcov.operator.fields import check_size, grid_last, without_spare_level
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.arrays import AnyArray, IntArray, is_lazy
from xdiffcov.runtime.reprs import Summarized, Summary
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.storage.locations import Address, Options
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.layout import AXIS, POINT, Layout, chunked_like, plain, unit_of
from xdiffcov.vectors.locating import locate_component
from xdiffcov.vectors.saving import save_vector
from xdiffcov.vectors.staggered import Staggered, is_transport
from xdiffcov.vectors.vector import NotAsVectorError

Result = tuple[xr.Variable, Mapping[Any, Any]]
"""A joined field, and the attributes that say how it was made."""


class VectorOperator(Summarized):
    """A correlation operator C for a `Vector`. Get one from ``ds.diffcov.operator(vector, ...)``.

    Its methods are those of `Operator`, on Datasets that hold the two components.

    See Also
    --------
    Vector : Names the components, and says how they lie.

    Notes
    -----
    Components at one point are turned into Cartesian ones, filtered, and projected back. On a
    C grid the model is a function of the vector Laplacian ``∇ div + k × ∇ curl``, which commutes
    with the divergence.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> ds = xr.Dataset({"u": field, "v": field})
    >>> C = ds.diffcov.operator(xdc.Vector("u", "v"), horizontal="200 km")
    >>> C.sample(3, seed=0).v.dims
    ('member', 'lat', 'lon')
    """

    def __init__(self, layout: Layout, scalar: Operator) -> None:
        self._layout, self._scalar = layout, scalar

    @property
    def grid(self) -> Grid:
        """The cells. On a C grid, the components lie on their faces."""
        return self._layout.grid

    @property
    def normalization(self) -> xr.Dataset:
        """The factors Λ that give each component unit variance."""
        layout, factors = self._layout, self._scalar.normalization
        if isinstance(layout, Staggered):
            return layout.new(layout.split(factors.variable, signed=False), factors.attrs)
        return layout.new([factors.variable] * 2, factors.attrs)

    def apply(self, x: xr.Dataset) -> xr.Dataset:
        """C x: the sum of the vectors x, weighted by their correlation with each cell.

        Parameters
        ----------
        x : Dataset
            With both components, and a value at each of their wet points.

        Returns
        -------
        Dataset
            The two components.
        """
        layout = self._layout
        return self._labelled(x, *self._apply(layout.split_adjoint(layout.take(x))))

    def smooth(self, x: xr.Dataset) -> xr.Dataset:
        """The local mean of a vector.

        Parameters
        ----------
        x : Dataset
            With both components. Transports through faces are averaged as their velocities are.

        Returns
        -------
        Dataset
            The two components, in their units.
        """
        layout, smooth = self._layout, self._scalar._definition.smooth
        model = self._scalar._definition.horizontal
        if isinstance(layout, Staggered) and model and model._extent(2)[0] > 1:
            raise NotAsVectorError(
                f"{layout.vector} is on a C grid, where the weights of {model!r} would give "
                "divergence to a smoothed flow that has none. Give it constant weights and lengths "
                "in fixed ratios, or smooth with each component and add the results."
            )
        field = layout.join(layout.take(x))
        units = unit_of(x.variables[layout.vector.u])
        if not (isinstance(layout, Staggered) and is_transport(units)):
            return self._labelled(x, *self._run(smooth, field))
        aperture = chunked_like(layout.aperture, field).astype(field.dtype)
        field, record = self._run(smooth, field / aperture)
        return self._labelled(x, field * aperture, record)

    def sqrt(self, v: xr.Dataset) -> xr.Dataset:
        """The square root of C times a control.

        Parameters
        ----------
        v : Dataset
            Of the form that `sqrt_adjoint` returns. At one point of a sphere it has a third
            variable, which is radial. Without that, the variance falls short by a share of the
            order of (L / R)².

        Returns
        -------
        Dataset
            The two components.
        """
        parts = self._layout.take(v)
        parts += [plain(v[self._radial])] if self._radial in v else []
        field = self._scalar.sqrt(self._named(self._layout.control.join(parts)))
        return self._labelled(v, field.variable, field.attrs)

    def sqrt_adjoint(self, x: xr.Dataset) -> xr.Dataset:
        """The transpose of `sqrt`, so that ``sqrt(sqrt_adjoint(x))`` is ``apply(x)``.

        Parameters
        ----------
        x : Dataset
            With both components.

        Returns
        -------
        Dataset
            The control. With ``divergent=`` its variables belong to the two potentials.
        """
        layout, control = self._layout, self._layout.control
        field = self._scalar.sqrt_adjoint(self._named(layout.split_adjoint(layout.take(x))))
        result = layout.like(x, control.split(field.variable), field.attrs)
        if isinstance(control, Collocated) and control.count > 2:
            radial = control.split(field.variable, 3)[2]
            result[self._radial] = layout.like(x, [radial] * 2, field.attrs)[
                layout.vector.u
            ].variable
        return result

    def inverse(self, x: xr.Dataset) -> xr.Dataset:
        """C⁻¹ x, for components at one point of a plane, and the models that `Operator` inverts.

        Parameters
        ----------
        x : Dataset
            With both components.

        Returns
        -------
        Dataset
            The two components.

        Raises
        ------
        ValueError
            On a sphere, on a C grid, or with ``divergent=``.
        """
        layout = self._layout
        if (
            not isinstance(layout, Collocated)
            or layout.count > 2
            or layout.vector.divergent is not None
        ):
            raise ValueError(
                f"The operator of {layout.vector} has no inverse that is a polynomial in the "
                "Laplacian. Work with sqrt, as analyse does."
            )
        field = layout.join(layout.take(x))
        return self._labelled(x, *self._run(self._scalar._definition.inverse, field))

    @suggests_keywords
    def correlation(self, at: Mapping[Hashable, Any]) -> xr.Dataset:
        """The correlation of each component with itself at the point nearest to `at`.

        Parameters
        ----------
        at : mapping
            As for `Operator.correlation`. With "variable", the name of a component, both results
            are correlations with that one.

        Returns
        -------
        Dataset
            A map for each component, along "point" for arrays of points.
        """
        layout, names = self._layout, self._layout.vector.names
        if isinstance(at, Mapping) and "variable" in at:
            if (name := at["variable"]) not in names:
                raise ValueError(f"The variable {name!r} is not among {list(names)}.")
            parts = self._response(names.index(name), {k: at[k] for k in at if k != "variable"})
        else:
            parts = [self._response(axis, at)[axis] for axis in (0, 1)]
        attrs = {"long_name": "correlation", "units": "1", **self._scalar._record("correlation")}
        return layout.new(parts, attrs)

    @suggests_keywords
    def sample(self, members: int = 1, seed: int | None = None) -> xr.Dataset:
        """Random flows with zero mean and correlation C.

        Parameters
        ----------
        members, seed
            As for `Operator.sample`.

        Returns
        -------
        Dataset
            The two components, along "member".
        """
        layout, members = self._layout, check_whole(members, "members", 1)
        noise = self._sample(members, seed)
        result = layout.new(layout.split(noise.variable), noise.attrs)
        return result.assign_coords(member=np.arange(members)).assign_attrs(seed=noise.seed)

    @suggests_keywords
    def save(self, path: Address, *, storage_options: Options = None) -> None:
        """Write the operator, with its grid and its normalization, for `open_operator`.

        Parameters
        ----------
        path, storage_options
            As for `Operator.save`.
        """
        save_vector(self._layout, self._scalar, path, storage_options)

    def _summary(self) -> Summary:
        scalar = self._scalar._summary()
        vector = self._layout.vector
        return Summary(f"VectorOperator of {vector}", scalar.rows, details=scalar.details)

    @property
    def _control(self) -> dict[Hashable, Domain]:
        """The variables that `sqrt` takes."""
        layout, vector = self._layout, self._layout.vector
        domains = dict(zip(vector.names, layout.domains, strict=True))
        if isinstance(layout, Collocated) and layout.count > 2:
            domains[self._radial] = layout.centres
        return domains

    @property
    def _radial(self) -> str:
        return "{}_{}_radial".format(*self._layout.vector.names)

    def _named(self, field: xr.Variable) -> xr.DataArray:
        return xr.DataArray(field, name=self._layout.vector.names)

    def _labelled(self, x: xr.Dataset, field: xr.Variable, record: Mapping[Any, Any]) -> xr.Dataset:
        return self._layout.like(x, self._layout.split(field), record)

    def _run(self, operation_on: Callable[[Input], Operation], field: xr.Variable) -> Result:
        """An operation on a joined field, which has no labels left to check or to keep."""
        scalar, label = self._scalar, repr(self._layout.vector.names)
        check_size(field, label)
        dims, values = grid_last(field.dims, field.data, scalar._labels)
        operation = operation_on(Input(label, is_lazy(values)))
        values = scalar._run(operation, values) if field.size else values
        result = xr.Variable(dims, without_spare_level(values, scalar._labels))
        return result, scalar._record(operation.name)

    def _apply(self, field: xr.Variable) -> Result:
        return self._run(self._scalar._definition.apply, field)

    def _sample(self, members: int, seed: int | None) -> xr.DataArray:
        if not isinstance(self._layout, Collocated):
            return self._scalar.sample(members, seed)
        return several_samples(self._scalar, self._layout.count, members, seed)

    def _response(self, axis: int, at: Mapping[Hashable, Any]) -> list[xr.Variable]:
        """C times impulses in one component."""
        positions, levels, several = locate_component(self._layout, self._scalar, axis, at)
        if searched_tiles(self._scalar._handle) is None:
            self._scalar._check_size(3 * len(positions), "points")
        response = self._columns(axis, positions, levels)
        return self._layout.split(response if several else response.isel({POINT: 0}))

    def _columns(self, axis: int, positions: IntArray, levels: list[Any]) -> xr.Variable:
        scalar = self._scalar
        return self._along(
            axis, positions, columns(scalar._handle, scalar._method, positions, levels)
        )

    def _along(self, axis: int, positions: IntArray, fields: AnyArray) -> xr.Variable:
        """`Layout.along`, for plain fields on the grid of the scalar operator."""
        sizes = self._scalar._labels.sizes
        if grid := searched_tiles(self._scalar._handle):  # which may count in an order of its own
            shape = grid.topology.shape
            cells = (
                grid.as_stored(region_of(p, shape), np.zeros((1,) * len(shape)))[0][0]
                for p in positions[:, None]
            )
            positions = np.concatenate([positions_in(cell, shape) for cell in cells])
        labelled = xr.Variable((POINT, *sizes), fields.reshape(-1, *sizes.values()))
        return self._layout.along(axis, positions, labelled)


def several_samples(scalar: Operator, count: int, members: int, seed: int | None) -> xr.DataArray:
    """Members that each have `count` independent samples along `AXIS`."""
    noise = scalar.sample(count * members, seed)
    parts = [noise.variable.isel(member=slice(k, None, count)) for k in range(count)]
    return xr.DataArray(xr.Variable.concat(parts, AXIS)).assign_attrs(noise.attrs)
