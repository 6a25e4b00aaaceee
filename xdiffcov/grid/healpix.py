"""Making a mesh of HEALPix pixels (Górski et al. 2005)."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import healpix
import numpy as np

from xdiffcov.grid.centres import Centres, mesh_of_centres
from xdiffcov.grid.checks import Area
from xdiffcov.grid.curve import Curve
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import Surface
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_FEW = 50  # pixels, of which even a patch has as many beside it


@dataclass(frozen=True, eq=False)
class Pixels:
    """Some or all of the 12 `nside`² pixels of a sphere, by their numbers.

    A large list is `Divisible`, and has no `numbers` meanwhile if they merely count its cells.
    """

    dims: tuple[str]
    axes: dict[str, Hashable]
    radius: float
    nside: int
    nested: bool
    numbers: IntArray
    notes: dict[str, str]
    ranks: IntArray | None = None

    def points(self) -> FloatArray | None:
        if self.nside & (self.nside - 1):
            return None
        return self.radius * _vectors(self.nside, self._nested())

    def settled(self, curve: Curve, order: IntArray, wet: BoolArray, label: str) -> "Pixels":
        counting = np.array_equal(self.numbers, np.arange(len(self.numbers)))
        return replace(self, numbers=self.numbers[:0].copy()) if counting else self

    def by_cell(self, change: Callable[[Any], Any]) -> "Pixels":
        return replace(self, numbers=change(self.numbers)) if len(self.numbers) else self

    def part(self, cells: IntArray, ranks: IntArray, patchy: bool = False) -> "Pixels":
        numbers = self.numbers if len(self.numbers) else cells.astype(np.int64)
        return replace(self, numbers=numbers, ranks=ranks)

    def _nested(self) -> IntArray:
        return self.numbers if self.nested else healpix.ring2nest(self.nside, self.numbers)

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        nside, surface = self.nside, Surface(self.radius)
        area = np.pi / 3 * (self.radius / nside) ** 2
        if nside & (nside - 1):  # only rings have such a side
            lon, lat = healpix.pix2ang(nside, self.numbers, lonlat=True)
            equal = Area(np.full(len(lon), area), self.notes["area"], True)
            return Centres(self.dims, self.axes, surface, lon, lat, equal, self.notes).mesh(
                wet, label
            )
        numbers = self._nested()
        sides = _beside(nside, numbers)
        absent, notes = np.zeros(0, np.int64), dict(self.notes)
        if len(numbers) != 12 * nside**2 or not np.bincount(numbers).all():
            absent = np.setdiff1d(sides, numbers)
            if self.ranks is None and len(absent) > 0.9 * len(numbers) > _FEW:
                notes["warning"] = (
                    f"The HEALPix cells of {label} are scattered, as after a selection with a "
                    "step, and nothing passes over those left out. Keep them as NaN with "
                    "mask=False, or average the field to a coarser level."
                )
            absent = np.union1d(absent, np.setdiff1d(_beside(nside, absent), numbers))
        mesh = mesh_of_centres(
            self.dims,
            surface,
            self.radius * _vectors(nside, numbers),
            self.radius * _vectors(nside, absent),
            wet,
            gaps=False,
            ranks=self.ranks,
            share_side=lambda a, b: (
                (sides[:, a] == numbers[b]).any(axis=0) | (np.minimum(a, b) < 0)
            ),
        )
        mesh.area[mesh.owner == np.arange(len(mesh))] = area
        return mesh, notes


def _vectors(nside: int, nested: IntArray) -> FloatArray:
    if not len(nested):
        return np.zeros((0, 3))
    return np.stack(healpix.pix2vec(nside, nested, nest=True), axis=-1)


def _beside(nside: int, nested: IntArray) -> IntArray:
    """The pixels across the four sides of each, (4, n), found by a step beyond two quarters."""
    centre = _vectors(nside, nested)
    quarters = [_vectors(2 * nside, 4 * nested + quarter) - centre for quarter in (0, 1, 3, 2)]
    beyond = (centre + 1.3 * (quarters[k] + quarters[k - 1]) for k in range(4))
    return np.stack([healpix.vec2pix(nside, *point.T, nest=True) for point in beyond])
