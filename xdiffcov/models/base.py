"""What every correlation model shares."""

# A DataArray and a number are ArrayLike too, so their overloads overlap.
# mypy: disable-error-code="overload-overlap"

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, ClassVar, Self, TypeAlias, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xdiffcov.models import fitting, transforms
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.solvers.series import Precision
from xdiffcov.units import Quantity, describe, magnitudes, parse_length, times


class Parameters:
    """A frozen dataclass whose repr stays on one line when it holds fields."""

    def __repr__(self) -> str:
        self_: Any = self
        values = ((f.name, getattr(self, f.name)) for f in fields(self_) if f.repr)
        pairs = (f"{k}={describe(v)}" for k, v in values if v is not None and v is not False)
        return f"{type(self).__name__}({', '.join(pairs)})"


class Anisotropy(Parameters):
    """A length that depends on direction, as `Aspect` does."""

    major: Quantity
    minor: Quantity


Length: TypeAlias = Quantity | Anisotropy
"""A string such as "300 km", a pint quantity, a DataArray with units, or an `Aspect`."""

Radius: TypeAlias = Quantity | float | None


def scaled(length: Length, factor: float) -> Length:
    """A length times a number."""
    if not isinstance(length, Anisotropy):
        return times(length, factor)
    major, minor = times(length.major, factor), times(length.minor, factor)
    return replace(length, major=major, minor=minor)  # type: ignore[type-var]


def check_number(value: Any, role: str, least: float, inclusive: bool = False) -> None:
    """Refuse what is not a finite number above `least`."""
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (real and (least <= value if inclusive else least < value) and value < np.inf):
        bound = f"of at least {least:g}" if inclusive else f"above {least:g}"
        raise ValueError(f"{role} is {describe(value)}. Give a finite number {bound}.")


class Model(Parameters, ABC):
    """The shape and the scale of a correlation: the base class of every model.

    Pass a model as ``horizontal=`` or ``vertical=``. Models are immutable.

    See Also
    --------
    SpectralModel : The models that have closed forms.

    Examples
    --------
    >>> isinstance(xdc.Matern("300 km", order=4), xdc.Model)
    True
    """

    _gain: ClassVar[float] = 1.0
    """What `smooth` makes of a constant, if the model can smooth."""

    @property
    def is_spectral(self) -> bool:
        """Whether the model is one function of one diffusion operator."""
        return False

    def _extent(self, ndim: int) -> tuple[int, int]:
        """The number of its terms and of the directions that it spans, if it is given `ndim`."""
        return 1, ndim


