"""Differences and interpolation on an evenly spaced plane without land."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xdiffcov.grid.mesh import Mesh
from xdiffcov.runtime.arrays import BoolArray, FloatArray


def lagrange_weights(at: FloatArray | float, count: int) -> FloatArray:
    """(count, ...): the weights of the nodes 0, 1, 2 and so on, to interpolate `at` some places."""
    nodes, places = range(count), np.asarray(at)
    return np.array([np.prod([(places - b) / (a - b) for b in nodes if b != a], 0) for a in nodes])


@dataclass(frozen=True, eq=False)
class Plane:
    """Pairs are for (x, y), which are the last and the first axis of an array. Fields are flat."""

    counts: tuple[int, int]
    origin: FloatArray
    spacing: FloatArray
    periodic: tuple[bool, bool]

    @classmethod
    def of(cls, mesh: Mesh, wet: BoolArray) -> "Plane":
        refusal = (
            "A deformation needs evenly spaced x and y on a plane, without land or missing values. "
            "On other grids, give the lengths to Aspect instead."
        )
        rows, columns = mesh.rows_and_columns(refusal).period
        if mesh.surface.radius or min(mesh.shape) < 4 or not wet.all() or len(mesh.copies):
            raise ValueError(refusal)
        points, counts = mesh.points[:, :2], (mesh.shape[1], mesh.shape[0])
        spacing = (points[-1] - points[0]) / (np.array(counts) - 1)
        plane = cls(counts, points[0], spacing, (bool(columns), bool(rows)))
        if not (abs(plane.points - points) < 1e-3 * abs(spacing)).all():
            raise ValueError(refusal)
        return plane

    def __len__(self) -> int:
        return self.counts[0] * self.counts[1]

    @property
    def points(self) -> FloatArray:
        """(cells, 2)."""
        return self.origin + self.spacing * np.indices(self.counts[::-1]).reshape(2, -1)[::-1].T

    def _along(self, axis: int, matrix: sparse.sparray) -> sparse.csr_array:
        other = sparse.eye_array(self.counts[1 - axis])
        return sparse.csr_array(sparse.kron(*((matrix, other) if axis else (other, matrix))))

    def steps(self, axis: int) -> sparse.csr_array:
        """The difference quotient on each face across an axis."""
        n = self.counts[axis]
        faces = n - (not self.periodic[axis])
        ahead = sparse.eye_array(faces, n, k=1) + sparse.eye_array(faces, n, k=1 - n)
        return self._along(axis, (ahead - sparse.eye_array(faces, n)) / self.spacing[axis])

    def means(self, axis: int) -> sparse.csr_array:
        """The mean of the two cells of each such face."""
        return abs(self.steps(axis)) * abs(self.spacing[axis]) / 2

    def derivative(self, axis: int) -> sparse.csr_array:
        """Centred differences, and second-order ones at a bounded edge."""
        n = self.counts[axis]
        matrix = sparse.lil_array(sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n)))
        if self.periodic[axis]:
            matrix[0, -1], matrix[-1, 0] = -0.5, 0.5
        else:
            matrix[0, :3], matrix[-1, -3:] = [-1.5, 2, -0.5], [0.5, -2, 1.5]
        return self._along(axis, matrix / self.spacing[axis])

    def gradient(self, values: FloatArray) -> FloatArray:
        """(cells, ..., 2)."""
        flat = values.reshape(len(self), -1)
        slopes = np.stack([self.derivative(axis) @ flat for axis in (0, 1)], axis=-1)
        return slopes.reshape(*values.shape, 2)

    def interpolation(self, points: FloatArray) -> sparse.csr_array:
        """Cubic interpolation to points (n, 2). Beyond a bounded edge, values stay level."""
        cells, weights = [], []
        for axis, n in enumerate(self.counts):
            index = (points[:, axis] - self.origin[axis]) / self.spacing[axis]
            index = index if self.periodic[axis] else index.clip(0, n - 1)
            first = np.floor(index).astype(int) - 1
            first = first if self.periodic[axis] else first.clip(0, n - 4)
            weights.append(lagrange_weights(index - first, 4))
            cells.append((first[:, None] + np.arange(4)) % n)
        columns = (cells[1][:, :, None] * self.counts[0] + cells[0][:, None]).ravel()
        values = np.einsum("jn,in->nji", weights[1], weights[0]).ravel()
        rows = np.repeat(np.arange(len(points)), 16)
        return sparse.csr_array((values, (rows, columns)), (len(points), len(self)))
