"""Filters that split a field by wavelength."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from xdiffcov.models.base import Anisotropy, Length, SpectralModel, check_number, scaled
from xdiffcov.models.fitting import Adjust
from xdiffcov.models.mixture import length_ratio
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import describe, parse_length

# A gain of 0.005 at the end of the transition leaves room for the grid's own error.
_EDGE = float(special.erfcinv(0.01))
_NARROWEST = 0.02  # octaves; the steps of a filter grow as one over this


def _argument(eigenvalue: FloatArray, width: float) -> FloatArray:
    with np.errstate(divide="ignore"):
        return _EDGE * np.log2(np.maximum(eigenvalue, 0)) / (2 * width)


def low_gain(eigenvalue: FloatArray, width: float) -> FloatArray:
    """The gain of a low pass, for eigenvalues that are 1 at its cut-off."""
    return special.erfc(_argument(eigenvalue, width)) / 2


def low_gain_slope(eigenvalue: FloatArray, width: float) -> FloatArray:
    """The derivative of that gain by the logarithm of the cut-off's wavenumber."""
    return (
        _EDGE / (width * np.log(2) * np.sqrt(np.pi)) * np.exp(-(_argument(eigenvalue, width) ** 2))
    )


def check_width(width: float, owner: str) -> None:
    """Refuse a transition that no series could follow."""
    check_number(width, f"{owner}'s width, in octaves,", _NARROWEST, inclusive=True)


class PassModel(SpectralModel):
    """A gain between 0 and 1, which `smooth` applies as it is."""

    width: float
    _gain = 0.0

    def _set_length(self, wavelength: Length, name: str) -> None:
        """Make the eigenvalue 1 at this wavelength."""
        owner = type(self).__name__
        check_width(self.width, owner)
        if not isinstance(wavelength, Anisotropy):
            parse_length(wavelength, f"{owner}'s {name}")
        object.__setattr__(self, "length", scaled(wavelength, 1 / (2 * np.pi)))

    def _adjusted(self, adjust: Adjust) -> Self:
        raise ValueError(f"{self!r} is a filter. Fit a correlation model, such as GDE.")


@suggests_keywords
@dataclass(frozen=True, repr=False)
class LowPass(PassModel):
    """Keeps the waves that are longer than a wavelength, and the mean.

    Parameters
    ----------
    wavelength : str, pint.Quantity, DataArray or Aspect
        Where the gain is 1/2.
    width : float
        So many octaves to either side, the gain is within 0.01 of 1 and of 0. A narrower
        transition rings more and takes more steps.

    See Also
    --------
    HighPass, BandPass : The other parts of the spectrum.

    Notes
    -----
    The gain is ``erfc(1.82 log₂(wavelength / λ) / width) / 2`` for a wave of length λ.

    Examples
    --------
    >>> xdc.LowPass("500 km").power_spectrum(2 * np.pi / np.array([1e6, 5e5, 2.5e5])).round(3)
    array([1. , 0.5, 0. ])
    """

    wavelength: Length
    width: float = 0.5
    _gain = 1.0

    def __post_init__(self) -> None:
        self._set_length(self.wavelength, "wavelength")

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return low_gain(eigenvalue, self.width)


@suggests_keywords
@dataclass(frozen=True, repr=False)
class HighPass(PassModel):
    """Keeps what `LowPass` with the same arguments removes.

    Parameters
    ----------
    wavelength, width
        As for `LowPass`.

    See Also
    --------
    LowPass : Its complement: the two gains add up to 1.

    Examples
    --------
    >>> xdc.HighPass("500 km").power_spectrum(2 * np.pi / np.array([1e6, 5e5, 2.5e5])).round(3)
    array([0. , 0.5, 1. ])
    """

    wavelength: Length
    width: float = 0.5

    def __post_init__(self) -> None:
        self._set_length(self.wavelength, "wavelength")

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        return special.erfc(-_argument(eigenvalue, self.width)) / 2


@suggests_keywords
@dataclass(frozen=True, repr=False)
class BandPass(PassModel):
    """Keeps the waves between two wavelengths: `LowPass` at the shorter, less that at the longer.

    Parameters
    ----------
    shortest, longest : str, pint.Quantity or DataArray
        Where the gain is 1/2. If they vary in space, their ratio must not.
    width : float
        As for `LowPass`. It is cut to half the octaves of the band, whose middle then passes whole.

    See Also
    --------
    DataArrayAccessor.spectrum : The variance at every scale at once.

    Examples
    --------
    >>> band = xdc.BandPass("100 km", "400 km")
    >>> band.power_spectrum(2 * np.pi / np.array([1e5, 2e5, 8e5])).round(3)
    array([0.5, 1. , 0. ])
    """

    shortest: Length
    longest: Length
    width: float = 0.5

    def __post_init__(self) -> None:
        self._set_length(self.shortest, "shortest wavelength")
        self._set_length(self.longest, "longest wavelength")
        ratio = length_ratio(self.longest, self.shortest)
        if not ratio >= 4**_NARROWEST:
            raise ValueError(
                f"BandPass has the wavelengths {describe(self.shortest)} and "
                f"{describe(self.longest)}. Give the shorter first, at least 3 % from the longer, "
                "in units of one kind and in the same ratio everywhere."
            )
        vars(self).update(_ratio=ratio, _width=min(self.width, float(np.log2(ratio)) / 2))

    _ratio: ClassVar[float]
    _width: ClassVar[float]

    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        kept, removed = (low_gain(eigenvalue / r**2, self._width) for r in (self._ratio, 1))
        return np.maximum(kept - removed, 0)
