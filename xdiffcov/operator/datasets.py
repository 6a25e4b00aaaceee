"""Filtering a field whose grid may move, and choosing the fields of a Dataset."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.grid import Grid
from xdiffcov.errors import GridWarning, NoGridError, warn
from xdiffcov.operator.build import operator_for
from xdiffcov.readers.conventions import TIME_DIMS
from xdiffcov.readers.grid_variables import grid_variables
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import grid_dims


def filtered(
    field: xr.DataArray, dataset: xr.Dataset | None, method: str, options: dict[str, Any]
) -> xr.DataArray:
    """A method of the field's own operator. If its coordinates move, each slice has its own."""
    operator = operator_for(field, dataset, **options)
    moving = () if isinstance(options.get("grid"), Grid) else operator._moving
    if not moving:
        return getattr(operator, method)(field)
    dim = moving[0]
    if not re.fullmatch(TIME_DIMS, dim.lower()):
        warn(
            f"The coordinates of {label_of(field)} change along {dim!r}, so each slice is filtered "
            "on its own. If those are tiles of one grid, nothing passes between them.",
            GridWarning,
        )

    def pick(thing: Any, index: int) -> Any:
        labelled = isinstance(thing, xr.DataArray | xr.Dataset) and dim in thing.dims
        return thing.isel({dim: index}) if labelled else thing

    slices = [
        filtered(
            pick(field, i), pick(dataset, i), method, {k: pick(v, i) for k, v in options.items()}
        )
        for i in range(field.sizes[dim])
    ]
    joined = xr.Variable.concat([piece.variable for piece in slices], dim).transpose(*field.dims)
    result = field.copy(deep=False, data=joined.data)
    result.attrs, result.encoding = slices[0].attrs, slices[0].encoding
    return result


def filtered_dataset(dataset: xr.Dataset, method: str, options: dict[str, Any]) -> xr.Dataset:
    """`dataset` with every field on a grid filtered."""
    chosen = list(_fields(dataset, **options))
    if not chosen:
        raise NoGridError(
            f"None of the variables {list(dataset.data_vars)} is a field on a recognisable grid in "
            "the directions asked for. Name one to see what it lacks."
        )
    found = {name: filtered(dataset[name], dataset, method, own).variable for name, own in chosen}
    return dataset.assign(found)


def _fields(dataset: xr.Dataset, **options: Any) -> Iterator[tuple[Hashable, dict[str, Any]]]:
    """Each field on a grid, with its keywords. Directions that a field lacks are left out."""
    grid, mask = options.get("grid"), options.get("mask")
    skipped = grid_variables(dataset) | {getattr(value, "name", None) for value in options.values()}
    skipped |= {mask} if isinstance(mask, str) else set()
    for name, field in dataset.data_vars.items():
        if name in skipped or field.dtype.kind not in "fiu" or not field.size or not field.ndim:
            continue
        try:
            levels, across, own_grid = _directions(field, dataset, grid)
        except NoGridError:
            continue
        present = {"horizontal": across, "vertical": levels}
        own = {key: value for key, value in options.items() if present.get(key, True)}
        asked = any(options.get(direction) is not None for direction in present)
        if (asked and all(own.get(direction) is None for direction in present)) or not any(
            present.values()
        ):
            continue
        # Beside fields with a horizontal grid, a bare profile describes the levels.
        if across or options.get("horizontal") is None:
            yield name, own | {"grid": own_grid, "mask": _mask_for(field, dataset, mask)}


def _directions(field: xr.DataArray, dataset: xr.Dataset, grid: Any) -> tuple[Any, Any, Any]:
    """The field's vertical and horizontal dimensions, and the `grid` to filter it with."""
    if not isinstance(grid, Grid):
        return *grid_dims(
            field, dataset, grid if isinstance(grid, xr.Dataset) else None, Overrides()
        ), grid
    domain = grid._domain
    if not set(domain.mesh.dims) <= set(field.dims):
        return None, (), grid
    if domain.levels is not None and domain.levels.dim not in field.dims:
        return None, domain.mesh.dims, Grid(domain.surface_only())
    return domain.levels, domain.mesh.dims, grid


def _mask_for(field: xr.DataArray, dataset: xr.Dataset, mask: Any) -> Any:
    """A mask with levels serves a surface field wherever any level is wet."""
    if mask is None or mask is False:
        return mask
    mask = Metadata(field, dataset).get(mask)
    if len(set(mask.dims) & set(field.dims)) < min(mask.ndim, 2):
        return None  # the variable is not on the mask's grid
    return (mask > 0).any([dim for dim in mask.dims if dim not in field.dims])
