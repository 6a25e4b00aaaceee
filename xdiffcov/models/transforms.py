"""From an isotropic spectrum to a covariance, in flat space and on a sphere."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.series import Function

_MOST_DEGREES = 2**16


def _shell(ndim: int) -> float:
    """The area of a unit sphere of wavenumbers, over (2π)ⁿ."""
    return 2 * np.pi ** (ndim / 2) / special.gamma(ndim / 2) / (2 * np.pi) ** ndim


def moment(spectrum: Function, ndim: int, power: int = 0) -> float:
    """``∫ k^(2 power) spectrum(k²) dⁿk / (2π)ⁿ``, which may be infinite.

    The trapezoidal rule in log k converges geometrically for such smooth, decaying integrands.
    """
    step = 0.01
    wavenumber = np.exp(np.arange(-40, 30, step))
    with np.errstate(over="ignore", under="ignore"):
        terms = wavenumber ** (ndim + 2 * power) * spectrum(wavenumber**2)
    total = step * terms.sum()
    return float(total * _shell(ndim)) if max(terms[0], terms[-1]) < 1e-5 * total else np.inf


@cache
def _nodes() -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre panels in kr. A smooth taper sums the oscillating tail, however slow."""
    edges = np.concatenate([np.geomspace(1e-12, 10, 400), np.arange(11, 130)])
    points, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    phase = (edges[:-1, None] + half * (1 + points)).ravel().astype(float)
    return phase, (half * weights).ravel() * special.erfc((phase - 70) / 10) / 2


def radial(spectrum: Function, ndim: int, distance: FloatArray) -> FloatArray:
    """The covariance at distances above zero (Yaremchuk and Smith 2011, Eq. 11)."""
    phase, weights = _nodes()
    wave = (np.cos(phase), special.j0(phase), np.sinc(phase / np.pi))[ndim - 1]
    weights = _shell(ndim) * weights * wave * phase ** (ndim - 1)
    distinct, back = np.unique(distance, return_inverse=True)
    with np.errstate(over="ignore", under="ignore"):
        values = [spectrum((phase / r) ** 2) @ weights / r**ndim for r in distinct]
    return np.array(values)[back].reshape(np.shape(distance))


class Series:
    """The Legendre series of a model on a sphere whose radius is given in lengths."""

    def __init__(self, spectrum: Callable[[FloatArray, int], FloatArray], radius: float) -> None:
        self._spectrum, self._radius = spectrum, radius

    def power(self, degree: FloatArray) -> FloatArray:
        """The variance of each harmonic. An infinite one, of the constant, is left out."""
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            values = self._spectrum(degree * (degree + 1.0) / self._radius**2, 2)
        return np.where(np.isinf(values), 0, values)

    def moment(self, power: int) -> float:
        """As `moment` in flat space. Beyond the last degree the sum becomes an integral."""
        degree = np.arange(_MOST_DEGREES, dtype=float)
        far = _MOST_DEGREES * np.exp(np.arange(0.005, 25, 0.01)) - 0.5
        head, tail = (
            (2 * n + 1) * (n * (n + 1) / self._radius**2) ** power * self.power(n)
            for n in (degree, far)
        )
        tail = 0.01 * tail * (far + 0.5)
        total = head.sum() + tail.sum()
        return float(total / (4 * np.pi * self._radius**2)) if tail[-1] < 1e-7 * total else np.inf

    def correlation(self, distance: FloatArray) -> FloatArray:
        """At great-circle distances."""
        degree = np.arange(_MOST_DEGREES, dtype=float)
        terms = (2 * degree + 1) * self.power(degree) / (4 * np.pi * self._radius**2)
        count = np.count_nonzero(np.cumsum(terms[::-1]) > 1e-10 * terms.sum())
        values = np.polynomial.legendre.legval(np.cos(distance / self._radius), terms[: count + 1])
        return np.where(distance == 0, 1.0, values / self.moment(0))
