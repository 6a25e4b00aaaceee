"""Reading the thickness of cells."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdiffcov.arrays import BoolArray, FloatArray
from xdiffcov.grid.metadata import Metadata, attribute, cell_measures, static
from xdiffcov.grid.native import Native
from xdiffcov.grid.overrides import Overrides
from xdiffcov.units import factor


@dataclass(frozen=True, eq=False)
class Thickness:
    """Values as (levels, positions or 1), and a note on their source.

    Attributes
    ----------
    chosen, by_model : Whether the user named them, or the model's convention.
    changing : Whether they are the first of several in time.
    bottom : The thickness of the deepest wet cell of each column, if that is given apart.
    """

    values: FloatArray
    note: str
    chosen: bool
    by_model: bool
    changing: bool
    bottom: FloatArray | None = None

    @property
    def follows_terrain(self) -> bool:
        """Whether all levels thicken together, rather than being cut off by the bottom."""
        sample = self.values[:, :: max(self.values.shape[1] // 5000, 1)]
        sample = sample[:, (sample[:-1] > 0).all(axis=0)][:-1]
        if sample.size == 0:
            return False
        return bool(np.mean(np.abs(sample / np.median(sample, axis=1)[:, None] - 1) > 0.1) > 0.4)

    def on(self, wet: BoolArray) -> FloatArray:
        """The values for this mask, whose levels run downwards."""
        if self.bottom is None:
            return self.values
        deepest = wet & ~np.vstack([wet[1:], np.zeros_like(wet[:1])])
        return np.where(
            deepest & (self.bottom > 0) & (self.bottom < 1.3 * self.values),
            self.bottom,
            self.values,
        )


def touching(thickness: FloatArray, depth: FloatArray) -> bool:
    """Whether cells this thick fill the space between their centres, as picked levels do not."""
    if len(depth) < 2:
        return True
    sample = np.s_[:, :: max(max(thickness.shape[1], depth.shape[1]) // 5000, 1)]
    thickness, depth = thickness[sample], depth[sample]
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (thickness[1:] + thickness[:-1]) / 2 / np.abs(np.diff(depth, axis=0))
    return bool(np.median(np.nan_to_num(ratio, posinf=1).max(axis=1)) > 0.75)


def read_thickness(
    metadata: Metadata,
    overrides: Overrides,
    sizes: dict[str, int],
    unit: str,
    native: Native | None,
) -> Thickness | None:
    """The thickness that the user, the model or the field names. `sizes` start with the levels."""
    dims = tuple(sizes)
    chosen = overrides.thickness is not None
    if overrides.thickness is False or not (chosen or (unit == "m" and overrides.metrics)):
        return None

    def usable(array: xr.DataArray | None) -> bool:
        return array is not None and dims[0] in array.dims and metadata.fits(array)

    own = None if chosen or native is None else native.find("thickness")
    if (
        own is None
        and native
        and not chosen
        and (centre := native.find("thickness", 0)) is not None
    ):
        own = centre if centre.ndim == 1 else native.from_centres(centre, "min")
    named = cell_measures(metadata.field).get("thickness")
    options = [metadata.get(overrides.thickness)] if chosen else [own]
    options += [metadata.get(named)] if named in metadata.variables and not chosen else []
    options += [] if chosen else metadata.candidates("thickness")
    array = options[0] if chosen else next(filter(usable, options), None)
    if array is None:
        return None
    by_model = native is not None and array is own
    scale = (
        native.scale(array)
        if native and by_model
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
    if native is not None and by_model:
        fraction, last = native.find("fraction"), native.find("bottom_thickness")
        if fraction is not None and usable(fraction):
            values, note = values * columns(fraction), f"{note} times {fraction.name!r}"
        elif last is not None and values.shape[1] == 1:
            bottom = native.scale(last) * static(last, dims[1:]).values.ravel().astype(float)
            note += f" and {last.name!r}"
    return Thickness(values, note, chosen, by_model, bool(first), bottom)
