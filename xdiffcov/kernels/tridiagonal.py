"""Solves on graphs that are sets of chains, such as water columns."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def factor_chains(before: IntArray, coupling: FloatArray, excess: FloatArray) -> FloatArray:
    """The pivots of a matrix in which each cell is tied to at most one cell `before` it.

    The matrix has -`coupling` off the diagonal, and its rows sum to `excess`. The start of a chain
    has itself before it and no coupling. Working on the excess avoids every subtraction, so a
    thin layer costs no accuracy.
    """
    pivot = excess.copy()
    for cell in range(len(before)):
        if coupling[cell] > 0:
            above = pivot[before[cell]]
            pivot[cell] += coupling[cell] * above / (above + coupling[cell])
            pivot[before[cell]] = above + coupling[cell]
    return pivot


@jit
def solve_chains(before: IntArray, ratio: FloatArray, scale: FloatArray, x: FloatArray) -> None:
    """Overwrite x[cell, member] with the solution. `ratio` is coupling / pivot[before]."""
    members = x.shape[1]
    for cell in range(np.uint64(len(before))):
        above = np.uint64(before[cell])
        for member in range(members):
            x[cell, member] += ratio[cell] * x[above, member]
    for cell in range(np.uint64(len(before))):
        for member in range(members):
            x[cell, member] *= scale[cell]
    for count in range(len(before)):
        below = np.uint64(len(before) - 1 - count)
        above = np.uint64(before[below])
        for member in range(members):
            x[above, member] += ratio[below] * x[below, member]
