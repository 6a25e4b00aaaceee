"""Reading depth, height or pressure levels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.arrays import BoolArray, FloatArray
from xdiffcov.grid.levels import Levels, from_axis
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.metadata import Metadata, attribute, cell_measures
from xdiffcov.grid.overrides import Overrides
from xdiffcov.units import factor


@dataclass(frozen=True, eq=False)
class Vertical:
    """What the metadata says of the levels."""

    levels: Levels
    name: Hashable
    note: str


def read_vertical(
    metadata: Metadata, overrides: Overrides, horizontal: tuple[str, ...]
) -> Vertical | None:
    """The levels of a field whose `horizontal` dimensions are known, or None if it has none."""
    coordinate = _coordinate(metadata, overrides, horizontal)
    if coordinate is None:
        return None
    dim, units = str(coordinate.dims[0]), attribute(coordinate, "units")
    scale, unit = _unit(units)
    if unit == "cell":
        return numbered_levels(dim, coordinate.size, coordinate.name)
    values = scale * coordinate.values.astype(float)
    steps = np.diff(values)
    if not (np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError(
            f"The levels {coordinate.name!r} of {metadata.label} have missing or repeated values, "
            f"or are out of order. Mend them, for example with .sortby({coordinate.name!r})."
        )
    sign = -1 if unit == "m" and _points_up(coordinate, values) else 1
    kind = "pressure" if unit == "Pa" else "height" if sign < 0 else "depth"
    bounds = metadata.bounds(coordinate) if overrides.bounds else None
    edges, origin = None, "from the centres"
    if bounds is not None and bounds.ndim == 2 and dim in bounds.dims:
        edges = sign * scale * bounds.transpose(dim, ...).values.astype(float)
        origin = f"from {bounds.name!r}"
    levels = from_axis(dim, unit, sign * values, edges)
    if (given := _thickness(metadata, overrides, (dim, *horizontal), unit)) is not None:
        levels, origin = replace(levels, thickness=given[0]), f"from {given[1]!r}"
    return Vertical(levels, coordinate.name, f"{kind} from {coordinate.name!r}, thickness {origin}")


def numbered_levels(dim: str, count: int, name: Hashable) -> Vertical:
    """Levels of which only the order is known."""
    levels = from_axis(dim, "cell", np.arange(count, dtype=float), None)
    return Vertical(
        levels, name, f"{name!r} has no units of length or pressure: equal levels assumed"
    )


def _unit(units: str) -> tuple[float, str]:
    for unit in ("m", "Pa"):
        if (scale := factor(units, unit)) is not None:
            return scale, unit
    return 1.0, "cell"


def _coordinate(
    metadata: Metadata, overrides: Overrides, horizontal: tuple[str, ...]
) -> xr.DataArray | None:
    if overrides.z is False:
        return None
    found = metadata.candidates("z") if overrides.z is None else [metadata.get(overrides.z)]
    found = [z for z in found if z.ndim == 1 and z.dims[0] not in horizontal and metadata.fits(z)]
    if overrides.z is not None and not found:
        raise ValueError(
            f"z= is not an axis along a vertical dimension of {metadata.label}. Give one, in units "
            "of length or pressure."
        )
    return min(found, key=lambda z: _unit(attribute(z, "units"))[1] == "cell", default=None)


def _points_up(coordinate: xr.DataArray, values: FloatArray) -> bool:
    if (values <= 0).all():  # no depth is negative, whatever the attributes say
        return True
    words = f"{attribute(coordinate, 'standard_name')} {coordinate.name}".lower()
    positive = attribute(coordinate, "positive").lower()
    return positive == "up" if positive else "height" in words or "altitude" in words


def _thickness(
    metadata: Metadata, overrides: Overrides, dims: tuple[str, ...], unit: str
) -> tuple[FloatArray, Hashable] | None:
    source = overrides.thickness
    if source is None:
        named = cell_measures(metadata.field).get("thickness")
        found = [metadata.get(named)] if named in metadata.variables else []
        found += metadata.candidates("thickness")
        usable = (t for t in found if dims[0] in t.dims and set(t.dims) <= set(dims))
        source = next(usable, False) if unit == "m" else False
    if source is False:
        return None
    thickness = metadata.get(source)
    scale = factor(attribute(thickness, "units") or unit, unit)
    if scale is None or not metadata.fits(thickness) or not set(thickness.dims) <= set(dims):
        raise ValueError(
            f"The thickness {thickness.name!r} of {metadata.label} has the units "
            f"{attribute(thickness, 'units')!r} and the dimensions {dict(thickness.sizes)}. Give "
            f"one in {unit} on {dims}, or pass thickness=False to diffcov.grid()."
        )
    kept = dims if set(thickness.dims) - {dims[0]} else dims[:1]
    sizes = {dim: metadata.field.sizes[dim] for dim in kept}
    values = scale * thickness.variable.set_dims(sizes).values.astype(float)
    return values.reshape(len(values), -1), thickness.name


def fit_levels(source: Vertical, mesh: Mesh, wet: BoolArray, label: str) -> Levels:
    """The levels of `source`, the same on all copies of a cell and checked on the wet ones."""
    levels = source.levels
    if levels.thickness.shape[1] > 1:
        levels = replace(levels, thickness=levels.thickness[:, mesh.owner])
    if (bad := wet & ~((levels.thickness > 0) & (levels.thickness < 1e15))).any():
        raise ValueError(
            f"The levels of {label} ({source.note}) have a missing (NaN), zero or negative "
            f"thickness on {bad.sum():,} wet cells. Mend it, leave the cells out with mask=, or "
            "pass thickness=False or bounds=False to diffcov.grid() to ignore it."
        )
    return levels
