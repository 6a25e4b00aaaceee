"""The dimensions and coordinates of a grid, which are known before its cells are read."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, static
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import AnyArray, BoolArray, is_lazy
from xdiffcov.runtime.cache import Cache
from xdiffcov.units import dequantify

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_ROUNDING = 2e-7  # of the largest value: one of two coordinates may have been stored as float32


def float_type(dtype: np.dtype) -> np.dtype:
    """The precision of the result for data of this type."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


@dataclass(frozen=True, eq=False, repr=False)
class Labels:
    """What fields on a grid are checked against, and what new fields are made like.

    Attributes
    ----------
    sizes : Of the dimensions, with that of the `levels` first.
    placing : The coordinates that say where cells are.
    moving : Dimensions along which the field's coordinates change. This is its first grid.
    wet : The positions at which coordinates count, if known. On land they are often junk.
    order, dtype, chunks : Of new fields. `chunks` go by dimension, and are None for data in memory.
    stacked : The levels of the MultiIndex along the last dimension, if it has one.
    """

    sizes: Mapping[str, int]
    levels: str | None
    coords: Mapping[Hashable, xr.Variable]
    placing: tuple[Hashable, ...]
    moving: tuple[str, ...] = ()
    wet: BoolArray | None = None
    order: tuple[Hashable, ...] = ()
    dtype: np.dtype = field(default_factory=lambda: np.dtype(float))
    chunks: tuple[tuple[int, ...], ...] | None = None
    stacked: tuple[Hashable, ...] = ()
    _verdicts: Cache[bool] = field(default_factory=lambda: Cache(16))

    @classmethod
    def of(
        cls,
        sizes: Mapping[str, int],
        levels: str | None,
        coords: Mapping[Hashable, xr.Variable],
        axes: Mapping[str, Hashable],
        moving: tuple[str, ...],
        wet: BoolArray | None = None,
    ) -> "Labels":
        """From the attributes that a `Domain` has."""
        stacked = tuple(axes[role] for role in ("outer", "inner") if role in axes)
        return cls(sizes, levels, coords, tuple(axes.values()), moving, wet, stacked=stacked)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def horizontal(self) -> tuple[str, ...]:
        return self.dims[1:] if self.levels else self.dims

    @property
    def layout(self) -> tuple[int, ...]:
        """The shape of the grid, with a vertical axis even where there are no levels."""
        return (*(() if self.levels else (1,)), *self.sizes.values())

    def like(self, array: xr.DataArray) -> "Labels":
        """These labels, for new fields with the order, the precision and the chunks of one."""
        chunks = tuple(array.variable.chunksizes[d] for d in self.dims) if is_lazy(array) else None
        order = tuple(dim for dim in array.dims if dim in self.sizes)
        return replace(self, order=order, dtype=float_type(array.dtype), chunks=chunks)

    def label(
        self, values: AnyArray, name: Hashable, attrs: Mapping[str, Any], along: str | None = None
    ) -> xr.DataArray:
        """Values on the grid's dimensions, or several such `along` another, as a DataArray."""
        coords = {key: variable.copy() for key, variable in self.coords.items()}
        dims = (along, *self.dims) if along else self.dims
        result = self.restacked(xr.DataArray(values, coords, dims, name, dict(attrs)))
        return result.transpose(..., *self.order) if self.order else result

    def restacked(self, array: Labelled) -> Labelled:
        """`array` with the grid's MultiIndex, if it has one."""
        return array.set_index({self.dims[-1]: self.stacked}) if self.stacked else array

    def check(self, array: xr.DataArray, role: str, complete: bool = True) -> None:
        """Refuse an array on another grid. Unless `complete`, it may lack some dimensions."""
        remedy = "Interpolate it to this grid, or build the operator from it."
        for dim, size in self.sizes.items():
            if array.sizes.get(dim, None if complete else size) != size:
                raise ValueError(
                    f"{role} is on another grid: it has dimensions {dict(array.sizes)}, and this "
                    f"grid has {dict(self.sizes)}. {remedy}"
                )
        for name in {*self.placing, *self.dims} & set(self.coords) & set(array.coords):
            ours, plain = self.coords[name], array.coords.variables[name]
            usual = (
                plain.dims == ours.dims and not is_lazy(ours) and isinstance(plain.data, np.ndarray)
            )
            if usual and self._same(ours, plain):
                continue
            theirs = array.coords[name]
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

    def parameter(self, array: xr.DataArray, role: str) -> xr.DataArray:
        """An array that must lie on some of the grid's dimensions, without others of length 1."""
        array = array.squeeze([d for d in array.dims if d not in self.dims and array.sizes[d] == 1])
        if extra := [dim for dim in array.dims if dim not in self.dims]:
            raise ValueError(
                f"{role} is on another grid: it has the dimensions {extra}, and this grid has only "
                f"{list(self.dims)}. Select one slice of it, or interpolate it to this grid."
            )
        self.check(array, role, complete=False)
        return array

    def _matches(self, name: Hashable, theirs: xr.DataArray) -> bool:
        """Whether a coordinate has this grid's values. A lazy one is read only once."""
        ours, other = self.coords[name], dequantify(theirs).variable
        if is_lazy(ours):
            return ours.broadcast_equals(other) or _close(ours, other)
        if is_lazy(other):
            return self._verdicts.get((name, other.data.name), lambda: self._same(ours, other))
        return self._same(ours, other)

    def _same(self, ours: xr.Variable, theirs: xr.Variable) -> bool:
        mine, other = np.atleast_1d(ours.values, theirs.values)
        if mine.shape == other.shape and all(
            threads.in_pieces(
                lambda at: np.array_equal(mine[at], other[at]), len(mine), prod(mine.shape[1:])
            )
        ):
            return True
        if mine.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
            return False
        if self.wet is not None and ours.dims == self.horizontal:
            mine, other = mine.ravel()[self.wet], other.ravel()[self.wet]
        slack = _ROUNDING * np.nanmax(np.abs(mine))
        return bool(np.allclose(mine, other, rtol=0, atol=slack, equal_nan=True))


def _close(ours: xr.Variable, theirs: xr.Variable) -> bool:
    """Whether lazy coordinates agree to rounding. Derived ones may vary by that between runs."""
    if ours.dtype.kind != "f" or theirs.dtype.kind != "f":
        return False
    near = abs(ours - theirs) <= _ROUNDING * float(abs(ours).max())
    return bool((near | (ours.isnull() & theirs.isnull())).all())
