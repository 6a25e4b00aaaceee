"""Reading rows and columns that were stacked into one dimension, or gathered as CF has it.

The cells go back into their array, so that they get the seams and the sizes that they had there.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from xarray.indexes import PandasMultiIndex

from xdiffcov.grid.gathered import Gathered
from xdiffcov.readers.conventions import is_level, is_time, named_dims
from xdiffcov.readers.coordinates import Coordinates, find_coordinates
from xdiffcov.readers.horizontal import read_horizontal
from xdiffcov.readers.listed import cell_area, find_centres, has_list, listed_pair, model_on
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.panels import refuse_nominal_axes
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import LON, System
from xdiffcov.runtime.arrays import FloatArray, IntArray

_SPARSEST = 100  # cells of the array for each one listed


@dataclass(frozen=True, eq=False)
class _Lattice:
    """The axes of an array, and the index along each of them of the cells on `dim`."""

    dim: str
    axes: dict[Hashable, xr.Variable]
    indices: dict[Hashable, IntArray]

    def positions(self, dims: tuple[Hashable, ...]) -> IntArray:
        return self.indices[dims[0]] * len(self.axes[dims[1]]) + self.indices[dims[1]]

    def is_dense(self) -> bool:
        """Whether most cells have neighbours along both axes, as those of a reduced grid do not."""
        row, column = self.indices.values()
        present = np.zeros((row.max() + 2, column.max() + 2), bool)
        present[row, column] = True
        return bool(min(present[row + 1, column].mean(), present[row, column + 1].mean()) >= 0.5)

    def spread(self, variable: xr.Variable) -> xr.Variable:
        """A variable along `dim` on the array, with NaN on the cells that were left out."""
        listed = variable.to_base_variable().transpose(self.dim, ...)
        values = np.full((*map(len, self.axes.values()), *listed.shape[1:]), np.nan)
        values[tuple(self.indices.values())] = listed.values
        return xr.Variable((*self.axes, *listed.dims[1:]), values, listed.attrs, listed.encoding)


def find_stacked(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The cells along a dimension with a MultiIndex or CF's `compress` attribute."""
    for dim in metadata.field.dims:
        index = metadata.field.xindexes.get(dim)
        names = attribute(metadata.variables.get(dim, xr.Variable((), 0)), "compress").split()
        if len(names) == 2:
            # A file keeps no dimension without a variable, such as those of CF's reduced grid.
            if not set(names) <= set(metadata.sizes) and listed_pair(metadata, overrides):
                return None
            return _placed(metadata, overrides, _compressed(metadata, str(dim), names))
        if len(names) > 2:
            raise ValueError(
                f"{metadata.label} is gathered along {dim!r} from {names}, which are more than the "
                "rows and columns of a level. Put it back on those dimensions, with NaN on land."
            )
        if isinstance(index, PandasMultiIndex) and len(index.index.names) == 2:
            lattice = _lattice(metadata, str(dim), list(index.index.names))
            roles = dict(zip(("outer", "inner"), index.index.names, strict=True))
            if lattice and not lattice.is_dense() and (found := find_centres(metadata, overrides)):
                return found
            if lattice and (found := _placed(metadata, overrides, lattice, roles)):
                return found
    return None


