"""Functions of an eigenvalue λ as ``constant + Re Σ residue / (1 + rate·λ)``."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from xdiffcov.runtime.arrays import AnyArray


@dataclass(frozen=True, eq=False)
class Fractions:
    """One term stands for each pair of complex conjugates."""

    rates: AnyArray
    residues: AnyArray
    constant: float = 0.0


def reciprocal(coefficients: tuple[float, ...]) -> Fractions:
    """One over a polynomial that is 1 at zero, exactly."""
    roots = polynomial.polyroots(coefficients).astype(complex)
    slope = polynomial.polyder(coefficients)
    roots -= polynomial.polyval(roots, coefficients) / polynomial.polyval(roots, slope)
    roots = roots[roots.imag >= 0]
    residues = np.where(roots.imag > 0, -2, -1) / (roots * polynomial.polyval(roots, slope))
    return Fractions(-1 / roots, residues)


@lru_cache(maxsize=128)
def reciprocal_root(coefficients: tuple[float, ...], bound: float, tol: float) -> Fractions:
    """One over its square root, within about `tol` up to `bound`, and exactly 1 at zero."""
    from scipy.interpolate import AAA

    scale = float(np.abs(polynomial.polyroots(coefficients)).min())
    points = np.append(0, np.geomspace(1e-3, max(bound / scale, 30), 700))
    values = polynomial.polyval(points * scale, coefficients) ** -0.5
    with warnings.catch_warnings():  # of spurious poles, which are dropped here
        warnings.simplefilter("ignore", RuntimeWarning)
        # The poles are sought in a variable that ends at 1, where rounding spares them.
        found = AAA(points / (1 + points), values, rtol=tol / 2).poles()
    poles = found / (1 - found)
    poles = np.where(np.abs(poles.imag) < 1e-9 * np.abs(poles), poles.real, poles)
    poles = poles[(poles.imag > 0) | ((poles.imag == 0) & (poles.real < 0))]
    # Each column is zero at λ = 0, so the constant can pin the value there.
    terms = 1 / (1 - points[:, None] / poles) - 1
    fit = np.linalg.lstsq(np.hstack([terms.real, -terms.imag]), values - 1, rcond=1e-15)[0]
    residues = fit[: len(poles)] + 1j * fit[len(poles) :]
    return Fractions(-1 / (poles * scale), residues, float(1 - residues.real.sum()))
