"""Running a function on each chunk of a grid in tiles, with the arrays that it needs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import DTypeLike

from xdiffcov.chunks.cluster import in_task, shared
from xdiffcov.chunks.halos import Chunks, Tile, regions_of
from xdiffcov.chunks.overlap import overlapped, packed, unpacked
from xdiffcov.chunks.shuffle import Shuffle
from xdiffcov.chunks.sizing import at_least, rechunked
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Tiles, cut
from xdiffcov.grid.region import TILE_SIDE, Region
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.runtime.nested import leaves, replaced

OnTile: TypeAlias = Callable[[Tiles[Any], Tile, Any], np.ndarray]
"""A function of the grid cut to a tile's region, of that tile, and of a block on the region."""


def own_regions(grid: Tiles[Any], chunks: Chunks) -> list[Region]:
    """The own cells of the tiles for some horizontal chunks."""
    return regions_of(grid.topology.tiles_for(chunks))


def map_tiles(
    function: OnTile,
    name: str,
    grid: Tiles[Any],
    tiles: Sequence[Tile],
    chunks: Chunks,
    dtype: DTypeLike,
    x: da.Array | None = None,
) -> da.Array:
    """An array (..., levels, *horizontal) of these `chunks`, one for each tile, from `function`.

    The lazy arrays of the grid reach a task as dask's own chunks do, and so does x if it is given.
    If it has `ranks`, they are sorted on the way, and results other than objects back.
    """
    count = len(grid.labels.horizontal)
    *leading, levels = chunks[:-count]
    across, shuffle = grid.topology.tiles_for(chunks[-count:]), None
    layout, wanted, chunks = tuple(map(len, across)), chunks, (*chunks[:-count], *across)
    if grid.ranks is not None:
        shuffle = Shuffle(grid.ranks, at_least(wanted[-1], 1), across[0])
        x = None if x is None else shuffle.sorted(x)
    places = packed(tiles)
    gather = partial(overlapped, tiles=tiles, layout=layout, seams=grid.topology)
    name = f"diffcov-{name}-{tokenize(grid.key, function, places, chunks, x)}"
    contents, labels = (grid.description, grid.parameters), grid.labels
    arrays = [
        gather(_aligned(a, labels, levels, shuffle))
        for a in leaves(contents, xr.DataArray)
        if _varies(a, labels)
    ]
    light = grid.for_tasks(*replaced(contents, xr.DataArray, partial(_emptied, labels)))
    node = shared((function, light), f"diffcov-plan-{name.removeprefix('diffcov-')}")
    data = None if x is None else gather(x)
    spans = [range(*ends) for ends in pairwise(accumulate(levels, initial=0))]
    tasks: list[Task | DataNode] = []
    for place, tile in zip(np.ndindex(layout), places, strict=True):
        tasks.append(where := DataNode((f"place-{name}", *place), tile))
        for *fields, level in np.ndindex(*map(len, leading), len(levels)):
            blocks = (
                TaskRef(
                    (
                        a.name,
                        *(0,) * (a.ndim - count - 1),
                        min(level, a.numblocks[-count - 1] - 1),
                        *place,
                    )
                )
                for a in arrays
            )
            block = None if data is None else TaskRef((data.name, *fields, level, *place))
            given = TaskRef(node.key), TaskRef(where.key), spans[level], List(*blocks), block
            tasks.append(Task((name, *fields, level, *place), _task, *given))
    needs = [node, *arrays, *([] if data is None else [data])]
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, needs)
    result = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
    if result.dtype == object:
        return result
    return shuffle.unsorted(result) if shuffle else rechunked(result, wanted)


def _order(array: xr.DataArray, labels: Labels) -> list[Hashable]:
    """The dimensions of an array with those of the grid last, and all of those."""
    return [
        *(dim for dim in array.dims if dim not in labels.dims),
        labels.levels or "",
        *labels.horizontal,
    ]


def _aligned(
    array: xr.DataArray, labels: Labels, levels: tuple[int, ...], shuffle: Shuffle | None
) -> da.Array:
    """An array as (..., levels or 1, *horizontal), in these chunks of levels."""
    order = _order(array, labels)
    sizes = {
        dim: array.sizes.get(dim, labels.sizes[str(dim)] if dim in labels.horizontal else 1)
        for dim in order
    }
    side = TILE_SIDE**2 if shuffle else 2 * TILE_SIDE
    variable = (
        array.variable if is_lazy(array) else array.variable.chunk(dict.fromkeys(array.dims, side))
    )
    data = variable.set_dims(sizes).data
    count = len(labels.horizontal)
    wanted: list[tuple[int, ...]] = [(size,) for size in data.shape[:-count]]
    wanted[-1] = levels if labels.levels in array.dims else wanted[-1]
    data = rechunked(data, [*wanted, *(at_least(own, 1) for own in data.chunks[-count:])])
    return shuffle.sorted(data) if shuffle else data


def _varies(array: xr.DataArray, labels: Labels) -> bool:
    return any(dim in array.dims for dim in labels.horizontal)


def _emptied(labels: Labels, array: xr.DataArray) -> xr.DataArray:
    """The names and the attributes of an array, and its values only if it is a mere profile."""
    if not _varies(array, labels):
        return array.compute()
    return xr.DataArray(
        np.zeros((0,) * array.ndim), dims=array.dims, name=array.name, attrs=array.attrs
    )


def _task(
    plan: tuple[OnTile, Tiles[Any]], where: Any, levels: range, blocks: list[np.ndarray], x: Any
) -> np.ndarray:
    (function, grid), values, tile = plan, iter(blocks), unpacked(where)

    def filled(empty: xr.DataArray) -> xr.DataArray:
        if not _varies(empty, grid.labels):
            return cut(empty, {grid.labels.levels: np.array(levels)})
        whole = xr.Variable(_order(empty, grid.labels), next(values), empty.attrs)
        own = whole.isel({dim: 0 for dim in whole.dims if dim not in empty.dims})
        return xr.DataArray(own.transpose(*empty.dims), name=empty.name)

    description, parameters = replaced((grid.description, grid.parameters), xr.DataArray, filled)
    place = replace(grid.place, region=tile.region, levels=levels)
    held = replace(grid, description=description, parameters=parameters, place=place)
    with in_task():
        return function(held, tile, x)
