"""Products of a matrix of differences with batches x[cell, member], added in place.

The matrix is a list of `links`, (column, plus, minus). Each has its weight in row `plus` and the
negative in row `minus`, unless that is -1. Unsigned indices spare the test for negative ones.
"""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def add_product(links: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray) -> None:
    """``y += A x``."""
    if x.shape[1] == 1:  # compiled apart, without a loop over members
        _product(links, weights, x.ravel(), y.ravel(), 1)
    else:
        _product(links, weights, x.ravel(), y.ravel(), x.shape[1])


@jit
def add_transposed(links: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray) -> None:
    """``y += Aᵀ x``."""
    if x.shape[1] == 1:
        _transposed(links, weights, x.ravel(), y.ravel(), 1)
    else:
        _transposed(links, weights, x.ravel(), y.ravel(), x.shape[1])


@inline
def _product(links: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray, n: int) -> None:
    for k in range(np.uint64(len(weights))):
        column, plus, minus, weight = links[k, 0] * n, links[k, 1] * n, links[k, 2] * n, weights[k]
        for m in range(n):
            flux = weight * x[np.uint64(column + m)]
            y[np.uint64(plus + m)] += flux
            if minus >= 0:
                y[np.uint64(minus + m)] -= flux


@inline
def _transposed(links: IntArray, weights: FloatArray, x: FloatArray, y: FloatArray, n: int) -> None:
    for k in range(np.uint64(len(weights))):
        column, plus, minus, weight = links[k, 0] * n, links[k, 1] * n, links[k, 2] * n, weights[k]
        for m in range(n):
            step = x[np.uint64(plus + m)]
            if minus >= 0:
                step -= x[np.uint64(minus + m)]
            y[np.uint64(column + m)] += weight * step
