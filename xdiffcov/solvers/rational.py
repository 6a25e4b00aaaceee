"""f(M) as a Chebyshev series in (I + γM)⁻¹, whose length hardly grows with the stiffness."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xdiffcov.kernels.substitution import combine
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Spectrum, chebyshev_series
from xdiffcov.solvers.stencil import aligned_zeros

_MOST_TERMS = 4000
_LOWEST_ROUGH = 1e-7  # eigenvalue of a resolvent whose factors still serve in float32
Requests = tuple[tuple[Spectrum, float], ...]
"""Functions, each with its tolerance."""


class Resolvent(ABC):
    """A factorization of W + γK, made by ``Resolvent(graph, gamma)``.

    Attributes
    ----------
    order : The cells in the order in which it wants them, or None for their own.
    size : W in that order.
    work : The cost of one solve, as in `Evaluator`.
    """

    order: IntArray | None = None
    size: FloatArray
    work: float
    nbytes: int

    @abstractmethod
    def solve(self, x: FloatArray) -> None:
        """Overwrite x[cell, member], in C order, with (W + γK)⁻¹ x. Float32 needs an `order`."""

    def pieces(self, members: int) -> list[tuple[slice, int]]:
        """The members to solve together, and the width to which to pad each set."""
        return [(slice(0, members), members)]


@dataclass(frozen=True, eq=False)
class Plan:
    """Series in R = (I + γM)⁻¹, whose eigenvalues lie between `low` and `high`."""

    gamma: float
    low: float
    high: float
    series: tuple[FloatArray, ...]

    @property
    def terms(self) -> int:
        return sum(map(len, self.series))


class Rational(Evaluator):
    """Sums one series of a plan by Clenshaw's recurrence."""

    name = "implicit"
    reach = None

    def __init__(self, resolvent: Resolvent, plan: Plan, number: int, error: float) -> None:
        self._resolvent, self._plan, self._number = resolvent, plan, number
        self.steps, self.error = len(plan.series[number]) - 1, error
        self.work, self.nbytes = (self.steps + 1) * resolvent.work, resolvent.nbytes

    def __call__(self, x: FloatArray) -> FloatArray:
        order = self._resolvent.order
        cells = slice(None) if order is None else order
        result = np.empty(x.shape, x.dtype)
        for members, width in self._resolvent.pieces(x.shape[1]):
            source, count = np.zeros((len(x), width)), members.stop - members.start
            source[:, :count] = x[cells, members]
            result[cells, members] = self._sum(source)[:, :count]
        return result

    def roughly(self, x: FloatArray) -> FloatArray:
        order = self._resolvent.order
        if order is None or self._plan.low < _LOWEST_ROUGH:
            return self(x)
        return self._sum(x.take(order, axis=0)).take(self._places, axis=0)

    @cached_property
    def _places(self) -> IntArray:
        return np.argsort(np.asarray(self._resolvent.order))

    def _sum(self, source: FloatArray) -> FloatArray:
        plan, resolvent = self._plan, self._resolvent
        series = plan.series[self._number]
        slope, shift = 2 / (plan.high - plan.low), -(plan.high + plan.low) / (plan.high - plan.low)
        state = aligned_zeros(3 * source.size, source.dtype)
        solved, current, previous = state.reshape(3, *source.shape)
        for order in range(self.steps, -1, -1):
            if order < self.steps:
                resolvent.solve(solved)
            twice = 2.0 if order else 1.0
            weights = float(series[order]), twice * slope, twice * shift
            combine(weights, source, solved, current, previous, resolvent.size)
            current, previous = previous, current
        return current

    def for_spectrum(self, spectrum: Spectrum, tol: float) -> "Rational | None":
        gamma, low = self._plan.gamma, self._plan.low
        plan = _with_gamma(((spectrum, tol),), (1 / low - 1) / gamma, gamma, _MOST_TERMS)
        return None if plan is None else Rational(self._resolvent, plan, 0, tol)

    def restrict(self, graph: Graph) -> "Rational":
        make: Callable[[Graph, float], Resolvent] = type(self._resolvent)
        return Rational(make(graph, self._plan.gamma), self._plan, self._number, self.error)


def plan_for(requests: Requests, bound: float) -> Plan | None:
    """The γ with the fewest terms for eigenvalues up to `bound`, or None if all need too many."""
    return _plan(requests, 4.0 ** np.ceil(np.log2(np.clip(bound, 4, 1e60)) / 2))


@lru_cache(maxsize=256)
def _plan(requests: Requests, bound: float) -> Plan | None:
    spectrum = requests[0][0]
    bound = max(bound, 4 * spectrum.lowest)
    gammas = [2.0 ** (sign * step - 3) for step in range(21) for sign in (-1, 1)]
    if spectrum.lowest:
        gammas = [gamma / spectrum.lowest for gamma in gammas]
    elif spectrum.precision is not None and len(q := spectrum.precision.coefficients) == 2:
        gammas.insert(0, q[1] / q[0])  # f is a power of this resolvent
    best, most = None, _MOST_TERMS
    for gamma in gammas:
        found = _with_gamma(requests, bound, gamma, most)
        if found is not None and (best is None or found.terms < best.terms):
            best, most = found, found.terms
    return best


def _with_gamma(requests: Requests, bound: float, gamma: float, most: int) -> Plan | None:
    lowest = requests[0][0].lowest
    low, high = 1 / (1 + gamma * bound), 1 / (1 + gamma * lowest)
    found = []
    for spectrum, tol in requests:

        def function(s: FloatArray, f: Spectrum = spectrum) -> FloatArray:
            # 1/R - 1 = γλ, written so that nothing cancels at either end.
            resolvent = high * (1 - s) + low * s
            return f((lowest * high * (1 - s) + bound * low * s) / resolvent)

        # The nodes must see the spectrum's features, which lie near an eigenvalue of 1.
        nodes = 64 if lowest else int(32 * np.sqrt(max(gamma, min(1 / gamma, bound), 4)))
        series = chebyshev_series(function, tol, nodes, max(most, 64), spectrum.has_cusp)
        if series is None:
            return None
        found.append(series)
    return Plan(gamma, low, high, tuple(found))


def rational(resolvent: Resolvent, plan: Plan, errors: list[float]) -> list[Evaluator]:
    """An evaluator for each series of a plan, all on one factorization."""
    return [Rational(resolvent, plan, number, error) for number, error in enumerate(errors)]
