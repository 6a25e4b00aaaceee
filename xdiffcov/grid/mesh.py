"""What every horizontal grid provides, whatever the model."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xdiffcov.grid.curve import ranks_of
from xdiffcov.grid.diffusivity import Diffusivity, Ellipses, Isotropic
from xdiffcov.grid.region import Region, Window, everywhere
from xdiffcov.grid.surface import Surface, east_north
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Faces:
    """Each side of a cell that is ever wet, once. `second` is -1 at the edge of the grid.

    `origin` is ``side * cells + cell`` for a face of an array, to look up other data on it.
    """

    first: IntArray
    second: IntArray
    width: FloatArray
    distance: FloatArray
    origin: IntArray


class Corners(NamedTuple):
    """Positions and weights as [point, corner], and whether each point is in a wet cell.

    The first corner is the point's own cell. A point that is not `inside` has the nearest wet cell.
    Of four corners, the last is the one across the diagonal.
    """

    position: IntArray
    weight: FloatArray
    inside: BoolArray


@dataclass(frozen=True, eq=False)
class Mesh(Tiling):
    """Cells on any number of horizontal dimensions, and the faces between them.

    Arrays run over all positions, flat, land and copies included.

    Attributes
    ----------
    points : Cartesian centres in metres; NaN where unknown.
    owner : The position that stands for each one. It differs for halo, fold and pole copies.
    area : Zero for copies. Meaningless on land.
    order : The positions in an order set by geography, so that random numbers and colourings do
        not depend on how a file was saved.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    surface: Surface
    points: FloatArray
    owner: IntArray
    area: FloatArray
    faces: Faces
    order: IntArray

    @abstractmethod
    def tile(self, region: Region) -> tuple["Mesh", IntArray]:
        """The cells and faces of a region from `around`, and which of the faces here those are."""

    @abstractmethod
    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        """The centres that enclose points, given the `nearest` wet one. `wet[-1]` is False."""

    @abstractmethod
    def neighbours(self) -> tuple[IntArray, IntArray]:
        """Pairs of cells that touch, (2, n), and diagonal pairs with the two beside, (4, n)."""

    @abstractmethod
    def anisotropic(self, ellipses: Ellipses, wet: BoolArray) -> Diffusivity:
        """Diffusion by a rotated tensor, on levels with this mask."""

    def isotropic(self, length: FloatArray, in_cells: bool) -> Diffusivity:
        """Diffusion with one length for all directions."""
        return Isotropic(length, in_cells)

    @property
    def skewed(self) -> bool:
        """Whether diffusion through the faces alone would tilt a round kernel."""
        return False

    @property
    def has_blocks(self) -> bool:
        """Whether it is so large that work on a level goes by `tile`."""
        return False

    @property
    def within(self) -> tuple[Tiling, Region]:
        """The whole grid, and the region of it that this is."""
        return self, everywhere(self.shape)

    def with_margin(self, region: Region, depth: int) -> Region:
        """`around`, as tasks would take it if the grid were lazy."""
        return self.around(region, depth)

    def tiles_alike(self, anisotropic: bool) -> bool:
        """Whether tiles that are read apart, like this one, diffuse as the whole grid does."""
        return True

    def stride(self, counted: BoolArray, of_graph: int) -> int:
        """The most steps of `within` that the edges of some cells span, given those of a graph."""
        return of_graph

    def indices(self, position: int) -> tuple[int, ...]:
        """Of a cell along each dimension of the user's array, even if this is a tile of that."""
        own = np.unravel_index(position, self.shape)
        return tuple(int(at[i]) for at, i in zip(self.within[1], own, strict=True))

    @cached_property
    def directions(self) -> FloatArray:
        """(positions, 2, 3): the grid's own axes. Cells in no order have east and north."""
        return east_north(self.surface, self.points)

    def at_turned_seam(self, wet: BoolArray) -> bool:
        """Whether the axes turn between any two wet neighbours, as across a fold."""
        return False

    def at_jumps(self, wet: BoolArray) -> BoolArray:
        """The cells that lie much farther from a neighbour than any two wet ones do."""
        return np.zeros(len(self), bool)

    def sides(self) -> IntArray:
        """(4, positions): the cell across each of `topology.SIDES`, or -1 at an edge."""
        raise ValueError("This needs cells in rows and columns, and not an unstructured mesh.")

    def rows_and_columns(self, refusal: str) -> Topology:
        """How the cells form one array, for methods that need that. Otherwise raise `refusal`."""
        raise ValueError(refusal)

    def shortest(self, step: FloatArray) -> FloatArray:
        """Steps in space, taken across the periodic edge of a plane where that is shorter."""
        return step

    def reach(self, position: IntArray) -> FloatArray:
        """How far some cells extend from their centres, on land too."""
        return np.sqrt(np.abs(self.area[position]))

    def at_pole(self, position: IntArray) -> BoolArray:
        """Whether cells are wedges of one that lies around a pole."""
        return np.zeros(np.shape(position), bool)

    def __len__(self) -> int:
        return len(self.owner)

    @cached_property
    def copies(self) -> IntArray:
        """The positions that another one owns."""
        return copies_among(self.owner)

    @cached_property
    def sweep(self) -> IntArray:
        """The positions in the order in which kernels are fastest."""
        return self.order

    @cached_property
    def _ranks(self) -> IntArray:
        """The place of each position in `order`, by which a tile keeps that order."""
        return ranks_of(self.order)

    @cached_property
    def rank(self) -> IntArray:
        """The place of each position's owner in `order`."""
        return ranks_of(self.order)[self.owner].astype(np.int64, copy=False)


def facing_sides(neighbours: IntArray, owner: IntArray) -> IntArray:
    """For ``neighbours[side, cell]``, the side of that neighbour which leads back."""
    opposite = np.arange(4, dtype=np.int8)[:, None] ^ 1
    back = np.broadcast_to(opposite, neighbours.shape).copy()
    returned = np.stack([neighbours[side ^ 1].take(own) for side, own in enumerate(neighbours)])
    side, cell = np.divmod(np.flatnonzero((returned != owner) & (neighbours >= 0)), len(owner))
    leads = neighbours[:, neighbours[side, cell]] == owner[cell]
    # Across a fold, both cells see the face on the same side.
    turned = leads.any(axis=0) & ~leads[side, np.arange(len(side))]
    back[side, cell] = np.where(turned, leads.argmax(axis=0), side)
    return back


def copies_among(owner: IntArray) -> IntArray:
    """The positions that are not their own `owner`."""
    return np.flatnonzero(owner != np.arange(len(owner), dtype=owner.dtype))


def share_wet(wet: BoolArray, owner: IntArray) -> BoolArray:
    """Make ``wet[..., position]`` true for all copies of a cell if it is for one."""
    copies, shared = copies_among(owner), wet.copy()
    np.logical_or.at(shared.T, owner[copies], wet.T[copies])
    shared[..., copies] = shared[..., owner[copies]]
    return shared


def merge_copies(block: FloatArray, window: Window, mesh: Mesh, blank: IntArray) -> FloatArray:
    """Give all copies of a cell the mean of those that have a value and are not in `blank`."""
    if not len(mesh.copies):
        return block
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
