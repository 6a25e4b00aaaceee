"""From a field and the variables around it to a domain."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, static
from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.face_masks import Openings, with_openings
from xdiffcov.grid.levels import Vertical, fit_levels, levels_warning, numbered_levels
from xdiffcov.grid.mesh import share_wet
from xdiffcov.grid.triangle_mesh import Column, close_corners
from xdiffcov.readers.align import on_own_mesh, with_mesh
from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.coordinates import find_coordinates
from xdiffcov.readers.faces import read_openings
from xdiffcov.readers.healpix import find_healpix
from xdiffcov.readers.horizontal import read_horizontal
from xdiffcov.readers.listed import find_centres
from xdiffcov.readers.mask import Mask, find_mask, read_mask
from xdiffcov.readers.meshes import find_mesh
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.panels import find_panels
from xdiffcov.readers.placement import Geometry, Placement
from xdiffcov.readers.stacked import find_flattened, find_stacked
from xdiffcov.readers.unplaced import explain, no_horizontal_grid
from xdiffcov.readers.vertical import find_vertical, read_vertical
from xdiffcov.runtime.cache import Cache, digest

_REFERENCES = "bounds", "formula_terms", "coordinates"
_DOMAINS: Cache[Domain] = Cache(8)


@dataclass(frozen=True, eq=False)
class _Description:
    """All that was read, as plain arrays."""

    horizontal: Geometry
    vertical: Vertical | None
    mask: Mask
    openings: Openings | None
    coords: dict[Hashable, xr.Variable]
    axes: dict[str, Hashable]
    moving: tuple[str, ...]


def _find_array(metadata: Metadata, overrides: Overrides) -> Placement | None:
    if (found := find_coordinates(metadata, overrides)) is None:
        return None
    read = partial(read_horizontal, metadata, overrides, found)
    moving = changes_along((found.y, found.x), found.dims)
    return Placement(found.dims, found.staggered, read, moving, found.reference.coords(metadata))


FINDERS = (
    find_healpix,
    find_stacked,
    find_mesh,
    find_flattened,
    find_centres,
    find_panels,
    _find_array,
)
"""One for each kind of grid. The first that places a field is taken."""


def _survey(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> tuple[Metadata, Placement]:
    metadata = Metadata(field, dataset)
    if field.dtype.kind not in "fiub" or field.size == 0:
        raise ValueError(
            f"{metadata.label} holds {field.size} values of type {field.dtype}. Give a field of "
            "real numbers."
        )
    if mesh is not None and mesh is not dataset:
        metadata = with_mesh(metadata, mesh, overrides)
    else:
        metadata = on_own_mesh(metadata)
    found = (find(metadata, overrides) for find in FINDERS)
    return metadata, next(filter(None, found), Placement((), None, Column))


def grid_dims(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> tuple[str | None, tuple[str, ...]]:
    """The vertical dimension and the horizontal ones, from no more than the coordinates."""
    metadata, found = _survey(field, dataset, mesh, overrides)
    vertical = find_vertical(metadata, overrides, found.dims, found.staggered)
    return vertical and vertical[0], found.dims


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
    if unread := levels_warning(domain.notes.get("levels", ""), metadata.label):
        warn(unread, GridWarning)
    arrays = {"mask": overrides.mask, "area": overrides.area, "thickness": overrides.thickness}
    for role, given in arrays.items():
        if isinstance(given, xr.DataArray):
            domain.check(given, f"The {role} given for {metadata.label}", complete=False)
    return domain


def _describe(metadata: Metadata, found: Placement, overrides: Overrides) -> _Description:
    field, across, staggered = metadata.field, found.dims, found.staggered
    horizontal = found.read()
    vertical = read_vertical(metadata, overrides, across, staggered)
    if not across and vertical is None:
        raise no_horizontal_grid(metadata.label, field.dims, explain(metadata, overrides))
    levels = vertical.levels if vertical else None
    source = find_mask(metadata, overrides, across, staggered, levels)
    if vertical is None and overrides.z is not False and source is not None:
        vertical = _levels_of_mask(source.wet, field, across)
    level = vertical.levels.dim if vertical else None
    dims = (*([level] if level else []), *across)
    mask = read_mask(metadata, overrides, source, dims, vertical.levels if vertical else None)
    openings = None
    if staggered is not None and overrides.mask is not False:
        by_model = bool(vertical and vertical.thickness and vertical.thickness.by_model)
        openings = read_openings(staggered, level, by_model)

    axes = {**horizontal.axes, **({"z": vertical.name} if vertical else {})}
    coords = _labels(metadata, dims, set(axes.values())) | dict(found.coords)
    return _Description(horizontal, vertical, mask, openings, coords, axes, found.moving)


def _labels(
    metadata: Metadata, dims: tuple[str, ...], placing: set[Hashable]
) -> dict[Hashable, xr.Variable]:
    """The coordinates that new fields carry. A MultiIndex is there as its levels."""
    found, field = {}, metadata.field
    stacked = {dim for dim, index in field.indexes.items() if index.nlevels > 1} & set(dims)
    for name in (*field.coords, *sorted(placing & set(metadata.variables), key=str)):
        array = metadata.get(name)
        if name in stacked or not (name in placing or set(array.dims) <= set(dims)):
            continue
        if (plain := static(array, dims)).ndim:
            attrs = {k: v for k, v in array.attrs.items() if k not in _REFERENCES}
            found[name] = xr.Variable(plain.dims, plain.values, attrs)
    return found


def _levels_of_mask(
    mask: xr.DataArray, field: xr.DataArray, across: tuple[str, ...]
) -> Vertical | None:
    """Levels along a dimension that has no coordinate, but along which the mask is given."""
    extra = [str(dim) for dim in mask.dims if dim not in across and dim not in field.coords]
    if len(extra) != 1 or is_time(extra[0]) or extra[0].lower().startswith("member"):
        return None
    return numbered_levels(extra[0], field.sizes[extra[0]], extra[0])


def _assemble(source: _Description, key: str, label: str) -> Domain:
    vertical, mask = source.vertical, source.mask
    given = mask.wet if vertical else mask.wet[None]
    mesh, notes = source.horizontal.mesh(np.asarray(given.any(axis=0)), label)
    if moving := ", ".join(source.moving):
        notes["coordinates"] += f"; they change along {moving}: this is the first grid"
    given = given.reshape(len(given), -1) & (mesh.area[mesh.owner] > 0)  # not off the globe
    wet = share_wet(given, mesh.owner)
    levels = None
    if vertical is not None:
        levels, notes["levels"] = fit_levels(vertical, mesh, wet, label)
        levels = close_corners(mesh, levels, wet)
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
