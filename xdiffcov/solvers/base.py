"""What every way of evaluating a function of M provides."""

from abc import ABC, abstractmethod

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Spectrum


class Evaluator(ABC):
    """Multiplies batches x[cell, member] by f(M), for one f and one graph."""

    name: str
    steps: int
    """Products with M, or solves, for each field."""
    work: float
    """The cost for each field, in the time of one cell update of the recurrence kernel."""
    reach: int | None
    """The most edges that a value travels, or None if there is no limit."""
    error: float
    """A bound on the error in f, relative to its peak."""
    nbytes: int = 0
    """What it holds beyond the graph."""

    @abstractmethod
    def __call__(self, x: FloatArray) -> FloatArray:
        """f(M) x, in the precision of x, which is left alone."""

    def roughly(self, x: FloatArray) -> FloatArray:
        """The same for a full vector of members in float32, where rounding to 1e-4 does no harm."""
        return self(x)

    def for_spectrum(self, spectrum: Spectrum, tol: float) -> "Evaluator | None":
        """Another function on the factorization that this one has made, if it has one."""
        return None

    def restrict(self, graph: Graph) -> "Evaluator":
        """The same series on a part of the graph: right wherever the cut is beyond `reach`."""
        raise TypeError(f"The {self.name} solver needs its whole graph.")
