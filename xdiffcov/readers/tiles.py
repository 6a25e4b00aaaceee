"""Turning the description of a large array of cells into a grid that hands out tiles.

Each array of it that varies from cell to cell gets the names of its dimensions, by which it is cut.
"""

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Tiles, spread
from xdiffcov.grid.atlas import PanelCut
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_sizes import CellFaces, FaceValues
from xdiffcov.grid.panelled import Panelled
from xdiffcov.grid.region import everywhere
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.structured import Horizontal
from xdiffcov.readers.description import Description
from xdiffcov.runtime.arrays import AnyArray, is_lazy
from xdiffcov.runtime.cache import digest
from xdiffcov.runtime.nested import leaves, replaced


def tiles_of(whole: Description) -> Tiles[None] | None:
    """None for other kinds of grid, and for one whose sample is all land."""
    horizontal, sizes, vertical = whole.horizontal, whole.sizes, whole.vertical
    if not isinstance(horizontal, Horizontal | Panelled):
        return None
    shape, verdicts = tuple(sizes.values())[-len(horizontal.dims) :], Verdicts()
    extra = {
        item.values.shape[item.axis - 2] - shape[item.axis - 2]
        for item in leaves(whole, FaceValues)
    }
    if max(extra, default=0) > 1 or (len(shape) > 2 and extra - {0}):
        return None  # the faces are those of a larger grid, or do not go with cells that turn
    wet = whole.mask.wet
    ever = wet.any(axis=0) if vertical else wet
    if vertical and (given := vertical.thickness) and given.bottom is not None:
        verdicts["terrain"] = given.follows_terrain
        deepest = given.on(np.broadcast_to(wet, (len(vertical.levels), *wet.shape[1:])))
        whole = replace(
            whole, vertical=replace(vertical, thickness=replace(given, values=deepest, bottom=None))
        )
    topology, ranks = horizontal.outline(np.broadcast_to(ever, shape), whole.label)
    if topology is None:
        return None
    source = _labelled(replace(whole, coords={}), horizontal), _named(ever, horizontal.dims)
    if topology.panel_axis:
        source = replaced(
            source,
            xr.DataArray,
            partial(on_panels, dict(zip(horizontal.dims, shape, strict=True))),
        )
    key = key_of(source, whole.coords)
    labels = Labels.of(
        sizes, vertical.levels.dim if vertical else None, whole.coords, whole.axes, whole.moving
    )
    place = Place(topology, ranks, verdicts, everywhere(shape), range(labels.layout[0]))
    return Tiles.sampled(labels, key, place, source, assemble_tile)


def key_of(*things: Any) -> str:
    """A hash of nested values, in which lazy arrays count by their names."""
    return digest(replaced(things, _has_values, _identity))


def _has_values(thing: Any) -> bool:
    return isinstance(thing, xr.DataArray | xr.Variable)


def _identity(array: xr.DataArray) -> Any:
    return array.dims, array.data.name if is_lazy(array) else array.data, array.attrs


def _named(values: AnyArray, dims: Sequence[Hashable]) -> Any:
    """An array on the last of some dimensions. An axis of length 1 serves every index."""
    names = zip(dims[-values.ndim :], values.shape, strict=True)
    return xr.DataArray(values, dims=[dim if n > 1 else f"any {dim}" for dim, n in names], name="")


def on_panels(sizes: dict[str, int], array: xr.DataArray) -> xr.DataArray:
    """`spread`, for an array whose axes of length 1 are named "any" and the dimension."""
    alike = [f"any {dim}" for dim in sizes if f"any {dim}" in array.dims]
    if not alike or len(alike) == len(sizes):
        return array
    order = [str(dim).removeprefix("any ") if dim in alike else dim for dim in array.dims]
    return spread(array.squeeze(alike), sizes).transpose(*order)


def _labelled(whole: Description, horizontal: Horizontal | Panelled) -> Description:
    dims = "no levels", *whole.sizes
    shape = tuple(whole.sizes.values())[-len(horizontal.dims) :]

    def faces(item: FaceValues) -> FaceValues:
        """As many faces as there are cells, and apart from them any one beyond."""
        axis, count, values = item.values.ndim - 2 + item.axis, shape[item.axis - 2], item.values
        body, beyond = (values[(slice(None),) * axis + (part,)] for part in np.s_[:count, count:])
        if body.shape[axis] < count:
            body = np.pad(
                body, [(0, shape[a - 1] - n if a == axis else 0) for a, n in enumerate(body.shape)]
            )
        pair: Any = [_named(part, dims) for part in (body, beyond) if part.size]
        return replace(item, values=pair)

    def spans_cells(thing: Any) -> bool:
        return (
            not _has_values(thing)
            and getattr(thing, "ndim", 0) > 1
            and not isinstance(thing, np.generic)
        )

    named = partial(_named, dims=dims)
    if horizontal.centres[0].ndim > 1:
        bounds = replaced(horizontal.bounds, spans_cells, partial(_named, dims=(*dims, "vertex")))
        horizontal = replace(
            horizontal, centres=replaced(horizontal.centres, spans_cells, named), bounds=bounds
        )
    area = horizontal.area and replace(
        horizontal.area, values=named(horizontal.area.values.reshape(shape))
    )
    sizes, openings = replaced((horizontal.sizes, whole.openings), FaceValues, faces)
    openings = openings and replace(openings, nominal=_named(openings.nominal, dims[:2]))
    sizes, mask = replaced((sizes, whole.mask), spans_cells, named)
    profile = (-1, *(1,) * len(shape))
    vertical = replaced(
        whole.vertical, spans_cells, lambda a: named(a if a.ndim > 2 else a.reshape(profile))
    )
    horizontal = replace(horizontal, area=area, sizes=sizes)
    return replace(whole, horizontal=horizontal, vertical=vertical, mask=mask, openings=openings)


def assemble_tile(source: tuple[Description, xr.DataArray], place: Place) -> Domain | None:
    """The domain of a tile, to which the arrays have been cut. None if it is all land."""
    description, ever = replaced(source, xr.DataArray, lambda array: array.values)
    shape = tuple(map(len, place.region))
    given = description.wet((len(place.levels), *shape) if description.vertical else shape)
    if not given.any():
        return None
    description = replaced(description, FaceValues, partial(_faces_at, place))
    assert isinstance(description.horizontal, Horizontal | Panelled)
    mesh, notes = description.horizontal.tile(
        place, np.broadcast_to(ever, shape), description.label
    )
    domain = description.on(mesh, notes, given, uuid.uuid4().hex, place)
    return domain if domain.wet.any() else None


def _faces_at(place: Place, item: FaceValues) -> FaceValues:
    if place.topology.panel_axis:
        cut = PanelCut.of(place.topology, place.region)
        behind, ahead = (cut.moved(item.axis, lines) for lines in (item.behind, item.ahead))
        return CellFaces(item.name, item.axis, behind, ahead, item.values[0])
    index, count = place.region[item.axis], place.topology.shape[item.axis]
    local = np.full(count + 2, -1)
    local[index], local[count] = np.arange(len(index)), len(index)
    values = np.concatenate(list(item.values), 1 + item.axis)
    return replace(
        item, behind=local[item.behind[index]], ahead=local[item.ahead[index]], values=values
    )
