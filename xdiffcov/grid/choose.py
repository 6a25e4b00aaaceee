"""The domain of a field, from whatever the user gave as ``grid=``."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xdiffcov import units
from xdiffcov.cache import digest
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.grid import Grid
from xdiffcov.grid.metadata import Metadata
from xdiffcov.grid.overrides import Overrides
from xdiffcov.grid.read import read_domain

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def decoded(field: xr.DataArray) -> xr.DataArray:
    """`field` with fill values as NaN and packing undone, if it was opened without decoding."""
    if not any(name in field.attrs for name in PACKING):
        return field
    data, unit = units.split(field)
    raw = xr.Dataset({"field": (field.dims, data, field.attrs)})
    plain = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords=False).field
    result = field.copy(deep=False, data=units.join(plain.data, unit))
    result.attrs = plain.attrs
    return result


def label_of(field: xr.DataArray) -> str:
    return "The field" if field.name is None else repr(field.name)


def domain_for(
    field: xr.DataArray, dataset: xr.Dataset | None, grid: Any = None, **overrides: Any
) -> Domain:
    """The domain of `field`: that of a Grid, or the one read with the help of a mesh Dataset."""
    chosen = Overrides.from_keywords(overrides)
    if grid is None or isinstance(grid, xr.Dataset):
        return read_domain(decoded(field), dataset, grid, chosen)
    if not isinstance(grid, Grid):
        raise TypeError(
            f"grid= is a {type(grid).__name__}. Give a Grid from diffcov.grid(), or the model's "
            "mesh as a Dataset."
        )
    if set(overrides) - {"mask"}:
        raise ValueError(f"A Grid cannot be changed with {list(overrides)}. Leave grid= out.")
    domain = grid._domain
    domain.check(field, label_of(field))
    if chosen.mask is None:
        return domain
    wet = domain.field(Metadata(field, dataset).get(chosen.mask) > 0, "The mask") > 0
    if (wet & ~domain.wet.any(axis=0)).any() or not (wet := wet & domain.wet).any():
        raise ValueError(
            f"The mask given for {label_of(field)} is all land, or is wet where the Grid has land. "
            "Pass it to diffcov.grid(mask=...) instead."
        )
    notes = {**domain.notes, "mask": f"{domain.notes['mask']}, and the one given"}
    return replace(domain, wet=wet, notes=notes, provisional=False, key=digest(domain.key, wet))
