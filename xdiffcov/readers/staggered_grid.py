"""A model's own grid variables, as seen from where on the staggered grid a field lives."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import held, static
from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.region import is_large
from xdiffcov.grid.samples import sample, strips
from xdiffcov.readers.conventions import CONVENTIONS, Convention, Names, Point, Spacing, named_dims
from xdiffcov.readers.interleaving import by_position, coordinate_gap, interleaved
from xdiffcov.readers.metadata import Metadata, Pair, attribute, both, planes
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import System
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.units import factor

Select = Callable[[Names], str]
"""Picks one entry from the names at a point, as in ``lambda names: names.mask``."""
Combine = Callable[[xr.Variable, xr.Variable], xr.Variable]


def mean(low: xr.Variable, high: xr.Variable) -> xr.Variable:
    return (low + high) / 2


def smaller(low: xr.Variable, high: xr.Variable) -> xr.Variable:
    return low.where(low <= high, high)


def find_convention(metadata: Metadata, wanted: str | bool | None = None) -> Convention | None:
    """The convention that the variables follow, or the one named."""
    if wanted is False:
        return None
    if wanted is None:
        return next((c for c in CONVENTIONS if metadata.named(c.signature)), None)
    for convention in CONVENTIONS:
        if convention.name.lower() == str(wanted).lower():
            return convention
    names = [convention.name for convention in CONVENTIONS]
    raise ValueError(f"There is no convention {wanted!r}. Choose from {names}, or give False.")


def declared_point(field: xr.DataArray, convention: Convention) -> Point | None:
    """The point that an attribute of the field names, as POP's grid_loc does."""
    digits = re.fullmatch(r"\d([12])([12])\d", attribute(field, convention.location).strip())
    return Point(Point.U * (digits[1] == "2") + Point.V * (digits[2] == "2")) if digits else None


