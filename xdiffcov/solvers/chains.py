"""Solving with I + γM on a graph of separate chains, such as water columns."""

import numpy as np
from scipy import sparse

from xdiffcov.arrays import FloatArray
from xdiffcov.kernels.tridiagonal import factor_chains, solve_chains
from xdiffcov.solvers.graph import Graph


def is_chains(graph: Graph) -> bool:
    """Whether each cell has at most one neighbour before it and one after it."""
    earlier = graph.conductance.indices < graph.rows
    return all(
        np.bincount(graph.rows[side], minlength=1).max() <= 1 for side in (earlier, ~earlier)
    )


class ChainResolvent:
    """Applies (I + γM)⁻¹ by tridiagonal elimination."""

    def __init__(self, graph: Graph, gamma: float) -> None:
        lower = sparse.tril(graph.conductance, format="coo")
        self._before = np.arange(len(graph))
        self._before[lower.row] = lower.col
        coupling = np.zeros(len(graph))
        coupling[lower.row] = gamma * lower.data
        pivot = factor_chains(self._before, coupling, graph.size + gamma * graph.sink)
        self._size = graph.size[:, None]
        self._ratio, self._scale = coupling / pivot[self._before], 1 / pivot
        self.work = 8.0 * len(graph)

    def __call__(self, x: FloatArray) -> FloatArray:
        y = np.multiply(x, self._size, order="C")
        solve_chains(self._before, self._ratio, self._scale, y)
        return y
