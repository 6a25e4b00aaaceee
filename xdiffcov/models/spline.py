"""Splines on the sphere (Wahba 2001)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xdiffcov.grid.surface import EARTH_RADIUS
from xdiffcov.models import transforms
from xdiffcov.models.base import Radius, SpectralModel, check_number
from xdiffcov.models.fitting import Adjust
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.solvers.series import Precision
from xdiffcov.units import describe


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Spline(SpectralModel):
    """The spectrum [l(l + 1)]^-order over the harmonics of a sphere, without the constant.

    It has no length: the sphere sets its scale. With land, each basin loses its own constant.

    Parameters
    ----------
    order : float
        Above 1.
    coefficients : sequence of float, optional
        The α of a polynomial ``Σ α[j] [l(l + 1)]^j`` to take the place of l(l + 1).

    See Also
    --------
    Matern : A power law beyond a length of its own.

    References
    ----------
    Wahba (2001), Covariance modeling for atmospheric and oceanic data assimilation.

    Examples
    --------
    >>> round(xdc.Spline(2).correlation(np.pi * 6371e3), 4)
    -0.6449
    """

    order: float
    coefficients: Sequence[float] | None = None
    length = f"{180 / np.pi!r} degrees"

    def __post_init__(self) -> None:
        if self.coefficients is not None:
            object.__setattr__(self, "coefficients", _positive_polynomial(self.coefficients))
        check_number(self.order, "Spline's order", 0)
        if self.order * (len(self._precision(2).coefficients) - 1) <= 1:
            raise ValueError(f"{self!r} has infinite variance. Give a higher order, such as 2.")

    @classmethod
    def from_coefficients(cls, coefficients: Sequence[float]) -> "Spline":
        """Wahba's general form: the solution of ``Σ α[j] (-Δ)^j x = white noise``, at radius 1.

        Parameters
        ----------
        coefficients : sequence of float
            The α, from the constant up. Their polynomial must be positive above zero.

        Returns
        -------
        Spline
            Of order 2 in that polynomial.
        """
        return cls(2, coefficients)

    def _adjusted(self, adjust: Adjust) -> Self:
        return replace(self, coefficients=adjust(self.coefficients))

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return self._precision(ndim)(eigenvalue)

    def _precision(self, ndim: int) -> Precision:
        if ndim != 2:
            raise ValueError(f"{self!r} lives on a sphere. Use it as horizontal=, or use Matern.")
        return Precision(tuple(self.coefficients or (0.0, 1.0)), self.order)

    def _moment(self, ndim: int, power: int) -> float:
        return transforms.Series(self.spectrum, 1.0).moment(power)

    def _space(self, ndim: int, radius: Radius) -> tuple[float, str, float | None]:
        self._precision(ndim)
        return super()._space(ndim, EARTH_RADIUS if radius is None else radius)


def _positive_polynomial(given: Any) -> tuple[float, ...]:
    try:
        values = np.trim_zeros(np.array(given, float).ravel(), "b")
    except (TypeError, ValueError):
        values = np.zeros(0)
    if len(values) > 1 and np.isfinite(values).all() and values[-1] > 0:
        roots = np.polynomial.polynomial.polyroots(values)
        if not ((roots.real > 0) & (np.abs(roots.imag) <= 1e-6 * roots.real)).any():
            return tuple(values.tolist())
    raise ValueError(
        f"Spline's coefficients are {describe(given)}. Give those of a polynomial, from the "
        "constant up, that is positive for every positive argument."
    )
