"""Directions on a grid: east and north at each cell, and gradients."""

import numpy as np
from scipy import sparse

from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import east_north, norm
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


def offsets(mesh: Mesh, origin: IntArray, target: IntArray) -> FloatArray:
    """The way from some positions to others as (..., 2): metres east and north at the origin."""
    step = mesh.shortest(mesh.points[target] - mesh.points[origin])
    return np.einsum("...ai,...i->...a", east_north(mesh.surface, mesh.points[origin]), step)


def require_north(mesh: Mesh, role: str) -> None:
    """Refuse a sphere on which north is not known."""
    if mesh.surface.radius is not None and not mesh.surface.geographic:
        raise ValueError(
            f"{role} needs to know where north is, and this rotated grid names no pole. Open the "
            "Dataset with its grid mapping, or give it longitudes and latitudes."
        )


def gradient(mesh: Mesh, wet: BoolArray) -> list[sparse.csr_array]:
    """Matrices for the change per metre east and north, by least squares over wet neighbours."""
    faces, count = mesh.faces, len(mesh)
    joined = (faces.second >= 0) & wet[faces.first] & wet[faces.second]
    ends = faces.first[joined], faces.second[joined]
    cell, other = np.concatenate(ends), np.concatenate(ends[::-1])
    step = offsets(mesh, cell, other)
    length = norm(step)[:, None]
    normal = np.zeros((count, 2, 2))
    np.add.at(normal, cell, (step / length)[:, :, None] * (step / length)[:, None])
    # Along a channel, however it bends, nothing is known of the change across it.
    inverse = np.linalg.pinv(normal, rcond=0.02, hermitian=True)
    weights = np.einsum("eab,eb->ae", inverse[cell], step / length**2)
    places = np.tile(cell, 2), np.concatenate([other, cell])
    return [
        sparse.csr_array((np.concatenate([w, -w]), places), (count, count))[mesh.owner]
        for w in weights
    ]
