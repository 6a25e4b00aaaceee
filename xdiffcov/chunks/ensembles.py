"""Reducing an ensemble chunk by chunk, on whole levels (..., levels, positions) or on tiles."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import dask.array as da
import numpy as np

from xdiffcov.chunks.cluster import shared
from xdiffcov.chunks.halos import Tile, regions_of
from xdiffcov.chunks.sizing import at_least, chunk_bytes, merged, rechunked
from xdiffcov.chunks.tiled import owners_in_tile
from xdiffcov.chunks.tiles import OnTile, map_tiles, own_regions
from xdiffcov.domain.tiles import Tiles
from xdiffcov.grid.region import RIM, take, within
from xdiffcov.grid.topology import SIDES
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy

STEPS = (*SIDES, (1, 1), (1, -1))
"""From a cell of an array to the neighbours whose products with it are summed."""


def whole_levels(x: AnyArray, vertical: int) -> tuple[AnyArray, AnyArray]:
    """x with its horizontal axes made one, and the number of each level as (levels, 1)."""
    levels = np.arange(x.shape[vertical])[:, None]
    if is_lazy(x):
        x = merged(x, {a: (x.shape[a],) for a in range(vertical + 1, x.ndim)}, range(vertical + 1))
        levels = da.from_array(levels, (x.chunks[vertical], 1))
    return x.reshape(*x.shape[: vertical + 1], -1), levels


def shifted(x: AnyArray, step: int) -> AnyArray:
    """x at the next level, or at the one before. The last repeats."""
    if x.shape[-2] == 1:
        return x
    parts = [x[..., 1:, :], x[..., -1:, :]] if step > 0 else [x[..., :1, :], x[..., :-1, :]]
    moved: AnyArray = np.concatenate(parts, axis=-2)
    return moved.rechunk(x.chunks) if is_lazy(x) else moved


def map_levels(
    function: Callable[..., FloatArray],
    job: object,
    key: str,
    width: int,
    *arrays: AnyArray,
    total: bool = False,
) -> AnyArray:
    """``function(job, *blocks)``, whose last axis has `width`. `key` is a hash of the job.

    For a `total` it sums over the members in its blocks, and those sums are added up.
    """
    if not is_lazy(arrays[0]):
        result = function(job, *arrays)
        return result[0] if total else result
    first = arrays[0]
    chunks = [*first.chunks[:-1], (width,)]
    chunks[0] = (1,) * len(chunks[0]) if total else chunks[0]
    options = {"chunks": tuple(chunks), "meta": np.empty((0,) * first.ndim)}
    node = shared(job, f"diffcov-estimate-{key}")
    lazy = da.map_blocks(
        _call, first, *arrays[1:], function=function, job=node, token="estimate", **options
    )
    return lazy.sum(axis=0, split_every=2) if total else lazy


def _call(*blocks: FloatArray, function: Callable[..., FloatArray], job: object) -> FloatArray:
    return function(job, *blocks)


def like(x: AnyArray, other: AnyArray) -> AnyArray:
    """x in the chunks of another array of its shape, if that is lazy."""
    return x.rechunk(other.chunks) if is_lazy(other) else x


def member_sums(grid: Tiles[Any], x: da.Array) -> da.Array:
    """Planes (..., levels, *horizontal) from members, of which a task holds only one chunk.

    With d the departure from the first member, they are the sums of d, of d², of d times that on
    the next level and of d times that at each of the `STEPS`, and then the least and greatest x.
    """
    x = rechunked(x, (at_least(sizes, 1) for sizes in x.chunks))
    d, topology, count = x.astype(float) - x[:1], grid.topology, 2 + len(STEPS)
    vertical = -len(grid.labels.layout)
    regions = own_regions(grid, x.chunks[vertical + 1 :])
    tiles = [Tile(own, topology.around(own, 1)) for own in regions]
    chunks = (count,), (1,) * x.numblocks[0], *x.chunks[1:]
    sums = map_tiles(_products, "products", _bare(grid), tiles, chunks, float, d[None])
    below, meta = shifted(d.swapaxes(vertical, -2), 1).swapaxes(vertical, -2), sums._meta
    given = sums, *(each[None] for each in (x, d, below if x.shape[vertical] > 1 else d))
    chunks = (count + 3,), *chunks[1:]
    planes = da.map_blocks(_planes, *given, chunks=chunks, meta=meta, token="diffcov-moments")
    return da.reduction(
        planes, _pooled, _pooled, axis=1, dtype=float, split_every=2, name="diffcov-pool", meta=meta
    )


def _planes(sums: FloatArray, x: FloatArray, d: FloatArray, below: FloatArray) -> FloatArray:
    down, ends = (
        (d * below).sum(1, keepdims=True),
        (end(1, keepdims=True) for end in (x.min, x.max)),
    )
    return np.concatenate([sums[:2], down, sums[2:], *ends])


def _pooled(planes: FloatArray, axis: Any, keepdims: bool) -> FloatArray:
    """Those of several chunks of members as one."""
    if planes.shape[1] > 1:
        parts = planes[:-2].sum(1), planes[-2:-1].min(1), planes[-1:].max(1)
        planes = np.concatenate(parts)[:, None]
    return planes if keepdims else planes[:, 0]


def _bare(grid: Tiles[Any]) -> Tiles[None]:
    """For tasks that need only the topology."""
    return replace(grid, description=None, parameters=None)


def _products(grid: Tiles[Any], tile: Tile, d: FloatArray) -> FloatArray:
    inside, cut, first = within(*tile), grid.place.cut, -len(tile.own)
    others = [take(cut.shifted(*step).reshape(cut.shape), inside) for step in ((0, 0), *STEPS)]
    sums = np.zeros((1 + len(others), 1, *d.shape[2:first], *others[0].shape))
    for member in d[0].reshape(*d.shape[1:first], -1):
        own = member[..., others[0]]
        sums[0] += own
        for total, other in zip(sums[1:], others, strict=True):
            total += own * member[..., other]
    return sums


def on_columns(
    function: OnTile, name: str, grid: Tiles[Any], x: da.Array, count: int, depth: int, side: int
) -> da.Array:
    """`count` planes from all planes and levels of x, on tiles made of squares of this `side`.

    A tile's region has the copies of its cells, all within `depth` of those, and a rim.
    """
    vertical = -len(grid.labels.layout)
    column = x.itemsize * len(x) * x.shape[vertical] * prod(x.chunksize[1:vertical])
    room = 2 * chunk_bytes() / column
    side *= int(np.clip(np.sqrt(room) // side, 1, 3))
    across = grid.topology.tiles_for(da.core.normalize_chunks(side, x.shape[vertical + 1 :]))
    kept = x.chunks[vertical + 1 :] if x.numblocks[vertical] == 1 else across
    x = rechunked(x, [x.shape[:1], *x.chunks[1:vertical], (x.shape[vertical],), *kept])
    around, chunks = grid.topology.around, ((count,), *x.chunks[1 : vertical + 1], *across)
    tiles = [Tile(own, around(around(around(own, 0), depth), RIM)) for own in regions_of(across)]
    return map_tiles(function, name, grid, tiles, chunks, float, x)


def from_owners(grid: Tiles[Any], x: da.Array) -> da.Array:
    """x, in which each copy of a cell has the value of its original."""
    if not grid.topology.has_copies:
        return x
    tiles = [Tile(own, grid.topology.around(own, 0)) for own in regions_of(x.chunks[-2:])]
    return map_tiles(_copied, "copy", _bare(grid), tiles, x.chunks, float, x)


def _copied(grid: Tiles[Any], tile: Tile, x: FloatArray) -> FloatArray:
    found = owners_in_tile(grid, tile, x.reshape(-1, *x.shape[-2:]))
    return found.reshape(*x.shape[:-2], *found.shape[-2:])
