"""What tasks can tell of the cells of a grid that is read in tiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from operator import attrgetter
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from xdiffcov.chunks.halos import Tile
from xdiffcov.chunks.tiles import map_tiles, own_regions
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.tiles import Tiles
from xdiffcov.grid.region import RIM, Region, put, take, within
from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import FloatArray, IntArray


def lazy_cells(
    function: Callable[[Domain], np.ndarray],
    name: str,
    grid: Tiles[Any],
    dtype: DTypeLike,
    by_level: bool = True,
) -> da.Array:
    """A function of each tile's domain as (levels or 1, *horizontal). Tiles of land have 0."""
    labels = grid.labels
    assert labels.chunks is not None
    across, levels = (
        labels.chunks[-len(labels.horizontal) :],
        labels.chunks[0] if labels.levels and by_level else labels.layout[:1],
    )
    tiles = [Tile(own, grid.topology.around(own, RIM)) for own in own_regions(grid, across)]
    found = map_tiles(
        partial(_cells, function, dtype, by_level), name, grid, tiles, (levels, *across), dtype
    )
    return (
        found if by_level else da.Array(found.dask, found.name, ((1,), *across), meta=found._meta)
    )


def _cells(
    function: Callable[[Domain], np.ndarray],
    dtype: DTypeLike,
    by_level: bool,
    grid: Tiles[Any],
    tile: Tile,
    _: None,
) -> np.ndarray:
    result: np.ndarray = np.zeros(
        (len(grid.place.levels) if by_level else 1, *map(len, tile.own)), dtype
    )
    for own in grid.topology.pieces(tile.own):
        if found := grid.at(region := grid.topology.around(own, RIM)):
            values = function(found[0]).reshape(-1, *found[0].mesh.shape)
            put(result, within(own, tile.own), take(values, within(own, region)))
    return result


def nearest_cells(grid: Tiles[Any], points: FloatArray) -> IntArray:
    """The indices of the centre nearest to each point, as (dimensions, points)."""
    grid, labels = replace(grid, parameters=None), grid.labels
    regions = filter(None, map(grid.topology.near, points))
    found = [_nearest(points, grid, Tile(own, own), None) for own in regions]
    if not (found and all(found)):
        assert labels.chunks is not None
        across = labels.chunks[-len(labels.horizontal) :]
        tiles = [Tile(own, grid.topology.around(own, RIM)) for own in own_regions(grid, across)]
        chunks = labels.layout[:1], *across
        lazy = map_tiles(partial(_nearest, points), "locate", grid, tiles, chunks, object)
        found = list(dask.compute(*lazy.to_delayed().flat))
    options = np.array([each for own in found for each in own])
    return np.asarray(options[options[:, 0].argmin(axis=0), 1:, np.arange(len(points))].T, int)


def _nearest(points: FloatArray, grid: Tiles[Any], tile: Tile, _: None) -> Any:
    """For each piece of a tile, the gap to its nearest centre, and that one's indices."""
    options = []
    for own in grid.topology.pieces(tile.own):
        if found := grid.at(grid.topology.around(own, RIM)):
            mesh = found[0].mesh
            gaps = (np.nan_to_num(norm(mesh.points - point), nan=np.inf) for point in points)
            options.append(
                np.transpose([(gap.min(), *mesh.indices(int(gap.argmin()))) for gap in gaps])
            )
    return options


def on_zeros(grid: Tiles[Any], patches: Sequence[tuple[Region, FloatArray]]) -> da.Array:
    """Fields (count, levels, *horizontal) that are 0 on wet cells but in one region each."""
    blank = da.where(lazy_cells(attrgetter("wet"), "mask", grid, bool), 0.0, np.nan)
    fields = [
        blank.map_blocks(partial(_patched, parts), meta=blank._meta, token="diffcov-correlation")
        for parts in starmap(grid.as_stored, patches)
    ]
    return da.stack(fields)


def _patched(
    parts: list[tuple[Region, FloatArray]], block: FloatArray, block_info: Any = None
) -> FloatArray:
    levels, *spans = block_info[0]["array-location"]
    own = tuple(np.arange(*span) for span in spans)
    for region, values in parts:
        shared = tuple(map(np.intersect1d, own, region))
        if all(map(len, shared)):
            block = block.copy()
            put(block, within(shared, own), take(values[slice(*levels)], within(shared, region)))
    return block
