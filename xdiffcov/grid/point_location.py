"""The cell centres that enclose points, and their weights in a linear interpolation."""

from collections.abc import Callable

import numpy as np
import scipy

from xdiffcov.grid.mesh import Corners, Mesh
from xdiffcov.grid.panels import Layout
from xdiffcov.grid.surface import east_north, norm, quick_tree, wrap
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_POLAR = 85  # degrees, beyond which longitude and latitude are too distorted to interpolate in
_SLACK = 1e-9
_CANDIDATES = 16


class Enclosing:
    """Finds `Corners` among the `wet` positions of a mesh."""

    def __init__(self, mesh: Mesh, wet: BoolArray) -> None:
        self._mesh, self._wet = mesh, np.append(wet, False)  # the spare entry answers for -1
        cells = np.flatnonzero(wet & (mesh.owner == np.arange(len(mesh))))
        self._cells = cells[~mesh.at_pole(cells)]  # a pole is reached from the next row
        self._tree = quick_tree(mesh.points[self._cells])

    def _nearest(self, points: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
        """The points on the mesh's side of any seam, their gaps to a wet centre, and its cell."""
        middle = (self._tree.mins + self._tree.maxes) / 2
        points = middle + self._mesh.shortest(points - middle)
        gap, found = self._tree.query(points, workers=threads.count())
        return points, gap, self._cells[found]

    def cells(self, points: FloatArray) -> IntArray:
        """The wet cell that holds each point, or -1. In open water the nearest centre decides."""
        mesh, faces, wet = self._mesh, self._mesh.faces, self._wet
        _, gap, cell = self._nearest(points)
        reach, coastal = np.zeros(len(wet)), np.zeros(len(wet), bool)
        for end, other in ((faces.first, faces.second), (faces.second, faces.first)):
            np.maximum.at(reach, end, faces.distance)
            coastal[end[~wet[other]]] = True
        polar = np.abs(points[:, 2]) > 0.95 * (mesh.surface.radius or np.inf)
        within = ~coastal[cell] & (gap < reach[cell]) & (not mesh.skewed)
        beyond = (gap > 3 * reach[cell]) & (reach[cell] > 0)
        cell[beyond] = -1
        if len(doubt := np.flatnonzero(polar | ~(within | beyond))):
            position, _, inside = self(points[doubt])
            cell[doubt] = np.where(inside, position[:, 0], -1)
        return cell

    def __call__(self, points: FloatArray) -> Corners:
        mesh, (points, _, nearest) = self._mesh, self._nearest(points)
        with np.errstate(all="ignore"):
            position, weight, inside = mesh.corners(points, nearest, self._wet)
        weight = np.where(self._wet[position], weight, 0)
        position = np.where(self._wet[position], position, position[:, :1])
        return Corners(position, connected(weight, weight > 0), inside)


def in_quads(
    mesh: Mesh,
    layout: Layout,
    points: FloatArray,
    nearest: IntArray,
    wet: BoolArray,
    flatten: Callable[[Mesh, FloatArray, FloatArray], FloatArray],
) -> Corners:
    """`Mesh.corners` by bilinear interpolation, on the `chart` or the `tangent` plane."""
    each = np.arange(len(points))
    block = layout.step(nearest[:, None, None], *np.ogrid[-1:2, -1:2])
    place = flatten(mesh, points, np.where(block[..., None] >= 0, mesh.points[block], np.nan))
    origin = place[:, 1, 1].copy()
    place = place - origin[:, None, None]
    # Coordinates on land may be junk. Where they look it, the opposite neighbour stands in.
    mirror = -place[:, ::-1, ::-1]
    sound = wet[block] | (norm(place - mirror) < 0.5 * norm(mirror))
    place = np.where((sound | np.isnan(mirror[..., 0]))[..., None], place, mirror)

    # In a single row or column, cells are taken to be square.
    column, row = place[:, ::2, 1], place[:, 1, ::2]
    for lone, other in ((column, row), (row, column)):
        np.copyto(lone, other[..., ::-1] * [1, -1], where=np.isnan(lone))

    position, weight = np.zeros((len(points), 4), int), np.zeros((len(points), 4))
    best = np.full(len(points), np.inf)
    for j, i in ((0, 0), (0, 2), (2, 0), (2, 2)):
        a, b = place[:, 1, i], place[:, j, 1]
        twist = place[:, j, i] - a - b
        twist = np.where((norm(twist) < np.maximum(norm(a), norm(b)) * 1.01)[:, None], twist, 0)
        s, t = _bilinear(a, b, twist * sound[:, j, i, None], -origin)
        misfit = np.maximum(np.maximum(-s, -t), np.maximum(s, t) - 1)
        better = misfit < best
        s, t = (np.where(v < _SLACK, 0, v.clip(max=1))[better] for v in (s, t))
        best[better] = misfit[better]
        position[better] = block[:, [1, 1, j, j], [1, i, 1, i]][better]
        weight[better] = np.stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t], axis=1)
    # The point's own cell goes first, and the corner opposite it last.
    own = (weight * [1 + _SLACK, 1, 1, 1]).argmax(axis=1)
    order = each[:, None], own[:, None] ^ np.arange(4)
    inside = (best < 0.05) & wet[position[each, own]]
    return _or_nearest(position[order], weight[order], inside, nearest)


