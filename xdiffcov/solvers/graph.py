"""The discrete diffusion operator: cells with sizes, joined by conductances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from xdiffcov.kernels.edges import add_repeats, cut_off, join, magnify
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

ITERATIONS = 6
_LEAST_GAIN = 1e-2  # of a bound, to repay another iteration: that is 0.5 % of the steps


@dataclass(frozen=True, eq=False)
class Graph:
    """The operator M = W⁻¹K, with ``(K u)[i] = Σ conductance[i, j] (u[i] - u[j]) + sink[i] u[i]``.

    M is similar to the symmetric A = W^-1/2 K W^-1/2. Solvers work with M, which holds a constant
    exactly. Conductances include the squared length, so eigenvalues have no dimension.
    """

    size: FloatArray
    conductance: sparse.csr_array
    sink: FloatArray

    @classmethod
    def from_edges(
        cls,
        size: FloatArray,
        first: IntArray,
        second: IntArray,
        conductance: FloatArray,
        sink: FloatArray | None = None,
    ) -> "Graph":
        """Join pairs of cells. Each edge is given once; edges between the same pair add up.

        An edge whose `second` is -1 is left out.
        """
        cells, most = len(size), 2 * len(first)
        index = np.int32 if most < 2**31 else np.int64
        starts, ends = np.zeros(cells + 1, index), np.zeros(cells, index)
        others, values = np.empty(most, np.int32), np.empty(most)
        pairs = np.ascontiguousarray(first, np.int32), np.ascontiguousarray(second, np.int32)
        if join(*pairs, np.ascontiguousarray(conductance, float), starts, ends, others, values):
            add_repeats(starts, ends, others, values)
        rows = values[: starts[-1]], others[: starts[-1]], starts
        matrix = sparse.csr_array(rows, shape=(cells, cells))
        return cls(size, matrix, np.zeros(cells) if sink is None else sink)

    def __len__(self) -> int:
        return len(self.size)

    def __add__(self, other: "Graph") -> "Graph":
        """The sum of two operators on the same cells."""
        return Graph(self.size, self.conductance + other.conductance, self.sink + other.sink)

    @property
    def rows(self) -> IntArray:
        """The row of each stored conductance."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.conductance.indptr))

    @cached_property
    def diagonal(self) -> FloatArray:
        """The diagonal of A, which is also that of M."""
        return (self.conductance @ np.ones(len(self)) + self.sink) / self.size

    @cached_property
    def bound(self) -> float:
        """A number that no eigenvalue exceeds."""
        return tightest(self.growth(np.ones(len(self), bool)))

    def growth(self, counted: BoolArray) -> Iterator[float]:
        """The most that some cells grow in each of a few power iterations on the magnitudes.

        Over all cells, each is a rigorous bound (Collatz-Wielandt). The first is Gershgorin's.
        """
        matrix = self.conductance
        arrays = matrix.indptr, matrix.indices, matrix.data, self.size, self.sink, counted
        scale, image = np.ones((2, len(self)))
        for _ in range(ITERATIONS):
            yield magnify(*arrays, scale, image)
            scale, image = image, scale

    def with_bound(self, bound: float) -> "Graph":
        """This graph, with a bound that is known otherwise."""
        graph = replace(self)
        vars(graph)["bound"] = float(bound)
        return graph

    def without(self, cells: BoolArray) -> "Graph":
        """A graph in which some cells are joined to nothing. It takes over this one's matrix."""
        matrix, size, sink = self.conductance, self.size.copy(), self.sink.copy()
        chosen = np.flatnonzero(cells)
        cut_off(matrix.indptr, matrix.indices, matrix.data, chosen)
        size[chosen], sink[chosen] = np.where(size[chosen] > 0, size[chosen], 1), 0
        return Graph(size, matrix, sink)

    def stiffness(self) -> sparse.csr_array:
        """K as a sparse matrix."""
        return sparse.csr_array(sparse.diags_array(self.diagonal * self.size) - self.conductance)

    def restrict(self, cells: IntArray) -> "Graph":
        """The graph of some cells, with no flux to the rest."""
        return Graph(self.size[cells], self.conductance[cells][:, cells], self.sink[cells])


def tightest(bounds: Iterable[float]) -> float:
    """The least of some bounds, up to the first that gains little."""
    best = np.inf
    for bound in bounds:
        before, best = best, min(best, bound)
        if not 0 < best < (1 - _LEAST_GAIN) * before:
            break
    return best
