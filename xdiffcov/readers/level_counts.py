"""A mask from the number of wet levels in each column, such as KMT, mbathy or bottom_level.

The count starts at the model's top level, which a selection of levels may have left out.
"""

import re

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import decoded, held, static
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.levels import Levels
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.mask_guess import MaskVariable, first_chunk, with_values
from xdiffcov.readers.metadata import LEVEL_NUMBER, unit_factor
from xdiffcov.readers.staggered_grid import StaggeredGrid, smaller
from xdiffcov.runtime.arrays import FloatArray, is_lazy

_DEPTH_NAMES = r"depth[tuvw]?|nav_lev|z_t"


def from_level_counts(
    staggered: StaggeredGrid, point: Point, levels: Levels | None
) -> MaskVariable | None:
    """The mask on the field's points, from the numbers of the first and last wet level at one."""

    def on_field(array: xr.DataArray) -> xr.Variable | None:
        plain = held(static(array, staggered.dims_at(point)), staggered.dims_at(point))
        found = plain if point is staggered.point else staggered.from_centres(plain, smaller)
        return None if found is None else found.variable.transpose(*staggered.dims)

    metadata, last = staggered.metadata, staggered.find(lambda at: at.last_level, point)
    if last is None or (count := on_field(decoded(last).fillna(0))) is None:
        return None
    count, note = (
        count.astype(float) - staggered.convention.counts_interfaces,
        f"from {last.name!r}",
    )
    if levels is None and not is_deep_level(metadata.field):
        return _of_one_level(metadata.field, count, note)
    first = staggered.find(lambda at: at.first_level, point)
    top = None if first is None else on_field(-decoded(first).fillna(0).astype(float))
    note += "" if first is None else f" and {first.name!r}"
    number, certain = _level_numbers(staggered, levels, count)
    if number is None or not (certain or is_lazy(metadata.field)):
        dims = (*([levels.dim] if levels else []), *staggered.dims)
        sample = first_chunk(metadata.field, dims)
        present = held(with_values(sample, dims), staggered.dims).transpose(*dims)
        # A level's number lies above the counts of the blank columns, and no higher than others.
        blank = count.where(~present, -1).max(staggered.dims).compute()
        least = count.where(present, np.inf).min(staggered.dims).compute()
        stepped = (blank > 0) & (blank < least) & (least < np.inf)
        if number is None or (stepped & ((number <= blank) | (number > least))).any():
            if not ((least > 0) & (blank >= 0)).any():
                _warn_of_lost_numbers(metadata.label, last.name)
                return MaskVariable(xr.DataArray(count > 0), note)
            wet = (count >= np.maximum(least, 1)) & (True if top is None else (top >= -1) | present)
            note += ", at the levels that the values show"
            return MaskVariable(xr.DataArray(wet), note, sample.shape != metadata.field.shape)
    wet = (number <= count) & (True if top is None else number >= -top)
    return MaskVariable(xr.DataArray(wet), note)


def _of_one_level(field: xr.DataArray, count: xr.Variable, note: str) -> MaskVariable:
    """That of the surface, unless the field is blank in just the shallower columns."""
    if not is_lazy(field):
        count = count.compute()
        present = with_values(first_chunk(field, ()), tuple(map(str, count.dims)))
        deeper = count > count.where(~present, 0).max()
        if (deeper == present).all() and (count > 0).sum() > deeper.sum() > (count > 0).sum() / 10:
            return MaskVariable(xr.DataArray(deeper), f"{note}, at the level that the values show")
    return MaskVariable(xr.DataArray(count > 0), note)


def is_deep_level(field: xr.DataArray) -> bool:
    """Whether the field was picked from levels below the surface."""
    for scalar in (c for c in field.coords.values() if c.ndim == 0 and c.dtype.kind in "fiu"):
        named = re.fullmatch(_DEPTH_NAMES, str(scalar.name).lower())
        metres = unit_factor(scalar, "m", "m" if named else "")
        down = str(scalar.attrs.get("positive", "down" if named else "")).lower() == "down"
        if metres and down and metres * abs(scalar) > 10:
            return True
    return False


def _level_numbers(
    staggered: StaggeredGrid, levels: Levels | None, count: xr.Variable
) -> tuple[xr.Variable | None, bool]:
    """The model's number of each level, from 1 at the top, and whether that is beyond doubt."""
    metadata, at = staggered.metadata, staggered.convention.t
    given = metadata.variables.get(LEVEL_NUMBER)
    if given is not None and given.dims == ((levels.dim,) if levels else ()):
        return given, True
    if levels is None:
        return None, False
    order = 1 if levels.downward else -1
    own = metadata.along(levels.dim)
    if own is None or not own.any():
        whole = len(levels) >= float(count.max())
        if levels.unit == "m" and levels.depth.shape[1] == 1:
            # Floors give depths only if they start at the surface.
            by_floors = metadata.named(at.floor) and not metadata.named(at.depth, at.thickness)
            whole = whole and (bool(by_floors) or _start_at_the_surface(levels.depth[::order, 0]))
        elif levels.unit == "m" and not is_lazy(levels.depth):
            upper = levels.depth[::order][:2].reshape(min(len(levels), 2), -1)
            whole = whole and _start_at_the_surface(np.fmax.reduce(upper, axis=1))
    else:
        metres = unit_factor(own, "m")
        labels = np.abs(own.values.astype(float)) * (metres or 1)
        order = -1 if labels[-1] < labels[0] else 1
        if metres or (labels % 1).any():
            whole = _start_at_the_surface(labels[::order])
        else:  # an index, from 0 or from 1
            whole = labels.min() <= 1 and bool((np.diff(labels) == order).all())
    number = xr.Variable(levels.dim, np.arange(1, len(levels) + 1)[::order])
    return number if whole else None, False


def _start_at_the_surface(depth: FloatArray) -> bool:
    """Whether these can be a model's uppermost levels, with none left out between them."""
    steps = np.diff(depth)
    if not steps.size:
        return bool(depth[0] <= 10)
    even = (steps[1:] < 1.9 * steps[:-1]) & (steps[1:] > 0.6 * steps[:-1])
    return bool(even.all() and (depth[0] == 0 or 0.3 < depth[0] / steps[0] < 0.7))


def _warn_of_lost_numbers(label: str, name: object) -> None:
    warn(
        f"The levels of {label} are not all the model's from the top, so {name!r} cannot say which "
        "of them lie below the sea floor, and the values do not show it. Every level of a wet "
        "column counts as water. Pass mask= with levels, or select levels after filtering.",
        GridWarning,
    )
