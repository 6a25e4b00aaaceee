"""A colouring that keeps the cells of each colour far apart, on a CSR graph with lengths in bytes.

Cells take their colours in order. A run of consecutive cells shares one search, in which each has a
lane in a vector of distances, so that an edge is followed for all of them at once.
"""

from typing import Any

import numpy as np

from xdiffcov.kernels import vectors
from xdiffcov.kernels.jit import helper, jit
from xdiffcov.kernels.vectors import capped_add, load, minimum, pointer, repeat, store
from xdiffcov.runtime.arrays import IntArray

RUN = vectors.VECTOR_BYTES
"""The cells that share a search."""
FAR = 255
"""The longest distance."""
UNMET = 2**16 - 1
"""The mark of a cell that the search has not met."""

_RANKS = 2**24 - 1


@jit
def spread_colours(
    graph: tuple[IntArray, IntArray, IntArray],
    work: tuple[IntArray, ...],
    span: tuple[int, int],
    radii: tuple[int, int],
    sweeps: int,
    bounds: IntArray,
    shades: IntArray,
    limits: IntArray,
    colour: IntArray,
) -> None:
    """Give each cell the colour that is farthest away, which counts only up to its limit.

    ``colour[cell, k]`` is one from ``bounds[k]`` up to ``bounds[k + 1]``. Unless ``shades[k]`` is
    0, it is one of so many that belong to the cell's colour ``k - 1``. The `radii` are how far a
    search goes, and how far across cells without a colour. It `sweeps` along the run and back.

    `work` holds a vector for each cell, which starts as `FAR`, and one for each colour. Then comes
    ``distance · RUN + lane`` of the nearest in the run for each cell, which starts as `UNMET`, two
    queues with a place to spare, and a place for each lane and one more.
    """
    edges = pointer(graph[0]), pointer(graph[1]), pointer(graph[2])
    near, away, nearest = pointer(work[0]), pointer(work[1]), pointer(work[2])
    queue, met, places = pointer(work[3]), pointer(work[4]), pointer(work[5])
    for first in range(span[0], span[1], RUN):
        stop = first + RUN if first + RUN < span[1] else span[1]
        count = _meet(edges, nearest, queue, first, stop, radii)
        _sort(queue, nearest, places, count, met)
        for cell in range(first, stop):
            near[cell * RUN + cell - first] = 0
        for sweep in range(sweeps):
            for at in range(count):
                _relax(edges, near, met[at if sweep % 2 else count - 1 - at])
        for used in range(len(limits)):
            store(away, used * RUN, repeat(limits[used]))
        for at in range(count):
            for k in range(colour.shape[1] * (met[at] < first)):
                _lower(away, colour[np.uint64(met[at]), k], near, met[at])
        for cell in range(first, stop):
            for k in range(colour.shape[1]):
                low, high = bounds[k], bounds[k + 1]
                if shades[k]:
                    low += (used - bounds[k - 1]) * shades[k]
                    high = low + shades[k]
                used = _farthest(away, cell - first, low, high, cell)
                colour[cell, k] = used
                _lower(away, np.int32(used), near, np.int32(cell))
        for at in range(count):
            nearest[met[at]] = UNMET
            store(near, met[at] * RUN, repeat(np.uint8(FAR)))


@helper
def _meet(edges: Any, nearest: Any, queue: Any, first: int, stop: int, radii: Any) -> int:
    """Queue the cells within reach of a run, breadth first, and return their number."""
    starts, neighbours, lengths = edges
    taken, queued, limit = 0, stop - first, radii[0] * RUN
    for k in range(queued):
        queue[k], nearest[first + k] = first + k, k
    while taken < queued:
        cell, taken = queue[taken], taken + 1
        own = nearest[cell]
        if cell < first or own // RUN <= radii[1]:
            for edge in range(starts[cell], starts[cell + 1]):  # a branch would often be missed
                other, way = neighbours[edge], own + lengths[edge] * RUN
                known = nearest[other]
                better = (way < limit) & (way < known)
                queue[queued], queued = other, queued + (better & (known == UNMET))
                nearest[other] = way if better else known
    return queued


@helper
def _sort(queue: Any, nearest: Any, places: Any, count: int, met: Any) -> None:
    """Order the queue along the run, so that one sweep carries a distance a long way."""
    for k in range(RUN + 1):
        places[k] = 0
    for at in range(count):
        places[nearest[queue[at]] % RUN + 1] += 1
    for k in range(RUN):
        places[k + 1] += places[k]
    for at in range(count):
        lane = nearest[queue[at]] % RUN
        met[places[lane]] = queue[at]
        places[lane] += 1


@helper
def _relax(edges: Any, near: Any, cell: int) -> None:
    """Shorten the ways to a cell by those through its neighbours."""
    starts, neighbours, lengths = edges
    best = load(near, cell * RUN)
    for edge in range(starts[cell], starts[cell + 1]):
        best = minimum(best, capped_add(load(near, neighbours[edge] * RUN), repeat(lengths[edge])))
    store(near, cell * RUN, best)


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
