"""Reading the horizontal description of a field on a two-dimensional array of cells."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.checks import Area
from xdiffcov.grid.face_sizes import Sizes, stretch
from xdiffcov.grid.structured import Horizontal
from xdiffcov.grid.surface import Surface
from xdiffcov.readers.coordinates import Coordinates, evened, read_radius, read_rotation
from xdiffcov.readers.faces import read_sizes
from xdiffcov.readers.metadata import Metadata, attribute, cell_measures
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import POINTS, StaggeredGrid
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

_AGREEING = 0.6, 1.6  # of distances to the model's; a beta plane on longitudes is this far off
_MOST_STRIDE = 30


def read_horizontal(metadata: Metadata, overrides: Overrides, found: Coordinates) -> Horizontal:
    """The description of the cells that these coordinates place."""
    notes, staggered = {"coordinates": found.note}, found.staggered
    surface, rotation = Surface(None), None
    if found.kind != "plane":
        radius, notes["earth"] = read_radius(metadata, overrides)
        surface = Surface(radius)
    if found.kind == "rotated":
        rotation, notes["pole"] = read_rotation(metadata)
        surface = Surface(surface.radius, geographic=rotation is not None)
    y, x = found.values(found.y, 0), found.values(found.x, 1)
    bounds, notes["metrics"] = _bounds(metadata, found) if overrides.bounds else (None, "")
    if y.ndim == 1:
        (y, y_jitter), (x, x_jitter) = evened(y, False), evened(x, found.kind != "plane")
        if bounds is not None:
            bounds = _evened(bounds[0], y, y_jitter), _evened(bounds[1], x, x_jitter)
    notes["metrics"] = notes["metrics"] or "from the cell centres"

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
    if staggered is not None:
        notes = {
            "convention": f"{staggered.convention.name}, {POINTS[staggered.point]} points",
            **notes,
        }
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
    metadata: Metadata, found: Coordinates
) -> tuple[tuple[FloatArray, FloatArray] | None, str]:
    y, x = metadata.bounds(found.y), metadata.bounds(found.x)
    if y is None or x is None:
        return None, ""
    arrays = []
    for axis, (bounds, centres) in enumerate(((y, found.y), (x, found.x))):
        own = [dim for dim in centres.dims if dim in found.dims]
        # Joining files along time gives bounds that dimension too.
        extra = [dim for dim in bounds.dims if dim not in metadata.field.dims]
        if not set(own) <= set(bounds.dims) or [bounds.sizes[d] for d in extra] != [2 * len(own)]:
            return None, f"from the cell centres; {x.name!r} and {y.name!r} do not fit them"
        arrays.append(found.values(bounds, axis, extra[0]))
    return (arrays[0], arrays[1]), f"from the bounds {x.name!r} and {y.name!r}"


def _evened(bounds: FloatArray, centres: FloatArray, jitter: float) -> FloatArray:
    """Bounds halfway between evened centres, if they are that within the jitter."""
    if not jitter:
        return bounds
    half = abs(centres[1] - centres[0]) / 2
    offset = (
        (bounds - centres[:, None] + 180) % 360 - 180 if half < 90 else bounds - centres[:, None]
    )
    close = np.abs(np.abs(offset) - half).max() <= 3 * jitter
    return centres[:, None] + np.sign(offset) * half if close else bounds


def read_area(
    metadata: Metadata, overrides: Overrides, dims: tuple[str, ...], staggered: StaggeredGrid | None
) -> tuple[Area | None, str]:
    """The areas that the user, the field or the model names, and a note on them."""
    note, source = "from the metrics", overrides.area
    sizes = {dim: metadata.field.sizes[dim] for dim in dims}
    if source is None and overrides.metrics:
        named = cell_measures(metadata.field).get("area")
        options = [metadata.get(named)] if named in metadata.variables else []
        if named is not None and not options:
            note += f"; cell_measures names {named!r}, which is absent"
        own = staggered.find("area") if staggered else None
        options += [] if own is None else [own]
        options += metadata.candidates("area") if staggered is None or not staggered.point else []
        fitting = (a for a in options if all(a.sizes.get(d) == n for d, n in sizes.items()))
        source = next(fitting, None)
        if (
            staggered is not None
            and source is not None
            and own is not None
            and source.name == own.name
        ):
            values = staggered.scale(own, 2) * static(own, dims).values.astype(float)
            return Area(values.ravel(), f"from {own.name!r}", False), f"from {own.name!r}"
    if source is False or source is None:
        return None, note
    area: xr.DataArray = metadata.get(source)
    scale = factor(attribute(area, "units") or "m2", "m**2")
    if scale is None or not metadata.fits(area) or not set(area.dims) & set(dims):
        raise ValueError(
            f"The cell area {area.name!r} of {metadata.label} has the units "
            f"{attribute(area, 'units')!r} and the dimensions {dict(area.sizes)}. Give an area on "
            f"{dims}, or pass area=False to diffcov.grid() to compute one."
        )
    note = f"from {area.name!r}" + ("" if attribute(area, "units") else " (m² assumed)")
    note += metadata.first_of(area, dims)
    values = scale * static(area, dims).variable.set_dims(sizes).values.astype(float)
    return Area(values.ravel(), note, overrides.area is not None), note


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
