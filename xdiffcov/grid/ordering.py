"""Orders of cells in which neighbours are near each other in memory."""

import numpy as np
from scipy import sparse

from xdiffcov.kernels.fronts import sweep_fronts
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
    links = sparse.csr_array((np.ones(len(first), bool), (first, second)), (count, count))
    return links + links.T


def band_order(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Fronts that sweep over any graph, by Cuthill and McKee."""
    return sparse.csgraph.reverse_cuthill_mckee(
        _links(count, first, second), symmetric_mode=True
    ).astype(np.int64)


def front_order(count: int, first: IntArray, second: IntArray) -> IntArray:
    """Fronts in which neighbours follow each other, so that the kernel loads a vector at a time."""
    links, order = _links(count, first, second), np.empty(count, np.int64)
    sweep_fronts(*(np.asarray(a, np.int32) for a in (links.indptr, links.indices)), order)
    return order
