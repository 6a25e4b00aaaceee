"""Solving with I + γM on a graph of separate chains, such as water columns."""

import numpy as np
from scipy import sparse

from xdiffcov.kernels.tridiagonal import factor_chains, solve_chains
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.rational import Resolvent


def is_chains(graph: Graph) -> bool:
    """Whether each cell has at most one neighbour before it and one after it."""
    earlier = graph.conductance.indices < graph.rows
    counts = (np.bincount(graph.rows[side], minlength=1) for side in (earlier, ~earlier))
    return all(count.max() <= 1 for count in counts)


class ChainResolvent(Resolvent):
    """Tridiagonal elimination."""

    def __init__(self, graph: Graph, gamma: float) -> None:
        lower = sparse.tril(graph.conductance, format="coo")
        self._before = np.arange(len(graph))
        self._before[lower.row] = lower.col
        coupling = np.zeros(len(graph))
        coupling[lower.row] = gamma * lower.data
        pivot = factor_chains(self._before, coupling, graph.size + gamma * graph.sink)
        self.size, self.nbytes = graph.size, 24 * len(graph)
        self._ratio, self._scale = coupling / pivot[self._before], 1 / pivot
        self.work = 8.0 * len(graph)

    def solve(self, x: FloatArray) -> None:
        solve_chains(self._before, self._ratio, self._scale, x)
