"""Making triangles Delaunay from the lengths of their edges alone."""

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import FloatArray, IntArray

_MOST_SWEEPS = 200
_LEVEL = -1e-4  # a sum of cotangents above this is that of a rectangle, which either way suits


@jit
def flip_and_weigh(
    corners: IntArray,
    edges: IntArray,
    length: FloatArray,
    height: FloatArray,
    span: IntArray,
    longest: int,
    ends: IntArray,
    weight: FloatArray,
    slots: IntArray,
) -> None:
    """Flip inner edges in place until none has a negative cotangent weight, and give the weights.

    ``edges[t, k]`` lies opposite ``corners[t, k]``. An edge has a `height`, and crosses a `span` of
    rows or columns that may not pass `longest`. `slots` come as -1, and get ``3 t + k`` for the one
    or two triangles on each edge.
    """
    corner, edge = corners.reshape(-1), edges.reshape(-1)
    for slot in range(len(edge)):
        slots[edge[slot], int(slots[edge[slot], 0] >= 0)] = slot
    for _ in range(_MOST_SWEEPS):
        flipped = False
        for e in range(len(slots)):
            c, d = slots[e, 0], slots[e, 1]
            if d < 0 or _cotangent(length, edge, c) + _cotangent(length, edge, d) > _LEVEL:
                continue
            # Slots a and b hold the edge's ends in the triangle with c, and p and q in that with d.
            a, b, p, q = _turn(c, 1), _turn(c, 2), _turn(d, 1), _turn(d, 2)
            if corner[p] != corner[a]:
                p, q = q, p
            bc, ac, bd, ad = edge[a], edge[b], edge[p], edge[q]
            crossed = min(span[ac] + span[ad], span[bc] + span[bd])
            if crossed > longest or corner[c] == corner[d]:
                continue
            angle = np.pi - np.arctan(_cotangent(length, edge, a))
            angle -= np.arctan(_cotangent(length, edge, p))
            square = length[ac] ** 2 + length[ad] ** 2 - 2 * length[ac] * length[ad] * np.cos(angle)
            length[e], span[e], flipped = np.sqrt(square), crossed, True
            height[e] = min(height[e], 1.5 * min(height[ac], height[ad], height[bc], height[bd]))
            corner[b], corner[p] = corner[d], corner[c]
            edge[a], edge[c], edge[q], edge[d] = e, ad, e, bc
            slots[e, 0], slots[e, 1] = a, q
            slots[ad, int(slots[ad, 1] == q)], slots[bc, int(slots[bc, 1] == a)] = c, d
        if not flipped:
            break
    for slot in range(len(edge)):
        weight[edge[slot]] += _cotangent(length, edge, slot) / 2
        ends[0, edge[slot]], ends[1, edge[slot]] = corner[_turn(slot, 1)], corner[_turn(slot, 2)]


@inline
def _turn(slot: int, by: int) -> int:
    return slot - slot % 3 + (slot + by) % 3


@inline
def _cotangent(length: FloatArray, edge: IntArray, slot: int) -> float:
    """Of the angle at a corner."""
    a, b = length[edge[_turn(slot, 1)]], length[edge[_turn(slot, 2)]]
    cosine = (a * a + b * b - length[edge[slot]] ** 2) / (2 * a * b)
    return cosine / np.sqrt(max(1 - cosine * cosine, 1e-12))
