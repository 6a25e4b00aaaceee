"""The heights of levels from a model's geopotential, or as it gives them."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import held, static
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.metadata import Metadata, floats, slice_remark, unit_factor
from xdiffcov.readers.staggered_grid import StaggeredGrid

_GRAVITY = 9.81


def paired(interfaces: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Values between levels, which are the first dimension, as pairs on (dim, ..., 2)."""
    values = np.stack([interfaces.data[:-1], interfaces.data[1:]], axis=-1)
    return xr.DataArray(values, dims=(dim, *interfaces.dims[1:], "edge"))


def from_geopotential(staggered: StaggeredGrid, dim: Hashable) -> tuple[xr.DataArray, str] | None:
    """Minus the height of the model's interfaces as (interfaces, ...), and a note."""
    metadata, wanted = staggered.metadata, staggered.convention.t.geopotential
    names, centre = metadata.named(wanted), staggered.dims_at(Point.T) or staggered.dims
    if not names or len(names) < len(wanted.split()):
        return None
    parts = [metadata.get(name) for name in names]
    alike = {d: n for d, n in parts[0].sizes.items() if str(d).startswith(str(dim))}
    levels = [d for d, size in alike.items() if d == dim or size == metadata.sizes[dim] + 1]
    if len(levels) != 1:
        return None
    first, *rest = (held(static(p, (levels[0], *centre)).astype(float), centre) for p in parts)
    total = _in_order_of(dim, sum(rest, first), metadata)
    depth = staggered.from_centres(-total / _GRAVITY)
    note = " + ".join(map(repr, names)) + slice_remark(parts[0], (levels[0], *centre))
    return None if depth is None else (depth, note)


def _in_order_of(dim: Hashable, potential: xr.DataArray, metadata: Metadata) -> xr.DataArray:
    """The interfaces, turned over if only the levels were, as WRF's eta or base pressure shows."""
    falling = (a for a in map(metadata.get, metadata.named("ZNU PB")) if dim in a.dims)
    if dim in potential.dims or (pressure := next(falling, None)) is None:
        return potential
    ours, theirs = floats(pressure, [dim]), floats(potential, potential.dims[:1])
    return potential[::-1] if (ours[-1] - ours[0]) * (theirs[-1] - theirs[0]) > 0 else potential


def from_heights(staggered: StaggeredGrid, dim: Hashable) -> tuple[xr.DataArray, str] | None:
    """Minus the height of the model's cells or interfaces as (levels, ...), and a note."""
    metadata, across = staggered.metadata, staggered.dims
    for array in map(metadata.get, metadata.named(staggered.convention.t.height)):
        sizes = {d: n for d, n in array.sizes.items() if d == dim or d not in metadata.field.dims}
        levels = [d for d, size in sizes.items() if d == dim or size == metadata.sizes[dim] + 1]
        if len(levels) == 1 and set(across) <= set(array.dims):
            height = held(static(array, (levels[0], *across)).astype(float), across)
            return -height * (unit_factor(array, "m") or 1), repr(array.name)
    return None
