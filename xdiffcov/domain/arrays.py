"""Small questions about DataArrays, which readers and operators both ask."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.domain.valid_range import numbers, within_valid_range
from xdiffcov.grid.region import is_large
from xdiffcov.grid.samples import sample
from xdiffcov.runtime.arrays import AnyArray

Dims = tuple[str, ...]
Labelled = TypeVar("Labelled", xr.DataArray, xr.Variable)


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


PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "nodata", "nodatavals")


def decoded(field: xr.DataArray) -> xr.DataArray:
    """`field` with NaN for fill values and outside its valid range, and with packing undone."""
    if declared := _packing(field):  # it was opened without decoding
        data, unit = units.split(field)
        attrs = {k: v for k, v in field.attrs.items() if k not in PACKING} | declared
        raw = xr.Dataset({"field": (field.dims, data, attrs)})
        plain = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False)
        field = field.copy(deep=False, data=units.join(plain.field.data, unit))
        field.attrs, field.encoding = plain.field.attrs, field.encoding | plain.field.encoding
    return within_valid_range(field, label_of(field))


def _packing(field: xr.DataArray) -> dict[str, Any]:
    """The attributes that undo packing, as CF has them. Rasters call their fill value "nodata"."""
    found = {name: numbers(field.attrs[name]) for name in PACKING if name in field.attrs}
    scales = {name: found.pop(name) for name in ("scale_factor", "add_offset") if name in found}
    for name, values in scales.items():
        if values.size != 1:
            raise ValueError(
                f"{label_of(field)} has the {name} {field.attrs[name]!r}. Set one number, or "
                "delete the attribute."
            )
    fills = np.unique([value for values in found.values() for value in values])
    declared = {name: values[0] for name, values in scales.items()}
    if field.dtype.kind == "f":  # rioxarray's 1.0 and 0.0 would turn float32 into float64
        declared = {name: field.dtype.type(n) if n in (0, 1) else n for name, n in declared.items()}
    return declared | ({"missing_value": fills.squeeze()[()]} if fills.size else {})


def label_of(field: xr.DataArray) -> str:
    return "The field" if field.name is None else repr(field.name)


def is_tiled(array: xr.DataArray | xr.Variable, across: Dims) -> bool:
    """Whether an array spans a large level with these dimensions, which tasks may read in tiles."""
    return len(across) >= 2 and is_large(tuple(array.sizes.get(dim, 0) for dim in across))


def is_long(array: xr.DataArray | xr.Variable, across: Dims) -> bool:
    """Likewise, whether it spans a large list of cells."""
    return len(across) == 1 and is_large((array.sizes.get(across[0], 0),))


def held(array: Labelled, across: Dims) -> Labelled:
    """An array in memory, unless it is tiled. That stays as it is, with `across` last."""
    return array.transpose(..., *across) if is_tiled(array, across) else array.compute()


def sampled(array: xr.Variable, across: Dims) -> xr.Variable:
    """An array in memory: a sample of each level if it is tiled, and otherwise all."""
    array = held(array, across)
    tiled = is_tiled(array, across)
    return xr.Variable(array.dims, sample(array.data, len(across))) if tiled else array


def scaled(scale: float, values: AnyArray) -> AnyArray:
    """Their product. Lazy values keep their name if they can, and so their cached sample."""
    return values if scale == 1 else scale * values
