"""Graphs of correlations and spectra."""

from typing import TYPE_CHECKING, Any

import numpy as np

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
    """A model's correlation against distance. `style` goes to ``plot``."""
    ax, (length, size, unit) = axes_or_new(ax), _lengths(model, ndim)
    distance = length * np.linspace(0, 4.5, 200)
    ax.plot(distance / size, model.correlation(distance, ndim), **{"label": repr(model), **style})
    ax.set(xlabel=f"distance [{unit}]", ylabel="correlation")
    ax.grid(True, alpha=0.3)
    return ax


@suggests_keywords
def spectrum(
    model: SpectralModel, ndim: int = 2, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A model's power spectrum against wavenumber. `style` goes to ``plot``."""
    ax, (length, size, unit) = axes_or_new(ax), _lengths(model, ndim)
    wavenumber = np.geomspace(0.1, 10, 200) / length
    power = model.power_spectrum(wavenumber, ndim)
    ax.loglog(wavenumber * size, power, **{"label": repr(model), **style})
    ax.set(xlabel=f"wavenumber [radian/{unit}]", ylabel="power")
    ax.set_ylim(1e-5, 3 * max(power.max(), 1))
    ax.grid(True, alpha=0.3)
    return ax
