"""Parts of a grid: a region of its horizontal dimensions, and the window of one block."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import digest

Region: TypeAlias = tuple[IntArray, ...]
"""Sorted indices along each horizontal dimension. It holds every combination of them."""


def positions_in(region: Region, shape: tuple[int, ...]) -> IntArray:
    """The flat indices of a region's cells, which are sorted."""
    return np.ravel(np.ravel_multi_index(np.ix_(*region), shape))


def region_of(positions: IntArray, shape: tuple[int, ...]) -> Region:
    """The smallest region that holds some cells."""
    return tuple(np.unique(index) for index in np.unravel_index(positions, shape))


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

    def take(self, values: np.ndarray) -> np.ndarray:
        """The part of an array over all positions that lies in the window."""
        return values if self.positions is None else values[self.positions]
