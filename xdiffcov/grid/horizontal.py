"""Reading horizontal coordinates, bounds and areas, and making a mesh of them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.grid import metrics
from xdiffcov.grid.geometry import EARTH_RADIUS, Surface
from xdiffcov.grid.mesh import Mesh, from_array, share_wet
from xdiffcov.grid.metadata import Metadata, attribute, cell_measures
from xdiffcov.grid.overrides import Overrides
from xdiffcov.grid.seams import find_topology
from xdiffcov.grid.topology import SIDES, Topology
from xdiffcov.units import factor, parse_length


@dataclass(frozen=True, eq=False)
class Horizontal:
    """What the metadata says, as plain arrays in degrees or metres. Pairs are in the order (y, x).

    Centres are two axes, or two arrays on `dims`. Bounds have one more axis, the last.
    """

    dims: tuple[str, str]
    axes: dict[str, Hashable]
    radius: float | None
    centres: tuple[FloatArray, FloatArray]
    bounds: tuple[FloatArray, FloatArray] | None
    area: FloatArray | None
    periodic: tuple[bool, bool] | None
    fold: bool | None
    notes: dict[str, str]


def read_horizontal(metadata: Metadata, overrides: Overrides) -> Horizontal | None:
    """The horizontal description of a field, or None if it has none."""
    found = _coordinates(metadata, overrides)
    if found is None:
        return None
    roles, y, x = found
    dims = _dims(y, x, roles[0] == "lat")
    notes = {"coordinates": f"{roles[1]} from {x.name!r}, {roles[0]} from {y.name!r}"}
    radius = None
    if roles[0] == "lat":
        radius, notes["earth"] = _radius(metadata, overrides)
    scales = [_scale(metadata, c, "degree" if radius else "m") for c in (y, x)]

    def values(array: xr.DataArray, axis: int) -> FloatArray:
        return scales[axis] * array.transpose(*dims, ..., missing_dims="ignore").values.astype(
            float
        )

    bounds = None
    y_bounds, x_bounds = (metadata.bounds(c) if overrides.bounds else None for c in (y, x))
    notes["metrics"] = "from the cell centres"
    if y_bounds is not None and x_bounds is not None:
        if all(_are_bounds(b, c) for b, c in ((y_bounds, y), (x_bounds, x))):
            bounds = values(y_bounds, 0), values(x_bounds, 1)
            notes["metrics"] = f"from the bounds {x_bounds.name!r} and {y_bounds.name!r}"
        else:
            notes["metrics"] += f"; {x_bounds.name!r} and {y_bounds.name!r} do not fit them"
    area, notes["area"] = _area(metadata, overrides, dims)
    axes = {roles[1]: x.name, roles[0]: y.name}
    periodic = _periodic(overrides.periodic, dims, axes)
    centres = values(y, 0), values(x, 1)
    return Horizontal(dims, axes, radius, centres, bounds, area, periodic, overrides.fold, notes)


def _are_bounds(bounds: xr.DataArray, centres: xr.DataArray) -> bool:
    extra = [size for dim, size in bounds.sizes.items() if dim not in centres.dims]
    return bounds.ndim == centres.ndim + 1 and extra == [2 * centres.ndim]


def _coordinates(
    metadata: Metadata, overrides: Overrides
) -> tuple[tuple[str, str], xr.DataArray, xr.DataArray] | None:
    choices = [("lat", "lon"), ("y", "x")]
    named = [pair for pair in choices if any(getattr(overrides, r) is not None for r in pair)]
    for roles in named or choices:
        ys, xs = (_options(metadata, role, getattr(overrides, role)) for role in roles)
        pairs = [(y, x) for y in ys for x in xs if _span_a_plane(y, x) and y.name != x.name]
        # Beside 2D coordinates, 1D ones are only nominal.
        if pairs := sorted(pairs, key=lambda pair: -pair[0].ndim):
            return roles, *pairs[0]
    if named:
        raise ValueError(
            f"The coordinates given for {metadata.label} do not span two of its dimensions "
            f"{metadata.field.dims}. Give two axes, or two arrays on the same two dimensions."
        )
    return None


def _options(metadata: Metadata, role: str, given: Any) -> list[xr.DataArray]:
    if given is not None:
        array = metadata.get(given)
        return [array if array.name else array.rename(role)] if metadata.fits(array) else []
    distance = role in ("x", "y")
    return [
        found
        for found in metadata.candidates(role)
        if distance == (factor(attribute(found, "units"), "m") is not None)
    ]


def _span_a_plane(y: xr.DataArray, x: xr.DataArray) -> bool:
    return y.ndim == x.ndim and y.ndim in (1, 2) and len({*y.dims, *x.dims}) == 2


def _dims(y: xr.DataArray, x: xr.DataArray, spherical: bool) -> tuple[str, str]:
    """The dimensions as (rows, columns), where x changes mostly from column to column."""
    if y.ndim == 1:
        return str(y.dims[0]), str(x.dims[0])
    values = x.values.astype(float)
    values = np.where(np.abs(values) < 1e15, values, np.nan)

    def change(axis: int) -> float:
        steps = np.diff(values, axis=axis)
        steps = np.abs((steps + 180) % 360 - 180 if spherical else steps)
        return float(np.nanmedian(steps)) if np.isfinite(steps).any() else 0.0

    rows, columns = map(str, x.dims)
    return (columns, rows) if change(0) > change(1) else (rows, columns)


def _scale(metadata: Metadata, coordinate: xr.DataArray, target: str) -> float:
    units = attribute(coordinate, "units")
    if target == "degree" and (not units or units.lower().startswith("deg")):
        return 1.0
    if (scale := factor(units, target)) is None:
        raise ValueError(
            f"The coordinate {coordinate.name!r} of {metadata.label} has the units {units!r}. Set "
            f"its units attribute to ones that convert to {target!r}."
        )
    return scale


def _radius(metadata: Metadata, overrides: Overrides) -> tuple[float, str]:
    if overrides.radius is not None:
        measure = parse_length(overrides.radius, "The radius")
        if measure.unit != "m" or not isinstance(measure.value, float):
            raise ValueError(
                f"radius={overrides.radius!r} is no distance. Give one like '6371 km'."
            )
        return measure.value, f"sphere of radius {measure.value / 1e3:g} km, as given"
    name = attribute(metadata.field, "grid_mapping")
    attrs = metadata.variables[name].attrs if name in metadata.variables else {}
    if radius := float(attrs.get("earth_radius", 0)):
        return radius, f"sphere of radius {radius / 1e3:g} km, from {name!r}"
    return EARTH_RADIUS, f"sphere of radius {EARTH_RADIUS / 1e3:g} km (assumed)"


def _area(
    metadata: Metadata, overrides: Overrides, dims: tuple[str, str]
) -> tuple[FloatArray | None, str]:
    source = overrides.area
    if source is None:
        source = cell_measures(metadata.field).get("area")
        if source is not None and source not in metadata.variables:
            return None, f"from the metrics; cell_measures names {source!r}, which is absent"
        found = [a for a in metadata.candidates("area") if set(a.dims) == set(dims)]
        source = source or (found[0] if found else False)
    if source is False:
        return None, "from the metrics"
    area = metadata.get(source)
    scale = factor(attribute(area, "units") or "m2", "m**2")
    if scale is None or not metadata.fits(area) or not set(area.dims) <= set(dims):
        raise ValueError(
            f"The cell area {area.name!r} of {metadata.label} has the units "
            f"{attribute(area, 'units')!r} and the dimensions {dict(area.sizes)}. Give an area on "
            f"{dims}, or pass area=False to diffcov.grid() to compute one."
        )
    sizes = {dim: metadata.field.sizes[dim] for dim in dims}
    assumed = "" if attribute(area, "units") else " (m² assumed)"
    return scale * area.variable.set_dims(sizes).values.astype(
        float
    ), f"from {area.name!r}{assumed}"


def _periodic(
    given: Any, dims: tuple[str, str], axes: dict[str, Hashable]
) -> tuple[bool, bool] | None:
    if given is None:
        return None
    if isinstance(given, bool):
        return False, given
    axis_of = {"y": 0, "lat": 0, "x": 1, "lon": 1}
    axis_of |= {str(name): axis_of[role] for role, name in axes.items()} | {dims[0]: 0, dims[1]: 1}
    names = [given] if isinstance(given, str) else list(given)
    if unknown := [name for name in names if name not in axis_of]:
        raise ValueError(f"periodic= names {unknown}. Choose from {dims}, or give True or False.")
    chosen = {axis_of[name] for name in names}
    return 0 in chosen, 1 in chosen


def build_mesh(source: Horizontal, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
    """The mesh of `source` and notes on it. `wet[row, column]` is true if any level is."""
    surface, notes = Surface(source.radius), dict(source.notes)
    y, x = source.centres
    points = surface.points(x, y[:, None] if y.ndim == 1 else y)
    topology = find_topology(points, wet, source.periodic, source.fold)
    notes["topology"] = topology.describe(source.dims)
    points = points.reshape(-1, 3)
    ever_wet = share_wet(wet.ravel(), topology.shifted(0, 0))
    neighbours = np.stack([topology.shifted(*side) for side in SIDES])
    if y.ndim == 1:
        joined = (neighbours >= 0) & ever_wet[neighbours]
        sizes = _axis_metrics(source, surface, topology, joined, label)
    else:
        sizes = _array_metrics(source, surface, points, neighbours, ever_wet, notes)
    if source.area is not None:
        _check_area(source.area.ravel()[ever_wet], sizes.area[ever_wet], label, notes["area"])
        sizes = metrics.Metrics(source.area.ravel(), sizes.width, sizes.distance)
    mesh = from_array(source.dims, surface, points, topology, neighbours, sizes, ever_wet)
    _check_mesh(mesh, ever_wet, label, notes)
    return mesh, notes


def _axis_metrics(
    source: Horizontal, surface: Surface, topology: Topology, joined: BoolArray, label: str
) -> metrics.Metrics:
    y, x = source.centres
    spherical = surface.radius is not None
    if spherical:
        x = np.unwrap(x, period=360)
    for dim, axis in zip(source.dims, (y, x), strict=True):
        steps = np.diff(axis)
        if not (np.isfinite(axis).all() and ((steps > 0).all() or (steps < 0).all())):
            raise ValueError(
                f"The coordinate along {dim!r} of {label} has missing or repeated values, or is "
                f"out of order. Mend it, for example with .sortby({dim!r})."
            )
    if source.bounds is not None:
        y_edges, x_edges = source.bounds
        if spherical:
            x_edges = x[:, None] + (x_edges - x[:, None] + 180) % 360 - 180
        y_edges, x_edges = (
            np.sort(edges)[:, :: 1 if axis[-1] >= axis[0] else -1]
            for axis, edges in ((y, y_edges), (x, x_edges))
        )
    else:
        steps = np.abs(np.concatenate([np.diff(y), np.diff(x)]))
        lone = float(np.median(steps)) if len(steps) else 1.0
        span = abs(x[-1] - x[0]) + abs(x[-1] - x[max(len(x) - 2, 0)])
        whole = spherical and topology.period[1] == len(x) and abs(span - 360) < 360 / len(x)
        y_edges = metrics.axis_edges(y, lone)
        x_edges = metrics.axis_edges(x, lone, 360 if whole else None)
    return metrics.from_axes(surface, (y, x), (y_edges, x_edges), joined)


def _array_metrics(
    source: Horizontal,
    surface: Surface,
    points: FloatArray,
    neighbours: IntArray,
    wet: BoolArray,
    notes: dict[str, str],
) -> metrics.Metrics:
    if source.bounds is None:
        return metrics.from_centres(surface, points, neighbours, wet)
    corners = surface.points(*source.bounds[::-1]).reshape(-1, 4, 3)
    sizes, sound = metrics.from_corners(surface, points, corners, neighbours, wet)
    wrong = wet & ~sound & np.isfinite(sizes.area)
    if not wrong.any():
        return sizes
    notes["metrics"] += (
        f"; from the centres for {wrong.sum():,} cells that lie outside their bounds"
    )
    return sizes.where(~wrong, metrics.from_centres(surface, points, neighbours, wet))


def _check_area(given: FloatArray, geometric: FloatArray, label: str, origin: str) -> None:
    usable = (given > 0) & (geometric > 0)
    ratio = np.median(given[usable] / geometric[usable]) if usable.any() else 1
    if not 1 / 30 < ratio < 30:
        raise ValueError(
            f"The cell area of {label} ({origin}) is {ratio:.3g} times what its coordinates imply. "
            "Correct its units, or pass area=False to diffcov.grid() to compute one."
        )


def _check_mesh(mesh: Mesh, wet: BoolArray, label: str, notes: dict[str, str]) -> None:
    faces = mesh.faces
    bad = wet & (mesh.owner == np.arange(len(mesh))) & ~((mesh.area > 0) & (mesh.area < 1e20))
    sound = (faces.width >= 0) & (faces.distance > 0) & np.isfinite(faces.width + faces.distance)
    bad[faces.first[~sound]] = True
    if bad.any():
        index = np.unravel_index(bad.argmax(), mesh.shape)
        first = ", ".join(f"{dim}={i}" for dim, i in zip(mesh.dims, index, strict=True))
        raise ValueError(
            f"The grid of {label} has missing (NaN), zero or negative metrics on {bad.sum():,} wet "
            f"cells, the first at {first} ({notes['coordinates']}; metrics {notes['metrics']}; "
            f"area {notes['area']}). Mend those variables, leave the cells out with mask=, or "
            "pass area=False or bounds=False to diffcov.grid() to ignore them."
        )
