"""What meshes of cells in rows and columns share, whether on one array or on several."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xdiffcov.grid.diffusivity import Diffusivity, Ellipses, Isotropic
from xdiffcov.grid.dual import Dual, Skewed
from xdiffcov.grid.lattice import LatticeEllipses, SkewedEllipses
from xdiffcov.grid.mesh import Faces, Mesh, facing_sides
from xdiffcov.grid.panels import Layout
from xdiffcov.grid.region import Region, local
from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.skew import GridLines
from xdiffcov.grid.surface import east_north, norm
from xdiffcov.grid.topology import SIDES, Topology
from xdiffcov.kernels.cells import list_faces
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_MOST_MOVES = 4


@dataclass(frozen=True, eq=False)
class QuadMesh(Mesh):
    """Cells with four sides. The last two dimensions are rows and columns.

    `skew` is the cosine of the angle between the axes of each cell, or None for right angles.
    """

    skew: FloatArray | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """How the rows and the columns are joined."""

    @abstractmethod
    def _cut_to(self, region: Region) -> tuple[Layout, dict[str, Any]]:
        """The layout of a tile, and the field that holds it."""

    def tile(self, region: Region) -> tuple[Self, IntArray]:
        faces, cells = self.faces, self.positions(region)
        sides = np.where(cells < 0, -1, np.arange(4)[:, None] * len(self) + cells).ravel()
        found = np.searchsorted(faces.origin, sides).clip(max=len(faces.origin) - 1)
        origin = np.flatnonzero(faces.origin[found] == sides) if len(faces.origin) else sides[:0]
        kept, (layout, held) = found[origin], self._cut_to(region)
        first, second = (self._local(end[kept], region) for end in (faces.first, faces.second))
        return replace(
            self,
            shape=layout.shape,
            points=self.points[cells],
            owner=layout.shifted(0, 0),
            area=self.area[cells],
            faces=Faces(first, second, faces.width[kept], faces.distance[kept], origin),
            order=self._order_of(cells),
            skew=None if self.skew is None else self.skew[cells],
            **held,
        ), kept

    def _local(self, cells: IntArray, region: Region) -> IntArray:
        """The reverse of `positions`. Cells outside the region give -1."""
        return local(cells, region, self.shape)

    def _order_of(self, cells: IntArray) -> IntArray:
        """`order` for a tile of these cells."""
        return self._ranks[cells].argsort()

    @property
    def skewed(self) -> bool:
        return self.skew is not None

    def sides(self) -> IntArray:
        return np.stack([self.layout.shifted(*side) for side in SIDES])

    @property
    def across(self) -> tuple[IntArray, IntArray]:
        """`sides`, and which of its own sides that cell turns to this one."""
        cells = self.sides()
        return cells, facing_sides(cells, self.owner)

    def at_turned_seam(self, wet: BoolArray) -> bool:
        cell, side = self.across
        joined = wet & wet[cell] & (cell >= 0) & ~self.at_pole(cell)
        return bool((joined & (side != np.arange(4)[:, None] ^ 1)).any())

    def at_jumps(self, wet: BoolArray) -> BoolArray:
        beyond = self.sides()
        step = np.where(beyond < 0, 0, norm(self.shortest(self.points[beyond] - self.points)))
        longest = step[wet & wet[beyond]].max(initial=0) or np.inf
        return np.asarray((step > 2 * longest).any(axis=0))

    @cached_property
    def _ever_wet(self) -> BoolArray:
        """A face is listed by its wet cell or, between two, by the earlier one in the grid."""
        (whole, region), first, second = self.within, self.faces.first, self.faces.second
        number = np.append(whole.positions(region), -1)  # the spare entry answers for -1
        wet = np.bincount(second[number[first] < number[second]], minlength=len(self)) == len(SIDES)
        wet[first] = True
        return wet[self.owner]

    @cached_property
    def directions(self) -> FloatArray:
        """(positions, 2, 3): unit vectors towards the next column and the next row.

        Where the grid does not show one, as across a channel, it is at a right angle to the other.
        """
        cells, panel = np.arange(len(self)), self.layout.panel
        given = self.surface, self.points, self.sides(), self._ever_wet, panel, self.shortest
        x, y = GridLines(*given).directions(cells)
        east, north = np.moveaxis(east_north(self.surface, self.points), 1, 0)
        up = np.cross(east, north)
        turns = np.nan_to_num(np.sign(np.einsum("ci,ci->c", np.cross(x, y), up)))
        panels = panel(cells).clip(0)
        up = up * np.where(np.bincount(panels, turns) < 0, -1, 1)[panels, None]
        x = np.where(np.isnan(x), np.where(np.isnan(y), east, np.cross(y, up)), x)
        return np.stack([x, np.where(np.isnan(y), np.cross(up, x), y)], axis=1)

    def around(self, region: Region, depth: int) -> Region:
        return self.layout.around(region, depth)

    def neighbours(self) -> tuple[IntArray, IntArray]:
        diagonals = []
        for way in (1, -1):
            steps = (0, 0), (1, way), (1, 0), (0, way)
            cells = np.stack([self.layout.shifted(*step) for step in steps])
            distinct = (np.diff(np.sort(cells, axis=0), axis=0) > 0).all(axis=0)
            diagonals.append(cells[:, distinct & (cells >= 0).all(axis=0) & (self.area > 0)])
        faces = self.faces
        return np.stack([faces.first, faces.second])[:, faces.second >= 0], np.hstack(diagonals)

    @cached_property
    def _dual(self) -> Dual:
        assert self.skew is not None
        return Dual.of(self, self.layout, self.sides(), self.skew, self._ever_wet)

    def isotropic(self, length: FloatArray, in_cells: bool) -> Diffusivity:
        if self.skew is None:
            return Isotropic(length, in_cells)
        return Skewed(length, in_cells, self, self._dual, self.skew)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        if self.skew is None and isinstance(self.layout, Topology):
            return LatticeEllipses(ellipses, self, self.layout, wet)
        return SkewedEllipses(ellipses, self, self.layout, wet, self.directions, self.across[1])

    def reach(self, position: IntArray) -> FloatArray:
        around = self.layout.step(position[:, None], *np.transpose(SIDES))
        steps = norm(self.shortest(self.points[around] - self.points[position, None]))
        return 0.75 * np.nan_to_num(steps * (around >= 0)).max(axis=1)

    def at_pole(self, position: IntArray) -> BoolArray:
        return self.layout.at_pole(position)

    def _holding(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> IntArray:
        """The wet cell that each point is in, which on a skewed grid need not be the nearest."""
        for _ in range(_MOST_MOVES * self.skewed):
            around = self.layout.step(nearest[:, None], *np.transpose(SIDES))
            steps = norm(self.shortest(self.points[around] - self.points[nearest, None]))
            steps = np.where((around >= 0) & (steps > 0), steps, np.nan)
            x, y = np.moveaxis(self.directions[nearest], 1, 0)
            way = self.shortest(points - self.points[nearest])
            cos, on_x, on_y = (np.einsum("ci,ci->c", *p) for p in ((x, y), (way, x), (way, y)))
            along = np.stack([on_y - cos * on_x, on_x - cos * on_y]) / (1 - cos**2)
            cells = np.nan_to_num(along / np.fmin(steps[:, ::2], steps[:, 1::2]).T[::-1])
            moved = self.layout.step(nearest, *np.round(cells.clip(-8, 8)).astype(int))
            nearest = np.where(wet[moved], moved, nearest)
        return nearest


def quad_faces(
    owner: IntArray, neighbours: IntArray, metrics: ScaleFactors, wet: BoolArray, counted: BoolArray
) -> Faces:
    """The sides of the wet cells that are `counted`, each once."""
    cells = (
        owner.astype(np.int32, copy=False),
        counted,
        neighbours.astype(np.int32, copy=False),
        wet,
    )
    sizes = tuple(np.ascontiguousarray(each, float) for each in (metrics.width, metrics.distance))
    room, count = -1, int(2.1 * np.count_nonzero(wet))  # enough, unless coasts are very long
    while count > room:
        room, kinds = count, (np.int32, np.int32, float, float, np.int64)
        arrays = tuple(np.empty(room, kind) for kind in kinds)
        count = list_faces(*cells, sizes, arrays)
    return Faces(*(values[:count] for values in arrays))