@suggests_keywords
class SpectralModel(Model):
    """A model that is a function of the eigenvalues of -L²∇², for its length L.

    The public methods describe it in flat, unbounded space of `ndim` dimensions or, with a
    `radius`, on a sphere. Bare numbers there, in and out, are in metres (in pascals, degrees or
    cells for lengths in those units).

    See Also
    --------
    CustomSpectrum : Such a model from any function.

    Notes
    -----
    In flat space the correlation is the Fourier transform of the spectrum, scaled to 1 at zero.
    On a sphere it is a Legendre series with the eigenvalues ``l(l + 1) L² / radius²``.

    Examples
    --------
    >>> model = xdc.Gaussian("300 km")
    >>> model.correlation([0, 300e3]).round(3), round(model.daley_length())
    (array([1.   , 0.607]), 300000)
    """

    length: Length

    def __post_init__(self) -> None:
        if not isinstance(self.length, Anisotropy):
            parse_length(self.length, f"{type(self).__name__}'s length")

    @property
    def is_spectral(self) -> bool:
        return True

    @abstractmethod
    def spectrum(self, eigenvalue: FloatArray, ndim: int) -> FloatArray:
        """The variance of the modes of the diffusion operator.

        Parameters
        ----------
        eigenvalue : ndarray
            The square of a mode's wavenumber times the length.
        ndim : int
            The dimension of the space.

        Returns
        -------
        ndarray
            One variance for each eigenvalue.
        """

    def _rates(self, ndim: int) -> tuple[float, ...] | None:
        """The r of ``spectrum = exp(-Σ r[p-1] λ^p)``, if the spectrum has that form."""
        return None

    def _precision(self, ndim: int) -> Precision | None:
        """The polynomial of which the spectrum is an inverse power, if there is one."""
        return None

    def _adjusted(self, adjust: fitting.Adjust) -> Self:
        """This model, with `adjust` applied to each parameter that `fit` may change."""
        return replace(self, length=adjust(self.length))  # type: ignore[type-var]

    def _moment(self, ndim: int, power: int) -> float:
        """``∫ k^(2 power) spectrum dⁿk / (2π)ⁿ`` for a length of 1: the variance, for power 0."""
        return transforms.moment(lambda x: self.spectrum(x, ndim), ndim, power)

    def _profile(self, distance: FloatArray, ndim: int) -> FloatArray:
        """The correlation at distances above zero, for a length of 1."""
        covariance = transforms.radial(lambda x: self.spectrum(x, ndim), ndim, distance)
        return covariance / self._moment(ndim, 0)

    @overload
    def correlation(
        self, distance: xr.DataArray, ndim: int = 2, radius: Radius = None
    ) -> xr.DataArray: ...
    @overload
    def correlation(self, distance: float | str, ndim: int = 2, radius: Radius = None) -> float: ...
    @overload
    def correlation(
        self, distance: ArrayLike, ndim: int = 2, radius: Radius = None
    ) -> FloatArray: ...
    def correlation(
        self, distance: Quantity | ArrayLike, ndim: int = 2, radius: Radius = None
    ) -> xr.DataArray | FloatArray | float:
        """The correlation at given distances.

        Parameters
        ----------
        distance : array_like, str, pint.Quantity or DataArray
            Along great circles on a sphere.
        ndim : {1, 2, 3}
            The dimension of the space.
        radius : str, pint.Quantity or float, optional
            Of the sphere, which needs ``ndim=2``. By default space is flat.

        Returns
        -------
        float, ndarray or DataArray
            In the shape of `distance`.
        """
        length, unit, sphere = self._space(ndim, radius)
        r = np.abs(magnitudes(distance, unit, "The distance")) / length
        if sphere:
            values = transforms.Series(self.spectrum, sphere).correlation(r)
        else:
            self._finite(ndim, 0, "variance")
            values = np.where(r == 0, 1.0, self._profile(np.where(r == 0, 1, r), ndim))
        return _like(distance, values, "correlation")

    @overload
    def power_spectrum(
        self, wavenumber: xr.DataArray, ndim: int = 2, radius: Radius = None
    ) -> xr.DataArray: ...
    @overload
    def power_spectrum(
        self, wavenumber: float | str, ndim: int = 2, radius: Radius = None
    ) -> float: ...
    @overload
    def power_spectrum(
        self, wavenumber: ArrayLike, ndim: int = 2, radius: Radius = None
    ) -> FloatArray: ...
    def power_spectrum(
        self, wavenumber: Quantity | ArrayLike, ndim: int = 2, radius: Radius = None
    ) -> xr.DataArray | FloatArray | float:
        """The spectrum at given wavenumbers.

        Parameters
        ----------
        wavenumber : array_like, str, pint.Quantity or DataArray
            In radians per metre or, on a sphere, harmonic degrees.
        ndim, radius
            As for `correlation`.

        Returns
        -------
        float, ndarray or DataArray
            In the shape of `wavenumber`.
        """
        length, unit, sphere = self._space(ndim, radius)
        if sphere:
            degree = np.asarray(wavenumber, float)
            values = transforms.Series(self.spectrum, sphere).power(degree)
        else:
            k = magnitudes(wavenumber, f"1/{unit}", "The wavenumber")
            values = self.spectrum((k * length) ** 2, ndim)
        return _like(wavenumber, values, "power_spectrum")

    def variance(self, ndim: int = 2, radius: Radius = None) -> float:
        """The variance that the spectrum gives white noise of unit density.

        Parameters
        ----------
        ndim, radius
            As for `correlation`.

        Returns
        -------
        float
            1/Λ² for the normalization factor Λ far from boundaries, in m⁻ⁿ.
        """
        length, _, sphere = self._space(ndim, radius)
        unit = transforms.Series(self.spectrum, sphere).moment(0) if sphere else None
        return (unit or self._finite(ndim, 0, "variance")) / length**ndim

    def daley_length(self, ndim: int = 2, radius: Radius = None) -> float:
        """The length L with which the correlation starts as 1 - r²/2L².

        Parameters
        ----------
        ndim, radius
            As for `correlation`.

        Returns
        -------
        float
            ``√(-ndim / ∇²c(0))``. A model that is too rough to have one raises a ValueError.
        """
        length, _, sphere = self._space(ndim, radius)
        if not sphere:
            moments = self._finite(ndim, 0, "variance"), self._finite(ndim, 1, "Daley length")
        else:
            series = transforms.Series(self.spectrum, sphere)
            moments = series.moment(0), self._finite(ndim, 1, "Daley length", series.moment(1))
        return length * float(np.sqrt(ndim * moments[0] / moments[1]))

    def fit(
        self,
        distance: Quantity | ArrayLike,
        correlation: ArrayLike,
        ndim: int = 2,
        weights: ArrayLike | None = None,
    ) -> Self:
        """This model, with the lengths and shape that best match a curve in least squares.

        Parameters
        ----------
        distance, correlation : array_like
            The curve. Points where the correlation is NaN are left out.
        ndim : {1, 2, 3}
            The dimension of the space.
        weights : array_like, optional
            Of each squared misfit, such as the number of pairs.

        Returns
        -------
        SpectralModel
            A new one of the same class and order. This one's parameters are the first guess.

        Examples
        --------
        >>> model = xdc.Gaussian("100 km").fit([1e5, 2e5, 4e5], [0.946, 0.801, 0.411])
        >>> round(model.daley_length() / 1e3)
        300
        """
        r = magnitudes(distance, self._space(ndim, None)[1], "The distance")
        return fitting.fit(self, r, correlation, ndim, weights)

    def _finite(self, ndim: int, power: int, what: str, value: float | None = None) -> float:
        value = self._moment(ndim, power) if value is None else value
        if not np.isfinite(value):
            raise ValueError(
                f"{self!r} has no finite {what} in {ndim} dimensions: its spectrum falls too "
                "slowly. Use a higher order or a smoother model."
            )
        return value

    def _space(self, ndim: int, radius: Radius) -> tuple[float, str, float | None]:
        """The length, its unit, and the sphere's radius in lengths."""
        if ndim not in (1, 2, 3) or (radius is not None and ndim != 2):
            raise ValueError(f"ndim={ndim!r} is not valid. Give 1, 2 or 3; a sphere has 2.")
        measure = None if isinstance(self.length, Anisotropy) else parse_length(self.length)
        if measure is None or not isinstance(measure.value, float):
            raise ValueError(
                f"{self!r} has a length that varies, so it has no closed form. Give it one length, "
                "or put it on a grid with diffcov.correlation."
            )
        if radius is None:
            return measure.value, measure.unit, None
        size = float(magnitudes(radius, "m", "The radius"))
        if measure.unit not in ("m", "degree") or not size > 0:
            raise ValueError(
                f"A sphere needs a positive radius, and {self!r} a distance or an arc as length."
            )
        length = measure.value * (size * np.pi / 180 if measure.unit == "degree" else 1)
        return length, "m", size / length


def _like(given: Any, values: FloatArray, name: str) -> xr.DataArray | FloatArray | float:
    if isinstance(given, xr.DataArray):
        return xr.DataArray(values, given.coords, given.dims, name, {"units": "1"})
    return values if np.ndim(values) else float(values)
