"""The horizontal cells of a grid and the faces between them, whatever the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Faces:
    """Each side of a cell that is ever wet, once. `second` is -1 at the edge of the grid.

    `origin` is ``side * cells + cell`` for a face of an array, to look up other data on it.
    """

    first: IntArray
    second: IntArray
    width: FloatArray
    distance: FloatArray
    origin: IntArray


@dataclass(frozen=True, eq=False)
class Mesh:
    """Horizontal geometry. Arrays run over all positions, flat, land and copies included.

    Attributes
    ----------
    points : Cartesian centres in metres; NaN where unknown.
    owner : The position that stands for each one. It differs for halo, fold and pole copies.
    area : Zero for copies. Meaningless on land.
    order : The positions in an order set by geography, so that random numbers and colourings do
        not depend on how a file was saved.
    topology : None if the cells are not a two-dimensional array.
    triangles : (n, 3), the positions at the corners of each triangle of an unstructured mesh.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    surface: Surface
    points: FloatArray
    owner: IntArray
    area: FloatArray
    faces: Faces
    order: IntArray
    topology: Topology | None
    triangles: IntArray | None = None

    def __len__(self) -> int:
        return len(self.owner)

    @cached_property
    def copies(self) -> IntArray:
        """The positions that another one owns."""
        return np.flatnonzero(self.owner != np.arange(len(self)))

    @cached_property
    def rank(self) -> IntArray:
        """The place of each position's owner in `order`."""
        rank = np.empty(len(self), np.int64)
        rank[self.order] = np.arange(len(self))
        return rank[self.owner]

    def share(self, wet: BoolArray) -> BoolArray:
        """Make ``wet[..., position]`` true for all copies of a cell if it is for one."""
        return share_wet(wet, self.owner)


def share_wet(wet: BoolArray, owner: IntArray) -> BoolArray:
    """See `Mesh.share`."""
    copies = np.flatnonzero(owner != np.arange(len(owner)))
    shared = wet.copy()
    np.logical_or.at(shared.T, owner[copies], wet.T[copies])
    shared[..., copies] = shared[..., owner[copies]]
    return shared


def single_column() -> Mesh:
    """The mesh of a profile, which has no horizontal extent."""
    none, zero = np.zeros(0, int), np.zeros(1, int)
    faces = Faces(none, none, np.zeros(0), np.zeros(0), none)
    return Mesh((), (), Surface(None), np.zeros((1, 3)), zero, np.ones(1), faces, zero, None)


def from_array(
    dims: tuple[str, ...],
    surface: Surface,
    points: FloatArray,
    topology: Topology,
    neighbours: IntArray,
    metrics: ScaleFactors,
    wet: BoolArray,
) -> Mesh:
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
    return Mesh(dims, topology.shape, surface, points, owner, area, faces, order, topology)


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
        along = np.nan_to_num((longitude + 1e-3) % 360, nan=360)
        columns = np.roll(columns, -int(along.argmin()))
    return (rows[:, None] * len(columns) + columns).ravel()
