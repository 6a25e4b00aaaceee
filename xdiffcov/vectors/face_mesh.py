"""The u and v points of a C grid as the cells of one mesh, which a scalar operator can tile."""

import uuid
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.diffusivity import Diffusivity, Ellipses
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Corners, Faces, Mesh
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.grid.region import Part, Region, Window, joined, take
from xdiffcov.grid.surface import norm
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.topology import SIDES
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.vectors.arrangement import Arrangement, FaceTopology
from xdiffcov.vectors.c_grid import (
    CGrid,
    Sides,
    heights_of,
    on_faces,
    poles_of,
    sides_of,
    with_edge_widths,
)
from xdiffcov.vectors.differences import Differences
from xdiffcov.vectors.layout import AXIS


@dataclass(frozen=True, eq=False)
class FaceMesh(Mesh):
    """Positions (2, *cells): u and v, padded to one shape. Each is beside the cell of its indices.

    Attributes
    ----------
    arrangement : That of the whole grid, also in a tile.
    face : The face of the `grid` at each position, or -1. It is a `side` of a `cell`.
    sense : 1 where a positive value runs along that face's normal, and -1 where against it.
    """

    grid: CGrid
    arrangement: Arrangement
    face: IntArray
    cell: IntArray
    side: IntArray
    sense: IntArray

    @property
    def has_blocks(self) -> bool:
        return self.grid.centres.mesh.has_blocks

    @property
    def signs(self) -> IntArray:
        """In its shape: -1 on copies that point against their owner, and otherwise 1."""
        return (self.sense * self.sense[self.owner]).reshape(self.shape)

    def around(self, region: Region, depth: int) -> Region:
        return self.arrangement.around(self.grid.centres.mesh.around, region, depth)

    @property
    def within(self) -> tuple[Tiling, Region]:
        cells, region = self.grid.centres.mesh.within
        return FaceTopology(cells, self.arrangement), self.arrangement.faces_of(region)

    def with_margin(self, region: Region, depth: int) -> Region:
        return self.within[0].around(region, depth)

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        return self.within[0].pieces(region, side)

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        raise TypeError("The faces of a region follow from its cells: see `FaceDomain.tile`.")

    def indices(self, position: int) -> tuple[int, ...]:
        return int(self.side[position]) // 2, *self.grid.centres.mesh.indices(self.cell[position])

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        raise TypeError("Places are found among the points of one component.")

    def neighbours(self) -> tuple[IntArray, IntArray]:
        raise TypeError("The faces of a C grid are joined through its cells and corners.")

    def isotropic(self, length: FloatArray, in_cells: bool) -> Diffusivity:
        return Differences(self.grid, self.face, self.sense, length, in_cells)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        raise TypeError("The faces of a C grid are joined through its cells and corners.")


@dataclass(frozen=True, eq=False, repr=False)
class FaceDomain(Domain):
    """The domain of such a mesh, whose tiles and numbers follow from those of the cells."""

    mesh: FaceMesh

    @property
    def own(self) -> Arrangement:
        """The arrangement of this tile, or of the whole grid."""
        return _own(self.mesh.grid.centres, self.mesh.arrangement)

    def tile(self, region: Region) -> "FaceDomain":
        cells, whole = self.mesh.grid.centres.tile(self.own.cells_in(region)), self.mesh.arrangement
        parts = [Part.whole(region)] if self.place else self.mesh.within[0].parts(region)
        wet = self.wet.reshape(-1, *self.mesh.shape)
        shut = ~joined(parts, [take(wet, part.source) for part in parts], [*map(len, region)])
        return face_domain(cells, whole, (shut[:, 0], shut[:, 1]), uuid.uuid4().hex)

    def numbers(self, level: int, window: Window) -> IntArray:
        mesh, centres, owner = self.mesh, self.mesh.grid.centres, window.take(self.mesh.owner)
        return 4 * centres.numbers(level, centres.everything)[mesh.cell[owner]] + mesh.side[owner]


def _own(centres: Domain, whole: Arrangement) -> Arrangement:
    return whole if centres.place is None else whole.cut(centres.place.region)


