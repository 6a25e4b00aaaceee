"""Straight distances between groups of cells, in the metric that the diffusion itself implies."""

from typing import Any

import numpy as np

from xdiffcov.kernels.jit import helper, jit
from xdiffcov.kernels.vectors import pointer
from xdiffcov.runtime.arrays import FloatArray, IntArray

AXES = 4
"""Of every point. With a fixed number, the loops over them unroll."""
MOMENTS = AXES * AXES + AXES
"""Of a group: its mean diffusivity along the axes, and then its centre."""

_CENTRE = AXES * AXES


@jit
def straight_lengths(
    cells: tuple[IntArray, IntArray, FloatArray],
    points: FloatArray,
    group: IntArray,
    size: FloatArray,
    share: FloatArray,
    pairs: tuple[IntArray, IntArray],
    moments: FloatArray,
    out: FloatArray,
) -> None:
    """``(dᵀ T⁻¹ d)^1/2`` for the way d between `pairs` of groups and their mean diffusivity T.

    `cells` holds the conductances in CSR form, and `share` one over the size of each group. The
    `moments` start as 0, and have a row to spare.
    """
    starts, others, conductance = pointer(cells[0]), pointer(cells[1]), pointer(cells[2])
    at, sums = pointer(points), pointer(moments)
    for cell in range(len(group)):
        here, own, weight = AXES * cell, MOMENTS * group[cell], share[np.uint64(group[cell])]
        x = y = z = w = (0.0, 0.0, 0.0, 0.0)
        for edge in range(starts[cell], starts[cell + 1]):
            there, half = AXES * others[edge], weight * conductance[edge] / 2
            way = (
                at[there] - at[here],
                at[there + 1] - at[here + 1],
                at[there + 2] - at[here + 2],
                at[there + 3] - at[here + 3],
            )
            x, y = _plus(x, half * way[0], way), _plus(y, half * way[1], way)
            z, w = _plus(z, half * way[2], way), _plus(w, half * way[3], way)
        tensor = x + y + z + w
        for k in range(_CENTRE):
            sums[own + k] += tensor[k]
        for a in range(AXES):
            sums[own + _CENTRE + a] += weight * size[cell] * at[here + a]
    first, second = pointer(pairs[0]), pointer(pairs[1])
    for pair in range(len(out)):
        out[pair] = _length(
            sums, MOMENTS * first[pair], MOMENTS * second[pair], MOMENTS * len(share)
        )


@helper
def _plus(row: Any, factor: float, way: Any) -> Any:
    return (
        row[0] + factor * way[0],
        row[1] + factor * way[1],
        row[2] + factor * way[2],
        row[3] + factor * way[3],
    )


@helper
def _length(sums: Any, one: int, other: int, mean: int) -> float:
    """By elimination, which leaves out an axis that the others determine, as on a sphere."""
    way, square = mean + _CENTRE, 0.0
    for k in range(_CENTRE):
        sums[mean + k] = (sums[one + k] + sums[other + k]) / 2
    for a in range(AXES):
        sums[way + a] = sums[other + _CENTRE + a] - sums[one + _CENTRE + a]
    for k in range(AXES):
        pivot = (AXES + 1) * k
        if sums[mean + pivot] > 1e-6 * abs(sums[one + pivot] + sums[other + pivot]):
            inverse = 1 / sums[mean + pivot]
            square += sums[way + k] ** 2 * inverse
            for a in range(k + 1, AXES):
                factor = sums[mean + AXES * a + k] * inverse
                sums[way + a] -= factor * sums[way + k]
                for b in range(k + 1, a + 1):
                    sums[mean + AXES * a + b] -= factor * sums[mean + AXES * b + k]
    return np.sqrt(square)
