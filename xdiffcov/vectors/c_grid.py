"""The faces and the corners of a grid of quadrilaterals, and the differences between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

AROUND = 0, 2, 1, 3
"""The sides of a cell anticlockwise. Corner k lies between side AROUND[k] and the next."""

_POINT = 1e-3  # of its cell's size: a face this narrow at an edge is a pole


class Sides(NamedTuple):
    """As [side, position]: a face or -1, the sign of its normal outwards, and the cell beyond."""

    face: IntArray
    outward: IntArray
    beyond: IntArray


def sides_of(mesh: QuadMesh) -> Sides:
    """The face on each side of each position, copies included."""
    faces, beyond = mesh.faces, mesh.sides()
    face, number = np.full(beyond.shape, -1, np.int32), np.arange(len(faces.first), dtype=np.int32)
    opposite = ((faces.origin // len(mesh)) ^ 1) * len(mesh) + faces.second
    plain = (faces.second >= 0) & (beyond.ravel()[opposite] == faces.first)
    face.ravel()[opposite[plain]], face.ravel()[faces.origin] = number[plain], number
    odd = np.union1d(mesh.copies, faces.second[(faces.second >= 0) & ~plain])
    if len(odd):
        face[:, odd] = _searched(mesh, odd, beyond[:, odd])
    is_first = on_faces(faces.first, face, -1) == mesh.owner
    return Sides(face, np.where(is_first, np.int8(1), np.int8(-1)), beyond)


def on_faces(values: np.ndarray, face: IntArray, none: float = 0) -> np.ndarray:
    """Of values (..., faces), those at `face`, and `none` for -1. Land may have no face at all."""
    extra = np.full((*values.shape[:-1], 1), none, values.dtype)
    return np.concatenate([values, extra], axis=-1)[..., face]


def _searched(mesh: QuadMesh, cells: IntArray, beyond: IntArray) -> IntArray:
    """The faces of some cells that are copies or lie at a turned seam."""
    faces, count, own = mesh.faces, len(mesh), mesh.owner[None, cells]
    involved = np.zeros(count + 1, bool)
    involved[own] = True
    near = np.flatnonzero(involved[faces.first] | involved[faces.second])
    side, origin = np.arange(4)[:, None], faces.origin[near] // count

    def pair(first: IntArray, second: IntArray, side: IntArray) -> IntArray:
        """A number for two cells, or for a cell and its side at an edge."""
        first, second = first.astype(np.int64), np.where(second < 0, count + side, second)
        return np.minimum(first, second) * (count + 4) + np.maximum(first, second)

    known, wanted = pair(faces.first[near], faces.second[near], origin), pair(own, beyond, side)
    # Beside the pivot of a fold two cells share two faces, one across each axis.
    face = _find(2 * known + origin // 2, 2 * wanted + side // 2)
    face[face < 0] = _find(known, wanted[face < 0])
    return np.append(near, -1)[face]


def _find(values: IntArray, wanted: IntArray) -> IntArray:
    values = np.append(values, -1)  # so that there is one
    order = np.argsort(values, kind="stable")
    found = order[np.searchsorted(values, wanted, sorter=order).clip(max=len(values) - 1)]
    return np.where(values[found] == wanted, found, -1)


def with_edge_widths(centres: Domain, sides: Sides) -> Domain:
    """A domain in which the faces at edges that merely took their cell's width are extrapolated.

    Otherwise a uniform flow would diverge wherever the grid lines do.
    """
    mesh, faces = centres.mesh, centres.mesh.faces
    edge = np.flatnonzero(faces.second < 0)
    side, cell = np.divmod(faces.origin[edge], len(mesh))
    given, wider = faces.width[edge], _extrapolated(mesh, sides, side, cell)
    # A cell's width follows from the centres beside it, or from the sizes that a model gives it.
    beside = sum(faces.distance[sides.face[side ^ turn, cell]] for turn in (2, 3)) / 2
    is_own = np.isclose(given, beside, 1e-9, 0)
    is_own |= np.isclose(given * faces.distance[edge], mesh.area[cell], 1e-9, 0)
    is_own &= (wider != given) & (wider > -given / 2)  # it is about zero at a pole
    if not is_own.any():
        return centres
    width = faces.width.copy()
    width[edge[is_own]] = wider[is_own].clip(0)
    return replace(centres, mesh=replace(mesh, faces=replace(faces, width=width)))


def _extrapolated(mesh: Mesh, sides: Sides, side: IntArray, cell: IntArray) -> FloatArray:
    """Like the faces within, the mean width of two cells. The outer one continues a parabola."""
    assert isinstance(mesh, QuadMesh)
    width, wet, back = mesh.faces.width, np.append(mesh._ever_wet, False), side ^ 1
    inner = sides.beyond[back, cell]
    own, near, far = (width[sides.face[at]] for at in ((side, cell), (back, cell), (back, inner)))
    line = np.where(wet[inner], own - near, 0)
    bend = np.where(wet[inner] & wet[sides.beyond[back, inner]], far - near + 2 * line, 0)
    return np.asarray(own + line + bend)


class Level(NamedTuple):
    """One level of a C grid.

    Attributes
    ----------
    height : Of each face that holds a value, and 0 for the others.
    aperture, distance : Likewise its width times that, and the way between its two cells.
    cells, corners : Those whose faces are all known, and so have a divergence or a vorticity.
    walls : The faces that nothing crosses.
    """

    height: FloatArray
    aperture: FloatArray
    distance: FloatArray
    cells: IntArray
    corners: IntArray
    walls: BoolArray


@dataclass(frozen=True, eq=False)
class CGrid:
    """A domain of cells, and which of its faces the arrays of u and v hold.

    Attributes
    ----------
    held : (levels, faces): whether there is a value that may differ from zero.
    unknown : The faces at an open edge that the arrays leave out.
    """

    centres: Domain
    sides: Sides
    held: BoolArray
    unknown: BoolArray

    @cached_property
    def is_pole(self) -> BoolArray:
        return poles_of(self.centres)

    @cached_property
    def ends(self) -> IntArray:
        """The corner to the left and that to the right of each face's normal, as (faces, 2)."""
        count = len(self.is_pole)
        links = [2 * np.flatnonzero(self.is_pole) + np.array([[0], [1]])]
        for k in range(4):
            pair = np.stack([self._end(AROUND[k], 0), self._end(AROUND[(k + 1) % 4], 1)])
            links.append(pair[:, (pair >= 0).all(axis=0)])
        first, second = np.hstack(links)
        joined = sparse.coo_array((np.ones(len(first), bool), (first, second)), (2 * count,) * 2)
        return sparse.csgraph.connected_components(joined, directed=False)[1].reshape(count, 2)

    def _end(self, side: int, right: int) -> IntArray:
        """For each cell, the index into flat `ends` of one end of a side, as seen from within."""
        face = self.sides.face[side]
        return np.where(face < 0, -1, 2 * face + (right ^ (self.sides.outward[side] < 0)))

    def corner(self, k: int) -> IntArray:
        """Corner k of each cell, or -1."""
        end = np.maximum(self._end(AROUND[k], 0), self._end(AROUND[(k + 1) % 4], 1))
        return np.where(end < 0, -1, self.ends.ravel()[end])

    @cached_property
    def leaving(self) -> sparse.csr_array:
        """(cells, faces): 1 where a face's normal leaves a cell, and -1 where it enters."""
        mesh = self.centres.mesh
        return incidence(mesh.faces.first, mesh.faces.second, len(mesh))

    @cached_property
    def turning(self) -> sparse.csr_array:
        """(corners, faces): 1 where a face's normal runs anticlockwise about a corner, or -1."""
        return incidence(self.ends[:, 0], self.ends[:, 1], self.corner_count)

    @cached_property
    def face_area(self) -> FloatArray:
        faces = self.centres.mesh.faces
        return np.nan_to_num(faces.width * faces.distance)

    @cached_property
    def corner_count(self) -> int:
        return int(self.ends.max()) + 1

    @cached_property
    def _tips(self) -> IntArray:
        """`ends` as (2, faces). A face that ends where it starts is at a spare last corner."""
        closed = self.ends[:, 0] == self.ends[:, 1]
        return np.where(closed, self.corner_count, self.ends.T).copy("C")

    def at_corners(self, values: FloatArray | BoolArray) -> FloatArray:
        """The sum over the faces that meet at each corner."""
        left, right = (np.bincount(tips, values, self.corner_count + 1) for tips in self._tips)
        return np.asarray(left + right, float)[:-1]

    @cached_property
    def corner_area(self) -> FloatArray:
        return self.at_corners(self.face_area) / 4

    def thickness(self, level: int) -> FloatArray:
        """Of each cell."""
        levels, count = self.centres.levels, len(self.centres.mesh)
        return np.broadcast_to(levels.thickness[level] if levels else 1.0, count)

    def level(self, level: int) -> Level:
        """The sizes of the faces on one level, and where differences can be taken."""
        faces, wet, held = self.centres.mesh.faces, self.centres.wet[level], self.held[level]
        height = np.where(held, heights_of(self.centres, level), 0)
        sizes = np.where(held, faces.width * height, 0), np.where(held, faces.distance, 0)
        unknown, whole = self.unknown & wet[faces.first], np.zeros(len(wet) + 1, bool)
        whole[faces.first[held]] = whole[faces.second[held]] = True
        whole[faces.first[unknown]] = whole[-1] = False
        inner = np.zeros(self.corner_count + 1, bool)
        inner[self._tips[:, held]] = True
        inner[self._tips[:, ~(held & (faces.second >= 0))]] = inner[-1] = False
        walls = ~(held | unknown | self.is_pole)
        return Level(height, *sizes, np.flatnonzero(whole), np.flatnonzero(inner), walls)

    def along_edges(self, level: Level) -> sparse.csr_array:
        """Sums of the corners at open edges whose circulation is zero in a uniform flow.

        Flows without divergence or vorticity can have any scale beside an open edge. These sums
        feel them, and to damp them makes no divergence.
        """
        held, at_edge = level.height > 0, self.centres.mesh.faces.second < 0
        edge = np.flatnonzero(at_edge & ~level.walls & ~self.is_pole)
        if not len(edge):
            return sparse.csr_array((0, self.corner_count))
        inward, free = self.at_corners(held & ~at_edge), self.at_corners(level.walls) == 0
        straight, bend = free & (inward == 1), free & (inward == 0)
        ends, count = self.ends[edge], len(free)
        plain = straight[ends].all(axis=1)
        # At a bend, each face that has a value runs along the edge of the other face.
        end = np.argmax(bend[ends], axis=1)
        near, far = ends[np.arange(len(ends)), end], ends[np.arange(len(ends)), 1 - end]
        beside = np.flatnonzero(bend[near] & straight[far])
        bends = np.flatnonzero(np.bincount(near[beside], minlength=count) == 2)
        others = self.at_corners(held)[near[beside]] - held[edge[beside]]
        sums = sparse.csr_array((others, (near[beside], far[beside])), (count, count))
        around = (sparse.eye_array(count, format="csr") - sums)[bends]
        return sparse.vstack(
            [incidence(ends[plain, 0], ends[plain, 1], count).T, around], format="csr"
        )


