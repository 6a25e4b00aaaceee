"""From squared lengths on cells to the conductances of a graph."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.patch import Patch, sample
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph


class Diffusivity(ABC):
    """The squared length, a tensor in general, on a domain.

    It is `signed` if conductances may be negative, and `same_in_columns` if it varies by level
    alone. The other attributes are as for a filter factory.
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

    def positions(self, patch: Patch) -> IntArray:
        """Where on the mesh each node of the graph lies."""
        return patch.position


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
        length = self._length[0] if self._length.size == 1 else patch.take(self._length)
        return (np.ones(len(patch)) if self._in_cells else patch.extent) / length**patch.ndim


def face_conductance(patch: Patch, square: FloatArray, in_cells: bool) -> FloatArray:
    """The conductance of the faces of a patch, with a squared length on each."""
    product = square * patch.aperture
    return (np.multiply if in_cells else np.divide)(product, patch.distance, out=product)


def face_graph(patch: Patch, square: FloatArray, in_cells: bool, boundary: str) -> Graph:
    """Diffusion through the faces of a patch."""
    first, second = patch.first, patch.second
    conductance = face_conductance(patch, square, in_cells)
    sink = None
    if boundary == "absorbing":  # zero on the wall itself, half as far as a neighbour
        wall = second < 0
        sink = 2.0 * np.bincount(first[wall], conductance[wall], len(patch))
    return Graph.from_edges(patch.size, first, second, conductance, sink)


@dataclass(frozen=True, eq=False)
class Ellipses:
    """Two lengths, and the angle of the first in radians, each as (levels or 1, positions or 1)."""

    major: FloatArray
    minor: FloatArray
    angle: FloatArray
    in_cells: bool

    def at(self, level: IntArray, position: IntArray) -> list[FloatArray]:
        """The three values on some cells."""
        return [sample(field, level, position) for field in (self.major, self.minor, self.angle)]


class Anisotropic(Diffusivity):
    """The diffusivity of ellipses. Each kind of mesh has its own scheme for the cross terms."""

    def __init__(self, ellipses: Ellipses) -> None:
        self._ellipses, self._in_cells = ellipses, ellipses.in_cells
        self.same_on_levels = len(ellipses.major) == len(ellipses.minor) == len(ellipses.angle) == 1

    def cell_volume(self, patch: Patch) -> FloatArray:
        major, minor, _ = self._ellipses.at(patch.level, patch.position)
        return (1 if self._in_cells else patch.extent) / (major * minor)
