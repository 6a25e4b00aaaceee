"""CF's valid_range, valid_min and valid_max, outside which values are missing."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.errors import GridWarning, warn
from xdiffcov.runtime.arrays import FloatArray

VALID = ("valid_range", "valid_min", "valid_max")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def numbers(value: Any) -> np.ndarray:
    """The numbers in an attribute, which some files spell as text such as "1b, 2b"."""
    found = np.ravel(value)
    if found.dtype.kind in "fiu":
        return found
    return np.array(re.findall(_NUMBER, " ".join(map(str, found))), float)


def unpack(stored: Any, encoding: Mapping[Any, Any]) -> FloatArray:
    """What numbers in the file stand for."""
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    return np.asarray(stored, float) * np.ravel(scale)[0] + np.ravel(offset)[0]


def within_valid_range(field: xr.DataArray, label: str) -> xr.DataArray:
    """A decoded field with NaN outside its valid range, and without the attributes that give it."""
    if not any(name in field.attrs for name in VALID) or field.dtype.kind not in "fiu":
        return field
    data, unit = units.split(field)
    if field.size and (limits := _limits(field)) is not None:
        # Arithmetic keeps attributes but not the encoding, so such a range is the less certain.
        doubtful_share = 0.2 if "dtype" in field.encoding else 0.01
        values = xr.Variable(field.dims, data if data.dtype.kind == "f" else data.astype(float))
        whole = np.dtype(field.encoding.get("dtype", float)).kind in "iu"
        packing = (
            tuple(unpack([0, 1], field.encoding))
            if whole and "scale_factor" in field.encoding
            else None
        )
        blank = partial(
            _blanked, limits=limits, packing=packing, doubtful_share=doubtful_share, label=label
        )
        blank = partial(_without_strays, limits=limits) if _may_have_lost_scale(field) else blank
        data = xr.apply_ufunc(blank, values, dask="parallelized", output_dtypes=[values.dtype]).data
    result = field.copy(deep=False, data=units.join(data, unit))
    result.attrs = {key: value for key, value in field.attrs.items() if key not in VALID}
    return result


def _may_have_lost_scale(field: xr.DataArray) -> bool:
    """Whether the range may be of packed numbers, whose scale went with the encoding."""
    kinds = (numbers(field.attrs[name]).dtype for name in VALID if name in field.attrs)
    narrow = any(kind.kind in "iu" and kind.itemsize <= 2 for kind in kinds)
    encoded = {"dtype", "scale_factor", "add_offset"} & set(field.encoding)
    return narrow and field.dtype.kind == "f" and not encoded


def _without_strays(values: FloatArray, limits: tuple[float, float]) -> FloatArray:
    """Blank what is outside a doubtful range only if that is a few numbers, far from the rest."""
    outside = (values < limits[0]) | (values > limits[1])
    if not outside.any() or not (inside := values[~outside & ~np.isnan(values)]).size:
        return values
    strays, low, high = np.unique(values[outside]), inside.min(), inside.max()
    apart = np.maximum(low - strays, strays - high) > high - low
    return np.where(outside, np.nan, values) if len(strays) <= 3 and apart.all() else values


def _limits(field: xr.DataArray) -> tuple[float, float] | None:
    """The range in the field's own units."""
    ends = [numbers(field.attrs.get(name, ()))[:1] for name in VALID[1:]]
    if len(both := numbers(field.attrs.get("valid_range", ()))) == 2:
        ends = [both[:1], both[1:]]
    encoding, kinds = field.encoding, [end.dtype for end in ends if end.size]
    packed = "scale_factor" in encoding or "add_offset" in encoding
    stored = np.dtype(encoding.get("dtype", np.int16 if packed else field.dtype))
    if str(encoding.get("_Unsigned")).lower() == "true":
        ends = [end.astype(f"u{stored.itemsize}") if end.dtype.kind == "i" else end for end in ends]
    limits = np.array([ends[0][0] if ends[0].size else -np.inf, *ends[1], np.inf][:2], float)
    if not kinds or not limits[0] < limits[1]:
        return None
    # CF gives the range as packed numbers. A real range for packed integers is of unpacked ones.
    if packed and (stored.kind == "f" or all(kind.kind in "iu" for kind in kinds)):
        limits = np.sort(unpack(limits, encoding))
    step = abs(unpack(1, encoding) - unpack(0, encoding)) if packed and stored.kind != "f" else 0
    return float(limits[0] - step / 2), float(limits[1] + step / 2)


def _blanked(
    values: FloatArray,
    limits: tuple[float, float],
    packing: tuple[float, ...] | None,
    doubtful_share: float,
    label: str,
) -> FloatArray:
    """`packing` is what the whole numbers 0 and 1 stand for, if the values were stored as such."""
    with np.errstate(over="ignore"):
        low, high = np.array(limits).astype(values.dtype)
    outside = (values < low) | (values > high)
    if not (count := np.count_nonzero(outside)):
        return values
    if count > doubtful_share * np.count_nonzero(~np.isnan(values)):
        sample = values[outside][:: max(count // 1000, 1)]
        if len(np.unique(sample)) > 10:  # fill values are few
            if packing and not _are_packed(sample, *packing):
                return values  # they were changed in place, and the range is no longer theirs
            warn(
                f"{label} has many different values outside its valid range, {low:g} to {high:g}. "
                "They count as missing. If the range is left over from before a change of units "
                f"or a subtraction, delete the attributes {VALID}.",
                GridWarning,
            )
    return np.where(outside, np.nan, values)


def _are_packed(values: FloatArray, zero: float, one: float) -> bool:
    stored = (values.astype(float) - zero) / (one - zero)
    return bool(np.mean(np.abs(stored - np.round(stored)) < 0.1) > 0.5)
