"""f(M) as a Chebyshev series in (I + γM)⁻¹, whose length does not grow with the stiffness."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from xdiffcov.arrays import FloatArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Spectrum, chebyshev_series

_MOST_TERMS = 2000
_GAMMAS = 2.0 ** np.arange(-10, 4.5, 0.5)


class Resolvent(Protocol):
    """Applies (I + γM)⁻¹ to x[cell, member] in float64, and returns a new array."""

    work: float

    def __call__(self, x: FloatArray) -> FloatArray: ...


class Rational(Evaluator):
    """Sums ``Σ c[k] T_k(2R - 1) x`` for the resolvent R."""

    name = "implicit"
    reach = None

    def __init__(
        self,
        factor: Callable[[Graph], Resolvent],
        resolvent: Resolvent,
        series: FloatArray,
        error: float,
    ) -> None:
        self._factor, self._resolvent, self._series = factor, resolvent, series
        self.steps, self.error = len(series) - 1, error
        self.work = len(series) * resolvent.work

    def __call__(self, x: FloatArray) -> FloatArray:
        source = np.ascontiguousarray(x, dtype=float)
        current, previous = self._series[-1] * source, np.zeros_like(source)
        for order in range(self.steps - 1, -1, -1):
            new = self._resolvent(current)
            new += new
            new -= current
            if order:
                new += new
            new -= previous
            new += np.multiply(source, self._series[order], out=previous)
            current, previous = new, current
        return current.astype(x.dtype, copy=False)

    def restrict(self, graph: Graph) -> "Rational":
        return Rational(self._factor, self._factor(graph), self._series, self.error)


@lru_cache(maxsize=64)
def _series(spectrum: Spectrum, gamma: float, tol: float) -> FloatArray | None:
    def function(s: FloatArray) -> FloatArray:  # s = 1 - R maps all eigenvalues into [0, 1]
        return spectrum(s / (gamma * np.maximum(1 - s, 1e-30)))

    return chebyshev_series(function, tol, 128, _MOST_TERMS)


@lru_cache(maxsize=64)
def _best_gamma(requests: tuple[tuple[Spectrum, float], ...]) -> float:
    def terms(gamma: float) -> float:
        found = [_series(spectrum, gamma, tol) for spectrum, tol in requests]
        return sum(np.inf if series is None else len(series) for series in found)

    best = min(_GAMMAS, key=terms)
    if terms(best) == np.inf:
        raise ValueError("No short rational series reaches this tolerance. Use a larger tol.")
    return float(best)


def rational(
    graph: Graph,
    method: Callable[..., Resolvent],
    requests: tuple[tuple[Spectrum, float], ...],
) -> list[Evaluator]:
    """An evaluator for each (spectrum, tolerance), all on one ``method(graph, gamma)``."""
    gamma = _best_gamma(requests)
    factor = partial(method, gamma=gamma)
    resolvent = factor(graph)
    found = [(_series(spectrum, gamma, tol), tol) for spectrum, tol in requests]
    return [Rational(factor, resolvent, c, tol) for c, tol in found if c is not None]
