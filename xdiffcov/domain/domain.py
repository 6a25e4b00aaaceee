"""Wet cells with their sizes and labels, and putting labelled arrays on them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, static
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Mesh
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray, is_lazy
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.units import dequantify


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A mesh, its levels, its mask and its labels: all that the package knows of a grid.

    Attributes
    ----------
    wet : (levels or 1, positions), the same on all copies of a cell.
    blank : Flat indices into `wet` of copies that the mask left out, whose values are not read.
    coords : The coordinates that results carry.
    axes : The coordinate that plays each of "lon", "lat", "x", "y" and "z".
    notes : What was read from where, and what was assumed, by topic.
    provisional : Whether the mask comes from the missing values of only part of the data.
    key : A hash of all that was read, labels included.
    moving : Dimensions along which the field's coordinates change. This is its first grid.
    """

    mesh: Mesh
    levels: Levels | None
    wet: BoolArray
    blank: IntArray
    coords: Mapping[Hashable, xr.Variable]
    axes: Mapping[str, Hashable]
    notes: Mapping[str, str]
    provisional: bool
    key: str
    moving: tuple[str, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return (*([self.levels.dim] if self.levels else []), *self.mesh.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*([len(self.levels)] if self.levels else []), *self.mesh.shape)

    @property
    def layout(self) -> tuple[int, ...]:
        """`shape`, with a vertical axis even where there are no levels."""
        return (len(self.wet), *self.mesh.shape)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that an operator's numbers depend on."""
        return digest(self.mesh, self.levels, self.wet)

    @cached_property
    def unknowns(self) -> IntArray:
        """Flat indices into `wet` of the distinct wet cells."""
        return np.flatnonzero(self.wet & (self.mesh.owner == np.arange(len(self.mesh))))

    def surface_only(self) -> "Domain":
        """The domain of a field without levels: wet wherever any level is."""
        wet, count = np.asarray(self.wet.any(axis=0, keepdims=True)), len(self.mesh)
        coords = {k: v for k, v in self.coords.items() if set(v.dims) <= set(self.mesh.dims)}
        return replace(
            self,
            levels=None,
            wet=wet,
            blank=self.blank[self.blank < count],
            coords=coords,
            axes={role: name for role, name in self.axes.items() if role != "z"},
            notes={topic: note for topic, note in self.notes.items() if topic != "levels"},
            key=digest(self.key, "surface"),
        )

    def label(
        self, values: Any, name: Hashable, attrs: Mapping[str, Any], along: str | None = None
    ) -> xr.DataArray:
        """Values of the domain's shape, or several such `along` a dimension, as a DataArray."""
        coords = {key: variable.copy() for key, variable in self.coords.items()}
        return xr.DataArray(
            values, coords, (along, *self.dims) if along else self.dims, name, dict(attrs)
        )

    def where(self, level: int, position: int) -> str:
        """A cell in words, for messages."""
        indices = np.unravel_index(level * len(self.mesh) + position, self.shape)
        where = dict(zip(self.dims, indices, strict=True))
        values = [
            f"{name}={float(self.coords[name].isel(where, missing_dims='ignore')):.6g}"
            for name in self.axes.values()
            if name in self.coords
        ]
        index = ", ".join(f"{dim}={i}" for dim, i in where.items())
        return f"{', '.join(values)} (index {index})" if values else f"index {index}"

    def check(self, array: xr.DataArray, role: str, complete: bool = True) -> None:
        """Refuse an array on another grid. Unless `complete`, it may lack some dimensions."""
        remedy = "Interpolate it to this grid, or build the operator from it."
        for dim, size in zip(self.dims, self.shape, strict=True):
            if array.sizes.get(dim, None if complete else size) != size:
                raise ValueError(
                    f"{role} is on another grid: it has dimensions {dict(array.sizes)}, and this "
                    f"grid has {dict(zip(self.dims, self.shape, strict=True))}. {remedy}"
                )
        for name in {*self.axes.values(), *self.dims} & set(self.coords) & set(array.coords):
            ours, theirs = self.coords[name], array.coords[name]
            if moving := changes_along([dequantify(theirs)], tuple(map(str, ours.dims))):
                raise ValueError(
                    f"{role} is on a grid that moves: {name!r} changes along {moving}. Select one "
                    "slice, or call diffcov.apply or diffcov.smooth, which follow the grid."
                )
            theirs = static(theirs, ours.dims)
            if set(theirs.dims) != set(ours.dims) and not complete:
                continue
            if set(theirs.dims) != set(ours.dims) or not self._matches(name, theirs):
                raise ValueError(
                    f"{role} is on another grid: its coordinate {name!r} has other values. {remedy}"
                )

    @cached_property
    def _verdicts(self) -> Cache[bool]:
        return Cache(16)

    def _matches(self, name: Hashable, theirs: xr.DataArray) -> bool:
        """Whether a coordinate has this grid's values. A lazy one is read only once."""
        ours, other = self.coords[name], dequantify(theirs).variable
        if is_lazy(other):
            return self._verdicts.get((name, other.data.name), lambda: self._same(ours, other))
        return self._same(ours, other)

    def _same(self, ours: xr.Variable, theirs: xr.Variable) -> bool:
        mine, other = ours.values, theirs.values
        if np.array_equal(mine, other):
            return True
        if mine.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
            return False
        if ours.dims == self.mesh.dims:  # coordinates on land are often junk
            wet = self.wet.any(axis=0)
            mine, other = mine.ravel()[wet], other.ravel()[wet]
        slack = 2e-7 * np.nanmax(np.abs(mine))  # one of the two may have been stored as float32
        return bool(np.allclose(mine, other, rtol=0, atol=slack, equal_nan=True))

    def field(self, value: float | xr.DataArray, role: str, positive: bool = False) -> FloatArray:
        """A private copy of a parameter as (levels or 1, positions or 1), checked on wet cells."""
        if not isinstance(value, xr.DataArray):
            return np.full((1, 1), float(value))
        value = value.squeeze([d for d in value.dims if d not in self.dims and value.sizes[d] == 1])
        if extra := [dim for dim in value.dims if dim not in self.dims]:
            raise ValueError(
                f"{role} is on another grid: it has the dimensions {extra}, and this grid has only "
                f"{list(self.dims)}. Select one slice of it, or interpolate it to this grid."
            )
        self.check(value, role, complete=False)
        sizes = dict(zip(self.dims, self.shape, strict=True))
        across = any(dim in value.dims for dim in self.mesh.dims)
        kept = {
            d: n for d, n in sizes.items() if d in value.dims or (across and d in self.mesh.dims)
        }
        field = np.array(dequantify(value).variable.set_dims(kept).values, float, order="C")
        field = field.reshape(-1, len(self.mesh) if across else 1)
        if across:
            copies, owners = self.mesh.copies, self.mesh.owner[self.mesh.copies]
            field[:, owners] = np.where(
                np.isnan(field[:, owners]), field[:, copies], field[:, owners]
            )
            field[:, copies] = field[:, owners]
        bad = self.wet & ~(np.isfinite(field) & ((field > 0) | (not positive)))
        if bad.any():
            kinds = "missing, infinite, zero or negative" if positive else "missing or infinite"
            raise ValueError(
                f"{role} is {kinds} on {bad.sum():,} wet cells, the first at "
                f"{self.where(*np.argwhere(bad)[0])}. Fill in those values, or leave the cells out "
                "with mask=."
            )
        return field
