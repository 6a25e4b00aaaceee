"""Parts of a grid: a region of its horizontal dimensions, and the window of one block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import digest

Region: TypeAlias = tuple[IntArray, ...]
"""Sorted indices along each horizontal dimension. It holds every combination of them."""


LARGE_LEVEL = 2**21
"""Cells in a level beyond which it is normalized in blocks and, if it is lazy, read in tiles."""

TILE_SIDE = 448
"""The most cells along one side of such a block or tile, where halos are thin."""


RIM = 3
"""The outer rows and columns of a tile, whose sizes depend on cells that it lacks."""


class Part(NamedTuple):
    """The cells of a region that lie in one array: their `source` there, and their `place` in it.

    `turned` says whether rows and columns change places, and whether each of them runs backwards.
    """

    source: Region
    place: tuple[slice, ...]
    turned: tuple[bool, bool, bool] = (False, False, False)

    @classmethod
    def whole(cls, region: Region) -> "Part":
        return cls(region, tuple(slice(0, len(index)) for index in region))

    def folded(self, values: np.ndarray) -> np.ndarray:
        """From values on the whole region, a view of those on the `source`, as they lie there."""
        where: Any = (..., *self.place)
        own = values[where].swapaxes(-1, -2) if self.turned[0] else values[where]
        return np.flip(own, tuple(axis for axis in (-2, -1) if self.turned[axis]))

    def place_of(self, spans: Sequence[slice]) -> tuple[slice, ...]:
        """The `place` of the cells in some spans of the indices of the `source`."""
        spans = list(spans)
        for axis in (axis for axis in (-2, -1) if self.turned[axis]):
            size, span = len(self.source[axis]), spans[axis]
            spans[axis] = slice(size - span.stop, size - span.start)
        if self.turned[0]:
            spans[-2:] = spans[-1], spans[-2]
        pairs = zip(self.place, spans, strict=True)
        return tuple(slice(own.start + span.start, own.start + span.stop) for own, span in pairs)


def joined(parts: Sequence[Part], values: Sequence[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """An array (..., *shape) from those on its parts. Cells in none of them are NaN, or else 0."""
    first = values[0]
    result = np.empty((*first.shape[: -len(shape)], *shape), first.dtype)
    if sum(own.size for own in values) < result.size:
        result.fill(np.nan if first.dtype.kind == "f" else 0)
    for part, own in zip(parts, values, strict=True):
        part.folded(result)[...] = own
    return result


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a level of this shape is too large to be worked on in one piece."""
    return prod(shape) > LARGE_LEVEL


def everywhere(shape: tuple[int, ...]) -> Region:
    """The region of a whole level."""
    return tuple(map(np.arange, shape))


def compact(index: IntArray) -> slice | IntArray:
    """Sorted indices, as a slice if they can be one."""
    return slice(int(index[0]), int(index[-1]) + 1) if np.ptp(index) < len(index) else index


def take(values: np.ndarray, region: Region) -> np.ndarray:
    """The part of an array (..., *horizontal) in a region. It may be a view."""
    for axis, index in enumerate(map(compact, region), values.ndim - len(region)):
        values = values.swapaxes(0, axis)[index].swapaxes(0, axis)
    return values


def put(values: np.ndarray, region: Region, part: np.ndarray | float) -> None:
    """The reverse of `take`."""
    slices = tuple(map(compact, region))
    where: Any = slices if all(isinstance(index, slice) for index in slices) else np.ix_(*region)
    values[..., *where] = part


def positions_in(region: Region, shape: tuple[int, ...]) -> IntArray:
    """The flat indices of a region's cells, which are sorted."""
    return np.ravel(np.ravel_multi_index(np.ix_(*region), shape))


def local(positions: IntArray, region: Region, shape: tuple[int, ...]) -> IntArray:
    """The reverse: where cells lie among those of a region. Others, and -1 itself, give -1."""
    found, lost, rest, step = np.zeros(np.shape(positions), np.int32), positions < 0, positions, 1
    for index, size in zip(region[::-1], shape[::-1], strict=True):
        table = np.full(size, -1, np.int32)
        table[index] = np.arange(len(index))
        rest, at = np.divmod(rest, size)
        own = table[at]
        found, lost, step = found + step * own, lost | (own < 0), step * len(index)
    return np.where(lost, -1, found)


def region_of(positions: IntArray, shape: tuple[int, ...]) -> Region:
    """The smallest region that holds some cells."""
    return tuple(np.unique(index) for index in np.unravel_index(positions, shape))


def within(inner: Region, outer: Region) -> Region:
    """The indices of one region in the arrays of another that holds it."""
    return tuple(map(np.searchsorted, outer, inner))


def part_of(outer: Region, indices: Region) -> Region:
    """The reverse."""
    return tuple(own[index] for own, index in zip(outer, indices, strict=True))


def common(one: Region, other: Region) -> Region:
    """The cells that are in two regions."""
    return tuple(a[np.isin(a, b, kind="table")] for a, b in zip(one, other, strict=True))


def halves(region: Region) -> list[list[Region]]:
    """For each axis, the two halves of a region along it."""
    return [
        [(*region[:axis], half, *region[axis + 1 :]) for half in np.array_split(index, 2)]
        for axis, index in enumerate(region)
        if len(index) > 1
    ]


def split(region: Region, side: int = 0) -> list[Region]:
    """A region in pieces of equal size, at most `TILE_SIDE` or a larger `side` across."""
    side = max(side, TILE_SIDE)
    return list(product(*(np.array_split(index, -(-len(index) // side)) for index in region)))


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
