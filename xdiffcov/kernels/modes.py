"""Orthonormal functions on groups of cells, and sums of them for a vector of probes at a time."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import (
    add,
    entry,
    load,
    multiply,
    repeat,
    store,
    subtract,
    sum_of,
    width,
)
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def fill_modes(
    starts: IntArray, members: IntArray, size: FloatArray, points: FloatArray, modes: FloatArray
) -> None:
    """Orthonormal functions on each group, as modes[cell, mode], for values scaled by √size.

    The first is constant. Each further one is the coordinate of points[cell, axis] of which most
    is left once the earlier ones are taken out. `points` is overwritten, and `modes` starts as 0.
    """
    axes = points.shape[1]
    for group in range(len(starts) - 1):
        cells = members[starts[group] : starts[group + 1]]
        total = 0.0
        for cell in cells:
            total += size[cell]
        for axis in range(axes):
            origin = points[cells[0], axis]
            for cell in cells:
                modes[cell, 0] = np.sqrt(size[cell] / total)
                points[cell, axis] = (points[cell, axis] - origin) * modes[cell, 0]
        least = 0.0
        for mode in range(1, min(modes.shape[1], len(cells))):
            best, most = 0, 0.0
            for axis in range(axes):
                along, square = 0.0, 0.0
                for cell in cells:
                    along += points[cell, axis] * modes[cell, mode - 1]
                for cell in cells:
                    points[cell, axis] -= along * modes[cell, mode - 1]
                    square += points[cell, axis] ** 2
                if square > most:
                    best, most = axis, square
            if not most > least:
                break
            least = max(least, 1e-16 * most)  # what rounding leaves is not orthogonal to the rest
            for cell in cells:
                modes[cell, mode] = points[cell, best] / np.sqrt(most)


@jit
def set_modes(
    group: IntArray,
    modes: FloatArray,
    amounts: FloatArray,
    keep: bool,
    scale: FloatArray,
    z: FloatArray,
) -> None:
    """Give z[cell, probe] the amounts[group · mode, probe] of the modes[cell · mode].

    What z holds beyond those modes stays, if `keep`, and `amounts` is then overwritten. The result
    is multiplied by scale[cell], unless that is empty.
    """
    lanes, count = width(z), len(modes) // len(group)
    for cell in range(len(group) * keep):
        values, first = entry(z, cell), group[cell] * count
        for mode in range(count):
            at, part = (first + mode) * lanes, entry(modes, cell * count + mode)
            store(amounts, at, subtract(load(amounts, at), multiply(part, values)))
    for cell in range(len(group)):
        total, first = entry(z, cell) if keep else repeat(np.float32(0)), group[cell] * count
        for mode in range(count):
            part = entry(modes, cell * count + mode)
            total = add(total, multiply(part, entry(amounts, first + mode)))
        store(z, cell * lanes, multiply(total, entry(scale, cell)) if len(scale) else total)


@jit
def sum_products(first: FloatArray, second: FloatArray, mix: FloatArray, sums: FloatArray) -> None:
    """``sums[k, cell] = Σ mix[k, probe] first[cell, probe] second[cell, probe]``."""
    for cell in range(len(first)):
        products = multiply(entry(first, cell), entry(second, cell))
        for k in range(len(mix)):
            sums[k, cell] = sum_of(multiply(entry(mix, k), products))
