"""Turning the rows of a sparse graph into the slots that the recurrence kernel reads."""

import numpy as np

from xdiffcov.arrays import FloatArray, IntArray
from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.recurrence import SLOTS


@jit
def assign_slots(
    starts: IntArray,
    others: IntArray,
    sink: FloatArray,
    width: int,
    per_row: int,
    offsets: IntArray,
    extra_rows: IntArray,
    farthest: IntArray,
    places: IntArray,
) -> int:
    """Give each edge, and then each sink, its place among the weights. Return the extra slots.

    A row holds `per_row` cells. Its edges share a slot if they load the same vector of `width`. A
    sink is an edge to the vector of zeros at offset 0.
    """
    rows, extras, sinks = len(farthest), 0, len(others)
    stride = width // per_row
    for row in range(rows):
        own, first_extra, farthest[row] = 2, extras, row
        for cell in range(row * per_row, min((row + 1) * per_row, len(sink))):
            lane = cell - row * per_row
            for edge in range(starts[cell], starts[cell + 1] + (sink[cell] != 0)):
                is_sink = edge == starts[cell + 1]
                other = cell if is_sink else np.int64(others[edge])
                offset = 0 if is_sink else width + (other - lane) * stride
                farthest[row] = max(farthest[row], other // per_row)
                slot = SLOTS * row + (other > cell)
                if abs(other - cell) != 1:
                    slot = _find(offsets, SLOTS * row + 2, SLOTS * row + own, offset)
                    if slot < 0 and own < SLOTS:
                        slot, own = SLOTS * row + own, own + 1
                    if slot < 0:
                        slot = _find(
                            offsets, SLOTS * rows + first_extra, SLOTS * rows + extras, offset
                        )
                    if slot < 0:
                        slot, extra_rows[extras], extras = SLOTS * rows + extras, row, extras + 1
                offsets[slot], places[sinks if is_sink else edge] = offset, slot * per_row + lane
                sinks += is_sink
    return extras


@jit
def _find(offsets: IntArray, start: int, stop: int, offset: int) -> int:
    for slot in range(start, stop):
        if offsets[slot] == offset:
            return slot
    return -1
