"""Gathering each tile's region from the chunks that hold it.

dask's own overlap knows neither folds nor meshes.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xdiffcov.chunks.halos import Tile
from xdiffcov.runtime.arrays import IntArray

Piece: TypeAlias = tuple[int, slice | IntArray, slice]
"""Along one axis: a chunk's number, what is taken from it, and where that goes in the region."""


def overlapped(x: da.Array, tiles: Sequence[Tile]) -> da.Array:
    """x, whose blocks hold the regions of the tiles, although its chunks do not say so."""
    count = len(tiles[0].own)
    token = tokenize(x, tiles)
    name, tasks = f"overlap-{token}", list[Task]()
    for place, tile in zip(np.ndindex(x.numblocks[-count:]), tiles, strict=True):
        axes = map(_pieces, tile.region, x.chunks[-count:])
        pieces = [tuple(zip(*piece, strict=True)) for piece in product(*axes)]
        places = DataNode(None, [piece[2] for piece in pieces])
        for leading in np.ndindex(x.numblocks[:-count]):
            parts = []
            for number, (chunk, taken, _) in enumerate(pieces):
                part = TaskRef((x.name, *leading, *chunk))
                if not all(isinstance(index, slice) and index == slice(None) for index in taken):
                    key = f"halo-{token}", *leading, *place, number
                    tasks.append(Task(key, _take, part, DataNode(None, taken)))
                    part = TaskRef(key)
                parts.append(part)
            tasks.append(Task((name, *leading, *place), _join, List(*parts), places))
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, [x])
    return da.Array(graph, name, x.chunks, meta=x._meta)


def _pieces(index: IntArray, sizes: tuple[int, ...]) -> list[Piece]:
    edges = np.cumsum([0, *sizes])
    return [
        (chunk, compact(index[start:stop] - edges[chunk], sizes[chunk]), slice(start, stop))
        for chunk, (start, stop) in enumerate(pairwise(np.searchsorted(index, edges).tolist()))
        if stop > start
    ]


def compact(index: IntArray, size: int) -> slice | IntArray:
    """Sorted indices into an axis of this size, as a slice if they can be one."""
    if len(index) == size:
        return slice(None)
    return slice(int(index[0]), int(index[-1]) + 1) if np.ptp(index) < len(index) else index


def _take(block: np.ndarray, indices: Sequence[slice | IntArray]) -> np.ndarray:
    for axis, index in enumerate(indices, block.ndim - len(indices)):
        block = block.swapaxes(0, axis)[index].swapaxes(0, axis)
    return block.copy("C")  # a view would keep the whole chunk in memory


def _join(parts: list[np.ndarray], places: list[tuple[slice, ...]]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    shape = *parts[0].shape[: -len(places[0])], *(place.stop for place in places[-1])
    joined = np.empty(shape, parts[0].dtype)
    for part, place in zip(parts, places, strict=True):
        where: Any = (..., *place)
        joined[where] = part
    return joined


def trimmed(block: np.ndarray, tile: Tile) -> np.ndarray:
    """A tile's own cells, from a block on its region."""
    sizes = list(map(len, tile.region))
    if sizes == list(map(len, tile.own)):
        return block
    return _take(block, list(map(compact, map(np.searchsorted, tile.region, tile.own), sizes)))
