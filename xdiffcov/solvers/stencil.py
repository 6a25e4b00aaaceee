"""A graph laid out for the recurrence kernel."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xdiffcov.kernels.layout import assign_slots
from xdiffcov.kernels.recurrence import SLOTS
from xdiffcov.kernels.vectors import VECTOR_BYTES
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.solvers.graph import Graph

_BAND_BYTES = 350_000  # that one step hands to the next: well within a second-level cache
_TRAIL_BYTES = 4_000_000  # that the trailing steps span: a share of a third-level cache
_SMALLEST_BLOCK = 48  # rows; fewer would not repay the set-up of the inner loop


def lanes(dtype: DTypeLike) -> int:
    """How many members the kernel advances at once."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(count: int, dtype: DTypeLike) -> FloatArray:
    spare = np.zeros(count + lanes(dtype), dtype)
    start = -spare.ctypes.data % VECTOR_BYTES // spare.itemsize
    return spare[start : start + count]


class Slots(NamedTuple):
    """The arguments of `advance` that describe a graph."""

    offsets: IntArray
    weights: FloatArray
    extra_rows: IntArray
    blocks: IntArray
    tile: tuple[int, int]

    @property
    def rows(self) -> int:
        return int(self.blocks[-1, 0])


def _lay_out(graph: Graph, scale: float, dtype: DTypeLike, tiled: bool) -> Slots:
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
        weights = aligned_zeros((SLOTS * rows + extras) * per_row, dtype)
        return weights, assign_slots(*given, offsets, weights, extra_rows, farthest)

    # The weights are kept, so they get only the room that is likely, and more on a second try.
    room = rows if tiled else _likely_extras(np.diff(matrix.indptr))
    weights, extras = weigh(room)
    if extras > room:
        weights, extras = weigh(extras)
    index = np.uint32 if (rows + 2) * width < 2**32 else np.int64
    offsets = offsets[: SLOTS * rows + extras].astype(index)
    weights, extra_rows = weights[: len(offsets) * per_row], extra_rows[:extras]

    blocks = _blocks(np.maximum.accumulate(farthest) + 1)
    block_bytes = (2 * VECTOR_BYTES * rows + weights.nbytes + offsets.nbytes) / (len(blocks) - 1)
    depth = int(np.clip(_TRAIL_BYTES / block_bytes, 16, 128))
    tile = depth, int(np.clip(_BAND_BYTES / block_bytes, 1, 16))
    shape = (-1, width) if tiled else (-1,)
    blocks = np.stack([blocks, SLOTS * rows + np.searchsorted(extra_rows, blocks)], axis=1)
    return Slots(offsets, weights.reshape(shape), np.append(extra_rows, -1), blocks, tile)


def _likely_extras(degree: IntArray) -> int:
    """Slots for what rows cannot hold. Those at a coast, or with many edges, waste some."""
    beyond = degree[degree > SLOTS]
    return int(len(degree) // 8 + beyond.sum() - (SLOTS - 1) * len(beyond))


def _blocks(ahead: IntArray) -> IntArray:
    """Cut rows into runs that reach only the next run. None reaches the row `ahead` of it."""
    edges = [0, min(_SMALLEST_BLOCK, len(ahead))]
    while edges[-1] < len(ahead):
        end = max(int(ahead[edges[-1] - 1]), edges[-1] + _SMALLEST_BLOCK)
        edges.append(min(end, len(ahead)))
    return np.array(edges)


class Stencil:
    """`scale` times the matrix M of a graph, laid out for each precision when first needed.

    The default scale puts the eigenvalues in [0, 4], as the Chebyshev recurrence wants them.
    """

    def __init__(self, graph: Graph, scale: float | None = None) -> None:
        self.graph = graph
        self.scale = 4 / max(graph.bound, 1e-30) if scale is None else scale
        self._layouts: Cache[Slots] = Cache(4)

    def layout(self, dtype: np.dtype, tiled: bool) -> Slots:
        build = partial(_lay_out, self.graph, self.scale, dtype, tiled)
        return self._layouts.get((dtype, tiled), build)
