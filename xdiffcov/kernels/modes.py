"""Orthonormal functions on groups of cells, and sums of them for a vector of probes at a time."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.vectors import add, entry, load, multiply, store, subtract, width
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
def subtract_projection(
    group: IntArray, modes: FloatArray, z: FloatArray, amounts: FloatArray
) -> None:
    """``amounts[group, mode, probe] -= Σ modes[cell, mode] z[cell, probe]`` over each group."""
    lanes, count, flat = width(z), modes.shape[1], modes.reshape(-1)
    for cell in range(len(group)):
        values = entry(z, cell)
        for mode in range(count):
            at, part = (group[cell] * count + mode) * lanes, entry(flat, cell * count + mode)
            store(amounts, at, subtract(load(amounts, at), multiply(part, values)))


@jit
def add_modes(group: IntArray, modes: FloatArray, amounts: FloatArray, z: FloatArray) -> None:
    """``z[cell, probe] += Σ modes[cell, mode] amounts[group, mode, probe]`` over the modes."""
    lanes, count, flat = width(z), modes.shape[1], modes.reshape(-1)
    for cell in range(len(group)):
        total = entry(z, cell)
        for mode in range(count):
            at, part = (group[cell] * count + mode) * lanes, entry(flat, cell * count + mode)
            total = add(total, multiply(part, load(amounts, at)))
        store(z, cell * lanes, total)


@jit
def scale_rows(z: FloatArray, scale: FloatArray) -> None:
    """``z[cell, probe] *= scale[cell]``, which NumPy is slow at for rows so short."""
    for cell in range(len(scale)):
        store(z, cell * width(z), multiply(entry(z, cell), entry(scale, cell)))
