"""Fitting a model's parameters to a correlation curve."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from xdiffcov.models.base import SpectralModel, scaled
from xdiffcov.runtime.arrays import FloatArray

_MOST_FACTOR = np.log(1e4)
_STARTS = np.log(
    [1, 0.1, 0.3, 3, 10]
)  # of all lengths together: curves with lobes have many minima


def _adjusted(value: Any, steps: Iterator[float], stretch: float, kinds: list[bool]) -> Any:
    """`value` with each parameter times exp of the next step, and each quantity times `stretch`."""
    if isinstance(value, SpectralModel):
        found = {n: _adjusted(getattr(value, n), steps, stretch, kinds) for n in value._adjustable}
        return replace(value, **found)  # type: ignore[type-var]
    if isinstance(value, list | tuple):
        return [_adjusted(item, steps, stretch, kinds) for item in value]
    if value is None:
        return None
    kinds.append(isinstance(value, int | float | np.number))
    factor = float(np.exp(next(steps)))
    return value * factor if kinds[-1] else scaled(value, factor * stretch)


def fit(model: Any, distance: FloatArray, correlation: Any, ndim: int, weights: Any) -> Any:
    """See `SpectralModel.fit`."""
    given = [
        np.asarray(a, float) for a in (distance, correlation, 1 if weights is None else weights)
    ]
    if given[0].shape != given[1].shape or given[2].shape not in ((), given[0].shape):
        raise ValueError(
            f"The curve has {given[0].size} distances, {given[1].size} correlations and "
            f"{given[2].size} weights. Give arrays of one shape."
        )
    r, c, w = (a.ravel() for a in np.broadcast_arrays(*given))
    known = np.isfinite(r + c + w) & (r != 0) & (w > 0)
    r, c, w = r[known], c[known], np.sqrt(w[known])
    kinds: list[bool] = []
    _adjusted(model, repeat(0.0), 1, kinds)
    if len(r) < len(kinds) or (np.abs(c) > 1.5).any():
        raise ValueError(
            f"Fitting {model!r} needs at least {len(kinds)} correlations, from -1 to 1, at "
            f"distances above zero, and {len(r)} usable values were given. Divide a covariance by "
            "its variance first."
        )
    model.correlation(r, ndim)  # meet any error in the model itself

    def misfit(steps: FloatArray, stretch: float) -> FloatArray:
        trial = _adjusted(model, iter(steps), stretch, [])
        return w * (trial.correlation(r, ndim) - c)

    best = None
    for stretch in np.exp(_STARTS):
        start = np.zeros(len(kinds))
        limit = np.array([np.log(100) if kind else _MOST_FACTOR for kind in kinds])
        try:
            found = least_squares(
                misfit, start, bounds=(-limit, limit), args=(stretch,), gtol=1e-12
            )
        except ValueError:  # the search left the range of a parameter
            continue
        best = (found, stretch) if best is None or found.cost < 0.999 * best[0].cost else best
    if best is None or np.ptp(best[0].fun / w + c) < 1e-6 < np.ptp(c):
        raise ValueError(
            f"{model!r} could not be fitted. Start from a length nearer the curve's, and check "
            "that bare distances are in metres."
        )
    return _adjusted(model, iter(best[0].x), best[1], [])
