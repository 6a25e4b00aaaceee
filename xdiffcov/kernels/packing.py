"""Moving values between fields on a grid and batches of wet cells with members innermost."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_TILE = 256  # cells whose slice of the batch stays in the first-level cache
_GROUP = 8  # fields that are walked together; more could all fall on one set of that cache


def gather(fields: FloatArray, positions: IntArray, batch: FloatArray) -> int:
    """``batch[cell, member] = fields[member, positions[cell]]``. Returns the number of NaN."""
    return int((_gather_one if len(fields) == 1 else _gather)(fields, positions, batch))


def scatter(batch: FloatArray, positions: IntArray, fields: FloatArray) -> None:
    """The reverse of `gather`."""
    (_scatter_one if len(fields) == 1 else _scatter)(batch, positions, fields)


@jit
def _gather_one(fields: FloatArray, positions: IntArray, batch: FloatArray) -> int:
    missing = 0
    for cell in range(np.uint64(len(positions))):
        batch[cell, 0] = value = fields[0, np.uint64(positions[cell])]
        missing += value != value
    return missing


@jit
def _scatter_one(batch: FloatArray, positions: IntArray, fields: FloatArray) -> None:
    for cell in range(np.uint64(len(positions))):
        fields[0, np.uint64(positions[cell])] = batch[cell, 0]


@jit
def _gather(fields: FloatArray, positions: IntArray, batch: FloatArray) -> int:
    missing = 0
    for start in range(0, len(positions), _TILE):
        for first in range(0, len(fields), _GROUP):
            for cell in _span(start, _TILE, len(positions)):
                position = np.uint64(positions[cell])
                for member in _span(first, _GROUP, len(fields)):
                    batch[cell, member] = value = fields[member, position]
                    missing += value != value
    return missing


@jit
def _scatter(batch: FloatArray, positions: IntArray, fields: FloatArray) -> None:
    for start in range(0, len(positions), _TILE):
        for first in range(0, len(fields), _GROUP):
            for cell in _span(start, _TILE, len(positions)):
                position = np.uint64(positions[cell])
                for member in _span(first, _GROUP, len(fields)):
                    fields[member, position] = batch[cell, member]


@inline
def _span(start: int, count: int, limit: int) -> range:
    """Unsigned indices, which spare numba's test for negative ones."""
    return range(np.uint64(start), np.uint64(min(start + count, limit)))


@jit
def count_odd(fields: FloatArray, wet: BoolArray, least: float) -> tuple[int, int]:
    """How many values on wet cells are NaN or infinite, and how many at `least` this large."""
    count = large = 0
    for member in range(len(fields)):
        for cell in range(len(wet)):
            value = fields[member, cell]
            count += wet[cell] & (value - value != 0)
            large += wet[cell] & (abs(value) >= least)
    return count, large
