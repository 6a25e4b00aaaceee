"""Cells from their centres alone: the dual of the Delaunay triangulation.

Its conductances are never negative, and give round kernels however skewed the grid is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.surface import Surface, norm, quick_tree
from xdiffcov.kernels.ties import break_ties
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_SAME = 2e-3  # of the usual spacing, below which two centres are one
_ROOMY = 1.3  # the empty circle around one missing square is 1.41 times the usual one
_NARROW = 1.12
_POLAR_CAP = 2.2  # the same about a pole, where the first ring of cells may be a whole step away
_RING = 12  # triangles within one ring of cells, more than any small island leaves
_NEAR = 25
_OPTIONS = "Qt Q5"  # triangles only, and no check of the planes, which are not used


def _hull(surface: Surface, points: FloatArray) -> tuple[IntArray, IntArray]:
    """Delaunay triangles, and the one opposite each corner, which is -1 beyond the outline.

    On a sphere they are the convex hull. A region is first spread over a whole sphere by a map
    that keeps circles, since a small one is flat to rounding.
    """
    middle, flat = points.mean(axis=0), points[:, :2]
    if surface.radius is not None:
        unit = points / surface.radius
        if (unit @ middle).min() <= 0:
            hull = scipy.spatial.ConvexHull(unit, qhull_options=_OPTIONS)
            return hull.simplices, hull.neighbors
        up, *across = np.linalg.svd(middle[None])[2]
        flat = unit @ np.transpose(across) / (1 + np.abs(unit @ up))[:, None]
    flat = (flat - flat.mean(axis=0)) / np.sqrt(flat.var(axis=0).sum())
    square = (flat**2).sum(axis=1, keepdims=True)
    lifted = np.hstack([2 * flat, square - 1]) / (square + 1)
    hull = scipy.spatial.ConvexHull(np.vstack([lifted, [0, 0, 1]]), qhull_options=_OPTIONS)
    finite = (hull.simplices < len(points)).all(axis=1)
    index = np.where(finite, finite.cumsum() - 1, -1)
    return hull.simplices[finite], index[hull.neighbors[finite]]


class Triangulation:
    """The Delaunay triangulation of points. Arrays are [corner, triangle], or [end, edge].

    Attributes
    ----------
    squares : Of the side opposite each corner.
    ends, apexes : The points of each edge, and those opposite it. The second may be -1.
    halves : The flat indices of the corners opposite each edge. The second may be -1.

    With `verdicts` on what is usual, a part of a large list is judged as the whole is.
    """

    def __init__(
        self, surface: Surface, points: FloatArray, verdicts: Verdicts | None = None
    ) -> None:
        self._local, self._usual = (
            verdicts is not None,
            Verdicts() if verdicts is None else verdicts,
        )
        self.surface, self.points = surface, points
        found = [np.ascontiguousarray(a, np.int32) for a in _hull(surface, points)]
        break_ties(points, *found)  # or a part of a list would not get the triangles of the whole
        self.corners, beyond = (np.ascontiguousarray(a.T) for a in found)
        count = self.corners.shape[1]
        self.squares = np.zeros((3, count))
        for component in np.ascontiguousarray(points.T):
            a, b, c = component[self.corners]
            for square, side in zip(self.squares, (b - c, c - a, a - b), strict=True):
                square += side * side
        near = np.flatnonzero(beyond < np.arange(count))
        other, flat = beyond.ravel()[near], self.corners.ravel()
        own = near % count
        corner = (beyond[1, other] == own) + 2 * (beyond[2, other] == own)
        self.halves = np.stack([near, np.where(other < 0, -1, corner * count + other)])
        self.ends = np.stack([flat.take(near + step * count, mode="wrap") for step in (1, 2)])
        self.apexes = np.append(flat, -1)[self.halves]
        self.length = np.sqrt(self.squares.ravel()[near])

    def twins(self) -> IntArray:
        """Pairs of points that are one but for rounding, (2, n)."""
        usual = self._usual("length", lambda: np.median(self.length[::7])) if self._local else None
        short = self.ends[:, self.length < _SAME * (usual or np.median(self.length[::7]))]
        used = np.bincount(self.corners.ravel(), minlength=len(self.points)) > 0
        if used.all():
            return short
        nearest = scipy.spatial.KDTree(self.points[used]).query(self.points[~used])[1]
        return np.hstack([short, [np.flatnonzero(~used), np.flatnonzero(used)[nearest]]])

    @cached_property
    def area(self) -> FloatArray:
        """Of the flat triangles, by Heron's formula."""
        a, b, c = self.squares
        return np.sqrt(np.maximum(4 * a * b - (a + b - c) ** 2, 1e-20 * a * b)) / 4

    def _least(self, where: IntArray, values: FloatArray) -> FloatArray:
        least = np.full(len(self.points), np.inf)
        for points in where:
            np.minimum.at(least, points, values)
        return least

    @cached_property
    def spacing(self) -> FloatArray:
        """The way to the nearest point. For a lone cell, such as a lake, that of its neighbours."""
        nearest, count = self._least(self.ends, self.length), len(self.points)
        own, other = self.ends.ravel(), nearest[self.ends[::-1].ravel()]
        finer = _ROOMY * other < nearest[own]
        votes = np.bincount(own[finer], minlength=count)
        lone = votes > 0.7 * np.bincount(own, minlength=count)
        nearest[lone] = np.bincount(own[finer], other[finer], count)[lone] / votes[lone]
        return nearest

    def solid(self) -> BoolArray:
        """Which triangles lie on the grid, and not across a gap in it or along its outline.

        The empty circle of the others is larger than is usual at each of their corners.
        """
        radius = np.sqrt(self.squares.prod(axis=0)) / (4 * self.area)
        usual = self._least(self.corners, radius)
        # Spectral elements and irregular meshes have larger circles everywhere.
        ratios = radius[::7] / usual[self.corners[:, ::7]].min(axis=0)
        uneven = self._usual("circles", lambda: np.quantile(ratios, 0.6))
        allowed = max(uneven, 1) ** 1.5
        excess = radius / usual[self.corners].max(axis=0)
        if (solid := self._small(radius, excess, allowed)).all():
            return solid
        # A part of a globe has an outline, where the whole may have had no gap to look into.
        near = self._near(~solid) if self._usual.get("globe") else np.ones(len(usual), bool)
        excess = radius / self._as_around(usual, near)[self.corners].max(axis=0)
        solid = self._small(radius, excess, allowed)
        # Where a gap narrows, less is needed to show that it goes on.
        doubtful = np.flatnonzero(solid & (excess > _NARROW * allowed))
        for _ in range(2):
            ashore = np.bincount(self.corners[:, ~solid].ravel(), minlength=len(self.points)) > 0
            solid[doubtful[ashore[self.corners[:, doubtful]].sum(axis=0) >= 2]] = False
        return solid

    def _small(self, radius: FloatArray, excess: FloatArray, allowed: float) -> BoolArray:
        """Whether circles are of the usual size, or are the cap around a pole."""
        small = excess < _ROOMY * allowed
        if self.surface.radius is not None:
            doubtful = np.flatnonzero(~small & (excess < _POLAR_CAP))
            ring = norm(self.points[self.corners[:, doubtful], :2])
            small[doubtful] = (np.abs(ring / radius[doubtful] - 1) < 0.02).all(axis=0)
            small[doubtful] |= self._in_ring(doubtful, radius[doubtful])
        return small

    def _in_ring(self, triangles: IntArray, radius: FloatArray) -> BoolArray:
        """Whether many triangles share their circle, as around the pole of a rotated grid."""
        if len(triangles) < _RING:
            return np.zeros(len(triangles), bool)
        a, b, c = self.points[self.corners[:, triangles]]
        axis = np.cross(b - a, c - a)
        middle = axis * (norm(a) / norm(axis) * np.sign((axis * a).sum(axis=1)))[:, None]
        gap = quick_tree(middle).query(middle, [_RING])[0][:, 0]
        return np.asarray(gap < 0.05 * radius)

    def _near(self, triangles: BoolArray) -> BoolArray:
        """The corners of some triangles, and their neighbours."""
        near = np.bincount(self.corners[:, triangles].ravel(), minlength=len(self.points)) > 0
        near[self.ends[:, near[self.ends].any(axis=0)]] = True
        return near

    def _as_around(self, usual: FloatArray, chosen: BoolArray) -> FloatArray:
        """In a channel one cell wide all circles are too large, as only the cells around show."""
        stretch = usual / self.spacing
        typical = self._usual("stretch", lambda: np.median(stretch))
        odd = np.flatnonzero(chosen & (stretch > 1.15 * typical))
        tree = quick_tree(self.points)
        near = tree.query(self.points[odd], min(_NEAR, len(self.points)))[1]
        stretch[odd] = np.minimum(stretch[odd], 1.1 * np.median(stretch[near], axis=1))
        return stretch * self.spacing


