"""The sparse matrix that interpolates from the wet cells of a domain to points."""

from collections.abc import Hashable, Mapping

import numpy as np
import scipy
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator, make_interp_spline

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.locate import choices, has_longitudes, horizontal_points, vertical_key
from xdiffcov.grid.mesh import Corners
from xdiffcov.grid.point_location import Enclosing, connected
from xdiffcov.grid.surface import norm, wrap
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

LAND, OUTSIDE, NOT_FINITE = "on land", "outside the grid", "not finite"


def position_names(domain: Domain) -> set[Hashable]:
    """The names that can give a position."""
    geographic = ("lon", "lat", "longitude", "latitude") if has_longitudes(domain) else ()
    return {*geographic, "depth", *domain.axes.values(), *domain.dims}


def interpolation(
    domain: Domain, at: Mapping[Hashable, FloatArray]
) -> tuple[sparse.csr_array, np.ndarray]:
    """A matrix [point, unknown], and for each point the reason why its row is empty, or ""."""
    given, count = dict(at), len(next(iter(at.values()), ()))
    mesh = domain.mesh
    points = horizontal_points(domain, given)
    if points is None:
        points = _from_axes(domain, given, count)
    key = vertical_key(domain, given)
    finite = np.isfinite(points).all(axis=1) & np.isfinite(given[key] if key else 0)
    reason = np.where(finite, "", NOT_FINITE).astype(object)
    rows = np.flatnonzero(finite)
    if mesh.dims and len(rows):
        position, weight, inside = Enclosing(mesh, np.asarray(domain.wet.any(axis=0)))(points[rows])
        reason[rows[~inside]] = np.where(_on_land(domain, points[rows[~inside]]), LAND, OUTSIDE)
    else:
        position, weight, inside = Corners(0 * rows[:, None], np.ones((len(rows), 1)), rows >= 0)
    rows, position, weight = rows[inside], position[inside], weight[inside]

    level: IntArray = np.zeros((2, *weight.shape), int)
    share: FloatArray = np.zeros(weight.shape)
    if key is not None:
        level, share, wet, within = _in_columns(domain, position, key, given[key][rows])
        weight = connected(weight, wet) * wet[:, :1]
        reason[rows[~wet[:, 0]]] = np.where(within, LAND, OUTSIDE)[~wet[:, 0]]
    values = np.stack([weight * (1 - share), weight * share])
    cells = np.searchsorted(domain.unknowns, level * len(mesh) + position)
    used = values != 0
    places = np.broadcast_to(rows[:, None], values.shape)[used], cells[used]
    return sparse.csr_array((values[used], places), (count, len(domain.unknowns))), reason


def _index(domain: Domain, key: Hashable, values: FloatArray) -> FloatArray:
    """Fractional indices along a one-dimensional coordinate, or along a dimension without one."""
    if key not in domain.coords:
        return values
    axis = domain.coords[key].values.astype(float)
    if len(axis) == 1:
        return np.where(np.isclose(values, axis), 0.0, 2.0)
    if key == domain.axes.get("x") and domain.mesh.surface.radius:
        axis = np.unwrap(axis, period=360)
        values = wrap(values, axis.mean())
    order = np.argsort(axis)
    line = make_interp_spline(axis[order], order, k=1)
    return np.where(np.isfinite(values), line(values), np.nan)


def _from_axes(domain: Domain, given: Mapping[Hashable, FloatArray], count: int) -> FloatArray:
    """Points from the grid's own horizontal axes."""
    mesh = domain.mesh
    if not mesh.dims:
        return np.zeros((count, 3))
    keys: dict[Hashable, Hashable] = {k: k for k in given if k in mesh.dims}
    keys |= {v.dims[0]: k for k, v in domain.coords.items() if k in given and v.ndim == 1}
    if not all(dim in keys for dim in mesh.dims):
        raise ValueError(f"{list(given)} do not fix a horizontal position. {choices(domain)}")
    index = np.stack([_index(domain, keys[dim], given[keys[dim]]) for dim in mesh.dims], axis=1)
    nodes, centres = [np.arange(n) for n in mesh.shape], mesh.points.reshape(*mesh.shape, 3)
    points = RegularGridInterpolator(nodes, centres, bounds_error=False, fill_value=None)(index)
    return points * mesh.surface.radius / norm(points)[:, None] if mesh.surface.radius else points


def _on_land(domain: Domain, points: FloatArray) -> BoolArray:
    """Whether points that are in no wet cell are among dry ones."""
    mesh = domain.mesh
    known = np.flatnonzero(np.isfinite(mesh.points[:, 0]))
    gap, found = scipy.spatial.KDTree(mesh.points[known], balanced_tree=False).query(points)
    nearest = known[found]
    return ~domain.wet[:, nearest].any(axis=0) & (gap <= mesh.reach(nearest))


def _in_columns(
    domain: Domain, position: IntArray, key: Hashable, values: FloatArray
) -> tuple[IntArray, FloatArray, BoolArray, BoolArray]:
    """For each corner, two levels, the share of the second, and whether the point is wet there.

    Last comes whether each point is within the range of the levels.
    """
    levels = domain.levels
    assert levels is not None
    depth, thickness, _ = np.broadcast_arrays(levels.depth, levels.thickness, domain.wet)
    last = len(levels) - 1
    target = np.broadcast_to(values[:, None], position.shape)
    if key in domain.dims or (key in domain.coords and domain.coords[key].ndim == 1):
        index = _index(domain, key, values)[:, None]
        start = np.floor(index).clip(0, max(last - 1, 0)).astype(int)
        step = depth[np.minimum(start + 1, last), position] - depth[start, position]
        step = step if last else thickness[0, position]
        target = depth[start, position] + (index - start) * step
    above = sum((depth[k, position] <= target for k in range(last + 1)), np.zeros_like(position))
    pair = np.stack([above - 1, above]).clip(0, last)
    pair = pair if levels.downward else last - pair
    gap, wet = np.abs(depth[pair, position] - target), domain.wet[pair, position]
    # A cell reaches to the next centre if both are wet, and else to its own face.
    between = wet.all(axis=0) & (pair[0] != pair[1])
    centre, height = depth[pair, position], thickness[pair, position]
    top = (pair == (0 if levels.downward else last)) & (target < centre)
    surface = top & (centre > 0) & (centre <= height)  # the top cell reaches up to zero
    reach = np.maximum(height / 2, np.where(surface, centre, 0))
    close = gap <= reach * (1 + 1e-6)
    found = between | (wet & close).any(axis=0)
    with np.errstate(invalid="ignore"):
        share = np.where(between, gap[0] / gap.sum(axis=0), ~(wet & close)[0])
    return pair, share * found, found, ((pair[0] != pair[1]) | close[0] | (above > last))[:, 0]
