"""A model's own grid variables, as seen from where on the staggered grid a field lives."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.readers.conventions import CONVENTIONS, X_DIMS, Y_DIMS, Convention
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor

POINTS = "tuvf"
"""The index of a point has bit 0 set if it is staggered along x, and bit 1 if along y."""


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


def named_dims(dims: Iterable[Hashable]) -> tuple[str, str] | None:
    """The dimensions along y and x, if their names tell."""
    ys, xs = ([str(d) for d in dims if re.fullmatch(p, str(d).lower())] for p in (Y_DIMS, X_DIMS))
    return (ys[0], xs[0]) if len(ys) == len(xs) == 1 else None


def names_of(convention: Convention, role: str, points: str = POINTS) -> str:
    """The names for a role at some points."""
    return " ".join(getattr(getattr(convention, point), role) for point in points)


@dataclass(frozen=True, eq=False)
class StaggeredGrid:
    """The variables of a convention around a field with horizontal `dims`, on a given `point`.

    `backwards` says whether rows and columns were reversed after the model wrote them.
    """

    metadata: Metadata
    convention: Convention
    dims: tuple[str, ...]
    point: int
    backwards: tuple[bool, bool] = (False, False)

    @classmethod
    def around(
        cls,
        metadata: Metadata,
        convention: Convention,
        dims: tuple[str, ...],
        coordinates: tuple[xr.DataArray, xr.DataArray] | None,
        overrides: Overrides,
    ) -> "StaggeredGrid":
        """Find the field's point from its dimensions and, where those agree, its coordinates."""
        if overrides.point is not None:
            if str(overrides.point).lower() not in tuple(POINTS):
                raise ValueError(
                    f"point={overrides.point!r} is unknown. Give 't', 'u', 'v' or 'f'."
                )
            return cls(metadata, convention, dims, POINTS.index(overrides.point.lower()))
        views = [cls(metadata, convention, dims, point) for point in range(4)]
        if fitting := [view for view in views if view.dims_at(view.point) == dims]:
            return min(fitting, key=lambda view: view._gap(coordinates))
        centre = views[0].dims_at(0) or dims
        return views[2 * (centre[0] != dims[0]) + (centre[-1] != dims[-1]) * (len(dims) == 2)]

    def _gap(self, coordinates: tuple[xr.DataArray, xr.DataArray] | None) -> float:
        """How far this point's coordinates are from the given latitude and longitude."""
        own = self.find("lat"), self.find("lon")
        if coordinates is None or own[0] is None or own[1] is None:
            return np.inf
        gap = coordinate_gap((own[0], own[1]), coordinates, self.dims)
        return gap if gap < 0.01 else np.inf

    def dims_at(self, point: int) -> tuple[str, ...] | None:
        """The horizontal dimensions of the variables on a point."""
        return self._dims[point]

    @cached_property
    def _dims(self) -> list[tuple[str, ...] | None]:
        def of(point: str) -> tuple[str, ...] | None:
            roles = "dx", "dy", "area", "mask", "last_level", "lon", "x"
            names = " ".join(names_of(self.convention, role, point) for role in roles)
            for name in self.metadata.named(names):
                dims = self.metadata.variables[name].dims
                if set(self.dims) <= set(dims):
                    return self.dims
                if len(self.dims) == 2 and (found := named_dims(dims)):
                    return found
            return None

        return [of(point) for point in POINTS]

    def find(self, role: str, point: int | None = None) -> xr.DataArray | None:
        """The fullest variable for a role that does not change in time, or else any."""
        point = self.point if point is None else point
        dims = self.dims if point == self.point else self.dims_at(point) or ()
        names = self.metadata.named(names_of(self.convention, role, POINTS[point]))
        arrays = [self.metadata.get(name) for name in names]
        if role in ("lon", "lat", "x", "y"):
            arrays = [a for a in arrays if len(set(a.dims) & set(dims)) >= min(a.ndim, len(dims))]
        elif role in ("depth", "thickness"):
            arrays = [a for a in arrays if set(dims) <= set(a.dims) or not named_dims(a.dims)]
        else:
            arrays = [a for a in arrays if dims and set(dims) <= set(a.dims)]
        if point == self.point:
            sizes = self.metadata.field.sizes
            arrays = [a for a in arrays if all(a.sizes.get(d, sizes[d]) == sizes[d] for d in dims)]
        return max(arrays, key=_fullness, default=None)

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

    def spacing(self, role: str, point: int) -> xr.DataArray | None:
        """dx or dy in metres, as (y, x) on the dimensions of a point."""
        array, kind = self.find(role, point), self.convention.spacing
        nominal = self.metadata.attrs.get(role.upper())
        if array is None or (kind == "map factor" and nominal is None):
            return None
        dims = self.dims if point == self.point else self.dims_at(point) or ()
        values = static(array, dims).compute().astype(float)
        if kind == "length":
            return (self.scale(array) * values).rename(array.name)
        top = 1 / self.scale(array, -1) if kind == "inverse" else float(nominal or 0)
        return (top / values).rename(array.name)

    def beside(self, point: int, axis: int) -> tuple[IntArray, IntArray] | None:
        """For each row (axis 0) or column of the field, the index on `point` behind and ahead.

        Indices are -1 where there is none. None if the two sets of points cannot be matched.
        """
        theirs = self.dims_at(point)
        if theirs is None or len(self.dims) != 2:
            return None
        sizes = self.metadata.sizes
        count, other = sizes[self.dims[axis]], sizes[theirs[axis]]
        own = np.arange(count)
        if not (self.point ^ point) & (2 - axis):
            return (own, own) if count == other else None
        axes = [self.metadata.variables.get(dims[axis]) for dims in (self.dims, theirs)]
        if (found := _by_position(*axes)) is not None:
            return found
        if abs(other - count) > 1:
            return None
        shift = int(other > count) if other != count else self._shift(point, axis)
        ahead = own + shift
        return ahead - 1, np.where(ahead < other, ahead, -1)

    def _shift(self, point: int, axis: int) -> int:
        """For arrays of one size, 1 if the entry ahead of entry i is i + 1, and 0 if it is i."""
        on_faces = bool(self.point & (2 - axis))
        ahead = self.convention.ahead != self.backwards[axis]
        pair = (point, self.point) if on_faces else (self.point, point)
        masks = [self.find("mask", p) for p in pair]
        if masks[0] is not None and masks[1] is not None:
            dims = [self.dims if p == self.point else self.dims_at(p) or () for p in pair]
            pairs = zip(masks, dims, strict=True)
            cells, faces = (static(m, d).values > 0 for m, d in pairs if m is not None)
            if cells.shape == faces.shape:  # an open face cannot have land beside it
                wrong = [np.count_nonzero(faces & ~np.roll(cells, s, axis)) for s in (1, -1)]
                ahead = bool(wrong[1] < wrong[0]) if 2 * min(wrong) < max(wrong) else ahead
        return int(ahead == on_faces)

    def from_centres(self, array: xr.DataArray, how: str = "mean") -> xr.DataArray | None:
        """A variable of the cell centres on the field's own points: the "mean", or the "min"."""
        centre = self.dims_at(0)
        if self.point == 0:
            return array
        if centre is None or not set(centre) <= set(array.dims):
            return None
        values = array.variable
        for axis, dim in enumerate(centre):
            if (indices := self.beside(0, axis)) is None:
                return None
            low, high = (
                values.isel({dim: np.where(i < 0, np.maximum(*indices), i)}) for i in indices
            )
            values = (low + high) / 2 if how == "mean" else low.where(low <= high, high)
        renamed = dict(zip(centre, self.dims, strict=True))
        dims = [renamed.get(str(dim), dim) for dim in values.dims]
        return xr.DataArray(values.data, dims=dims, name=array.name, attrs=array.attrs)


