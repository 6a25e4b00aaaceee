"""The mesh of cells in no regular order."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from xdiffcov.grid.diffusivity import Diffusivity, Ellipses
from xdiffcov.grid.elements import ElementEllipses
from xdiffcov.grid.mesh import Corners, Faces, Mesh
from xdiffcov.grid.point_location import in_triangles
from xdiffcov.grid.region import Region, positions_in, region_of
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.triangles import edges_of
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class TriangleMesh(Mesh):
    """Cells of any shape. `triangles`, (n, 3), join their centres and cover the surface."""

    triangles: IntArray

    @cached_property
    def _links(self) -> sparse.csr_array:
        faces = np.stack([self.faces.first, self.faces.second])[:, self.faces.second >= 0]
        ends = np.hstack([faces, self.neighbours()[0]]).astype(np.int32)
        return sparse.csr_array((np.ones(ends.shape[1]), ends), (len(self), len(self)))

    def around(self, region: Region, depth: int) -> Region:
        start = self.owner[positions_in(region, self.shape)]
        steps = dijkstra(self._links, False, start, unweighted=True, limit=depth, min_only=True)
        return region_of(np.flatnonzero(np.isfinite(steps)[self.owner]), self.shape)

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        return in_triangles(self, self.triangles, points, nearest, wet)

    def neighbours(self) -> tuple[IntArray, IntArray]:
        return edges_of(self.triangles)[0].T, np.zeros((4, 0), int)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        return ElementEllipses(ellipses, self, self.triangles)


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
