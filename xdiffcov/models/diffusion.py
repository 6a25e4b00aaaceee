"""Models that solve a diffusion equation (Weaver and Courtier 2000, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from xdiffcov.models.base import Length, SpectralModel, scaled
from xdiffcov.models.fitting import Adjust
from xdiffcov.models.transforms import moment
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import Quantity, describe, factor, split_quantity


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Gaussian(SpectralModel):
    """Correlation exp(-r²/2L²): the solution of the diffusion equation.

    Parameters
    ----------
    length : str, pint.Quantity, DataArray or Aspect
        The Daley length L.

    See Also
    --------
    Matern : Fatter tails, and an inverse.
    RecursiveGaussian : An approximation whose cost does not grow with the length.

    Notes
    -----
    The spectrum is ``exp(-k²L²/2)``: diffusion with a coefficient κ for a time T, with L² = 2κT.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, section 3.

    Examples
    --------
    >>> round(xdc.Gaussian("300 km").correlation("300 km"), 3)
    0.607
    """

    length: Length

    @classmethod
    def from_filter_scale(cls, filter_scale: Length) -> "Gaussian":
        """The Gaussian of gcm-filters, which has the variance of a boxcar of a given width.

        Parameters
        ----------
        filter_scale : length
            The width of the boxcar.

        Returns
        -------
        Gaussian
            With the length ``filter_scale / √12``.
        """
        return cls(scaled(filter_scale, 12**-0.5))

    @classmethod
    def from_gaspari_cohn(cls, support: Length) -> "Gaussian":
        """The Gaussian with the Daley length of Gaspari and Cohn's function.

        Parameters
        ----------
        support : length
            Where that function reaches zero: twice its half-width.

        Returns
        -------
        Gaussian
            With the length ``√0.3 support / 2``.
        """
        return cls(scaled(support, 0.3**0.5 / 2))

    @classmethod
    def from_e_folding(cls, distance: Length) -> "Gaussian":
        """The correlation exp(-r²/distance²).

        Parameters
        ----------
        distance : length
            Where the correlation is 1/e.

        Returns
        -------
        Gaussian
            With the length ``distance / √2``.
        """
        return cls(scaled(distance, 0.5**0.5))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return np.exp(-eigenvalue / 2)

    def _rates(self, ndim: int) -> tuple[float, ...]:
        return (0.5,)

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        return np.exp(-(distance**2) / 2)


@suggests_keywords
@dataclass(frozen=True, repr=False)
class GDE(SpectralModel):
    """The generalized diffusion equation, whose higher powers of ∇² give negative lobes.

    Parameters
    ----------
    length : str, pint.Quantity or DataArray
        The Daley length.
    weights : sequence of float
        Non-negative weights of -∇², ∇⁴, -∇⁶ and so on. ``[1]`` is the Gaussian.
    ndim : int, optional
        The dimension in which `length` is the Daley length. By default it is the one in which the
        model is used: 2 in the horizontal, 1 in the vertical.

    See Also
    --------
    SideLobes : A negative ring around any diffusion model.

    Notes
    -----
    The spectrum is ``exp(-Σ weights[p-1] (s k²)^p)``, with s set to give the Daley length.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, Eq. 34 to 37.

    Examples
    --------
    >>> round(xdc.GDE("500 km", weights=[0, 1]).correlation("1350 km"), 2)
    -0.06
    """

    length: Length
    weights: Sequence[float]
    ndim: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "weights", _checked(self.weights, "weights"))
        if self.ndim not in (None, 1, 2, 3):
            raise ValueError(f"GDE's ndim is {self.ndim!r}. Give 1, 2 or 3, or leave it out.")

    @classmethod
    def from_coefficients(cls, coefficients: Sequence[float | Quantity]) -> "GDE":
        """The model with spectrum ``exp(-Σ κ_p T k^2p)`` (Weaver and Courtier 2000, Eq. 34).

        Parameters
        ----------
        coefficients : sequence
            The κ₁T, κ₂T and so on: numbers in m^2p, or quantities such as ``"1e5 km**2"``.

        Returns
        -------
        GDE
            With the Daley length that they give on a plane.

        Examples
        --------
        >>> round(float(xdc.GDE.from_coefficients([4.5e10]).length.split()[0]))
        300000
        """
        listed = coefficients if np.iterable(coefficients) else []
        values = _checked([_in_metres(c, p) for p, c in enumerate(listed, 1)], "coefficients")
        area = max(value ** (1 / p) for p, value in enumerate(values, 1))
        weights = tuple(value / area**p for p, value in enumerate(values, 1))
        return cls(f"{float(np.sqrt(area * _daley_squared(weights, 2)))!r} m", weights, ndim=2)

    def _adjusted(self, adjust: Adjust) -> Self:
        return replace(self, length=adjust(self.length), weights=adjust(self.weights))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return _decay(self._rates(ndim), eigenvalue)

    def _rates(self, ndim: int) -> tuple[float, ...]:
        scale = _daley_squared(tuple(self.weights), self.ndim or ndim)
        return tuple(weight / scale**p for p, weight in enumerate(self.weights, 1))


def _decay(rates: tuple[float, ...], eigenvalue: FloatArray) -> FloatArray:
    return np.exp(-np.polynomial.polynomial.polyval(eigenvalue, (0, *rates)))


@lru_cache(maxsize=256)
def _daley_squared(rates: tuple[float, ...], ndim: int) -> float:
    """L² = -n c(0) / ∇²c(0): Weaver and Courtier's Eq. 37 in flat space."""
    area = max(rate ** (1 / p) for p, rate in enumerate(rates, 1))
    variance, curvature = (moment(lambda x: _decay(rates, x / area), ndim, p) for p in (0, 1))
    return area * ndim * variance / curvature


def _in_metres(coefficient: float | Quantity, power: int) -> float:
    if isinstance(coefficient, int | float | np.number):
        return float(coefficient)
    value, units = split_quantity(coefficient, f"GDE's coefficient {power}")
    scale = factor(units, f"m**{2 * power}")
    if scale is None or not isinstance(value, float):
        raise ValueError(
            f"GDE's coefficient {power} is {describe(coefficient)}. Give one number in units of "
            f"length to the power {2 * power}."
        )
    return value * scale


def _checked(numbers: Any, name: str) -> tuple[float, ...]:
    try:
        values = tuple(float(number) for number in numbers)
    except (TypeError, ValueError):
        values = ()
    if not (any(values) and all(0 <= value < np.inf for value in values)):
        raise ValueError(
            f"GDE's {name} are {describe(numbers)}. Give a list of finite, non-negative numbers, "
            "one for each power of the Laplacian, with at least one above zero."
        )
    return values
