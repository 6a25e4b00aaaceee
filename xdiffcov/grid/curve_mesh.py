"""Meshes that are so large that work on them goes by tiles along a curve, and those tiles."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from xdiffcov.grid.checks import Area, trusted_area
from xdiffcov.grid.curve import Curve, ranks_of
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.region import Region, everywhere
from xdiffcov.grid.triangle_mesh import TriangleMesh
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
    contents = _contents(mesh)
    contents["order"] = order.astype(np.int64)
    return CurveMesh(**contents, curve=curve), notes


def _contents(mesh: Mesh) -> dict[str, Any]:
    return {field.name: vars(mesh)[field.name] for field in fields(TriangleMesh)}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Numbered(TriangleMesh):
    cells: IntArray

    def indices(self, position: int) -> tuple[int, ...]:
        return (int(self.cells[position]),)


def numbered(mesh: Mesh, cells: IntArray | None) -> Mesh:
    """A mesh whose errors name its cells by their numbers in a list that it was cut from."""
    return mesh if cells is None else _Numbered(**_contents(mesh), cells=cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshTile(_Numbered):
    """Some `cells` of a list, which have `ranks` on its `curve`."""

    curve: Curve
    ranks: IntArray

    @classmethod
    def of(cls, mesh: Mesh, curve: Curve, cells: IntArray, ranks: IntArray) -> "MeshTile":
        return cls(**_contents(mesh), curve=curve, cells=cells, ranks=ranks)

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        (kept,) = region
        return _cut(self, kept, self.curve, self.cells[kept], self.ranks[kept])


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveMesh(TriangleMesh):
    """A whole mesh, whose `order` is that of its `curve`."""

    curve: Curve

    @property
    def has_blocks(self) -> bool:
        return True

    @cached_property
    def _ranks(self) -> IntArray:
        return ranks_of(self.order)

    def tile(self, region: Region) -> tuple[Mesh, IntArray]:
        return _cut(self, region[0], self.curve, region[0], self._ranks[region[0]])

    def blocks(self) -> list[Region]:
        """Those of the curve, by positions."""
        return [self._positions(own) for own in self.curve.split(everywhere(self.shape))]

    def with_margin(self, region: Region, depth: int) -> Region:
        """`Curve.around`, by positions."""
        return self._positions(self.curve.around((np.sort(self._ranks[region[0]]),), depth))

    def _positions(self, region: Region) -> Region:
        return (np.sort(self.order[region[0]]),)


def _cut(
    mesh: TriangleMesh, kept: IntArray, curve: Curve, cells: IntArray, ranks: IntArray
) -> tuple[MeshTile, IntArray]:
    """Some positions of a mesh, in an order that does not depend on what they were cut from."""
    count, faces = len(kept), mesh.faces
    local = np.full(len(mesh) + 1, -1, np.int32)  # the spare entry answers for -1
    local[kept] = np.arange(count)
    ends = local[np.stack([faces.first, faces.second])]
    chosen = np.flatnonzero(ends.max(axis=0) >= 0)
    by_rank = np.argsort(ranks)
    low, high = np.sort(np.append(ranks_of(by_rank), -1)[ends[:, chosen]], axis=0)
    turn = np.lexsort((low, high))  # even the rounding of sums over faces is then the same
    chosen, pairs = chosen[turn], np.stack([high, low])[:, turn]
    first, second = np.append(by_rank, -1)[pairs].astype(np.int32)
    own = Faces(first, second, faces.width[chosen], faces.distance[chosen], chosen)
    owner = local[mesh.owner[kept]]
    owner = np.where(owner < 0, np.arange(count), owner)  # it stands for an original left out
    triangles = local[mesh.triangles]
    arrays = mesh.points[kept], owner, mesh.area[mesh.owner[kept]] * (owner == np.arange(count))
    whole = mesh.dims, (count,), mesh.surface, *arrays, own, by_rank
    inner = triangles[triangles.min(axis=1) >= 0].astype(np.int64)
    return MeshTile(*whole, inner, curve=curve, cells=cells, ranks=ranks), chosen
