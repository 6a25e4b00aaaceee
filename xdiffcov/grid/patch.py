"""Sets of wet cells that an operator treats together: a level, or a group of columns."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Patch:
    """Wet cells, and their faces in one direction: horizontal if `ndim` is 2, or else vertical.

    Attributes
    ----------
    level, position : Where each cell is on the grid.
    extent : Its area, or its thickness in a column.
    size : Its weight in a mean: its volume, up to a factor common to cells that are joined.
    first, second : The cells on either side of each face. `second` is -1 at a wall.
    aperture : The area of each face, with the same factor as `size`.
    distance : From centre to centre; twice the way to the face at a wall.
    faces : On a level, which of the mesh's faces these are.
    """

    ndim: int
    level: IntArray
    position: IntArray
    extent: FloatArray
    size: FloatArray
    first: IntArray
    second: IntArray
    aperture: FloatArray
    distance: FloatArray
    faces: BoolArray | None = None

    def __len__(self) -> int:
        return len(self.size)

    def on_faces(self, values: FloatArray, *index: IntArray) -> FloatArray:
        """The mean of ``values[cell, *index]`` over the cells beside each face."""
        beyond = np.where(self.second < 0, self.first, self.second)
        return (values[(self.first, *index)] + values[(beyond, *index)]) / 2

    def take(self, field: np.ndarray) -> np.ndarray:
        """The values on these cells of an array (levels or 1, positions or 1)."""
        return sample(field, self.level, self.position)


def sample(field: np.ndarray, level: IntArray, position: IntArray) -> np.ndarray:
    """``field[level, position]``, where an axis of length 1 serves every index."""
    if field.size == 1:
        return np.full(np.broadcast_shapes(np.shape(level), np.shape(position)), field[0, 0])
    return field[level * (field.shape[0] > 1), position * (field.shape[1] > 1)]
