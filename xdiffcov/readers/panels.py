"""Reading a grid of several faces: a cubed sphere, or ECCO's lat-lon-cap."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, scaled, static
from xdiffcov.grid.panelled import Panelled, in_turn
from xdiffcov.grid.rims import Rims
from xdiffcov.grid.surface import Surface
from xdiffcov.readers.conventions import (
    NOMINAL_AXES,
    Convention,
    Point,
    is_panel,
    is_time,
    named_dims,
)
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.faces import read_sizes
from xdiffcov.readers.horizontal import read_area
from xdiffcov.readers.metadata import Metadata, Pair, attribute, planes, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import LAT, LON, System
from xdiffcov.readers.staggered_grid import Combine, StaggeredGrid, find_convention, mean
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray

_CUBE = 6
_NAMES = {LAT: "lats grid_latt", LON: "lons grid_lont"}
_VERTEX_NAMES = "corner_lats grid_lat", "corner_lons grid_lon"


@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredPanels(StaggeredGrid):
    """A model's variables on all panels, and on `one` of them."""

    one: StaggeredGrid

    @cached_property
    def model_dims(self) -> list[tuple[str, ...]]:
        return [(self.dims[0], *dims) if dims else () for dims in self.one.model_dims]

    def beside(self, point: Point, axis: int) -> tuple[IntArray, IntArray] | None:
        return self.one.beside(point, axis)

    def from_centres(
        self, array: xr.DataArray | None, combine: Combine = mean
    ) -> xr.DataArray | None:
        return self.one.from_centres(array, combine)


class _StaggeredStrip(StaggeredGrid):
    """A model's variables on faces in one array. Only those of the centres are used."""

    def beside(self, point: Point, axis: int) -> None:
        return None


