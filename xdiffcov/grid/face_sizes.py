"""The cell sizes and open faces that a model gives, and putting them on a mesh."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from xdiffcov.grid.mesh import Faces, Mesh, facing_sides
from xdiffcov.grid.region import everywhere, is_large
from xdiffcov.grid.samples import bands, sample
from xdiffcov.grid.surface import Surface
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class FaceValues:
    """A quantity on the faces across one axis, as (levels or 1, *horizontal) of its own array.

    `behind` and `ahead` give its row (axis 0) or column for each of the field's, or -1.
    """

    name: str
    axis: int
    behind: IntArray
    ahead: IntArray
    values: np.ndarray

    def places(self, shape: tuple[int, ...]) -> Iterator[IntArray]:
        """Where a level has the face ahead of each cell of a shape, and then the one behind."""
        level = np.arange(self.values[0].size, dtype=np.int32).reshape(self.values.shape[1:])
        for line in (self.ahead, self.behind):
            absent = np.expand_dims(line < 0, 1 - self.axis)
            found = np.where(absent, -1, level.take(line, self.axis - 2, mode="clip"))
            yield found[tuple(map(slice, shape))].ravel()


class CellFaces(FaceValues):
    """The same where rows and columns turn: `behind` and `ahead` are positions, for each cell."""

    def places(self, shape: tuple[int, ...]) -> Iterator[IntArray]:
        yield from (self.ahead, self.behind)


@dataclass(frozen=True, eq=False)
class Sizes:
    """In metres. `spacing` is the (dy, dx) of the cells; the rest have up to one entry per axis."""

    spacing: tuple[FloatArray, FloatArray] | None
    widths: tuple[FaceValues, ...]
    distances: tuple[FaceValues, ...]
    names: tuple[str, ...]


def stretch(sizes: Sizes, surface: Surface, y: AnyArray, x: AnyArray) -> FloatArray:
    """For each axis, the typical distance between centres over what the model says it is."""
    shape = (len(y), len(x)) if y.ndim == 1 else y.shape
    kept = tuple(map(bands, shape)) if is_large(shape) else everywhere(shape)
    y, x = (y[kept[0], None], x[kept[1]]) if y.ndim == 1 else (sample(y), sample(x))
    y, x = np.broadcast_arrays(y, x)
    row, column = np.unravel_index(np.linspace(0, y.size - 1, 1999).astype(int), y.shape)
    ratios = np.ones(2)
    for axis in (0, 1):
        inside = (np.diff(kept[axis], append=0) == 1)[(row, column)[axis]]
        at = row[inside], column[inside]
        given = sample(sizes.spacing[axis])[at] if sizes.spacing else None
        for item in sizes.distances if given is None else ():
            if item.axis == axis:
                given = sample(np.take(item.values[0], item.ahead, axis))[at]
        if given is not None and inside.any():
            to = at[0] + 1 - axis, at[1] + axis
            apart = surface.distance(surface.points(x[at], y[at]), surface.points(x[to], y[to]))
            if (usable := given > 0).any():
                found = apart[usable] / given[usable]
                known = found[np.isfinite(found)]
                ratios[axis] = np.median(known) if 4 * len(known) > len(found) else np.nan
    return ratios


class FaceReader:
    """Looks up staggered quantities on the faces of a mesh, from the cell on either side."""

    def __init__(self, mesh: Mesh, neighbours: IntArray) -> None:
        origin, second = mesh.faces.origin, mesh.faces.second
        back = facing_sides(neighbours, mesh.owner).take(origin) * np.int64(len(mesh)) + second
        self._views, self._shape = (
            np.stack([origin, np.where(second < 0, origin, back)]),
            mesh.shape,
        )

    def places(self, items: tuple[FaceValues, ...]) -> IntArray:
        """(2, faces): where each face is in `flat` of the items, or -1."""
        by_side, start = np.full((4, prod(self._shape)), -1, np.int32), 0
        for item in items:
            for side, index in enumerate(item.places(self._shape), 2 * (1 - item.axis)):
                by_side[side] = np.where(index < 0, -1, index + start)
            start += item.values[0].size
        return by_side.take(self._views)

    @staticmethod
    def flat(items: tuple[FaceValues, ...], level: int, absent: float) -> FloatArray:
        """One level of the items in a row, and last the value for faces that they lack."""
        arrays = [item.values[min(level, len(item.values) - 1)].ravel() for item in items]
        return np.concatenate([*arrays, [absent]])

    def replaced(self, faces: Faces, sizes: Sizes) -> Faces:
        """`faces` with the model's widths and distances. Junk at a coast is passed over."""

        def given(items: tuple[FaceValues, ...], otherwise: FloatArray) -> FloatArray:
            own, other = self.flat(items, 0, -np.inf)[self.places(items)]
            values = np.where(own > 0, own, np.where(other == -np.inf, own, other))
            junk = (faces.second < 0) & ~((values > 0) & (values < 1e15))
            return np.where((values == -np.inf) | junk, otherwise, values)

        width, distance = given(sizes.widths, faces.width), given(sizes.distances, faces.distance)
        return replace(faces, width=width, distance=distance)
