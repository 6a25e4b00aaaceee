"""The heights of levels from a model's geopotential."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import held, static
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.metadata import slice_remark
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
    total = sum(held(static(part, (levels[0], *centre)).astype(float), centre) for part in parts)
    depth = staggered.from_centres(-total / _GRAVITY)  # type: ignore[arg-type]
    note = " + ".join(map(repr, names)) + slice_remark(parts[0], (levels[0], *centre))
    return None if depth is None else (depth, note)
