"""Grouping and colouring by distance along a graph, which is in CSR form with whole lengths.

Each unlabelled cell in turn starts a search by Dial's algorithm. `Search` holds the graph, then for
each cell the search that last met it and its distance there, then a ring of buckets and the queue
of linked (cell, next) pairs in them. All but the graph start as -1, as do the labels.
"""

from typing import Any, TypeAlias

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.kernels.vectors import pointer
from xdiffcov.runtime.arrays import IntArray

Search: TypeAlias = tuple[IntArray, ...]

BUCKETS = 256
"""A power of two that exceeds every length."""
SHARE = 64
"""The most cells that one search of `separate_colours` serves."""


@inline
def _pointers(search: Search) -> Any:
    edges = pointer(search[0]), pointer(search[1]), pointer(search[2])
    return edges, pointer(search[3]), pointer(search[4]), pointer(search[5]), pointer(search[6])


@inline
def _start(state: Any, origin: int, mark: int) -> None:
    _, stamp, distance, heads, queue = state
    stamp[origin], distance[origin] = mark, 0
    heads[0], queue[0], queue[1] = 0, origin, -1


@inline
def _take(state: Any, reached: int) -> tuple[int, int]:
    """The nearest cell in the queue, or -1 if a shorter way has replaced it, and its distance."""
    _, _, distance, heads, queue = state
    while heads[reached & (BUCKETS - 1)] < 0:
        reached += 1
    item = heads[reached & (BUCKETS - 1)]
    cell, heads[reached & (BUCKETS - 1)] = queue[2 * item], queue[2 * item + 1]
    return cell if distance[cell] == reached else -1, reached


@inline
def _expand(state: Any, cell: int, mark: int, radius: int, queued: int, snug: bool) -> int:
    """Queue the neighbours to which `cell` is a shorter way, and return the new count.

    If `snug`, their far side must be within the radius too, or wide cells would widen a group.
    """
    (starts, neighbours, lengths), stamp, distance, heads, queue = state
    reached = distance[cell]
    for edge in range(starts[cell], starts[cell + 1]):
        other, further = neighbours[edge], reached + lengths[edge]
        limit = radius - snug * (lengths[edge] >> 1)
        if further < (distance[other] if stamp[other] == mark else limit):
            stamp[other], distance[other] = mark, further
            bucket = further & (BUCKETS - 1)
            queue[2 * queued], queue[2 * queued + 1], heads[bucket] = other, heads[bucket], queued
            queued += 1
    return queued


@jit
def found_groups(search: Search, span: tuple[int, int], radius: int, group: IntArray) -> None:
    """Give each cell the nearest founder within `radius`. The search keeps those distances."""
    state = _pointers(search)
    for origin in range(span[0], span[1]):
        if group[origin] >= 0:
            continue
        _start(state, origin, 0)
        queued, taken, reached = 1, 0, 0
        while taken < queued:
            (cell, reached), taken = _take(state, reached), taken + 1
            if cell >= 0:
                group[cell] = origin
                queued = _expand(state, cell, 0, radius, queued, True)


@jit
def separate_colours(
    search: Search, span: tuple[int, int], radius: int, seen: IntArray, colour: IntArray
) -> None:
    """The lowest colour that is not met within `radius`, for all cells within a sixteenth of it."""
    state, served = _pointers(search), np.empty(SHARE, np.int64)
    for origin in range(span[0], span[1]):
        if colour[origin] >= 0:
            continue
        _start(state, origin, origin)
        queued, taken, reached, count, free = 1, 0, 0, 0, 0
        while taken < queued:
            (cell, reached), taken = _take(state, reached), taken + 1
            if cell < 0:
                continue
            if colour[cell] >= 0:
                seen[colour[cell]] = origin
            elif count < SHARE and 16 * reached <= radius:
                served[count], count = cell, count + 1
            queued = _expand(state, cell, origin, radius, queued, False)
        for k in range(count):
            while seen[free] == origin:
                free += 1
            colour[served[k]], seen[free] = free, origin
