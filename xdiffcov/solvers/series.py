"""Functions of an eigenvalue, and their Chebyshev series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from xdiffcov.arrays import FloatArray

Function = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Spectrum:
    """A non-negative function f of the eigenvalues of A, raised to `power`.

    `rates`, where f has that form, are the r of ``f = exp(-Σ r[p-1] λ^p)``.
    """

    function: Function
    rates: tuple[float, ...] | None = None
    power: float = 1.0

    def __call__(self, eigenvalue: FloatArray) -> FloatArray:
        with np.errstate(over="ignore", under="ignore"):
            return self.function(eigenvalue) ** self.power


def chebyshev_series(function: Function, tol: float, nodes: int, most: int) -> FloatArray | None:
    """Coefficients c with ``Σ c[k] T_k(1 - 2s)`` within `tol` of ``function(s)`` on [0, 1].

    The error is relative to the function's peak, and is zero at s = 0 so that a filter keeps the
    mean. `nodes` must resolve the function's narrowest feature. None if the degree passes `most`.
    """
    count = 2 ** int(np.ceil(np.log2(max(nodes, 32))))
    while count <= 8 * max(most, 4):
        values = function(np.sin(np.pi / 2 * np.arange(count + 1) / count) ** 2)
        peak = np.abs(values).max()
        series = fft.dct(values, type=1) / count
        series[[0, -1]] /= 2
        magnitude = np.where(np.abs(series) > 2e-16 * peak, np.abs(series), 0)
        tail = np.append(np.cumsum(magnitude[::-1])[::-1][1:], 0)
        # Half of the tolerance goes to truncation, and half to pinning the value at s = 0.
        degree = int(np.argmax(tail <= tol * peak / 2))
        if degree <= count // 2:
            series = series[: degree + 1]
            series[-1] += values[0] - series.sum()
            return series if degree <= most else None
        count *= 2
    return None
