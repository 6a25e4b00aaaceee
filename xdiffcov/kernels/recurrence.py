"""A three-term recurrence in a graph Laplacian: the hot loop of every polynomial solver."""

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import (
    VECTOR_BYTES,
    add,
    entry,
    flush_subnormals,
    load,
    multiply,
    restore_subnormals,
    store,
    subtract,
)

SLOTS = 4
"""Neighbours that every row holds in line. A row's further ones are in an overflow list."""


@jit
def advance(
    offsets: IntArray,
    weights: FloatArray,
    overflow: IntArray,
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

    Rows come in `blocks` that touch only the blocks next to them, so `depth` steps can trail each
    other through the cache in one sweep. Step s covers blocks ``spans[s, 0]`` to ``spans[s, 1]``.
    """
    mode = flush_subnormals()
    lanes = VECTOR_BYTES // source.itemsize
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
                # Unsigned indices spare numba's test for negative ones.
                for row in range(np.uint64(blocks[block]), np.uint64(blocks[block + 1])):
                    at = lanes * (np.int64(row) + 1)
                    slot = SLOTS * np.int64(row)
                    centre = load(current, at)
                    change = subtract(centre, load(current, offsets[np.uint64(slot)]))
                    flux = multiply(entry(weights, slot), change)
                    for k in range(1, SLOTS):
                        change = subtract(centre, load(current, offsets[np.uint64(slot + k)]))
                        flux = add(flux, multiply(entry(weights, slot + k), change))
                    more = np.int64(overflow[row])
                    while more < overflow[row + np.uint64(1)]:
                        change = subtract(centre, load(current, offsets[np.uint64(more)]))
                        flux = add(flux, multiply(entry(weights, more), change))
                        more += 1
                    rest = add(multiply(a, load(source, at)), multiply(d, load(target, at)))
                    store(target, at, add(add(rest, multiply(b, centre)), multiply(c, flux)))
    restore_subnormals(mode)
