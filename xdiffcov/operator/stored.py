"""An operator on tiles, to a store and back, without anybody holding a whole level."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.tile_job import Parameters
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.base import factory_for
from xdiffcov.filters.survey import Reach
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.pipeline import Pipeline, prepared
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.runtime.options import check_memory
from xdiffcov.storage.locations import Address, is_zarr
from xdiffcov.storage.operators import SavedTiles

_PER_COLUMN, _PER_CELL = 400, 40  # bytes, roughly, of a grid that is read whole


def saves_in_tiles(handle: TiledHandle, path: Address) -> bool:
    """Whether tasks can write it there. If not, the whole grid must fit in memory."""
    if not is_zarr(path):
        levels, *across = handle.labels.layout
        check_memory(
            prod(across) * (_PER_COLUMN + _PER_CELL * levels),
            "Reading the whole grid to save it as netCDF",
            "Give a path that ends in '.zarr', which is written chunk by chunk",
        )
    return is_zarr(path)


def restored_handle(saved: SavedTiles) -> TiledHandle:
    """The handle with the saved factors and the saved survey."""
    labels = replace(saved.grid.labels, order=saved.dims, dtype=np.dtype(saved.dtype))
    given = Parameters(saved.definition, None)
    grid, reach = replace(saved.grid, labels=labels).with_parameters(given, saved.grid.key), None
    definition = grid.pilot_parameters.definition
    if saved.survey is not None:
        factory = factory_for(definition.horizontal, grid.pilot, "horizontal", definition.settings)
        reach = Reach.of(factory, saved.survey, 1)  # no room for the implicit solver
        assert reach is not None
    complete = replace(grid, parameters=grid.parameters._replace(factors=saved.factors))
    whole = partial(_whole, complete, saved.method)
    handle = TiledHandle(grid, reach, None, partial(prepared, method=None), whole)
    handle.grid = complete  # only now, since a new handle streams its parameters to check them
    return handle


def restored_grid(tiles: Tiles[Any]) -> TiledGrid:
    """The grid of tiles that have no source but their store."""
    return TiledGrid(tiles, partial(_domain, tiles))


def _domain(grid: Tiles[Any]) -> Domain:
    return grid.whole()[0]


def _whole(grid: Tiles[Parameters], method: Method | None) -> Pipeline:
    domain, parameters = grid.whole()
    return prepared(domain, *parameters, method=method)


def same_cells(saved: Grid, other: Grid) -> bool:
    """Whether two grids have the same places, land and sizes. Lazy ones are streamed."""
    if saved._labels.sizes != other._labels.sizes:
        return False
    try:
        saved._labels.check(other.mask, "The grid")
    except ValueError:
        return False
    ours, theirs = (_sizes(grid) for grid in (saved, other))
    return bool((abs(ours - theirs) <= 1e-4 * ours).all())


def _sizes(grid: Grid) -> xr.Variable:
    sizes: Any = grid.volume if grid._labels.levels else grid.area
    return sizes.variable
