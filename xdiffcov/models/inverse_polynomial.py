"""Models whose inverse is a polynomial in the Laplacian (Yaremchuk and Smith 2011)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from scipy import special

from xdiffcov.models.base import Anisotropy, Length, SpectralModel, check_number
from xdiffcov.models.fitting import Adjust
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.solvers.series import Precision
from xdiffcov.units import Quantity, describe, parse_length, reciprocal, split_quantity

LengthMeasure: TypeAlias = Literal["daley", "integral", "decay"]
_MEASURES = get_args(LengthMeasure)


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Matern(SpectralModel):
    """Implicit diffusion: the spectrum (1 + αk²)^-order, with fatter tails than a Gaussian.

    Parameters
    ----------
    length : str, pint.Quantity, DataArray or Aspect
        The Daley length, unless `measure` says otherwise.
    order : float
        Above ndim/2. A whole order has an inverse.
    measure : {"daley", "integral", "decay"}
        What `length` is: the Daley length, which needs an order above ndim/2 + 1; that of the
        Gaussian with the same integral scale; or √α.

    See Also
    --------
    Gaussian : The limit of high orders.

    Notes
    -----
    The correlation is ``ρ^s K_s(ρ) / (2^(s-1) Γ(s))``, with ``ρ = r/√α``, ``s = order - ndim/2``
    and the modified Bessel function K.

    References
    ----------
    Yaremchuk and Smith (2011), Q. J. R. Meteorol. Soc. 137, 1927-1932, Eq. 15.

    Examples
    --------
    >>> round(xdc.Matern("300 km", order=4).correlation("300 km"), 3)
    0.647
    """

    length: Length
    order: float
    measure: LengthMeasure = "daley"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.order, "Matern's order", 0.5)
        if self.measure not in _MEASURES:
            raise ValueError(f"Matern has no measure {self.measure!r}. Choose from {_MEASURES}.")

    @classmethod
    def from_gaussian(cls, length: Length, order: float) -> "Matern":
        """The model with the integral scale of ``Gaussian(length)`` (Eq. 18 to 20).

        Parameters
        ----------
        length : length
            That of the Gaussian.
        order : float
            Above ndim/2. It may be too low to have a Daley length.

        Returns
        -------
        Matern
            With ``measure="integral"``.
        """
        return cls(length, order, "integral")

    @classmethod
    def from_divand(cls, length: Length) -> "Matern":
        """DIVAnd's default kernel in two dimensions: (r/length) K₁(r/length).

        Parameters
        ----------
        length : length
            DIVAnd's `len`.

        Returns
        -------
        Matern
            Of order 2, with ``measure="decay"``.
        """
        return cls(length, 2, "decay")

    def _alpha(self, ndim: int) -> float:
        smoothness = self.order - ndim / 2
        if smoothness <= 0:
            raise ValueError(
                f"{self!r} has infinite variance in {ndim} dimensions, so the grid would set its "
                f"scale. Give an order above {ndim / 2:g}."
            )
        if self.measure == "integral":
            return float(special.poch(smoothness, 0.5) ** -2 / 2)
        if self.measure == "daley" and smoothness <= 1:
            raise ValueError(
                f"{self!r} has no Daley length in {ndim} dimensions. Give an order above "
                f"{ndim / 2 + 1:g}, or use Matern.from_gaussian(length, order), which matches the "
                "integral scale."
            )
        return 1.0 if self.measure == "decay" else 1 / (2 * smoothness - 2)

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return self._precision(ndim)(eigenvalue)

    def _precision(self, ndim: int) -> Precision:
        return Precision((1.0, self._alpha(ndim)), self.order)

    def _moment(self, ndim: int, power: int) -> float:
        alpha, smoothness = self._alpha(ndim), self.order - ndim / 2
        if smoothness <= power:
            return np.inf
        variance = 1 / (special.poch(smoothness, ndim / 2) * (4 * np.pi * alpha) ** (ndim / 2))
        growth = special.poch(ndim / 2, power) / special.poch(smoothness - power, power)
        return float(variance * growth / alpha**power)

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        s, rho = self.order - ndim / 2, distance / np.sqrt(self._alpha(ndim))
        if s > 25:  # the Bessel function would overflow
            return super()._profile(distance, ndim)
        rho = np.clip(rho, 1e-9 if s > 1 else 0, 1e4)
        return rho**s * special.kv(s, rho) / (2 ** (s - 1) * special.gamma(s))  # Eq. 15


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Quadratic(SpectralModel):
    """The spectrum 1 / (1 + α₁k² + α₂k⁴): a correlation that decays and oscillates.

    Parameters
    ----------
    decay, wavenumber : str, pint.Quantity or DataArray
        The a and b below, as inverse lengths such as "0.01 1/km". Where they vary in space,
        their ratio must not.
    imaginary : bool
        Take the form with two imaginary roots (Eq. 8), in which b is a second rate of decay.
    ratio : float, optional
        Gives b/a in place of `wavenumber`. `decay` may then be an Aspect of the lengths 1/a.

    See Also
    --------
    Matern : Another model with an inverse, without oscillations.

    Notes
    -----
    The spectrum has its poles at ``k = ±b ± ia``. In three dimensions the correlation is
    ``exp(-ar) sin(br) / br``.

    References
    ----------
    Yaremchuk and Smith (2011), Q. J. R. Meteorol. Soc. 137, 1927-1932, Eq. 6 to 9.

    Examples
    --------
    >>> round(xdc.Quadratic("1 1/km", "2 1/km").correlation("2 km"), 4)
    -0.0703
    """

    decay: Length
    wavenumber: Quantity | None = None
    imaginary: bool = False
    ratio: float | None = None

    def __post_init__(self) -> None:
        if (self.wavenumber is None) == (self.ratio is None):
            raise ValueError("Quadratic needs a wavenumber or a ratio. Give one of the two.")
        aspect = isinstance(self.decay, Anisotropy) and self.ratio is not None
        length = self.decay if aspect else reciprocal(self.decay, "Quadratic's decay")
        object.__setattr__(self, "length", length)
        role = "Quadratic's wavenumber over its decay"
        check_number(self._b, role, 0, inclusive=not self.imaginary)

    def _adjusted(self, adjust: Adjust) -> Self:
        decay, wavenumber, ratio = adjust([self.decay, self.wavenumber, self.ratio])
        return replace(self, decay=decay, wavenumber=wavenumber, ratio=ratio)

    @cached_property
    def _b(self) -> float:
        """The paper's b where its a is 1: the wavenumber over the decay."""
        if self.ratio is not None:
            return self.ratio
        role = "Quadratic's wavenumber"
        if isinstance(value := split_quantity(self.wavenumber, role)[0], float) and value == 0:
            return 0.0
        long, short = parse_length(self.length), parse_length(reciprocal(self.wavenumber, role))
        ratio = np.asarray(long.value / short.value)
        ratio = ratio[np.isfinite(ratio)]
        if long.unit != short.unit or not ratio.size or np.ptp(ratio) > 1e-5 * abs(ratio[0]):
            raise ValueError(
                f"{role} {describe(self.wavenumber)} is not one multiple of its decay everywhere. "
                "Give both in units of one kind, and let them vary together."
            )
        return float(ratio.mean())

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return self._precision(ndim)(eigenvalue)

    def _precision(self, ndim: int) -> Precision:
        b = float(self._b) ** 2
        if self.imaginary:
            return Precision((1.0, (1 + b) / b, 1 / b), 1)  # Eq. 9, with a = 1
        return Precision((1.0, 2 * (1 - b) / (1 + b) ** 2, (1 + b) ** -2), 1)  # Eq. 6

    def _roots(self) -> tuple[complex, complex]:
        """The z for which the spectrum is a multiple of 1 / (k² + z₁²)(k² + z₂²), kept apart."""
        b = float(self._b)
        if self.imaginary:
            return 1.0, b if abs(b - 1) > 1e-7 else 1 + 1e-7
        return 1 - 1j * max(b, 1e-7), 1 + 1j * max(b, 1e-7)

    def _moment(self, ndim: int, power: int) -> float:
        if power:
            return super()._moment(ndim, power)
        p, q = self._roots()
        at_zero = ((1 / p - 1 / q) / 2, np.log(q / p + 0j) / (2 * np.pi), (q - p) / (4 * np.pi))
        return float(np.real(at_zero[ndim - 1] * (p * q) ** 2 / (q**2 - p**2)))

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        def green(z: complex) -> Any:  # of k² + z²: Eq. 21 to 27 are differences of two of these
            if ndim == 2:
                return special.kv(0, z * distance) / (2 * np.pi)
            return np.exp(-z * distance) / (2 * z if ndim == 1 else 4 * np.pi * distance)

        p, q = self._roots()
        return np.real((green(p) - green(q)) * (p * q) ** 2 / (q**2 - p**2)) / self._moment(ndim, 0)
