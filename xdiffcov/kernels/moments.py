"""Running sums over the members of an ensemble."""

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def accumulate(
    x: FloatArray, below: FloatArray, first: IntArray, second: IntArray, sums: FloatArray
) -> None:
    """Add one member x[row, position] to sums[row].

    A row holds the sums of x, of x², of x times `below`, and of the products of pairs.
    """
    count = x.shape[1]
    for row in range(len(x)):
        values, total = x[row], sums[row]
        for cell in range(count):
            total[cell] += values[cell]
            total[count + cell] += values[cell] ** 2
            total[2 * count + cell] += values[cell] * below[row, cell]
        for pair in range(len(first)):
            total[3 * count + pair] += values[first[pair]] * values[second[pair]]
