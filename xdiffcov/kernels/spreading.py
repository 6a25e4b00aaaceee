"""A colouring that keeps the cells of each colour far apart, on a CSR graph with lengths in bytes.

Cells take their colours in order. A run of consecutive cells shares one search, in which each has a
lane in a vector of distances, so that an edge is followed for all of them at once.
"""

from typing import Any

import numpy as np

from xdiffcov.kernels import vectors
from xdiffcov.kernels.jit import helper, jit
from xdiffcov.kernels.vectors import capped_add, least, load, minimum, pointer, repeat, store
from xdiffcov.runtime.arrays import IntArray

RUN = vectors.VECTOR_BYTES
"""The cells that share a search."""
FAR = 255
"""The distance, and the lane, of a cell that the search has not met."""

_SWEEPS = 3  # along a run and back; with two, some ways along it are missed
_RANKS = 2**24 - 1


@jit
def spread_colours(
    graph: tuple[IntArray, IntArray, IntArray],
    work: tuple[IntArray, ...],
    span: tuple[int, int],
    radii: tuple[int, int],
    bounds: IntArray,
    limits: IntArray,
    colour: IntArray,
) -> None:
    """Give each cell the colour that is farthest away, which counts only up to its limit.

    ``colour[cell, k]`` is one from ``bounds[k]`` up to ``bounds[k + 1]``. The `radii` are how far a
    search goes, and how far across cells without a colour.

    `work` holds a vector for each cell and one for each colour, the lane through which each cell
    was met, two queues with a place to spare, and a place for each lane and one more. The cells'
    vectors and lanes start as `FAR`.
    """
    edges = pointer(graph[0]), pointer(graph[1]), pointer(graph[2])
    near, away, lane = pointer(work[0]), pointer(work[1]), pointer(work[2])
    queue, met, places = pointer(work[3]), pointer(work[4]), pointer(work[5])
    for first in range(span[0], span[1], RUN):
        stop = first + RUN if first + RUN < span[1] else span[1]
        count = _meet(edges, near, lane, queue, first, stop, radii)
        _sort(queue, lane, places, count, met)
        for sweep in range(_SWEEPS):
            for at in range(count):
                _relax(edges, near, met[at if sweep % 2 else count - 1 - at])
        for used in range(len(limits)):
            store(away, used * RUN, repeat(limits[used]))
        for at in range(count):
            for k in range(colour.shape[1] * (met[at] < first)):
                _lower(away, colour[np.uint64(met[at]), k], near, met[at])
        for cell in range(first, stop):
            for k in range(colour.shape[1]):
                used = _farthest(away, cell - first, bounds[k], bounds[k + 1], cell)
                colour[cell, k] = used
                _lower(away, np.int32(used), near, np.int32(cell))
        for at in range(count):
            lane[met[at]] = FAR
            store(near, met[at] * RUN, repeat(np.uint8(FAR)))


@helper
def _meet(edges: Any, near: Any, lane: Any, queue: Any, first: int, stop: int, radii: Any) -> int:
    """Queue the cells within reach of a run, breadth first, and return their number."""
    starts, neighbours, lengths = edges
    taken, queued = 0, stop - first
    for k in range(queued):
        queue[k], lane[first + k], near[(first + k) * RUN + k] = first + k, k, 0
    while taken < queued:
        cell, taken = queue[taken], taken + 1
        reached = least(_relax(edges, near, cell))
        if cell < first or reached <= radii[1]:
            for edge in range(starts[cell], starts[cell + 1]):  # a branch would often be missed
                other = neighbours[edge]
                new = (lane[other] == FAR) & (reached + lengths[edge] < radii[0])
                queue[queued], queued = other, queued + new
                lane[other] -= new * (FAR - lane[cell])
    return queued


@helper
def _sort(queue: Any, lane: Any, places: Any, count: int, met: Any) -> None:
    """Order the queue along the run, so that one sweep carries a distance a long way."""
    for k in range(RUN + 1):
        places[k] = 0
    for at in range(count):
        places[lane[queue[at]] + 1] += 1
    for k in range(RUN):
        places[k + 1] += places[k]
    for at in range(count):
        met[places[lane[queue[at]]]] = queue[at]
        places[lane[queue[at]]] += 1


@helper
def _relax(edges: Any, near: Any, cell: int) -> Any:
    """Shorten the ways to a cell by those through its neighbours, and return them."""
    starts, neighbours, lengths = edges
    best = load(near, cell * RUN)
    for edge in range(starts[cell], starts[cell + 1]):
        best = minimum(best, capped_add(load(near, neighbours[edge] * RUN), repeat(lengths[edge])))
    store(near, cell * RUN, best)
    return best


@helper
def _lower(away: Any, used: int, near: Any, cell: int) -> None:
    """Note that `cell` has the colour `used`."""
    store(away, used * RUN, minimum(load(away, used * RUN), load(near, cell * RUN)))


@helper
def _farthest(away: Any, lane: int, low: int, high: int, turn: int) -> int:
    """The colour that is farthest from a lane. Ties go round with the `turn`."""
    last, best = low + turn % (high - low) - 1, 0
    for used in range(low, high):
        key = away[used * RUN + lane] * (_RANKS + 1) + ((last - used) & _RANKS)
        best = key if key > best else best
    return (last - best) & _RANKS
