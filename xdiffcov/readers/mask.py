"""Reading which cells are wet."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.levels import Levels
from xdiffcov.readers.conventions import CONVENTIONS, OCEAN_NAMES, Point, is_time
from xdiffcov.readers.metadata import Metadata, attribute, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import LAND_MASK, SEA_MASK, Role
from xdiffcov.readers.staggered_grid import StaggeredGrid, smaller
from xdiffcov.runtime.arrays import BoolArray, is_lazy
from xdiffcov.units import dequantify

_OF_THE_AIR = r"air_|atmosphere_|geopotential|((east|north)ward|[xy])_wind|wind_|.*_humidity|toa_"


@dataclass(frozen=True, eq=False)
class Mask:
    """`wet` on the grid's dimensions. `provisional` if only part of the data was looked at."""

    wet: BoolArray
    note: str
    provisional: bool = False
    warning: str | None = None


@dataclass(frozen=True, eq=False)
class MaskVariable:
    """Booleans that are true on wet cells, on any of the field's dimensions, and a note."""

    wet: xr.DataArray
    note: str


def find_mask(
    metadata: Metadata,
    overrides: Overrides,
    across: tuple[str, ...],
    staggered: StaggeredGrid | None,
    levels: Levels | None,
) -> MaskVariable | None:
    """The mask that the user gave, or the model's, or another on the horizontal dimensions."""
    if overrides.mask is False:
        return None
    if overrides.mask is not None:
        mask = metadata.get(overrides.mask)
        if mask.ndim and not metadata.fits(mask):
            raise ValueError(
                f"The mask {mask.name!r} is on another grid: it has the dimensions "
                f"{dict(mask.sizes)}, and {metadata.label} has {dict(metadata.field.sizes)}. Give "
                "a mask on those."
            )
        name = "the given array" if mask.name is None else repr(mask.name)
        return MaskVariable(mask > 0, f"from {name}")
    if re.match(_OF_THE_AIR, attribute(metadata.field, "standard_name")):
        return None
    if staggered is not None and (found := _from_model(metadata, staggered, levels)) is not None:
        return found
    if staggered and staggered.point is not Point.T and staggered.dims_at(Point.T) == across:
        return None  # what is left describes the cell centres
    for role in (SEA_MASK, LAND_MASK):
        masks = [m for m in metadata.candidates(role) if set(across) <= set(m.dims)]
        masks = [m for m in masks if m.name != metadata.field.name]
        if masks and (found := _oriented(metadata, max(masks, key=lambda m: m.ndim), role)):
            return found
    return None


def _from_model(
    metadata: Metadata, staggered: StaggeredGrid, levels: Levels | None
) -> MaskVariable | None:
    for point in dict.fromkeys((staggered.point, Point.T)):
        found = _from_level_counts(staggered, point, levels)
        mask = staggered.find(lambda at: at.mask, point)
        if mask is not None and (found is None or mask.ndim >= found.wet.ndim):
            found = MaskVariable(mask > 0, f"from {mask.name!r}")
            if attribute(mask, "standard_name") == "land_binary_mask":
                found = replace(found, note=f"{found.note}, whose standard name says the opposite")
        if found is None:
            continue
        wet = found.wet if point is staggered.point else staggered.from_centres(found.wet, smaller)
        if wet is not None:
            return MaskVariable(_on_field(wet, metadata, levels), found.note)
    return None


def _on_field(wet: xr.DataArray, metadata: Metadata, levels: Levels | None) -> xr.DataArray:
    """A model's mask without the levels that a field lacks. The top of a wet cell is wet."""
    sizes = metadata.field.sizes
    foreign = [dim for dim, size in wet.sizes.items() if sizes.get(dim) != size]
    if levels is not None and [wet.sizes[dim] for dim in foreign] == [len(levels)]:
        return wet if levels.dim in wet.dims else wet.rename({foreign[0]: levels.dim})
    return wet.any(foreign) if foreign else wet


