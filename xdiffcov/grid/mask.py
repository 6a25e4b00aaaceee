"""Reading which cells are wet."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdiffcov.arrays import BoolArray, is_lazy
from xdiffcov.grid.metadata import Metadata
from xdiffcov.grid.overrides import Overrides
from xdiffcov.units import dequantify


@dataclass(frozen=True, eq=False)
class Mask:
    """`wet` on the grid's dimensions. `provisional` if only part of the data was looked at."""

    wet: BoolArray
    note: str
    provisional: bool = False


def find_mask(
    metadata: Metadata, overrides: Overrides, across: tuple[str, ...]
) -> xr.DataArray | None:
    """The mask variable that the user gave, or one that spans the horizontal dimensions."""
    if overrides.mask is None:
        found = [m for m in metadata.candidates("mask") if set(across) <= set(m.dims)]
        return max(found, key=lambda mask: mask.ndim, default=None)
    if overrides.mask is False:
        return None
    mask = metadata.get(overrides.mask)
    if mask.ndim and not metadata.fits(mask):
        raise ValueError(
            f"The mask {mask.name!r} is on another grid: it has the dimensions {dict(mask.sizes)}, "
            f"and {metadata.label} has {dict(metadata.field.sizes)}. Give a mask on those."
        )
    return mask


def read_mask(
    metadata: Metadata, overrides: Overrides, variable: xr.DataArray | None, dims: tuple[str, ...]
) -> Mask:
    """The wet cells on `dims`, from the mask `variable` or else from the missing values."""
    sizes = {dim: metadata.field.sizes[dim] for dim in dims}
    if overrides.mask is False:
        return Mask(np.ones(tuple(sizes.values()), bool), "none, as given")
    if variable is None:
        mask = _from_values(metadata, dims)
    else:
        name = "the given array" if variable.name is None else repr(variable.name)
        mask = Mask(_true_cells(variable, sizes, name), f"from {name}")
        if overrides.mask is None and not set(dims) <= set(variable.dims):
            # A surface mask says nothing of the bottom.
            below = _from_values(metadata, dims)
            wet = mask.wet & (below.wet | ~below.wet.any(axis=0))
            mask = Mask(wet, f"{mask.note} and {below.note}", below.provisional)
    if not mask.wet.any():
        raise ValueError(
            f"{metadata.label} has no wet cell: its mask ({mask.note}) is all land. Pass mask= "
            "with true or 1 on the wet cells."
        )
    return mask


def _true_cells(variable: xr.DataArray, sizes: dict[str, int], name: str) -> BoolArray:
    wet = (variable.variable > 0).compute()
    if extra := [dim for dim in wet.dims if dim not in sizes]:
        if (wet.any(extra) != wet.all(extra)).any():
            raise ValueError(
                f"The mask from {name} changes along {extra}, but a grid has one mask. Select one "
                f"slice or reduce it, for example with .any({extra}), and pass that as mask=."
            )
        wet = wet.any(extra)
    return np.array(wet.set_dims(sizes).values, order="C")


def _from_values(metadata: Metadata, dims: tuple[str, ...]) -> Mask:
    whole = values = dequantify(metadata.field).variable
    others = [dim for dim in values.dims if dim not in dims]
    if is_lazy(values):
        values = values.isel({dim: slice(values.chunksizes[dim][0]) for dim in others})
    wet = np.array(values.notnull().any(others).transpose(*dims).values, order="C")
    provisional = values.shape != whole.shape
    part = "the first chunk of " if provisional else ""
    label = "the field" if metadata.field.name is None else metadata.label
    return Mask(wet, f"from the missing values of {part}{label}", provisional)
