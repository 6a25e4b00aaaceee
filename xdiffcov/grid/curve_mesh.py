"""Meshes that are so large that work on them goes by tiles along a curve, and those tiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from xdiffcov.grid.checks import Area, trusted_area
from xdiffcov.grid.curve import Curve, ranks_of
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.region import Region
from xdiffcov.grid.triangle_mesh import MeshTile, TriangleMesh, contents_of
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@runtime_checkable
class Divisible(Protocol):
    """The geometry of a list of cells, any part of which can make a mesh.

    That is the mesh of the whole, but within `RIM` steps of where it was cut.
    """

    def points(self) -> FloatArray | None:
        """Where the cells lie. None if these cannot be divided after all."""

    def settled(
        self, curve: Curve, order: IntArray, wet: BoolArray, label: str
    ) -> "Divisible | None":
        """This, with all that depends on the whole decided from a sample. None as for `points`."""

    def by_cell(self, change: Any) -> Self:
        """This with `change` of each array that has the cells along its first axis."""

    def part(self, cells: IntArray, ranks: IntArray, patchy: bool = False) -> Self:
        """This, once its arrays have been cut to some `cells`, which have `ranks` on the curve."""

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        """The mesh and notes on it."""


def along_curve(
    geometry: Divisible, wet: BoolArray, label: str
) -> tuple[Divisible, Curve, IntArray] | None:
    """The settled geometry, its curve, and the cells in that order. None if it has none."""
    if (points := geometry.points()) is None or not np.isfinite(points).all():
        return None
    curve, order = Curve.through(points)
    del points
    settled = geometry.settled(curve, order, wet, label)
    return None if settled is None else (settled, curve, order)


def settled_area(
    given: Area | None,
    sample: Area | None,
    guess: FloatArray,
    wet: BoolArray,
    label: str,
    notes: dict[str, str],
) -> tuple[Area | None, dict[str, str]]:
    """The given areas if a sample of them fits the `guess` from its geometry, and the notes."""
    notes = dict(notes)
    trusted = trusted_area(sample, guess, wet, label, notes) is not guess
    return replace(given, chosen=True) if given and trusted else None, notes


def whole_mesh(geometry: Divisible, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
    """The mesh of a large geometry in memory, which is the one that its tiles are parts of."""
    if (found := along_curve(geometry, wet, label)) is None:
        return geometry.mesh(wet, label)
    geometry, curve, order = found
    mesh, notes = geometry.part(np.arange(len(order)), ranks_of(order)).mesh(wet, label)
    return CurveMesh.of(mesh, curve, order), notes


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveTile(MeshTile):
    """A tile whose region counts along the curve of the `whole`."""

    whole: Curve

    @classmethod
    def of(cls, mesh: Mesh, curve: Curve, cells: IntArray, ranks: IntArray) -> "CurveTile":
        return cls(**contents_of(mesh), cells=cells, whole=curve, places=ranks)

    @cached_property
    def _ranks(self) -> IntArray:
        return self.places

    def tiles_alike(self, anisotropic: bool) -> bool:
        """Ellipses depend on how ties between triangles fell."""
        return not anisotropic

    def stride(self, counted: BoolArray, of_graph: int) -> int:
        faces = self.faces
        chosen = counted[faces.first] | counted[faces.second]
        chosen &= (faces.second >= 0) & (faces.width > 0)
        ends = self.places[faces.first[chosen]], self.places[faces.second[chosen]]
        return self.whole.stride(*ends, faces.distance[chosen])


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveMesh(TriangleMesh):
    """A whole mesh, whose `order` is that of its `curve`. Its regions count by positions."""

    curve: Curve

    @classmethod
    def of(cls, mesh: Mesh, curve: Curve, order: IntArray) -> "CurveMesh":
        return replace(cls(**contents_of(mesh), curve=curve), order=order.astype(np.int64))

    @property
    def has_blocks(self) -> bool:
        return True

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        (kept,), (part, faces) = region, self._part(region[0])
        return CurveTile.of(part, self.curve, kept, self._ranks[kept]), faces

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        return [self._positions(own) for own in self.curve.pieces(self._along(region))]

    def with_margin(self, region: Region, depth: int) -> Region:
        return self._positions(self.curve.around(self._along(region), depth))

    def _along(self, region: Region) -> Region:
        return (np.sort(self._ranks[region[0]]),)

    def _positions(self, region: Region) -> Region:
        return (np.sort(self.order[region[0]]),)