def face_domain(
    centres: Domain, whole: Arrangement, shut: tuple[BoolArray, BoolArray], key: str
) -> FaceDomain:
    """The faces of some cells, which may be a tile. Where that was cut, it has walls.

    `shut` are the entries of u and of v, (levels or 1, *horizontal), that hold no value.
    """
    cells, own = centres.mesh, _own(centres, whole)
    assert isinstance(cells, QuadMesh)
    count, sides, levels = 2 * int(np.prod(own.shape)), sides_of(cells), len(centres.wet)
    face, cell = np.full(count, -1), np.zeros(count, int)
    side, sense = np.zeros(count, np.int8), np.ones(count, np.int8)
    points = np.full((count, 3), np.nan)
    given = np.zeros((levels, len(cells.faces.first) + 1), bool)
    for axis, shape in enumerate(own.shapes):
        at, (near, towards) = own.positions(axis), own.beside(axis)
        face[at], cell[at], side[at] = sides.face[towards, near], near, towards
        sense[at] = sides.outward[towards, near] * (1 - 2 * (towards % 2)) * own.senses[axis]
        points[at] = _midpoints(cells, sides, near, towards)
        closed = np.broadcast_to(shut[axis][:, *map(slice, shape)], (levels, *shape))
        for level in range(levels):
            given[level, face[at][~closed[level].ravel()]] = True
    grid, walled = _c_grid(with_edge_widths(centres, sides), own, sides, given[:, :-1], face)
    whole = replace(whole, walled=walled)
    owner = _owners(face, cells.owner[cell] != cell)
    area = np.where(owner == np.arange(count), on_faces(grid.face_area, face), 0)
    order, none = np.argsort(cells.rank[cell], kind="stable"), np.zeros(0, np.int32)
    geometry = (
        cells.surface,
        points,
        owner,
        area,
        Faces(none, none, area[:0], area[:0], none),
        order,
    )
    entries = grid, whole, face, cell, side, sense
    mesh = FaceMesh((AXIS, *cells.dims), (2, *own.shape), *geometry, *entries)
    wet = on_faces(grid.held, face)
    vertical = centres.levels and _face_levels(centres, centres.levels, face)
    coords = {k: v for k, v in centres.coords.items() if vertical and v.dims == (vertical.dim,)}
    if (place := centres.place) is not None:
        topology, region = FaceTopology(place.topology, whole), whole.faces_of(place.region)
        place = replace(place, topology=topology, ranks=(), region=region)
    notes = centres.notes, centres.provisional or whole.provisional
    return FaceDomain(mesh, vertical, wet, _blank(mesh, wet), coords, {}, *notes, key, place=place)


def _c_grid(
    centres: Domain, own: Arrangement, sides: Sides, given: BoolArray, listed: IntArray
) -> tuple[CGrid, tuple[bool, ...]]:
    """The grid whose arrays have the `listed` faces and values on the `given`, and its `walled`."""
    at_edge, is_pole = centres.mesh.faces.second < 0, poles_of(centres)
    passable = ~(is_pole | (at_edge & bool(own.closed)) | _at_cut(centres))
    held = np.stack([heights_of(centres, level) > 0 for level in range(len(given))])
    held &= given & passable
    unknown = np.append(at_edge & passable, False)
    unknown[listed] = False
    # An array of one face for each cell leaves out the edge opposite to the one that it stores.
    ever, edges = np.append(held.any(axis=0) | is_pole, False), sides.beyond < 0
    stored = [2 * axis + (not own.ahead[axis]) for axis in (0, 1)]
    walled = own.walled or tuple(
        own.wraps(side // 2) and not ever[sides.face[side, edges[side]]].any() for side in stored
    )
    for side in (side for side in stored if walled[side // 2]):
        unknown[sides.face[side ^ 1, edges[side ^ 1]]] = False
    return CGrid(centres, sides, held, unknown[:-1]), walled


def _at_cut(centres: Domain) -> BoolArray:
    """The faces of a tile beyond which the whole grid goes on."""
    faces, place = centres.mesh.faces, centres.place
    at_cut = np.zeros(len(faces.first), bool)
    if place is not None:
        edge = np.flatnonzero(faces.second < 0)
        side, cell = np.divmod(faces.origin[edge], len(centres.mesh))
        position = place.topology.positions(place.region)[cell]
        at_cut[edge] = place.topology.step(position, *np.transpose(SIDES)[:, side]) >= 0
    return at_cut


def _owners(face: IntArray, beside_copy: BoolArray) -> IntArray:
    """Of the positions on one face, the first beside a cell that is no copy."""
    count = len(face)
    merit, first = np.arange(count) + count * beside_copy, np.full(face.max() + 2, 2 * count)
    np.minimum.at(first, face, merit)
    return np.where(face < 0, merit, first[face]) % count


def _blank(mesh: FaceMesh, wet: BoolArray) -> IntArray:
    """The positions beside a cell that is not read, if their face has another that is."""
    centres = mesh.grid.centres
    if not len(centres.blank):
        return centres.blank
    unread = np.zeros(centres.wet.shape, bool)
    unread.flat[centres.blank] = True
    unread, is_read = unread[:, mesh.cell], np.zeros_like(wet)
    for level, row in enumerate(unread):
        is_read[level, mesh.owner[~row]] = True
    return np.flatnonzero(wet & unread & is_read[:, mesh.owner])


def _face_levels(centres: Domain, levels: Levels, face: IntArray) -> Levels:
    faces, depth, thickness = centres.mesh.faces, levels.depth, levels.thickness
    if depth.shape[1] > 1:
        beyond = np.where(faces.second < 0, faces.first, faces.second)
        depth = (depth[:, on_faces(faces.first, face)] + depth[:, on_faces(beyond, face)]) / 2
    if thickness.shape[1] > 1 or levels.openings is not None:
        heights = on_faces(np.stack([heights_of(centres, k) for k in range(len(levels))]), face)
        thickness = np.where(heights > 0, heights, 1)
    return replace(levels, depth=depth, thickness=thickness, openings=None)


def _midpoints(mesh: QuadMesh, sides: Sides, cell: IntArray, side: IntArray) -> FloatArray:
    """The middle of a side of each of some cells."""
    here, other = mesh.points.take(cell, axis=0), sides.beyond[side, cell]
    step, edge = mesh.points.take(other, axis=0) - here, np.flatnonzero(other < 0)
    step[edge] = here[edge] - mesh.points[sides.beyond[side[edge] ^ 1, cell[edge]]]
    here += mesh.shortest(step) / 2
    return here * (mesh.surface.radius / norm(here))[:, None] if mesh.surface.radius else here
