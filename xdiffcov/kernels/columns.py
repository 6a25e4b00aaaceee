"""Small dense matrices applied to water columns."""

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.kernels.jit import jit


@jit
def multiply_columns(
    cells: IntArray, kinds: IntArray, table: FloatArray, x: FloatArray, result: FloatArray
) -> None:
    """Filter x[cell, member], where ``cells[column, level]`` is a cell or -1.

    ``table[kind, level]`` is the response of a column of that kind to an impulse at the level.
    """
    total = np.empty(cells.shape[1])
    for column in range(len(cells)):
        own, responses = cells[column], table[kinds[column]]
        for member in range(x.shape[1]):
            total[:] = 0
            for source in range(len(own)):
                if own[source] >= 0:
                    value, response = x[own[source], member], responses[source]
                    for level in range(len(total)):
                        total[level] += value * response[level]
            for level in range(len(own)):
                if own[level] >= 0:
                    result[own[level], member] = total[level]
