"""Triangulations: their edges, their angles, and flips that make them Delaunay."""

import numpy as np

from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import FloatArray, IntArray

_MOST_ROUNDS = 50


def closed(polygons: IntArray) -> IntArray:
    """Polygons in no more columns than they need, padded with their last corner.

    That makes sides and triangles of no size. They come padded with -1, or with repeated corners.
    """
    real = polygons >= 0
    real[:, 1:] &= (polygons[:, 1:] != polygons[:, :-1]) & (polygons[:, 1:] != polygons[:, :1])
    packed = np.take_along_axis(polygons, np.argsort(~real, axis=1, kind="stable"), axis=1)
    count = real.sum(axis=1, keepdims=True)
    return np.take_along_axis(
        packed, np.minimum(np.arange(count.max(initial=3)), count - 1), axis=1
    )


def fans(polygons: IntArray) -> tuple[IntArray, IntArray]:
    """Triangles that fill convex polygons, and the polygon of each."""
    hub = np.broadcast_to(polygons[:, :1], polygons[:, 2:].shape)
    triangles = np.stack([hub, polygons[:, 1:-1], polygons[:, 2:]], axis=-1)
    real = (triangles != np.roll(triangles, 1, axis=-1)).all(axis=-1)
    return triangles[real], np.nonzero(real)[0]


def edges_of(polygons: IntArray) -> tuple[IntArray, IntArray]:
    """The ends of each distinct edge, and the edge from each corner to the next."""
    following = np.roll(polygons, -1, axis=1)
    count = int(polygons.max(initial=0)) + 1
    key = np.minimum(polygons, following) * count + np.maximum(polygons, following)
    keys, edge = np.unique(key, return_inverse=True)
    return np.stack(np.divmod(keys, count), axis=1), edge.reshape(polygons.shape)


def cotangents(points: FloatArray, triangles: IntArray) -> FloatArray:
    """Of the angle opposite the edge from each corner to the next."""
    corners = points[triangles]
    apex = np.roll(corners, 1, axis=1)
    a, b = corners - apex, np.roll(corners, -1, axis=1) - apex
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.einsum("tci,tci->tc", a, b) / norm(np.cross(a, b))


def delaunay(points: FloatArray, triangles: IntArray) -> IntArray:
    """Flip inner edges until none has a negative cotangent weight. The outline stays as it is."""
    triangles = triangles.copy()
    for _ in range(_MOST_ROUNDS):
        edge = edges_of(triangles)[1].ravel()
        weight = np.bincount(edge, cotangents(points, triangles).ravel())
        bad = np.flatnonzero((weight[edge] < -1e-6) & (np.bincount(edge)[edge] == 2))
        if not len(bad):
            break
        triangle, corner = np.divmod(bad[np.argsort(edge[bad], kind="stable")].reshape(-1, 2), 3)
        # Each triangle takes part in one flip a round: the one that it was last named for.
        flip = np.random.default_rng(len(bad)).permutation(len(triangle))
        claim = np.full(len(triangles), -1)
        np.maximum.at(claim, triangle, flip[:, None])
        free = (claim[triangle] == flip[:, None]).all(axis=1)
        triangle, corner = triangle[free], corner[free]
        a, b = (triangles[triangle[:, 0], (corner[:, 0] + k) % 3] for k in (0, 1))
        c, d = triangles[triangle, (corner + 2) % 3].T
        triangles[triangle[:, 0]] = np.stack([a, d, c], axis=1)
        triangles[triangle[:, 1]] = np.stack([b, c, d], axis=1)
    return triangles
