"""From the coordinates of an array of cells to their sizes and faces, in few passes."""

import math

import numpy as np

from xdiffcov.kernels.jit import inline, jit
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@jit
def place_on_sphere(lon: FloatArray, lat: FloatArray, radius: float, points: FloatArray) -> None:
    """Fill flat `points`, three to a cell, from degrees. NaN where those are impossible."""
    for cell in range(len(lon)):
        possible = (abs(lon[cell]) <= 1080) & (abs(lat[cell]) <= 90.001)
        size = radius if possible else np.nan
        sin_lon, cos_lon = _sin_cos(lon[cell])
        sin_lat, cos_lat = _sin_cos(lat[cell])
        points[3 * cell] = size * cos_lat * cos_lon
        points[3 * cell + 1] = size * cos_lat * sin_lon
        points[3 * cell + 2] = size * sin_lat


_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@inline
def _sin_cos(degrees: float) -> tuple[float, float]:
    """Taylor's series about the nearest right angle: exact to rounding, and free of branches."""
    quarter = np.floor(degrees / 90 + 0.5)
    x = (degrees - 90 * quarter) * (np.pi / 180)
    sine = cosine = 0.0
    for term in range(len(_SINE)):
        sine, cosine = sine * x * x + _SINE[term], cosine * x * x + _COSINE[term]
    quarter -= 4 * np.floor(quarter / 4)
    odd = (quarter == 1) | (quarter == 3)
    sine, cosine = (cosine if odd else sine * x), (sine * x if odd else cosine)
    return (-sine if quarter >= 2 else sine), (
        -cosine if (quarter == 1) | (quarter == 2) else cosine
    )


@jit
def measure_steps(
    points: FloatArray, neighbours: IntArray, radius: float, step: FloatArray
) -> None:
    """Fill step[side, cell] with the distance to each neighbour, or NaN. A plane has radius 0."""
    for side in (0, 2):
        ahead, behind, forth, back = (
            neighbours[side],
            neighbours[side + 1],
            step[side],
            step[side + 1],
        )
        for cell in range(len(points)):
            forth[cell] = _step(points, cell, ahead[cell], radius)
        for cell in range(len(points)):
            other = behind[cell]
            mutual = other >= 0 and ahead[other] == cell
            back[cell] = forth[other] if mutual else _step(points, cell, other, radius)


@jit
def trust_steps(neighbours: IntArray, wet: BoolArray, distance: FloatArray) -> None:
    """Turn those steps into distances that trust the centres on land only where they must."""
    for side in (0, 2):
        for cell in range(len(wet)):
            ahead, behind = neighbours[side, cell], neighbours[side + 1, cell]
            forth, back = distance[side, cell], distance[side + 1, cell]
            forth, back = (forth if forth != 0 else np.nan), (back if back != 0 else np.nan)
            on, before = (ahead >= 0) & wet[ahead], (behind >= 0) & wet[behind]
            # Of two land neighbours the nearer is the likelier to be in its place.
            nearer = back if back < forth or forth != forth else forth
            distance[side, cell] = forth if on else _trusted(forth, back if before else nearer)
            distance[side + 1, cell] = back if before else _trusted(back, forth if on else nearer)
    for side in range(4):  # with nothing to go by, a cell is taken to be square
        for cell in range(len(wet)):
            other = neighbours[side, cell]
            if np.isnan(distance[side, cell]) and not (other >= 0 and wet[other]):
                distance[side, cell] = distance[side ^ 2, cell]


@inline
def _step(points: FloatArray, cell: int, other: int, radius: float) -> float:
    x, y, z = (
        points[cell, 0] - points[other, 0],
        points[cell, 1] - points[other, 1],
        points[cell, 2] - points[other, 2],
    )
    chord = np.sqrt(x * x + y * y + z * z)
    if other < 0:
        return np.nan
    square = (chord / (2 * radius)) ** 2 if radius else 0.0
    if square > 1e-4:
        return 2 * radius * np.arcsin(min(chord / (2 * radius), 1.0))
    return chord * (1 + square * (1 / 6 + square * (3 / 40 + square * (15 / 336))))


@inline
def _trusted(step: float, guess: float) -> float:
    return step if abs(step - guess) < 0.25 * guess else guess


@jit
def measure_widths(
    distance: FloatArray, neighbours: IntArray, wet: BoolArray, width: FloatArray
) -> None:
    """Fill width[side, cell] with the mean size along the face of the wet cells beside it."""
    for side in range(4):
        ahead, behind = distance[2 - (side & 2)], distance[3 - (side & 2)]
        for cell in range(len(wet)):
            other = neighbours[side, cell]
            other = other if other >= 0 and wet[other] else cell
            width[side, cell] = ((ahead[cell] + behind[cell]) + (ahead[other] + behind[other])) / 4


@jit
def list_faces(
    owner: IntArray,
    counted: BoolArray,
    neighbours: IntArray,
    wet: BoolArray,
    origin: IntArray,
    first: IntArray,
) -> int:
    """List in `origin` each side of a `counted` wet cell, once for two wet ones, and count them."""
    count = 0
    for side in range(4):
        for cell in range(len(wet)):
            other = neighbours[side, cell]
            origin[count], first[count] = side * len(wet) + cell, owner[cell]
            count += (
                counted[cell] & wet[cell] & ((other < 0) | (not wet[other]) | (owner[cell] < other))
            )
    return count
