"""Directions on a grid: east and north at each cell, the axes of an array, and gradients."""

import numpy as np
from scipy import sparse

from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


def east_north(surface: Surface, points: FloatArray) -> FloatArray:
    """Unit vectors (..., 2, 3) towards east and north, or along x and y on a plane."""
    if surface.radius is None:
        return np.broadcast_to(np.eye(2, 3), (*points.shape[:-1], 2, 3))
    lon = np.arctan2(points[..., 1], points[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    return np.stack([east, np.cross(points / surface.radius, east)], axis=-2)


def offsets(mesh: Mesh, origin: IntArray, target: IntArray) -> FloatArray:
    """The way from some positions to others as (..., 2): metres east and north at the origin."""
    step = shortest(mesh, mesh.points[target] - mesh.points[origin])
    return np.einsum("...ai,...i->...a", east_north(mesh.surface, mesh.points[origin]), step)


def shortest(mesh: Mesh, step: FloatArray) -> FloatArray:
    """Steps in space, taken across the periodic edge of a plane where that is shorter."""
    if mesh.surface.radius is not None or mesh.topology is None:
        return step
    for axis, period in enumerate(mesh.topology.period):
        if period:
            line = np.moveaxis(mesh.points.reshape(*mesh.shape, 3), axis, 0)[:period, 0]
            lap = line[-1] - line[0] + (line[1] - line[0] + line[-1] - line[-2]) / 2
            step = step - np.round(step @ lap / (lap @ lap))[..., None] * lap
    return step


def require_north(mesh: Mesh, role: str) -> None:
    """Refuse a sphere on which north is not known."""
    if mesh.surface.radius is not None and not mesh.surface.geographic:
        raise ValueError(
            f"{role} needs to know where north is, and this rotated grid names no pole. Open the "
            "Dataset with its grid mapping, or give it longitudes and latitudes."
        )


def face_axes(mesh: Mesh) -> IntArray:
    """For each face of an array of cells, 0 if it joins two columns and 1 if it joins two rows."""
    return mesh.faces.origin // (2 * len(mesh))


def array_axes(mesh: Mesh) -> FloatArray:
    """(positions, 2, 2): the steps in metres east and north to the next column and the next row.

    They are made perpendicular, as the scheme takes them to be, and are known up to a common sign.
    """
    faces, count, axis = mesh.faces, len(mesh), face_axes(mesh)
    inner = faces.second >= 0
    cell = np.concatenate([faces.first, faces.second[inner]])
    other = np.concatenate([faces.second, faces.first[inner]])
    axis = np.concatenate([axis, axis[inner]])
    distance = np.concatenate([faces.distance, faces.distance[inner]])
    slot = 2 * cell.astype(np.int64) + axis
    spacing = np.bincount(slot, distance, 2 * count) / np.bincount(slot, None, 2 * count).clip(1)
    spacing = np.where(spacing > 0, spacing, 1).reshape(count, 2)

    # Doubled angles can be averaged without knowing which way each face is crossed.
    joined = other >= 0
    step = offsets(mesh, cell[joined], other[joined])
    turn = np.nan_to_num(np.exp(2j * np.arctan2(step[:, 1], step[:, 0]))) * (1 - 2 * axis[joined])
    angle = np.arctan2(*(np.bincount(cell[joined], p, count) for p in (turn.imag, turn.real))) / 2
    along = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    across = _handedness(mesh) * np.stack([-along[:, 1], along[:, 0]], axis=1)
    return np.stack([along, across], axis=1) * spacing[:, :, None]


def _handedness(mesh: Mesh) -> int:
    """1 if rows follow each other to the left of the way that columns do, and otherwise -1."""
    index = np.arange(len(mesh)).reshape(mesh.shape)
    corner = index[:-1, :-1].ravel()[:: max(len(mesh) // 5003, 1)]
    a, b = (offsets(mesh, corner, corner + step) for step in (1, mesh.shape[1]))
    return -1 if np.nansum(np.sign(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])) < 0 else 1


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
