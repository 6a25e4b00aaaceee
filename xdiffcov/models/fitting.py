"""Fitting a model's parameters to a correlation curve."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import times

Adjust: TypeAlias = Callable[[Any], Any]
"""Changes a number, a quantity or a list of them, and leaves None alone."""

_NUMBER_RANGE, _QUANTITY_RANGE = np.log(100), np.log(1e4)
# The first guesses stretch all lengths together: curves with lobes have many minima.
_STRETCHES = (1, 0.1, 0.3, 3, 10)


class Adjustable(Protocol):
    """What fitting needs of a model."""

    def _adjusted(self, adjust: Adjust) -> Self: ...

    def correlation(self, distance: FloatArray, ndim: int) -> FloatArray: ...


Fitted = TypeVar("Fitted", bound=Adjustable)


def _step(value: Any, steps: Iterator[float], stretch: float, ranges: list[float]) -> Any:
    """Each parameter times exp of the next step, and each quantity times `stretch` as well.

    The largest step that each may take is added to `ranges`.
    """
    if isinstance(value, list | tuple):
        return [_step(item, steps, stretch, ranges) for item in value]
    if value is None:
        return None
    is_number = isinstance(value, int | float | np.number)
    ranges.append(_NUMBER_RANGE if is_number else _QUANTITY_RANGE)
    factor = float(np.exp(next(steps)))
    return value * factor if is_number else times(value, factor * stretch)


def fit(
    model: Fitted,
    distance: FloatArray,
    correlation: ArrayLike,
    ndim: int,
    weights: ArrayLike | None,
) -> Fitted:
    """See `SpectralModel.fit`."""
    from scipy.optimize import least_squares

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
    ranges: list[float] = []
    model._adjusted(partial(_step, steps=repeat(0.0), stretch=1, ranges=ranges))
    if len(r) < len(ranges) or (np.abs(c) > 1.5).any():
        raise ValueError(
            f"Fitting {model!r} needs at least {len(ranges)} correlations, from -1 to 1, at "
            f"distances above zero, and {len(r)} usable values were given. Divide a covariance by "
            "its variance first."
        )
    model.correlation(r, ndim)  # meet any error in the model itself

    def trial(steps: FloatArray, stretch: float) -> Fitted:
        return model._adjusted(partial(_step, steps=iter(steps), stretch=stretch, ranges=[]))

    def misfit(steps: FloatArray, stretch: float) -> FloatArray:
        return w * (trial(steps, stretch).correlation(r, ndim) - c)

    best, start, bounds = None, np.zeros(len(ranges)), (np.negative(ranges), ranges)
    for stretch in _STRETCHES:
        try:
            found = least_squares(misfit, start, bounds=bounds, args=(stretch,), gtol=1e-12)
        except ValueError:  # the search left the range of a parameter
            continue
        best = (found, stretch) if best is None or found.cost < 0.999 * best[0].cost else best
    if best is None or np.ptp(best[0].fun / w + c) < 1e-6 < np.ptp(c):
        raise ValueError(
            f"{model!r} could not be fitted. Start from a length nearer the curve's, and check "
            "that bare distances are in metres."
        )
    return trial(best[0].x, best[1])
