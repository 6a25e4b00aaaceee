"""Checking the values of fields before they are filtered."""

import numpy as np

from xdiffcov.domain.fills import (
    GUESSED,
    LEAST_FILL,
    check_guess,
    holds_data,
    stray_values,
    warn_of_fills,
)
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.steps import Input
from xdiffcov.kernels.packing import count_odd
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray


def validate(block: FloatArray, wet: BoolArray, given: Input, land: bool, mask: str) -> None:
    """Raise on values that would corrupt the result, and warn of those that look wrong.

    `land` allows values on land, and `mask` is the note on where that is known from.
    """
    label = given.label
    fields, flags = block.reshape(len(block), -1), wet.flatten()
    if len(fields) == 1:
        counts = threads.in_pieces(
            lambda at: count_odd(fields[:, at], flags[at], LEAST_FILL), len(flags)
        )
    else:
        counts = threads.in_pieces(
            lambda at: count_odd(fields[at], flags, LEAST_FILL), *fields.shape
        )
    count, large = map(sum, zip(*counts, strict=True))
    if large or given.fills:
        warn_of_fills(block, wet, label, given.fills)
    if given.lazy:
        check_guess(block, wet, label, mask)
    if not land and (stray := np.count_nonzero(~np.isnan(block[:, ~wet]))):
        raise stray_values(label, int(stray))
    if count and (infinite := np.count_nonzero(np.isinf(block) & wet)):
        raise ValueError(
            f"{label} has {infinite:,} infinite values on wet cells. Replace them, for example "
            "with .where(np.isfinite(field), 0), or pass mask=."
        )
    if count and count == len(block) * flags.sum() and holds_data(block, ~wet):
        warn(
            f"{label} has values only on cells that its mask ({mask.removesuffix(GUESSED)}) takes "
            "for land. If the mask is the wrong way round, pass mask= with true on the wet cells.",
            GridWarning,
        )
    if count and not given.gaps:
        raise ValueError(
            f"{label} has {count:,} missing values on wet cells. Fill them, for example with "
            ".fillna(0), or pass mask=. Filling also hides land that is known only from missing "
            "values: keep it with mask=."
        )
