"""From the coordinates of an array of cells to their sizes and faces, in few passes."""

import math

import numpy as np

from xdiffcov.kernels.jit import helper, inline, jit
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


_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


@helper
def _sin_cos(degrees: float) -> tuple[float, float]:
    """Taylor's series about the nearest right angle: exact to rounding, and free of branches."""
    quarter = np.floor(degrees * (1 / 90) + 0.5)
    x = (degrees - 90 * quarter) * (np.pi / 180)
    sine, cosine = x * _polynomial(_SINE, x * x), _polynomial(_COSINE, x * x)
    quarter -= 4 * np.floor(quarter / 4)
    odd = (quarter == 1) | (quarter == 3)
    sine, cosine = (cosine if odd else sine), (sine if odd else cosine)
    return (-sine if quarter >= 2 else sine), (
        -cosine if (quarter == 1) | (quarter == 2) else cosine
    )


@helper
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Of degree 8, in two halves that need not wait for each other."""
    square = x * x
    even = c[2] + square * (c[4] + square * (c[6] + square * c[8]))
    odd = c[1] + square * (c[3] + square * (c[5] + square * c[7]))
    return c[0] + x * (odd + x * even)


@jit
def measure_steps(
    points: FloatArray, neighbours: IntArray, radius: float, step: FloatArray
) -> None:
    """Fill step[side, cell] with the distance to each neighbour, or NaN. A plane has radius 0."""
    for cell in range(np.uint64(len(points))):
        for side in range(4):
            other = neighbours[side, cell]
            at = np.uint64(other)
            if other < 0:
                step[side, cell] = np.nan
            elif at < cell and neighbours[side ^ 1, at] == np.int64(cell):
                step[side, cell] = step[side ^ 1, at]
            else:
                step[side, cell] = _step(points, cell, at, radius)


@jit
def trust_steps(neighbours: IntArray, wet: BoolArray, distance: FloatArray) -> None:
    """Turn those steps into distances that trust the centres on land only where they must."""
    for cell in range(np.uint64(len(wet))):
        for side in range(0, 4, 2):
            on = _is_wet(wet, neighbours[side, cell])
            before = _is_wet(wet, neighbours[side + 1, cell])
            forth, back = distance[side, cell], distance[side + 1, cell]
            if on & before & (forth != 0) & (back != 0):
                continue
            forth, back = (forth if forth != 0 else np.nan), (back if back != 0 else np.nan)
            # Of two land neighbours the nearer is the likelier to be in its place.
            nearer = back if back < forth or forth != forth else forth
            distance[side, cell] = forth if on else _trusted(forth, back if before else nearer)
            distance[side + 1, cell] = back if before else _trusted(back, forth if on else nearer)
        for side in range(4):  # with nothing to go by, a cell is taken to be square
            if math.isnan(distance[side, cell]) and not _is_wet(wet, neighbours[side, cell]):
                distance[side, cell] = distance[side ^ 2, cell]


@inline
def _is_wet(wet: BoolArray, cell: int) -> bool:
    return (cell >= 0) & wet[np.uint64(cell if cell >= 0 else 0)]


@inline
def _step(points: FloatArray, cell: int, other: int, radius: float) -> float:
    x, y = points[cell, 0] - points[other, 0], points[cell, 1] - points[other, 1]
    z = points[cell, 2] - points[other, 2]
    return arc(x * x + y * y + z * z, radius)


@helper
def arc(squared_chord: float, radius: float) -> float:
    """The distance along a sphere, or a plane. Short ones come from the series of the arcsine."""
    chord, square = math.sqrt(squared_chord), squared_chord * (0.25 / radius**2 if radius else 0.0)
    if square > 1e-4:
        return 2 * radius * math.asin(1.0 if square > 1 else math.sqrt(square))
    return chord * (1 + square * (1 / 6 + square * (3 / 40 + square * (15 / 336))))


@inline
def _trusted(step: float, guess: float) -> float:
    return step if abs(step - guess) < 0.25 * guess else guess


@jit
def measure_widths(
    distance: FloatArray, neighbours: IntArray, wet: BoolArray, width: FloatArray, area: FloatArray
) -> None:
    """Fill `area`, and width[side, cell] with the mean size along a face of its wet cells."""
    for cell in range(np.uint64(len(wet))):
        dx, dy = distance[0, cell] + distance[1, cell], distance[2, cell] + distance[3, cell]
        area[cell] = dx * dy / 4
        for side in range(4):
            other, along = neighbours[side, cell], 2 - (side & 2)
            at = np.uint64(other) if _is_wet(wet, other) else cell
            beside = distance[along, at] + distance[along + 1, at]
            width[side, cell] = ((dy if along else dx) + beside) / 4


@jit
def list_faces(
    owner: IntArray,
    counted: BoolArray,
    neighbours: IntArray,
    wet: BoolArray,
    sizes: tuple[FloatArray, FloatArray],
    faces: tuple[IntArray, IntArray, FloatArray, FloatArray, IntArray],
) -> int:
    """List each side of a `counted` wet cell, once for two wet ones, and count them.

    `sizes` are widths and distances as [side, cell]. Faces that do not fit are only counted.
    """
    first, second, width, distance, origin = faces
    count = np.uint64(0)
    for side in range(4):
        for cell in range(np.uint64(len(wet))):
            other = neighbours[side, cell]
            if counted[cell] & wet[cell] and (owner[cell] < other or not _is_wet(wet, other)):
                if count < np.uint64(len(first)):
                    first[count], second[count] = owner[cell], other
                    width[count], distance[count] = sizes[0][side, cell], sizes[1][side, cell]
                    origin[count] = side * len(wet) + np.int64(cell)
                count += np.uint64(1)
    return count  # type: ignore[return-value]
