"""Quasi-Gaussian recursive filters (Purser, Wu, Parrish and Roberts 2001, section 3)."""

from dataclasses import dataclass
from math import comb, factorial

import numpy as np
from numpy.polynomial import polynomial

from xdiffcov.models import transforms
from xdiffcov.models.base import Anisotropy, Length, SpectralModel
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords


@suggests_keywords
@dataclass(frozen=True, repr=False)
class RecursiveGaussian(SpectralModel):
    """A Gaussian approximated along each grid line in turn, at a cost that no length changes.

    Parameters
    ----------
    length : str, pint.Quantity or DataArray
        The Daley length of that Gaussian, which is the standard deviation of this kernel.
    order : int
        From 1 to 6. Along a line the correlation is within 0.41, 0.14, 0.023 and 0.005 of the
        Gaussian at orders 1, 2, 4 and 6.
    passes : int
        Repeats the filter with a shorter length, which also brings it closer.

    See Also
    --------
    Gaussian : The model that it approximates.

    Notes
    -----
    Correlations continue through the edges of the array as if the grid went on. `smooth` keeps the
    mean, so it treats them as walls. The closed forms hold along a grid line.

    References
    ----------
    Purser, Wu, Parrish and Roberts (2001), NCEP Office Note 431, section 3.

    Examples
    --------
    >>> round(xdc.RecursiveGaussian("100 km", order=6).correlation("100 km"), 2)
    0.6
    """

    length: Length
    order: int = 4
    passes: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value, most in (("order", self.order, 6), ("passes", self.passes, 64)):
            if isinstance(value, bool) or value not in range(1, most + 1):
                raise ValueError(
                    f"RecursiveGaussian's {name} is {value!r}. Give an integer from 1 to {most}."
                )
            object.__setattr__(self, name, int(value))
        if isinstance(self.length, Anisotropy):
            raise ValueError(
                "RecursiveGaussian follows the grid lines, so it takes no Aspect. Use Gaussian."
            )

    @property
    def is_spectral(self) -> bool:
        return False

    def _polynomial(self, cells: float) -> FloatArray:
        """Eq. 3.9 for one pass, in powers of the eigenvalue, for a length of so many `cells`."""
        orders = range(1, self.order + 1)
        # k² in powers of the second difference: the first row of Table 1.
        series = np.append(0, [2 / (j**2 * comb(2 * j, j) * cells ** (2 * j - 2)) for j in orders])
        total = np.zeros(self.order + 1)
        for power in range(self.order + 1):
            term = polynomial.polypow(series / (2 * self.passes), power)[: self.order + 1]
            total[: len(term)] += term / factorial(power)
        return total

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        with np.errstate(over="ignore"):
            return polynomial.polyval(eigenvalue, self._polynomial(np.inf)) ** -float(self.passes)

    def _moment(self, ndim: int, power: int) -> float:
        variance, own = super()._moment(1, 0), super()._moment(1, power)
        return ndim**power * own * variance ** (ndim - 1)

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        return transforms.radial(lambda x: self.spectrum(x, 1), 1, distance) / self._moment(1, 0)
