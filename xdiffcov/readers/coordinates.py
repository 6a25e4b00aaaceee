"""Finding the variables that place a field's cells on a two-dimensional array."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import is_tiled, scaled, static
from xdiffcov.grid.samples import sample
from xdiffcov.grid.surface import EARTH_RADIUS, Surface, wrap
from xdiffcov.readers.conventions import Convention, Point, named_dims
from xdiffcov.readers.crs import Reference, find_reference, was_flat
from xdiffcov.readers.interleaving import coordinate_gap
from xdiffcov.readers.metadata import Metadata, Pair, attribute, both, planes, unit_factor
from xdiffcov.readers.overrides import Overrides, Source
from xdiffcov.readers.roles import LON, System
from xdiffcov.readers.staggered_grid import (
    StaggeredGrid,
    declared_point,
    find_convention,
)
from xdiffcov.runtime.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The variables for y and x on `dims`, which are (rows, columns).

    Attributes
    ----------
    axes : The coordinate that users know for each role.
    remark : What was repaired or assumed.
    reference : The coordinate system of x and y, where they are no longitude and latitude.
    """

    system: System
    y: xr.DataArray
    x: xr.DataArray
    dims: tuple[str, str]
    axes: dict[str, Hashable]
    staggered: StaggeredGrid | None = None
    remark: str = ""
    reference: Reference = field(default_factory=Reference)

    def centres(self) -> tuple[FloatArray, FloatArray]:
        """y and x, in degrees or metres."""
        return self.values(self.y, 0), self.values(self.x, 1)

    def values(self, array: xr.DataArray, axis: int, extra: Hashable = None) -> FloatArray:
        """A coordinate, or its bounds along `extra`, in degrees or metres."""
        coordinate = (self.y, self.x)[axis]
        units = attribute(coordinate, "units")
        target = "m" if self.system is System.PLANE else "degree"
        degrees = target == "degree" and units.lower().startswith("deg")
        scale = 1.0 if degrees else unit_factor(coordinate, target, target)
        if self.system is System.PLANE:
            scale = self.reference.scale(coordinate) or scale
        if scale is None:
            raise ValueError(
                f"The coordinate {coordinate.name!r} has the units {units!r}. Set its units "
                f"attribute to ones that convert to {target!r}."
            )
        return scaled(scale, planes(array, self.dims, extra))


def find_coordinates(metadata: Metadata, overrides: Overrides) -> Coordinates | None:
    """The coordinates of a field on a two-dimensional array of cells, or None."""
    convention = find_convention(metadata, overrides.convention)
    if overrides.crs is None and was_flat(metadata):
        overrides = replace(overrides, crs=False)
    sphere, plane = (overrides.lat, overrides.lon), (overrides.y, overrides.x)
    pairs = {System.SPHERE: sphere, System.PLANE: plane}
    given = {system: (y, x) for system, (y, x) in pairs.items() if y is not None or x is not None}
    found = _from_metadata(metadata, overrides, given, convention)
    if convention is None:
        return found
    dims = named_dims(metadata.field.dims)
    if found is not None:
        dims = dims if dims and set(dims) == set(found.dims) else found.dims
        found = replace(found, dims=dims)
    if dims is None:
        return None
    own = Pair(found.y, found.x) if found and found.system is System.SPHERE else None
    staggered = StaggeredGrid.around(metadata, convention, dims, own, overrides)
    if found and found.system is System.PLANE and overrides.crs is not None:
        return replace(found, staggered=staggered)
    if not given and found and not _is_blank(found.y, found.x) and not _of_others(found, staggered):
        found = _without_holes(found, staggered)
    elif not given:
        found = _from_model(staggered, dims) or found
    return found and replace(found, staggered=replace(staggered, backwards=_backwards(found)))


def _of_others(found: Coordinates, staggered: StaggeredGrid) -> bool:
    """Whether coordinates are those of another point than the one that the field declares."""
    declared = declared_point(staggered.metadata.field, staggered.convention)
    points = zip(Point, staggered.convention.points, strict=True)
    others = [at.lon for point, at in points if point is not declared]
    return declared is staggered.point and found.x.name in staggered.metadata.named(*others)