def _from_level_counts(
    staggered: StaggeredGrid, point: Point, levels: Levels | None
) -> MaskVariable | None:
    """A mask from the numbers of the first and the last wet level."""
    if (last := staggered.find(lambda at: at.last_level, point)) is None:
        return None
    dims = staggered.dims_at(point)
    count = (static(last, dims) - staggered.convention.counts_interfaces).compute()
    # Levels can be counted off only if none has been left out.
    if levels is None or len(levels) < count.max():
        return MaskVariable(count > 0, f"from {last.name!r}")
    order = 1 if levels.downward else -1
    number = xr.DataArray(np.arange(1, len(levels) + 1)[::order], dims=levels.dim)
    if (first := staggered.find(lambda at: at.first_level, point)) is None:
        return MaskVariable(number <= count, f"from {last.name!r}")
    wet = (number <= count) & (number >= static(first, dims))
    return MaskVariable(wet, f"from {first.name!r} and {last.name!r}")


def _oriented(metadata: Metadata, mask: xr.DataArray, role: Role) -> MaskVariable | None:
    """A mask of the sea or of the land, the way round that the field's own gaps bear out."""
    sea = _sea_flags(mask)
    land = role is LAND_MASK or attribute(mask, "standard_name").startswith("land")
    wet = mask.isin(sea) if sea else mask > 0 if not land else mask < 0.5
    remark = ", which marks the land" if land and not sea else ""
    found = MaskVariable(wet, f"from {mask.name!r}{remark}")
    if is_lazy(metadata.field) and (sea or not land):
        return found
    dims = tuple(d for d in wet.dims if not is_time(d))
    slab = static(dequantify(metadata.field), dims).values
    claimed, blank = static(wet, dims).values, np.isnan(slab) | (slab == 0)
    if claimed.all() or not claimed.any():
        return found if claimed.any() or not land else None
    on_wet, on_land = blank[claimed].mean(), blank[~claimed].mean()
    if on_wet > 0.98 and on_land < 0.5:
        note = f"from {mask.name!r}, the other way round than its name says: the values lie there"
        return MaskVariable(~wet & mask.notnull(), note)
    applies = not land or sea or _is_of_the_ocean(metadata) or on_land > 0.98 > on_wet
    return found if applies else None


def _sea_flags(mask: xr.DataArray) -> list[float]:
    """The values that mean water, by CF's flags or ROMS's options."""
    options = [attribute(mask, f"option_{n}").lower() for n in (0, 1)]
    meanings = attribute(mask, "flag_meanings").lower().split() or options
    flags = zip(np.ravel(mask.attrs.get("flag_values", (0, 1))), meanings, strict=False)
    return [value for value, word in flags if re.match("water|sea$|ocean|wet", word)]


def _is_of_the_ocean(metadata: Metadata) -> bool:
    """Whether the field's names say that it has no meaning on land."""
    standard = attribute(metadata.field, "standard_name")
    named = str(metadata.field.name).lower() in OCEAN_NAMES.split()
    return named or bool(re.search("^(sea_(?!ice)|ocean_)|_sea_water", standard))


def read_mask(
    metadata: Metadata,
    overrides: Overrides,
    source: MaskVariable | None,
    dims: tuple[str, ...],
    levels: Levels | None,
) -> Mask:
    """The wet cells on `dims`, from a mask or else from the missing values."""
    sizes = {dim: metadata.field.sizes[dim] for dim in dims}
    if overrides.mask is False:
        return Mask(np.ones(tuple(sizes.values()), bool), "none, as given")
    if source is None:
        mask = _from_values(metadata, dims, alone=True)
    else:
        mask = Mask(_true_cells(source, sizes), source.note)
        # A surface mask says nothing of the bottom, unless the levels follow it.
        stepped = levels and levels.partial and levels.dim not in source.wet.dims
        deeper = stepped if levels else _is_deep_level(metadata.field)
        if overrides.mask is None and deeper:
            below = _from_values(metadata, dims, alone=False)
            wet = mask.wet & (below.wet | ~below.wet.any(axis=0) if levels else below.wet)
            mask = replace(below, wet=wet, note=f"{mask.note} and {below.note}")
    if not mask.wet.any():
        raise ValueError(
            f"{metadata.label} has no wet cell: its mask ({mask.note}) is all land. Pass mask= "
            "with true or 1 on the wet cells."
        )
    return mask