def find_flattened(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The cells along a dimension whose coordinates show that they lie in rows and columns."""
    for dim, names in _possible_axes(metadata, overrides) if has_list(metadata) else ():
        if (lattice := _lattice(metadata, dim, names)) and lattice.is_dense():
            return _placed(metadata, overrides, lattice)
    return None


def _possible_axes(
    metadata: Metadata, overrides: Overrides
) -> Iterator[tuple[str, list[Hashable]]]:
    for dim in metadata.field.dims:
        along = [n for n, v in metadata.field.coords.variables.items() if v.dims == (dim,)]
        if names := named_dims([n for n in along if not str(n).startswith(("lon", "lat"))]):
            yield str(dim), list(names)
    ys, xs = (metadata.candidates(role) for role in System.ROTATED.value)
    if ys and xs and ys[0].ndim == 1:
        yield str(ys[0].dims[0]), [ys[0].name, xs[0].name]
    if found := listed_pair(metadata, overrides):
        yield found.dim, [array.name for array in found.pair]


def _compressed(metadata: Metadata, dim: str, names: list[str]) -> _Lattice:
    """CF's list, which counts through the dimensions that it names."""
    sizes, numbers = metadata.sizes, metadata.variables[dim].values.astype(np.int64)
    shape = tuple(sizes.get(name, 0) for name in names)
    if numbers.min() < 0 or numbers.max() >= np.prod(shape):
        raise ValueError(
            f"{metadata.label} is gathered along {dim!r} from the dimensions {names}, which are "
            f"not beside it or do not have its {numbers.max() + 1:,} cells. Call ds.diffcov with "
            "the variable's name, on the whole Dataset. The list must count from 0."
        )
    counted = {name: xr.Variable(name, np.arange(sizes[name])) for name in names}
    axes: dict[Hashable, xr.Variable] = {n: metadata.variables.get(n, counted[n]) for n in names}
    return _Lattice(dim, axes, dict(zip(names, np.unravel_index(numbers, shape), strict=True)))


def _lattice(metadata: Metadata, dim: str, names: list[Hashable]) -> _Lattice | None:
    """The array of which two variables along `dim` are the axes, if each cell is in it once."""
    given = [metadata.variables.get(name) for name in names]
    listed = [v for v in given if v is not None and v.dims == (dim,) and v.dtype.kind in "fiu"]
    if len(listed) != 2 or any(map(is_time, (dim, *names))) or any(map(is_level, names)):
        return None
    room = _SPARSEST * len(listed[0])
    distinct = [pd.unique(variable.values) for variable in listed]
    if min(map(len, distinct)) < 2 or len(distinct[0]) * len(distinct[1]) > room:
        return None
    if not all(np.isfinite(values).all() for values in distinct):
        return None
    longitudes = [a.name for a in metadata.candidates(LON) if "rad" not in attribute(a, "units")]
    axes, indices = {}, {}
    for name, variable, values in zip(names, listed, map(np.sort, distinct), strict=True):
        place, axis = _without_gaps(values.astype(float), name in longitudes, room)
        indices[name] = place[np.searchsorted(values, variable.values)]
        axes[name] = xr.Variable((name,), axis, variable.attrs, variable.encoding)
    lattice = _Lattice(dim, axes, indices)
    fits = np.prod([len(axis) for axis in axes.values()]) <= 10 * room
    return lattice if fits and pd.Index(lattice.positions(tuple(names))).is_unique else None


def _without_gaps(values: FloatArray, turns: bool, most: int) -> tuple[IntArray, FloatArray]:
    """The place of sorted values on an axis that also has the lines that were all land, and it."""
    gaps, start = np.diff(values), 0
    if turns and 0 < 360 - np.ptp(values) < gaps.max() / 1.5:  # a region across the first meridian
        start = int(gaps.argmax()) + 1
        values = np.concatenate([values[start:] - 360, values[:start]])
        gaps = np.diff(values)
    cells = gaps / gaps.min()
    if np.mean(np.abs(cells - cells.round()) < 0.1) < 0.95:  # a stretched axis
        cells = gaps / scipy.ndimage.minimum_filter(gaps, 3, mode="nearest")
    steps = np.where(cells > 1.7, np.minimum(cells.round(), most // len(gaps) + 1), 1)
    place = np.append(0, steps.cumsum()).astype(np.int64)
    return np.roll(place, start), np.interp(np.arange(place[-1] + 1), place, values)


def _placed(
    metadata: Metadata, overrides: Overrides, lattice: _Lattice, roles: dict | None = None
) -> Placement | None:
    """The placement of the cells, if coordinates are found once they are back in their array."""
    dim, field = lattice.dim, metadata.field
    for given in (overrides.lon, overrides.lat, overrides.x, overrides.y):
        if isinstance(given, xr.DataArray) or (given and dim not in metadata.get(given).dims):
            return None
    zeros = np.broadcast_to(0.0, [len(axis) for axis in lattice.axes.values()])
    array = Metadata(
        xr.DataArray(zeros, dims=list(lattice.axes), name=field.name, attrs=field.attrs)
    )
    own = listed_pair(metadata, overrides)
    wanted = {*field.coords, *(a.name for a in (own.pair if own else ()))} - {dim, *lattice.axes}
    wanted &= set(metadata.variables)
    wanted |= {attribute(metadata.variables[name], "bounds") for name in wanted}
    variables = dict(lattice.axes)
    for name, variable in metadata.variables.items():
        if dim not in variable.dims:
            variables.setdefault(name, variable)
        elif name in wanted and variable.dtype.kind in "fiu":
            variables[name] = lattice.spread(variable)
    array = array.joined(variables, metadata.attrs)
    if (found := find_coordinates(array, overrides)) is None:
        return None
    if overrides.lon is None:
        refuse_nominal_axes(array)
    read = partial(_read, metadata, overrides, lattice, array, found, roles or {})
    return Placement(
        (dim,), model_on(metadata, overrides, dim), read, (), found.reference.coords(array)
    )


def _read(
    metadata: Metadata,
    overrides: Overrides,
    lattice: _Lattice,
    array: Metadata,
    found: Coordinates,
    roles: dict[str, Hashable],
) -> Gathered:
    dim, positions = lattice.dim, lattice.positions(found.dims)
    shape = array.sizes[found.dims[0]], array.sizes[found.dims[1]]
    whole = read_horizontal(array, replace(overrides, area=False), found)
    area, note = cell_area(metadata, overrides, dim, whole.surface)
    if area is not None:
        values = np.full(np.prod(shape), np.nan)
        values[positions] = area.values
        whole = replace(
            whole, area=replace(area, values=values), notes=whole.notes | {"area": note}
        )
    listed = (name for name, variable in metadata.variables.items() if dim in variable.dims)
    kept = set(listed) & set(whole.axes.values())
    axes = {role: name for role, name in whole.axes.items() if name in kept}
    return Gathered((dim,), axes | roles, whole, shape, positions)
