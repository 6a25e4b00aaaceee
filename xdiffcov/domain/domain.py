"""Wet cells with their sizes and labels, and putting labelled arrays on them."""

import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.labels import Labels
from xdiffcov.grid.cut import Place
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.region import Region, Window
from xdiffcov.grid.samples import Verdicts
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.cache import digest
from xdiffcov.units import dequantify


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A mesh, its levels, its mask and its labels: all that the package knows of a grid.

    Attributes
    ----------
    wet : (levels or 1, positions), the same on all copies of a cell.
    blank : Flat indices into `wet` of copies that the mask left out, whose values are not read.
    coords : The coordinates that results carry.
    axes : The coordinate that plays each of "lon", "lat", "x", "y" and "z". The levels of a
        MultiIndex are "outer" and "inner".
    notes : What was read from where, and what was assumed, by topic.
    provisional : Whether the mask comes from the missing values of only part of the data.
    key : A hash of all that was read, labels included.
    moving : Dimensions along which the field's coordinates change. This is its first grid.
    place : Where it lies in the whole grid, if it is a tile. `coords` are then those of the whole.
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
    place: Place | None = None

    @cached_property
    def labels(self) -> Labels:
        sizes = {self.levels.dim: len(self.levels)} if self.levels else {}
        sizes |= zip(self.mesh.dims, self.mesh.shape, strict=True)
        names = self.levels.dim if self.levels else None, self.coords, self.axes, self.moving
        return Labels.of(sizes, *names, np.asarray(self.wet.any(axis=0)))

    @property
    def dims(self) -> tuple[str, ...]:
        return self.labels.dims

    @property
    def everything(self) -> Window:
        return Window(range(len(self.wet)))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*([len(self.levels)] if self.levels else []), *self.mesh.shape)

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

    def tile(self, region: Region) -> "Domain":
        """The part in a region from `Mesh.around`, with its cells and faces as they are here."""
        (mesh, faces), cells = self.mesh.tile(region), self.mesh.positions(region)
        whole, outer = mesh.within
        place = self.place or Place(whole, (), Verdicts(), region, range(len(self.wet)))
        parts: dict[str, Any] = {
            "mesh": mesh,
            "levels": self.levels and self.levels.at(cells, faces),
            "wet": self.wet[:, cells] & (cells >= 0),
            "blank": self.blank[:0],
        }
        return replace(
            self,
            **parts,
            coords={},
            key=uuid.uuid4().hex,
            place=replace(place, region=outer),
        )

    def numbers(self, level: int, window: Window) -> IntArray:
        """For each position of a level, a number that only its place on the whole grid decides."""
        if self.place is None:
            return level * len(self.mesh) + window.take(self.mesh.rank)
        return self.place.numbers(level, window.take(self.mesh.owner))

    def label(self, values: Any, name: Hashable, attrs: Mapping[str, Any]) -> xr.DataArray:
        """Values of the domain's shape as a DataArray."""
        return self.labels.label(values, name, attrs)

    def where(self, level: int, position: int) -> str:
        """A cell in words, for messages."""
        level = self.place.levels[level] if self.place else level
        indices = *([level] if self.levels else []), *self.mesh.indices(position)
        where = dict(zip(self.dims, indices, strict=True))
        values = [
            f"{name}={float(self.coords[name].isel(where, missing_dims='ignore')):.6g}"
            for name in dict.fromkeys(self.axes.values())
            if name in self.coords
        ]
        index = ", ".join(f"{dim}={i}" for dim, i in where.items())
        return f"{', '.join(values)} (index {index})" if values else f"index {index}"

    def check(self, array: xr.DataArray, role: str, complete: bool = True) -> None:
        """Refuse an array on another grid. Unless `complete`, it may lack some dimensions."""
        self.labels.check(array, role, complete)

    def field(self, value: float | xr.DataArray, role: str, positive: bool = False) -> FloatArray:
        """A private copy of a parameter as (levels or 1, positions or 1), checked on wet cells."""
        if not isinstance(value, xr.DataArray):
            return np.full((1, 1), float(value))
        value = self.labels.parameter(value, role)
        sizes = self.labels.sizes
        across = any(dim in value.dims for dim in self.mesh.dims)
        wanted = {*value.dims, *(self.mesh.dims if across else ())}
        kept = {dim: size for dim, size in sizes.items() if dim in wanted}
        field = np.array(dequantify(value).variable.set_dims(kept).values, float, order="C")
        field = field.reshape(-1, len(self.mesh) if across else 1)
        if across:
            copies, owners = self.mesh.copies, self.mesh.owner[self.mesh.copies]
            own = field[:, owners]
            field[:, owners] = np.where(np.isnan(own), field[:, copies], own)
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
