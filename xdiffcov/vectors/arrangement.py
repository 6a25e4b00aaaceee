"""Which sides of an array's cells the entries of u and of v are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.grid.region import RIM, Part, Region
from xdiffcov.grid.tiling import Tiling
from xdiffcov.runtime.arrays import IntArray

_BEYOND = 3, 9  # cells that a rim of faces needs, and that a halo does


@dataclass(frozen=True)
class Arrangement:
    """Of a C grid whose cells have the shape `cells`. Pairs are for u and v.

    Attributes
    ----------
    extra : How many more entries than cells each has along its own axis: -1, 0 or 1.
    ahead : Whether entry i lies between cells i and i + 1, or i - 1 and i.
    senses : 1 if a positive value runs towards the next cell, and -1 if not.
    closed : As for `Vector`.
    provisional : Whether faces were closed by the missing values of only part of the data.
    poles : Whether the first and the last row end at a pole, which is a corner of all their cells.
    folded : Whether one end of the rows is a fold.
    walled : Whether the edge that has no entries is a wall. None until the other one was seen.
    """

    cells: tuple[int, ...]
    extra: tuple[int, ...]
    ahead: tuple[bool, bool]
    senses: tuple[float, ...]
    closed: bool | None
    provisional: bool
    poles: tuple[bool, bool]
    folded: bool
    walled: tuple[bool, ...] | None = None

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Those of u and of v."""
        *panels, rows, columns = self.cells
        return [(*panels, rows, columns + self.extra[0]), (*panels, rows + self.extra[1], columns)]

    @property
    def shape(self) -> tuple[int, ...]:
        """That which holds them and the cells."""
        return tuple(map(max, self.cells, *self.shapes))

    def positions(self, axis: int) -> IntArray:
        """Where the entries of u or v are in a flat array (2, *shape)."""
        every = np.arange(2 * np.prod(self.shape)).reshape(2, *self.shape)
        return every[axis][tuple(map(slice, self.shapes[axis]))].ravel()

    def beside(self, axis: int) -> tuple[IntArray, IntArray]:
        """A cell beside each entry of u or v, and the side of that cell."""
        index = list(np.indices(self.shapes[axis]).reshape(len(self.cells), -1))
        behind = index[-1 - axis] - (not self.ahead[axis])
        # A face belongs to the cell of its own index, which is the one that knows a turned seam.
        index[-1 - axis] = index[-1 - axis].clip(max=self.cells[-1 - axis] - 1)
        side = 2 * axis + (index[-1 - axis] != behind)
        return np.asarray(np.ravel_multi_index(index, self.cells)), side

    def wraps(self, axis: int) -> bool:
        """Whether the two edges across an axis may be one wall, as they are in most models.

        A fold is no wall, so water at the other end is where a region was cut out.
        """
        return self.extra[axis] == 0 and self.closed is None and not (axis == 1 and self.folded)

    def cells_in(self, region: Region) -> Region:
        """The cells of a region of (2, *shape)."""
        axes = zip(region[1:], self.cells, self.shape, strict=True)
        return tuple(np.unique(i.clip(max=n - 1)) if size > n else i for i, n, size in axes)

    def faces_of(self, cells: Region) -> Region:
        """The reverse."""
        axes = zip(cells, self.cells, self.shape, strict=True)
        return np.arange(2), *(np.r_[i, n:size] if i[-1] == n - 1 else i for i, n, size in axes)

    def around(self, wider: Callable[[Region, int], Region], region: Region, depth: int) -> Region:
        """`Mesh.around` for the faces, from that of the cells."""
        # A face is a step from its cell, and a filter's differences take one more at each end.
        # The sums along an open edge span two cells, but so weakly that a few more make up for it.
        depth += _BEYOND[depth > RIM]
        *panels, rows, columns = wider(self.cells_in(region), depth)
        if (self.poles[0] and rows[0] == 0) or (self.poles[1] and rows[-1] == self.cells[-2] - 1):
            columns = np.arange(self.cells[-1])
        return self.faces_of((*panels, rows, columns))

    def cut(self, cells: Region) -> "Arrangement":
        """That of a tile."""
        at_end = (cells[axis][-1] == self.cells[axis] - 1 for axis in (-1, -2))
        extra = tuple(more * int(last) for more, last in zip(self.extra, at_end, strict=True))
        return replace(self, cells=tuple(map(len, cells)), extra=extra)


@dataclass(frozen=True)
class FaceTopology(Tiling):
    """What tiles need to know of the seams of the faces, which are those of the `cells`."""

    cells: Tiling
    arrangement: Arrangement

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return 2, *self.arrangement.shape

    def around(self, region: Region, depth: int) -> Region:
        return self.arrangement.around(self.cells.around, region, depth)

    @property
    def deepest(self) -> float:
        return self.cells.deepest - _BEYOND[1] - _BEYOND[0]

    @property
    def panel_axis(self) -> int | None:
        return self.cells.panel_axis

    def parts(self, region: Region) -> list[Part]:
        both = slice(0, len(region[0]))
        parts = self.cells.parts(region[1:])
        return [Part((region[0], *p.source), (both, *p.place), p.turned) for p in parts]
