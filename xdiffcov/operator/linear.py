"""A symmetric operation on fields, as a matrix for SciPy."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.runtime.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def on_wet_cells(apply: Callable[[FloatArray], FloatArray], domain: Domain) -> "LinearOperator":
    """`apply`, which takes whole fields, for vectors of the distinct wet cells."""
    from scipy.sparse.linalg import LinearOperator

    cells: IntArray = domain.unknowns

    def multiply(vectors: FloatArray) -> FloatArray:
        columns = np.asarray(vectors).reshape(len(cells), -1)
        if columns.dtype.kind == "c":
            return multiply(columns.real) + 1j * multiply(columns.imag)
        fields = np.full((columns.shape[1], domain.wet.size), np.nan)
        fields[:, cells] = columns.T
        result = apply(fields.reshape(-1, *domain.wet.shape)[:, :, domain.mesh.owner])
        return result.reshape(len(result), -1)[:, cells].T

    methods = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), multiply)
    return LinearOperator((len(cells), len(cells)), dtype=float, **methods)
