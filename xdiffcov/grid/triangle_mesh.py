"""The mesh of cells in no regular order."""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xdiffcov.grid.curve import ranks_of
from xdiffcov.grid.diffusivity import Diffusivity, Ellipses
from xdiffcov.grid.elements import ElementEllipses
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Corners, Faces, Mesh
from xdiffcov.grid.ordering import front_order
from xdiffcov.grid.point_location import in_triangles
from xdiffcov.grid.region import Region, positions_in, region_of
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.triangles import edges_of
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class TriangleMesh(Mesh):
    """Cells of any shape. `triangles`, (n, 3), join their centres and cover the surface.

    `diagonals`, (3, n), are the faces between cells that share only a corner, and the two cells
    beside each. They matter only until the levels have been fitted.
    """

    triangles: IntArray
    diagonals: IntArray = field(default_factory=lambda: np.zeros((3, 0), int))

    @cached_property
    def sweep(self) -> IntArray:
        faces = self.faces
        joined = (faces.second >= 0) & (faces.width > 0)
        ends = (self.rank[end[joined]].astype(np.int32) for end in (faces.first, faces.second))
        return self.order[front_order(len(self), *ends)]

    @cached_property
    def _links(self) -> sparse.csr_array:
        faces = np.stack([self.faces.first, self.faces.second])[:, self.faces.second >= 0]
        ends = np.hstack([faces, self.neighbours()[0]]).astype(np.int32)
        return sparse.csr_array((np.ones(ends.shape[1]), ends), (len(self), len(self)))

    def around(self, region: Region, depth: int) -> Region:
        start = self.owner[positions_in(region, self.shape)]
        steps = sparse.csgraph.dijkstra(
            self._links, False, start, unweighted=True, limit=depth, min_only=True
        )
        return region_of(np.flatnonzero(np.isfinite(steps)[self.owner]), self.shape)

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        (kept,), (part, faces) = region, self._part(region[0])
        return MeshTile(**contents_of(part), cells=kept, whole=self, places=kept), faces

    def _part(self, kept: IntArray) -> tuple["TriangleMesh", IntArray]:
        """Some positions, and their faces in an order that `order` alone decides."""
        count, faces = len(kept), self.faces
        local = np.full(len(self) + 1, -1, np.int32)  # the spare entry answers for -1
        local[kept] = np.arange(count)
        ends = local[np.stack([faces.first, faces.second])]
        chosen = np.flatnonzero(ends.max(axis=0) >= 0)
        by_rank = np.argsort(self._ranks[kept])
        low, high = np.sort(np.append(ranks_of(by_rank), -1)[ends[:, chosen]], axis=0)
        turn = np.lexsort((low, high))  # even the rounding of sums over faces is then the same
        chosen, pairs = chosen[turn], np.stack([high, low])[:, turn]
        first, second = np.append(by_rank, -1)[pairs].astype(np.int32)
        own = Faces(first, second, faces.width[chosen], faces.distance[chosen], chosen)
        owner = local[self.owner[kept]]
        owner = np.where(owner < 0, np.arange(count), owner)  # it stands for an original left out
        triangles = local[self.triangles]
        area = self.area[self.owner[kept]] * (owner == np.arange(count))
        cells = self.surface, self.points[kept], owner, area, own, by_rank
        inner = triangles[triangles.min(axis=1) >= 0].astype(np.int64)
        return TriangleMesh(self.dims, (count,), *cells, inner), chosen

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        if not len(self.triangles):
            close = norm(points - self.points[nearest]) < np.sqrt(self.area[nearest]) / 2
            return Corners(nearest[:, None], np.ones((len(points), 1)), close)
        found = in_triangles(self, self.triangles, points, nearest, wet)
        # Around a pole, triangles are slivers or absent. Cells in open water take such points.
        lost = np.flatnonzero(~found.inside)
        gap = norm(points[lost] - self.points[nearest[lost]])
        found.inside[lost] = gap < self._reach_in_open_water(wet)[nearest[lost]]
        return found

    def _reach_in_open_water(self, wet: BoolArray) -> FloatArray:
        """The longest way from each cell to a neighbour, or zero if it has a coast."""
        faces = self.faces
        ends, reach = np.stack([faces.first, faces.second]), np.zeros(len(self) + 1)
        for end in ends:
            np.maximum.at(reach, end, faces.distance)
        reach[ends[:, ~wet[ends].all(axis=0) & (faces.width > 1e-6 * faces.distance)]] = 0
        reach[np.bincount(ends[ends >= 0], minlength=len(reach)) < 3] = 0
        return reach

    def neighbours(self) -> tuple[IntArray, IntArray]:
        return edges_of(self.triangles)[0].T, np.zeros((4, 0), int)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        return ElementEllipses(ellipses, self, self.triangles)


