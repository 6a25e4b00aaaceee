"""Finding the variables that place a field's cells, and mending what they got wrong in storage."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.surface import EARTH_RADIUS, Surface
from xdiffcov.readers.conventions import Convention
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import (
    StaggeredGrid,
    coordinate_gap,
    find_convention,
    named_dims,
    names_of,
)
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor, parse_length

_ROLES = {"sphere": ("lat", "lon"), "rotated": ("rlat", "rlon"), "plane": ("y", "x")}


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The variables for y and x on `dims`, which are (rows, columns).

    Attributes
    ----------
    kind : "sphere", "rotated" (about another pole) or "plane".
    axes : The coordinate that users know for each role.
    remark : What was repaired or assumed.
    """

    kind: str
    y: xr.DataArray
    x: xr.DataArray
    dims: tuple[str, str]
    axes: dict[str, Hashable]
    staggered: StaggeredGrid | None = None
    remark: str = ""

    @property
    def note(self) -> str:
        y, x = _ROLES[self.kind]
        return f"{x} from {self.x.name!r}, {y} from {self.y.name!r}{self.remark}"

    def values(self, array: xr.DataArray, axis: int, extra: Hashable = None) -> FloatArray:
        """A coordinate, or its bounds along `extra`, in degrees or metres."""
        coordinate = (self.y, self.x)[axis]
        units, target = attribute(coordinate, "units"), "m" if self.kind == "plane" else "degree"
        plain = not units or (target == "degree" and units.lower().startswith("deg"))
        scale = 1.0 if plain else factor(units, target)
        if scale is None:
            raise ValueError(
                f"The coordinate {coordinate.name!r} has the units {units!r}. Set its units "
                f"attribute to ones that convert to {target!r}."
            )
        return scale * static(array, (*self.dims, extra)).values.astype(float)


def find_coordinates(metadata: Metadata, overrides: Overrides) -> Coordinates | None:
    """The coordinates of a field on a two-dimensional array of cells, or None."""
    convention = find_convention(metadata, overrides.convention)
    found = _described(metadata, overrides, convention)
    if convention is None:
        return found
    dims = named_dims(metadata.field.dims)
    if found is not None and set(dims or ()) != set(found.dims):
        dims = found.dims
    if dims is None:
        return None
    own = (found.y, found.x) if found and found.kind == "sphere" else None
    staggered = StaggeredGrid.around(metadata, convention, dims, own, overrides)
    if all(getattr(overrides, role) is None for role in ("lon", "lat", "x", "y")):
        found = _from_model(found and replace(found, dims=dims), staggered, dims)
    if found is None:
        return None
    found = replace(found, dims=dims)
    return replace(found, staggered=replace(staggered, backwards=_backwards(found)))


def _described(
    metadata: Metadata, overrides: Overrides, convention: Convention | None
) -> Coordinates | None:
    named = [
        k
        for k, roles in _ROLES.items()
        if any(getattr(overrides, r, None) is not None for r in roles)
    ]
    blank = None
    for kind in named or _ROLES:
        ys, xs = (_options(metadata, role, overrides, convention) for role in _ROLES[kind])
        pairs = [(y, x) for y in ys for x in xs if y.name != x.name and _spanned(y, x, metadata)]
        # Beside 2D coordinates, 1D ones are only nominal.
        for y, x in sorted(pairs, key=lambda pair: pair[0].ndim == 1):
            if kind == "sphere" and factor(attribute(x, "units"), "m"):
                kind = "plane"  # a Cartesian run keeps the names of a spherical one
            roles = _ROLES[kind if kind == "sphere" else "plane"]
            dims = _oriented(y, x, _spanned(y, x, metadata), kind != "plane")
            found = Coordinates(kind, y, x, dims, {roles[1]: x.name, roles[0]: y.name})
            if not _is_blank(y, x):
                return found
            blank = blank or found
    if named and blank is None:
        raise ValueError(
            f"The coordinates given for {metadata.label} do not span two of its dimensions "
            f"{metadata.field.dims}. Give two axes, or two arrays on the same two dimensions."
        )
    return blank


def _options(
    metadata: Metadata, role: str, overrides: Overrides, convention: Convention | None
) -> list[xr.DataArray]:
    given: Any = getattr(overrides, role, None)
    if given is not None:
        array = metadata.get(given)
        return [array if array.name else array.rename(role)] if metadata.fits(array) else []
    known = names_of(convention, role) if convention and role in ("lon", "lat") else ""
    found = metadata.candidates(role, known)
    if role in ("x", "y"):
        return [array for array in found if factor(attribute(array, "units"), "m")]
    rotated = [array.name for array in metadata.candidates(f"r{role}")]
    return [array for array in found if array.name not in rotated]


