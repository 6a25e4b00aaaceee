"""Building and measuring sparse graphs without the temporary arrays that NumPy would need."""

import numpy as np

from xdiffcov.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.kernels.jit import inline, jit


@jit
def renumber(
    index: IntArray,
    first: IntArray,
    second: IntArray,
    live: BoolArray,
    near: IntArray,
    far: IntArray,
) -> int:
    """Flag the faces with a cell whose `index` is not -1, and list their ends, that one first.

    Returns how many there are.
    """
    count = 0
    for face in range(len(first)):
        one, other = index[first[face]], index[second[face]]
        if one < 0:
            one, other = other, one
        live[face], near[count], far[count] = one >= 0, one, other
        count += one >= 0
    return count


@jit
def join(
    first: IntArray,
    second: IntArray,
    weight: FloatArray,
    starts: IntArray,
    ends: IntArray,
    others: IntArray,
    values: FloatArray,
) -> None:
    """Fill the sorted rows of a symmetric matrix from edges. `starts` and `ends` come as zeros.

    Loops, edges to -1 and sums of zero are left out. Both rows add a pair's edges in one order, so
    the symmetry is exact.
    """
    for edge in range(len(first)):
        if _counts(first[edge], second[edge], weight[edge]):
            starts[first[edge] + 1] += 1
            starts[second[edge] + 1] += 1
    for row in range(len(ends)):
        ends[row] = starts[row]
        starts[row + 1] += starts[row]
    for edge in range(len(first)):
        row, other = first[edge], second[edge]
        for _ in range(2 if _counts(row, other, weight[edge]) else 0):
            at = ends[row]
            ends[row] += 1
            while at > starts[row] and others[at - 1] > other:
                others[at], values[at] = others[at - 1], values[at - 1]
                at -= 1
            others[at], values[at] = other, weight[edge]
            row, other = other, row
    at = count = 0
    for row in range(len(ends)):
        while at < ends[row]:
            other, total = others[at], 0.0
            while at < ends[row] and others[at] == other:
                total, at = total + values[at], at + 1
            others[count], values[count] = other, total
            count += total != 0
        starts[row + 1] = count


@inline
def _counts(first: int, second: int, weight: float) -> bool:
    return (first >= 0) & (second >= 0) & (first != second) & (weight != 0)


@jit
def magnify(
    starts: IntArray,
    others: IntArray,
    values: FloatArray,
    size: FloatArray,
    sink: FloatArray,
    x: FloatArray,
    image: FloatArray,
) -> None:
    """x times a graph's operator, with the magnitudes of the entries off its diagonal."""
    for row in range(len(size)):
        diagonal, total = sink[row], 0.0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            diagonal += values[at]
            total += abs(values[at]) * x[np.uint64(others[at])]
        image[row] = (diagonal * x[row] + total) / size[row]
