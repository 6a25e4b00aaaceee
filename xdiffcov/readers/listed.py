"""Reading cells that are listed along one dimension, with no more than their centres."""

import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, is_long, static
from xdiffcov.grid.centres import Centres, fills_sphere, is_even
from xdiffcov.grid.checks import Area
from xdiffcov.grid.surface import Surface
from xdiffcov.readers.chart import Chart, scale_of
from xdiffcov.readers.conventions import NOMINAL_AXES, Point, is_time
from xdiffcov.readers.horizontal import read_area
from xdiffcov.readers.metadata import Metadata, Pair, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import LAT, LON, System, X, Y
from xdiffcov.readers.staggered_grid import StaggeredGrid, find_convention
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

LATS = "clat latCell grid_center_lat lats latitudes"
LONS = "clon lonCell grid_center_lon lons longitudes"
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

    def covers_a_surface(self) -> bool:
        """Whether the points are spread as cells are, and not as stations or a track."""
        points = Surface(None if self.system is System.PLANE else 1.0).points(*self.values())
        points = points[np.isfinite(points[:, 0])]
        return is_even(points) or (self.system is System.SPHERE and fills_sphere(points))


def with_ring_centres(metadata: Metadata) -> Metadata:
    """CDO gives a reduced grid only the latitude of each ring and its number of cells."""
    field, variables = metadata.field, metadata.variables
    counts = variables.get(attribute(field, "CDI_grid_reduced_points") or "reduced_points")
    lat = variables.get(attribute(field, "CDI_grid_latitudes") or "lat")
    if counts is None or lat is None or lat.ndim != 1:
        return metadata
    if counts.ndim > 1:  # files were joined
        counts = counts.isel({dim: 0 for dim in counts.dims if dim not in lat.dims})
    if counts.shape != lat.shape:
        return metadata
    sizes = counts.values.astype(np.int64)
    dims = [dim for dim, size in field.sizes.items() if size == sizes.sum()]
    if len(dims) != 1 or not np.isclose(lat.values[0], -lat.values[-1]):  # a region says too little
        return metadata
    if listed_pair(metadata, Overrides()):
        return metadata
    lon = np.concatenate([np.arange(size) * 360 / size for size in sizes])
    centres = {
        "longitude": xr.Variable(dims, lon, {"units": "degrees_east"}),
        "latitude": xr.Variable(dims, np.repeat(lat.values, sizes), {"units": "degrees_north"}),
    }
    return metadata.joined(centres, {})


def has_list(metadata: Metadata) -> bool:
    """Whether two variables lie along one dimension of the field. Most arrays fail this at once."""
    dims = set(metadata.field.dims)
    spans = Counter(v.dims for v in metadata.variables.values() if dims.intersection(v.dims))
    shared = (span for span, count in spans.items() if count > 1)
    return any(len(span) == 1 or sum(not is_time(dim) for dim in span) == 1 for span in shared)


def listed_pair(metadata: Metadata, overrides: Overrides) -> Listed | None:
    """The coordinates of a field, if the best that it has lie along one dimension."""
    if overrides.lat is not None or overrides.y is not None:
        system = System.PLANE if overrides.lat is None else System.SPHERE
        given = (
            (overrides.y, overrides.x) if overrides.lat is None else (overrides.lat, overrides.lon)
        )
        ys, xs = ([] if source is None else [metadata.get(source)] for source in given)
    elif not has_list(metadata):
        return None
    else:
        system = System.SPHERE
        ys, xs = metadata.candidates(LAT, LATS), metadata.candidates(LON, LONS)
        ys, xs = ([a for a in found if a.name not in NOMINAL_AXES] or found for found in (ys, xs))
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
    if (sampled and not named) or not found.covers_a_surface():
        return None
    chart = Chart.of(metadata, overrides, found.system, found.pair)
    dims, read = (found.dim,), partial(_read, metadata, overrides, found, chart)
    staggered = model_on(metadata, overrides, found.dim)
    moving = changes_along(found.pair, dims)
    return Placement(dims, staggered, read, moving, chart.coords, divisible=True)


def _read(metadata: Metadata, overrides: Overrides, found: Listed, chart: Chart) -> Centres:
    notes, surface = dict(chart.notes), chart.surface
    notes["metrics"] = "from the cell centres"
    notes["topology"] = "a list of cells, each joined to those nearest"
    area, notes["area"] = cell_area(metadata, overrides, found.dim, surface)
    x, y = chart.place(found.pair, found.dim, lazily=is_long(found.pair.x, (found.dim,)))
    return Centres((found.dim,), chart.axes(found.pair), surface, x, y, area, notes)
