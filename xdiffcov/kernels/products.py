"""Weighted inner products of the states of a recurrence."""

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import add, entry, load, multiply, repeat, store, width
from xdiffcov.runtime.arrays import FloatArray


@jit
def inner_products(size: FloatArray, old: FloatArray, new: FloatArray, sums: FloatArray) -> None:
    """Write the vectors ``Σ size·new·old`` and ``Σ size·new·new`` to `sums`, one after the other.

    The states are laid out as for `advance`, and `size` like its weights, with one for each row.
    """
    lanes = width(new)
    across, square = repeat(0.0), repeat(0.0)
    for row in range(len(size)):
        value = load(new, lanes * (row + 1))
        weighted = multiply(entry(size, row), value)
        across = add(across, multiply(weighted, load(old, lanes * (row + 1))))
        square = add(square, multiply(weighted, value))
    store(sums, 0, across)
    store(sums, lanes, square)
