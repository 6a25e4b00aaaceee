"""Choosing which variables of a Dataset to filter, and with which operator."""

from collections.abc import Hashable, Iterator
from typing import Any

import xarray as xr

from xdiffcov.grid.grid import Grid
from xdiffcov.grid.metadata import Metadata, descriptive
from xdiffcov.grid.read import NoGridError
from xdiffcov.operator.build import domain_for, operator_for
from xdiffcov.operator.operator import Operator


def operators_for(dataset: xr.Dataset, **options: Any) -> Iterator[tuple[Hashable, Operator]]:
    """Each field on a grid, with its operator. Directions that a field lacks are left out."""
    grid, mask = options.pop("grid", None), options.pop("mask", None)
    given = [mask, *options.values()]
    skipped = descriptive(dataset) | {getattr(value, "name", None) for value in given}
    skipped |= {mask} if isinstance(mask, str) else set()
    count = 0
    for name, field in dataset.data_vars.items():
        if name in skipped or field.dtype.kind not in "fiu" or not field.size:
            continue
        if isinstance(grid, Grid) and not set(grid._domain.mesh.dims) <= set(field.dims):
            continue
        try:
            domain = domain_for(field, dataset, grid, mask=_mask_for(field, dataset, mask))
        except NoGridError:
            continue
        present = {"horizontal": domain.mesh.dims, "vertical": domain.levels}
        own = {key: value for key, value in options.items() if present.get(key, True)}
        asked = any(options.get(direction) is not None for direction in present)
        if asked and all(own.get(direction) is None for direction in present):
            continue
        # Beside fields with a horizontal grid, a bare profile describes the levels.
        if not domain.mesh.dims and options.get("horizontal") is not None:
            continue
        count += 1
        yield name, operator_for(field, dataset, grid=Grid(domain), **own)
    if not count:
        raise NoGridError(
            f"None of the variables {list(dataset.data_vars)} is a field on a recognisable grid in "
            "the directions asked for. Name one to see what it lacks."
        )


def _mask_for(field: xr.DataArray, dataset: xr.Dataset, mask: Any) -> Any:
    """A mask with levels serves a surface field wherever any level is wet."""
    if mask is None or mask is False:
        return mask
    mask = Metadata(field, dataset).get(mask)
    if len(set(mask.dims) & set(field.dims)) < min(mask.ndim, 2):
        return None  # the variable is not on the mask's grid
    return (mask > 0).any([dim for dim in mask.dims if dim not in field.dims])
