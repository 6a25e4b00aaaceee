"""Turning the description of a large mesh into a grid that hands out tiles along a curve."""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import SortedTiles, Tiles
from xdiffcov.grid.curve import Curve, ranks_of
from xdiffcov.grid.curve_mesh import CurveTile, Divisible, along_curve
from xdiffcov.grid.cut import Place
from xdiffcov.grid.samples import Verdicts
from xdiffcov.readers.description import Description
from xdiffcov.readers.tiles import key_of
from xdiffcov.runtime.arrays import AnyArray
from xdiffcov.runtime.nested import replaced


def mesh_tiles_of(whole: Description, field: xr.DataArray) -> Tiles[None] | None:
    """The tiles of the mesh of a lazy field. None for a kind that has none."""
    if not isinstance(whole.horizontal, Divisible) or whole.openings is not None:
        return None
    dims, vertical = tuple(whole.sizes), whole.vertical
    dim, count = dims[-1], whole.sizes[dims[-1]]
    ever = np.broadcast_to(whole.mask.wet.any(axis=0) if vertical else whole.mask.wet, count)
    if (found := along_curve(whole.horizontal, ever, whole.label)) is None:
        return None
    geometry, curve, order = found
    verdicts = Verdicts()
    if vertical and (given := vertical.thickness):
        verdicts["terrain"] = given.follows_terrain
        if given.bottom is not None:
            deepest = given.on(whole.wet(tuple(whole.sizes.values())))
            vertical = replace(vertical, thickness=replace(given, values=deepest, bottom=None))

    def by_cell(values: AnyArray) -> xr.DataArray:
        return xr.DataArray(values, dims=(dim, "vertex", "corner")[: values.ndim], name="")

    def by_level(values: AnyArray) -> xr.DataArray:
        names = zip(dims[-values.ndim :], values.shape, strict=True)
        return xr.DataArray(values, dims=[d if n > 1 else f"any {d}" for d, n in names], name="")

    parts: dict[str, Any] = {
        "horizontal": geometry.by_cell(by_cell),
        "vertical": replaced(vertical, _is_field, by_level),
        "mask": replace(whole.mask, wet=by_level(whole.mask.wet)),
    }
    cells = xr.ones_like(static(field, [dim]).variable, np.int32).data.cumsum(axis=0) - 1
    source = replace(whole, coords={}, **parts), by_cell(ever), by_cell(cells)
    levels = vertical.levels.dim if vertical else None
    labels = Labels.of(whole.sizes, levels, whole.coords, whole.axes, whole.moving)
    place = Place(curve, (ranks_of(order),), verdicts, (order[:0],), range(labels.layout[0]))
    sample = np.sort(order[curve.sample(np.flatnonzero(ever[order]))])
    key = key_of(source, whole.coords, np.array(curve.blocks[0]))
    return SortedTiles.of_list(labels, key, place, source, assemble_mesh_tile, sample)


def _is_field(thing: Any) -> bool:
    return getattr(thing, "ndim", 0) == 2


def assemble_mesh_tile(source: Any, place: Place, patchy: bool = False) -> Domain | None:
    """The domain of a tile, to which the arrays have been cut. None if it is all land."""
    description, ever, cells = replaced(source, xr.DataArray, lambda array: array.values)
    given = description.wet((len(place.levels), len(cells)) if description.vertical else ever.shape)
    if not given.any():
        return None
    assert isinstance(place.topology, Curve)
    (ranks,) = place.region
    mesh, notes = description.horizontal.part(cells, ranks, patchy).mesh(ever, description.label)
    tile = CurveTile.of(mesh, place.topology, cells, ranks)
    domain: Domain = description.on(tile, notes, given, uuid.uuid4().hex, place)
    return domain if domain.wet.any() else None
