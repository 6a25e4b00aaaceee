"""From a field and the variables around it to a domain."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.cache import Cache, digest
from xdiffcov.grid.domain import Domain
from xdiffcov.grid.horizontal import Horizontal, build_mesh, read_horizontal
from xdiffcov.grid.mask import Mask, find_mask, read_mask
from xdiffcov.grid.mesh import single_column
from xdiffcov.grid.metadata import Metadata
from xdiffcov.grid.overrides import Overrides
from xdiffcov.grid.vertical import Vertical, fit_levels, numbered_levels, read_vertical

_DOMAINS: Cache[Domain] = Cache(8)


class NoGridError(ValueError):
    """Nothing in the metadata places a field in space."""


def no_horizontal_grid(label: str, dims: tuple[Hashable, ...]) -> NoGridError:
    return NoGridError(
        f"{label} has no recognisable horizontal grid on its dimensions {dims}. Give it longitude "
        "and latitude coordinates (units 'degrees_east' and 'degrees_north') or x and y with units "
        "of length, pass the model's mesh Dataset as grid=, or name the coordinates with "
        "diffcov.grid(lon=..., lat=...)."
    )


def read_domain(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> Domain:
    """The domain of `field`. The metadata is read every time, and only the geometry is cached."""
    metadata = Metadata(field, dataset, mesh)
    if field.dtype.kind not in "fiub" or field.size == 0:
        raise ValueError(
            f"{metadata.label} holds {field.size} values of type {field.dtype}. Give a field of "
            "real numbers."
        )
    horizontal = read_horizontal(metadata, overrides)
    across = horizontal.dims if horizontal else ()
    vertical = read_vertical(metadata, overrides, across)
    if horizontal is None and vertical is None:
        raise no_horizontal_grid(metadata.label, field.dims)
    variable = find_mask(metadata, overrides, across)
    if vertical is None and overrides.z is not False and variable is not None:
        vertical = _levels_of_mask(variable, field, across)
    dims = (*([vertical.levels.dim] if vertical else []), *across)
    mask = read_mask(metadata, overrides, variable, dims)

    axes = {**(horizontal.axes if horizontal else {}), **({"z": vertical.name} if vertical else {})}
    names = [*field.coords, *(name for name in axes.values() if name in metadata.variables)]
    found = {name: metadata.get(name).variable for name in names}
    coords = {
        name: xr.Variable(array.dims, array.values, _without_bounds(array.attrs)).transpose(
            *dims, missing_dims="ignore"
        )
        for name, array in found.items()
        if array.ndim and set(array.dims) <= set(dims)
    }
    key = digest(horizontal, vertical, mask, coords)
    domain = _DOMAINS.get(
        key, lambda: _assemble(horizontal, vertical, mask, coords, axes, key, metadata.label)
    )
    for role in ("mask", "area", "thickness"):
        if isinstance(given := getattr(overrides, role), xr.DataArray):
            domain.check(given, f"The {role} given for {metadata.label}", complete=False)
    return domain


def _without_bounds(attrs: dict) -> dict:
    return {key: value for key, value in attrs.items() if key != "bounds"}


def _levels_of_mask(
    mask: xr.DataArray, field: xr.DataArray, across: tuple[str, ...]
) -> Vertical | None:
    """Levels along a dimension that has no coordinate, but along which the mask is given."""
    extra = [dim for dim in mask.dims if dim not in across and dim not in field.coords]
    if len(extra) != 1 or str(extra[0]).lower().startswith(("t", "member")):
        return None
    return numbered_levels(str(extra[0]), field.sizes[extra[0]], extra[0])


def _assemble(
    horizontal: Horizontal | None,
    vertical: Vertical | None,
    mask: Mask,
    coords: dict[Hashable, xr.Variable],
    axes: dict[str, Hashable],
    key: str,
    label: str,
) -> Domain:
    given = mask.wet if vertical else mask.wet[None]
    if horizontal is None:
        mesh, notes = single_column(), {"coordinates": "none in the horizontal"}
    else:
        mesh, notes = build_mesh(horizontal, np.asarray(given.any(axis=0)), label)
    given = given.reshape(len(given), -1)
    wet = mesh.share(given)
    levels = None
    if vertical is not None:
        levels, notes["levels"] = fit_levels(vertical, mesh, wet, label), vertical.note
    notes["mask"] = mask.note
    coords = {name: array.copy(deep=True) for name, array in coords.items()}
    blank = np.flatnonzero(wet & ~given)
    return Domain(mesh, levels, wet, blank, coords, axes, notes, mask.provisional, key)
