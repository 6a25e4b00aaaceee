"""Reading the thickness of cells."""

import numpy as np
import xarray as xr

from xdiffcov.grid.levels import Thickness
from xdiffcov.readers.metadata import Metadata, columns, slice_remark, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import THICKNESS
from xdiffcov.readers.staggered_grid import StaggeredGrid, smaller


def read_thickness(
    metadata: Metadata,
    overrides: Overrides,
    sizes: dict[str, int],
    unit: str,
    staggered: StaggeredGrid | None,
) -> Thickness | None:
    """The thickness that the user, the model or the field names. `sizes` start with the levels."""
    dims, chosen = tuple(sizes), overrides.thickness is not None
    if overrides.thickness is False or not (chosen or (unit == "m" and overrides.metrics)):
        return None
    if not chosen and staggered and (found := _from_model(staggered, sizes)):
        return found
    if chosen:
        array = metadata.get(overrides.thickness)
    else:
        options = [metadata.optional(metadata.measures.get("thickness"))]
        options += metadata.candidates(THICKNESS)
        if not (usable := [a for a in options if a is not None and _usable(metadata, a, dims)]):
            return _from_volume(metadata, sizes)
        array = usable[0]
    if (scale := unit_factor(array, unit, unit)) is None or not metadata.fits(array):
        raise ValueError(
            f"The thickness {array.name!r} of {metadata.label} has the units "
            f"{array.attrs.get('units')!r} and the dimensions {dict(array.sizes)}. Give one in "
            f"{unit} on {dims}, or pass thickness=False to diffcov.grid()."
        )
    values, remark = scale * columns(array, sizes), slice_remark(array, dims)
    return Thickness(values, f"{array.name!r}{remark}", chosen, False, bool(remark))


def _from_volume(metadata: Metadata, sizes: dict[str, int]) -> Thickness | None:
    """The volume that `cell_measures` names, over the area that it names or else the grid's."""
    volume, area = (metadata.optional(metadata.measures.get(key)) for key in ("volume", "area"))
    if volume is None or not set(sizes) <= set(volume.dims) or not metadata.fits(volume):
        return None
    if (scale := unit_factor(volume, "m**3", "m**3")) is None:
        raise ValueError(
            f"The volume {volume.name!r} has the units {volume.attrs.get('units')!r}. Set ones "
            "that convert to m3."
        )
    values, remark = scale * columns(volume, sizes), slice_remark(volume, sizes)
    note = f"{volume.name!r}{remark} over the area"
    scale = unit_factor(area, "m**2", "m**2") if area is not None and metadata.fits(area) else None
    if area is None or scale is None:
        return Thickness(values, note, False, False, bool(remark), volumes=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = values / (scale * columns(area, {**sizes, next(iter(sizes)): 1}))
    return Thickness(values, note, False, False, bool(remark))


def _usable(metadata: Metadata, array: xr.DataArray, dims: tuple[str, ...]) -> bool:
    return dims[0] in array.dims and metadata.fits(array)


def _from_model(staggered: StaggeredGrid, sizes: dict[str, int]) -> Thickness | None:
    """The model's thickness, with its partial cells."""
    metadata, dims = staggered.metadata, tuple(sizes)
    array = staggered.own_profile(lambda at: at.thickness, smaller)
    if array is None or not _usable(metadata, array, dims):
        return _between_floors(staggered, dims[0])
    values, remark = staggered.scale(array) * columns(array, sizes), slice_remark(array, dims)
    note, bottom = f"{array.name!r}{remark}", None
    fraction = staggered.find(lambda at: at.fraction)
    last = staggered.find(lambda at: at.bottom_thickness)
    if fraction is not None and _usable(metadata, fraction, dims):
        values, note = values * columns(fraction, sizes), f"{note} times {fraction.name!r}"
    elif last is not None and values.shape[1] == 1:
        level = {**sizes, dims[0]: 1}
        bottom = staggered.scale(last) * columns(last, level)
        if (count := staggered.find(lambda at: at.last_level)) is not None:
            bottom = np.where(columns(count, level) > len(values), 0, bottom)  # it was cut away
        note += f" and {last.name!r}"
    return Thickness(values, note, False, True, bool(remark), bottom)


def _between_floors(staggered: StaggeredGrid, dim: str) -> Thickness | None:
    """From the depths of the bottoms of the levels, unless the uppermost were cut away."""
    floors = staggered.profile(lambda at: at.floor, staggered.point)
    if floors is None or floors.dims != (dim,) or not staggered.metadata.fits(floors):
        return None
    values = np.diff(staggered.scale(floors) * floors.values.astype(float), prepend=0)
    if len(values) < 2 or (values <= 0).any() or values[0] > 1.01 * values[1]:
        return None
    return Thickness(values[:, None], repr(floors.name), False, True, False)
