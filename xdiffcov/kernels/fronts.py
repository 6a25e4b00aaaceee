"""A breadth-first order of a mesh, in which each front runs along itself like a row of an array."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import IntArray


@jit
def sweep_fronts(starts: IntArray, others: IntArray, order: IntArray) -> None:
    """Fill `order` with the cells of a symmetric graph in compressed rows."""
    place, done, head = np.full(len(order), -1, np.int32), 0, 0
    for seed in range(len(order)):
        best = seed if place[seed] < 0 else -1
        while best >= 0 or head < done:
            if best >= 0:
                place[best], order[done], done = done, best, done + 1
            best, least = -1, 0
            for child in others[starts[order[head]] : starts[order[head] + 1]]:
                if place[child] < 0:
                    delay = _delay(starts, others, place, child, head, done - 1)
                    if best < 0 or delay < least:
                        best, least = child, delay
            head += best < 0


@inline
def _delay(
    starts: IntArray, others: IntArray, place: IntArray, cell: int, head: int, last: int
) -> int:
    """Low for a cell that continues from the `last` one, and high for one nearer the next parents.

    Triangles of one front share no side, so cells that are two steps away count as well.
    """
    delay = 0
    for edge in range(starts[cell], starts[cell + 1]):
        other = others[edge]
        if place[other] > head:
            delay += -100 if place[other] == last else 10 if place[other] < head + 5 else -1
        elif place[other] < 0:
            for further in range(starts[other], starts[other + 1]):
                at = place[others[further]]
                if at > head:
                    delay += -2 if at >= last - 1 else 2 if at < head + 3 else 0
    return delay