def _spanned(y: xr.DataArray, x: xr.DataArray, metadata: Metadata) -> tuple[str, ...]:
    """The two dimensions that a pair spans. Any others, such as a time, come before them."""
    if y.ndim == x.ndim == 1:
        return () if y.dims == x.dims else (str(y.dims[0]), str(x.dims[0]))
    if set(y.dims) != set(x.dims):
        return ()
    return (x.ndim > 2 and named_dims(x.dims)) or tuple(map(str, x.dims[-2:]))


def _oriented(
    y: xr.DataArray, x: xr.DataArray, dims: tuple[str, ...], spherical: bool
) -> tuple[str, str]:
    """The dimensions as (rows, columns), where x changes mostly from column to column."""
    if y.ndim == 1:
        return dims[0], dims[1]
    values = static(x, dims).values.astype(float)
    values = np.where(np.abs(values) < 1e15, values, np.nan)

    def change(axis: int) -> float:
        lines = values if axis else values.T
        steps = np.diff(lines[:: max(len(lines) // 99, 1)])
        steps = np.abs((steps + 180) % 360 - 180 if spherical else steps)
        steps = steps[np.isfinite(steps)]
        return float(np.quantile(steps, 0.6)) if len(steps) else 0.0

    return (dims[1], dims[0]) if change(0) > change(1) else (dims[0], dims[1])


def _is_blank(y: xr.DataArray, x: xr.DataArray) -> bool:
    """Whether coordinates hold one value throughout, or none, as unfilled variables do."""
    samples = (
        array.variable[tuple(slice(None, None, max(n // 64, 1)) for n in array.shape)].values
        for array in (y, x)
    )
    counts = [len(np.unique(values[np.abs(values) < 1e15])) for values in samples]
    return y.size > 1 and (max(counts) < 2 or min(counts) == 0)


def _from_model(
    found: Coordinates | None, staggered: StaggeredGrid, dims: tuple[str, str]
) -> Coordinates | None:
    """The model's own coordinates, which are whole where those of its output have holes."""
    usable = found is not None and not _is_blank(found.y, found.x)
    for kind in ("sphere", "plane"):
        roles = _ROLES[kind]
        y, x = (staggered.find(role) for role in roles)
        remark = ""
        if y is None or x is None or _is_blank(y, x):
            if usable:
                continue
            y, x = _between_centres(staggered, kind)
            remark = ", moved to the field's points"
        if y is None or x is None or _is_blank(y, x):
            continue
        if not usable or found is None:
            axes = {} if remark else {roles[1]: x.name, roles[0]: y.name}
            return Coordinates(kind, y, x, dims, axes, remark=remark)
        if (
            kind == found.kind
            and y.ndim > 1
            and coordinate_gap((y, x), (found.y, found.x), dims) < 1e-3
        ):
            keep = (
                found.y.ndim > 1
                and staggered.metadata.bounds(found.y) is not None
                and staggered.find("dx") is None
            )
            return found if keep else replace(found, y=y, x=x)
        return found
    if usable:
        return found
    dy, dx = (staggered.spacing(role, staggered.point) for role in ("dy", "dx"))
    if dy is None or dx is None:
        return found
    y, x = (
        (size.cumsum(dim) - size / 2).rename(size.name).drop_attrs()
        for size, dim in ((dy, dims[0]), (dx, dims[1]))
    )
    return Coordinates("plane", y, x, dims, {}, remark=", added up: there are no coordinates")


def _between_centres(staggered: StaggeredGrid, kind: str) -> tuple[Any, Any]:
    """Coordinates of staggered points from those of the cell centres."""
    y, x = (staggered.find(role, 0) for role in _ROLES[kind])
    centre = staggered.dims_at(0)
    if staggered.point == 0 or y is None or x is None or centre is None:
        return None, None
    y, x = (static(array, centre) for array in xr.broadcast(y, x))
    surface = Surface(EARTH_RADIUS if kind == "sphere" else None)
    points = surface.points(x.values, y.values)
    for axis in (0, 1):
        if (indices := staggered.beside(0, axis)) is None:
            return None, None
        width = [(1, 1) if a == axis else (0, 0) for a in range(3)]
        padded = np.pad(points, width, mode="reflect", reflect_type="odd")
        behind, ahead = indices
        behind, ahead = (
            np.where(behind < 0, ahead - 1, behind),
            np.where(ahead < 0, behind + 1, ahead),
        )
        points = (padded.take(behind + 1, axis) + padded.take(ahead + 1, axis)) / 2
    moved = surface.coordinates(points)
    first, second = (
        xr.DataArray(v, dims=staggered.dims, name=a.name)
        for v, a in zip(moved[::-1], (y, x), strict=True)
    )
    return first, second


def _backwards(found: Coordinates) -> tuple[bool, bool]:
    """Models number cells so that y is to the left of x. If not, one axis has been reversed."""
    y, x = found.values(found.y, 0), found.values(found.x, 1)
    y, x = np.broadcast_arrays(y[:, None] if y.ndim == 1 else y, x)
    if min(y.shape) < 2:
        return False, False
    row, column = np.ix_(*(np.arange(0, size - 1, max(size // 40, 1)) for size in y.shape))
    y_row, x_row = (v[row + 1, column] - v[row, column] for v in (y, x))
    y_column, x_column = (v[row, column + 1] - v[row, column] for v in (y, x))
    if found.kind != "plane":
        x_row, x_column = ((step + 180) % 360 - 180 for step in (x_row, x_column))
    with np.errstate(over="ignore", invalid="ignore"):
        if np.nansum(np.sign(x_column * y_row - x_row * y_column)) >= 0:
            return False, False
    southward = bool(np.nansum(np.sign(y_row)) < np.nansum(np.sign(x_column)))
    return southward, not southward


def read_radius(metadata: Metadata, overrides: Overrides) -> tuple[float, str]:
    """The planet's radius, and a note on it."""
    if overrides.radius is not None:
        measure = parse_length(overrides.radius, "The radius")
        if measure.unit != "m" or not isinstance(measure.value, float):
            raise ValueError(
                f"radius={overrides.radius!r} is no distance. Give one like '6371 km'."
            )
        return measure.value, f"sphere of radius {measure.value / 1e3:g} km, as given"
    name, attrs = _grid_mapping(metadata)
    major = float(attrs.get("semi_major_axis", 0))
    round_earth = major == float(attrs.get("semi_minor_axis", np.nan))
    if (radius := float(attrs.get("earth_radius", major * round_earth))) > 1e5:
        return radius, f"sphere of radius {radius / 1e3:g} km, from {name!r}"
    return EARTH_RADIUS, f"sphere of radius {EARTH_RADIUS / 1e3:g} km (assumed)"


def read_rotation(metadata: Metadata) -> tuple[FloatArray | None, str]:
    """The matrix that turns points of a rotated-pole grid into geographic ones, and a note."""
    name, attrs = _grid_mapping(metadata)
    if not {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= set(attrs):
        return None, "rotated, to a place that the metadata does not give"
    lat, lon = (float(attrs[f"grid_north_pole_{word}"]) for word in ("latitude", "longitude"))
    spin = float(attrs.get("north_pole_grid_longitude", 0))

    from scipy.spatial.transform import Rotation

    turn = Rotation.from_euler("zyz", [180 - spin, 90 - lat, lon], degrees=True)
    return turn.as_matrix(), f"rotated to {lat:g}°N {lon:g}°E, from {name!r}"


def _grid_mapping(metadata: Metadata) -> tuple[Hashable, dict[Hashable, Any]]:
    named = attribute(metadata.field, "grid_mapping").split(":")[0].strip()
    mappings = [n for n, v in metadata.variables.items() if "grid_mapping_name" in v.attrs]
    name = named if named in metadata.variables else mappings[0] if len(mappings) == 1 else None
    return name, {} if name is None else metadata.variables[name].attrs


def evened(axis: FloatArray, spherical: bool) -> tuple[FloatArray, float]:
    """An axis without the jitter of float32, if it is evenly spaced within it, and that jitter."""
    rounding = float(np.spacing(np.float32(np.abs(axis).max())))
    if len(axis) < 3 or not np.array_equal(axis, axis.astype(np.float32)):
        return axis, 0.0
    unwrapped = np.unwrap(axis, period=360) if spherical else axis
    index = np.arange(len(axis))
    if not np.diff(unwrapped, 2).any():
        return axis, 0.0
    line = np.polynomial.Polynomial.fit(index, unwrapped, 1)(index)
    return (line, rounding) if np.abs(line - unwrapped).max() <= 1.5 * rounding else (axis, 0.0)
