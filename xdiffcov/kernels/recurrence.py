"""A three-term recurrence in a graph Laplacian: the hot loop of every polynomial solver."""

from typing import Any

import numpy as np

from xdiffcov.kernels import vectors
from xdiffcov.kernels.jit import inline, jit
from xdiffcov.kernels.subnormals import flush_subnormals, restore_subnormals
from xdiffcov.kernels.vectors import add, entry, load, multiply, repeat, store, subtract, width
from xdiffcov.runtime.arrays import FloatArray, IntArray

SLOTS = 4
"""Neighbours that every row has: the cell before, the cell after, and two at any offset."""

_FACTOR, _CLENSHAW, _GENERAL = range(3)


@jit
def advance(
    offsets: IntArray,
    weights: FloatArray,
    extra_rows: IntArray,
    blocks: IntArray,
    ahead: IntArray,
    tile: tuple[int, int, int],
    steps: FloatArray,
    source: FloatArray,
    even: FloatArray,
    odd: FloatArray,
    spans: IntArray,
) -> None:
    """Take steps ``new = a·source + b·current + c·(M current) + d·previous``, in place.

    `steps` holds (a, b, c, d) for each step. Step 0 reads `even` and overwrites `odd`, and so
    on in turn. Each state array is a vector of zeros followed by one vector per row, and
    ``(M u)[row] = Σ weight · (u[row] - u[offset])``. Differences keep a constant exact in float32.
    `source` is not read where a is 0.

    Slots beyond a row's own follow at the end in pairs, and `extra_rows` names their rows, then -1.
    `blocks` gives the first row and the first extra slot of runs of rows that touch only the runs
    next to them. Step s covers blocks ``spans[s, 0]`` to ``spans[s, 1]``.

    `tile` is (depth, band, strip), and changes only the order of the work. `depth` steps trail each
    other through the caches. Each takes a `band` of blocks at a time, in strips of
    about `strip` rows that stay in the first-level cache. A strip that ends with some row ends, in
    the next block, before the row that is `ahead` of it.
    """
    mode = flush_subnormals()
    depth, band, strip = tile
    graph = vectors.pointer(offsets), weights, vectors.pointer(extra_rows), SLOTS * blocks[-1, 0]
    cursors = np.empty((band, 2), np.int64)
    for first in range(0, len(spans), depth):
        for front in range(0, len(blocks) + depth, band):
            for step in range(first, min(first + depth, len(spans))):
                low = max(front - (step - first), spans[step, 0])
                high = min(front - (step - first) + band, spans[step, 1])
                current, target = vectors.pointer(even), vectors.pointer(odd)
                if step % 2:
                    current, target = target, current
                arrays = vectors.pointer(source), current, target
                a, b, c, d = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
                factor = (a == 0) & (b == 1) & (d == 0)
                clenshaw = (a != 0) & (b == 2) & (c == -1) & (d == -1)
                form = _FACTOR if factor else _CLENSHAW if clenshaw else _GENERAL
                for block in range(low, high):
                    cursors[block - low, 0] = blocks[block, 0]
                    cursors[block - low, 1] = blocks[block, 1]
                done = low >= high
                while not done:
                    stop = cursors[0, 0] + strip
                    done = stop + strip // 2 >= blocks[np.uint64(low + 1), 0]
                    for block in range(low, high):
                        k, end = np.uint64(block - low), blocks[np.uint64(block + 1), 0]
                        start, more = cursors[k, 0], cursors[k, 1]
                        stop = end if done else max(min(stop, end), start)
                        more = _rows(form, graph, arrays, (a, b, c, d), start, stop, more)
                        cursors[k, 0], cursors[k, 1] = stop, more
                        stop = ahead[np.uint64(stop - 1)]
    restore_subnormals(mode)


@inline
def _rows(form: int, graph: Any, arrays: Any, step: Any, start: int, stop: int, more: int) -> int:
    """One step on some rows, whose first extra slot is `more`. Returns that of the next row."""
    offsets, weights, extra_rows, slots = graph
    source, current, target = arrays
    a, b, c, d = repeat(step[0]), repeat(step[1]), repeat(step[2]), repeat(step[3])
    lanes, special = width(source), SLOTS * extra_rows[more - slots]
    at, slot = lanes * (start + 1), SLOTS * start
    after = load(current, at)
    behind = load(current, at - lanes)
    last = subtract(behind, after if weights.ndim == 1 else vectors.one_after_low(behind, after))
    while slot < SLOTS * stop:
        centre, after = after, load(current, at + lanes)  # these neighbours stay in registers
        if weights.ndim == 1:
            step_on, step_back = subtract(centre, after), last
        else:
            step_on = subtract(centre, vectors.one_after_low(centre, after))
            step_back = vectors.one_before_high(last, step_on)
        flux = multiply(entry(weights, slot + 1), step_on)
        flux = subtract(flux, multiply(entry(weights, slot), step_back))
        last = step_on
        for k in range(2, SLOTS):
            change = subtract(centre, load(current, offsets[slot + k]))
            flux = add(flux, multiply(entry(weights, slot + k), change))
        while vectors.rarely(slot == special):
            change = subtract(centre, load(current, offsets[more]))
            pair = multiply(entry(weights, more), change)
            change = subtract(centre, load(current, offsets[more + 1]))
            flux = add(flux, add(pair, multiply(entry(weights, more + 1), change)))
            more += 2
            special = SLOTS * extra_rows[more - slots]
        if form == _FACTOR:
            store(target, at, add(centre, multiply(c, flux)))
        elif form == _CLENSHAW:  # this spares three multiplications
            rest = subtract(multiply(a, load(source, at)), load(target, at))
            store(target, at, add(add(rest, centre), subtract(centre, flux)))
        else:
            rest = multiply(d, load(target, at))
            if step[0] != 0:
                rest = add(multiply(a, load(source, at)), rest)
            store(target, at, add(add(rest, multiply(b, centre)), multiply(c, flux)))
        at, slot = at + lanes, slot + SLOTS
    return more
