"""The domain of a field, from whatever the user gave as ``grid=``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from xdiffcov.domain.arrays import decoded, label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.regions import divided
from xdiffcov.readers.align import with_mesh
from xdiffcov.readers.mask import wet_where
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides, Source
from xdiffcov.readers.read import read_domain
from xdiffcov.runtime.cache import digest


def domain_for(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any = None,
    regions: Source = None,
    **overrides: Any,
) -> Domain:
    """The domain of `field`: that of a Grid, or the one read with the help of a mesh Dataset."""
    if regions is None or regions is False:
        return _whole_domain(field, dataset, grid, overrides)
    metadata = Metadata(field, dataset)
    if isinstance(grid, xr.Dataset):
        metadata = with_mesh(metadata, grid, Overrides.from_keywords(overrides))
    labels = metadata.get(regions)
    own = metadata.optional(labels.name)
    if overrides.get("mask") is None and own is not None and own.variable.equals(labels.variable):
        # A variable that tells land from sea would otherwise be found as the mask.
        field, dataset, grid = (_without(source, labels.name) for source in (field, dataset, grid))
    return divided(_whole_domain(field, dataset, grid, overrides), labels)


def _without(source: Any, name: Hashable) -> Any:
    if isinstance(source, xr.DataArray | xr.Dataset) and name not in source.dims:
        return source.drop_vars([name], errors="ignore")
    return source


def _whole_domain(
    field: xr.DataArray, dataset: xr.Dataset | None, grid: Any, overrides: dict[str, Any]
) -> Domain:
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
    mask = 1.0 if chosen.mask is False else wet_where(Metadata(field, dataset).get(chosen.mask))
    wet = domain.field(mask, "The mask") > 0
    if (wet & ~domain.wet.any(axis=0)).any() or not (wet := wet & domain.wet).any():
        raise ValueError(
            f"The mask given for {label_of(field)} is all land, or is wet where the Grid has land. "
            "Pass it to diffcov.grid(mask=...) instead."
        )
    notes = {**domain.notes, "mask": f"{domain.notes['mask']}, and the one given"}
    return replace(domain, wet=wet, notes=notes, provisional=False, key=digest(domain.key, wet))
