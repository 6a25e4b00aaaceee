"""Reading depth, height or pressure levels."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import Dims, static
from xdiffcov.grid.levels import Levels, Vertical, from_axis, from_depths, numbered_levels, touching
from xdiffcov.grid.samples import anywhere
from xdiffcov.readers.conventions import is_level
from xdiffcov.readers.geopotential import from_geopotential, from_heights, paired
from xdiffcov.readers.metadata import Metadata, attribute, columns, slice_remark, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.parametric import Parametric, find_parametric
from xdiffcov.readers.roles import Z
from xdiffcov.readers.staggered_grid import StaggeredGrid, mean
from xdiffcov.readers.thickness import read_thickness
from xdiffcov.runtime.arrays import FloatArray

_SPECTRAL = r"(?i)wave|band|lambda|channel|radius|diameter|size|bin"
_PRESSURE_NAMES = ("isobaricinhpa", "pressure_level")  # in hPa by convention


def find_vertical(
    metadata: Metadata, overrides: Overrides, across: Dims, staggered: StaggeredGrid | None
) -> tuple[str, xr.DataArray | None] | None:
    """The vertical dimension of a field and its coordinate, if it has them. Reads no values."""
    if overrides.z is False:
        return None
    spare = [dim for dim in metadata.field.dims if dim not in across]
    if overrides.z is not None:
        given = metadata.get(overrides.z)
        dims = [dim for dim in given.dims if dim in spare]
        if not dims or not metadata.fits(given):
            raise ValueError(
                f"z= is not a coordinate along a vertical dimension of {metadata.label}. Give one, "
                "in units of length or pressure."
            )
        return str(dims[-1]), given if given.name else given.rename("z")
    own = [z for z in map(metadata.along, spare) if z is not None]
    found = [z for z in metadata.candidates(Z) if z.ndim == 1 and z.dims[0] in spare]
    found += [z for z in own if _unit(z)[1] == "Pa"]
    # FVCOM gives sigma for each column.
    spread = (z for z in map(metadata.optional, spare) if z is not None and z.ndim == 2)
    found += [z for z in spread if attribute(z, "formula_terms") and metadata.fits(z)]
    if not found and across:  # beside a horizontal grid, a distance can only be vertical
        found = [z for z in own if _unit(z)[1] == "m" and not re.search(_SPECTRAL, str(z.name))]
    if found:
        best = min(found, key=lambda z: (not attribute(z, "formula_terms"), _unit(z)[1] == "cell"))
        return str(best.dims[0] if best.ndim == 1 else best.name), best
    named = [dim for dim in spare if is_level(dim)]
    return (str(named[0]), None) if named and staggered is not None else None


def read_vertical(
    metadata: Metadata, overrides: Overrides, across: Dims, staggered: StaggeredGrid | None
) -> Vertical | None:
    """The levels of a field whose horizontal dimensions are known, or None if it has none."""
    if (found := find_vertical(metadata, overrides, across, staggered)) is None:
        return None
    dim, coordinate = found
    name = dim if coordinate is None else coordinate.name
    sizes = {d: metadata.field.sizes[d] for d in (dim, *across)}
    try:
        return replace(_read(metadata, overrides, coordinate, sizes, staggered), name=name)
    except ValueError as error:
        if not across or overrides.z is not None or overrides.thickness is not None:
            raise
        # A horizontal call needs no levels, and a vertical length will be refused with this note.
        return numbered_levels(dim, sizes[dim], name, str(error).rstrip("."))


def _read(
    metadata: Metadata,
    overrides: Overrides,
    coordinate: xr.DataArray | None,
    sizes: dict[str, int],
    staggered: StaggeredGrid | None,
) -> Vertical:
    dim, vertical, fault = next(iter(sizes)), None, ""
    name = dim if coordinate is None else coordinate.name
    try:
        if (
            parametric := find_parametric(metadata, coordinate, tuple(sizes), staggered)
        ) is not None:
            vertical = _from_formula(parametric, sizes)
    except ValueError as error:
        fault = str(error).rstrip(".")
    if vertical is None and coordinate is not None and _unit(coordinate)[1] != "cell":
        vertical = _from_coordinate(metadata, overrides, coordinate, sizes)
    if staggered is not None and overrides.z is None:
        vertical = _from_model(vertical, staggered, overrides, sizes)
    unit = vertical.levels.unit if vertical else "m"
    thickness = read_thickness(metadata, overrides, sizes, unit, staggered)
    flat = vertical is None or vertical.levels.depth.shape[1] == 1
    if thickness and thickness.by_model and flat and (not vertical or thickness.follows_terrain):
        downward = vertical.levels.downward if vertical else _labels_grow(metadata, dim)
        order = 1 if downward else -1
        stacked = np.nan_to_num(thickness.values)[::order].cumsum(axis=0)[::order]
        levels = Levels(dim, "m", stacked - thickness.values / 2, thickness.values)
        vertical = Vertical(levels, name, "depth from the thickness")
    if vertical is None:
        numbered = numbered_levels(dim, sizes[dim], name, fault)
        return replace(numbered, thickness=thickness if thickness and thickness.chosen else None)
    return replace(vertical, note=vertical.note + (fault and f"; {fault}"), thickness=thickness)


def _labels_grow(metadata: Metadata, dim: str) -> bool:
    """Whether levels that have only numbers, or depths without units, begin at the top."""
    labels = metadata.along(dim)
    steps = np.zeros(0) if labels is None else np.diff(np.abs(labels.values.astype(float)))
    if (steps < 0).any() and (steps > 0).any():
        raise ValueError(f"{dim!r} is out of order. Mend it, for example with .sortby({dim!r})")
    return not (steps < 0).any()


def _unit(coordinate: xr.DataArray) -> tuple[float, str]:
    assumed = "hPa" if str(coordinate.name).lower() in _PRESSURE_NAMES else ""
    for unit in ("m", "Pa"):
        if (scale := unit_factor(coordinate, unit, assumed)) is not None:
            return scale, unit
    return 1.0, "cell"


def _from_formula(parametric: Parametric, sizes: dict[str, int]) -> Vertical:
    depth, edges = columns(parametric.centres(), sizes), parametric.edges()
    bounds = None if edges is None else columns(edges, sizes, edges.dims[-1])
    if bounds is not None and not touching(np.abs(np.diff(bounds))[..., 0], depth):
        bounds = None
    levels = from_depths(next(iter(sizes)), parametric.formula.unit, depth, bounds)
    source = "the centres" if edges is None or bounds is None else repr(edges.name)
    return Vertical(levels, levels.dim, parametric.note(), source)


def _from_coordinate(
    metadata: Metadata, overrides: Overrides, coordinate: xr.DataArray, sizes: dict[str, int]
) -> Vertical:
    scale, unit = _unit(coordinate)
    dim, name = next(iter(sizes)), coordinate.name
    values = scale * columns(coordinate, sizes)
    sign = -1 if unit == "m" and _points_up(coordinate, values) else 1
    kind = "pressure" if unit == "Pa" else "height" if sign < 0 else "depth"
    note = f"{kind} from {name!r}{slice_remark(coordinate, sizes)}"
    if sign < 0 and attribute(coordinate, "positive").lower() == "down":
        note += ", which is negative though marked positive down"
    if values.shape[1] > 1:
        return Vertical(from_depths(dim, unit, sign * values, None), name, note)
    values = values.ravel()
    steps = np.diff(values)
    if not (np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all())):
        raise ValueError(
            f"The levels {name!r} of {metadata.label} have missing or repeated values, or are out "
            f"of order. Mend them, for example with .sortby({name!r})."
        )
    if overrides.bounds and (bounds := _bounds(metadata, coordinate)) is not None:
        edges = (unit_factor(bounds, unit) or scale) * bounds.values.astype(float)
        widths = np.abs(np.diff(edges))
        holds = np.abs(edges.mean(axis=1) - values) <= 0.501 * widths[:, 0]
        if holds.all() and touching(widths, values[:, None]):
            levels = from_axis(dim, unit, sign * values, sign * edges)
            return Vertical(levels, name, note, repr(bounds.name))
    return Vertical(from_axis(dim, unit, sign * values, None), name, note)


def _bounds(metadata: Metadata, coordinate: xr.DataArray) -> xr.DataArray | None:
    """CF's bounds as (levels, 2), or Ferret's and MOM's edges in that form."""
    dim, bounds = coordinate.dims[0], metadata.bounds(coordinate)
    if bounds is not None and dim in bounds.dims:
        extra = [d for d, n in bounds.sizes.items() if n == 2 and d not in metadata.field.dims]
        return static(bounds, (dim, extra[0])) if extra else None
    name = attribute(coordinate, "edges")
    if name not in metadata.variables or metadata.variables[name].size < 2:
        return None
    edges = np.sort(metadata.variables[name].values.ravel())
    above = (np.searchsorted(edges, coordinate.values, "right") - 1).clip(0, len(edges) - 2)
    return xr.DataArray(np.stack([edges[above], edges[above + 1]], axis=1), name=name)


