"""Solves with a sparse factor L D Lᵀ, and the recurrence that sums a series of them."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.subnormals import flush_subnormals, restore_subnormals
from xdiffcov.kernels.vectors import entry, load, multiply, store, subtract, width
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def solve_one(
    starts: IntArray, rows: IntArray, values: FloatArray, scale: FloatArray, x: FloatArray
) -> None:
    """Overwrite x with the solution. L is in CSC form without its unit diagonal; `scale` is 1/D."""
    mode = flush_subnormals()
    for column in range(np.uint64(len(scale))):
        known = x[column]
        if known != 0:
            for at in range(np.uint64(starts[column]), np.uint64(starts[column + np.uint64(1)])):
                x[np.uint64(rows[at])] -= values[at] * known
    for column in range(len(scale) - 1, -1, -1):
        even, odd = x[column] * scale[column], 0.0  # two sums, which do not wait for each other
        start, stop, one = np.uint64(starts[column]), np.uint64(starts[column + 1]), np.uint64(1)
        while start + one < stop:
            stop -= np.uint64(2)
            even -= values[stop + one] * x[np.uint64(rows[stop + one])]
            odd -= values[stop] * x[np.uint64(rows[stop])]
        if start < stop:
            even -= values[start] * x[np.uint64(rows[start])]
        x[column] = even + odd
    restore_subnormals(mode)


@jit
def solve_vectors(
    starts: IntArray, rows: IntArray, values: FloatArray, scale: FloatArray, x: FloatArray
) -> None:
    """The same for a flat x that holds one vector of members for each cell."""
    mode = flush_subnormals()
    lanes = width(x)
    for column in range(len(scale)):
        known = load(x, lanes * column)
        for at in range(starts[column], starts[column + 1]):
            to = lanes * rows[np.uint64(at)]
            store(x, to, subtract(load(x, to), multiply(entry(values, at), known)))
    for column in range(len(scale) - 1, -1, -1):
        total = multiply(entry(scale, column), load(x, lanes * column))
        for at in range(starts[column], starts[column + 1]):
            other = load(x, lanes * rows[np.uint64(at)])
            total = subtract(total, multiply(entry(values, at), other))
        store(x, lanes * column, total)
    restore_subnormals(mode)


@jit
def combine(
    weights: tuple[float, float, float],
    source: FloatArray,
    solved: FloatArray,
    current: FloatArray,
    previous: FloatArray,
    size: FloatArray,
) -> None:
    """One step of Clenshaw's recurrence on arrays [cell, member], written over `previous`.

    `solved` then holds the new state times `size`: the right-hand side of the next solve.
    """
    a, b, c = weights
    for cell in range(len(size)):
        for m in range(source.shape[1]):
            new = a * source[cell, m] + b * solved[cell, m] + c * current[cell, m]
            previous[cell, m] = new - previous[cell, m]
            solved[cell, m] = size[cell] * previous[cell, m]
