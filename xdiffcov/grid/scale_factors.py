"""The sizes of the cells of a two-dimensional array, from axes, corners or centres."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Topology
from xdiffcov.kernels.cells import measure_steps, measure_widths, trust_steps
from xdiffcov.kernels.corners import check_corners, measure_corners
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ScaleFactors:
    """Sizes for every cell, flat, in metres. The first axis of four follows `topology.SIDES`.

    `distance` runs to the neighbour's centre. At a coast it is twice the way to the side.
    """

    area: FloatArray
    width: FloatArray
    distance: FloatArray

    def where(self, keep: BoolArray, other: "ScaleFactors") -> "ScaleFactors":
        """These metrics where `keep`, and `other` elsewhere."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ScaleFactors(*(np.where(keep, ours, theirs) for ours, theirs in pairs))


def axis_edges(centres: FloatArray, lone_step: float, period: float | None = None) -> FloatArray:
    """The two edges of each cell of an axis, halfway between the centres."""
    steps = np.diff(centres) if len(centres) > 1 else np.array([lone_step])
    before, after = steps[0], steps[-1]
    if period is not None:
        before = after = np.copysign(period, before) - (centres[-1] - centres[0])
    steps = np.concatenate([[before], steps[: len(centres) - 1], [after]])
    return np.stack([centres - steps[:-1] / 2, centres + steps[1:] / 2], axis=1)


class Axis(NamedTuple):
    """For each cell along one axis: its centre, its two edges, and the steps ahead and behind."""

    centres: FloatArray
    edges: FloatArray
    ahead: FloatArray
    behind: FloatArray

    @classmethod
    def of(cls, centres: FloatArray, edges: FloatArray) -> "Axis":
        seam = abs(edges[-1, 1] - centres[-1]) + abs(centres[0] - edges[0, 0])
        ahead = np.append(np.abs(np.diff(centres)), seam)
        return cls(centres, edges, ahead, np.roll(ahead, 1))

    def at(self, index: IntArray) -> "Axis":
        return Axis(*(values[index] for values in self))


def from_axes(surface: Surface, y: Axis, x: Axis, joined: BoolArray) -> ScaleFactors:
    """Exact metrics of a grid with one axis for y and one for x.

    ``joined[side, cell]`` says that the neighbour is ever wet.
    """
    shape, y_edges = (len(y.centres), len(x.centres)), y.edges
    if surface.radius is None:
        height = np.abs(np.diff(y_edges))
        scale, ring, rims = 1.0, np.ones((shape[0], 1)), np.ones((shape[0], 2))
    else:
        y_edges = np.clip(y_edges, -90, 90)
        scale = surface.radius * np.pi / 180
        height = surface.radius * np.abs(np.diff(np.sin(np.radians(y_edges))))
        ring = np.cos(np.radians(y.centres))[:, None]
        rims = np.where(np.abs(y_edges) < 90, np.cos(np.radians(y_edges)), 0)
    dy, dx = scale * np.abs(np.diff(y_edges)), scale * np.abs(np.diff(x.edges)).T

    def flat(*sides: FloatArray) -> FloatArray:
        return np.array([np.broadcast_to(side, shape) for side in sides]).reshape(len(sides), -1)

    east, west, north, south = (scale * step for step in (x.ahead, x.behind, y.ahead, y.behind))
    distance = flat(ring * dx, ring * dx, dy, dy)
    for side, step in enumerate((ring * east, ring * west, north[:, None], south[:, None])):
        np.copyto(distance[side].reshape(shape), step, where=joined[side].reshape(shape))
    width = flat(dy, dy, rims[:, 1:] * dx, rims[:, :1] * dx)
    return ScaleFactors((height * dx).ravel(), width, distance)


def from_spacing(
    dy: FloatArray, dx: FloatArray, neighbours: IntArray, wet: BoolArray
) -> ScaleFactors:
    """Sizes from the size of each cell. A face takes the mean of the two beside it."""
    dy, dx, joined = dy.ravel(), dx.ravel(), (neighbours >= 0) & wet[neighbours]
    width = _face_means(np.stack([dy, dy, dx, dx]), neighbours, joined)
    distance = _face_means(np.stack([dx, dx, dy, dy]), neighbours, joined)
    return ScaleFactors(dx * dy, width, distance)