def _from_metadata(
    metadata: Metadata,
    overrides: Overrides,
    given: dict[System, tuple[Source, Source]],
    convention: Convention | None,
) -> Coordinates | None:
    """The coordinates that the user names or the file marks. Blank ones only if all are."""
    blank, systems = None, list(given or System)
    if overrides.crs is not None:  # it speaks of x and y, which then count before longitudes
        systems.sort(key=lambda system: system is not System.PLANE)
    for system in systems:
        sources = enumerate(given.get(system, (None, None)))
        ys, xs = (_options(metadata, system, axis, source, convention) for axis, source in sources)
        pairs = [(y, x) for y in ys for x in xs if y.name != x.name and _spanned(y, x)]
        # Beside 2D coordinates, 1D ones are only nominal.
        for y, x in sorted(pairs, key=lambda pair: pair[0].ndim == 1):
            named = System.PLANE in given
            if (found := _interpreted(metadata, overrides, system, Pair(y, x), named)) is None:
                continue
            if not _is_blank(y, x):
                return found
            blank = blank or found
    if given and blank is None:
        raise ValueError(
            f"The coordinates given for {metadata.label} do not span two of its dimensions "
            f"{metadata.field.dims}. Give two axes, or two arrays on the same two dimensions."
        )
    return blank


def _interpreted(
    metadata: Metadata, overrides: Overrides, system: System, pair: Pair, named: bool
) -> Coordinates | None:
    """A pair in the system that its units and its grid mapping imply. None for mere indices."""
    y, x = pair
    reference, length = Reference(), unit_factor(x, "m") and unit_factor(y, "m")
    if system is System.SPHERE and length:
        system = System.PLANE  # a Cartesian run keeps the names of a spherical one
    elif system is not System.PLANE and overrides.crs not in (None, False):
        reference = find_reference(metadata, overrides, x)
        angular = reference.projection and reference.projection.angular
        if not angular and not (abs(x) > 1080).any():
            raise ValueError(
                f"crs= is a projection, but {metadata.label} has no x and y: {x.name!r} is in "
                "degrees. Leave crs= out, or name the projected coordinates with x= and y=."
            )
        system = System.PLANE
    if system is System.PLANE:
        reference = reference if reference.projection else find_reference(metadata, overrides, x)
        projection = reference.projection
        if projection and projection.angular and reference.flat:
            raise ValueError(
                f"crs=False takes x and y for a plane, but those of {metadata.label} are angles "
                f"({projection.name}). Leave crs= out, or give them units of length."
            )
        if projection and projection.geographic:
            system = System.SPHERE
        elif not (length or named or reference.scale(x) or _bare(metadata, overrides, x)):
            return None
    dims = _oriented(y, x, spherical=system is not System.PLANE)
    return Coordinates(system, y, x, dims, system.axes(y, x), reference=reference)


def _bare(metadata: Metadata, overrides: Overrides, x: xr.DataArray) -> bool:
    """Whether the user asks for a plane, and has only numbers without units, taken for metres."""
    return overrides.crs is False and not attribute(x, "units") and not metadata.candidates(LON)


def _options(
    metadata: Metadata, system: System, axis: int, given: Source, convention: Convention | None
) -> list[xr.DataArray]:
    """The variables that could be a system's y (axis 0) or x."""
    role = system.value[axis]
    if given is not None:
        array = metadata.get(given)
        return [array if array.name else array.rename(role.key)] if metadata.fits(array) else []
    if system is not System.SPHERE:
        return metadata.candidates(role)
    known = [(at.lat, at.lon)[axis] for at in convention.points] if convention else []
    rotated = [array.name for array in metadata.candidates(System.ROTATED.value[axis])]
    return [array for array in metadata.candidates(role, *known) if array.name not in rotated]


def _spanned(y: xr.DataArray, x: xr.DataArray) -> tuple[str, ...]:
    """The two dimensions that a pair spans. Any others, such as a time, come before them."""
    if y.ndim == x.ndim == 1:
        return () if y.dims == x.dims else (str(y.dims[0]), str(x.dims[0]))
    if set(y.dims) != set(x.dims):
        return ()
    return (x.ndim > 2 and named_dims(x.dims)) or tuple(map(str, x.dims[-2:]))


