"""A patch as a full rectangle: the rows and columns of a level, or levels and water columns."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.lattice import face_axes
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.solvers.lines import Lines


def distinct(topology: Topology) -> tuple[slice, ...]:
    """The rows and the columns of an array without its halo."""
    sizes = zip(topology.shape, topology.period, strict=True)
    return tuple(slice((n - (p or n)) // 2, (n + (p or n)) // 2) for n, p in sizes)


@dataclass(frozen=True, eq=False)
class Rectangle:
    """Where the cells and the faces of a patch lie in an array of two dimensions.

    Attributes
    ----------
    place : The flat index of each cell.
    axis, owner, ahead : For each face, the axis that it crosses, a cell beside it, and whether it
        lies ahead of that cell.
    outer : Whether the face is at an edge of the array.
    """

    shape: tuple[int, int]
    place: IntArray
    axis: IntArray
    owner: IntArray
    ahead: BoolArray
    outer: BoolArray

    @classmethod
    def of_level(cls, mesh: Mesh, topology: Topology, patch: Patch) -> "Rectangle":
        rows, columns = distinct(topology)
        shape = rows.stop - rows.start, columns.stop - columns.start
        row, column = np.divmod(patch.position, mesh.shape[1])
        side = mesh.faces.origin[patch.faces] // len(mesh)
        own = patch.position[patch.first] == mesh.faces.first[patch.faces]
        outer = mesh.faces.second[patch.faces] < 0
        place = (row - rows.start) * shape[1] + column - columns.start
        axis = 1 - face_axes(mesh)[patch.faces]
        return cls(shape, place, axis, patch.first, (side % 2 == 0) == own, outer)

    @classmethod
    def of_columns(cls, patch: Patch) -> "Rectangle":
        positions, column = np.unique(patch.position, return_inverse=True)
        count, shape = len(patch.first), (int(patch.level.max()) + 1, len(positions))
        faces = np.zeros(count, int), patch.first, np.arange(count) < len(patch)
        return cls(shape, patch.level * shape[1] + column, *faces, np.zeros(count, bool))

    def lines(self, patch: Patch, conductance: FloatArray, axis: int, absorbing: bool) -> Lines:
        """The lines along one axis. Land is a cell that is joined to nothing."""
        chosen = self.axis == axis
        wall = chosen & (patch.second < 0)
        count = self.shape[0] * self.shape[1]

        def total(faces: BoolArray, cell: IntArray) -> FloatArray:
            return np.bincount(self.place[cell[faces]], conductance[faces], count).astype(float)

        size = np.ones(count)
        size[self.place] = patch.size
        link = total(chosen & ~wall, np.where(self.ahead, patch.second, self.owner))
        going_on = wall & self.outer & (not absorbing)
        ends = [total(going_on & side, self.owner) for side in (~self.ahead, self.ahead)]
        arrays = np.stack([size, link, 2 * total(wall & absorbing, self.owner), *ends])
        arrays = np.ascontiguousarray(np.moveaxis(arrays.reshape(5, *self.shape), 1 + axis, 2))
        return Lines(arrays[0], arrays[1], arrays[2], arrays[3:]).merged()
