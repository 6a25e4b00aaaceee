"""Making a mesh of the nodes or the faces of polygons."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from xdiffcov.grid.checks import Area, check_mesh, trusted_area
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.triangle_mesh import TriangleMesh
from xdiffcov.grid.triangles import cotangents, delaunay, edges_of, fans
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
        notes, polygons = dict(self.notes), _closed(self.polygons)
        cells_of = _of_nodes if self.on_nodes else _of_faces
        points, area, faces, triangles = cells_of(self, polygons)
        area = trusted_area(self.area, area, wet, label, notes)
        count, inner = len(points), faces.second >= 0
        pairs = faces.first[inner], faces.second[inner]
        links = sparse.csr_array((np.ones(inner.sum()), pairs), (count, count))
        # Neighbours must be near each other in memory for the kernel to stay in the cache.
        order = reverse_cuthill_mckee(links + links.T, symmetric_mode=True).astype(np.int64)
        first, second = faces.first, np.where(inner & wet[faces.second], faces.second, -1)
        first, second = np.where(wet[first], first, second), np.where(wet[first], second, -1)
        keep = first >= 0
        ends = first[keep].astype(np.int32), second[keep].astype(np.int32)
        faces = Faces(*ends, faces.width[keep], faces.distance[keep], np.flatnonzero(keep))
        cells = self.surface, points, np.arange(count), area
        mesh = TriangleMesh(self.dims, (count,), *cells, faces, order, triangles)
        check_mesh(mesh, wet, label, notes)
        return mesh, notes


def _closed(polygons: IntArray) -> IntArray:
    """Polygons padded with their last corner, which makes sides and triangles of no size."""
    last = np.maximum.accumulate(np.where(polygons >= 0, np.arange(polygons.shape[1]), 0), axis=1)
    return np.take_along_axis(polygons, last, axis=1)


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


def _of_faces(
    source: Unstructured, polygons: IntArray
) -> tuple[FloatArray, FloatArray, Faces, IntArray]:
    """Finite volumes, with the flux through each side from the two cells that share it."""
    nodes, surface = source.nodes, source.surface
    pieces, cell = fans(polygons)
    size = np.abs(surface.triangle_area(*nodes[pieces.T]))
    area = np.bincount(cell, size, len(polygons)).astype(float)
    points = source.centres
    if points is None:
        middle = nodes[pieces].mean(axis=1) * (size / area[cell])[:, None]
        points = np.stack([np.bincount(cell, part, len(polygons)) for part in middle.T], axis=1)
        points = points * surface.radius / norm(points)[:, None] if surface.radius else points
    ends, edge = edges_of(polygons)
    real = polygons != np.roll(polygons, -1, axis=1)
    owner, edge = np.nonzero(real)[0], edge[real]
    first, second = np.full((2, len(ends)), -1)
    first[edge[::-1]], second[edge] = owner[::-1], owner
    used = first >= 0
    second = np.where(first == second, -1, second)
    width = surface.distance(*nodes[ends.T])
    to_side = 2 * surface.distance(points[first], nodes[ends].mean(axis=1))
    distance = np.where(second < 0, to_side, surface.distance(points[first], points[second]))
    if polygons.shape[1] == 3:  # only the line between circumcentres is normal to the side
        opposite = cotangents(nodes, polygons)[real]
        between = width * np.bincount(edge, opposite / 2, len(ends))
        distance = np.where(second < 0, distance, np.maximum(between, distance / 10))
    faces = Faces(*(array[used] for array in (first, second, width, distance, first)))
    return points, area, faces, _around_nodes(nodes, points, polygons[real], owner)


def _around_nodes(
    nodes: FloatArray, centres: FloatArray, node: IntArray, cell: IntArray
) -> IntArray:
    """Triangles of cell centres that fill the ring of cells around each node."""
    by_node = np.argsort(node, kind="stable")
    node, cell = node[by_node], cell[by_node]
    start = np.searchsorted(node, node)
    offset = centres[cell] - nodes[node]
    up = nodes[node] / norm(nodes[node])[:, None] if nodes[:, 2].any() else np.array([[0, 0, 1.0]])
    turn = np.einsum("ci,ci->c", np.cross(offset[start], offset), np.broadcast_to(up, offset.shape))
    order = np.lexsort((np.arctan2(turn, np.einsum("ci,ci->c", offset[start], offset)), node))
    rank = np.arange(len(node)) - start
    rings = np.full((len(nodes), max(rank.max() + 1, 3)), -1)
    rings[node, rank] = cell[order]
    return fans(_closed(rings[rings[:, 2] >= 0]))[0]
