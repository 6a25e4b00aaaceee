"""A three-term recurrence in a graph Laplacian: the hot loop of every polynomial solver."""

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import (
    add,
    entry,
    flush_subnormals,
    load,
    multiply,
    restore_subnormals,
    store,
    subtract,
    width,
)

SLOTS = 4
"""Neighbours that every row has: the cell before, the cell after, and two at any offset."""


@jit
def advance(
    offsets: IntArray,
    weights: FloatArray,
    extra_rows: IntArray,
    blocks: IntArray,
    steps: FloatArray,
    spans: IntArray,
    depth: int,
    source: FloatArray,
    even: FloatArray,
    odd: FloatArray,
) -> None:
    """Take steps ``new = a·source + b·current + c·(M current) + d·previous``, in place.

    `steps` holds (a, b, c, d) for each step, flat. Step 0 reads `even` and overwrites `odd`, and so
    on in turn. Each state array is a vector of zeros followed by one vector per row, and
    ``(M u)[row] = Σ weight · (u[row] - u[offset])``. Differences keep a constant exact in float32.

    Slots beyond each row's own follow at the end, and `extra_rows` names their rows, then -1.
    `blocks` gives the first row and the first extra slot of runs of rows that touch only the runs
    next to them, so `depth` steps can trail each other through the cache in one sweep. Step s
    covers blocks ``spans[s, 0]`` to ``spans[s, 1]``.
    """
    mode = flush_subnormals()
    lanes, rows = width(source), blocks[-1, 0]
    for first in range(0, len(spans), depth):
        last = min(first + depth, len(spans))
        for front in range(len(blocks) + depth):
            for step in range(first, last):
                block = front - (step - first)
                if block < spans[step, 0] or block >= spans[step, 1]:
                    continue
                current, target = (odd, even) if step % 2 else (even, odd)
                a, b = entry(steps, 4 * step), entry(steps, 4 * step + 1)
                c, d = entry(steps, 4 * step + 2), entry(steps, 4 * step + 3)
                clenshaw = (
                    (steps[4 * step + 1] == 2)
                    & (steps[4 * step + 2] == -1)
                    & (steps[4 * step + 3] == -1)
                )
                start, more = blocks[block, 0], blocks[block, 1]
                special = extra_rows[more - SLOTS * rows]
                ahead = load(current, lanes * (start + 1))
                step_back = subtract(load(current, lanes * start), ahead)
                for row in range(start, blocks[block + 1, 0]):
                    at, slot = lanes * (row + 1), SLOTS * row
                    if weights.ndim == 1:  # the cells on either side pass through registers
                        centre, ahead = ahead, load(current, at + lanes)
                        step_on = subtract(centre, ahead)
                    else:
                        centre = load(current, at)
                        step_on = subtract(centre, load(current, at + 1))
                        step_back = subtract(load(current, at - 1), centre)
                    flux = multiply(entry(weights, slot + 1), step_on)
                    flux = subtract(flux, multiply(entry(weights, slot), step_back))
                    step_back = step_on
                    for k in range(2, SLOTS):
                        # Unsigned indices spare numba's test for negative ones.
                        change = subtract(centre, load(current, offsets[np.uint64(slot + k)]))
                        flux = add(flux, multiply(entry(weights, slot + k), change))
                    while row == special:
                        change = subtract(centre, load(current, offsets[np.uint64(more)]))
                        flux = add(flux, multiply(entry(weights, more), change))
                        more += 1
                        special = extra_rows[np.uint64(more - SLOTS * rows)]
                    if clenshaw:  # the multipliers are the bottleneck, and this spares three
                        rest = subtract(multiply(a, load(source, at)), load(target, at))
                        store(target, at, add(add(rest, centre), subtract(centre, flux)))
                    else:
                        rest = add(multiply(a, load(source, at)), multiply(d, load(target, at)))
                        store(target, at, add(add(rest, multiply(b, centre)), multiply(c, flux)))
    restore_subnormals(mode)
