"""Functions of an eigenvalue, and their Chebyshev series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from xdiffcov.runtime.arrays import FloatArray

Function = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Precision:
    """The form ``f = q(λ)^-power``, for the polynomial q with these coefficients."""

    coefficients: tuple[float, ...]
    power: float

    def __call__(self, eigenvalue: FloatArray) -> FloatArray:
        return np.polynomial.polynomial.polyval(eigenvalue, self.coefficients) ** -self.power

    @property
    def singular(self) -> bool:
        """Whether f is infinite at zero, so that the constant mode is left out."""
        return self.coefficients[0] == 0


@dataclass(frozen=True)
class Spectrum:
    """A non-negative function f of the eigenvalues of A, raised to `power`.

    Attributes
    ----------
    rates : The r of ``f = exp(-Σ r[p-1] λ^p)``, where f has that form.
    precision : Likewise, where f is the inverse of a power of a polynomial.
    lowest : No eigenvalue below this one is met.
    """

    function: Function
    rates: tuple[float, ...] | None = None
    power: float = 1.0
    precision: Precision | None = None
    lowest: float = 0.0

    def __call__(self, eigenvalue: FloatArray) -> FloatArray:
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            return self.function(eigenvalue) ** self.power

    @property
    def has_cusp(self) -> bool:
        """Whether this is the root of an f that is zero at zero, which no short series follows."""
        return self.power == 0.5 and self.lowest == 0 and self(np.zeros(1))[0] == 0


def chebyshev_series(
    function: Function, tol: float, nodes: int, most: int, squared: bool = False
) -> FloatArray | None:
    """Coefficients c with ``Σ c[k] T_k(1 - 2s)`` within `tol` of ``function(s)`` on [0, 1].

    The error is relative to the function's peak, and is zero at s = 0 so that a filter keeps the
    mean. If `squared`, only the square of the series need be within twice `tol` of the function's.
    `nodes` must resolve the function's narrowest feature. None if the degree passes `most`.
    """
    count = 2 ** int(np.ceil(np.log2(max(nodes, 32))))
    while count <= 8 * max(most, 4):
        values = function(np.sin(np.pi / 2 * np.arange(count + 1) / count) ** 2)
        peak = np.abs(values).max()
        series = fft.dct(values, type=1) / count
        series[[0, -1]] /= 2
        magnitude = np.where(np.abs(series) > 2e-16 * peak, np.abs(series), 0)
        tail = np.append(np.cumsum(magnitude[::-1])[::-1][1:], 0)
        # Half of the tolerance goes to truncation, and half to pinning the values at the ends.
        degree = int(np.argmax(tail <= tol * peak / 2))
        if squared:
            degree = _degree_for_square(series, values, 2 * tol * peak**2)
        if degree <= count // (4 if squared else 2):
            series = series[: degree + 1]
            if not squared:
                _pin(series, values[0], values[-1])
            return series if degree <= most else None
        count *= 2
    return None


def _pin(series: FloatArray, first: float, last: float) -> None:
    """Make a series exact at both ends. In a resolvent, most modes crowd at the far one."""
    near = first - series.sum()
    far = (-1) ** (len(series) - 1) * (last - series[::2].sum() + series[1::2].sum())
    if len(series) > 1:
        series[-2] += (near - far) / 2
    series[-1] += first - series.sum()


def _degree_for_square(series: FloatArray, values: FloatArray, error: float) -> int:
    low, high = 0, len(series) - 1
    while high - low > max(high // 50, 1):
        middle = (low + high) // 2
        kept = np.where(np.arange(len(series)) <= middle, series / 2, 0)
        kept[0] *= 2
        enough = np.abs(fft.dct(kept, type=1) ** 2 - values**2).max() <= error
        low, high = (low, middle) if enough else (middle, high)
    return high
