"""Symmetric 2 × 2 tensors, as arrays (..., 2, 2) on east and north, and their ellipses."""

import numpy as np

from xdiffcov.runtime.arrays import FloatArray


def from_components(xx: FloatArray, xy: FloatArray, yy: FloatArray) -> FloatArray:
    """The tensor with these entries."""
    xx, xy, yy = np.broadcast_arrays(xx, xy, yy)
    return np.stack([np.stack([xx, xy], axis=-1), np.stack([xy, yy], axis=-1)], axis=-2)


def from_axes(first: FloatArray, second: FloatArray, angle: FloatArray) -> FloatArray:
    """The tensor with the eigenvalue `first` along `angle`, in radians, and `second` across it."""
    cos, sin = np.cos(angle), np.sin(angle)
    xx, yy = first * cos**2 + second * sin**2, first * sin**2 + second * cos**2
    return from_components(xx, (first - second) * sin * cos, yy)


def axes(xx: FloatArray, xy: FloatArray, yy: FloatArray) -> tuple[FloatArray, ...]:
    """The larger eigenvalue, the smaller one, and the angle of the larger. DataArrays do too."""
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return mean + radius, mean - radius, np.arctan2(2 * xy, xx - yy) / 2


def congruent(tensor: FloatArray, matrix: FloatArray) -> FloatArray:
    """``matrixᵀ tensor matrix``."""
    return np.swapaxes(matrix, -1, -2) @ tensor @ matrix