def _points_up(coordinate: xr.DataArray, values: FloatArray) -> bool:
    if not anywhere(values > 0):  # no depth is negative, whatever the attributes say
        return anywhere(values < 0)
    words = f"{attribute(coordinate, 'standard_name')} {coordinate.name}".lower()
    positive = attribute(coordinate, "positive").lower()
    return positive == "up" if positive else "height" in words or "altitude" in words


def _from_model(
    own: Vertical | None, staggered: StaggeredGrid, overrides: Overrides, sizes: dict[str, int]
) -> Vertical | None:
    """The model's own depths, where the field has none or only nominal ones."""
    dim = next(iter(sizes))
    if own is None and (found := from_geopotential(staggered, dim) or from_heights(staggered, dim)):
        depth, note = found
        bounds = None if dim in depth.dims else columns(paired(depth, dim), sizes, "edge")
        centres = columns(depth, sizes) if bounds is None else bounds.mean(axis=-1)
        levels = from_depths(dim, "m", centres, bounds)
        source = "the centres" if bounds is None else "the same"
        return Vertical(levels, dim, f"height from {note}", source)
    given = staggered.own_profile(lambda at: at.depth, mean)
    if given is None or given.sizes.get(dim) != sizes[dim]:
        return own
    if not set(given.dims) & set(staggered.dims):
        if own is not None:
            return own
        given = static(given, (dim,))
        given = given.assign_attrs(units=attribute(given, "units") or staggered.convention.units)
        return _from_coordinate(staggered.metadata, overrides, given, sizes)
    if own is not None and (own.levels.unit != "m" or not overrides.metrics):
        return own
    levels = from_depths(dim, "m", staggered.scale(given) * np.abs(columns(given, sizes)), None)
    return Vertical(levels, dim, f"depth from {given.name!r}")
