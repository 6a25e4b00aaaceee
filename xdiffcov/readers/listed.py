"""Reading cells that are listed along one dimension, with no more than their centres."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, static
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.centres import Centres, fills_sphere, is_even
from xdiffcov.grid.checks import Area
from xdiffcov.grid.surface import Surface
from xdiffcov.readers.conventions import Point, is_time
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.horizontal import read_area
from xdiffcov.readers.metadata import Metadata, Pair, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import LAT, LON, System, X, Y
from xdiffcov.readers.staggered_grid import StaggeredGrid, find_convention
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

_LATS, _LONS = "clat latCell grid_center_lat lats", "clon lonCell grid_center_lon lons"
_IN_RADIANS = ("latCell", "latVertex")  # MPAS gives no units
_SAMPLING = r"(?i).*(station|site|obs|prof|traj|track|buoy|float).*"
_SOLID_ANGLE = r"(?i)sr|sterad.*|.*\brad(ians?)?(\^|\*\*)?2|square radians?"


@dataclass(frozen=True, eq=False)
class Listed:
    """Two coordinates along one dimension of a field, and perhaps along time."""

    system: System
    pair: Pair
    dim: str

    def values(self) -> tuple[FloatArray, FloatArray]:
        """x and y, in degrees or metres."""
        scale = scale_of(self.system, self.pair.y)
        y, x = (scale * static(array, [self.dim]).values.astype(float) for array in self.pair)
        return x, y


def scale_of(system: System, y: xr.DataArray, assumed: str = "") -> float:
    """The factor that takes coordinates to degrees or metres."""
    units = attribute(y, "units").lower() or ("radian" if y.name in _IN_RADIANS else assumed)
    return factor(units, "m" if system is System.PLANE else "degree") or 1.0


def system_of(metadata: Metadata, overrides: Overrides, pair: Pair, assumed: str) -> System:
    """Whether the coordinates of a mesh are angles or distances."""
    if units := attribute(pair.y, "units").lower() or assumed:
        return System.PLANE if factor(units, "m") else System.SPHERE
    if overrides.lon is not None or overrides.x is not None or overrides.crs is not None:
        return System.PLANE if overrides.lon is None else System.SPHERE
    if float(abs(pair.y).max()) > 90.001 or float(abs(pair.x).max()) > 720:
        return System.PLANE
    for key in ("standard_name", "long_name", "name"):
        words = " ".join(str(a.name) if key == "name" else attribute(a, key) for a in pair).lower()
        if re.search("projection|easting|cartesian", words):
            return System.PLANE
        if re.search("lon(?!g[ _])", words) and "lat" in words:
            return System.SPHERE
    warn(
        f"The coordinates {pair.x.name!r} and {pair.y.name!r} of {metadata.label} have no units, "
        "and were taken for degrees. Set their units attribute to 'm' or to degrees, or "
        "pass crs=False to diffcov.grid() for metres on a plane.",
        GridWarning,
    )
    return System.SPHERE


def listed_pair(metadata: Metadata, overrides: Overrides) -> Listed | None:
    """The coordinates of a field, if the best that it has lie along one dimension."""
    if overrides.lat is not None or overrides.y is not None:
        system = System.PLANE if overrides.lat is None else System.SPHERE
        given = (
            (overrides.y, overrides.x) if overrides.lat is None else (overrides.lat, overrides.lon)
        )
        ys, xs = ([] if source is None else [metadata.get(source)] for source in given)
    else:
        system = System.SPHERE
        ys, xs = metadata.candidates(LAT, _LATS), metadata.candidates(LON, _LONS)
        if not (ys and xs):
            system = System.PLANE
            ys, xs = ([a for a in metadata.candidates(r) if _is_length(a)] for r in (Y, X))
    spans = {tuple(d for d in a.dims if a.ndim == 1 or not is_time(d)) for a in (*ys, *xs)}
    if not (ys and xs) or len(spans) != 1 or len(dims := spans.pop()) != 1 or ys[0] is xs[0]:
        return None
    if not (metadata.fits(ys[0]) and metadata.fits(xs[0])):
        return None
    system = System.PLANE if _is_length(ys[0]) else system
    return Listed(system, Pair(ys[0], xs[0]), str(dims[0]))


def _is_length(array: xr.DataArray) -> bool:
    return bool(factor(attribute(array, "units"), "m"))


def model_on(metadata: Metadata, overrides: Overrides, dim: str) -> StaggeredGrid | None:
    """The variables of a model along one dimension of cells."""
    if (convention := find_convention(metadata, overrides.convention)) is None:
        return None
    staggered = StaggeredGrid(metadata, convention, (dim,), Point.T)
    on_dual = not staggered.model_dims[Point.T] and staggered.model_dims[Point.F]
    return replace(staggered, point=Point.F) if on_dual else staggered


def surface_of(
    metadata: Metadata, overrides: Overrides, system: System, notes: dict[str, str]
) -> Surface:
    if system is System.PLANE:
        return Surface(None)
    radius, notes["earth"] = read_radius(metadata, overrides)
    return Surface(radius)


def cell_area(
    metadata: Metadata, overrides: Overrides, dim: str, surface: Surface
) -> tuple[Area | None, str]:
    """The areas of listed cells, which atmospheric models give as solid angles."""
    name: Hashable = metadata.measures.get("area", "area")
    wanted = overrides.area if overrides.area is not None or not overrides.metrics else name
    if isinstance(wanted, xr.DataArray) or wanted in metadata.variables:
        array = metadata.get(wanted)
        angle = re.fullmatch(_SOLID_ANGLE, attribute(array, "units"))
        if angle and surface.radius and dim in array.dims and metadata.fits(array):
            values, note = surface.radius**2 * static(array, [dim]).values, f"from {array.name!r}"
            return Area(values.astype(float), note, overrides.area is not None), note
    return read_area(metadata, overrides, (dim,), model_on(metadata, overrides, dim))


def find_centres(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The cells along one dimension, unless they are stations or a track."""
    if (found := listed_pair(metadata, overrides)) is None or is_time(found.dim):
        return None
    named = overrides.lat is not None or overrides.y is not None
    sampled = "featureType" in metadata.attrs or re.fullmatch(_SAMPLING, found.dim)
    if sampled and not named:
        return None
    points = Surface(None if found.system is System.PLANE else 1.0).points(*found.values())
    points = points[np.isfinite(points[:, 0])]
    if not (is_even(points) or (found.system is System.SPHERE and fills_sphere(points))):
        return None
    dims, read = (found.dim,), partial(_read, metadata, overrides, found)
    staggered = model_on(metadata, overrides, found.dim)
    return Placement(dims, staggered, read, changes_along(found.pair, dims))


def _read(metadata: Metadata, overrides: Overrides, found: Listed) -> Centres:
    notes = {"coordinates": found.system.note(*found.pair)}
    surface = surface_of(metadata, overrides, found.system, notes)
    notes["metrics"] = "from the cell centres"
    notes["topology"] = "a list of cells, each joined to those nearest"
    area, notes["area"] = cell_area(metadata, overrides, found.dim, surface)
    axes = {role: name for role, name in found.system.axes(*found.pair).items() if name}
    return Centres((found.dim,), axes, surface, *found.values(), area, notes)
