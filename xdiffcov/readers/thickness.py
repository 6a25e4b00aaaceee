"""Reading the thickness of cells."""

import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.levels import Thickness
from xdiffcov.readers.metadata import Metadata, attribute, cell_measures
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import StaggeredGrid
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor


def read_thickness(
    metadata: Metadata,
    overrides: Overrides,
    sizes: dict[str, int],
    unit: str,
    staggered: StaggeredGrid | None,
) -> Thickness | None:
    """The thickness that the user, the model or the field names. `sizes` start with the levels."""
    dims = tuple(sizes)
    chosen = overrides.thickness is not None
    if overrides.thickness is False or not (chosen or (unit == "m" and overrides.metrics)):
        return None

    def usable(array: xr.DataArray | None) -> bool:
        return array is not None and dims[0] in array.dims and metadata.fits(array)

    own = None if chosen or staggered is None else staggered.find("thickness")
    if (
        own is None
        and staggered
        and not chosen
        and (centre := staggered.find("thickness", 0)) is not None
    ):
        own = centre if centre.ndim == 1 else staggered.from_centres(centre, "min")
    named = cell_measures(metadata.field).get("thickness")
    options = [metadata.get(overrides.thickness)] if chosen else [own]
    options += [metadata.get(named)] if named in metadata.variables and not chosen else []
    options += [] if chosen else metadata.candidates("thickness")
    array = options[0] if chosen else next(filter(usable, options), None)
    if array is None:
        return None
    by_model = staggered is not None and array is own
    scale = (
        staggered.scale(array)
        if staggered and by_model
        else factor(attribute(array, "units") or unit, unit)
    )
    if scale is None or not metadata.fits(array):
        raise ValueError(
            f"The thickness {array.name!r} of {metadata.label} has the units "
            f"{attribute(array, 'units')!r} and the dimensions {dict(array.sizes)}. Give one in "
            f"{unit} on {dims}, or pass thickness=False to diffcov.grid()."
        )

    def columns(array: xr.DataArray) -> FloatArray:
        kept = sizes if set(array.dims) & set(dims[1:]) else {dims[0]: sizes[dims[0]]}
        values = static(array, dims).variable.set_dims(kept).values
        return values.reshape(len(values), -1).astype(float)

    values, first = scale * columns(array), metadata.first_of(array, dims)
    note, bottom = f"{array.name!r}{first}", None
    if staggered is not None and by_model:
        fraction, last = staggered.find("fraction"), staggered.find("bottom_thickness")
        if fraction is not None and usable(fraction):
            values, note = values * columns(fraction), f"{note} times {fraction.name!r}"
        elif last is not None and values.shape[1] == 1:
            bottom = staggered.scale(last) * static(last, dims[1:]).values.ravel().astype(float)
            note += f" and {last.name!r}"
    return Thickness(values, note, chosen, by_model, bool(first), bottom)
