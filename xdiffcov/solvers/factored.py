"""Solving with I + γM on any graph, by one sparse factorization."""

from functools import cached_property

import numpy as np
from scipy import sparse

from xdiffcov.kernels.substitution import solve_one, solve_vectors
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.rational import Resolvent
from xdiffcov.solvers.stencil import lanes

BYTES_PER_ENTRY = 44
"""At the peak of the factorization, for each entry of L."""


def expected_fill(cells: int, entries: int, layers: int) -> float:
    """About how many entries L has for each cell of a graph with so many entries and `layers`."""
    degree = entries / max(cells, 1) / (4 if layers == 1 else 6)
    return 1.6 * np.log2(cells / layers + 2) * layers * max(degree, 1) ** 0.7


def solve_work(cells: int, entries: float) -> float:
    """The cost of one solve, as in `Evaluator`."""
    return 1.3 * entries + 10 * cells


class FactoredResolvent(Resolvent):
    """SuperLU factors the matrix. Its own solve takes one field at a time, so kernels do that."""

    def __init__(self, graph: Graph, gamma: float) -> None:
        matrix = sparse.csc_array(gamma * graph.stiffness() + sparse.diags_array(graph.size))
        # The matrix is positive definite, so no pivoting is needed and U is D Lᵀ.
        factor = sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        self.order = np.argsort(factor.perm_c)
        self.size, scale, lower = graph.size[self.order], 1 / factor.U.diagonal(), factor.L
        del factor
        lower.setdiag(0)
        lower.eliminate_zeros()
        self._factor = lower.indptr.astype(np.int64), lower.indices, lower.data, scale
        self.work, self.nbytes = solve_work(len(graph), lower.nnz), 12 * lower.nnz

    def pieces(self, members: int) -> list[tuple[slice, int]]:
        width = lanes(float) if members > 2 else 1
        return [(slice(m, min(m + width, members)), width) for m in range(0, members, width)]

    def solve(self, x: FloatArray) -> None:
        factor = self._single if x.dtype == np.float32 else self._factor
        (solve_one if x.shape[1] == 1 else solve_vectors)(*factor, x.reshape(-1))

    @cached_property
    def _single(self) -> tuple[np.ndarray, ...]:
        return *self._factor[:2], *(values.astype(np.float32) for values in self._factor[2:])
