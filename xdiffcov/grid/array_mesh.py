"""The mesh of an array of cells in rows and columns."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.diffusivity import Diffusivity, Ellipses
from xdiffcov.grid.lattice import LatticeEllipses
from xdiffcov.grid.mesh import Corners, Faces, Mesh
from xdiffcov.grid.point_location import in_array
from xdiffcov.grid.region import Region
from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.surface import Surface, norm, wrap
from xdiffcov.grid.topology import SIDES, Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ArrayMesh(Mesh):
    """Cells with four sides, whose `topology` says how the edges of the array are joined."""

    topology: Topology

    def around(self, region: Region, depth: int) -> Region:
        return self.topology.around(region, depth)

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        return in_array(self, self.topology, points, nearest, wet)

    def neighbours(self) -> tuple[IntArray, IntArray]:
        diagonals = []
        for way in (1, -1):
            steps = (0, 0), (1, way), (1, 0), (0, way)
            cells = np.stack([self.topology.shifted(*step) for step in steps])
            distinct = (np.diff(np.sort(cells, axis=0), axis=0) > 0).all(axis=0)
            diagonals.append(cells[:, distinct & (cells >= 0).all(axis=0) & (self.area > 0)])
        faces = self.faces
        return np.stack([faces.first, faces.second])[:, faces.second >= 0], np.hstack(diagonals)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        return LatticeEllipses(ellipses, self, self.topology, wet)

    def rows_and_columns(self, refusal: str) -> Topology:
        return self.topology

    def shortest(self, step: FloatArray) -> FloatArray:
        for axis, period in enumerate(() if self.surface.radius else self.topology.period):
            if period:
                line = np.moveaxis(self.points.reshape(*self.shape, 3), axis, 0)[:period, 0]
                lap = line[-1] - line[0] + (line[1] - line[0] + line[-1] - line[-2]) / 2
                step = step - np.round(step @ lap / (lap @ lap))[..., None] * lap
        return step

    def reach(self, position: IntArray) -> FloatArray:
        around = self.topology.step(position[:, None], *np.transpose(SIDES))
        steps = norm(self.shortest(self.points[around] - self.points[position, None]))
        return 0.75 * np.nan_to_num(steps * (around >= 0)).max(axis=1)

    def at_pole(self, position: IntArray) -> BoolArray:
        return self.topology.at_pole(position)


def from_array(
    dims: tuple[str, ...],
    surface: Surface,
    points: FloatArray,
    topology: Topology,
    neighbours: IntArray,
    metrics: ScaleFactors,
    wet: BoolArray,
) -> ArrayMesh:
    """The mesh of a two-dimensional array, with `neighbours[side, cell]` from its topology."""
    owner = topology.shifted(0, 0)
    counted = owner == np.arange(len(owner))
    area = np.where(counted, metrics.area, 0.0)
    # The cells of a pole row are wedges of one cell: their areas add up, and all their faces count.
    width = topology.shape[1]
    distinct = topology.period[1] or width
    for cap in topology.caps:
        wedges = cap * width + (width - distinct) // 2 + np.arange(distinct)
        copies = wedges[~counted[wedges]]
        np.add.at(area, owner[copies], metrics.area[copies])
        counted[wedges] = True

    dry = (neighbours < 0) | ~wet[neighbours]
    kept = counted & wet & (dry | (owner < neighbours))
    origin = np.flatnonzero(kept)
    faces = Faces(
        np.broadcast_to(owner.astype(np.int32), kept.shape)[kept],
        neighbours.ravel()[origin].astype(np.int32),
        metrics.width.ravel()[origin],
        metrics.distance.ravel()[origin],
        origin,
    )
    order = _geographic_order(surface, points, topology, wet)
    return ArrayMesh(dims, topology.shape, surface, points, owner, area, faces, order, topology)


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
