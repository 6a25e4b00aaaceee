"""The divergence and the curl on one level of a C grid, and the Laplacian that they make."""

from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from xdiffcov.grid.diffusivity import Diffusivity
from xdiffcov.grid.patch import Patch
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.vectors.c_grid import CGrid, incidence

Weighted: TypeAlias = list[tuple[sparse.csr_array, FloatArray]]
_WEIGHTED: WeakKeyDictionary[Patch, dict["Differences", Weighted]] = WeakKeyDictionary()


class Sums(NamedTuple):
    """For some `rows` of cells or corners: sums over a patch's faces, areas, heights and L²."""

    rows: IntArray
    matrix: sparse.csr_array
    area: FloatArray
    height: FloatArray
    square: FloatArray


class Differences(Diffusivity):
    """``-∇(L² div) - k × ∇(L² curl)`` for positions that have a `face` and a `sense` on a grid.

    Coasts let nothing through, and have no vorticity: the flow slips along them.
    """

    signed = True

    def __init__(
        self, grid: CGrid, face: IntArray, sense: IntArray, length: FloatArray, in_cells: bool
    ) -> None:
        self._grid, self._face, self._sense = grid, face, sense
        self._length, self._in_cells, self.same_on_levels = length, in_cells, len(length) == 1

    def cell_volume(self, patch: Patch) -> FloatArray:
        return (1 if self._in_cells else patch.extent) / patch.take(self._length) ** 2

    def graph(self, patch: Patch, boundary: str) -> Graph:
        terms = (
            sums.T @ sparse.diags_array(1 / size) @ sums for sums, size in self.weighted(patch)
        )
        return graph_of(next(terms) + next(terms), patch.size)

    def weighted(self, patch: Patch) -> Weighted:
        """For the divergence and the curl, sums N and sizes V. The stiffness is Σ Nᵀ V⁻¹ N."""
        known = _WEIGHTED.setdefault(patch, {})
        if self not in known:
            known[self] = self._weighted(patch)
        return known[self]

    def _weighted(self, patch: Patch) -> Weighted:
        cells, *turning = self.sums(patch)
        curl = sparse.vstack([each.matrix for each in turning], format="csr")
        size = np.concatenate([each.area / (each.height * each.square) for each in turning])
        order = np.argsort(curl.indices[curl.indptr[:-1]], kind="stable")
        return [
            (cells.matrix, cells.area * cells.height / cells.square),
            (curl[order], size[order]),
        ]

    def sums(self, patch: Patch) -> tuple[Sums, Sums, Sums]:
        """Those of the cells, the corners and the open edges. Heights are in the patch's unit."""
        grid, number = self._grid, int(patch.level[0])
        face, level = self._face[patch.position], grid.level(number)
        height, square = patch.size / patch.extent, patch.extent / self.cell_volume(patch)
        unit = height[0] / level.height[face[0]]

        faces, sense = grid.centres.mesh.faces, self._sense[patch.position]
        ends = faces.first[face], faces.second[face], len(grid.centres.mesh)
        outflow = incidence(*ends, unit * sense * level.aperture[face])
        left, right = grid.ends[face].T
        circulation = incidence(left, right, grid.corner_count, sense * level.distance[face])

        def of(rows: IntArray, matrix: sparse.csr_array, area: FloatArray) -> Sums:
            """Those rows that have a face."""
            rows = rows[np.diff(matrix.indptr)[rows] > 0]
            matrix = matrix[rows]
            starts, count = matrix.indptr[:-1], np.diff(matrix.indptr)
            lowest = np.minimum.reduceat(height.take(matrix.indices), starts)
            mean = np.add.reduceat(square.take(matrix.indices), starts) / count
            return Sums(rows, matrix, area[rows], lowest, mean)

        mesh, edges = grid.centres.mesh, grid.along_edges(level)
        cells = of(level.cells[np.argsort(mesh.rank[level.cells])], outflow, mesh.area)
        cells = cells._replace(height=grid.thickness(number)[cells.rows] * unit)
        # Large areas keep these rows from raising the largest eigenvalue.
        area, along = 3 * (abs(edges) @ grid.corner_area), (edges @ circulation).sorted_indices()
        corners = of(level.corners, circulation, grid.corner_area)
        return cells, corners, of(np.arange(len(area)), along, area)


class Potential(Diffusivity):
    """The Laplacian that some `Differences` make on the cells (`kind` 0) or on the corners."""

    def __init__(self, differences: Differences, kind: int) -> None:
        self._differences, self._kind = differences, kind
        self.same_on_levels = differences.same_on_levels

    def cell_volume(self, patch: Patch) -> FloatArray:
        return self._differences.cell_volume(patch)

    def positions(self, patch: Patch) -> IntArray:
        sums = self._differences.weighted(patch)[self._kind][0]
        return patch.position[sums.indices[sums.indptr[:-1]]]

    def graph(self, patch: Patch, boundary: str) -> Graph:
        sums, size = self._differences.weighted(patch)[self._kind]
        return graph_of(sums @ sparse.diags_array(1 / patch.size, format="csr") @ sums.T, size)


def graph_of(stiffness: sparse.sparray, size: FloatArray) -> Graph:
    """The graph of a symmetric matrix, without what is only rounding."""
    matrix = sparse.csr_array(stiffness)
    rows = np.repeat(np.arange(len(size), dtype=np.int32), np.diff(matrix.indptr))
    sink, noise = matrix @ np.ones(len(size)), 1e-12 * matrix.diagonal()
    sink[np.abs(sink) < noise] = 0
    real = np.flatnonzero((rows < matrix.indices) & (np.abs(matrix.data) > noise[rows]))
    return Graph.from_edges(size, rows[real], matrix.indices[real], -matrix.data[real], sink)
