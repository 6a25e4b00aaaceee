"""What every correlation model shares."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np
import pint
import xarray as xr
from scipy import special

from xdiffcov.arrays import FloatArray
from xdiffcov.units import describe, parse_length


class Parameters:
    """A frozen dataclass whose repr stays on one line when it holds fields."""

    def __repr__(self) -> str:
        self_: Any = self
        shown = [f for f in fields(self_) if f.repr and getattr(self, f.name) is not None]
        pairs = (f"{f.name}={describe(getattr(self, f.name))}" for f in shown)
        return f"{type(self).__name__}({', '.join(pairs)})"


class Anisotropy(Parameters):
    """A length that depends on direction."""


Length: TypeAlias = "str | pint.Quantity | xr.DataArray | Anisotropy"


def check_length(length: Length, role: str) -> None:
    """Refuse what is no length, as early as possible."""
    if not isinstance(length, Anisotropy):
        parse_length(length, role)


class Model(Parameters, ABC):
    """The shape and the scale of a correlation."""


class SpectralModel(Model):
    """A model that is a function of the eigenvalues of -L²∇², for its length L."""

    length: Length

    def __post_init__(self) -> None:
        check_length(self.length, f"{type(self).__name__}'s length")

    @abstractmethod
    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        """The variance of a mode, in a space of `ndim` dimensions."""

    def rates(self, ndim: int) -> tuple[float, ...] | None:
        """The r of ``spectrum = exp(-Σ r[p-1] λ^p)``, if the spectrum has that form."""
        return None

    def unit_variance(self, ndim: int) -> float:
        """The variance in flat, unbounded space, for a length of 1."""
        return moment(lambda eigenvalue: self.spectrum(eigenvalue, ndim), ndim)


def moment(spectrum: Any, ndim: int, power: int = 0) -> float:
    """``∫ k^(2 power) spectrum(k²) dⁿk / (2π)ⁿ``.

    The trapezoidal rule in log k converges geometrically for such smooth, decaying integrands.
    """
    step = 0.01
    wavenumber = np.exp(np.arange(-40, 40, step))
    with np.errstate(over="ignore", under="ignore"):
        radial = step * np.sum(wavenumber ** (ndim + 2 * power) * spectrum(wavenumber**2))
    return float(radial * 2 * np.pi ** (ndim / 2) / special.gamma(ndim / 2) / (2 * np.pi) ** ndim)