@dataclass(frozen=True, eq=False)
class StaggeredGrid:
    """The variables of a convention around a field with horizontal `dims`, on a given `point`.

    `backwards` says whether rows and columns were reversed after the model wrote them.
    """

    metadata: Metadata
    convention: Convention
    dims: tuple[str, ...]
    point: Point
    backwards: tuple[bool, bool] = (False, False)

    @classmethod
    def around(
        cls,
        metadata: Metadata,
        convention: Convention,
        dims: tuple[str, ...],
        coordinates: Pair | None,
        overrides: Overrides,
    ) -> "StaggeredGrid":
        """Find the field's point from its dimensions and, where those agree, its coordinates."""
        views = [cls(metadata, convention, dims, point) for point in Point]
        if overrides.point is not None:
            if (name := str(overrides.point).upper()) in Point.__members__:
                return views[Point[name]]
            raise ValueError(f"point={overrides.point!r} is unknown. Give 't', 'u', 'v' or 'f'.")
        if (declared := declared_point(metadata.field, convention)) is not None:
            return views[declared]
        model_dims = views[0].model_dims
        if fitting := [view for view in views if model_dims[view.point] == dims]:
            return min(fitting, key=lambda view: view._gap(coordinates))
        centre = model_dims[Point.T] or dims
        return views[Point.V * (centre[0] != dims[0]) + Point.U * (centre[1] != dims[1])]

    def _gap(self, coordinates: Pair | None) -> float:
        """How far this point's coordinates are from the given latitude and longitude."""
        own = self.coordinates(System.SPHERE, self.point)
        gap = coordinate_gap(own, coordinates, self.dims) if own and coordinates else np.inf
        return gap if gap < 0.01 else np.inf

    @cached_property
    def model_dims(self) -> list[tuple[str, ...]]:
        """The horizontal dimensions of the model's variables at each point; none if it has none."""

        def of(at: Names) -> tuple[str, ...]:
            names = self.metadata.named(at.dx, at.dy, at.area, at.mask, at.last_level, at.lon, at.x)
            for dims in (self.metadata.variables[name].dims for name in names):
                if set(self.dims) <= set(dims):
                    return self.dims
                if len(self.dims) == 2 and (found := named_dims(dims)):
                    return found
            return ()

        return [of(names) for names in self.convention.points]

    def dims_at(self, point: Point) -> tuple[str, ...]:
        """The horizontal dimensions of a point, which at the field's own are the field's."""
        return self.dims if point is self.point else self.model_dims[point]

    def _fullest(
        self, names: str, point: Point, fits: Callable[[xr.DataArray], bool]
    ) -> xr.DataArray | None:
        """The fullest of the named variables that does not change in time, or else any."""
        arrays = filter(fits, map(self.metadata.get, self.metadata.named(names)))
        sizes = {d: self.metadata.field.sizes[d] for d in self.dims if point is self.point}
        whole = (a for a in arrays if all(a.sizes.get(d, n) == n for d, n in sizes.items()))
        return max(whole, key=_fullness, default=None)

    def find(self, role: Select, point: Point | None = None) -> xr.DataArray | None:
        """A variable on the horizontal dimensions of a point, by default the field's."""
        point = self.point if point is None else point
        names, dims = role(self.convention.points[point]), set(self.dims_at(point))
        return self._fullest(names, point, lambda a: dims <= set(a.dims)) if dims else None

    def profile(self, role: Select, point: Point) -> xr.DataArray | None:
        """A variable of the levels, which may be the same in all columns."""
        names, dims = role(self.convention.points[point]), set(self.dims_at(point))
        return self._fullest(names, point, lambda a: dims <= set(a.dims) or not named_dims(a.dims))

    def own_profile(self, role: Select, combine: Combine) -> xr.DataArray | None:
        """That variable at the field's point, made of the cell centres' if the model has none."""
        if (own := self.profile(role, self.point)) is not None:
            return own
        centre = self.profile(role, Point.T)
        return centre if centre is None or centre.ndim == 1 else self.from_centres(centre, combine)

    def coordinates(self, system: System, point: Point) -> Pair | None:
        """The model's coordinates of a point, as two axes or two arrays."""
        at, dims = self.convention.points[point], set(self.dims_at(point))

        def fits(array: xr.DataArray) -> bool:
            return len(set(array.dims) & dims) >= min(array.ndim, len(dims))

        names = (at.y, at.x) if system is System.PLANE else (at.lat, at.lon)
        return both(*(self._fullest(name, point, fits) for name in names))

    def scale(self, array: xr.DataArray, power: int = 1) -> float:
        """The factor that takes a length, or a power of one, to metres."""
        units = attribute(array, "units").strip() or f"{self.convention.units}**{power}"
        # Models label some areas as lengths.
        scale = factor(units, f"m**{power}") or (factor(units, "m") or np.nan) ** power
        if np.isnan(scale):
            raise ValueError(
                f"The grid variable {array.name!r} of {self.metadata.label} has the units "
                f"{units!r}. Set ones that convert to m**{power}, or pass metrics=False to "
                "diffcov.grid() to ignore the model's cell sizes."
            )
        return scale

    def spacing(self, point: Point) -> tuple[xr.DataArray | None, xr.DataArray | None]:
        """dy and dx in metres, each on the dimensions of a point."""

        def metres(role: Select, nominal: float | None) -> xr.DataArray | None:
            array, kind = self.find(role, point), self.convention.spacing
            if array is None or (kind is Spacing.MAP_FACTOR and nominal is None):
                return None
            values = held(static(array, self.dims_at(point)), self.dims_at(point)).astype(float)
            if kind is Spacing.LENGTH:
                return (self.scale(array) * values).rename(array.name)
            top = 1 / self.scale(array, -1) if kind is Spacing.INVERSE else float(nominal or 0)
            # Models write a map factor of 0 at a pole, where it is infinite.
            return (top / values.where(values != 0, np.inf)).rename(array.name)

        dy, dx = (next(iter(numbers(self.metadata.attrs.get(d))), None) for d in ("DY", "DX"))
        return metres(lambda at: at.dy, dy), metres(lambda at: at.dx, dx)

    def beside(self, point: Point, axis: int) -> tuple[IntArray, IntArray] | None:
        """For each row (axis 0) or column of the field, the index on `point` behind and ahead.

        Indices are -1 where there is none. None if the two sets of points cannot be matched.
        """
        theirs = self.dims_at(point)
        if not theirs or len(self.dims) != 2:
            return None
        if not self._in_step(point):
            return None
        sizes = self.metadata.sizes
        count, other = sizes[self.dims[axis]], sizes[theirs[axis]]
        own = np.arange(count)
        if self.point.is_staggered(axis) == point.is_staggered(axis):
            return (own, own) if count == other else None
        axes = [self.metadata.variables.get(dims[axis]) for dims in (self.dims, theirs)]
        if (found := by_position(*axes)) is not None:
            return found
        if abs(other - count) > 1:
            return None
        shift = int(other > count) if other != count else self._shift(point, axis)
        ahead = own + shift
        return ahead - 1, np.where(ahead < other, ahead, -1)

    def _in_step(self, point: Point) -> bool:
        """False if only one of two points' dimensions were reversed or rolled, by a sample."""
        theirs, variables = self.dims_at(point), self.metadata.variables
        axes = zip(map(variables.get, self.dims), map(variables.get, theirs), strict=False)
        if theirs == self.dims or len(theirs) != 2 or any(by_position(*pair) for pair in axes):
            return True
        for system in (System.SPHERE, System.PLANE):
            own, other = (self.coordinates(system, p) for p in (self.point, point))
            if own and other and min(own.x.ndim, other.x.ndim) > 1:
                pairs = [static(a, self.dims) for a in own], [static(a, theirs) for a in other]
                if (verdict := interleaved(*pairs)) is not None:
                    return verdict
        return self._masks_agree(point)

    def _masks_agree(self, point: Point) -> bool:
        """False if many open faces have land in the cell of the same index."""
        pair = sorted((self.point, point))
        cells, faces = (self.find(lambda at: at.mask, p) for p in pair)
        if pair[0] is not Point.T or cells is None or faces is None:
            return True
        wet = [planes(mask, self.dims_at(p)) for mask, p in zip((cells, faces), pair, strict=True)]
        rows, columns = np.minimum(wet[0].shape, wet[1].shape)
        inside, across = (sample(mask[:rows, :columns]) > 0.5 for mask in wet)
        return bool(np.count_nonzero(across & ~inside) <= 0.05 * np.count_nonzero(across))

    def _shift(self, point: Point, axis: int) -> int:
        """For arrays of one size, 1 if the entry ahead of entry i is i + 1, and 0 if it is i."""
        on_faces = self.point.is_staggered(axis)
        ahead = self.convention.ahead != self.backwards[axis]
        pair = (point, self.point) if on_faces else (self.point, point)
        masks = ((self.find(lambda at: at.mask, p), self.dims_at(p)) for p in pair)
        wet = [planes(mask, dims) for mask, dims in masks if mask is not None]
        if len(wet) == 2 and wet[0].shape == wet[1].shape:
            # An open face cannot have land beside it.
            cells, faces = ((strips(a)[1 - axis] if is_large(a.shape) else a) > 0 for a in wet)
            wrong = [np.count_nonzero(faces & ~np.roll(cells, s, axis)) for s in (1, -1)]
            ahead = bool(wrong[1] < wrong[0]) if 2 * min(wrong) < max(wrong) else ahead
        return int(ahead == on_faces)

    def from_centres(
        self, array: xr.DataArray | None, combine: Combine = mean
    ) -> xr.DataArray | None:
        """A variable of the cell centres on the field's own points, from those on either side."""
        if array is None or self.point is Point.T:
            return array
        centre = self.dims_at(Point.T)
        if not centre or not set(centre) <= set(array.dims):
            return None
        values = array.variable
        for axis, dim in enumerate(centre):
            if (indices := self.beside(Point.T, axis)) is None:
                return None
            sides = (np.where(index < 0, np.maximum(*indices), index) for index in indices)
            values = combine(*(values.isel({dim: side}) for side in sides))
        renamed = dict(zip(centre, self.dims, strict=True))
        dims = [renamed.get(str(dim), dim) for dim in values.dims]
        return xr.DataArray(values.data, dims=dims, name=array.name, attrs=array.attrs)


def _fullness(array: xr.DataArray) -> tuple[bool, int]:
    timed = [n for dim, n in array.sizes.items() if "time" in str(dim).lower() or dim == "t"]
    return max(timed, default=1) == 1, array.ndim - len(timed)
