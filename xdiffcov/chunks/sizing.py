"""Changing the chunks of a dask array to suit a filter, without letting them grow too large."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

from xdiffcov.runtime.arrays import AnyArray

BY_TASKS = "tasks"
"""How to rechunk. A cluster's own shuffle would take in all members before it gave out any."""
_SEVERAL = 4  # fields; fewer would leave workers idle


def _client() -> Any:
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def has_cluster() -> bool:
    """Whether dask would send its tasks to a distributed cluster."""
    return _client() is not None


def _task_bytes() -> float:
    """What one task of a cluster may hold, or 0 if no worker has a known limit.

    A worker spills at 70 % of its memory and is killed at 95 %, so a task must fit in between.
    """
    workers = client.scheduler_info().get("workers", {}) if (client := _client()) else {}
    return min(((w["memory_limit"] or 0) / w["nthreads"] for w in workers.values()), default=0) / 5


def chunk_bytes() -> int:
    """The size of a merged chunk: a quarter of dask's limit, since a task holds several."""
    import dask
    from dask.utils import parse_bytes

    return parse_bytes(dask.config.get("array.chunk-size")) // 4


def merged(x: AnyArray, wanted: Mapping[int, tuple[int, ...]], spare: Iterable[int]) -> AnyArray:
    """`x` with the `wanted` chunks. If those pass dask's chunk size, `spare` axes split in turn."""
    chunks = [wanted.get(axis, sizes) for axis, sizes in enumerate(x.chunks)]
    limit = max(chunk_bytes() // x.itemsize, prod(x.chunksize))
    for axis in spare:
        excess = prod(map(max, chunks)) / limit
        if excess > 1:
            chunks[axis] = _at_most(chunks[axis], max(int(max(chunks[axis]) / excess), 1))
    return x.rechunk(tuple(chunks), method=BY_TASKS)


def without_empty_chunks(x: AnyArray) -> AnyArray:
    """`x` without the chunks of length zero that slicing and joining can leave."""
    return x.rechunk(tuple(at_least(sizes, 1) for sizes in x.chunks), method=BY_TASKS)


def whole_columns(x: AnyArray, vertical: int) -> AnyArray:
    """`x` with all levels in each chunk."""
    spare = [*range(vertical + 1, x.ndim)[:1], *range(vertical)]
    return merged(x, {vertical: (x.shape[vertical],)}, spare)


def whole_fields(x: AnyArray, vertical: int, copies: int) -> AnyArray:
    """`whole_columns`, by cutting between fields if a cluster's task has room for `copies` of one.

    One task can then do all steps, and the data crosses between workers half as often.
    """
    several = prod(x.shape[:vertical]) >= _SEVERAL and prod(x.numblocks[vertical + 1 :]) == 1
    if several and copies * prod(x.shape[vertical:]) * x.itemsize <= _task_bytes():
        return merged(x, {vertical: (x.shape[vertical],)}, range(vertical))
    return whole_columns(x, vertical)


def at_least(sizes: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Join neighbouring chunks until each has `least` cells, or only one is left."""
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
