"""Random numbers that are a function of a seed, a member and a cell, with no state."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit
def fill_normal(key: np.uint64, members: IntArray, cells: IntArray, out: FloatArray) -> None:
    """Fill ``out[member, cell]`` with standard normal values, by the Box-Muller transform."""
    for row in range(len(members)):
        stream = _mix(key + _GOLDEN * np.uint64(members[row]))
        for column in range(len(cells)):
            first = _mix(stream ^ _mix(_GOLDEN * np.uint64(cells[column] + 1)))
            second = _mix(first + _GOLDEN)
            radius = ((first >> np.uint64(11)) + 0.5) * 2.0**-53
            angle = (second >> np.uint64(11)) * 2.0**-53
            out[row, column] = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
