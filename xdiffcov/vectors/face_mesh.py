"""The u and v points of a C grid as the cells of one mesh, which a scalar operator can tile."""

from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.diffusivity import Diffusivity, Ellipses
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Corners, Faces, Mesh
from xdiffcov.grid.region import Region
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.vectors.c_grid import CGrid, heights_of
from xdiffcov.vectors.differences import Differences
from xdiffcov.vectors.layout import AXIS


@dataclass(frozen=True, eq=False)
class FaceMesh(Mesh):
    """Positions (2, *cells): u and v, padded to one shape. Each is beside the cell of its indices.

    Attributes
    ----------
    face : The face of the `grid` at each position, or -1.
    sense : 1 where a positive value runs along that face's normal, and -1 where against it.
    """

    grid: CGrid
    face: IntArray
    sense: IntArray

    def around(self, region: Region, depth: int) -> Region:
        cells = self.grid.centres.mesh
        own = tuple(
            np.unique(i.clip(max=n - 1)) for i, n in zip(region[1:], cells.shape, strict=True)
        )
        # A face is a step from its cell, and a filter's differences take one more at each end.
        wide = zip(cells.around(own, depth + 3), cells.shape, self.shape[1:], strict=True)
        return np.arange(2), *(np.r_[i, n:size] if i[-1] == n - 1 else i for i, n, size in wide)

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        raise TypeError("Places are found among the points of one component.")

    def neighbours(self) -> tuple[IntArray, IntArray]:
        raise TypeError("The faces of a C grid are joined through its cells and corners.")

    def isotropic(self, length: FloatArray, in_cells: bool) -> Diffusivity:
        return Differences(self.grid, self.face, self.sense, length, in_cells)

    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        raise TypeError("The faces of a C grid are joined through its cells and corners.")


def face_domain(
    grid: CGrid, face: IntArray, sense: IntArray, cell: IntArray, points: FloatArray, key: str
) -> Domain:
    """The domain of positions with these faces, as (2, *shape), and each a `sense` and a `cell`."""
    centres, cells, shape = grid.centres, grid.centres.mesh, face.shape
    face = face.ravel()
    known, count = np.flatnonzero(face >= 0), face.size
    unread = np.zeros(centres.wet.shape, bool)
    unread.flat[centres.blank] = True
    # Of the positions on one face, the first beside a cell that is read and no copy is its owner.
    merit = 2 * unread[:, cell[known]].any(axis=0) + (cells.owner[cell[known]] != cell[known])
    ranked = known[np.argsort(merit, kind="stable")]
    distinct, first = np.unique(face[ranked], return_index=True)
    owner = np.arange(count)
    owner[known] = ranked[first][np.searchsorted(distinct, face[known])]
    is_owner = owner == np.arange(count)
    area = np.where(is_owner & (face >= 0), grid.face_area[face], 0)
    order = np.argsort(cells.rank[cell], kind="stable")
    none = np.zeros(0, np.int32)
    geometry = cells.surface, points, owner, area, Faces(none, none, area[:0], area[:0], none)
    mesh = FaceMesh((AXIS, *cells.dims), shape, *geometry, order, grid, face, sense)
    wet = grid.held[:, face] & (face >= 0)
    blank = np.flatnonzero(wet & ~is_owner & unread[:, cell])
    levels = centres.levels and _face_levels(centres, centres.levels, face)
    coords = {k: v for k, v in centres.coords.items() if levels and v.dims == (levels.dim,)}
    return Domain(mesh, levels, wet, blank, coords, {}, centres.notes, centres.provisional, key)


def _face_levels(centres: Domain, levels: Levels, face: IntArray) -> Levels:
    faces, depth, thickness = centres.mesh.faces, levels.depth, levels.thickness
    if depth.shape[1] > 1:
        beyond = np.where(faces.second < 0, faces.first, faces.second)
        depth = (depth[:, faces.first[face]] + depth[:, beyond[face]]) / 2
    if thickness.shape[1] > 1 or levels.openings is not None:
        heights = np.stack([heights_of(centres, level)[face] for level in range(len(levels))])
        thickness = np.where(heights > 0, heights, 1)
    return replace(levels, depth=depth, thickness=thickness, openings=None)
