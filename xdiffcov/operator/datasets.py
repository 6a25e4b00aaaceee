"""Fields that need several operators: those whose grid moves, and those of a whole Dataset."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.grid import Grid
from xdiffcov.errors import GridWarning, NoGridError, warn
from xdiffcov.operator.keywords import OperatorKeywords
from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.grid_variables import grid_variables
from xdiffcov.readers.mask import wet_where
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides, Source
from xdiffcov.readers.read import grid_dims


def slices_along(dim: str, field: xr.DataArray, *others: Any) -> list[list[Any]]:
    """Each slice of a field whose coordinates change along `dim`, and those of other things."""
    if not is_time(dim):
        warn(
            f"The coordinates of {label_of(field)} change along {dim!r}, so each slice is filtered "
            "on its own. If those are tiles of one grid, nothing passes between them.",
            GridWarning,
        )

    def pick(thing: Any, index: int) -> Any:
        if isinstance(thing, dict):
            return {key: pick(value, index) for key, value in thing.items()}
        labelled = isinstance(thing, xr.DataArray | xr.Dataset) and dim in thing.dims
        return thing.isel({dim: index}) if labelled else thing

    return [[pick(thing, i) for thing in (field, *others)] for i in range(field.sizes[dim])]


def slice_by_slice(
    filtered: Callable[..., xr.DataArray], dim: str, field: xr.DataArray, *others: Any
) -> xr.DataArray:
    """Such a field, with each slice `filtered` on its own grid."""
    slices = [filtered(*arguments) for arguments in slices_along(dim, field, *others)]
    joined = xr.Variable.concat([piece.variable for piece in slices], dim).transpose(*field.dims)
    result = field.copy(deep=False, data=joined.data)
    result.attrs, result.encoding = slices[0].attrs, slices[0].encoding
    return result


def fields_to_filter(
    dataset: xr.Dataset, options: OperatorKeywords
) -> dict[Hashable, OperatorKeywords]:
    """The name of each field on a grid, with the keywords as they apply to it."""
    mask = options.get("mask")
    horizontal, vertical = options.get("horizontal"), options.get("vertical")
    skipped = grid_variables(dataset) | {
        n for n in (mask, options.get("regions")) if isinstance(n, str)
    }
    skipped |= {value.name for value in options.values() if isinstance(value, xr.DataArray)}
    chosen: dict[Hashable, OperatorKeywords] = {}
    for name, field in dataset.data_vars.items():
        if name in skipped or field.dtype.kind not in "fiu" or not field.size or not field.ndim:
            continue
        try:
            has_levels, is_map, grid = _directions(field, dataset, options.get("grid"))
        except NoGridError:
            continue
        if horizontal is not None and not is_map:
            continue  # beside maps, a bare profile describes the levels
        if horizontal is None and vertical is not None and not has_levels:
            continue
        if has_levels or is_map:
            chosen[name] = options | {
                "vertical": vertical if has_levels else None,
                "grid": grid,
                "mask": _mask_for(field, dataset, mask),
            }
    if not chosen:
        raise NoGridError(
            f"None of the variables {list(dataset.data_vars)} is a field on a recognisable grid in "
            "the directions asked for. Name one to see what it lacks."
        )
    return chosen


def _directions(
    field: xr.DataArray, dataset: xr.Dataset, grid: Grid | xr.Dataset | None
) -> tuple[bool, bool, Grid | xr.Dataset | None]:
    """Whether a field has levels, whether it has a horizontal grid, and its own `grid`."""
    if not isinstance(grid, Grid):
        mesh_file = grid if isinstance(grid, xr.Dataset) else None
        vertical, horizontal = grid_dims(field, dataset, mesh_file, Overrides())
        return bool(vertical), bool(horizontal), grid
    domain = grid._known
    if not set(domain.mesh.dims) <= set(field.dims):
        return False, False, grid
    if domain.levels is not None and domain.levels.dim not in field.dims:
        return False, bool(domain.mesh.dims), Grid(grid._domain.surface_only())
    return domain.levels is not None, bool(domain.mesh.dims), grid


def _mask_for(field: xr.DataArray, dataset: xr.Dataset, mask: Source) -> Source:
    """A mask with levels serves a surface field wherever any level is wet."""
    if mask is None or mask is False:
        return mask
    wet = Metadata(field, dataset).get(mask)
    if len(set(wet.dims) & set(field.dims)) < min(wet.ndim, 2):
        return None  # the variable is not on the mask's grid
    extra = [dim for dim in wet.dims if dim not in field.dims]
    return wet_where(wet, field if Metadata(field).fits(wet) else None).any(extra)
