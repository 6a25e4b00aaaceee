"""Polynomials in M as three-term recurrences, and running the kernel that takes their steps."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from xdiffcov.kernels.recurrence import SLOTS, advance
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.stencil import Slots, Stencil, aligned_zeros, lanes

_MOST_SINGLE_STEPS = 400  # rounding in float32 grows with the degree, to about 2e-5 here
_MOST_ROUGH_STEPS = 3000
_MOST_UNSHIFTED_STEPS = 100
_THREAD_WORK = 40_000  # row updates that repay waking a thread


class Polynomial(Evaluator):
    """A polynomial in M, as the steps of a three-term recurrence."""

    def __init__(self, name: str, stencil: Stencil, table: FloatArray, error: float) -> None:
        self.name, self.error = name, error
        self.stencil, self.table = stencil, table
        self.steps = self.reach = len(table) - 1  # the first row only loads the field
        self.work = len(table) * max(len(stencil.graph), stencil.graph.conductance.nnz / 4)
        # Absorbing walls can leave so little of a value that float32 would keep only rounding.
        self._needs_double = self.steps > _MOST_SINGLE_STEPS or stencil.graph.sink.any()

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.steps == 0:
            return x * x.dtype.type(self.table[0, 0])
        if self._needs_double:
            return run(self.stencil, self.table, x.astype(float, copy=False)).astype(
                x.dtype, copy=False
            )
        if x.dtype == np.float32 and self.steps > _MOST_UNSHIFTED_STEPS:
            # An offset, as of a temperature in kelvin, would use up the digits. Fields that hold
            # a zero are not shifted, so a basin of zeros stays exactly zero.
            offset = np.clip(0, x.min(axis=0), x.max(axis=0))
            if offset.any():
                return run(self.stencil, self.table, x - offset) + self._gain * offset
        return run(self.stencil, self.table, x)

    def roughly(self, x: FloatArray) -> FloatArray:
        return run(self.stencil, self.table, x) if 0 < self.steps <= _MOST_ROUGH_STEPS else self(x)

    @cached_property
    def _gain(self) -> float:
        """The polynomial at zero, by which it multiplies a constant."""
        current = previous = 0.0
        for a, b, _, d in self.table.tolist():
            current, previous = a + b * current + d * previous, current
        return current

    def restrict(self, graph: Graph) -> "Polynomial":
        return Polynomial(self.name, Stencil(graph, self.stencil.scale), self.table, self.error)


def run(stencil: Stencil, steps: FloatArray, x: FloatArray) -> FloatArray:
    """The state after `steps`, rows of (a, b, c, d) as in `advance`, from a state of zero."""
    width = lanes(x.dtype)
    cells, members = x.shape
    if members > width:
        batches = np.split(x, range(width, members, width), axis=1)
        return np.hstack([run(stencil, steps, batch) for batch in batches])
    if 3 * members <= width:
        layout = stencil.layout(x.dtype, tiled=True)
        # Cells in no regular order share no loads, and then a batch is no slower.
        if 2 * members * len(layout.offsets) < max(stencil.graph.conductance.nnz, SLOTS * cells):
            columns = [_sweep(layout, steps, x[:, m : m + 1], 1) for m in range(members)]
            return columns[0] if members == 1 else np.hstack(columns)
    return _sweep(stencil.layout(x.dtype, tiled=False), steps, x, width)


def _sweep(layout: Slots, steps: FloatArray, x: FloatArray, per_cell: int) -> FloatArray:
    width = lanes(x.dtype)
    # The odd padding keeps the three arrays from falling on the same cache sets.
    arrays = 3 if steps[1:, 0].any() else 2
    state = aligned_zeros(arrays * ((layout.rows + 2) | 21) * width, x.dtype).reshape(arrays, -1)

    def values(array: FloatArray) -> FloatArray:
        return array[width : width + len(x) * per_cell].reshape(-1, per_cell)[:, : x.shape[1]]

    steps = steps.astype(x.dtype)
    first, steps, source = steps[0, 0], steps[1:], state[-1]

    def load(at: slice) -> None:
        np.multiply(x[at], first, out=values(state[0])[at])
        if arrays == 3:
            values(source)[at] = x[at]

    threads.in_pieces(load, *x.shape)
    done = 0
    for phases in _schedule(layout, len(steps)):
        count = len(phases[0][0])
        kernel = partial(advance, *layout, steps[done : done + count])
        for pieces in phases:
            given = source, state[done % 2], state[1 - done % 2]
            list(threads.imap(partial(kernel, *given), pieces))
        done += count
    return values(state[done % 2])


def _schedule(layout: Slots, steps: int) -> list[list[list[IntArray]]]:
    """Rounds of phases of pieces that can run at the same time, each piece as `spans`.

    With several threads, each first advances a band that shrinks by a block a step, and then the
    wedges left between the bands are filled. One thread's band is in two halves, at the ends, so
    that each has a wedge. The arithmetic is the same as with one.
    """
    blocks = len(layout.blocks) - 1
    bands = min(threads.count(), blocks // 16, steps * layout.rows // _THREAD_WORK)
    if bands < 2:
        # Rounds of bounded work leave Python a moment to notice Ctrl-C.
        length = max(layout.tile[0], 10**8 // layout.rows)
        counts = [min(length, steps - done) for done in range(0, steps, length)]
        return [[[np.full((count, 2), [0, blocks])]] for count in counts]
    work = layout.blocks @ [SLOTS, 2]  # a coast's extra slots cost about twice the others
    shares = np.clip((np.arange(bands + 2) - 0.5) / bands, 0, 1)
    cuts = np.searchsorted(work, work[0] + shares * (work[-1] - work[0]))
    sides = np.pad(np.full(bands - 1, 2), 1, constant_values=1)  # on which each piece shrinks
    if (np.diff(cuts) // sides).min() < 4:  # so thin a band would have too short rounds
        cuts = (shares * blocks).astype(int)
    length = min(int((np.diff(cuts) // sides).min()), max(layout.tile[0], 10**8 // layout.rows))
    rounds = []
    for done in range(0, steps, length):
        inset = np.arange(min(length, steps - done))
        shrinking = [
            np.stack([low + inset * (low > 0), high - inset * (high < blocks)], axis=1)
            for low, high in pairwise(cuts)
        ]
        wedges = [np.stack([cut - inset, cut + inset], axis=1) for cut in cuts[1:-1]]
        rounds.append([[*shrinking[1:], shrinking[0]], wedges])
    return rounds
