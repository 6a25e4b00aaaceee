"""Changing the chunks of a dask array to suit a filter, without letting them grow too large."""

from collections.abc import Iterable, Mapping
from math import ceil, prod, sqrt

import dask
import dask.array as da
from dask.utils import parse_bytes

from xdiffcov.chunks.cluster import worker_memory
from xdiffcov.runtime.arrays import AnyArray, is_lazy

_SEVERAL = 4  # fields; fewer would leave workers idle
_MOST_PIECES = 5000  # that an array is cut into on its way from levels to columns
_CELL_BYTES = 48  # of a chunk of joined levels: a worker holds over three times that in a filter


def chunk_bytes() -> int:
    """The size of a merged chunk: a quarter of dask's limit, since a task holds several."""
    return parse_bytes(dask.config.get("array.chunk-size")) // 4


def rechunked(x: da.Array, chunks: Iterable[tuple[int, ...]]) -> da.Array:
    """By tasks, since a cluster's own shuffle would take in all members before it gave out any."""
    return x.rechunk(tuple(chunks), method="tasks")


def merged(x: da.Array, wanted: Mapping[int, tuple[int, ...]], spare: Iterable[int]) -> da.Array:
    """`x` with the `wanted` chunks. If those pass dask's chunk size, `spare` axes split in turn."""
    chunks = [wanted.get(axis, sizes) for axis, sizes in enumerate(x.chunks)]
    limit = max(chunk_bytes() // x.itemsize, prod(x.chunksize))
    for axis in spare:
        excess = prod(map(max, chunks)) / limit
        if excess > 1:
            chunks[axis] = _at_most(chunks[axis], max(int(max(chunks[axis]) / excess), 1))
    return rechunked(x, chunks)


def fewer_levels(x: da.Array, vertical: int) -> da.Array:
    """`x` with levels joined, as far as there is room, if `whole_columns` would take many tasks.

    Each chunk gives a piece to about as many others as there are chunks of levels.
    """
    room = max(chunk_bytes(), _CELL_BYTES * prod(x.chunksize[vertical + 1 :]))
    wanted = ceil(sqrt(x.npartitions * x.numblocks[vertical] / _MOST_PIECES))
    count = max(min(wanted, room // max(x.itemsize * prod(x.chunksize), 1)), 1)
    chunks, sizes = list(x.chunks), x.chunks[vertical]
    chunks[vertical] = tuple(sum(sizes[k : k + count]) for k in range(0, len(sizes), count))
    return rechunked(x, chunks)


def whole_columns(x: da.Array, vertical: int) -> da.Array:
    """`x` with all levels in each chunk."""
    spare = [*range(vertical + 1, x.ndim)[:1], *range(vertical)]
    return merged(x, {vertical: (x.shape[vertical],)}, spare)


def whole_fields(x: da.Array, vertical: int, copies: int) -> da.Array:
    """`whole_columns`, by cutting between fields if a cluster's task has room for `copies` of one.

    One task can then do all steps, and the data crosses between workers half as often.
    """
    several = prod(x.shape[:vertical]) >= _SEVERAL and prod(x.numblocks[vertical + 1 :]) == 1
    # A worker spills at 70 % of its memory and is killed at 95 %, so a task must fit in between.
    if several and copies * prod(x.shape[vertical:]) * x.itemsize <= (worker_memory() or 0) / 5:
        return merged(x, {vertical: (x.shape[vertical],)}, range(vertical))
    return whole_columns(x, vertical)


def at_least(sizes: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Join neighbouring chunks until each has `least` cells, or only one is left. None is empty."""
    joined = [0]
    for size in sizes:
        if joined[-1] >= least:
            joined.append(0)
        joined[-1] += size
    if len(joined) > 1 and joined[-1] < least:
        joined[-2:] = [sum(joined[-2:])]
    return tuple(joined)


def _at_most(sizes: tuple[int, ...], most: int) -> tuple[int, ...]:
    pieces = [(size, max(-(-size // most), 1)) for size in sizes]
    return tuple((size + k) // count for size, count in pieces for k in range(count))


def in_batches(x: da.Array, axes: Iterable[int]) -> da.Array:
    """`x` with chunks joined along some axes in turn, as far as a merged chunk has room."""
    chunks = list(x.chunks)
    for axis in axes:
        room = chunk_bytes() // (x.itemsize * prod(map(max, chunks)))
        size = max(chunks[axis])
        chunks[axis] = _at_most((sum(chunks[axis]),), room * size) if room > 1 else chunks[axis]
    return rechunked(x, chunks)


def evenly_like(x: AnyArray, other: AnyArray, *leading: int) -> AnyArray:
    """x, if `other` is lazy, with its last axes in the largest chunks of that one's.

    `leading` are the chunk sizes of axes of x before those.
    """
    if not is_lazy(other):
        return x
    sizes = *leading, *(max(size, 1) for size in other.chunksize)
    return da.asarray(x).rechunk(dict(enumerate(sizes, x.ndim - len(sizes))))
