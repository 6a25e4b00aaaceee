"""From a correlation length to the conductances of a graph."""

from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction
from xdiffcov.grid.patch import Patch
from xdiffcov.models.base import Length
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.units import describe, parse_length


class Diffusivity(ABC):
    """The squared length, a tensor in general, on a domain.

    It is `signed` if conductances may be negative, and `same_in_columns` if it varies by level
    alone. The other attributes are as in `FilterFactory`.
    """

    signed: bool = False
    same_in_columns: bool = False
    stride: int = 1
    same_on_levels: bool

    @abstractmethod
    def graph(self, patch: Patch, boundary: str) -> Graph:
        """The graph of -∇·(L²∇) on a patch."""

    @abstractmethod
    def cell_volume(self, patch: Patch) -> FloatArray:
        """The extent of each cell, measured in lengths."""


class Isotropic(Diffusivity):
    """One length for all directions, in the grid's units or, if `in_cells`, in local spacings."""

    def __init__(self, length: FloatArray, in_cells: bool) -> None:
        self._length, self._in_cells = length, in_cells
        self.same_on_levels, self.same_in_columns = (size == 1 for size in length.shape)

    def on_faces(self, patch: Patch) -> FloatArray:
        """The squared length on each face."""
        if self._length.size == 1:
            return np.broadcast_to(self._length[0] ** 2, len(patch.first))
        return patch.on_faces(patch.take(self._length) ** 2)

    def graph(self, patch: Patch, boundary: str) -> Graph:
        return face_graph(patch, self.on_faces(patch), self._in_cells, boundary)

    def cell_volume(self, patch: Patch) -> FloatArray:
        unit = patch.take(self._length) ** patch.ndim
        return np.divide(1 if self._in_cells else patch.extent, unit, out=unit)


def face_conductance(patch: Patch, square: FloatArray, in_cells: bool) -> FloatArray:
    """The conductance of the faces of a patch, with a squared length on each."""
    product = square * patch.aperture
    return (np.multiply if in_cells else np.divide)(product, patch.distance, out=product)


def face_graph(patch: Patch, square: FloatArray, in_cells: bool, boundary: str) -> Graph:
    """Diffusion through the faces of a patch."""
    first, second, wall = patch.first, patch.second, patch.second < 0
    conductance = face_conductance(patch, square, in_cells)
    sink = None
    if boundary == "absorbing":  # zero on the wall itself, half as far as a neighbour
        sink = 2.0 * np.bincount(first[wall], conductance[wall], len(patch))
    return Graph.from_edges(patch.size, first, second, conductance, sink)


def length_field(
    length: Length, domain: Domain, direction: Direction, role: str
) -> tuple[FloatArray, bool]:
    """A length on the cells in the grid's own units, and whether it is in cells instead."""
    measure = parse_length(length, role)
    role = f"{role} {describe(length)}"
    values = domain.field(measure.value, role, positive=True)
    # Lengths outside this range give the identity or are refused, and their squares overflow.
    values = np.clip(values, 1e-30, 1e30)
    radius = domain.mesh.surface.radius
    if direction == "horizontal":
        scales = {"m": 1.0, **({"degree": radius * np.pi / 180} if radius else {})}
        remedy = "'300 km'" + (" or '3 degrees'" if radius else "")
    else:
        assert domain.levels is not None
        scales = {domain.levels.unit: 1.0}
        remedy = {"m": "'20 m'", "Pa": "'50 hPa'", "cell": "'2 levels'"}[domain.levels.unit]
    if measure.unit != "cell" and measure.unit not in scales:
        kind = {"m": "a distance", "Pa": "a pressure", "degree": "an angle"}[measure.unit]
        note = domain.notes["coordinates" if direction == "horizontal" else "levels"]
        raise ValueError(
            f"{role} is {kind}, which does not fit the units of this grid ({note}). Give one such "
            f"as {remedy}, or '5 cells'."
        )
    return values * scales.get(measure.unit, 1.0), measure.unit == "cell"


@singledispatch
def diffusivity_for(length: Length, domain: Domain, direction: Direction) -> Diffusivity:
    """Put a length on a domain. Each kind of anisotropy registers how."""
    return Isotropic(*length_field(length, domain, direction, f"The {direction} length"))
