"""The cells of a C grid, from the faces that its components lie on."""

import re
from typing import Any, cast

import numpy as np
import xarray as xr

from xdiffcov.chunks.sizing import evenly_like
from xdiffcov.domain.arrays import held, static
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.errors import NoGridError
from xdiffcov.grid.surface import Surface, wrap
from xdiffcov.operator.tiled import grid_for
from xdiffcov.readers.align import with_mesh
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import no_horizontal_grid
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.vectors import naming
from xdiffcov.vectors.components import Components, places
from xdiffcov.vectors.layout import plain
from xdiffcov.vectors.vector import NotAsVectorError


class Cells:
    """The cells between the u and the v of a C grid, on which the Dataset need have no field."""

    def __init__(self, components: Components) -> None:
        self._components, fields = components, components.fields
        u, v = self.labels = components.labels(fields[0]), components.labels(fields[1])
        if min(len(u.horizontal), len(v.horizontal)) < 2 or u.layout[:-2] != v.layout[:-2]:
            raise NotAsVectorError(
                f"The components of {components.vector} are on {fields[0].dims} and "
                f"{fields[1].dims}, which are neither one point nor the faces of a C grid."
            )
        naming.check_faces(components.vector, u.dims[-2], v.dims[-1])
        self.seen = [_seen(field, own) for field, own in zip(fields, self.labels, strict=True)]
        dataset = components.dataset.drop_vars(components.vector.names)
        if first := {
            dim: 0 for dim in fields[0].dims if dim not in u.sizes and dim in dataset.dims
        }:
            dataset = dataset.isel(first, drop=True)
        if u.dims[-2:] == v.dims[-2:]:  # the coordinates of u would be taken for the cells'
            dataset = dataset.drop_vars([name for name in u.placing if name not in u.dims])
        known = {**(components.mesh.sizes if components.mesh else {}), **dataset.sizes}
        self._dataset, self._sizes = dataset, dict(list(u.sizes.items())[:-2])
        for dim, size in ((u.dims[-2], u.layout[-2]), (v.dims[-1], v.layout[-1])):
            # Each point of ROMS has dimensions of its own, as those of NEMO may have.
            own = re.sub("_[UV]$", "_T", re.sub("_[uv]$", "_rho", dim))
            self._sizes |= {own: known[own]} if own != dim and own in known else {dim: size}
        self.stored = [dict(zip(u.dims, self._sizes, strict=True))[str(dim)] for dim in u.order]

    def ahead(self, is_reversed: tuple[bool, ...]) -> tuple[bool, bool]:
        """For u and v, whether entry i lies between cells i and i + 1."""
        return self._is_ahead(0, is_reversed[0]), self._is_ahead(1, is_reversed[1])

    def _is_ahead(self, axis: int, is_reversed: bool) -> bool:
        labels, dataset, convention = self.labels[axis], self._dataset, self._components.convention
        name, shape = self._components.vector.names[axis], tuple(self._sizes.values())[-2:]
        excess = np.subtract(labels.layout[-2:], shape)
        if excess[axis] or abs(excess[1 - axis]) > 1:
            raise NotAsVectorError(
                f"{name!r} has the shape {labels.layout[-2:]}, so it is not on the faces across "
                f"{'xy'[axis]} of cells of shape {shape}. Cut u, v and the cells alike."
            )
        dims = labels.dims[-1 - axis], list(self._sizes)[-1 - axis]
        shift = _index_shift(dataset, *dims)
        if abs(shift) > 1.2 or (0.2 < abs(shift) < 0.8 and shift * excess.sum() > 0):
            raise NotAsVectorError(
                f"By {dims[0]!r} and {dims[1]!r}, {name!r} starts {shift:+.2g} cells from the "
                "first centre, so it is not on their faces. Cut u, v and the cells alike."
            )
        if excess.any():
            return bool(excess.sum() < 0)
        if 0.2 < abs(shift) < 0.8:
            return shift > 0
        line = dataset.variables.get(dims[0])
        if line is not None and "c_grid_axis_shift" in line.attrs:
            return (float(line.attrs["c_grid_axis_shift"]) > 0) != is_reversed
        is_known = convention or dims[0] in (dims[1], f"{dims[1]}_g")
        if not (is_known or isinstance(self._components.grid, Grid)):
            if 0.2 < abs(shift := self._shift(axis)) < 0.8:
                return shift > 0
            raise NotAsVectorError(
                f"Nothing says on which side of its cell {name!r} lies. Give {dims[0]!r} and "
                f"{dims[1]!r} coordinates, or pass the model's mesh as grid=."
            )
        return (convention.ahead if convention else not dims[0].endswith("_g")) != is_reversed

    def _shift(self, axis: int) -> float:
        """By how many cells one component lies ahead of the other along its own axis, or 0."""
        rows, columns = map(min, *(labels.layout[-2:] for labels in self.labels))
        middle, points = np.s_[rows // 2 - 1 : rows // 2 + 1, :columns], []
        for field, labels in zip(self._components.fields, self.labels, strict=True):
            if min(rows, columns) < 2 or not (found := _lon_lat(field, labels.dims[-2:])):
                return 0
            points.append(Surface(1.0).points(*(np.asarray(a[middle]) for a in found)))
        own, other = (points[k].swapaxes(0, 1 - axis) for k in (axis, 1 - axis))
        step = np.diff(own, axis=0)
        along, square = ((own - other)[:-1] * step).sum(axis=-1), (step**2).sum(axis=-1)
        return float(np.median(along[square > 0] / square[square > 0])) if np.any(square > 0) else 0

    def read(self, ahead: tuple[bool, bool], overrides: dict[str, Any]) -> tuple[Grid, Metadata]:
        """Their grid, by way of a field that has values beside those of u and v."""
        components, dataset, dims = self._components, self._dataset, tuple(self._sizes)
        field, shape = components.fields[0], tuple(self._sizes.values())
        values = np.fmax(*(_on_cells(self.seen[k], -1 - k, shape, ahead[k]) for k in (0, 1)))
        coords = {k: c for k, c in dataset.coords.variables.items() if set(c.dims) <= set(dims)}
        attrs = {k: field.attrs[k] for k in ("standard_name", "grid_mapping") if k in field.attrs}
        cells = xr.DataArray(values, coords, dims, field.name, attrs)
        if components.convention and not isinstance(components.grid, Grid):
            overrides = {"point": "t", **overrides}
        try:
            grid = grid_for(cells, dataset, components.grid, **overrides)
            if not grid._labels.horizontal:
                raise no_horizontal_grid(f"The cells of {components.vector}", dims)
        except ValueError as error:
            found = self._places(ahead)
            if not found or not (isinstance(error, NoGridError) or components.mesh):
                raise
            cells, overrides = cells.assign_coords(found), {"convention": "NEMO", **overrides}
            grid = grid_for(cells, dataset, components.grid, **overrides)
        if grid.dims[-2:] == dims[:-3:-1] and not isinstance(components.grid, Grid):
            # Without a model, the columns are where the longitude changes most.
            grid = grid_for(cells, dataset, components.grid, **{"convention": "NEMO", **overrides})
        if grid.dims != dims:
            raise NotAsVectorError(
                f"The cells between the components of {components.vector} should be on {dims}, but "
                f"were read on {grid.dims}. Pass their Grid, or the model's mesh, as grid=. "
                "Give the faces of a cube a dimension of their own."
            )
        metadata = Metadata(cells, dataset)
        mesh = components.mesh
        return grid, metadata if mesh is None else with_mesh(metadata, mesh, Overrides())

    def _places(self, ahead: tuple[bool, bool]) -> dict[str, xr.Variable]:
        """Longitudes and latitudes of the cells, from those of u if it has any."""
        components, (u, v) = self._components, self.labels
        dims, shape = tuple(self._sizes)[-2:], tuple(self._sizes.values())[-2:]
        if not (given := _lon_lat(components.fields[0], u.dims[-2:])) or min(u.layout[-2:]) < 3:
            return {}
        point = components.point if u.dims[-2:] == v.dims[-2:] else "U"
        if point == "U":
            found = _between(*given, dims, shape[1], ahead[0])
        elif point == "V":
            found = _between(given[0].T, given[1].T, dims[::-1], shape[0], ahead[1])
        else:
            found = [xr.Variable(dims, values) for values in given]
        lon, lat = (values.transpose(*dims) for values in found)
        lon.attrs["units"], lat.attrs["units"] = "degrees_east", "degrees_north"
        return {"lon": lon, "lat": lat}

    def masked(self, metadata: Metadata, axis: int) -> AnyArray:
        """The faces (levels or 1, *horizontal) that the model's own mask of a component closes."""
        labels, convention = self.labels[axis], self._components.convention
        across = labels.horizontal
        for name in metadata.named(convention.points[1 + axis].mask if convention else ""):
            mask = metadata.get(name).variable
            if all(mask.sizes.get(dim) == labels.sizes[dim] for dim in across):
                kept = [d for d in self._sizes if d == self.labels[0].levels and d in mask.dims]
                wet = (mask > 0.01).any(set(mask.dims) - {*kept, *across})
                shut = ~held(wet.transpose(*kept, *across), across).data
                return shut if kept else shut[None]
        return np.zeros((1,) * len(labels.layout), bool)


def _index_shift(dataset: xr.Dataset, own: str, centres: str) -> float:
    """By how many cells one index lies ahead of another, or 0 if they are not of one kind."""
    if own == centres or not all(dim in dataset.indexes for dim in (own, centres)):
        return 0
    count = min(dataset.sizes[own], dataset.sizes[centres])
    a, b = (dataset.variables[dim].values[:count] for dim in (own, centres))
    if count < 2 or a.dtype.kind not in "fiu" or b.dtype.kind not in "fiu":
        return 0
    a, b = a.astype(float), b.astype(float)
    gap, step = (a - b)[:-1], np.diff(b)
    if "deg" in attribute(dataset[centres], "units"):
        gap = wrap(gap)
    return float(np.median(gap / step)) if 0.7 < np.median(np.diff(a) / step) < 1.4 else 0


def _seen(field: xr.DataArray, labels: Labels) -> AnyArray:
    """On the grid's dimensions: NaN where a component has no value, 0 where only that, or 1."""
    values = plain(field).transpose(..., *labels.dims)
    others = values.dims[: -len(labels.dims)]
    if is_lazy(values):
        values = values.isel({dim: slice(values.chunksizes[dim][0]) for dim in others})
        return np.sign(abs(values.max(others, skipna=True).data))
    return np.sign(abs(np.fmax.reduce(values.data, tuple(range(len(others))))))


def _on_cells(values: AnyArray, axis: int, shape: tuple[int, ...], ahead: bool) -> AnyArray:
    """For each cell, the larger of the values on its two faces across an axis."""
    index = np.arange(shape[axis])
    sides = ((index + step).clip(0, values.shape[axis] - 1) for step in (0, -1 if ahead else 1))
    near, far = cast("list[AnyArray]", [np.take(values, side, axis % len(shape)) for side in sides])
    return np.fmax(evenly_like(near, values), evenly_like(far, values))


def _lon_lat(field: xr.DataArray, dims: tuple[str, ...]) -> tuple[AnyArray, AnyArray] | None:
    """The two-dimensional longitudes and latitudes of a component, if it has them."""
    arrays = [
        held(static(place, dims), dims) for place in places(field) if {*dims} <= {*place.dims}
    ]
    arrays = [array.transpose(*dims) for array in arrays]
    found = {k: a.data for a in arrays for k in ("lon", "lat") if k in str(a.name).lower()}
    return (found["lon"], found["lat"]) if len(found) == 2 else None


def _between(
    lon: Any, lat: Any, dims: tuple[str, ...], count: int, ahead: bool
) -> list[xr.Variable]:
    """Longitudes and latitudes of `count` columns of cells, from those of their faces."""
    surface = Surface(1.0)
    ends = surface.points(*(np.asarray(values[:, [0, 1, 2, -3, -2, -1]]) for values in (lon, lat)))
    step, *gaps = (np.nanmedian(surface.distance(ends[:, 0], ends[:, i])) for i in (1, -1, -2))
    # Round the globe, the last columns may be copies of the first.
    copies = next((n + 1 for n, gap in enumerate(gaps) if gap < step / 2), 0)
    wraps = count > 5 and min(gaps) < 1.5 * step
    outer = ends[:, [-1 - copies, copies]] if wraps else 2 * ends[:, [0, -1]] - ends[:, [1, -2]]
    pairs = zip(surface.coordinates(outer), (lon, lat), strict=True)
    faces = [np.hstack([a[:, :1], b, a[:, 1:]])[:, 1 - ahead :] for a, b in pairs]
    sides = (a[:, side : side + count] for side in (1, 0) for a in faces)
    given = [xr.Variable(dims, evenly_like(values, lon)) for values in sides]
    found = xr.apply_ufunc(
        _halfway, *given, dask="parallelized", output_core_dims=[(), ()], output_dtypes=[float] * 2
    )
    return list(found)


def _halfway(*places: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Between two places, each given as a longitude and a latitude."""
    surface = Surface(1.0)
    return surface.coordinates(surface.many_points(*places[:2]) + surface.many_points(*places[2:]))