def contents_of(mesh: Mesh) -> dict[str, Any]:
    """The fields of a mesh of triangles, for making a more particular one."""
    return {each.name: vars(mesh)[each.name] for each in fields(TriangleMesh)}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Numbered(TriangleMesh):
    cells: IntArray

    def indices(self, position: int) -> tuple[int, ...]:
        return (int(self.cells[position]),)


def numbered(mesh: Mesh, cells: IntArray | None) -> Mesh:
    """A mesh whose errors name its cells by their numbers in a list that it was cut from."""
    return mesh if cells is None else _Numbered(**contents_of(mesh), cells=cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshTile(_Numbered):
    """Some `cells` of a list, which have these `places` in the `whole`."""

    whole: Tiling
    places: IntArray

    @property
    def within(self) -> tuple[Tiling, Region]:
        return self.whole, (self.places,)

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        (kept,), (part, faces) = region, self._part(region[0])
        own: dict[str, Any] = {"cells": self.cells[kept], "places": self.places[kept]}
        return replace(self, **contents_of(part) | own), faces


def wet_faces(faces: Faces, diagonals: IntArray, wet: BoolArray) -> tuple[Faces, IntArray]:
    """The faces of wet cells, and the diagonals among them. Land on both sides closes one."""
    wet = np.append(wet, False)  # the spare entry answers for -1
    near, far = wet[faces.first], wet[faces.second]
    keep = near | far
    keep[diagonals[0]] = (near & far)[diagonals[0]] & wet[diagonals[1:]].any(axis=0)
    first = np.where(near, faces.first, faces.second)[keep].astype(np.int32)
    second = np.where(near & far, faces.second, -1)[keep].astype(np.int32)
    diagonals = diagonals[:, keep[diagonals[0]]]
    diagonals = np.vstack([keep.cumsum()[diagonals[0]] - 1, diagonals[1:]])
    kept = Faces(first, second, faces.width[keep], faces.distance[keep], np.flatnonzero(keep))
    return kept, diagonals


def close_corners(mesh: Mesh, levels: Levels, wet: BoolArray) -> Levels:
    """Levels on which no face joins two cells across a corner where two cells of land meet."""
    if not isinstance(mesh, TriangleMesh):
        return levels
    face, *beside = mesh.diagonals
    first, second = mesh.faces.first, mesh.faces.second
    land = np.pad(~wet, ((0, 0), (0, 1)), constant_values=True)
    shut = land[:, beside[0]] & land[:, beside[1]] & wet[:, first[face]] & wet[:, second[face]]
    if not shut.any():
        return levels
    thickness = np.broadcast_to(levels.thickness, wet.shape)
    openings = levels.openings
    if openings is None:
        openings = levels.between(thickness[:, first], thickness[:, second])
    openings[:, face] *= ~shut
    return replace(levels, openings=openings)


@dataclass(frozen=True)
class Column:
    """The horizontal description of a profile."""

    axes: dict[str, Hashable] = field(default_factory=dict)

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        return single_column(), {"coordinates": "none in the horizontal"}


def single_column() -> Mesh:
    """The mesh of a profile, which has no horizontal extent."""
    none, zero = np.zeros(0, int), np.zeros(1, int)
    faces = Faces(none, none, np.zeros(0), np.zeros(0), none)
    cells = np.zeros((1, 3)), zero, np.ones(1), faces, zero
    return TriangleMesh((), (), Surface(None), *cells, none.reshape(0, 3))