def with_wedges(sizes: ScaleFactors, topology: Topology, neighbours: IntArray) -> ScaleFactors:
    """Give the cells of a pole row, which have no width at their centres, the area of a wedge."""
    area, count = sizes.area.copy() if topology.caps else sizes.area, topology.shape[1]
    for cap in topology.caps:
        cells, inward = cap * count + np.arange(count), 3 if cap else 2
        # A wedge half a row long has an eighth of the area of the cell in the next row.
        wedge = area[neighbours[inward, cells]] / 8
        area[cells] = np.where(area[cells] < wedge / 10, wedge, area[cells])
    return ScaleFactors(area, sizes.width, sizes.distance)


def _face_means(sizes: FloatArray, neighbours: IntArray, joined: BoolArray) -> FloatArray:
    return np.where(joined, (sizes + np.take_along_axis(sizes, neighbours, axis=1)) / 2, sizes)


def _steps(surface: Surface, points: FloatArray, neighbours: IntArray) -> FloatArray:
    """The distance to each neighbour, or NaN where there is none."""
    step = np.empty(neighbours.shape)
    measure_steps(points, neighbours, float(surface.radius or 0), step)
    for side in (0, 2):
        # Where a region is made periodic, the next cell after the last lies far behind it.
        last = np.flatnonzero(neighbours[side] < neighbours[side + 1])
        last = last[step[side, last] > 1.9 * step[side + 1, last]]
        first, inner = neighbours[side : side + 2, last]
        ways = points[first] - points[last], points[inner] - points[last]
        seam = (inner < last) & (neighbours[side + 1, first] == last)
        seam &= np.einsum("ci,ci->c", *ways) > 0
        first, last = first[seam], last[seam]
        step[side, last] = step[side + 1, first] = (step[side + 1, last] + step[side, first]) / 2
    return step


def from_centres(
    surface: Surface, points: FloatArray, neighbours: IntArray, wet: BoolArray
) -> ScaleFactors:
    """Sizes from the distances between flat `points`, trusting land only where it must."""
    distance = _steps(surface, points, neighbours)
    ring = np.flatnonzero(neighbours[0] == neighbours[1])
    ring = ring[(neighbours[0, ring] >= 0) & wet[neighbours[0, ring]]]
    along = distance[0, ring]
    trust_steps(neighbours, wet, distance)
    lone = np.flatnonzero(np.isnan(distance[0]) & wet)
    lone = lone[np.isnan(distance[:, lone]).all(axis=0) & np.isfinite(points[lone, 0])]
    if len(lone) and np.isfinite(sure := distance[(neighbours >= 0) & wet[neighbours] & wet]).any():
        distance[:, lone] = np.nanmedian(sure)
    distance[:2, ring[~(along > 1e-3 * distance[2, ring])]] = 0  # they lie at a pole
    width, area = np.empty_like(distance), np.empty(len(wet))
    measure_widths(distance, neighbours, wet, width, area)
    return ScaleFactors(area, width, distance)


def from_corners(
    surface: Surface,
    points: FloatArray,
    corners: FloatArray,
    neighbours: IntArray,
    wet: BoolArray,
    verdicts: Verdicts,
) -> tuple[ScaleFactors, BoolArray]:
    """Sizes from ``corners[cell, vertex]``, and where those surround the cell's own centre."""
    order = verdicts("vertices", partial(_vertex_order, points, corners, neighbours, wet))
    given = corners.ravel(), tuple(map(int, order))
    area, width, sound = np.empty(len(wet)), np.empty(neighbours.shape), np.empty(len(wet), bool)
    measure_corners(*given, float(surface.radius or 0), width, area)
    distance = _steps(surface, points, neighbours)
    check_corners(*given, points.ravel(), neighbours, wet, (area, width, distance), sound)
    return ScaleFactors(area, width, distance), sound


def _vertex_order(
    points: FloatArray, corners: FloatArray, neighbours: IntArray, wet: BoolArray
) -> IntArray:
    """Which vertex is the south-west, south-east, north-west and north-east one, in array terms.

    CF does not fix the first vertex, and a flipped or transposed array keeps its old order.
    """
    sample = np.flatnonzero(wet)
    sample = sample[:: max(1, len(sample) // 2000)]
    around = points[np.where(neighbours[:, sample] >= 0, neighbours[:, sample], sample)]
    offsets = corners[sample] - corners[sample].mean(axis=1, keepdims=True)
    ahead = np.einsum("cvi,aci->acv", offsets, around[::2] - around[1::2])
    east, north = np.nanmean(np.sign(ahead), axis=1)
    return np.argsort(east + 2 * north)
