"""The discrete diffusion operator: cells with sizes, joined by conductances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from xdiffcov.arrays import FloatArray, IntArray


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
        """Join pairs of cells. Each edge is given once; edges between the same pair add up."""
        keep = (first != second) & (conductance != 0)
        ends = first[keep].astype(np.int32), second[keep].astype(np.int32)
        half = sparse.csr_array((conductance[keep], ends), shape=(len(size), len(size)))
        return cls(size, half + half.T, np.zeros(len(size)) if sink is None else sink)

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
        return (self.conductance.sum(axis=1) + self.sink) / self.size

    @cached_property
    def bound(self) -> float:
        """A number that no eigenvalue exceeds.

        Gershgorin's bound holds after any diagonal scaling. A few power iterations on the matrix of
        magnitudes find a good one, and each of them is a rigorous bound (Collatz-Wielandt).
        """
        magnitude = abs(self.conductance)
        scale, best = np.ones(len(self)), np.inf
        for _ in range(6):
            image = self.diagonal * scale + magnitude @ scale / self.size
            best = min(best, float(np.max(image / scale, initial=0.0)))
            if not 0 < best < np.inf:
                break
            scale = np.maximum(image / image.max(), 1e-30)
        return best

    def stiffness(self) -> sparse.csr_array:
        """K as a sparse matrix."""
        return sparse.csr_array(sparse.diags_array(self.diagonal * self.size) - self.conductance)

    def restrict(self, cells: IntArray) -> "Graph":
        """The graph of some cells, with no flux to the rest."""
        return Graph(self.size[cells], self.conductance[cells][:, cells], self.sink[cells])
