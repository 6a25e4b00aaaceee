"""Products of a sparse matrix with batches x[cell, member], added in place."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def add_product(
    starts: IntArray, columns: IntArray, values: FloatArray, x: FloatArray, y: FloatArray
) -> None:
    """``y += A x`` for A in compressed rows. Unsigned indices spare the test for negative ones."""
    members = x.shape[1]
    for row in range(np.uint64(len(y))):
        entries = range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)]))
        if members == 1:
            total = y[row, 0]
            for at in entries:
                total += values[at] * x[np.uint64(columns[at]), 0]
            y[row, 0] = total
        else:
            for at in entries:
                column, value = np.uint64(columns[at]), values[at]
                for member in range(np.uint64(members)):
                    y[row, member] += value * x[column, member]
