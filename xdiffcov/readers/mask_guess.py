"""Deciding whether a variable that looks like a mask is the mask of one field.

A variable called "mask" is taken at its word, with a warning if that drops values. A surface type,
such as a land-sea mask, counts only for a field of the ocean or one that keeps to one side of it.
"""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import Dims, decoded, held, sampled, static
from xdiffcov.domain.fills import HUGE, holds_data, warn_of_data_on_land
from xdiffcov.grid.samples import anywhere, throughout
from xdiffcov.readers.conventions import OCEAN_NAMES, is_time
from xdiffcov.readers.flags import flagged_water
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.roles import LAND_MASK, SEA_MASK
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.units import dequantify

_AIR = r"air_|atmosphere_|geopotential|((east|north)ward|[xy])_wind|wind_|.*_humidity|toa_"
_WEATHER = r".*(precipitation|rainfall|snowfall|cloud)|surface_air_"
_WEATHER_NAMES = r"pr[cw]?|prsn|[tc]p|lsp|precip.*|rain.*|t2m?|tas|[uv]10m?|[uv]as|psl?|msl|psfc"
_SEA_FRACTIONS = ("sea_area_fraction", "sea_binary_mask")


@dataclass(frozen=True, eq=False)
class MaskVariable:
    """Booleans that are true on wet cells, on any of the field's dimensions, and a note.

    `guessed` if the slices of a lazy field have yet to bear it out.
    """

    wet: xr.DataArray
    note: str
    guessed: bool = False


def is_of_the_air(field: xr.DataArray) -> bool:
    """Whether the standard name says that the field does not end at a coast."""
    return bool(re.match(_AIR, attribute(field, "standard_name")))


def is_of_the_ocean(field: xr.DataArray) -> bool:
    """Whether the field's names say that it has no meaning on land."""
    standard = attribute(field, "standard_name")
    named = str(field.name).lower() in OCEAN_NAMES.split()
    return named or bool(re.search("^(sea_(?!ice)|ocean_)|_sea_water", standard))


def is_sea_fraction(mask: xr.DataArray) -> bool:
    """Whether a variable says where the sea is, for fields of any kind."""
    return str(mask.name).lower() == "sftof" or attribute(mask, "standard_name") in _SEA_FRACTIONS


def first_chunk(array: xr.DataArray, dims: Dims) -> xr.Variable:
    """All of an array in memory, and of a lazy one the first chunk along all but `dims`."""
    values = dequantify(array).variable
    others = [dim for dim in values.dims if dim not in dims] if is_lazy(values) else []
    return values.isel({dim: slice(max(values.chunksizes[dim][0], 1)) for dim in others})


def with_values(values: xr.Variable, dims: Dims) -> xr.Variable:
    """The cells on `dims` at which any slice is neither missing, nor zero, nor a huge fill."""
    others = [dim for dim in values.dims if dim not in dims]
    return ((abs(values) < np.float64(HUGE)) & (values != 0)).any(others)


def guess_mask(
    metadata: Metadata, across: Dims, fraction: xr.DataArray | None
) -> MaskVariable | None:
    """The field's mask among the variables beside it, and a model's `fraction` of sea."""
    field = metadata.field
    weather = re.match(_WEATHER, attribute(field, "standard_name"))
    weather = weather or re.fullmatch(_WEATHER_NAMES, str(field.name).lower())
    options = [(fraction, False)] if fraction is not None else []
    for role in (SEA_MASK, LAND_MASK):
        masks = [m for m in metadata.candidates(role) if set(across) <= set(m.dims)]
        if masks := [m for m in masks if m.name != field.name]:
            options.append((max(masks, key=lambda m: m.ndim), role is LAND_MASK))
    for mask, land in options:
        mask = decoded(mask)
        land = land or attribute(mask, "standard_name").startswith("land")
        if (wet := flagged_water(mask)) is not None:
            claim = MaskVariable(wet, f"from the flags of {mask.name!r}")
        elif land:
            claim = MaskVariable(mask < 0.5, f"from {mask.name!r}, which marks the land")
        elif _has_classes(mask, across):
            continue
        else:
            claim = MaskVariable(mask > 0, f"from {mask.name!r}")
        named = str(mask.name).lower() in SEA_MASK.names.split() and not land
        if named and not (weather and (wet is not None or is_sea_fraction(mask))):
            return _as_named(metadata, claim)
        if not weather and (found := _as_surface_type(field, claim, across)):
            return found
    return None