def find_panels(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The place of a field whose longitudes and latitudes span several faces."""
    if overrides.x is not None or overrides.y is not None:
        return None
    convention = find_convention(metadata, overrides.convention)
    may_be_strip, many = _may_be_strip(metadata), metadata.field.ndim > 2
    for centres in _coordinates(metadata, overrides, convention) if many or may_be_strip else ():
        if may_be_strip and (strip := _strip_dims(metadata, centres)):
            model = _StaggeredStrip(metadata, convention, strip, Point.T) if convention else None
            read = partial(_read, metadata, overrides, centres, strip, strip, model)
            return Placement(strip, model, read, changes_along(centres, strip))
        if not many or centres.x.ndim < 3 or (own := _panel_dims(metadata, centres)) is None:
            continue
        dims = (
            own if metadata.fits(centres.x) else (own[0], *(named_dims(metadata.field.dims) or ()))
        )
        staggered = None
        if convention is not None:
            one = StaggeredGrid.around(metadata, convention, dims[1:], None, overrides)
            one = replace(one, backwards=_backwards(centres, own))
            staggered = StaggeredPanels(metadata, convention, dims, one.point, one=one)
        read = partial(_read, metadata, overrides, centres, own, dims, staggered)
        return Placement(dims, staggered, read, changes_along(centres, own))
    if overrides.lon is None:
        refuse_nominal_axes(metadata)
    return None


def _may_be_strip(metadata: Metadata) -> bool:
    shape = metadata.field.shape
    return any(_CUBE * count in shape for count in shape if count > 1)


def refuse_nominal_axes(metadata: Metadata) -> None:
    """FV3 and GEOS give the rows and the columns of their faces axes that claim to be degrees."""
    named = any(is_panel(dim) or dim in NOMINAL_AXES for dim in metadata.field.dims)
    if not (named or _may_be_strip(metadata)):
        return
    axes = [array for role in (LAT, LON) for array in metadata.candidates(role)]
    if not (named or (len(axes) == 2 and axes[0].size == _CUBE * axes[1].size > 90)):
        return
    numbered = all(a.ndim == 1 and np.array_equal(a, np.arange(1, a.size + 1)) for a in axes)
    if len(axes) == 2 and (numbered or attribute(axes[0], "long_name").startswith("Fake")):
        raise ValueError(
            f"{metadata.label} is on a cube, and {axes[0].name!r} and {axes[1].name!r} only "
            "number their rows and columns. Call ds.diffcov with the variable's name, or pass the "
            "Dataset with the longitudes and latitudes of its faces as grid=."
        )


def match_panels(
    metadata: Metadata, variables: Mapping[Hashable, xr.Variable]
) -> tuple[dict[Hashable, Any], dict[Hashable, Hashable]]:
    """The indexer and the new name that put the faces of another file in the field's order."""
    field, known = metadata.field, f"{LON.names} {_NAMES[LON]} xc".split()
    longitudes = (
        variable
        for name, variable in variables.items()
        if str(name).lower() in known or attribute(variable, "units").startswith("degree")
    )
    sizes = {dim: n for v in longitudes if v.ndim > 2 for dim, n in v.sizes.items()}
    theirs = next(filter(is_panel, sizes), None)
    ours = next(filter(is_panel, (*field.dims, *field.coords)), None)
    if theirs is None or ours is None:
        return {}, {}
    names = {theirs: ours} if ours in field.dims else {}
    if ours in field.coords:
        labels = variables[theirs].values if theirs in variables else np.arange(sizes[theirs])
        found = field[ours].values[..., None] == labels
        if found.any(axis=-1).all() and (theirs in variables or field[ours].size == len(labels)):
            index = found.argmax(axis=-1)
            return {} if np.array_equal(index, range(len(labels))) else {theirs: index}, names
    if field.sizes.get(ours, 1) != sizes[theirs]:
        raise ValueError(
            f"The mesh given for {metadata.label} has {sizes[theirs]} faces along {theirs!r}, and "
            "no labels say which of them the field has. Select those in the mesh too, with isel."
        )
    return {}, names


def _coordinates(
    metadata: Metadata, overrides: Overrides, convention: Convention | None
) -> list[Pair]:
    """Pairs on two dimensions or more: the field's own, or for a C grid those of the centres."""
    points, options = convention.points if convention else (), []
    for role, given, known in (
        (LAT, overrides.lat, [at.lat for at in points]),
        (LON, overrides.lon, [at.lon for at in points]),
    ):
        found = metadata.candidates(role, _NAMES[role], *known)
        if given is not None:
            array = metadata.get(given)
            found = [array.rename(array.name or role.key)] if metadata.fits(array) else []
        options.append([array for array in found if not unit_factor(array, "m")])
    pairs = [Pair(y, x) for y, x in product(*options) if y.name != x.name and y.ndim > 1]
    if not pairs and convention is not None and named_dims(metadata.field.dims):
        names = product(metadata.named(convention.t.lat), metadata.named(convention.t.lon))
        pairs = [Pair(metadata.get(y), metadata.get(x)) for y, x in names]
    return [pair for pair in pairs if pair.y.ndim > 1 and set(pair.y.dims) == set(pair.x.dims)]


def _panel_dims(metadata: Metadata, centres: Pair) -> tuple[str, ...] | None:
    """The dimensions as (panels, rows, columns). One without a telling name must show seams."""
    sizes = centres.x.sizes
    spatial = [str(d) for d, n in sizes.items() if n > 1 and not _is_temporal(metadata, d)]
    named = list(filter(is_panel, spatial))
    for panel in named or sorted(spatial, key=sizes.__getitem__)[:1]:
        rest = [dim for dim in spatial if dim != panel]
        dims = (panel, *(named_dims(rest) or rest[-2:]))
        if len(dims) < 3 or metadata.field.sizes.get(panel) != sizes[panel]:
            continue
        if named and panel in changes_along(centres, dims[1:]):
            return dims
        rims = Rims((sizes[panel], sizes[dims[1]], sizes[dims[2]]), partial(_points, centres, dims))
        joined = rims.panels().joins[:, :2] // 4
        if (joined[:, 0] != joined[:, 1]).any() and not len(rims.overlapping()):
            return dims
    return None


def _strip_dims(metadata: Metadata, centres: Pair) -> tuple[str, ...] | None:
    """The dimensions of one array that holds a whole cube, the one across its faces first."""
    sizes = centres.x.sizes
    spatial = [str(d) for d, n in sizes.items() if n > 1 and not _is_temporal(metadata, d)]
    dims = tuple(sorted(spatial, key=sizes.__getitem__, reverse=True))
    if len(dims) != 2 or not metadata.fits(centres.x) or sizes[dims[0]] != _CUBE * sizes[dims[1]]:
        return None
    if dims != tuple(spatial) and not named_dims(dims):  # nothing would tell x from y any more
        return None
    side = sizes[dims[1]]
    rims = Rims((_CUBE, side, side), partial(_points, centres, dims))
    return dims if len(np.unique(rims.panels().joins[:, 0])) == 4 * _CUBE else None


def _is_temporal(metadata: Metadata, dim: Hashable) -> bool:
    return is_time(dim) or (
        dim in metadata.variables and metadata.variables[dim].dtype.kind in "mM"
    )


def _degrees(
    array: xr.DataArray, like: xr.DataArray, dims: tuple[str, ...], extra: Hashable = None
) -> AnyArray:
    """`planes` in the units of the coordinate `like`, in degrees."""
    units = attribute(like, "units")
    scale = 1.0 if units.lower().startswith("deg") else unit_factor(like, "degree", "degree")
    if scale is None:
        raise ValueError(
            f"The coordinate {like.name!r} has the units {units!r}. Set its units attribute to "
            "ones that convert to 'degree'."
        )
    return scaled(scale, planes(array, dims, extra))


def _points(centres: Pair, dims: tuple[str, ...], cells: IntArray) -> FloatArray:
    """The unit vectors of some cells, without reading the rest."""
    index = np.unravel_index(cells.ravel(), [centres.x.sizes[dim] for dim in dims])
    chosen = {dim: xr.Variable("cell", values) for dim, values in zip(dims, index, strict=True)}
    y, x = (_degrees(static(array, dims).isel(chosen), array, ("cell",)) for array in centres)
    return Surface(1.0).points(x, y).reshape(*cells.shape, 3)


def _backwards(centres: Pair, dims: tuple[str, ...]) -> tuple[bool, bool]:
    """Models number cells so that y is to the left of x. If not, the rows have been reversed."""
    count, rows, columns = (centres.x.sizes[dim] for dim in dims)
    middle = (np.arange(count) * rows + (rows - 1) // 2) * columns + (columns - 1) // 2
    here, ahead, above = _points(centres, dims, middle + np.array([[0], [1], [columns]]))
    turns = np.einsum("ci,ci->c", np.cross(ahead - here, above - here), here)
    return bool(np.nansum(np.sign(turns)) < 0), False


def _read(
    metadata: Metadata,
    overrides: Overrides,
    centres: Pair,
    own: tuple[str, ...],
    dims: tuple[str, ...],
    staggered: StaggeredGrid | None,
) -> Panelled:
    """The description of a field on `dims`, whose `centres` are on their `own` dimensions."""
    notes = {"coordinates": System.SPHERE.note(*centres), "metrics": "from the cell centres"}
    axes, towards = System.SPHERE.axes(*centres), None
    if staggered is not None:
        notes["convention"] = f"{staggered.convention.name}, {staggered.point.name.lower()} points"
    if own != dims:
        axes, towards = {}, _side(metadata, centres, own, dims, staggered)
        notes["coordinates"] += ", moved to the field's points"
    radius, notes["earth"] = read_radius(metadata, overrides)
    area, notes["area"] = read_area(metadata, overrides, dims, staggered)
    bounds = _bounds(metadata, centres, dims) if overrides.bounds and own == dims else None
    if bounds is not None and area is None:
        notes["area"] = notes["area"].replace("the metrics", "the corners")
    sizes = read_sizes(staggered) if staggered and overrides.metrics else None
    sizes = replace(sizes, spacing=None) if sizes and (sizes.widths or sizes.distances) else None
    y, x = (_degrees(array, array, own) for array in centres)
    y, x = (y, x) if len(own) == 3 else (np.reshape(a, (_CUBE, -1, a.shape[1])) for a in (y, x))
    return Panelled(dims, axes, Surface(radius), (y, x), bounds, sizes, area, towards, notes)


def _side(
    metadata: Metadata,
    centres: Pair,
    own: tuple[str, ...],
    dims: tuple[str, ...],
    staggered: StaggeredGrid | None,
) -> int:
    """The side of its cell on which each point of a field lies."""
    alike = [metadata.field.sizes[dim] for dim in dims] == [centres.x.sizes[dim] for dim in own]
    if isinstance(staggered, StaggeredPanels) and alike and staggered.point in (Point.U, Point.V):
        axis = int(staggered.point is Point.U)
        if (beside := staggered.one.beside(Point.T, axis)) is not None:
            return 2 * (1 - axis) + int(beside[1][0] == 0)
    raise ValueError(
        f"{metadata.label} is on {dims}, and the centres of its grid's faces are on {own}. "
        "Interpolate it to those, or give it longitudes and latitudes of its own."
    )


def _bounds(
    metadata: Metadata, centres: Pair, dims: tuple[str, ...]
) -> tuple[FloatArray, FloatArray] | None:
    """The corners of each cell in turn: CF's bounds, or an array with one more row and column."""
    found, shape = [], tuple(centres.x.sizes[dim] for dim in dims)
    for coordinate, names in zip(centres, _VERTEX_NAMES, strict=True):
        bounds = metadata.bounds(coordinate)
        if bounds is not None and set(dims) < set(bounds.dims):
            extra = [dim for dim in bounds.dims if dim not in metadata.field.dims]
            found.append(_degrees(bounds, coordinate, dims, *extra[:1]))
            continue
        for array in map(metadata.get, metadata.named(names)[:1]):
            rest = [dim for dim in array.dims if dim not in metadata.field.dims]
            values = _degrees(array, coordinate, (dims[0], *(named_dims(rest) or rest)))
            if values.ndim == 3:
                found.append(in_turn(values, axis=3))
    return (found[0], found[1]) if [a.shape for a in found] == [(*shape, 4)] * 2 else None
