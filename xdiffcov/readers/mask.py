"""Reading which cells are wet."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import Dims, decoded, held, is_tiled, sampled
from xdiffcov.domain.fills import GUESSED, packed_fills, warn_of_fills
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.samples import anywhere, throughout
from xdiffcov.readers.conventions import CONVENTIONS, Point, is_time
from xdiffcov.readers.flags import flagged_water, has_several_flags
from xdiffcov.readers.level_counts import from_level_counts, is_deep_level
from xdiffcov.readers.mask_guess import (
    MaskVariable,
    first_chunk,
    guess_mask,
    is_of_the_air,
    is_of_the_ocean,
    is_sea_fraction,
)
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import StaggeredGrid, smaller
from xdiffcov.runtime.arrays import AnyArray, is_lazy


@dataclass(frozen=True, eq=False)
class Mask:
    """`provisional` if only part of the data was looked at.

    `wet` has the grid's dimensions, any of which may have length 1. It is lazy if it is tiled.
    """

    wet: AnyArray
    note: str
    provisional: bool = False
    warning: str | None = None


def wet_where(mask: xr.DataArray, field: xr.DataArray | None = None) -> xr.DataArray:
    """Where a mask that the user named is wet: above zero, or flagged as water.

    ``1 - mask`` keeps the flags of a yes or no, so those count only if the `field` bears them out.
    """
    mask = decoded(mask)
    water = flagged_water(mask)
    if water is None or has_several_flags(mask):
        return mask > 0 if water is None else water
    if field is not None and (water & (mask == 0)).any():
        ashore = first_chunk(field.where(mask.variable > 0), tuple(map(str, mask.dims)))
        return mask > 0 if ashore.notnull().any() else water
    return mask > 0


def find_mask(
    metadata: Metadata,
    overrides: Overrides,
    across: Dims,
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
        return MaskVariable(wet_where(mask, metadata.field), f"from {name}")
    if is_of_the_air(metadata.field):
        return None
    if staggered is not None and (found := _from_model(metadata, staggered, levels)) is not None:
        return found
    if staggered and staggered.point is not Point.T and staggered.dims_at(Point.T) == across:
        return None  # what is left describes the cell centres
    named = staggered.find(lambda at: at.mask) if staggered else None
    return guess_mask(
        metadata, across, named if named is not None and is_sea_fraction(named) else None
    )


def _from_model(
    metadata: Metadata, staggered: StaggeredGrid, levels: Levels | None
) -> MaskVariable | None:
    for point in dict.fromkeys((staggered.point, Point.T)):
        mask = staggered.find(lambda at: at.mask, point)
        if mask is not None and str(mask.name).lower() == "sftof":
            mask = None  # it lies beside fields of the air and the land too
        flat = mask is None or sum(not is_time(d) for d in mask.dims) <= len(staggered.dims)
        deep = levels is not None or is_deep_level(metadata.field)
        if (
            flat
            and (mask is None or deep)
            and (found := from_level_counts(staggered, point, levels))
        ):
            return found
        if mask is None:
            continue
        wet: xr.DataArray | None = decoded(mask) > 0
        wet = wet if point is staggered.point else staggered.from_centres(wet, smaller)
        if wet is not None:
            note = f"from {mask.name!r}"
            if attribute(mask, "standard_name") == "land_binary_mask":
                note += ", whose standard name says the opposite"
            return MaskVariable(_on_field(wet, metadata, levels), note)
    return None


def _on_field(wet: xr.DataArray, metadata: Metadata, levels: Levels | None) -> xr.DataArray:
    """A model's mask without the levels that a field lacks. The top of a wet cell is wet."""
    sizes = metadata.field.sizes
    foreign = [dim for dim, size in wet.sizes.items() if sizes.get(dim) != size]
    if levels is not None and [wet.sizes[dim] for dim in foreign] == [len(levels)]:
        return wet if levels.dim in wet.dims else wet.rename({foreign[0]: levels.dim})
    return wet.any(foreign) if foreign else wet


