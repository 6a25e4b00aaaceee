"""Orders of cells in which neighbours are near each other in memory."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, reverse_cuthill_mckee

from xdiffcov.runtime.arrays import FloatArray, IntArray


def curve_order(points: FloatArray) -> IntArray:
    """The points along Morton's curve, which depends on nothing but where they are."""
    low = points.min(axis=0)
    bits = ((points - low) * ((2**21 - 1) / np.ptp(points, axis=0).max())).astype(np.int64)
    masks = 0x1F00000000FFFF, 0x1F0000FF0000FF, 0x100F00F00F00F00F, 0x10C30C30C30C30C3
    for shift, mask in zip((32, 16, 8, 4, 2), (*masks, 0x1249249249249249), strict=True):
        bits = (bits | bits << shift) & mask
    return np.argsort(bits @ [1, 2, 4])


def _links(count: int, first: IntArray, second: IntArray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))


def band_order(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Fronts that sweep over any graph, by Cuthill and McKee."""
    links = _links(count, first, second)
    return reverse_cuthill_mckee(links + links.T, symmetric_mode=True).astype(np.int64)


def ring_order(points: FloatArray, first: IntArray, second: IntArray) -> IntArray:
    """Fronts that sweep over a whole globe from the south, each from west to east.

    They are like the rows of an array, so that the kernel loads neighbours a vector at a time.
    """
    links, start = _links(len(points), first, second), int(points[:, 2].argmin())
    reached, parent = breadth_first_order(links, start, directed=False)
    place = np.empty(len(points), np.int64)
    place[reached] = np.arange(len(reached))
    parents, ends = place[parent[reached[1:]]], [1]
    while ends[-1] < len(reached):
        ends.append(1 + int(np.searchsorted(parents, ends[-1])))
    front = np.full(len(points), len(ends))
    front[reached] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    return np.argsort(8 * front + np.arctan2(points[:, 1], points[:, 0]))
