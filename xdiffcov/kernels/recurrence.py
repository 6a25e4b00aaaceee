"""A three-term recurrence in a graph Laplacian: the hot loop of every polynomial solver."""

from typing import Any

from xdiffcov.kernels import vectors
from xdiffcov.kernels.jit import inline, jit
from xdiffcov.kernels.subnormals import flush_subnormals, restore_subnormals
from xdiffcov.kernels.vectors import add, entry, load, multiply, repeat, store, subtract, width
from xdiffcov.runtime.arrays import FloatArray, IntArray

SLOTS = 4
"""Neighbours that every row has: the cell before, the cell after, and two at any offset."""


@jit
def advance(
    offsets: IntArray,
    weights: FloatArray,
    extra_rows: IntArray,
    blocks: IntArray,
    tile: tuple[int, int],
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

    `tile` is (depth, band), and changes only the order of the work. `depth` steps trail each other
    through the caches, and each takes a `band` of blocks at a time.
    """
    mode = flush_subnormals()
    depth, band = tile
    graph = vectors.pointer(offsets), weights, vectors.pointer(extra_rows), SLOTS * blocks[-1, 0]
    for first in range(0, len(spans), depth):
        for front in range(0, len(blocks) + depth, band):
            for step in range(first, min(first + depth, len(spans))):
                low = max(front - (step - first), spans[step, 0])
                high = min(front - (step - first) + band, spans[step, 1])
                if low < high:
                    current, target = vectors.pointer(even), vectors.pointer(odd)
                    if step % 2:
                        current, target = target, current
                    arrays = vectors.pointer(source), current, target
                    terms = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
                    _rows(graph, arrays, terms, blocks[low, 0], blocks[high, 0], blocks[low, 1])
    restore_subnormals(mode)


@inline
def _rows(graph: Any, arrays: Any, step: Any, start: int, stop: int, more: int) -> None:
    """One step on some rows, whose first extra slot is `more`."""
    factor = (step[0] == 0) & (step[1] == 1) & (step[3] == 0)
    clenshaw = (step[0] != 0) & (step[1] == 2) & (step[2] == -1) & (step[3] == -1)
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
        if factor:
            store(target, at, add(centre, multiply(c, flux)))
        elif clenshaw:  # this spares three multiplications
            rest = subtract(multiply(a, load(source, at)), load(target, at))
            store(target, at, add(add(rest, centre), subtract(centre, flux)))
        else:
            rest = multiply(d, load(target, at))
            if step[0] != 0:
                rest = add(multiply(a, load(source, at)), rest)
            store(target, at, add(add(rest, multiply(b, centre)), multiply(c, flux)))
        at, slot = at + lanes, slot + SLOTS