def _fullness(array: xr.DataArray) -> tuple[bool, int]:
    timed = [n for dim, n in array.sizes.items() if "time" in str(dim).lower() or dim == "t"]
    return max(timed, default=1) == 1, array.ndim - len(timed)


def coordinate_gap(
    first: Iterable[xr.DataArray], second: Iterable[xr.DataArray], dims: tuple[str, ...]
) -> float:
    """The typical difference in degrees between two pairs of coordinates, from a sample."""
    total = 0.0
    for a, b in zip(first, second, strict=True):
        steps = {d: slice(None, None, max(n // 50, 1)) for x in (a, b) for d, n in x.sizes.items()}
        a, b = (static(x.isel(steps, missing_dims="ignore"), dims).astype(float) for x in (a, b))
        gap = np.abs(((a.variable - b.variable).values + 180) % 360 - 180)
        total += float(np.quantile(np.nan_to_num(gap, nan=np.inf), 0.35, method="lower"))
    return total


def _by_position(
    own: xr.Variable | None, other: xr.Variable | None
) -> tuple[IntArray, IntArray] | None:
    """Match two staggered axes by their values, which survives cuts, reversal and rolling."""
    if own is None or other is None or own is other or own.ndim != 1 or other.ndim != 1:
        return None
    if own.dtype.kind != "f" and other.dtype.kind != "f":
        return None
    values: FloatArray = own.values.astype(float)
    turns = str(own.attrs.get("units", "")).lower().startswith("deg")
    values = np.unwrap(values, period=360) if turns else values
    if len(values) < 2:
        return None
    step = np.gradient(values)
    gap = other.values - values[:, None]
    gap = ((gap + 180) % 360 - 180 if turns else gap) / step[:, None]
    found = []
    for wanted in (-0.5, 0.5):
        miss = np.abs(gap - wanted)
        found.append(np.where(miss.min(axis=1) < 0.3, miss.argmin(axis=1), -1))
    return (found[0], found[1]) if (found[1] >= 0).mean() >= 0.5 else None
