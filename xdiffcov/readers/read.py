"""From a field and the variables around it to a domain."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, static
from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, NoGridError, warn
from xdiffcov.grid.face_masks import Openings, with_openings
from xdiffcov.grid.levels import Vertical, fit_levels
from xdiffcov.grid.mesh import share_wet
from xdiffcov.grid.structured import Horizontal, structured_mesh
from xdiffcov.grid.triangle_mesh import single_column
from xdiffcov.grid.unstructured import Unstructured, unstructured_mesh
from xdiffcov.readers.align import with_mesh
from xdiffcov.readers.conventions import TIME_DIMS
from xdiffcov.readers.coordinates import Coordinates, find_coordinates
from xdiffcov.readers.faces import read_openings
from xdiffcov.readers.horizontal import read_horizontal
from xdiffcov.readers.mask import Mask, find_mask, read_mask
from xdiffcov.readers.meshes import Layout, find_layout, read_unstructured
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.vertical import find_vertical, numbered_levels, read_vertical
from xdiffcov.runtime.cache import Cache, digest

_DOMAINS: Cache[Domain] = Cache(8)


@dataclass(frozen=True, eq=False)
class _Description:
    """All that was read, as plain arrays."""

    horizontal: Horizontal | Unstructured | None
    vertical: Vertical | None
    mask: Mask
    openings: Openings | None
    coords: dict[Hashable, xr.Variable]
    axes: dict[str, Hashable]
    moving: tuple[str, ...]


def no_horizontal_grid(label: str, dims: tuple[Hashable, ...]) -> NoGridError:
    return NoGridError(
        f"{label} has no recognisable horizontal grid on its dimensions {dims}. Give it longitude "
        "and latitude coordinates (units 'degrees_east' and 'degrees_north') or x and y with units "
        "of length, pass the model's mesh Dataset as grid=, or name the coordinates with "
        "diffcov.grid(lon=..., lat=...)."
    )


def _survey(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> tuple[Metadata, Coordinates | Layout | None]:
    metadata = Metadata(field, dataset)
    if field.dtype.kind not in "fiub" or field.size == 0:
        raise ValueError(
            f"{metadata.label} holds {field.size} values of type {field.dtype}. Give a field of "
            "real numbers."
        )
    if mesh is not None and mesh is not dataset:
        metadata = with_mesh(metadata, mesh, overrides)
    return metadata, find_layout(metadata, overrides) or find_coordinates(metadata, overrides)


def grid_dims(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> tuple[str | None, tuple[str, ...]]:
    """The vertical dimension and the horizontal ones, from no more than the coordinates."""
    metadata, found = _survey(field, dataset, mesh, overrides)
    across = found.dims if found else ()
    vertical = find_vertical(metadata, overrides, across, found.staggered if found else None)
    return vertical and vertical[0], across


def read_domain(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> Domain:
    """The domain of `field`. The metadata is read every time, and only the geometry is cached."""
    metadata, found = _survey(field, dataset, mesh, overrides)
    description = _describe(metadata, found, overrides)
    if description.mask.warning:
        warn(description.mask.warning, GridWarning)
    key = digest(description)
    domain = _DOMAINS.get(key, lambda: _assemble(description, key, metadata.label))
    if "warning" in domain.notes:
        warn(domain.notes["warning"], GridWarning)
    arrays = {"mask": overrides.mask, "area": overrides.area, "thickness": overrides.thickness}
    for role, given in arrays.items():
        if isinstance(given, xr.DataArray):
            domain.check(given, f"The {role} given for {metadata.label}", complete=False)
    return domain


def _describe(
    metadata: Metadata, found: Coordinates | Layout | None, overrides: Overrides
) -> _Description:
    field = metadata.field
    across, staggered = (found.dims, found.staggered) if found else ((), None)
    horizontal: Horizontal | Unstructured | None = None
    moving: tuple[str, ...] = ()
    if isinstance(found, Coordinates):
        horizontal = read_horizontal(metadata, overrides, found)
        moving = changes_along((found.y, found.x), across)
    elif found is not None:
        horizontal = read_unstructured(metadata, overrides, found)
    vertical = read_vertical(metadata, overrides, across, staggered)
    if horizontal is None and vertical is None:
        raise no_horizontal_grid(metadata.label, field.dims)
    source = find_mask(
        metadata, overrides, across, staggered, vertical.levels if vertical else None
    )
    if vertical is None and overrides.z is not False and source is not None:
        vertical = _levels_of_mask(source.wet, field, across)
    level = vertical.levels.dim if vertical else None
    dims = (*([level] if level else []), *across)
    mask = read_mask(metadata, overrides, source, dims, vertical.levels if vertical else None)
    openings = None
    if staggered is not None and overrides.mask is not False:
        by_model = bool(vertical and vertical.thickness and vertical.thickness.by_model)
        openings = read_openings(staggered, level, by_model)

    axes = {**(horizontal.axes if horizontal else {}), **({"z": vertical.name} if vertical else {})}
    placing = [name for name in axes.values() if name in metadata.variables]
    arrays = {name: metadata.get(name) for name in (*field.coords, *placing)}
    coords = {
        name: xr.Variable(plain.dims, plain.values, _without_references(array.attrs))
        for name, array in arrays.items()
        if (name in placing or set(array.dims) <= set(dims)) and (plain := static(array, dims)).ndim
    }
    return _Description(horizontal, vertical, mask, openings, coords, axes, moving)


def _without_references(attrs: dict) -> dict:
    return {k: v for k, v in attrs.items() if k not in ("bounds", "formula_terms", "coordinates")}


def _levels_of_mask(
    mask: xr.DataArray, field: xr.DataArray, across: tuple[str, ...]
) -> Vertical | None:
    """Levels along a dimension that has no coordinate, but along which the mask is given."""
    extra = [str(dim) for dim in mask.dims if dim not in across and dim not in field.coords]
    if len(extra) != 1 or re.fullmatch(f"{TIME_DIMS}|member.*", extra[0].lower()):
        return None
    return numbered_levels(extra[0], field.sizes[extra[0]], extra[0])


def _assemble(source: _Description, key: str, label: str) -> Domain:
    horizontal, vertical, mask = source.horizontal, source.vertical, source.mask
    given = mask.wet if vertical else mask.wet[None]
    ever_wet = np.asarray(given.any(axis=0))
    if horizontal is None:
        mesh, notes = single_column(), {"coordinates": "none in the horizontal"}
    elif isinstance(horizontal, Horizontal):
        mesh, notes = structured_mesh(horizontal, ever_wet, label)
    else:
        mesh, notes = unstructured_mesh(horizontal, ever_wet, label)
    if source.moving:
        notes["coordinates"] += (
            f"; they change along {', '.join(source.moving)}: this is the first grid"
        )
    given = given.reshape(len(given), -1)
    wet = share_wet(given, mesh.owner)
    levels = None
    if vertical is not None:
        levels, notes["levels"] = fit_levels(vertical, mesh, wet, label)
    notes["mask"] = mask.note
    if (openings := source.openings) is not None:
        if "does not fit" in notes.get("levels", ""):
            openings = replace(openings, heights=())
        mesh, levels, note = with_openings(openings, mesh, levels, wet)
        notes |= {"faces": note} if note else {}
    coords = {name: array.copy(deep=True) for name, array in source.coords.items()}
    blank = np.flatnonzero(wet & ~given)
    labels = coords, source.axes, notes
    return Domain(mesh, levels, wet, blank, *labels, mask.provisional, key, source.moving)