def in_triangles(
    mesh: Mesh, triangles: IntArray, points: FloatArray, nearest: IntArray, wet: BoolArray
) -> Corners:
    """`Mesh.corners` by linear interpolation."""
    each = np.arange(len(points))
    tree = scipy.spatial.KDTree(mesh.points[triangles].mean(axis=1))
    count = min(_CANDIDATES, len(triangles))
    corners = triangles[tree.query(points, list(range(1, count + 1)))[1]]
    place = tangent(mesh, points, mesh.points[corners])
    areas = _cross(np.roll(place, 1, axis=2), np.roll(place, 2, axis=2))
    shares = np.nan_to_num(areas / areas.sum(axis=2, keepdims=True), nan=-1)
    chosen = each, shares.min(axis=2).argmax(axis=1)
    position, weight = corners[chosen], shares[chosen]
    enclosed = weight.min(axis=1) > -1e-6
    order = each[:, None], np.argsort(-weight, axis=1)
    position, weight = position[order], np.where(weight[order] < _SLACK, 0, weight[order])
    position, weight, _ = _or_nearest(position, weight, enclosed, nearest)
    close = norm(points - mesh.points[nearest]) < np.sqrt(mesh.area[nearest]) / 2
    return _or_nearest(position, weight, (enclosed | close) & wet[position[:, 0]], nearest)


def _or_nearest(
    position: IntArray, weight: FloatArray, inside: BoolArray, nearest: IntArray
) -> Corners:
    position[~inside], weight[~inside] = nearest[~inside, None], np.eye(weight.shape[1])[0]
    return Corners(position, weight, inside)


def around_pole(mesh: Mesh, points: FloatArray, nearest: IntArray) -> BoolArray:
    """Whether points lie between a pole and a last row of cells whose faces reach it."""
    own, inward = mesh.points[nearest], np.where(nearest < mesh.shape[1], 1, -1) * mesh.shape[1]
    ring, step = norm(own[:, :2]), norm(own - mesh.points[(nearest + inward) % len(mesh)])
    return (ring < 0.6 * step) & (norm(points[:, :2]) < ring) & (norm(points - own) < 0.6 * step)


def tangent(mesh: Mesh, points: FloatArray, around: FloatArray) -> FloatArray:
    """Points `around` [point, a, b, 3] each point, in metres east and north of it."""
    step = mesh.shortest(around - points[:, None, None])
    return np.einsum("nai,n...i->n...a", east_north(mesh.surface, points), step)


def chart(mesh: Mesh, points: FloatArray, around: FloatArray) -> FloatArray:
    """The same in degrees, in which the lines of most arrays are straight, but for near a pole."""
    surface, flat = mesh.surface, tangent(mesh, points, around)
    if surface.radius is None:
        return flat
    (lon, lat), (lon0, lat0) = map(surface.coordinates, (around, points[:, None, None]))
    angles = np.stack([wrap(lon - lon0) * np.cos(np.radians(lat0)), lat - lat0], -1)
    polar = (np.abs(lat) > _POLAR).any(axis=(1, 2), keepdims=True)
    return np.where(np.expand_dims(polar, -1), flat, angles)


def connected(weight: FloatArray, wet: BoolArray) -> FloatArray:
    """Weights that add up to 1 over the wet corners, less one that only touches across land."""
    weight = weight * wet
    if weight.shape[1] == 4:
        weight[:, 3] *= wet[:, 1] | wet[:, 2]
    return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)


def _cross(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _bilinear(
    a: FloatArray, b: FloatArray, twist: FloatArray, target: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The (s, t) with ``s a + t b + s t twist = target``, by Newton's method."""
    s, t = np.zeros((2, len(a), 1))
    for _ in range(5 if (norm(twist) > _SLACK * norm(a)).any() else 1):
        miss = target - s * a - t * b - s * t * twist
        along_s, along_t = a + t * twist, b + s * twist
        area = _cross(along_s, along_t)
        s += (_cross(miss, along_t) / area)[:, None]
        t += (_cross(along_s, miss) / area)[:, None]
    return s[:, 0], t[:, 0]
