"""The metric tensor that fits the correlations between neighbouring cells."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.frame import offsets
from xdiffcov.grid.mesh import Mesh
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_DIAGONAL_WEIGHT = 0.1  # a diagonal is longer, so it serves mostly for the cross term
_SPREAD = 1e-5  # of directions around a cell, below which they cannot fix a tensor


@dataclass(frozen=True, eq=False)
class Pairs:
    """Neighbouring positions. A diagonal pair counts only if both cells `beside` it are wet."""

    first: IntArray
    second: IntArray
    beside: IntArray
    weight: FloatArray

    @classmethod
    def of(cls, mesh: Mesh) -> "Pairs":
        direct, diagonal = mesh.neighbours()
        cells = np.hstack([np.vstack([direct, direct]), diagonal]).astype(np.int64)
        weight = np.repeat([1, _DIAGONAL_WEIGHT], [direct.shape[1], diagonal.shape[1]])
        return cls(cells[0], cells[1], cells[2:], weight)

    def fit(self, mesh: Mesh, wet: BoolArray, squares: FloatArray) -> tuple[FloatArray, BoolArray]:
        """(xx, xy, yy) from each pair's squared distance in lengths, and where pairs are too few.

        There the tensor is the nearest to a circle that fits. Without any pair it is NaN.
        """
        usable = np.isfinite(squares) & wet[self.first] & wet[self.second] & wet[self.beside].all(0)
        ends = self.first[usable], self.second[usable]
        cell, other = np.concatenate(ends), np.concatenate(ends[::-1])
        x, y = offsets(mesh, cell, other).T
        square, weight = x**2 + y**2, np.tile(self.weight[usable], 2)
        rows = np.ones(len(x)), (x**2 - y**2) / square, 2 * x * y / square
        target = np.tile(squares[usable], 2) / square

        def total(values: FloatArray) -> FloatArray:
            return np.bincount(cell, weight * values, len(mesh)).astype(float)

        normal = np.moveaxis(np.array([[total(a * b) for a in rows] for b in rows]), 2, 0)
        right = np.stack([total(row * target) for row in rows], axis=1)
        count = normal[:, 0, 0].copy()
        few = ~(np.linalg.det(normal) > _SPREAD * count**3)
        normal += few[:, None, None] * 0.01 * np.diag([0, 1, 1])
        normal[count == 0, 0, 0] = 1
        mean, plus, cross = np.linalg.solve(normal, right[..., None])[..., 0].T
        tensor = np.where(count > 0, [mean + plus, cross, mean - plus], np.nan)
        return tensor[:, mesh.owner], few[mesh.owner]