def read_mask(
    metadata: Metadata,
    overrides: Overrides,
    source: MaskVariable | None,
    dims: Dims,
    levels: Levels | None,
) -> Mask:
    """The wet cells on `dims`, from a mask or else from the missing values."""
    across = dims[1:] if levels else dims
    if overrides.mask is False:
        return Mask(np.ones((1,) * len(dims), bool), "none, as given")
    if source is None:
        mask = _from_values(metadata, dims, across, None)
    else:
        mask = Mask(_true_cells(source, dims, across), source.note)
        # A surface mask says nothing of the bottom, unless the levels follow it.
        stepped = levels and levels.partial and levels.dim not in source.wet.dims
        deeper = stepped if levels else is_deep_level(metadata.field)
        if overrides.mask is None and deeper and anywhere(mask.wet):
            below = _from_values(metadata, dims, across, mask.wet)
            wet = mask.wet & (below.wet | ~below.wet.any(axis=0) if levels else below.wet)
            mask = replace(below, wet=wet, note=f"{mask.note} and {below.note}")
        mask = replace(mask, note=mask.note + GUESSED) if source.guessed else mask
    if not anywhere(mask.wet):
        raise ValueError(
            f"{metadata.label} has no wet cell: its mask ({mask.note}) is all land. Pass mask= "
            "with true or 1 on the wet cells."
        )
    return mask


def _true_cells(source: MaskVariable, dims: Dims, across: Dims) -> AnyArray:
    wet = held(source.wet.variable, across)
    if extra := [dim for dim in wet.dims if dim not in dims]:
        if any(wet.sizes[dim] > 1 for dim in extra) and (wet.any(extra) != wet.all(extra)).any():
            raise ValueError(
                f"The mask {source.note} changes along {extra}, but a grid has one mask. Select "
                f"one slice or reduce it, for example with .any({extra}), and pass that as mask=."
            )
        wet = wet.any(extra)
    return wet.set_dims(dims).data.copy()


def _mask_out_of_sight(metadata: Metadata) -> str:
    """The mask of a model that fills land with plausible values, for a lone field."""
    if set(metadata.variables) != set(metadata.field.coords):
        return ""
    models = (model for model in CONVENTIONS if model.fills_land)
    points = (point for model in models for point in (model.t, model.u, model.v))
    return next((point.mask for point in points if metadata.named(point.lon)), "")


def _from_values(metadata: Metadata, dims: Dims, across: Dims, known: AnyArray) -> Mask:
    """The cells that have values. `known` are the wet cells of another mask, if there is one."""
    alone = known is None
    values = first_chunk(metadata.field, dims)
    others = [dim for dim in values.dims if dim not in dims]
    provisional = values.shape != metadata.field.shape
    label = "the field" if metadata.field.name is None else metadata.label
    note = f"from the missing values of {'the first chunk of ' if provisional else ''}{label}"
    tests = [values.notnull().any(others)]
    tests += [(values != 0).any(others)] if is_of_the_ocean(metadata.field) else []
    if is_lazy(values) and not is_tiled(values, across):  # in one pass over the chunk
        tests = [test.variable for test in xr.Dataset(dict(enumerate(tests))).compute().values()]
    elif alone and not is_lazy(values):
        warn_of_fills(values.values, np.array(True), metadata.label, packed_fills(metadata.field))
    wet, *filled = (test.transpose(*dims).data for test in tests)
    full = throughout(wet)
    if alone and full and (missed := _mask_out_of_sight(metadata)):
        warning = (
            f"{metadata.label} has no missing values, and a DataArray cannot see its file's "
            f"{missed!r}, so land will count as water. Call ds.diffcov with the variable's name, "
            "or pass mask=, or mask=False if there is no land."
        )
        return Mask(wet, note, provisional, warning)
    if not (filled and full):
        return Mask(wet, note, provisional and not full)
    seen = sampled(xr.Variable(dims, filled[0]), across)
    if (
        not 0.1
        < seen.where(
            alone or sampled(xr.Variable(dims, np.broadcast_to(known, wet.shape)), across)
        ).mean()
        < 0.98
    ):
        return Mask(wet, note)
    warning = (
        f"{metadata.label} has no missing values, but is zero on {1 - seen.values.mean():.0%} "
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
