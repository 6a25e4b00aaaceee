"""Making a mesh of a two-dimensional array of cells."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdiffcov.grid import scale_factors
from xdiffcov.grid.array_mesh import from_array, with_skew
from xdiffcov.grid.axes import TOUCHING, measure_axes, ordered_axes
from xdiffcov.grid.checks import Area, check_centres, check_mesh, trusted_area
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_sizes import FaceReader, Sizes
from xdiffcov.grid.longitudes import mended_array, mended_axis
from xdiffcov.grid.mesh import Mesh, share_wet
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.region import Region, everywhere, is_large
from xdiffcov.grid.samples import Verdicts, bands, strips
from xdiffcov.grid.scale_factors import Axis, ScaleFactors
from xdiffcov.grid.seams import Lines, find_topology, geographic_ranks, is_split
from xdiffcov.grid.skew import skew_note
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.topology import SIDES, Topology
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Horizontal:
    """What the metadata says, as plain arrays in degrees or metres. Pairs are in the order (y, x).

    Centres are two axes, or two arrays on `dims`. Bounds have one more axis, the last. With a
    `projection` they are its y and x, and the cells are measured where it puts them on the sphere.
    """

    dims: tuple[str, str]
    axes: dict[str, Hashable]
    surface: Surface
    rotation: FloatArray | None
    centres: tuple[FloatArray, FloatArray]
    bounds: tuple[FloatArray, FloatArray] | None
    sizes: Sizes | None
    area: Area | None
    periodic: tuple[bool, bool] | None
    fold: bool | None
    notes: dict[str, str]
    projection: Projection | None = None

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        source = _with_mended_longitudes(self, wet)
        notes, region = dict(source.notes), everywhere(wet.shape)
        points, corners, wet = source._points(region, wet, notes, is_large(wet.shape))
        if self.projection and not wet.any():
            raise ValueError(
                f"All wet cells of {label} are off the globe ({self.notes['coordinates']}). Check "
                "the units of x and y, or pass another crs= to diffcov.grid()."
            )
        if is_large(wet.shape):
            outline = source.outline(wet, label)
        else:
            rows, columns = (
                Lines(points, wet, region[0]),
                Lines(points.swapaxes(0, 1), wet.T, region[1]),
            )
            outline = source._outline(rows, columns, label)
        place = Place(*outline, Verdicts(), region, range(0))
        return _measured(source, place, points, corners, wet, label, notes)

    def outline(self, wet: AnyArray, label: str) -> tuple[Topology, Region]:
        """The topology and the ranks of a large grid, from its sampled rows and columns alone."""
        source, lines = self._with_mended_axis(), []
        for axis, index in enumerate(map(bands, wet.shape)):
            region = list(everywhere(wet.shape))
            region[axis], part, own = index, source, strips(wet)[axis]
            if source.centres[0].ndim == 2:
                y, x = (strips(values)[axis] for values in source.centres)
                holes = source.bounds and np.isnan(source.surface.points(x, y)).any()
                bounds: Any = holes and tuple(strips(b)[axis] for b in source.bounds or ())
                part = replace(source, centres=(y, x), bounds=bounds or None)
            points, _, own = part._points(tuple(region), own, dict(self.notes))
            lines.append(Lines(points.swapaxes(0, axis), own.swapaxes(0, axis), index))
        return source._outline(lines[0], lines[1], label)

    def tile(self, place: Place, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        """`mesh` for a tile, to which all arrays but the two axes have been cut."""
        source = self._with_mended_axis()
        notes = dict(source.notes)
        return _measured(source, place, *source._points(place.region, wet, notes), label, notes)

    def _with_mended_axis(self) -> "Horizontal":
        return (
            _with_mended_longitudes(self, np.ones(0, bool)) if self.centres[0].ndim == 1 else self
        )

    def _points(
        self, region: Region, wet: BoolArray, notes: dict[str, str], large: bool = True
    ) -> tuple[FloatArray, FloatArray | None, BoolArray]:
        """The centres, any flat corners, and `wet` without the cells that are off the globe."""
        y, x = self.centres
        place = (x[region[1]], y[region[0], None]) if y.ndim == 1 else (x, y)
        place_all = self.surface.many_points if large else self.surface.points
        points = place_all(*(self.projection.degrees(*place) if self.projection else place))
        if self.projection is not None and (lost := np.isnan(points[..., 0])).any():
            notes["coordinates"] += f"; {np.count_nonzero(lost):,} cells are off the globe"
            wet = wet & ~lost
        corners = None
        if self.bounds is not None and y.ndim == 2:
            corners = place_all(*self.bounds[::-1]).reshape(-1, 4, 3)
            _fill_centres(points.reshape(-1, 3), corners, self.surface.radius, notes)
        return points, corners, wet

    def _outline(self, rows: Lines, columns: Lines, label: str) -> tuple[Topology, Region]:
        if self.centres[0].ndim == 2 and is_split(columns):
            raise ValueError(
                f"The rows of {label} are out of order: the last one leads on to the first, and "
                f"two in between lie far apart. If it was rolled along {self.dims[0]!r}, roll it "
                "back."
            )
        topology = find_topology(rows, columns, self.periodic, self.fold)
        return topology, geographic_ranks(self.surface, rows, columns, topology)


def _measured(
    source: Horizontal,
    place: Place,
    points: FloatArray,
    corners: FloatArray | None,
    given: BoolArray,
    label: str,
    notes: dict[str, str],
) -> tuple[Mesh, dict[str, str]]:
    """The mesh at a place and notes on it. `given[row, column]` is true if any level is wet."""
    surface, topology, verdicts = source.surface, place.cut, place.verdicts
    y, x = source.centres
    notes["topology"] = place.topology.describe(source.dims)
    points = points.reshape(-1, 3)
    owner = topology.shifted(0, 0)
    wet = share_wet(given.ravel(), owner)
    neighbours = np.stack([topology.shifted(*side) for side in SIDES], dtype=np.int32)
    if source.sizes is not None and source.sizes.spacing is not None:
        sizes = scale_factors.from_spacing(*source.sizes.spacing, neighbours, wet)
    elif y.ndim == 1 and source.projection is None:
        rows, columns = map(
            Axis.at, measure_axes(source, place.topology, label, notes), place.region
        )
        sizes = scale_factors.from_axes(surface, rows, columns, (neighbours >= 0) & wet[neighbours])
    else:
        if y.ndim == 1 and not any(place.topology.period):
            ordered_axes(source, place.topology, label)
        sizes = _array_metrics(surface, points, corners, neighbours, wet, verdicts, notes)
    skew = None
    if y.ndim == 2 or source.projection is not None:
        cells = surface, points, place, neighbours
        sizes, skew = with_skew(*cells, sizes, wet, modelled=source.sizes is not None)
        notes |= skew_note(skew)
    plain = source.projection if y.ndim == 1 and not any(place.topology.repeats) else None
    if plain and verdicts("outline", lambda: np.isnan(points).any()):
        # Towards the outline of a map, lines bend too fast to measure cells by their neighbours.
        exact = plain.pixel_areas(surface, x, y, place.region).ravel()
        sizes = replace(sizes, area=np.where(exact < 4 * sizes.area, exact, sizes.area))
    sizes = scale_factors.with_wedges(sizes, topology, neighbours)
    if source.area is not None:
        area = replace(source.area, values=source.area.values.ravel())
        if verdicts(
            "area", lambda: trusted_area(area, sizes.area, wet, label, notes) is area.values
        ):
            sizes = replace(sizes, area=area.values)
    mesh = from_array(source.dims, surface, points, place, owner, neighbours, sizes, wet, skew)
    if source.sizes is not None:
        mesh = replace(mesh, faces=FaceReader(mesh, neighbours).replaced(mesh.faces, source.sizes))
    if source.rotation is not None:
        mesh = replace(mesh, points=points @ source.rotation.T)
    check_mesh(mesh, wet, label, notes)
    if source.sizes is None and (y.ndim == 2 or surface.radius):
        check_centres(mesh, neighbours, wet, label, notes, refuse=y.ndim == 2)
    return mesh, notes


def _with_mended_longitudes(source: Horizontal, wet: BoolArray) -> Horizontal:
    if source.surface.radius is None or source.projection is not None:
        return source
    lat, lon = source.centres
    mended = mended_axis(lon) if lon.ndim == 1 else mended_array(lon, lat, wet)
    if mended is lon:
        return source
    count = np.count_nonzero(np.abs(mended - lon) > 0)
    note = source.notes["coordinates"]
    note += f"; {count:,} longitudes averaged across their jump were put back"
    return replace(source, centres=(lat, mended), notes=source.notes | {"coordinates": note})


def _fill_centres(
    points: FloatArray, corners: FloatArray, radius: float | None, notes: dict[str, str]
) -> None:
    missing = np.flatnonzero(np.isnan(points[:, 0]))
    missing = missing[np.isfinite(corners[missing]).all(axis=(1, 2))]
    if len(missing):
        middle = corners[missing].mean(axis=1)
        points[missing] = middle * radius / norm(middle)[:, None] if radius else middle
        notes["coordinates"] += f"; {len(missing):,} missing centres from the bounds"


def _array_metrics(
    surface: Surface,
    points: FloatArray,
    corners: FloatArray | None,
    neighbours: IntArray,
    wet: BoolArray,
    verdicts: Verdicts,
    notes: dict[str, str],
) -> ScaleFactors:
    if corners is None:
        return scale_factors.from_centres(surface, points, neighbours, wet)
    sizes, sound = scale_factors.from_corners(surface, points, corners, neighbours, wet, verdicts)
    wrong = wet & ~sound & np.isfinite(sizes.area)
    cover = sizes.area[wet & sound] / sizes.distance[::2, wet & sound].prod(axis=0).clip(1e-30)
    if verdicts("sparse", lambda: len(cover) and np.nanmedian(cover) < TOUCHING**2):
        notes["metrics"] = f"from the cell centres, which contradict those {notes['metrics']}"
        return scale_factors.from_centres(surface, points, neighbours, wet)
    if not wrong.any():
        return sizes
    notes["metrics"] += f"; from the centres for {wrong.sum():,} cells whose bounds are wrong"
    return sizes.where(~wrong, scale_factors.from_centres(surface, points, neighbours, wet))
