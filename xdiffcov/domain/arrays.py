"""Small questions about DataArrays, which readers and operators both ask."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.domain.valid_range import within_valid_range

Dims = tuple[str, ...]


def static(array: xr.DataArray, dims: Iterable[Hashable]) -> xr.DataArray:
    """`array` on those of `dims` that it has, in that order: its first slice along any others."""
    kept = [dim for dim in dims if dim in array.dims]
    others = {dim: 0 for dim in array.dims if dim not in kept}
    return (array.isel(others, drop=True) if others else array).transpose(*kept)


def changes_along(arrays: Iterable[xr.DataArray], dims: tuple[str, ...]) -> tuple[str, ...]:
    """The other dimensions along which coordinates on `dims` change, judged by a few cells."""
    found = []
    for array in arrays:
        if others := [dim for dim, size in array.sizes.items() if dim not in dims and size > 1]:
            few = {d: slice(0, None, max(n // 4, 1)) for d, n in array.sizes.items() if d in dims}
            sample = array.variable.isel(few).compute()
            found += [d for d in others if np.any(abs(sample - sample.isel({d: 0})) > 1e-6)]
    return tuple(map(str, dict.fromkeys(found)))


PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def decoded(field: xr.DataArray) -> xr.DataArray:
    """`field` with NaN for fill values and outside its valid range, and with packing undone."""
    if any(name in field.attrs for name in PACKING):  # it was opened without decoding
        data, unit = units.split(field)
        raw = xr.Dataset({"field": (field.dims, data, field.attrs)})
        plain = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False)
        field = field.copy(deep=False, data=units.join(plain.field.data, unit))
        field.attrs, field.encoding = plain.field.attrs, field.encoding | plain.field.encoding
    return within_valid_range(field, label_of(field))


def label_of(field: xr.DataArray) -> str:
    return "The field" if field.name is None else repr(field.name)
