"""f(M) as a polynomial in M: a Chebyshev series, or the explicit stepping of the diffusion."""

from dataclasses import replace
from functools import singledispatch

import numpy as np

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.options import check_memory, check_work
from xdiffcov.solvers.product import factor_steps, product_steps
from xdiffcov.solvers.recurrence import Polynomial
from xdiffcov.solvers.series import Spectrum, chebyshev_series
from xdiffcov.solvers.stencil import Stencil

MOST_STEPS = 200_000
"""Beyond this degree, rounding in float64 reaches the default tolerance."""

_MOST_FACTORS = 400
_FEWEST_EXPLICIT_STEPS = 64  # keeps the error of the time steps under 0.5 %
_STEP_BYTES = 100  # in the table and in its copies
_REMEDY = "Use a shorter length or another solver"
_FACTORS: Cache[FloatArray | None] = Cache(16)  # levels with the same smallest cells share a series


@singledispatch
def series_for(spectrum: Spectrum, bound: float, tol: float, most: int) -> FloatArray | None:
    """The Chebyshev coefficients of `spectrum` for eigenvalues up to `bound`, if `most` do."""
    low = spectrum.lowest
    high = max(bound, 2 * low)
    nodes = int(4 * np.sqrt(min(high / (low or 1), 1e30)))
    return chebyshev_series(
        lambda s: spectrum(low + (high - low) * s), tol, nodes, most, spectrum.has_cusp
    )


def chebyshev(stencil: Stencil, spectrum: Spectrum, tol: float, most: int) -> Polynomial | None:
    """The Chebyshev series of `spectrum`, summed by Clenshaw's recurrence, if `most` steps do."""
    low, bound = spectrum.lowest, 4 / stencil.scale
    high = max(bound, 2 * low)
    series = series_for(spectrum, bound, tol, most)
    if series is None:
        return None
    # Finding the roots takes the cube of the degree, which a few fields must repay.
    repaid = 2 < len(series) <= min(_MOST_FACTORS, np.sqrt(2 * len(stencil.graph)))
    if low == 0 and repaid:
        factors = _FACTORS.get((series.tobytes(), tol), lambda: product_steps(series, tol))
        if factors is not None:
            return Polynomial("chebyshev", stencil, factors, tol)
    step = [0.0, 2 * (high + low) / (high - low), -bound / (high - low), -1.0]
    table = np.tile(step, (len(series), 1))
    table[:, 0] = series[::-1]
    table[-1, 1:3] /= 2
    return Polynomial("chebyshev", stencil, table, tol)


def horner(stencil: Stencil, coefficients: tuple[float, ...]) -> Polynomial:
    """The polynomial in M with these coefficients, from the constant up."""
    table = np.array([[value, 0, 1 / stencil.scale, 0] for value in coefficients[::-1]], float)
    return Polynomial("polynomial", stencil, table, 0.0)


def explicit(stencil: Stencil, spectrum: Spectrum) -> Polynomial:
    """Forward time steps (Weaver and Courtier 2000, Eq. 43), for f or for its square root.

    The paper's count is only just stable and leaves the grid-scale mode undamped. Twice as many
    steps, as here, keep the gain of every mode between 0 and 1.
    """
    if spectrum.rates is None:
        raise ValueError(
            "solver='explicit' steps a diffusion equation, so it serves Gaussian and GDE only. "
            "Use solver='auto'."
        )
    graph = stencil.graph
    exponent = np.polynomial.Polynomial([0, *spectrum.rates]).trim()
    count = 2 * np.ceil(max(exponent(graph.bound), _FEWEST_EXPLICIT_STEPS) / 2)
    # A step costs Python as much as a few hundred cells, however small the grid.
    steps = 2 * count * exponent.degree()  # those of f, and of its root twice
    check_work(steps * max(len(graph), 1e5), "Explicit stepping", _REMEDY)
    check_memory(_STEP_BYTES * steps, "The table of explicit steps", _REMEDY)
    step = 1 - exponent / count
    roots = stencil.scale * np.atleast_1d(step.roots()).astype(complex)
    rows = factor_steps(roots[roots.imag >= 0])
    table = np.vstack([[1, 0, 0, 0], np.tile(rows, (int(count * spectrum.power), 1))])
    probe = np.geomspace(1e-3, 1e3, 400)
    probe = probe[probe <= graph.bound]
    error = np.abs(step(probe) ** count - replace(spectrum, power=1)(probe)).max(initial=0)
    return Polynomial("explicit", stencil, table, float(error))