def _has_classes(mask: xr.DataArray, across: Dims) -> bool:
    """Whether a variable numbers kinds of surface from 1, so that its land is above zero too."""
    seen = sampled(static(mask, across).variable, across).values
    return bool(seen.min() == 1 < seen.max())


def _as_named(metadata: Metadata, claim: MaskVariable) -> MaskVariable:
    """A mask of the field's own, turned round if all the values lie on its land."""
    field, trusted = metadata.field, is_of_the_ocean(metadata.field)
    if is_lazy(field):
        wet = first_chunk(claim.wet, tuple(str(d) for d in claim.wet.dims if not is_time(d)))
        return MaskVariable(xr.DataArray(wet), claim.note, not trusted or wet.size < claim.wet.size)
    values, wet = dequantify(field).variable, claim.wet.variable.compute()
    present = with_values(values, tuple(map(str, wet.dims)))
    on_wet, on_land = _shares(present, wet)
    if on_wet < 0.02 and on_land > 0.5 and wet.any():
        return MaskVariable(xr.DataArray(~wet | present), _reversed(claim))
    if on_land and not trusted and holds_data(values.values, (~wet).set_dims(values.sizes).values):
        warn_of_data_on_land(metadata.label, claim.note)
    return claim


def _as_surface_type(field: xr.DataArray, claim: MaskVariable, across: Dims) -> MaskVariable | None:
    """The side of the coast that the field lives on, if it keeps to one."""
    dims = tuple(str(dim) for dim in claim.wet.dims if not is_time(dim))
    sea, ocean = held(static(claim.wet, dims).variable, across), is_of_the_ocean(field)
    if not anywhere(sea.data):
        return None
    sample = first_chunk(field, dims)
    unseen = sample.shape != field.shape
    values, others = held(sample, across), [dim for dim in sample.dims if dim not in dims]
    present, marked = with_values(values, dims), values.notnull().any(others)
    seen, coast = sampled(values, across), sampled(sea, across)
    at_sea, on_land = _shares(with_values(seen, dims), coast)
    if at_sea <= (0.02 if ocean else 0) and on_land > (0.5 if ocean else 0.98):
        return MaskVariable(xr.DataArray(~sea | present), _reversed(claim), unseen)
    if _shares(seen.notnull().any(others), coast)[1] < 0.5 and not throughout(
        sea.data
    ):  # missing values mark the land
        return MaskVariable(xr.DataArray(sea | marked), claim.note, unseen)
    if ocean:  # cells on the coast may have values
        wet = sea | present if on_land < 0.2 else sea
        return MaskVariable(xr.DataArray(wet), claim.note, unseen and on_land < 0.2)
    if at_sea > 0.98 and not holds_data(seen.values, (~coast).set_dims(seen.sizes).values):
        return MaskVariable(xr.DataArray(sea), claim.note, unseen)
    return None


def _shares(present: xr.Variable, wet: xr.Variable) -> tuple[float, float]:
    """The shares of the wet cells and of the others that are `present`."""
    sides = (wet, ~wet)
    on_wet, on_land = (
        float((present & side).sum()) / max(np.sum(side.values), 1) for side in sides
    )
    return on_wet, on_land


def _reversed(claim: MaskVariable) -> str:
    return f"{claim.note}, but the other way round: the values lie there"
