"""Making a mesh of a list of cells that were picked from rows and columns."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.structured import Horizontal
from xdiffcov.grid.triangle_mesh import TriangleMesh
from xdiffcov.runtime.arrays import BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Gathered:
    """The cells at the flat `positions` of an `array` of some `shape`. The others are land."""

    dims: tuple[str]
    axes: dict[str, Hashable]
    array: Horizontal
    shape: tuple[int, int]
    positions: IntArray

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        positions, spread = self.positions, np.zeros(self.shape, bool)
        spread.flat[positions] = wet
        whole, notes = self.array.mesh(spread, label)
        notes["topology"] = f"{self.dims[0]!r} lists cells of an array; {notes['topology']}"

        # Any copy of a cell may be the one that was kept. The spare entry answers for -1.
        index = np.full(len(whole) + 1, -1, np.int32)
        index[whole.owner[positions]] = np.arange(len(positions))
        index[:-1] = index[whole.owner]
        owner = index[positions].astype(np.int64)
        area = np.where(owner == np.arange(len(owner)), whole.area[whole.owner[positions]], 0)
        faces = replace(
            whole.faces, first=index[whole.faces.first], second=index[whole.faces.second]
        )
        order = np.argsort(whole.rank[positions], kind="stable")
        points = whole.points[positions]
        triangles = _halves(whole, np.where(np.isfinite(points[index, 0]), index, -1))
        cells = whole.surface, points, owner, area, faces, order
        return TriangleMesh(self.dims, (len(positions),), *cells, triangles), notes


def _halves(whole: Mesh, index: IntArray) -> IntArray:
    """Triangles between the listed centres: two for each block of four, and one for three."""
    blocks = whole.neighbours()[1]
    blocks = blocks[:, np.unique(np.sort(blocks, axis=0), axis=1, return_index=True)[1]]
    ring = index[blocks[[0, 2, 1, 3]]].astype(np.int64)
    ring = np.where((ring[::2] < 0).any(axis=0), np.roll(ring, 1, axis=0), ring)
    triangles = np.hstack([ring[[0, 1, 2]], ring[[2, 3, 0]]]).T
    return triangles[(triangles >= 0).all(axis=1)]
