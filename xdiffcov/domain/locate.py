"""Finding the cells nearest to points that a user names."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.map_plane import is_projected, map_units, points_at
from xdiffcov.grid.region import is_large
from xdiffcov.grid.surface import norm, quick_tree, wrap
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor, split_quantity

_FEW = 16  # points for which a search of all cells is quicker than building a tree
_NUDGE = np.array([3e-4, 7e-4, 1.1e-3])  # metres
_ALIASES = {"longitude": "lon", "latitude": "lat"}
_PROJECTED = {"x": "easting", "y": "northing"}


class Request(NamedTuple):
    """Points as a user gave them: in space, by `indices` along some dimensions, and by depth."""

    points: FloatArray | None
    indices: dict[Hashable, IntArray]
    depth: FloatArray | None
    size: int
    several: bool


def locate(domain: Domain, at: Mapping[Hashable, Any]) -> tuple[IntArray | None, IntArray, bool]:
    """The level and the position of each point of `at`, and whether there were arrays of them.

    The levels are None if `at` names none.
    """
    request = read_request(domain, at)
    return *cells_of(domain, request), request.several


def cells_of(domain: Domain, request: Request) -> tuple[IntArray | None, IntArray]:
    """The levels, if any were named, and the positions. Land is refused."""
    if request.points is None:
        position = np.zeros(request.size, int)
        for dim, size in zip(domain.mesh.dims, domain.mesh.shape, strict=True):
            position = position * size + request.indices[dim]
    else:
        position = _nearest(domain, request.points)
    level = request.indices.get(domain.levels.dim) if domain.levels else None
    if request.depth is not None:
        level = _nearest_level(domain, position, request.depth)
    _refuse_land(domain, level, position)
    return level, domain.mesh.owner[position]


def read_request(domain: Domain, at: Mapping[Hashable, Any]) -> Request:
    """Of a tile, indices are those of the whole grid."""
    if not isinstance(at, Mapping):
        raise TypeError(f"at={at!r} is not a mapping. Give one such as {{'lon': -160, 'lat': 0}}.")
    try:
        arrays = np.broadcast_arrays(*(_numbers(domain, key, value) for key, value in at.items()))
    except ValueError as error:
        raise ValueError(
            f"Cannot read at={at!r}: {error} Give numbers, or arrays of one length."
        ) from None
    if not all(array.size and np.isfinite(array).all() for array in arrays):
        raise ValueError(f"at={at!r} has missing values. Give finite positions.")
    given = {key: array.ravel() for key, array in zip(at, arrays, strict=True)}

    points = horizontal_points(domain, given)
    if points is not None and np.isnan(points).any():
        raise ValueError("at= has a latitude beyond 90°. Are longitude and latitude swapped?")
    if points is not None and (domain.place or is_large(domain.mesh.shape)):
        points = points + _NUDGE  # so that tiles and the whole grid settle a tie alike
    depth = given.pop("depth") if _is_generic_depth(domain, given) else None
    index = dict(_along_axis(domain, key, values) for key, values in given.items())
    if points is None and not all(dim in index for dim in domain.mesh.dims):
        raise ValueError(f"at={at!r} does not fix a horizontal position. {choices(domain)}")
    return Request(
        points, index, depth, arrays[0].size if arrays else 1, any(array.ndim for array in arrays)
    )


def horizontal_points(domain: Domain, given: dict[Hashable, FloatArray]) -> FloatArray | None:
    """Points from longitudes and latitudes, or from fields x and y, which leave `given`."""
    roles = {name: role for role, name in domain.axes.items() if role in ("lon", "lat")}
    place = {roles.get(key, _ALIASES.get(str(key), key)): key for key in given}
    surface, pair = domain.mesh.surface, [_playing(domain, "x"), _playing(domain, "y")]
    if "lon" in place and "lat" in place and has_longitudes(domain):
        return surface.points(given.pop(place["lon"]), given.pop(place["lat"]))
    if all(name in given and domain.coords[name].dims == domain.mesh.dims for name in pair):
        if is_projected(domain):
            return points_at(domain, *(given.pop(name) for name in pair))
        scale = factor(domain.coords[pair[0]].attrs.get("units", "m"), "m") or 1.0
        return surface.points(*(scale * given.pop(name) for name in pair))
    return None


def vertical_key(domain: Domain, given: Mapping[Hashable, Any]) -> Hashable | None:
    """The name that gives the vertical position, which a grid of several levels needs."""
    if domain.levels is None:
        return None
    own = [domain.axes.get("z"), domain.levels.dim]
    names = [name for name in own if name not in domain.coords or domain.coords[name].ndim == 1]
    key = next((name for name in names if name in given), None)
    if key is None and _is_generic_depth(domain, given):
        return "depth"
    if key is None and len(domain.levels) > 1:
        raise ValueError(f"There is no vertical position. {choices(domain)}")
    return key


def has_longitudes(domain: Domain) -> bool:
    return domain.mesh.surface.radius is not None and domain.mesh.surface.geographic


def _is_generic_depth(domain: Domain, given: Mapping[Hashable, Any]) -> bool:
    """Whether "depth" means metres down, rather than a coordinate of the data of that name."""
    own = "depth" in domain.coords and domain.coords["depth"].ndim == 1
    return "depth" in given and not own and domain.levels is not None and domain.levels.unit == "m"


def _numbers(domain: Domain, key: Hashable, value: Any) -> FloatArray:
    if not (isinstance(value, str) or hasattr(value, "magnitude")):
        return np.asarray(value, float)
    if isinstance(value, str):
        number, units = split_quantity(value, f"The position {key!r}")
    else:
        number, units = value.magnitude, f"{value.units:D}"
    own = str(domain.coords[key].attrs.get("units", "")) if key in domain.coords else ""
    if not own and key in (domain.axes.get("easting"), domain.axes.get("northing")):
        own = map_units(domain)
    target = own or ("m" if key == "depth" else "degree")
    base = "degree" if target.startswith("degree") else "m" if factor(target, "m") else "Pa"
    ours, theirs = 1.0 if base == "degree" else factor(target, base), factor(units, base)
    if not (ours and theirs):
        raise ValueError(f"{key!r} is in {units!r}, which does not convert to {target!r}.")
    return np.asarray(number, float) * (theirs / ours)


def choices(domain: Domain) -> str:
    names: list[Hashable] = ["lon", "lat"] if has_longitudes(domain) else []
    names += ["depth"] if domain.levels and domain.levels.unit == "m" else []
    names += [*domain.axes.values(), *domain.dims]
    return f"This grid takes {', '.join(map(repr, dict.fromkeys(names)))}."


def _playing(domain: Domain, role: str) -> Hashable:
    """The coordinate that has a role, if any."""
    return domain.axes.get(role, domain.axes.get(_PROJECTED.get(role, role)))


def _along_axis(domain: Domain, key: Hashable, values: FloatArray) -> tuple[Hashable, IntArray]:
    """The dimension of a one-dimensional coordinate, and the nearest indices along it."""
    name = key if key in domain.coords or key in domain.dims else _playing(domain, str(key))
    if name in domain.coords and domain.coords[name].ndim == 1:
        dim, axis = domain.coords[name].dims[0], domain.coords[name].values.astype(float)
    elif name in domain.dims:
        across = domain.mesh.within[0].shape
        shape = *domain.shape[: len(domain.shape) - len(across)], *across
        dim, axis = name, np.arange(shape[domain.dims.index(str(name))], dtype=float)
    else:
        raise ValueError(f"at= cannot use {key!r} here. {choices(domain)}")
    gaps = values[:, None] - axis
    if name in (domain.axes.get("lon"), domain.axes.get("x")) and domain.mesh.surface.radius:
        gaps = wrap(gaps)
    return dim, _closest(np.abs(gaps), np.broadcast_to(axis, gaps.shape), key, values)


def _closest(gaps: FloatArray, axis: FloatArray, key: Hashable, values: FloatArray) -> IntArray:
    if axis.shape[1] > 1:
        outside = np.nanmin(gaps, axis=1) > np.nanmax(np.abs(np.diff(axis, axis=1)), axis=1)
        if outside.any():
            raise ValueError(
                f"{key}={values[outside][0]:g} is outside the grid, which runs from "
                f"{np.nanmin(axis):g} to {np.nanmax(axis):g}. Choose a point inside it."
            )
    return np.nanargmin(gaps, axis=1)


def _nearest_level(domain: Domain, position: IntArray, depth: FloatArray) -> IntArray:
    assert domain.levels is not None
    _refuse_land(domain, None, position)
    columns = np.broadcast_to(domain.levels.depth, domain.wet.shape)[:, position].T
    return _closest(np.abs(columns - depth[:, None]), columns, "depth", depth)


def _nearest(domain: Domain, points: FloatArray) -> IntArray:
    mesh = domain.mesh
    x, y = mesh.surface.coordinates(points)
    if is_large(mesh.shape) and len(points) <= _FEW:
        squares = np.nan_to_num(np.einsum("ci,ci->c", mesh.points, mesh.points), False, np.inf) / 2
        found = np.array([np.nanargmin(squares - mesh.points @ point) for point in points])
    else:
        known = np.flatnonzero(np.isfinite(mesh.points[:, 0]))
        tree = quick_tree(mesh.points[known])
        found = known[tree.query(points)[1]]
    gap, position = norm(mesh.points[found] - points), mesh.owner[found]
    reach = np.zeros(len(mesh) + 1)
    for end in (mesh.faces.first, mesh.faces.second):
        own = np.isin(end, position)
        np.maximum.at(reach, end[own], mesh.faces.distance[own])
    far = (gap > reach[position]) & domain.wet[:, position].any(axis=0)
    if far.any():
        point = int(far.argmax())
        level = int(domain.wet[:, position[point]].argmax())
        raise ValueError(
            f"The point ({x[point]:g}, {y[point]:g}) is on land or outside the grid. Choose a wet "
            f"cell: the nearest is {gap[point] / 1e3:,.0f} km away, at "
            f"{domain.where(level, position[point])}."
        )
    return position


def _refuse_land(domain: Domain, level: IntArray | None, position: IntArray) -> None:
    wet = domain.wet[:, position].any(axis=0) if level is None else domain.wet[level, position]
    if wet.all():
        return
    point = int(wet.argmin())
    wanted = 0 if level is None else int(level[point])
    candidates = np.flatnonzero(domain.wet.any(axis=0))
    gaps = norm(domain.mesh.points[candidates] - domain.mesh.points[position[point]])
    column = candidates[np.nan_to_num(gaps, nan=np.inf).argmin()]
    levels = np.flatnonzero(domain.wet[:, column])
    nearest = levels[np.abs(levels - wanted).argmin()]
    raise ValueError(
        f"The point at {domain.where(wanted, position[point])} is on land. Choose a wet cell: the "
        f"nearest is at {domain.where(nearest, column)}."
    )