def incidence(
    plus: IntArray, minus: IntArray, count: int, weight: FloatArray | float = 1.0
) -> sparse.csr_array:
    """A column for each pair of rows, with `weight` and its negative. A row of -1 is none."""
    rows, values = np.empty((len(plus), 2), np.int32), np.empty((len(plus), 2))
    rows[:, 0], rows[:, 1], values[:, 0], values[:, 1] = plus, minus, weight, -weight
    rows[plus == minus] = -1
    rows[rows < 0] = count
    starts = np.arange(0, rows.size + 1, 2, dtype=np.int32 if rows.size < 2**31 else np.int64)
    matrix = sparse.csc_array(
        (values.ravel(), rows.ravel(), starts), (count + 1, len(plus))
    ).tocsr()
    matrix.resize((count, len(plus)))
    return matrix


def poles_of(domain: Domain) -> BoolArray:
    """The faces of a domain's mesh that have shrunk to a point."""
    faces = domain.mesh.faces
    return (faces.second < 0) & (faces.width < _POINT * np.sqrt(domain.mesh.area[faces.first]))


def heights_of(domain: Domain, level: int) -> FloatArray:
    """The height of each face of a level, 1 without levels, and 0 where it is closed."""
    faces, levels, wet = domain.mesh.faces, domain.levels, domain.wet[level]
    beyond = np.where(faces.second < 0, faces.first, faces.second)
    height: FloatArray = np.ones(len(beyond))
    if levels is not None:
        thickness = np.broadcast_to(levels.thickness[level], len(wet))
        height = levels.between(thickness[faces.first], thickness[beyond])
        if levels.openings is not None:
            height = np.where(faces.second < 0, height, levels.openings[level])
    return np.where(wet[faces.first] & wet[beyond] & (faces.width > 0), height, 0)


def walled(domain: Domain, level: int) -> Mesh:
    """A domain's mesh, in which the faces that are closed on a level join no cells."""
    faces, wet = domain.mesh.faces, domain.wet[level]
    closed = (faces.second >= 0) & wet[faces.first] & wet[faces.second]
    closed &= heights_of(domain, level) == 0
    if not closed.any():
        return domain.mesh
    return replace(
        domain.mesh,
        faces=replace(faces, second=np.where(closed, -1, faces.second).astype(np.int32)),
    )
