"""A graph laid out for the recurrence kernel, and running that kernel on it."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from xdiffcov.kernels.layout import assign_slots
from xdiffcov.kernels.recurrence import SLOTS, advance
from xdiffcov.kernels.vectors import VECTOR_BYTES
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.solvers.graph import Graph

_BAND_BYTES = 350_000  # that one step hands to the next: well within a second-level cache
_TRAIL_BYTES = 4_000_000  # that the trailing steps span: a share of a third-level cache
_STRIP = 64  # rows
_SMALLEST_BLOCK = 48  # rows; fewer would not repay the set-up of the inner loop
_THREAD_WORK = 40_000  # row updates that repay waking a thread


def lanes(dtype: DTypeLike) -> int:
    """How many members the kernel advances at once."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def _aligned_zeros(count: int, dtype: DTypeLike) -> FloatArray:
    spare = np.zeros(count + lanes(dtype), dtype)
    start = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
    return spare[start : start + count]


@dataclass(frozen=True, eq=False)
class _Layout:
    """The arguments of `advance` that describe a graph."""

    offsets: IntArray
    weights: FloatArray
    extra_rows: IntArray
    blocks: IntArray
    ahead: IntArray
    tile: tuple[int, int, int]

    @property
    def rows(self) -> int:
        return int(self.blocks[-1, 0])


def _lay_out(graph: Graph, scale: float, dtype: DTypeLike, tiled: bool) -> _Layout:
    """Make a vector of each cell's members or, if `tiled`, of consecutive cells of one field.

    In a tile, neighbours at the same distance in memory share one load. Open water needs four loads
    for the whole tile, and a coast, a seam or a fold only adds some.
    """
    width, matrix = lanes(dtype), graph.conductance
    per_row = width if tiled else 1
    rows = -(-len(graph) // per_row)
    edges = np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32), matrix.data
    given = edges, graph.size, graph.sink, scale, width, per_row
    # Pages that are never written cost nothing, so these can be as long as they might need to be.
    offsets: IntArray = np.zeros(SLOTS * rows + matrix.nnz + len(graph), np.int64)
    extra_rows, farthest = np.empty(matrix.nnz + len(graph), np.int64), np.empty(rows, np.int64)

    def weigh(extras: int) -> tuple[FloatArray, int]:
        weights = _aligned_zeros((SLOTS * rows + extras) * per_row, dtype)
        return weights, assign_slots(*given, offsets, weights, extra_rows, farthest)

    # The weights are kept, so they get only the room that coasts need, and more on a second try.
    room = rows if tiled else rows // 8
    weights, extras = weigh(room)
    if extras > room:
        weights, extras = weigh(extras)
    offsets = offsets[: SLOTS * rows + extras].astype(
        np.uint32 if (rows + 2) * width < 2**32 else np.int64
    )
    weights, extra_rows = weights[: len(offsets) * per_row], extra_rows[:extras]

    ahead = np.maximum.accumulate(farthest) + 1
    blocks = _blocks(ahead)
    block_bytes = (2 * VECTOR_BYTES * rows + weights.nbytes + offsets.nbytes) / (len(blocks) - 1)
    depth = int(np.clip(_TRAIL_BYTES / block_bytes, 16, 128))
    tile = depth, int(np.clip(_BAND_BYTES / block_bytes, 1, 16)), _STRIP
    shape = (-1, width) if tiled else (-1,)
    blocks = np.stack([blocks, SLOTS * rows + np.searchsorted(extra_rows, blocks)], axis=1)
    return _Layout(offsets, weights.reshape(shape), np.append(extra_rows, -1), blocks, ahead, tile)


def _blocks(ahead: IntArray) -> IntArray:
    """Cut rows into runs that reach no further than the next run."""
    edges = [0, min(_SMALLEST_BLOCK, len(ahead))]
    while edges[-1] < len(ahead):
        end = max(int(ahead[edges[-1] - 1]), edges[-1] + _SMALLEST_BLOCK)
        edges.append(min(end, len(ahead)))
    return np.array(edges)


