"""Gathering each tile's region from the chunks that hold it.

dask's own overlap knows neither folds nor meshes.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from math import prod
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xdiffcov.chunks.halos import Chunks, Tile
from xdiffcov.grid.region import Part, joined, take
from xdiffcov.grid.tiling import Tiling
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import digest

Piece: TypeAlias = tuple[int, "range | Runs", slice]
"""Along one axis: a chunk's number, what is taken from it, and where that lies in the part."""


class Runs:
    """Sorted indices in the form that takes the least room in a graph."""

    def __init__(self, index: IntArray) -> None:
        starts = np.flatnonzero(np.diff(index, prepend=index[:1]) != 1)
        self._offsets, self._lengths = index[starts] - starts, np.diff(starts, append=len(index))

    def __len__(self) -> int:
        return int(self._lengths.sum())

    def __array__(self, dtype: Any = None, copy: Any = None) -> IntArray:
        return np.repeat(self._offsets, self._lengths) + np.arange(len(self))


def packed(tiles: Sequence[Tile]) -> list[list[list[Runs]]]:
    """Tiles for a graph."""
    return [[list(map(Runs, region)) for region in tile] for tile in tiles]


def unpacked(tile: list[list[Runs]]) -> Tile:
    """The reverse, for one."""
    return Tile(*(tuple(map(np.asarray, region)) for region in tile))


def overlapped(
    x: da.Array, tiles: Sequence[Tile], layout: tuple[int, ...], seams: Tiling | None = None
) -> da.Array:
    """An array whose blocks hold the regions of tiles, so many along each horizontal axis.

    Its horizontal chunks do not say how large those are. Regions that unfold panels need `seams`.
    """
    unfolds = seams if seams is not None and seams.panel_axis else None
    count, token = len(layout), tokenize(x, packed(tiles), digest(unfolds))
    name, tasks = f"overlap-{token}", list[Task]()
    for place, tile in zip(np.ndindex(layout), tiles, strict=True):
        sources = unfolds.parts(tile.region) if unfolds else [Part.whole(tile.region)]
        pieces = [own for part in sources for own in _divided(part, x.chunks)]
        places = DataNode(None, ([own[2] for own in pieces], tuple(map(len, tile.region))))
        for leading in np.ndindex(x.numblocks[:-count]):
            parts = []
            for number, (chunk, taken, _) in enumerate(pieces):
                part = TaskRef((x.name, *leading, *chunk))
                sizes = (own[k] for own, k in zip(x.chunks[-count:], chunk, strict=True))
                if prod(map(len, taken)) < prod(sizes):
                    key = f"halo-{token}", *leading, *place, number
                    tasks.append(Task(key, _copy, part, DataNode(None, taken)))
                    part = TaskRef(key)
                parts.append(part)
            tasks.append(Task((name, *leading, *place), _join, List(*parts), places))
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, [x])
    return da.Array(graph, name, (*x.chunks[:-count], *((1,) * n for n in layout)), meta=x._meta)


def _divided(part: Part, chunks: Chunks) -> Iterator[tuple[Any, Any, Part]]:
    """For each chunk that a part lies in: its index, what is taken from it, and where that goes."""
    for piece in product(*map(_pieces, part.source, chunks[-len(part.source) :])):
        chunk, taken, spans = zip(*piece, strict=True)
        yield chunk, taken, Part((), part.place_of(spans), part.turned)


def _pieces(index: IntArray, sizes: tuple[int, ...]) -> list[Piece]:
    edges = np.cumsum([0, *sizes])
    return [
        (chunk, _short(index[start:stop] - edges[chunk]), slice(start, stop))
        for chunk, (start, stop) in enumerate(pairwise(np.searchsorted(index, edges).tolist()))
        if stop > start
    ]


def _short(index: IntArray) -> range | Runs:
    return range(index[0], index[-1] + 1) if np.ptp(index) < len(index) else Runs(index)


def _copy(block: np.ndarray, indices: Sequence[range | Runs]) -> np.ndarray:
    """Part of a block. A view would keep the whole chunk in memory."""
    return take(block, tuple(map(np.asarray, indices))).copy("C")


def _join(values: list[np.ndarray], places: tuple[list[Part], tuple[int, ...]]) -> np.ndarray:
    parts, shape = places
    whole = values[0].shape[-len(shape) :] == shape and not any(parts[0].turned)
    return values[0] if whole else joined(parts, values, shape)
