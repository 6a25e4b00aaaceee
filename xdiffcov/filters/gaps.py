"""Averaging around missing values."""

from collections.abc import Callable

import numpy as np

from xdiffcov.runtime.arrays import AnyArray

Average = Callable[[AnyArray], AnyArray]


def around_gaps(
    average: Average, x: AnyArray, tol: float, share: Average | None = None
) -> AnyArray:
    """`average` of the values of x that are not missing. Those stay missing.

    `share` gives the weight of the gaps, if that is not their average.
    """
    missing = np.isnan(x)
    total = average(np.where(missing, 0, x))
    weight = 1 - (share or average)(missing.astype(x.dtype))
    # A kernel with negative lobes can leave a lone value no weight. It then stays as it is.
    usable = ~(weight <= 10 * max(tol, float(np.finfo(x.dtype).eps)))
    return np.where(usable & ~missing, total / np.where(usable, weight, 1), x)