class Stencil:
    """Runs three-term recurrences in `scale` times the matrix M of a graph.

    The default scale puts the eigenvalues in [0, 4], as the Chebyshev recurrence wants them.
    """

    def __init__(self, graph: Graph, scale: float | None = None) -> None:
        self.graph = graph
        self.scale = 4 / max(graph.bound, 1e-30) if scale is None else scale
        self._layouts: Cache[_Layout] = Cache(4)

    def run(self, steps: FloatArray, x: FloatArray) -> FloatArray:
        """The state after `steps`, rows of (a, b, c, d) as in `advance`, from a state of zero."""
        width = lanes(x.dtype)
        cells, members = x.shape
        if members > width:
            return np.hstack(
                [self.run(steps, x[:, m : m + width]) for m in range(0, members, width)]
            )
        if 3 * members <= width:
            layout = self._layout(x.dtype, tiled=True)
            # Cells in no regular order share no loads, and then a batch is no slower.
            if 2 * members * len(layout.offsets) < max(self.graph.conductance.nnz, SLOTS * cells):
                columns = [_sweep(layout, steps, x[:, m : m + 1], 1) for m in range(members)]
                return columns[0] if members == 1 else np.hstack(columns)
        return _sweep(self._layout(x.dtype, tiled=False), steps, x, width)

    def _layout(self, dtype: np.dtype, tiled: bool) -> _Layout:
        return self._layouts.get(
            (dtype, tiled), lambda: _lay_out(self.graph, self.scale, dtype, tiled)
        )


def _sweep(layout: _Layout, steps: FloatArray, x: FloatArray, per_cell: int) -> FloatArray:
    width = lanes(x.dtype)
    # The odd padding keeps the three arrays from falling on the same cache sets.
    arrays = 3 if steps[1:, 0].any() else 2
    state = _aligned_zeros(arrays * ((layout.rows + 2) | 21) * width, x.dtype).reshape(arrays, -1)

    def values(array: FloatArray) -> FloatArray:
        return array[width : width + len(x) * per_cell].reshape(-1, per_cell)[:, : x.shape[1]]

    steps = steps.astype(x.dtype)
    np.multiply(x, steps[0, 0], out=values(state[0]))
    steps, source = steps[1:], state[-1]
    if arrays == 3:
        values(source)[...] = x
    done = 0
    for phases in _schedule(layout, len(steps)):
        count = len(phases[0][0])
        kernel = partial(
            advance,
            layout.offsets,
            layout.weights,
            layout.extra_rows,
            layout.blocks,
            layout.ahead,
            layout.tile,
            steps[done : done + count],
        )
        for pieces in phases:
            given = source, state[done % 2], state[1 - done % 2]
            threads.each(lambda spans, k=kernel, a=given: k(spans, *a), pieces)  # type: ignore[misc]
        done += count
    return values(state[done % 2])


def _schedule(layout: _Layout, steps: int) -> list[list[list[IntArray]]]:
    """Rounds of phases of pieces that can run at the same time, each piece as `spans`.

    With several threads, each first advances a band that shrinks by a block a step, and then the
    wedges left between the bands are filled. The arithmetic is the same as with one.
    """
    blocks = len(layout.blocks) - 1
    bands = min(threads.count(), blocks // 16, steps * layout.rows // _THREAD_WORK)
    if bands < 2:
        # Rounds of bounded work leave Python a moment to notice Ctrl-C.
        length = max(layout.tile[0], 10**8 // layout.rows)
        counts = [min(length, steps - done) for done in range(0, steps, length)]
        return [[[np.tile([0, blocks], (count, 1))]] for count in counts]
    cuts = np.linspace(0, blocks, bands + 1).astype(int)
    length = min(int(np.diff(cuts).min()) // 2, max(layout.tile[0], 10**8 // layout.rows))
    rounds = []
    for done in range(0, steps, length):
        inset = np.arange(min(length, steps - done))
        shrinking = [
            np.stack([low + inset * (low > 0), high - inset * (high < blocks)], axis=1)
            for low, high in pairwise(cuts)
        ]
        wedges = [np.stack([cut - inset, cut + inset], axis=1) for cut in cuts[1:-1]]
        rounds.append([shrinking, wedges])
    return rounds
