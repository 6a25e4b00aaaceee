"""Turning the rows of a sparse graph into the slots that the recurrence kernel reads."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.kernels.recurrence import SLOTS
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def assign_slots(
    matrix: tuple[IntArray, IntArray, FloatArray],
    size: FloatArray,
    sink: FloatArray,
    scale: float,
    width: int,
    per_row: int,
    offsets: IntArray,
    weights: FloatArray,
    extra_rows: IntArray,
    farthest: IntArray,
) -> int:
    """Give each edge and each sink a slot, and its weight there. Return the extra slots.

    A row holds `per_row` cells. Its edges share a slot if they load the same vector of `width`. A
    sink is an edge to the vector of zeros at offset 0. Weights that do not fit are left out.
    """
    starts, others, values = matrix
    rows, extras, stride = len(farthest), 0, width // per_row
    for row in range(rows):
        own, first_extra, last = 2, extras, row * per_row
        for cell in range(row * per_row, min((row + 1) * per_row, len(sink))):
            at = np.uint64(cell)
            lane, share, stop = cell - row * per_row, scale / size[at], starts[at + np.uint64(1)]
            for edge in range(starts[at], stop + (sink[at] != 0)):
                other, offset, value = cell, 0, sink[at]
                if edge < stop:
                    other, value = int(others[np.uint64(edge)]), values[np.uint64(edge)]
                    offset, last = width + (other - lane) * stride, max(last, other)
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
                offsets[np.uint64(slot)], place = offset, slot * per_row + lane
                if place < len(weights):
                    weights[np.uint64(place)] = value * share
        if (extras - first_extra) % 2:  # the kernel takes them in pairs
            extra_rows[extras], extras = row, extras + 1
        farthest[row] = last // per_row
    return extras


@inline
def _find(offsets: IntArray, start: int, stop: int, offset: int) -> int:
    for slot in range(start, stop):
        if offsets[np.uint64(slot)] == offset:
            return slot
    return -1
