"""Graphs of the faces of a C grid without signs, on which values diffuse as scalars do.

Both start from the entries of the vector Laplacian's stiffness above its diagonal.
"""

import numpy as np
from scipy import sparse

from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph


def of_like_values(pairs: sparse.coo_array, size: FloatArray, axis: IntArray) -> Graph:
    """Faces are near each other only if a smooth flow has like values on them."""
    first, second, value = pairs.row, pairs.col, -pairs.data
    least = np.minimum(size[first], size[second])
    alike = (value > 0) & (axis[first] == axis[second])
    value = np.where(alike, value, np.minimum(np.abs(value), least / 2))
    felt = alike | (value > least / 4)
    return Graph.from_edges(size, first[felt], second[felt], value[felt])


def of_magnitudes(pairs: sparse.coo_array, size: FloatArray, bound: float) -> Graph:
    """The vector Laplacian itself in open water, and a scalar one at coasts and turned seams.

    Edges are weakened where they could pass the `bound` of the vector's own series.
    """
    first, second, value = pairs.row, pairs.col, np.abs(pairs.data)
    total = np.bincount(first, value, len(size)) + np.bincount(second, value, len(size))
    room = bound * size / np.maximum(2 * total, 1e-300)
    value = value * np.minimum(np.minimum(room[first], room[second]), 1)
    return Graph.from_edges(size, first, second, value).with_bound(bound)
