"""A rotated tensor on triangles."""

import numpy as np
from scipy import sparse

from xdiffcov.grid import frame, tensors
from xdiffcov.grid.diffusivity import Anisotropic, Ellipses, face_graph
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.solvers.graph import Graph


class ElementEllipses(Anisotropic):
    """The shorter length through the faces, and the rest by linear finite elements."""

    signed = True

    def __init__(self, ellipses: Ellipses, mesh: Mesh, triangles: IntArray) -> None:
        super().__init__(ellipses)
        self._mesh, self._triangles = mesh, triangles

    def graph(self, patch: Patch, boundary: str) -> Graph:
        mesh, triangles = self._mesh, self._triangles
        major, minor, angle = self._ellipses.at(patch.level, patch.position)
        unit = patch.extent if self._in_cells else 1
        least = np.minimum(major, minor) ** 2
        faces = face_graph(patch, patch.on_faces(least), self._in_cells, boundary)
        rest = tensors.from_axes(unit * (major**2 - least), unit * (minor**2 - least), angle)
        rest = tensors.congruent(rest, frame.east_north(mesh.surface, mesh.points[patch.position]))

        index = np.full(len(mesh), -1)
        index[patch.position] = np.arange(len(patch))
        corners = index[triangles[(index[triangles] >= 0).all(axis=1)]]
        basin = sparse.csgraph.connected_components(faces.conductance > 0, directed=False)[1]
        corners = corners[np.ptp(basin[corners], axis=1) == 0]  # nothing passes closed faces
        points = mesh.points[patch.position[corners]]
        sides = np.roll(points, 1, axis=1) - np.roll(points, -1, axis=1)
        normal = np.cross(sides[:, 0], sides[:, 1])
        twice = np.maximum(norm(normal), 1e-3 * (sides**2).sum(axis=2).max(axis=1))
        slopes = np.cross(normal[:, None], sides) / twice[:, None, None] ** 2
        volume = twice / 2 * (patch.size / patch.extent)[corners].min(axis=1)
        tensor = rest[corners].mean(axis=1)
        weights = -np.einsum("t,tci,tij,tcj->tc", volume, slopes, tensor, np.roll(slopes, 1, 1))
        ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        return faces + Graph.from_edges(patch.size, *ends, weights.ravel())
