"""Straight distances between groups of cells, in the metric that the diffusion itself implies."""

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.runtime.arrays import FloatArray, IntArray


@jit
def add_moments(
    matrix: tuple[IntArray, IntArray, FloatArray],
    share: FloatArray,
    size: FloatArray,
    points: FloatArray,
    group: IntArray,
    centres: FloatArray,
    tensors: FloatArray,
) -> None:
    """Each group's centre, and the lower triangle of its mean diffusivity along the `points`' axes.

    `share` is one over the size of each group.
    """
    starts, others, conductance = matrix
    for cell in range(len(group)):
        own = np.uint64(group[cell])
        for a in range(points.shape[1]):
            centres[own, a] += share[own] * size[cell] * points[cell, a]
            for b in range(a + 1):
                total = 0.0
                for edge in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
                    other = np.uint64(others[edge])
                    flux = conductance[edge] * (points[other, a] - points[cell, a])
                    total += flux * (points[other, b] - points[cell, b])
                tensors[own, a, b] += share[own] * total / 2


@jit
def straight_lengths(
    first: IntArray, second: IntArray, centres: FloatArray, tensors: FloatArray, out: FloatArray
) -> None:
    """``(dᵀ T⁻¹ d)^1/2`` for the way d between two groups and their mean tensor T.

    The elimination leaves out an axis that the others determine, as on a sphere.
    """
    axes = centres.shape[1]
    way, tensor = np.empty(axes), np.empty((axes, axes))
    for pair in range(len(out)):
        one, other, square = np.uint64(first[pair]), np.uint64(second[pair]), 0.0
        for a in range(axes):
            way[a] = centres[other, a] - centres[one, a]
            for b in range(a + 1):
                tensor[a, b] = (tensors[one, a, b] + tensors[other, a, b]) / 2
        for k in range(axes):
            if tensor[k, k] > 1e-6 * abs(tensors[one, k, k] + tensors[other, k, k]):
                inverse = 1 / tensor[k, k]
                square += way[k] ** 2 * inverse
                for a in range(k + 1, axes):
                    way[a] -= tensor[a, k] * inverse * way[k]
                    for b in range(k + 1, a + 1):
                        tensor[a, b] -= tensor[a, k] * inverse * tensor[b, k]
        out[pair] = np.sqrt(square)