def _oriented(y: xr.DataArray, x: xr.DataArray, spherical: bool) -> tuple[str, str]:
    """The dimensions as (rows, columns), where x changes mostly from column to column."""
    dims = _spanned(y, x)
    if y.ndim == 1:
        return dims[0], dims[1]
    values = sample(planes(x, dims))
    values = np.where(np.abs(values) < 1e15, values, np.nan)

    def change(axis: int) -> float:
        lines = values if axis else values.T
        steps = np.diff(lines[:: max(len(lines) // 99, 1)])
        steps = np.abs(wrap(steps) if spherical else steps)
        steps = steps[np.isfinite(steps)]
        return float(np.quantile(steps, 0.6)) if len(steps) else 0.0

    return (dims[1], dims[0]) if change(0) > change(1) else (dims[0], dims[1])


def _is_blank(y: xr.DataArray, x: xr.DataArray) -> bool:
    """Whether coordinates hold one value throughout, or none, as unfilled variables do."""
    dims = _spanned(y, x)
    samples = (
        sample(planes(array, dims))
        if is_tiled(array, dims)
        else array.variable[tuple(slice(None, None, max(n // 64, 1)) for n in array.shape)].values
        for array in (y, x)
    )
    counts = [len(np.unique(values[np.abs(values) < 1e15])) for values in samples]
    return y.size > 1 and (max(counts) < 2 or min(counts) == 0)


def _without_holes(found: Coordinates, staggered: StaggeredGrid) -> Coordinates:
    """The model's own coordinates in place of those of its output, which may have holes."""
    for system in (System.SPHERE, System.PLANE):
        own = staggered.coordinates(system, staggered.point)
        if own is None or _is_blank(*own):
            continue
        alike = system is found.system and own.y.ndim > 1
        if not (alike and coordinate_gap(own, (found.y, found.x), found.dims) < 1e-3):
            return found
        bounded = found.y.ndim > 1 and staggered.metadata.bounds(found.y) is not None
        needs_bounds = bounded and staggered.find(lambda at: at.dx) is None
        return found if needs_bounds else replace(found, y=own.y, x=own.x)
    return found


def _from_model(staggered: StaggeredGrid, dims: tuple[str, str]) -> Coordinates | None:
    """Coordinates for a field without any: the model's, or else the sums of its cell sizes."""
    for system in (System.SPHERE, System.PLANE):
        own = staggered.coordinates(system, staggered.point)
        if own and _spanned(*own) and not _is_blank(*own):
            return Coordinates(system, *own, dims, system.axes(*own))
        if (moved := _between_centres(staggered, system)) and not _is_blank(*moved):
            return Coordinates(system, *moved, dims, {}, remark=", moved to the field's points")
    if (sizes := both(*staggered.spacing(staggered.point))) is None:
        return None
    y, x = (
        (size.cumsum(dim) - size / 2).rename(size.name).drop_attrs()
        for size, dim in zip(sizes, dims, strict=True)
    )
    return Coordinates(System.PLANE, y, x, dims, {}, remark=", added up: there are no coordinates")


def _between_centres(staggered: StaggeredGrid, system: System) -> Pair | None:
    """Coordinates of staggered points from those of the cell centres."""
    centres, dims = staggered.coordinates(system, Point.T), staggered.dims_at(Point.T)
    if staggered.point is Point.T or not centres or not dims or not _spanned(*centres):
        return None
    y, x = (static(array, dims) for array in xr.broadcast(*centres))
    surface = Surface(None if system is System.PLANE else EARTH_RADIUS)
    points = surface.points(x.values, y.values)
    for axis in (0, 1):
        if (indices := staggered.beside(Point.T, axis)) is None:
            return None
        width = [(1, 1) if a == axis else (0, 0) for a in range(3)]
        padded = np.pad(points, width, mode="reflect", reflect_type="odd")
        behind = np.where(indices[0] < 0, indices[1] - 1, indices[0])
        ahead = np.where(indices[1] < 0, indices[0] + 1, indices[1])
        points = (padded.take(behind + 1, axis) + padded.take(ahead + 1, axis)) / 2
    moved = [xr.DataArray(values, dims=staggered.dims) for values in surface.coordinates(points)]
    return Pair(moved[1].rename(y.name), moved[0].rename(x.name))


def _backwards(found: Coordinates) -> tuple[bool, bool]:
    """Models number cells so that y is to the left of x. If not, one axis has been reversed."""
    y, x = map(sample, found.centres())
    y, x = np.broadcast_arrays(y[:, None] if y.ndim == 1 else y, x)
    if min(y.shape) < 2:
        return False, False
    row, column = np.ix_(*(np.arange(0, size - 1, max(size // 40, 1)) for size in y.shape))
    y_row, x_row = (v[row + 1, column] - v[row, column] for v in (y, x))
    y_column, x_column = (v[row, column + 1] - v[row, column] for v in (y, x))
    if found.system is not System.PLANE:
        x_row, x_column = wrap(x_row), wrap(x_column)
    with np.errstate(over="ignore", invalid="ignore"):
        if np.nansum(np.sign(x_column * y_row - x_row * y_column)) >= 0:
            return False, False
    southward = bool(np.nansum(np.sign(y_row)) < np.nansum(np.sign(x_column)))
    return southward, not southward
