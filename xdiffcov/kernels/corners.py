"""From the four corners of each cell to its sizes, and whether those can be trusted.

`corners` is flat, with twelve values to a cell. `order` gives the south-west, south-east,
north-west and north-east vertex. A plane has radius 0.
"""

import math
from typing import TypeAlias

import numpy as np

from xdiffcov.kernels.cells import arc
from xdiffcov.kernels.jit import helper, jit
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

Point: TypeAlias = tuple[float, float, float]
Index: TypeAlias = int | np.int64
Order: TypeAlias = tuple[int, int, int, int]

_NORTH, _SOUTH = np.int64(2), np.int64(3)  # for plain numbers, helpers would be compiled anew
_TILING = 0.05  # of the spacing: how far apart two cells may put the face between them


@jit
def measure_corners(
    corners: FloatArray, order: Order, radius: float, width: FloatArray, area: FloatArray
) -> None:
    """Fill `area`, and width[side, cell] with the length of each side."""
    for cell in range(len(area)):
        for side in range(4):
            way = _between(*_ends(corners, order, cell, side))
            width[side, cell] = arc(_dot(way, way), radius)
        sw, se = _ends(corners, order, cell, _SOUTH)
        nw, ne = _ends(corners, order, cell, _NORTH)
        area[cell] = abs(_triangle(sw, se, ne, radius) + _triangle(sw, ne, nw, radius))


@jit
def check_corners(
    corners: FloatArray,
    order: Order,
    points: FloatArray,
    neighbours: IntArray,
    wet: BoolArray,
    sizes: tuple[FloatArray, FloatArray, FloatArray],
    sound: BoolArray,
) -> None:
    """Flag the cells whose corners surround their centre, and meet those of their neighbours.

    `sizes` are the area, the widths and the steps. Steps towards land become the cell's own size.
    """
    area, width, step = sizes
    for cell in range(len(area)):
        dy, dx = (width[0, cell] + width[1, cell]) / 2, (width[2, cell] + width[3, cell]) / 2
        middle = _mean(_middle(corners, order, cell, _SOUTH), _middle(corners, order, cell, _NORTH))
        off = _between(middle, _at(points, 3 * cell))
        good = (_dot(off, off) < 0.75**2 * (dx * dx + dy * dy)) & (area[cell] > 0.2 * dx * dy)
        for first in (0, 2):
            to_wet, to_any = 0.0, np.inf
            for side in (first, first + 1):
                other, way = np.int64(neighbours[side, cell]), step[side, cell]
                to_any = way if 0 < way < to_any else to_any
                if other < 0 or not wet[other]:
                    step[side, cell] = dy if first else dx
                    continue
                to_wet = way if way > to_wet else to_wet
                # Cells tile. Some archives give boxes of longitude and latitude, which do not.
                own = _middle(corners, order, cell, side)
                gap = _between(own, _middle(corners, order, other, side ^ 1))
                if not _dot(gap, gap) < (_TILING * way) ** 2:  # perhaps across a fold
                    gap = _between(own, _middle(corners, order, other, side))
                    good &= _dot(gap, gap) < (_TILING * way) ** 2
            # No side is much longer than the way to the next centre. On land that may be misplaced.
            most = 3 * to_wet if to_wet > 0 else 9 * to_any
            good &= (width[2 - first, cell] <= most) & (width[3 - first, cell] <= most)
        sound[cell] = good


@helper
def _ends(corners: FloatArray, order: Order, cell: Index, side: Index) -> tuple[Point, Point]:
    """Those of the east, west, north or south side."""
    first, second = order[(1, 0, 2, 0)[side]], order[(3, 2, 3, 1)[side]]
    return _at(corners, 12 * cell + 3 * first), _at(corners, 12 * cell + 3 * second)


@helper
def _middle(corners: FloatArray, order: Order, cell: Index, side: Index) -> Point:
    return _mean(*_ends(corners, order, cell, side))


@helper
def _triangle(a: Point, b: Point, c: Point, radius: float) -> float:
    """As `Surface.triangle_area`."""
    u, v = _between(b, a), _between(c, a)
    normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    if radius == 0:
        return normal[2] / 2
    dots = _dot(a, b) + _dot(b, c) + _dot(c, a)
    return 2 * radius**2 * math.atan2(_dot(a, normal) / radius, radius**2 + dots)


@helper
def _at(values: FloatArray, start: Index) -> Point:
    return values[start], values[start + 1], values[start + 2]


@helper
def _between(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def _mean(a: Point, b: Point) -> Point:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2


@helper
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