def _is_deep_level(field: xr.DataArray) -> bool:
    """Whether the field was picked from levels below the surface."""
    for scalar in (c for c in field.coords.values() if c.ndim == 0 and "positive" in c.attrs):
        metres = unit_factor(scalar, "m")
        if metres and scalar.attrs["positive"] == "down" and metres * abs(scalar.values) > 10:
            return True
    return False


def _true_cells(source: MaskVariable, sizes: dict[str, int]) -> BoolArray:
    wet = source.wet.variable.compute()
    if extra := [dim for dim in wet.dims if dim not in sizes]:
        if (wet.any(extra) != wet.all(extra)).any():
            raise ValueError(
                f"The mask {source.note} changes along {extra}, but a grid has one mask. Select "
                f"one slice or reduce it, for example with .any({extra}), and pass that as mask=."
            )
        wet = wet.any(extra)
    return np.array(wet.set_dims(sizes).values, order="C")


def _mask_out_of_sight(metadata: Metadata) -> str:
    """The mask of a model that fills land with plausible values, for a lone field."""
    if set(metadata.variables) != set(metadata.field.coords):
        return ""
    models = (model for model in CONVENTIONS if model.fills_land)
    points = (point for model in models for point in (model.t, model.u, model.v))
    return next((point.mask for point in points if metadata.named(point.lon)), "")


def _from_values(metadata: Metadata, dims: tuple[str, ...], alone: bool) -> Mask:
    """The cells that have values. `alone` if there is no other mask."""
    whole = values = dequantify(metadata.field).variable
    others = [dim for dim in values.dims if dim not in dims]
    if is_lazy(values):
        values = values.isel({dim: slice(values.chunksizes[dim][0]) for dim in others})
    provisional = values.shape != whole.shape
    label = "the field" if metadata.field.name is None else metadata.label
    note = f"from the missing values of {'the first chunk of ' if provisional else ''}{label}"
    tests = [values.notnull().any(others)]
    tests += [(values != 0).any(others)] if _is_of_the_ocean(metadata) else []
    if is_lazy(values):  # in one pass over the chunk
        tests = [test.variable for test in xr.Dataset(dict(enumerate(tests))).compute().values()]
    wet, *filled = (np.array(test.transpose(*dims).values, order="C") for test in tests)
    if alone and wet.all() and (missed := _mask_out_of_sight(metadata)):
        warning = (
            f"{metadata.label} has no missing values, and a DataArray cannot see its file's "
            f"{missed!r}, so land will count as water. Call ds.diffcov with the variable's name, "
            "or pass mask=, or mask=False if there is no land."
        )
        return Mask(wet, note, provisional, warning)
    if not (filled and wet.all() and 0.1 < filled[0].mean() < 0.98):
        return Mask(wet, note, provisional)
    warning = (
        f"{metadata.label} has no missing values, but is zero on {1 - filled[0].mean():.0%} "
        f"of its cells, as if land were filled with zeros, and no {'' if alone else 'full '}mask "
        "was found. "
    )
    if attribute(metadata.field, "standard_name").startswith("sea_floor_depth"):
        warning += "Cells of no depth were taken for land. Pass mask= to choose yourself."
        return Mask(filled[0], f"from the zeros of {label}", provisional, warning)
    warning += (
        "Those zeros will be averaged into the ocean. Pass the model's mesh as grid=, or "
        "mask=field != 0, or mask=False if they are values."
    )
    return Mask(wet, note, provisional, warning)
