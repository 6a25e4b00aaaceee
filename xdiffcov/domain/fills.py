"""Noticing fill values that are not declared, and data on cells that were guessed to be land."""

import numpy as np
import xarray as xr

from xdiffcov.domain.valid_range import unpack
from xdiffcov.errors import GridWarning, warn
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray

GUESSED = "; checked as the data is computed"
"""How the note on a mask ends if the slices of a lazy field have yet to bear it out."""
_INTEGER_FILLS = (-32767, -32768, -9999, -999, -2147483647, -2147483648)
_NINES = (999.9, 999.99, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 9.99e8)
_LARGE = (1e15, 1e20, 9.999e20, -1e10, -1e15, -1e20)
_FILLS = (*_INTEGER_FILLS, *(-value for value in _NINES), *_LARGE)
# These are also ordinary values, such as a pressure of 999 hPa, and must stand out further.
_PLAUSIBLE_FILLS = (-99, -99.9, -99.99, 999, 9999, *_NINES, 32767, 65535, 1e10)
LEAST_FILL = 98.0
"""No usual fill is smaller, unless it was unpacked."""
HUGE = 1e30  # from here on lie netCDF's default and those of CDO, Ferret, GrADS and ROMS


def packed_fills(field: xr.DataArray) -> tuple[float, ...]:
    """What the usual fill values have become, if the field was unpacked."""
    packed = "scale_factor" in field.encoding or "add_offset" in field.encoding
    return tuple(unpack(_INTEGER_FILLS, field.encoding).tolist()) if packed else ()


def warn_of_fills(
    values: FloatArray, wet: BoolArray, label: str, more: tuple[float, ...] = ()
) -> None:
    """Warn if the least or the greatest value on wet cells is a usual fill, far from all others.

    Ordinary data costs two reductions. `wet` broadcasts against the values.
    """
    usual = (*_FILLS, *more)
    if values.size == 0:
        return
    flat = values.reshape(-1) if values.flags.c_contiguous else values
    ends = np.hstack(threads.in_pieces(lambda at: _extremes(flat[at]), len(flat)))
    if not _is_fill(_extremes(ends), (*usual, *_PLAUSIBLE_FILLS)).any():
        return
    rest = values[np.broadcast_to(wet, values.shape) & np.isfinite(values)]
    found: list[np.floating] = []
    while rest.size and len(found) < 8:
        ends = _extremes(rest)
        if not (suspects := ends[_is_fill(ends, (*usual, *_PLAUSIBLE_FILLS))]).size:
            break
        found.append(suspects[np.abs(suspects).argmax()])
        rest = rest[rest != found[-1]]
    low, high = _extremes(rest).astype(float) if rest.size else (np.nan, np.nan)
    for fill in found:
        gap, spread = max(low - float(fill), float(fill) - high), high - low
        apart = not gap <= 0.1 * spread if _is_fill(fill, usual) else gap > 5 * spread > 0
        if apart:
            warn(
                f"{label} holds {fill:.7g} on wet cells, which looks like a fill value that is not "
                "declared. It will be filtered like any other number. Leave it out with "
                f"field.where(field != {float(fill)!r}), or declare it as the attribute "
                "'missing_value'.",
                GridWarning,
            )
            return


def holds_data(values: FloatArray, land: BoolArray) -> bool:
    """Whether land has more than blanks: NaN, zero, or one number that occurs nowhere else."""
    land = np.broadcast_to(land, values.shape)
    ashore = values[land]
    ashore = ashore[(ashore != 0) & ~np.isnan(ashore)]
    if not ashore.size or (ashore != ashore[0]).any():
        return bool(ashore.size)
    return ashore.size < np.count_nonzero(land) or bool((values[~land] == ashore[0]).any())


def check_guess(values: FloatArray, wet: BoolArray, label: str, mask: str) -> None:
    """Warn if a chunk contradicts a mask whose note says that it was guessed."""
    if not mask.endswith(GUESSED):
        return
    ashore = values[:, ~wet]
    ashore = ashore[(ashore != 0) & ~np.isnan(ashore)]
    if ashore.size and not _is_fill(_extremes(ashore), _FILLS).all():
        warn_of_data_on_land(label, mask.removesuffix(GUESSED))


def warn_of_data_on_land(label: str, mask: str) -> None:
    """Say that a mask which was only guessed drops values."""
    warn(
        f"{label} has values on cells that its guessed mask ({mask}) takes for land, and they are "
        "left out. Name that mask with mask= if it is right, or pass mask=False to keep them.",
        GridWarning,
    )


def _extremes(values: FloatArray) -> FloatArray:
    return np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])


def _is_fill(values: FloatArray | np.floating, fills: tuple[float, ...]) -> BoolArray:
    """Compared in single precision, which the values may have passed through."""
    values = np.asarray(values, float)
    near = np.abs(values[..., None] - fills) <= 2e-7 * np.abs(fills)
    return np.asarray(near.any(axis=-1) | (np.abs(values) >= HUGE))


def stray_values(label: str, count: int) -> ValueError:
    """The error for values that contradict a mask from the first chunk."""
    return ValueError(
        f"{label} has {count:,} values on cells that were taken for land, being missing "
        "in the first chunk. Pass mask=, for example field.notnull().any('time')."
    )
