"""Reading the horizontal description of a field on a two-dimensional array of cells."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import scaled, static
from xdiffcov.grid.checks import Area
from xdiffcov.grid.face_sizes import Sizes, stretch
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.samples import sample
from xdiffcov.grid.structured import Horizontal
from xdiffcov.grid.surface import Surface, norm, wrap
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.coordinates import Coordinates
from xdiffcov.readers.earth import read_radius, read_rotation
from xdiffcov.readers.faces import read_sizes
from xdiffcov.readers.metadata import Metadata, attribute, planes, slice_remark, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import AREA, System
from xdiffcov.readers.staggered_grid import StaggeredGrid
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy

_AGREEING = 0.6, 1.6  # of distances to the model's; a beta plane on longitudes is this far off
_MOST_STRIDE = 30


def read_horizontal(metadata: Metadata, overrides: Overrides, found: Coordinates) -> Horizontal:
    """The description of the cells that these coordinates place."""
    reference, plane = found.reference, _as_written(metadata, overrides, found)
    projection, mapping = reference.projection, reference.mapping
    if reference.warning:
        plane.notes["warning"] = reference.warning
    if reference.flat:
        plane.notes["earth"] = "a true plane, by crs=False"
    if not (projection and mapping and projection.radius) or reference.flat:
        return plane
    radius, note = read_radius(metadata, overrides)
    if overrides.radius is None:
        radius = projection.radius
        note = f"sphere of radius {radius / 1e3:g} km, from {mapping.origin}"
    notes = plane.notes | {"earth": note}
    if projection.geographic:
        return replace(plane, surface=Surface(radius), notes=notes)
    if any(plane.periodic or ()) and not _closes(plane, projection):
        plane.notes["warning"] = (
            f"The map of {metadata.label} does not close around the globe as periodic= says, so it "
            "is taken for a true plane. Pass crs=False to diffcov.grid() to accept that."
        )
        return plane
    notes["coordinates"] += f", projected by {projection.name} from {mapping.origin}"
    notes["metrics"] = "true distances between the cell centres"
    axes = {"easting": found.x.name, "northing": found.y.name}
    sphere = replace(plane, surface=Surface(radius), axes=axes, bounds=None, sizes=None)
    return replace(sphere, notes=notes, projection=projection)


def _closes(plane: Horizontal, projection: Projection) -> bool:
    """Whether only the rows are to wrap, and their two ends meet."""
    y, x = map(sample, plane.centres)
    y, x = np.broadcast_arrays(y.reshape(len(y), -1), x)
    ends = np.s_[len(y) // 2, [0, min(1, y.shape[1] - 1), -1]]
    first, second, last = Surface(1.0).points(*projection.degrees(x[ends], y[ends]))
    return plane.periodic == (False, True) and bool(norm(last - first) < 4 * norm(second - first))


def _as_written(metadata: Metadata, overrides: Overrides, found: Coordinates) -> Horizontal:
    """The same with x and y on a plane, whatever their projection."""
    staggered, spherical = found.staggered, found.system is not System.PLANE
    notes = {}
    if staggered is not None:
        notes["convention"] = f"{staggered.convention.name}, {staggered.point.name.lower()} points"
    notes["coordinates"] = found.system.note(found.y, found.x) + found.remark
    radius = rotation = None
    if spherical:
        radius, notes["earth"] = read_radius(metadata, overrides)
    if found.system is System.ROTATED:
        rotation, notes["pole"] = read_rotation(metadata)
    surface = Surface(radius, geographic=found.system is not System.ROTATED or rotation is not None)
    y, x = found.centres()
    bounds, notes["metrics"] = _bounds(metadata, overrides, found)
    if y.ndim == 1:
        (y, y_jitter), (x, x_jitter) = _evened_axis(y, False), _evened_axis(x, spherical)
        if bounds is not None:
            bounds = _evened_bounds(bounds[0], y, y_jitter), _evened_bounds(bounds[1], x, x_jitter)

    axes = found.axes
    sizes = read_sizes(staggered) if staggered and overrides.metrics else None
    if sizes is not None:
        names = ", ".join(map(repr, sizes.names))
        ratio = stretch(sizes, surface, y, x)
        if _within(ratio, *_AGREEING):
            notes["metrics"] = f"from {names}"
        elif scale := _planar_scale(sizes, y, x):
            y, x, surface, bounds = scale * y, scale * x, Surface(None), None
            axes = {{"lon": "x", "lat": "y"}.get(role, role): name for role, name in axes.items()}
            notes["earth"] = f"a plane: the coordinates are distances in units of {scale:g} m"
            notes["metrics"] = f"from {names}"
        elif _within(ratio, _AGREEING[0], _MOST_STRIDE):
            notes["metrics"] += f"; {names} are of a finer grid"
            sizes = None
        else:
            raise ValueError(
                f"The cell centres of {metadata.label} are {ratio[1]:.3g} and {ratio[0]:.3g} times "
                f"as far apart in x and y as {names} say. Correct their units, or pass "
                "metrics=False or radius= to diffcov.grid()."
            )
    area, notes["area"] = read_area(metadata, overrides, found.dims, staggered)
    periodic = _periodic(overrides.periodic, found.dims, axes)
    geometry = surface, rotation, (y, x), bounds, sizes, area
    return Horizontal(found.dims, axes, *geometry, periodic, overrides.fold, notes)


def _within(ratio: FloatArray, low: float, high: float) -> bool:
    return bool(((ratio > low) & (ratio < high)).all())


def _planar_scale(sizes: Sizes, y: FloatArray, x: FloatArray) -> float | None:
    """Idealized runs keep metres or kilometres in their longitudes and latitudes."""
    ratio = stretch(sizes, Surface(None), y, x)
    return next((scale for scale in (1.0, 1e3) if _within(scale * ratio, 0.97, 1.03)), None)


def _bounds(
    metadata: Metadata, overrides: Overrides, found: Coordinates
) -> tuple[tuple[FloatArray, FloatArray] | None, str]:
    """The bounds of y and x if they can be used, and a note on where the metrics come from."""
    if not overrides.bounds or (corners := metadata.corners(found.y, found.x)) is None:
        return None, "from the cell centres"
    y, x = corners
    arrays = []
    for axis, (bounds, centres) in enumerate(((y, found.y), (x, found.x))):
        own = [dim for dim in centres.dims if dim in found.dims]
        # Joining files along time gives bounds that dimension too.
        extra = [dim for dim in bounds.dims if dim not in metadata.field.dims]
        if not set(own) <= set(bounds.dims) or [bounds.sizes[d] for d in extra] != [2 * len(own)]:
            return None, f"from the cell centres; {x.name!r} and {y.name!r} do not fit them"
        # where() spreads the bounds of an axis along the other one.
        spread = [dim for dim in found.dims if dim in bounds.dims and dim not in own]
        arrays.append(found.values(bounds.max(spread) if spread else bounds, axis, extra[0]))
    return (arrays[0], arrays[1]), f"from the bounds {x.name!r} and {y.name!r}"


def _evened_axis(axis: FloatArray, spherical: bool) -> tuple[FloatArray, float]:
    """An axis without the jitter of float32, if it is evenly spaced within it, and that jitter."""
    rounding = float(np.spacing(np.float32(np.abs(axis).max())))
    unwrapped = np.unwrap(axis, period=360) if spherical else axis
    if not np.array_equal(axis, axis.astype(np.float32)) or not np.diff(unwrapped, 2).any():
        return axis, 0.0
    index = np.arange(len(axis))
    line = np.polynomial.Polynomial.fit(index, unwrapped, 1)(index)
    return (line, rounding) if np.abs(line - unwrapped).max() <= 1.5 * rounding else (axis, 0.0)


def _evened_bounds(bounds: FloatArray, centres: FloatArray, jitter: float) -> FloatArray:
    """Bounds halfway between evened centres, if they are that within the jitter."""
    if not jitter:
        return bounds
    half = abs(centres[1] - centres[0]) / 2
    offset = wrap(bounds - centres[:, None]) if half < 90 else bounds - centres[:, None]
    close = np.abs(np.abs(offset) - half).max() <= 3 * jitter
    return centres[:, None] + np.sign(offset) * half if close else bounds


def read_area(
    metadata: Metadata, overrides: Overrides, dims: tuple[str, ...], staggered: StaggeredGrid | None
) -> tuple[Area | None, str]:
    """The areas that the user, the field or the model names, and a note on them."""
    note, source = "from the metrics", overrides.area
    sizes = {dim: metadata.field.sizes[dim] for dim in dims}
    if source is None and overrides.metrics:
        named = metadata.measures.get("area")
        if named is not None and named not in metadata.variables:
            note += f"; cell_measures names {named!r}, which is absent"
        own = staggered.find(lambda at: at.area) if staggered else None
        options = [array for array in (metadata.optional(named), own) if array is not None]
        options += metadata.candidates(AREA) if not staggered or staggered.point is Point.T else []
        source = next((array for array in options if sizes.items() <= array.sizes.items()), None)
        if staggered and own is not None and source is not None and source.name == own.name:
            values = scaled(staggered.scale(own, 2), planes(own, dims))
            return Area(_flat(values), f"from {own.name!r}", False), f"from {own.name!r}"
    if source is False or source is None:
        return None, note
    area: xr.DataArray = metadata.get(source)
    scale = unit_factor(area, "m**2", "m2")
    if scale is None or not metadata.fits(area) or not set(area.dims) & set(dims):
        raise ValueError(
            f"The cell area {area.name!r} of {metadata.label} has the units "
            f"{attribute(area, 'units')!r} and the dimensions {dict(area.sizes)}. Give an area on "
            f"{dims}, or pass area=False to diffcov.grid() to compute one."
        )
    note = f"from {area.name!r}" + ("" if attribute(area, "units") else " (m² assumed)")
    note += slice_remark(area, dims)
    values = scaled(scale, planes(xr.DataArray(static(area, dims).variable.set_dims(sizes)), dims))
    return Area(_flat(values), note, overrides.area is not None), note


def _flat(values: AnyArray) -> AnyArray:
    return values if is_lazy(values) else values.ravel()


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
