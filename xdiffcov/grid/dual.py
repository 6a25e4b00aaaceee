"""Round kernels on a skewed grid, by linear elements on triangles between the centres of cells.

The four cells around a vertex make two triangles, and flips make those Delaunay, so that no weight
is negative. Triangles exist only where all four sides are open, and flips keep their outline, so no
edge crosses land. Along a coast, and where lines cross at right angles, the faces do the work.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdiffcov.grid.diffusivity import Isotropic
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.panels import Layout
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.surface import norm
from xdiffcov.kernels.flips import flip_and_weigh
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

LONGEST = 24
"""Cells that one edge may span."""

NARROW = 1.5
"""A face must be this much smaller than its cells to hinder the edges through it."""

_NEGLIGIBLE = 4e-3  # of the diffusion along an edge: what rounding leaves on a rectangle's diagonal
_TIE = 1e-9  # so that rounding does not choose between the two diagonals of a symmetric quad


@dataclass(frozen=True, eq=False)
class Edges:
    """The faces of a mesh and then the diagonals, after flips. `triangles` counts those on each."""

    ends: IntArray
    length: FloatArray
    height: FloatArray
    weight: FloatArray
    span: IntArray
    triangles: IntArray


@dataclass(frozen=True, eq=False)
class Dual:
    """The `cells` around each skewed vertex and the face from each to the next, as (4, vertices).

    The `diagonal` runs from the first cell to the third. Where three cells meet, the third is also
    the fourth, and the last face is listed twice.
    """

    cells: IntArray
    sides: IntArray
    diagonal: FloatArray
    distance: FloatArray

    @classmethod
    def of(
        cls, mesh: Mesh, layout: Layout, neighbours: IntArray, skew: FloatArray, wet: BoolArray
    ) -> "Dual":
        cells = _vertices(mesh, layout, skew)
        cells = cells[:, wet[cells].all(axis=0)]
        three = cells[2] == cells[3]
        following = np.roll(cells, -1, axis=0)
        sides = _face_between(mesh, neighbours, cells, following)
        sides[2, three] = sides[3, three]
        faces = mesh.faces
        bulk = np.minimum(mesh.area[faces.first], mesh.area[faces.second])
        wide = np.append(NARROW * faces.width * faces.distance > bulk, False)

        def apart(one: IntArray, other: IntArray) -> FloatArray:
            return norm(mesh.shortest(mesh.points[one] - mesh.points[other]))

        length = faces.distance[sides]
        scale = length.sum(axis=0) / apart(cells, following).sum(axis=0)
        diagonals = scale * apart(cells[:2], cells[2:])
        with np.errstate(invalid="ignore", divide="ignore"):
            cosines = [_opposite(np.roll(length, -k, axis=0), diagonals[k]) for k in (0, 1)]
        turn = (cosines[1].sum(axis=0) > cosines[0].sum(axis=0) + _TIE) & ~three
        flat = ~(np.abs(np.where(turn, *cosines[::-1])) < 1 - 1e-6).all(axis=0) & ~three
        kept = wide[sides].all(axis=0) & ~flat
        cells, sides = (np.where(turn, np.roll(a, -1, axis=0), a)[:, kept] for a in (cells, sides))
        return cls(cells, sides, np.where(turn, *diagonals[::-1])[kept], faces.distance)

    @cached_property
    def stride(self) -> int:
        """The most rows or columns that an edge crosses."""
        return int(self.edges(np.ones(len(self.distance)), LONGEST).span.max(initial=1))

    def edges(self, height: FloatArray, longest: int) -> Edges:
        """The triangulation for faces of these heights, of which zero is closed."""
        kept = np.flatnonzero((height[self.sides] > 0).all(axis=0))
        cells, sides = self.cells[:, kept], self.sides[:, kept]
        four = cells[2] != cells[3]
        diagonal = np.where(four, len(height) + np.arange(len(kept)), sides[3])
        corners = np.hstack([cells[:3], cells[[2, 3, 0]][:, four]])
        halves = np.stack([sides[1], diagonal, sides[0]]), np.stack([sides[3], diagonal, sides[2]])
        opposite = np.hstack([halves[0], halves[1][:, four]])
        around = height[sides]
        height = np.append(height, np.minimum(around.mean(axis=0), NARROW * around.min(axis=0)))
        length, count = np.append(self.distance, self.diagonal[kept]), len(height)
        span, weight = np.ones(count, np.int32), np.zeros(count)
        ends, slots = np.full((2, count), -1, np.int32), np.full((count, 2), -1)
        triangles = (np.ascontiguousarray(a.T, np.int32) for a in (corners, opposite))
        flip_and_weigh(*triangles, length, height, span, longest, ends, weight, slots)
        return Edges(ends, length, height, weight, span, (slots >= 0).sum(axis=1))


def _opposite(length: FloatArray, diagonal: FloatArray) -> FloatArray:
    """The cosines of the two angles that face the diagonal of a quadrilateral."""
    one, other = length[::2], length[1::2]
    return (one**2 + other**2 - diagonal**2) / (2 * one * other)


def _vertices(mesh: Mesh, layout: Layout, skew: FloatArray) -> IntArray:
    """The cells around each vertex of a skewed cell, once, in turn from the first in the grid."""
    whole, region = mesh.within
    number = np.append(whole.positions(region), -1)  # the spare entry answers for -1
    found, own = [], np.flatnonzero(mesh.owner == np.arange(len(mesh)))
    steps = {(j, i): layout.shifted(j, i)[own] for j in (-1, 0, 1) for i in (-1, 0, 1)}
    for j, i in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        cells = np.stack([own, steps[0, i], steps[j, i], steps[j, 0]])
        first = (number[cells[1:]] > number[own]).all(axis=0)
        cells = cells[:, first & (cells[2:] != cells[1]).all(axis=0)]
        found.append(cells[:, skew[cells].any(axis=0) & ~layout.at_pole(cells).any(axis=0)])
    cells = np.hstack(found)
    # A cell on a fold sees some vertices twice. They have one cell across the diagonal.
    return cells[:, np.unique(cells[0] * len(mesh) + cells[2], return_index=True)[1]]


def _face_between(mesh: Mesh, neighbours: IntArray, one: IntArray, other: IntArray) -> IntArray:
    """The face between pairs of cells, or -1 unless they touch."""
    inner = np.flatnonzero(mesh.faces.second >= 0)
    listed = np.full(neighbours.shape, -1, np.int32)
    listed.flat[mesh.faces.origin[inner]] = inner
    found = np.full(one.shape, -1, np.int32)
    for beyond, face in zip(neighbours, listed, strict=True):
        for near, far in ((one, other), (other, one)):
            np.maximum(found, face[near], out=found, where=beyond[near] == far)
    return found


class Skewed(Isotropic):
    """One length for all directions, where `skew` is the cosine between the axes of each cell."""

    def __init__(
        self, length: FloatArray, in_cells: bool, mesh: Mesh, dual: Dual, skew: FloatArray
    ) -> None:
        super().__init__(length, in_cells)
        self._width, self._count, self._dual, self._skew = mesh.faces.width, len(mesh), dual, skew
        self.stride = dual.stride

    def graph(self, patch: Patch, boundary: str) -> Graph:
        assert patch.faces is not None
        live, wall = np.flatnonzero(patch.faces), patch.second < 0
        open_: BoolArray = ~wall & (patch.aperture > 0)
        height = np.zeros(len(self._width))
        height[live[open_]] = patch.aperture[open_] / self._width[live[open_]]
        edges = self._dual.edges(height, self.stride)
        index = np.full(self._count + 1, -1, np.int32)  # the spare entry answers for -1
        index[patch.position] = np.arange(len(patch))
        ends, conductance = index[edges.ends], edges.weight * edges.height
        share = np.abs(edges.weight) * edges.length**2 / patch.extent[ends[0]]
        conductance[(share < _NEGLIGIBLE) & (edges.triangles == 2)] = 0

        # Each half of a face without a triangle conducts as in a channel.
        sine = patch.on_faces(np.sqrt(1 - self._skew[patch.position] ** 2))
        plain, bare = patch.aperture / patch.distance, 1 - edges.triangles[live] / 2
        conductance[live] += bare * sine * plain
        ends[:, live[bare > 0]] = patch.first[bare > 0], patch.second[bare > 0]
        used = (conductance > 0) & (ends >= 0).all(axis=0)
        first, second = ends[:, used]
        square = patch.take(self._length) ** 2
        unit = edges.length**2 if self._in_cells else np.ones(len(used))
        conductance = (conductance * unit)[used] * (square[first] + square[second]) / 2
        sink = None
        if boundary == "absorbing":  # zero on the wall, whose distance is taken at a right angle
            loss = 2 * plain / sine * unit[live] * square[patch.first]
            sink = np.bincount(patch.first[wall], loss[wall], len(patch)).astype(float)
        return Graph.from_edges(patch.size, first, second, conductance, sink)
