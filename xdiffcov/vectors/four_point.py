"""Differences on a C grid, laid out for their kernels.

Nearly every cell and corner has four faces, and nearly every face leaves one cell and one corner
and enters another. The further entries, at poles and along open edges, stay in a sparse matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xdiffcov.kernels.sparse import four_sums, two_differences
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


class _Entries(NamedTuple):
    """Those of a matrix, each with its `slot` among those of its row."""

    row: IntArray
    slot: IntArray
    column: IntArray
    weight: FloatArray

    @classmethod
    def of(cls, matrix: sparse.csr_array, size: FloatArray, dtype: np.dtype) -> "_Entries":
        """With each row divided by its `size`."""
        row = np.repeat(np.arange(len(size)), np.diff(matrix.indptr))
        slot = np.arange(len(row)) - matrix.indptr[row]
        return cls(row, slot, matrix.indices, (matrix.data / size[row]).astype(dtype))


class _Rest:
    """The entries that a kernel has no place for."""

    def __init__(self, entries: _Entries, placed: BoolArray, columns: int) -> None:
        left = np.flatnonzero(~placed)
        self._rows, own = np.unique(entries.row[left], return_inverse=True)
        values = entries.weight[left], (own, entries.column[left])
        self._matrix = sparse.csr_array(values, (len(self._rows), columns))

    def add(self, x: FloatArray, y: FloatArray) -> None:
        if len(self._rows):
            y[self._rows] += self._matrix @ x


class Sums:
    """``V⁻¹ N``, from the faces to cells or corners of the `size` V."""

    def __init__(self, matrix: sparse.csr_array, size: FloatArray, dtype: np.dtype) -> None:
        entries, shape = _Entries.of(matrix, size, dtype), (len(size), 4)
        self._columns, self._weights = np.zeros(shape, np.uint32), np.zeros(shape, dtype)
        fits = entries.slot < 4
        at = (4 * entries.row + entries.slot)[fits]
        self._columns.ravel()[at] = entries.column[fits]
        self._weights.ravel()[at] = entries.weight[fits]
        self._rest = _Rest(entries, fits, matrix.shape[1])

    def multiply(self, x: FloatArray, out: FloatArray) -> None:
        four_sums(self._columns, self._weights, x, out)
        self._rest.add(x, out)


class Gradients:
    """``W⁻¹ Nᵀ`` of the cells plus that of the corners, on faces of the `size` W."""

    def __init__(
        self, matrices: Sequence[sparse.csr_array], size: FloatArray, dtype: np.dtype
    ) -> None:
        self._columns = np.zeros((len(size), 4), np.uint32)
        self._weights, self._rest = np.zeros((len(size), 2), dtype), []
        for k, matrix in enumerate(matrices):
            row, slot, column, weight = entries = _Entries.of(matrix.T.tocsr(), size, dtype)
            first, second = slot == 0, (slot == 1) & (weight == -np.roll(weight, 1))
            self._weights[row[first], k] = weight[first]
            self._columns[row[first], 2 * k : 2 * k + 2] = column[first, None]
            self._columns[row[second], 2 * k + 1] = column[second]
            self._rest.append(_Rest(entries, first | second, matrix.shape[0]))

    def added_to(self, gain: float, x: FloatArray, inputs: Sequence[FloatArray]) -> FloatArray:
        """``gain · x``, plus the products with the values on the cells and on the corners."""
        y = np.empty_like(x)
        # A face that has no cell or no corner reads the first row.
        cells, corners = (each if len(each) else np.zeros_like(x[:1]) for each in inputs)
        two_differences(self._columns, self._weights, (cells, corners), gain, x, y)
        for rest, values in zip(self._rest, inputs, strict=True):
            rest.add(values, y)
        return y
