"""Making a mesh of the nodes or the faces of polygons."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.centres import Centres
from xdiffcov.grid.checks import Area, check_mesh, trusted_area
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.ordering import band_order
from xdiffcov.grid.sides import Sides
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.triangle_mesh import TriangleMesh, wet_faces
from xdiffcov.grid.triangles import closed, cotangents, delaunay, edges_of, fans
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Unstructured:
    """Points in metres, and `polygons` (faces, corners) that list nodes, padded with -1."""

    dims: tuple[str]
    axes: dict[str, Hashable]
    surface: Surface
    on_nodes: bool
    nodes: FloatArray
    centres: FloatArray | None
    polygons: IntArray
    area: Area | None
    notes: dict[str, str]

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        notes, polygons = dict(self.notes), closed(self.polygons)
        diagonals = np.zeros((3, 0), int)
        if self.on_nodes:
            points, area, faces, triangles = _of_nodes(self, polygons)
        else:
            points, area = _centres_and_areas(self, polygons)
            sides = Sides(self.surface, self.nodes, polygons, points)
            if sides.hang():
                notes["metrics"] = f"from the centres: the sides {notes['metrics']} do not meet"
                x, y = self.surface.coordinates(points)
                centres = Centres(
                    self.dims, self.axes, self.surface, x, y.round(9), self.area, notes
                )
                return centres.mesh(wet, label)
            faces, diagonals, triangles = sides.faces(wet, self.centres is not None)
        area = trusted_area(self.area, area, wet, label, notes)
        count, inner = len(points), faces.second >= 0
        order = band_order(count, faces.first[inner], faces.second[inner])
        faces, diagonals = wet_faces(faces, diagonals, wet)
        cells = self.surface, points, np.arange(count), area
        mesh = TriangleMesh(self.dims, (count,), *cells, faces, order, triangles, diagonals)
        check_mesh(mesh, wet, label, notes)
        return mesh, notes


def _of_nodes(
    source: Unstructured, polygons: IntArray
) -> tuple[FloatArray, FloatArray, Faces, IntArray]:
    """Linear finite elements with a lumped mass, whose conductances are the cotangent weights."""
    points, surface = source.nodes, source.surface
    triangles = fans(polygons)[0]
    thirds = np.abs(surface.triangle_area(*points[triangles.T])) / 3
    area = np.bincount(triangles.ravel(), np.repeat(thirds, 3), len(points)).astype(float)
    triangles = delaunay(points, triangles)
    ends, edge = edges_of(triangles)
    weight = np.bincount(edge.ravel(), cotangents(points, triangles).ravel() / 2)
    length = surface.distance(*points[ends.T])
    # A node on the coast has half of each coastal edge as its wall, a quarter of a step away.
    coast = np.flatnonzero(np.bincount(edge.ravel()) == 1)
    first = np.concatenate([ends[:, 0], ends[coast].T.ravel()])
    second = np.concatenate([ends[:, 1], np.full(2 * len(coast), -1)])
    half = np.tile(length[coast] / 2, 2)
    width = np.concatenate([np.maximum(weight, 0) * length, half])
    faces = Faces(first, second, width, np.concatenate([length, half]), first)
    return points, area, faces, triangles


def _centres_and_areas(source: Unstructured, polygons: IntArray) -> tuple[FloatArray, FloatArray]:
    nodes, surface = source.nodes, source.surface
    pieces, cell = fans(polygons)
    size = np.abs(surface.triangle_area(*nodes[pieces.T]))
    area = np.bincount(cell, size, len(polygons)).astype(float)
    points = source.centres
    if points is None:
        middle = nodes[pieces].mean(axis=1) * (size / area[cell])[:, None]
        points = np.stack([np.bincount(cell, part, len(polygons)) for part in middle.T], axis=1)
        points = points * surface.radius / norm(points)[:, None] if surface.radius else points
    return points, area
