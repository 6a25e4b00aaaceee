"""The domain of a field, from whatever the user gave as ``grid=``."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xdiffcov.domain.arrays import decoded, label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import read_domain
from xdiffcov.runtime.cache import digest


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
