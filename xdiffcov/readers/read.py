"""From a field and the variables around it to a domain."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import xarray as xr

from xdiffcov.domain.arrays import changes_along, is_long, is_tiled, static
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Tiles
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.levels import Vertical, levels_warning, numbered_levels
from xdiffcov.grid.region import is_large
from xdiffcov.grid.triangle_mesh import Column
from xdiffcov.readers.align import on_own_mesh, with_mesh
from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.coordinates import find_coordinates
from xdiffcov.readers.description import Description
from xdiffcov.readers.faces import read_openings
from xdiffcov.readers.healpix import find_healpix
from xdiffcov.readers.horizontal import read_horizontal
from xdiffcov.readers.listed import find_centres, with_ring_centres
from xdiffcov.readers.mask import find_mask, read_mask
from xdiffcov.readers.mesh_tiles import mesh_tiles_of
from xdiffcov.readers.meshes import find_mesh
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.panels import find_panels
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.repeats import without_repeats
from xdiffcov.readers.stacked import find_flattened, find_stacked
from xdiffcov.readers.tiles import tiles_of
from xdiffcov.readers.unplaced import explain, no_horizontal_grid
from xdiffcov.readers.vertical import find_vertical, read_vertical
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.runtime.cache import Cache, digest

_REFERENCES = "bounds", "formula_terms", "coordinates"
_DOMAINS: Cache[Domain] = Cache(8)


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
        metadata = with_mesh(without_repeats(metadata), mesh, overrides)
    else:
        metadata = without_repeats(on_own_mesh(metadata))
    metadata = with_ring_centres(metadata)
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
    description = _describe(*_survey(field, dataset, mesh, overrides), overrides).loaded()
    key = digest(replace(description, label=""))
    domain = _DOMAINS.get(key, partial(description.whole, key))
    _report(description, domain, domain.labels, overrides)
    return domain


def read_tiles(
    field: xr.DataArray, dataset: xr.Dataset | None, mesh: xr.Dataset | None, overrides: Overrides
) -> Tiles[None] | None:
    """The grid of a lazy field in tiles, if it is large and is chunked horizontally."""
    if not is_lazy(field) or not is_large(field.shape):
        return None
    metadata, found = _survey(field, dataset, mesh, overrides)
    if not (is_tiled(field, found.dims) or (found.divisible and is_long(field, found.dims))):
        return None
    if all(len(field.variable.chunksizes[dim]) == 1 for dim in found.dims):
        return None
    description = _describe(metadata, found, overrides)
    if tiles := mesh_tiles_of(description, field) if found.divisible else tiles_of(description):
        _report(description, tiles.pilot, tiles.labels, overrides)
    return tiles and replace(tiles, labels=tiles.labels.like(field))


def _report(description: Description, domain: Domain, labels: Labels, overrides: Overrides) -> None:
    """Give the warnings that reading led to, and refuse given arrays that are on another grid."""
    label, notes = description.label, domain.notes
    for warning in (
        description.mask.warning,
        notes.get("warning"),
        levels_warning(notes.get("levels", ""), label),
    ):
        if warning:
            warn(warning, GridWarning)
    arrays = {"mask": overrides.mask, "area": overrides.area, "thickness": overrides.thickness}
    for role, given in arrays.items():
        if isinstance(given, xr.DataArray):
            labels.check(given, f"The {role} given for {label}", complete=False)


def _describe(metadata: Metadata, found: Placement, overrides: Overrides) -> Description:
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
    coords = _labels(metadata, dims, across, set(axes.values())) | dict(found.coords)
    sizes = {dim: field.sizes[dim] for dim in dims}
    return Description(
        metadata.label, sizes, horizontal, vertical, mask, openings, coords, axes, found.moving
    )


def _labels(
    metadata: Metadata, dims: tuple[str, ...], across: tuple[str, ...], placing: set[Hashable]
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
            large = is_tiled(plain, across) or (is_long(plain, across) and is_lazy(plain))
            found[name] = xr.Variable(plain.dims, plain.data if large else plain.values, attrs)
    return found


def _levels_of_mask(
    mask: xr.DataArray, field: xr.DataArray, across: tuple[str, ...]
) -> Vertical | None:
    """Levels along a dimension that has no coordinate, but along which the mask is given."""
    extra = [str(dim) for dim in mask.dims if dim not in across and dim not in field.coords]
    if len(extra) != 1 or is_time(extra[0]) or extra[0].lower().startswith("member"):
        return None
    return numbered_levels(extra[0], field.sizes[extra[0]], extra[0])
