"""Building and measuring sparse graphs without the temporary arrays that NumPy would need."""

import numpy as np

from xdiffcov.kernels.jit import helper, jit
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

# Unsigned indices spare numba's test for negative ones. Adding a plain 1 would make them signed.
_ONE = np.uint64(1)


@jit
def renumber(
    sweep: IntArray,
    own: BoolArray,
    position: IntArray,
    index: IntArray,
    first: IntArray,
    second: IntArray,
    live: BoolArray,
    near: IntArray,
    far: IntArray,
) -> int:
    """List the `own` cells in the order of `sweep`, and give each its `index` in that list.

    Then flag the faces of those cells, and list their ends, an own one first. Returns how many.
    """
    count = 0
    for at in range(len(sweep)):
        cell = np.uint64(sweep[at])
        if own[cell]:
            position[count], index[cell] = cell, count
            count += 1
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
) -> bool:
    """Fill the sorted rows of a symmetric matrix from edges. `starts` and `ends` come as zeros.

    Loops, edges to -1 and those of zero are left out. Returns whether a pair is repeated.
    """
    for edge in range(len(first)):
        if _counts(first[edge], second[edge], weight[edge]):
            ends[np.uint64(first[edge])] += 1
            ends[np.uint64(second[edge])] += 1
    for row in range(len(ends)):
        starts[row + 1], ends[row] = starts[row] + ends[row], starts[row]
    repeated = False
    for edge in range(len(first)):
        one, other, value = first[edge], second[edge], weight[edge]
        for _ in range(2 if _counts(one, other, value) else 0):
            start, at = np.uint64(starts[np.uint64(one)]), np.uint64(ends[np.uint64(one)])
            ends[np.uint64(one)] += 1
            while at > start and others[at - _ONE] >= other:
                if others[at - _ONE] == other:
                    repeated = True
                    break
                others[at], values[at] = others[at - _ONE], values[at - _ONE]
                at -= _ONE
            others[at], values[at] = other, value
            one, other = other, one
    return repeated


@jit
def add_repeats(starts: IntArray, ends: IntArray, others: IntArray, values: FloatArray) -> None:
    """Sum those, and drop sums of zero. Both rows add in one order, so the symmetry is exact."""
    at = count = 0
    for row in range(len(ends)):
        while at < ends[row]:
            other, total = others[at], 0.0
            while at < ends[row] and others[at] == other:
                total, at = total + values[at], at + 1
            others[count], values[count] = other, total
            count += total != 0
        starts[row + 1] = count


@helper
def _counts(first: int, second: int, weight: float) -> bool:
    return (first >= 0) & (second >= 0) & (first != second) & (weight != 0)


@jit
def cut_off(starts: IntArray, others: IntArray, values: FloatArray, cells: IntArray) -> None:
    """Set the rows and the columns of some cells to zero, in a symmetric matrix."""
    for cell in cells:
        for at in range(starts[cell], starts[cell + 1]):
            values[at] = 0
            for back in range(starts[others[at]], starts[others[at] + 1]):
                if others[back] == cell:
                    values[back] = 0


@jit
def magnify(
    starts: IntArray,
    others: IntArray,
    values: FloatArray,
    size: FloatArray,
    sink: FloatArray,
    counted: BoolArray,
    x: FloatArray,
    image: FloatArray,
) -> float:
    """x times a graph's operator, with the magnitudes of the entries off its diagonal.

    Returns the most that a `counted` value grew. `image` gets the product, kept within range.
    """
    most = 0.0
    for row in range(len(size)):
        diagonal, total = sink[row], 0.0
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            diagonal += values[at]
            total += abs(values[at]) * x[np.uint64(others[at])]
        product = (diagonal * x[row] + total) / size[row]
        if counted[row] and not product <= most * x[row]:
            most = product / x[row] if product == product else np.inf
        image[row] = 1e-200 if product < 1e-200 else 1e200 if product > 1e200 else product
    return most