@dataclass(frozen=True, eq=False)
class Voronoi:
    """The cells of a triangulation, as far as its solid triangles go.

    Attributes
    ----------
    weight : For each edge, the width of its face over its length. Zero across a gap.
    coast : The edges that have a solid triangle on one side only.
    """

    area: FloatArray
    weight: FloatArray
    coast: BoolArray

    @classmethod
    def of(cls, mesh: Triangulation, solid: BoolArray) -> "Voronoi":
        squares, count = mesh.squares, len(mesh.points)
        halves = (squares.sum(axis=0) - 2 * squares) * (solid / (8 * mesh.area))  # cotangents / 2
        sides = np.append(np.tile(solid, 3), False)[mesh.halves].sum(axis=0)
        weight = np.append(halves, 0)[mesh.halves].sum(axis=0)
        weight[sides == 1] *= 2  # a cell at the edge is taken to be symmetric

        shares = halves * squares * (_bulge(mesh, solid) / 4)
        area = np.bincount(mesh.corners.ravel(), (shares.sum(axis=0) - shares).ravel(), count)
        outer = np.bincount(mesh.ends[:, sides < 2].ravel(), minlength=count) > 0
        if outer.all():
            area[:] = np.nan
        elif outer.any():
            tree = quick_tree(mesh.points[~outer])
            near = tree.query(mesh.points[outer], range(1, 1 + min(3, tree.n)))[1]
            area[outer] = area[~outer][near].mean(axis=1)
            bare = np.flatnonzero(sides == 0)
            channel = bare[
                mesh.length[bare] < _ROOMY * mesh.spacing[mesh.ends[:, bare]].min(axis=0)
            ]
            weight[channel] = area[mesh.ends[:, channel]].mean(axis=0) / mesh.length[channel] ** 2
        return cls(area.astype(float), weight, sides == 1)


def _bulge(mesh: Triangulation, solid: BoolArray) -> FloatArray:
    """The areas of triangles on the surface, over those of the flat ones."""
    if (radius := mesh.surface.radius) is None:
        return np.ones(len(solid))
    squares, area = mesh.squares / radius**2, mesh.area / radius**2
    volume = np.sqrt(np.maximum(4 * area**2 - squares.prod(axis=0) / 4, 0))
    return 2 * np.arctan2(volume, 4 - squares.sum(axis=0) / 2) / area
