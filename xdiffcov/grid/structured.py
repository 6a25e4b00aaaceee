"""Making a mesh of a two-dimensional array of cells."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.grid import scale_factors
from xdiffcov.grid.array_mesh import from_array, with_skew
from xdiffcov.grid.checks import Area, check_centres, check_mesh, trusted_area
from xdiffcov.grid.face_sizes import FaceReader, Sizes
from xdiffcov.grid.longitudes import mended_array, mended_axis
from xdiffcov.grid.mesh import Mesh, share_wet
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.region import positions_in
from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.seams import find_topology, is_split
from xdiffcov.grid.skew import skew_note
from xdiffcov.grid.surface import Surface, norm, wrap
from xdiffcov.grid.topology import SIDES, Topology, without_repeats
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_TOUCHING = 0.75  # cells narrower than this share of their spacing are a subsample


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
        return structured_mesh(self, wet, label)


def structured_mesh(source: Horizontal, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
    """The mesh of `source` and notes on it. `wet[row, column]` is true if any level is."""
    surface, notes = source.surface, dict(source.notes)
    source = _with_mended_longitudes(source, wet, notes)
    y, x = source.centres
    place = x, y[:, None] if y.ndim == 1 else y
    points = surface.points(*(source.projection.degrees(*place) if source.projection else place))
    if source.projection is not None:
        wet = _on_globe(points, wet, label, notes)
    corners = None
    if source.bounds is not None and y.ndim == 2:
        corners = surface.points(*source.bounds[::-1]).reshape(-1, 4, 3)
        _fill_centres(points.reshape(-1, 3), corners, surface.radius, notes)
    if y.ndim == 2 and is_split(points):
        raise ValueError(
            f"The rows of {label} are out of order: the last one leads on to the first, and two in "
            f"between lie far apart. If it was rolled along {source.dims[0]!r}, roll it back."
        )
    topology = find_topology(points, wet, source.periodic, source.fold)
    notes["topology"] = topology.describe(source.dims)
    points = points.reshape(-1, 3)
    ever_wet = share_wet(wet.ravel(), topology.shifted(0, 0))
    neighbours = np.stack([topology.shifted(*side) for side in SIDES])
    if source.sizes is not None and source.sizes.spacing is not None:
        sizes = scale_factors.from_spacing(*source.sizes.spacing, neighbours, ever_wet)
    elif y.ndim == 1 and source.projection is None:
        joined = (neighbours >= 0) & ever_wet[neighbours]
        sizes = _axis_metrics(source, topology, joined, label, notes)
    else:
        if y.ndim == 1 and not any(topology.period):
            _ordered_axes(source, topology, label)
        sizes = _array_metrics(source, points, corners, neighbours, ever_wet, notes)
    skew = None
    if y.ndim == 2 or source.projection is not None:
        cells = surface, points, topology, neighbours
        sizes, skew = with_skew(*cells, sizes, ever_wet, modelled=source.sizes is not None)
        notes |= skew_note(skew)
    if source.projection and y.ndim == 1 and np.isnan(points).any() and not any(topology.repeats):
        # Towards the outline of a map, lines bend too fast to measure cells by their neighbours.
        exact = source.projection.pixel_areas(surface, x, y).ravel()
        sizes = replace(sizes, area=np.where(exact < 4 * sizes.area, exact, sizes.area))
    sizes = scale_factors.with_wedges(sizes, topology, neighbours)
    sizes = replace(sizes, area=trusted_area(source.area, sizes.area, ever_wet, label, notes))
    mesh = from_array(source.dims, surface, points, topology, neighbours, sizes, ever_wet, skew)
    if source.sizes is not None:
        mesh = replace(mesh, faces=FaceReader(mesh, neighbours).replaced(mesh.faces, source.sizes))
    if source.rotation is not None:
        mesh = replace(mesh, points=points @ source.rotation.T)
    check_mesh(mesh, ever_wet, label, notes)
    if source.sizes is None and (y.ndim == 2 or surface.radius):
        check_centres(mesh, neighbours, ever_wet, label, notes, refuse=y.ndim == 2)
    return mesh, notes


def _with_mended_longitudes(
    source: Horizontal, wet: BoolArray, notes: dict[str, str]
) -> Horizontal:
    if source.surface.radius is None or source.projection is not None:
        return source
    lat, lon = source.centres
    mended = mended_axis(lon) if lon.ndim == 1 else mended_array(lon, lat, wet)
    if mended is lon:
        return source
    count = np.count_nonzero(np.abs(mended - lon) > 0)
    notes["coordinates"] += f"; {count:,} longitudes averaged across their jump were put back"
    return replace(source, centres=(lat, mended))


def _on_globe(points: FloatArray, wet: BoolArray, label: str, notes: dict[str, str]) -> BoolArray:
    """`wet` without the pixels that a projection puts nowhere."""
    placed = np.isfinite(points[..., 0])
    if not (wet & placed).any():
        raise ValueError(
            f"All wet cells of {label} are off the globe ({notes['coordinates']}). Check the units "
            "of x and y, or pass another crs= to diffcov.grid()."
        )
    if not placed.all():
        notes["coordinates"] += f"; {np.count_nonzero(~placed):,} cells are off the globe"
    return wet & placed


def _fill_centres(
    points: FloatArray, corners: FloatArray, radius: float | None, notes: dict[str, str]
) -> None:
    missing = np.flatnonzero(np.isnan(points[:, 0]))
    missing = missing[np.isfinite(corners[missing]).all(axis=(1, 2))]
    if len(missing):
        middle = corners[missing].mean(axis=1)
        points[missing] = middle * radius / norm(middle)[:, None] if radius else middle
        notes["coordinates"] += f"; {len(missing):,} missing centres from the bounds"


def _ordered_axes(
    source: Horizontal, topology: Topology, label: str
) -> tuple[list[IntArray], list[FloatArray]]:
    """The indices that put each axis in order, without repeats, and its values in that order."""
    rows, columns = (without_repeats(topology.shape[a], topology.repeats[a])[0] for a in (0, 1))
    columns = np.roll(columns, -(topology.cut or 0))  # a region split by the ends, in one piece
    y, x = source.centres[0][rows], source.centres[1][columns]
    x = np.unwrap(x, period=360) if source.surface.radius and not source.projection else x
    for dim, axis in zip(source.dims, (y, x), strict=True):
        steps = np.diff(axis)
        if not (np.isfinite(axis).all() and ((steps > 0).all() or (steps < 0).all())):
            raise ValueError(
                f"The coordinate along {dim!r} of {label} has missing or repeated values, or is "
                f"out of order. Mend it, for example with .sortby({dim!r})."
            )
    return [rows, columns], [y, x]


def _axis_metrics(
    source: Horizontal, topology: Topology, joined: BoolArray, label: str, notes: dict[str, str]
) -> ScaleFactors:
    order, (y, x) = _ordered_axes(source, topology, label)
    spherical = source.surface.radius is not None
    steps = np.abs(np.concatenate([np.diff(y), np.diff(x)]))
    lone = float(np.median(steps)) if len(steps) else 1.0
    span = abs(x[-1] - x[0]) + abs(x[-1] - x[max(len(x) - 2, 0)])
    whole = spherical and topology.period[1] == len(x) and abs(span - 360) < 360 / len(x)
    lap = 360 if whole else None
    edges = scale_factors.axis_edges(y, lone), scale_factors.axis_edges(x, lone, lap)
    if source.bounds is not None:
        y_edges, x_edges = source.bounds[0][order[0]], source.bounds[1][order[1]]
        if spherical:
            x_edges = wrap(x_edges, x[:, None])
        if _tile(y_edges, y, edges[0]) and _tile(x_edges, x, edges[1]):
            edges = _along(y_edges, y), _along(x_edges, x)
        else:
            notes["metrics"] = f"from the cell centres, which contradict those {notes['metrics']}"
    if not topology.cut and not any(topology.repeats):
        return scale_factors.from_axes(source.surface, (y, x), edges, joined)
    cells = positions_in((order[0], order[1]), topology.shape)
    sizes = scale_factors.from_axes(source.surface, (y, x), edges, joined[:, cells])
    back = np.zeros(joined.shape[1], int)  # repeats need no sizes of their own
    back[cells] = np.arange(len(cells))
    return ScaleFactors(sizes.area[back], sizes.width[:, back], sizes.distance[:, back])


def _along(bounds: FloatArray, centres: FloatArray) -> FloatArray:
    """Bounds in the direction in which their centres run."""
    return np.sort(bounds)[:, :: 1 if centres[-1] >= centres[0] else -1]


def _tile(bounds: FloatArray, centres: FloatArray, halfway: FloatArray) -> bool:
    """Whether bounds hold their centres and leave no gaps. Missing ones are refused later."""
    if np.isnan(bounds).any():
        return True
    width = np.abs(np.diff(bounds))[:, 0]
    inside = np.abs(bounds.mean(axis=1) - centres) <= 0.51 * width
    ratio = np.median(width / np.abs(np.diff(halfway))[:, 0]) if len(centres) > 1 else 1
    return bool(inside.all() and (width > 0).all() and _TOUCHING < ratio < 1 / _TOUCHING)


def _array_metrics(
    source: Horizontal,
    points: FloatArray,
    corners: FloatArray | None,
    neighbours: IntArray,
    wet: BoolArray,
    notes: dict[str, str],
) -> ScaleFactors:
    surface = source.surface
    if corners is None:
        return scale_factors.from_centres(surface, points, neighbours, wet)
    sizes, sound = scale_factors.from_corners(surface, points, corners, neighbours, wet)
    wrong = wet & ~sound & np.isfinite(sizes.area)
    cover = sizes.area[wet & sound] / sizes.distance[::2, wet & sound].prod(axis=0).clip(1e-30)
    if len(cover) and np.nanmedian(cover) < _TOUCHING**2:
        notes["metrics"] = f"from the cell centres, which contradict those {notes['metrics']}"
        return scale_factors.from_centres(surface, points, neighbours, wet)
    if not wrong.any():
        return sizes
    notes["metrics"] += f"; from the centres for {wrong.sum():,} cells whose bounds are wrong"
    return sizes.where(~wrong, scale_factors.from_centres(surface, points, neighbours, wet))
