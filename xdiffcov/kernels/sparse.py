"""Products of matrices that have four entries in each row with batches x[cell, member].

Their time goes into reading the matrix. Unsigned indices spare the test for negative ones.
"""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def four_sums(columns: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray) -> None:
    """``y = A x``, for four `columns` and four `weights` in each row."""
    if y.shape[1] == 1:  # compiled apart, without a loop over members
        _sums(columns, weights, x.ravel(), y.ravel(), np.uint64(1))
    else:
        _sums(columns, weights, x.ravel(), y.ravel(), np.uint64(y.shape[1]))


@jit
def two_differences(
    columns: IntArray,
    weights: FloatArray,
    inputs: tuple[FloatArray, FloatArray],
    gain: float,
    x: FloatArray,
    y: FloatArray,
) -> None:
    """``y = gain · x``, plus a weight times the difference of two rows of each input.

    Where the two rows are the same, the second counts as zero.
    """
    arrays = inputs[0].ravel(), inputs[1].ravel(), x.ravel(), y.ravel()
    if y.shape[1] == 1:
        _differences(columns, weights, arrays, y.dtype.type(gain), np.uint64(1))
    else:
        _differences(columns, weights, arrays, y.dtype.type(gain), np.uint64(y.shape[1]))


@inline
def _sums(columns: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray, n: int) -> None:
    for row in range(np.uint64(len(weights))):
        i0, i1, i2, i3 = _starts(columns, row, n)
        w0, w1, w2, w3 = weights[row, 0], weights[row, 1], weights[row, 2], weights[row, 3]
        for m in range(n):
            y[row * n + m] = (w0 * x[i0 + m] + w1 * x[i1 + m]) + (w2 * x[i2 + m] + w3 * x[i3 + m])


@inline
def _differences(
    columns: IntArray, weights: FloatArray, arrays: tuple[FloatArray, ...], gain: float, n: int
) -> None:
    a, b, x, y = arrays
    for row in range(np.uint64(len(weights))):
        i0, i1, i2, i3 = _starts(columns, row, n)
        w0, w2 = weights[row, 0], weights[row, 1]
        w1, w3 = w0 * y.dtype.type(i0 != i1), w2 * y.dtype.type(i2 != i3)
        for m in range(n):
            total = (w0 * a[i0 + m] - w1 * a[i1 + m]) + (w2 * b[i2 + m] - w3 * b[i3 + m])
            y[row * n + m] = gain * x[row * n + m] + total


@inline
def _starts(columns: IntArray, row: int, n: int) -> tuple[int, int, int, int]:
    return columns[row, 0] * n, columns[row, 1] * n, columns[row, 2] * n, columns[row, 3] * n
