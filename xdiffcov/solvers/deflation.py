"""Leaving out the constant of each basin, for spectra that are infinite at zero."""

import numpy as np
from scipy import sparse

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph

_SMALL = 50  # cells, for a dense eigenvalue problem


class Basins:
    """The connected parts of a graph from which nothing leaks."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._basin = sparse.csgraph.connected_components(graph.conductance, directed=False)[1]
        closed = np.bincount(self._basin, graph.sink)[self._basin] == 0
        share = closed * graph.size / np.bincount(self._basin, graph.size)[self._basin]
        self._means = sparse.csr_array((share, (self._basin, np.arange(len(graph)))))
        self.lone = np.flatnonzero(share == 1)
        """Cells that are a basin by themselves."""

    def anomaly(self, x: FloatArray) -> FloatArray:
        """x[cell, member] without the mean of each basin."""
        return x - (self._means @ x)[self._basin]

    def lowest(self, resolvent: Evaluator) -> float:
        """A little under the lowest eigenvalue above zero. `resolvent` applies (I + M)⁻¹."""
        root, count = np.sqrt(self._graph.size)[:, None], len(self._graph)

        def product(x: FloatArray) -> FloatArray:
            return root * self.anomaly(resolvent(self.anomaly(x.reshape(count, -1) / root)))

        if count <= _SMALL:
            largest = np.linalg.eigvalsh(product(np.eye(count)))[-1]
        else:
            operator = sparse.linalg.LinearOperator((count, count), product, dtype=float)
            start = np.random.default_rng(0).normal(size=count)
            largest = sparse.linalg.eigsh(operator, 1, which="LA", v0=start, tol=1e-9)[0][0]
        return 0.9 * (1 / largest - 1) if largest > 1e-14 else 1.0


class Deflated(Evaluator):
    """An evaluator between two removals of the means. A lone cell keeps its value."""

    reach = None

    def __init__(self, basins: Basins, inner: Evaluator) -> None:
        self._basins, self._inner = basins, inner
        self.name, self.steps, self.error = inner.name, inner.steps, inner.error
        self.work, self.nbytes = inner.work, inner.nbytes

    def __call__(self, x: FloatArray) -> FloatArray:
        basins = self._basins
        result = basins.anomaly(self._inner(basins.anomaly(x))).astype(x.dtype, copy=False)
        result[basins.lone] = x[basins.lone]
        return result
