"""Choosing between triangulations that are all Delaunay, by nothing but the points concerned."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray

_TIE = 1e-6  # radians by which the two angles that face an edge may miss a half turn
_FLAT = 1e-4  # radians, below which an angle is that of points in line


@jit
def break_ties(points: FloatArray, corners: IntArray, beyond: IntArray) -> None:
    """Flip edges in place until points on one circle make a fan from the highest of them.

    ``beyond[t, k]`` is the triangle opposite ``corners[t, k]``, or -1.
    """
    height = 0.31 * points[:, 0] + 0.59 * points[:, 1] + 0.83 * points[:, 2]
    pending, again = np.ones(len(corners), np.bool_), True
    while again:
        again = False
        for t in range(len(corners)):
            if not pending[t]:
                continue
            pending[t] = False
            for k in range(3):
                u, c = beyond[t, k], corners[t, k]
                a, b = corners[t, (k + 1) % 3], corners[t, (k + 2) % 3]
                if u < 0 or height[c] <= max(height[a], height[b]):
                    continue
                d = corners[u, 0] + corners[u, 1] + corners[u, 2] - a - b
                (cos_c, sin_c), (cos_d, sin_d) = _angle(points, c, a, b), _angle(points, d, a, b)
                if abs(sin_c * cos_d + cos_c * sin_d) < _TIE and min(sin_c, sin_d) > _FLAT:
                    _flip(corners, beyond, t, u, a, b, c, d)
                    pending[t] = pending[u] = again = True
                    for side in range(3):
                        pending[beyond[t, side]] = pending[beyond[u, side]] = True
                    break


@inline
def _angle(points: FloatArray, apex: int, a: int, b: int) -> tuple[float, float]:
    """The cosine and the sine."""
    aa = ab = bb = 0.0
    for axis in range(3):
        one, other = points[a, axis] - points[apex, axis], points[b, axis] - points[apex, axis]
        aa, ab, bb = aa + one * one, ab + one * other, bb + other * other
    cosine = ab / np.sqrt(aa * bb)
    return cosine, np.sqrt(max(1 - cosine * cosine, 0.0))


@inline
def _flip(
    corners: IntArray, beyond: IntArray, t: int, u: int, a: int, b: int, c: int, d: int
) -> None:
    """Triangles t and u, which were abc and abd, become adc and bdc."""
    ta, tb, tc = _slot(corners, t, a), _slot(corners, t, b), _slot(corners, t, c)
    ua, ub, ud = _slot(corners, u, a), _slot(corners, u, b), _slot(corners, u, d)
    on_bc, on_ad = beyond[t, ta], beyond[u, ub]
    corners[t, tb], beyond[t, ta], beyond[t, tc] = d, u, on_ad
    corners[u, ua], beyond[u, ub], beyond[u, ud] = c, t, on_bc
    if on_bc >= 0:
        beyond[on_bc, _slot(beyond, on_bc, t)] = u
    if on_ad >= 0:
        beyond[on_ad, _slot(beyond, on_ad, u)] = t


@inline
def _slot(rows: IntArray, row: int, value: int) -> int:
    return (rows[row, 1] == value) + 2 * (rows[row, 2] == value)
