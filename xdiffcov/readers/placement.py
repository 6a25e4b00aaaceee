"""What a reader of any kind of horizontal grid returns."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import xarray as xr

from xdiffcov.grid.mesh import Mesh
from xdiffcov.readers.staggered_grid import StaggeredGrid
from xdiffcov.runtime.arrays import BoolArray


class Geometry(Protocol):
    """A dataclass of plain arrays, whose hash identifies a grid."""

    @property
    def axes(self) -> Mapping[str, Hashable]:
        """The coordinate that users know for each role."""

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        """The mesh and notes on it. `wet` has its shape, and is true where any level is."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a field lies, as far as that is known before the grid's arrays are read.

    Attributes
    ----------
    dims : The horizontal dimensions.
    staggered : The model's own variables on them.
    read : Reads the arrays.
    moving : Dimensions along which the coordinates change.
    coords : Scalar coordinates that new fields need to be placed alike, such as a grid mapping.
    divisible : Whether this is a list of cells whose geometry is `Divisible`.
    """

    dims: tuple[str, ...]
    staggered: StaggeredGrid | None
    read: Callable[[], Geometry]
    moving: tuple[str, ...] = ()
    coords: Mapping[Hashable, xr.Variable] = field(default_factory=dict)
    divisible: bool = False
