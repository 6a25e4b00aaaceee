"""Differences on a C grid, laid out for their kernel.

Nearly every cell and corner has four faces, and nearly every face two cells and two corners.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from xdiffcov.kernels.sparse import four_point
from xdiffcov.runtime.arrays import FloatArray


class FourPoint:
    """One matrix or the sum of two, each with an input of its own, with rows divided by `size`."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], size: FloatArray, dtype: np.dtype
    ) -> None:
        width, count = 4 // len(matrices), len(size)
        self._columns, self._weights = np.zeros((count, 4), np.uint32), np.zeros((count, 4), dtype)
        self._rest = []
        for k, matrix in enumerate(matrices):
            lengths = np.diff(matrix.indptr)
            row = np.repeat(np.arange(count), lengths)
            slot, weight = np.arange(len(row)) - matrix.indptr[row], matrix.data / size[row]
            fits = slot < width
            at = (4 * row + width * k + slot)[fits]
            self._columns.ravel()[at] = matrix.indices[fits]
            self._weights.ravel()[at] = weight[fits]
            if not fits.all():  # at a pole, or along an open edge
                rows, own = np.unique(row[~fits], return_inverse=True)
                entries = weight[~fits].astype(dtype), (own, matrix.indices[~fits])
                self._rest.append(
                    (k, rows, sparse.csr_array(entries, (len(rows), matrix.shape[1])))
                )

    def multiply(
        self, inputs: Sequence[FloatArray], out: FloatArray, gain: float, x: FloatArray
    ) -> FloatArray:
        """Write the products with the inputs, plus ``gain · x``, to `out`."""
        # An unused slot reads the first row.
        found = [each if len(each) else np.zeros_like(out[:1]) for each in inputs]
        four_point(self._columns, self._weights, found[0], found[-1], gain, x, out)
        for k, rows, rest in self._rest:
            out[rows] += rest @ inputs[k]
        return out
