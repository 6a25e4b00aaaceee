"""The product of a matrix that has four entries in each row with batches x[cell, member]."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def four_point(
    columns: IntArray,
    weights: FloatArray,
    a: FloatArray,
    b: FloatArray,
    gain: float,
    x: FloatArray,
    y: FloatArray,
) -> None:
    """``y = A a + B b + gain · x``. Of a row's entries, two are in A and two in B.

    x is not read if the gain is 0.
    """
    arrays = a.ravel(), b.ravel(), x.ravel(), y.ravel()
    if y.shape[1] == 1:  # compiled apart, without a loop over members
        _rows(columns.ravel(), weights.ravel(), arrays, y.dtype.type(gain), np.uint64(1))
    else:
        _rows(columns.ravel(), weights.ravel(), arrays, y.dtype.type(gain), np.uint64(y.shape[1]))


@inline
def _rows(
    columns: IntArray, weights: FloatArray, arrays: tuple[FloatArray, ...], gain: float, n: int
) -> None:
    """Unsigned indices spare the test for negative ones."""
    a, b, x, y = arrays
    for row in range(np.uint64(len(weights) // 4)):
        first = np.uint64(4) * row
        k0, k1, k2, k3 = first, first + np.uint64(1), first + np.uint64(2), first + np.uint64(3)
        i0, i1, i2, i3 = columns[k0] * n, columns[k1] * n, columns[k2] * n, columns[k3] * n
        w0, w1, w2, w3 = weights[k0], weights[k1], weights[k2], weights[k3]
        for m in range(n):
            total = (w0 * a[i0 + m] + w1 * a[i1 + m]) + (w2 * b[i2 + m] + w3 * b[i3 + m])
            y[row * n + m] = total + gain * x[row * n + m] if gain else total
