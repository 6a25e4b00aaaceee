"""A Chebyshev series as a product of linear and quadratic factors.

A step of Clenshaw's recurrence reads the input and two states. A factor reads one state, which
is much faster. Single factors magnify some modes, so their order decides the rounding.
"""

import numpy as np
from numpy.polynomial import chebyshev

from xdiffcov.runtime.arrays import FloatArray

_MOST_GROWTH = 30.0  # of rounding errors in one step; in Clenshaw's recurrence it is the degree
_GROWTH_PER_TOL = 3e5  # a rough series may have more: in float32 it adds a fiftieth of its error
_MOST_MISFIT = 1e-12  # of the peak, from errors in the roots


def product_steps(series: FloatArray, tol: float) -> FloatArray | None:
    """Steps for ``Σ series[k] T_k(1 - M / 2)``, or None if they would round more than a sum."""
    eigenvalue = 4 * np.sin(np.linspace(0, np.pi / 2, 2 * len(series))) ** 2
    values = chebyshev.chebval(1 - eigenvalue / 2, series)
    peak, roots = np.abs(values).max(), 2 - 2 * chebyshev.chebroots(series).astype(complex)
    if len(roots) != len(series) - 1 or abs(values[0]) < peak / 2:
        return None
    roots = roots[roots.imag >= 0]
    linear = 1 - eigenvalue / roots[:, None]
    factors = np.where(roots.imag[:, None] > 0, np.abs(linear) ** 2, linear.real)
    with np.errstate(all="ignore"):
        order = _order(factors)
        before = np.cumprod(factors[order], axis=0)
        after = np.cumprod(factors[order[::-1]], axis=0)[::-1]
        growth = (np.abs(before[:-1]).max(axis=1) * np.abs(after[1:]).max(axis=1)).max(initial=1)
        misfit = np.abs(values[0] * before[-1] - values).max() / peak
    allowed = np.clip(_GROWTH_PER_TOL * tol, _MOST_GROWTH, 10 * _MOST_GROWTH)
    if not (growth <= allowed and misfit <= min(_MOST_MISFIT, tol / 100)):
        return None
    return np.array([[series.sum(), 0, 0, 0], *factor_steps(roots[order])])


def factor_steps(roots: np.ndarray) -> list[list[float]]:
    """Steps that multiply by ``1 - M / root``. A complex root stands for its conjugate too."""
    rows: list[list[float]] = []
    for root in roots:
        if root.imag == 0:
            rows.append([0, 1, -1 / root.real, 0])
        else:  # 1 + M (M - 2 Re root) / |root|²
            rows += [[0, -2 * root.real / abs(root) ** 2, abs(root) ** -2, 0], [0, 0, 1, 1]]
    return rows


def _order(factors: FloatArray) -> list[int]:
    """Take next, each time, the factor that keeps the products before and after it smallest."""
    squares = np.maximum(factors**2, 1e-24)
    inverses, before = 1 / squares, np.ones(squares.shape[1])
    after = np.exp(np.log(squares).sum(axis=0))
    order: list[int] = []
    for _ in squares:
        size = np.einsum("ij,j", squares, before) * np.einsum("ij,j", inverses, after)
        size[order] = np.inf
        order.append(chosen := int(size.argmin()))
        before, after = before * squares[chosen], after * inverses[chosen]
    return order
