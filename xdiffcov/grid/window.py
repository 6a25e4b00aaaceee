"""The part of a domain that one block of an array covers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xdiffcov.grid.mesh import Mesh
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import digest


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive `levels` at sorted, distinct `positions`, or at all if that is None.

    A block on a window has the shape (fields, levels, positions).
    """

    levels: range
    positions: IntArray | None = None

    @cached_property
    def key(self) -> str:
        return digest(self.levels, self.positions)

    def cut(self, field: np.ndarray) -> np.ndarray:
        """The part of an array (levels, positions) that lies in the window."""
        field = field[self.levels.start : self.levels.stop]
        return field if self.positions is None else field[:, self.positions]

    def owners(self, mesh: Mesh) -> IntArray:
        """The owner of each position."""
        return mesh.owner if self.positions is None else mesh.owner[self.positions]


def merge_copies(block: FloatArray, window: Window, mesh: Mesh, blank: IntArray) -> FloatArray:
    """Give all copies of a cell the mean of those that have a value and are not in `blank`."""
    positions = np.arange(len(mesh)) if window.positions is None else window.positions
    involved = np.zeros(len(mesh), bool)
    involved[mesh.copies] = involved[mesh.owner[mesh.copies]] = True
    columns = np.flatnonzero(involved[positions])
    if not len(columns):
        return block
    columns = columns[np.argsort(mesh.owner[positions[columns]], kind="stable")]
    _, starts, cell = np.unique(
        mesh.owner[positions[columns]], return_index=True, return_inverse=True
    )
    values = block[:, :, columns].astype(float)
    flat = np.array(window.levels)[:, None] * len(mesh) + positions[columns]
    known = ~np.isnan(values) & ~np.isin(flat, blank)
    with np.errstate(invalid="ignore"):
        total = np.add.reduceat(np.where(known, values, 0), starts, axis=2)
        mean = total / np.add.reduceat(known.astype(int), starts, axis=2)
    merged = block.copy()
    merged[:, :, columns] = mean[:, :, cell]
    return merged
