"""Tiles of several panels. Each lies in one panel, with the rims of the others unfolded around it.

So the rows and the columns of a region may run beyond those of its panel, on either side.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from xdiffcov.grid.panels import Panels, inside, rim_length
from xdiffcov.grid.region import Part, Region, joined
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.topology import SIDES, Topology
from xdiffcov.runtime.arrays import IntArray

_CORNERS = tuple(product((-1, 1), repeat=2))


class _Leaf(NamedTuple):
    """A `panel`, whose (row, column) is ``turn @ place + shift`` at a place beside another one."""

    panel: int
    turn: IntArray
    shift: IntArray


_Leaves = dict[tuple[int, ...], _Leaf]
"""By where they lie, in panels up and to the right of the one in the middle."""


@dataclass(frozen=True, eq=False)
class Atlas(Tiling):
    """Where only three panels meet, a region has a corner without cells."""

    panels: Panels

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.panels.shape

    @cached_property
    def unfolds(self) -> bool:
        """Whether all seams join whole rims, and no panel lies on two sides of another."""
        if len(self.shape) < 3:
            return False
        rim, other, sense, offset = self.panels.joins.T
        length = rim_length(self.shape, rim)
        whole = (length == rim_length(self.shape, other)) & (offset == (sense < 0) * (length - 1))
        pairs = {(a // 4, b // 4) for a, b in zip(rim, other, strict=True) if a // 4 != b // 4}
        if not whole.all() or len(pairs) < len(rim):
            return False
        return all(self._unfolded(panel)[1] for panel in range(self.shape[0]))

    @cached_property
    def _leaves(self) -> list[_Leaves]:
        return [self._unfolded(panel)[0] for panel in range(self.shape[0])]

    def _unfolded(self, panel: int) -> tuple[_Leaves, bool]:
        """The leaves around a panel, and whether every way to each place ends on the same one."""
        found: _Leaves = {(0, 0): _Leaf(panel, np.eye(2, dtype=int), np.zeros(2, int))}
        places, agree = list(found), True
        for place in places:
            for step in SIDES:
                to = place[0] + step[0], place[1] + step[1]
                if max(map(abs, to)) > 1 or (leaf := self._beyond(found[place], step)) is None:
                    continue
                if known := [at for at, own in found.items() if own.panel == leaf.panel]:
                    agree &= known[0] == to or (all(to) and np.dot(known[0], to) == 1)
                elif to in found:
                    agree = False
                else:
                    found[to] = leaf
                    places.append(to)
        return found, agree

    def _beyond(self, leaf: _Leaf, step: tuple[int, int]) -> _Leaf | None:
        side = SIDES.index(cast(Any, tuple(leaf.turn @ step)))
        for _, rim, sense, offset in (
            j for j in self.panels.joins if j[0] == 4 * leaf.panel + side
        ):
            row, column = leaf.turn @ [[0, 1, 0], [0, 0, 1]] + leaf.shift[:, None]
            depth = (column - self.shape[2], -1 - column, row - self.shape[1], -1 - row)[side]
            along = offset + sense * (row if side < 2 else column)
            there = np.array(inside(self.shape, rim, along, depth)[1:])
            return _Leaf(int(rim // 4), there[:, 1:] - there[:, :1], there[:, 0])
        return None

    @property
    def deepest(self) -> int:
        return min(self.shape[1:])

    @property
    def has_copies(self) -> bool:
        return False

    def around(self, region: Region, depth: int) -> Region:
        """A way past a corner of three panels leaves by one side, and ends beyond the other.

        So the region reaches equally far beyond those two. One of several panels stays within them.
        """
        if depth == 0:
            return region
        if len(region[0]) > 1:
            return region[0], *Topology(cast(Any, self.shape[1:])).around(region[1:], depth)
        leaves, sizes = self._leaves[region[0][0]], np.array(self.shape[1:])
        ends = np.array([(-own[0], own[-1] + 1) for own in region[1:]])
        beyond = ends + min(depth, 2 * sizes.max()) - np.outer(sizes, [0, 1])
        for j, i in 3 * _CORNERS:
            at = [0, 1], [int(j > 0), int(i > 0)]
            if (j, 0) in leaves and (0, i) in leaves and (j, i) not in leaves:
                beyond[at] = beyond[at].max() if beyond[at].min() > 0 else beyond[at]
        room = [[any(at[axis] == way for at in leaves) for way in (-1, 1)] for axis in (0, 1)]
        beyond = np.minimum(beyond, self.deepest * np.array(room))
        return region[0], *(np.arange(-a, n + b) for (a, b), n in zip(beyond, sizes, strict=True))

    def parts(self, region: Region) -> list[Part]:
        lines = zip(region[1:], self.shape[1:], strict=True)
        ends = [[0, *np.searchsorted(own, [0, size]).tolist(), len(own)] for own, size in lines]
        if all(own[1] == 0 and own[2] == own[3] for own in ends):
            return super().parts(region)
        found = []
        for at, (panel, turn, shift) in self._leaves[region[0][0]].items():
            place = [slice(own[k + 1], own[k + 2]) for own, k in zip(ends, at, strict=True)]
            if all(span.start < span.stop for span in place):
                axes, ways = np.abs(turn).argmax(axis=1), turn.sum(axis=1).tolist()
                source = (
                    (way * region[1 + axis][place[axis]] + start)[::way]
                    for axis, way, start in zip(axes, ways, shift, strict=True)
                )
                turned = bool(axes[0]), ways[0] < 0, ways[1] < 0
                found.append(Part((np.array([panel]), *source), (slice(0, 1), *place), turned))
        return found

    def positions(self, region: Region) -> IntArray:
        return PanelCut.of(self, region).cells

    def numbers(self, region: Region, ranks: Region, positions: IntArray) -> IntArray:
        return self.positions(region)[positions]

    def step(self, position: IntArray, rows: Any, columns: Any) -> IntArray:
        return self.panels.step(position, rows, columns)

    @property
    def panel_axis(self) -> int:
        return -3


@dataclass(frozen=True, eq=False)
class PanelCut(Panels):
    """A region of the `whole`. Cells are numbered within it, and have no neighbours outside.

    Each keeps the directions of its own panel.
    """

    whole: Atlas
    region: Region

    @classmethod
    def of(cls, whole: Atlas, region: Region) -> "PanelCut":
        return cls(cast(Any, tuple(map(len, region))), whole.panels.joins, whole, region)

    @cached_property
    def _parts(self) -> list[Part]:
        return self.whole.parts(self.region)

    @cached_property
    def arrays(self) -> list[IntArray]:
        index = np.arange(prod(self.shape), dtype=np.int32).reshape(self.shape)
        return [part.folded(index) for part in self._parts]

    @cached_property
    def cells(self) -> IntArray:
        shape = self.whole.shape
        own = [np.ravel_multi_index(np.ix_(*part.source), shape) + 1 for part in self._parts]
        return joined(self._parts, own, self.shape).ravel() - 1

    def local(self, cells: IntArray) -> IntArray:
        """The reverse of `cells`. Those outside the region, and -1 itself, give -1."""
        found, at = np.full(cells.shape, -1), np.unravel_index(cells.clip(0), self.whole.shape)
        for part, index in zip(self._parts, self.arrays, strict=True):
            own = np.array(list(map(_places, part.source, at)))
            found = np.where((own.min(axis=0) >= 0) & (cells >= 0), index[*own], found)
        return found

    def moved(self, axis: int, lines: IntArray) -> IntArray:
        """For each cell, that of its panel in the row (axis 0) or column which a table gives."""
        found = np.full(self.shape, -1, np.int32)
        for part, index in zip(self._parts, self.arrays, strict=True):
            own = part.source[axis - 2]
            to = _places(own, lines[own])
            there = np.where(np.expand_dims(to, 1 - axis) < 0, -1, index.take(to, axis - 2))
            part.folded(found)[...] = there
        return found.ravel()

    def panel(self, position: IntArray) -> IntArray:
        return self.whole.panels.panel(self.cells[position])

    def step(self, position: IntArray, rows: Any, columns: Any) -> IntArray:
        cells = self.cells[position]
        found = self.whole.step(cells.clip(0), rows, columns)
        return self.local(np.where(cells < 0, -1, found))

    def shifted(self, rows: int, columns: int) -> IntArray:
        if rows == columns == 0:
            return np.arange(prod(self.shape))
        if len(self.shape) < 3:  # the rims of a strip's panels lie within its array
            return self.step(np.arange(prod(self.shape)), rows, columns)
        found = np.full(self.shape, -1, np.int32)
        for part, index in zip(self._parts, self.arrays, strict=True):
            wanted = part.source[-2] + rows, part.source[-1] + columns
            j, i = map(_places, part.source[-2:], wanted)
            there = part.folded(found)
            there[...] = index.take(j, -2).take(i, -1)
            there[..., j < 0, :] = there[..., i < 0] = -1
            lines = zip(wanted, self.whole.shape[-2:], strict=True)
            up, along = ((own < 0) | (own >= size) for own, size in lines)
            if len(rim := np.append(index[..., up, :], index[..., along])):
                found.flat[rim] = self.step(rim, rows, columns)
        return found.ravel()


def _places(index: IntArray, wanted: IntArray) -> IntArray:
    """Where values lie among sorted ones, or -1."""
    found = np.searchsorted(index, wanted).clip(max=len(index) - 1)
    return np.where(index[found] == wanted, found, -1)
