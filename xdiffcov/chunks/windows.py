"""Running a function of blocks over the chunks of an array (..., levels, *horizontal)."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import prod
from typing import Any, Protocol, Self, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.task_spec import DataNode

from xdiffcov.chunks.cluster import in_task
from xdiffcov.chunks.halos import Tile, regions_of
from xdiffcov.chunks.overlap import overlapped
from xdiffcov.chunks.task_ordering import level_by_level
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.steps import Chain
from xdiffcov.grid.region import Window, positions_in, take, within
from xdiffcov.normalization.factors import Factors
from xdiffcov.runtime.arrays import FloatArray, IntArray


class Prepared(Protocol):
    """What tasks need of `operator.pipeline.Pipeline`."""

    domain: Domain
    horizontal: Stage | None
    factors: Factors

    def without_scale(self) -> Self: ...

    def check(self, chain: Chain) -> None: ...

    def run_chains(
        self, chains: Sequence[Chain], block: FloatArray, window: Window
    ) -> FloatArray: ...


OnBlock: TypeAlias = Callable[[Prepared, FloatArray, Window], FloatArray]
"""A function of the pipeline, a block (fields, levels, positions), and that block's window."""


def map_windows(
    function: OnBlock,
    name: str,
    pipeline: Delayed,
    x: da.Array,
    vertical: int,
    tiles: Sequence[Tile],
    by_level: bool,
) -> da.Array:
    """`function` on each chunk of x, with the halos of `tiles`. Levels are the axis `vertical`.

    `by_level` says that a level may be finished for all members before the next is begun.
    """
    chunks, places = x.chunks, None
    halos = any(len(own) < len(wide) for tile in tiles for own, wide in zip(*tile, strict=True))
    if prod(x.numblocks[vertical + 1 :]) > 1:
        tiles = tiles or [Tile(own, own) for own in regions_of(chunks[vertical + 1 :])]
        places = _as_blocks(tiles, x.numblocks[vertical + 1 :])
    keywords = {"function": function, "pipeline": pipeline, "token": f"diffcov-{name}"}
    keywords |= {"chunks": chunks, "meta": np.empty((0,) * x.ndim, x.dtype)}
    if not halos and (not by_level or x.numblocks[vertical] == 1):
        # Columns need all levels of a member. Without the tasks of `level_by_level` before them,
        # the tasks that read are roots, which a cluster holds back until there is room.
        edges = tuple(accumulate(chunks[vertical], initial=0))
        return da.map_blocks(_root_task, x, places, axis=vertical, edges=edges, **keywords)
    levels, gate = level_by_level(chunks[vertical], vertical, x.ndim)
    x = overlapped(x, tiles, x.numblocks[vertical + 1 :]) if halos else x
    return da.map_blocks(_task, x, places, levels, after=gate, **keywords)


def _as_blocks(tiles: Sequence[Tile], shape: tuple[int, ...]) -> da.Array:
    """An array with one tile in place of each block."""
    name = f"diffcov-tile-{tokenize(tiles)}"
    nodes = map(DataNode, [(name, *index) for index in np.ndindex(shape)], tiles)
    meta = np.empty((0,) * len(shape), object)
    return da.Array({node.key: node for node in nodes}, name, [(1,) * n for n in shape], meta=meta)


def _root_task(
    x: FloatArray,
    tile: Tile | None,
    axis: int,
    edges: tuple[int, ...],
    block_id: Any = None,
    **keywords: Any,
) -> FloatArray:
    """`_task`, with the levels from the block's index along an axis."""
    return _task(x, tile, np.arange(*edges[block_id[axis] :][:2]), **keywords)


def _task(
    x: FloatArray,
    tile: Tile | None,
    levels: IntArray,
    function: OnBlock,
    pipeline: Prepared,
    after: None = None,
) -> FloatArray:
    """The function on one chunk. `tile` is None for a whole level. `after` is only awaited."""
    if x.size == 0:
        return x
    mesh, span = pipeline.domain.mesh, range(int(levels.min()), int(levels.max()) + 1)
    count = len(mesh) if tile is None else prod(map(len, tile.region))
    positions = positions_in(tile.region, mesh.shape) if tile and count < len(mesh) else None
    halo = tile and prod(map(len, tile.own)) < count
    with in_task():
        block = np.ascontiguousarray(x).reshape(-1, len(span), count)
        result = function(pipeline, block, Window(span, positions)).reshape(x.shape)
    return take(result, within(*tile)).copy("C") if tile and halo else result
