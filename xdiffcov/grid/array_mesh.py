"""The mesh of an array of cells in rows and columns."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xdiffcov.grid.mesh import Corners
from xdiffcov.grid.point_location import around_pole, chart, in_quads
from xdiffcov.grid.quad_mesh import QuadMesh, quad_faces
from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.skew import GridLines, slanted_area
from xdiffcov.grid.surface import Surface, wrap
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ArrayMesh(QuadMesh):
    """Cells with four sides, whose `topology` says how the edges of the array are joined."""

    topology: Topology

    @property
    def layout(self) -> Topology:
        return self.topology

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        start = self._holding(points, nearest, wet)
        found = in_quads(self, self.topology, points, start, wet, chart)
        if self.surface.radius is not None and self.topology.period[1]:
            lost = ~found.inside
            found.inside[lost] = around_pole(self, points[lost], nearest[lost])
        return found

    def rows_and_columns(self, refusal: str) -> Topology:
        return self.topology

    def shortest(self, step: FloatArray) -> FloatArray:
        return step if self.surface.radius else _across_period(self.points, self.topology, step)


def _across_period(points: FloatArray, topology: Topology, step: FloatArray) -> FloatArray:
    """Steps on a plane, less any whole laps of its periodic axes."""
    laps = []
    for axis, period in enumerate(topology.period):
        if period:
            line = np.moveaxis(points.reshape(*topology.shape, 3), axis, 0)[
                topology.distinct(axis), 0
            ]
            laps.append(line[-1] - line[0] + (line[1] - line[0] + line[-1] - line[-2]) / 2)
    if not laps or not np.isfinite(laps).all():
        return step
    return step - np.round(step @ np.linalg.pinv(laps)) @ np.array(laps)


def with_skew(
    surface: Surface,
    points: FloatArray,
    topology: Topology,
    neighbours: IntArray,
    sizes: ScaleFactors,
    wet: BoolArray,
    modelled: bool,
) -> tuple[ScaleFactors, FloatArray | None]:
    """The sizes and the skew of an array's cells. `modelled` if the sizes are a model's own."""
    shortest = partial(_across_period, points, topology) if surface.radius is None else np.asarray
    lines = GridLines(surface, points, neighbours, wet, len(points), shortest)
    if not lines.are_skewed(sizes if modelled else None):
        return sizes, None
    skew = lines.skew()
    return replace(sizes, area=slanted_area(sizes, skew)), skew


def from_array(
    dims: tuple[str, ...],
    surface: Surface,
    points: FloatArray,
    topology: Topology,
    neighbours: IntArray,
    metrics: ScaleFactors,
    wet: BoolArray,
    skew: FloatArray | None = None,
) -> ArrayMesh:
    """The mesh of a two-dimensional array, with `neighbours[side, cell]` from its topology."""
    owner = topology.shifted(0, 0)
    counted = owner == np.arange(len(owner))
    area = np.where(counted, metrics.area, 0.0)
    # The cells of a pole row are wedges of one cell: their areas add up, and all their faces count.
    for cap in topology.caps:
        wedges = cap * topology.shape[1] + topology.distinct(1)
        copies = wedges[~counted[wedges]]
        np.add.at(area, owner[copies], metrics.area[copies])
        counted[wedges] = True

    faces = quad_faces(owner, neighbours, metrics, wet, counted)
    order = _geographic_order(surface, points, topology, wet)
    cells = surface, points, owner, area, faces, order
    return ArrayMesh(dims, topology.shape, *cells, topology, skew=skew)


def _geographic_order(
    surface: Surface, points: FloatArray, topology: Topology, wet: BoolArray
) -> IntArray:
    """Rows from the south and columns from the west, starting at 0°E where they wrap."""
    points = points.reshape(*topology.shape, 3)
    x, y, z = np.moveaxis(points, -1, 0)
    north = np.where(wet.reshape(topology.shape), y if surface.radius is None else z, np.nan)
    # On a sphere, this cross product has the sign of the shortest step in longitude.
    east = np.diff(x) if surface.radius is None else x[:, :-1] * y[:, 1:] - y[:, :-1] * x[:, 1:]
    rows, columns = (
        np.arange(size)[:: -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1]
        for size, steps in zip(topology.shape, (np.diff(north, axis=0), east), strict=True)
    )
    if topology.cut is not None:
        start = topology.cut if columns[0] == 0 else topology.cut - 1
        columns = np.roll(columns, -int(np.argmax(columns == start)))
    elif topology.period[1] and surface.radius is not None:
        longitude = surface.coordinates(points[rows[len(rows) // 2], columns])[0]
        along = np.nan_to_num(wrap(longitude + 1e-3, 180), nan=360)
        columns = np.roll(columns, -int(along.argmin()))
    return (rows[:, None] * len(columns) + columns).ravel()
