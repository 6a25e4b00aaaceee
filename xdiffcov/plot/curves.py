"""Graphs of correlations and spectra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdiffcov.models.base import SpectralModel
from xdiffcov.plot.canvas import axes_or_new
from xdiffcov.runtime.signatures import suggests_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _lengths(model: SpectralModel, ndim: int) -> tuple[float, float, str]:
    """A model's length, and the size and the name of the unit in which to show it."""
    length, unit, _ = model._space(ndim, None)
    return (length, 1e3, "km") if unit == "m" and length >= 1e3 else (length, 1, unit)


@suggests_keywords
def profile(
    model: SpectralModel, ndim: int = 2, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A model's correlation against distance.

    Parameters
    ----------
    model : SpectralModel
        With one length everywhere.
    ndim : {1, 2, 3}
        The dimension of the space.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    **style
        For ``plot``.

    Returns
    -------
    matplotlib.axes.Axes
        With a line that the model's repr labels.

    See Also
    --------
    spectrum : The same model by wavenumber.

    Examples
    --------
    >>> ax = xdc.plot.profile(xdc.Gaussian("300 km"))
    >>> ax = xdc.plot.profile(xdc.Matern("300 km", order=3), ax=ax)
    """
    ax, (length, size, unit) = axes_or_new(ax), _lengths(model, ndim)
    distance = length * np.linspace(0, 4.5, 200)
    ax.plot(distance / size, model.correlation(distance, ndim), **{"label": repr(model), **style})
    ax.set(xlabel=f"distance [{unit}]", ylabel="correlation")
    ax.grid(True, alpha=0.3)
    return ax


@suggests_keywords
def spectrum(
    model: SpectralModel | xr.Dataset, ndim: int = 2, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A model's power spectrum, or the spectral density of a field.

    Parameters
    ----------
    model : SpectralModel or Dataset
        A model, or a result of ``diffcov.spectrum``, which gets a line for each slice.
    ndim, ax, **style
        As for `profile`.

    Returns
    -------
    matplotlib.axes.Axes
        With logarithmic scales.

    See Also
    --------
    profile : A model's correlation.

    Examples
    --------
    >>> ax = xdc.plot.spectrum(xdc.Matern("300 km", order=3))
    """
    if isinstance(model, xr.Dataset):
        return _density(model, axes_or_new(ax), style)
    ax, (length, size, unit) = axes_or_new(ax), _lengths(model, ndim)
    wavenumber = np.geomspace(0.1, 10, 200) / length
    power = model.power_spectrum(wavenumber, ndim)
    ax.loglog(wavenumber * size, power, **{"label": repr(model), **style})
    ax.set(xlabel=f"wavenumber [radian/{unit}]", ylabel="power")
    ax.set_ylim(1e-5, 3 * max(power.max(), 1))
    ax.grid(True, alpha=0.3)
    return ax


def _density(spectrum: xr.Dataset, ax: "Axes", style: dict[str, Any]) -> "Axes":
    """The density against wavelength, long waves first, with a line for each slice."""
    if "density" not in spectrum or "wavelength" not in spectrum["density"].dims:
        raise ValueError("The Dataset has no 'density'. Give a result of diffcov.spectrum.")
    density = spectrum["density"].sortby("wavelength").transpose("wavelength", ...).compute()
    wavelength, unit = density["wavelength"].values, density["wavelength"].attrs.get("units", "m")
    if unit == "m" and wavelength.max() >= 1e3:
        wavelength, unit = wavelength / 1e3, "km"
    lines = density.values.reshape(len(wavelength), -1)
    ax.loglog(wavelength, np.where(lines > 0, lines, np.nan), **style)
    ax.xaxis.set_inverted(True)
    ax.set(xlabel=f"wavelength [{unit}]", ylabel=f"density [{density.attrs.get('units', '1')}]")
    ax.grid(True, alpha=0.3)
    return ax
