"""Reading water off a variable of flags: CF's flag_masks and flag_values, or ROMS's options."""

import re

import numpy as np
import xarray as xr

from xdiffcov.domain.valid_range import numbers
from xdiffcov.readers.metadata import attribute

_WATER = r"(^|[_-])((open)?(water|sea|ocean)|wet|lake|river|coast)s?($|[_-])"
_ICE = r"(sea)?ice([_-]covered)?"
_NOT_WATER = r"^(not?|non)[_-]|(^|[_-])(land|shelf_ice|ice_shelf)($|[_-])"


def flagged_water(mask: xr.DataArray) -> xr.DataArray | None:
    """Where the flags say water, under ice too. None if they speak of neither water nor land."""
    words, bits, values = _meanings(mask)
    if mask.dtype.kind == "b" or (bits is None and values is None):
        return None
    if bits is None and values is not None and _are_bits(values):
        bits, values = values, None  # as the first GHRSST files have them, with 9 for sea and ice
    codes = mask.fillna(0).round().astype(np.int64)

    def is_set(index: int) -> xr.DataArray:
        masked = codes if bits is None else codes & int(bits[index])
        return masked != 0 if values is None else masked == int(values[index])

    land = [i for i, word in enumerate(words) if re.search(_NOT_WATER, word)]
    water = [i for i, word in enumerate(words) if i not in land and re.search(_WATER, word)]
    named_land = [i for i in land if words[i].startswith("land")]
    if not water and not named_land:
        return None
    wet = xr.zeros_like(codes, bool)
    for index in water or named_land:
        wet = wet | is_set(index)
    if water and named_land:  # ice that is not called land floats
        for index in (i for i, word in enumerate(words) if re.fullmatch(_ICE, word)):
            wet = wet | (is_set(index) & ~is_set(named_land[0]))
    inland = all(re.search("lake|river", words[index]) for index in water)
    if water and named_land and inland and values is None:  # the sea is where no bit is set
        wet = wet | ~is_set(named_land[0])
    wet = wet if water else ~wet
    if has_several_flags(mask) and mask.dtype.kind == "f":
        wet = wet | (mask != codes)  # a mean of several flags, as by coarsen, holds some water
    return wet & mask.notnull()


def _meanings(mask: xr.DataArray) -> tuple[list[str], np.ndarray | None, np.ndarray | None]:
    """A word for each flag, and the bits and the values that go with those."""
    options = " ".join(attribute(mask, f"option_{n}") for n in (0, 1))
    text = (attribute(mask, "flag_meanings") or options).lower()
    if pairs := re.findall(r"(\d+)\s*=\s*([a-z][a-z /_-]*)", text):  # "1=open-sea, 2=land"
        words = [re.sub(r"[ /]+", "_", phrase.strip()) for _, phrase in pairs]
        return words, None, np.array([int(code) for code, _ in pairs])
    words = re.findall(r"[a-z][\w-]*", text)
    given = [numbers(mask.attrs.get(name, ())) for name in ("flag_masks", "flag_values")]
    if not any(map(len, given)):
        given[1] = np.array([0, 1])
    # Some files give both attributes, of which only one goes with the meanings.
    bits, values = (codes if len(codes) == len(words) else None for codes in given)
    return words, bits, values


def _are_bits(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.isin(values, 2 ** np.arange(31)).all())


def has_several_flags(mask: xr.DataArray) -> bool:
    """Whether the variable is more than a yes or no, so that "above zero" cannot mean wet."""
    flags = (numbers(mask.attrs.get(name, ())) for name in ("flag_masks", "flag_values"))
    return any((values > 1).any() for values in flags)
