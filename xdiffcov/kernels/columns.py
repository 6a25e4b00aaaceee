"""Small dense matrices applied to water columns."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import add, load, multiply, repeat, store, width
from xdiffcov.runtime.arrays import FloatArray, IntArray

_TILE = 64  # columns that are turned to have their levels innermost


@jit
def multiply_columns(
    kinds: IntArray,
    wet: IntArray,
    table: FloatArray,
    x: FloatArray,
    result: FloatArray,
    start: int,
    stop: int,
) -> int:
    """Filter columns `start` to `stop` of x[field, level, column]. Returns how many held a NaN.

    ``wet[kind]`` is the range of wet levels in a column of that kind, and the others become NaN.
    ``table[kind, level]`` is its response to an impulse at the level, padded to whole vectors.
    """
    levels, padded, missing = x.shape[1], table.shape[2], 0
    given, found = np.empty((_TILE, levels)), np.empty((_TILE, padded))
    for field in range(len(x)):
        for first in range(start, stop, _TILE):
            count = min(_TILE, stop - first)
            for level in range(levels):
                for k in range(count):
                    given[k, level] = x[field, level, np.uint64(first + k)]
            for k in range(count):
                kind = np.int64(kinds[np.uint64(first + k)])
                top, bottom = wet[kind, 0], wet[kind, 1]
                for lane in range(0, bottom, width(table)):
                    total = repeat(0.0)
                    for level in range(top, bottom):
                        response = load(table, (kind * table.shape[1] + level) * padded + lane)
                        total = add(total, multiply(repeat(given[k, np.uint64(level)]), response))
                    store(found, k * padded + lane, total)
                missing += (top < bottom) & np.isnan(found[k, top])
                for level in range(top):
                    found[k, level] = np.nan
                for level in range(bottom, levels):
                    found[k, np.uint64(level)] = np.nan
            for level in range(levels):
                for k in range(count):
                    result[field, level, np.uint64(first + k)] = found[k, level]
    return missing
