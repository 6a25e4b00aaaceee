"""A vector's layout in the file of an operator. docs/format.md specifies it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.filters.definition import Definition
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.stored import restored_grid, saves_in_tiles
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.storage.locations import Address, Options
from xdiffcov.storage.operators import Saved, SavedTiles, check_savable, write_operator, write_tiled
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.face_tiles import on_cells
from xdiffcov.vectors.hodge import unwrapped
from xdiffcov.vectors.layout import Layout, stand_in
from xdiffcov.vectors.staggered import Staggered
from xdiffcov.vectors.vector import Vector


def save_vector(layout: Layout, scalar: Operator, path: Address, options: Options) -> None:
    """Write the cells, the model and the factors of the joined field, and the layout."""
    definition, handle, labels = scalar._definition, scalar._handle, layout.labels[0]
    definition = replace(definition, horizontal=unwrapped(definition.horizontal))
    if isinstance(handle, TiledHandle) and saves_in_tiles(handle, path):
        if layout.vector.divergent is None:
            factors = scalar.normalization
        else:  # potentials have no factors
            factors = (stand_in(layout, layout.joined_grid) + 1).rename("normalization")
        cells = layout.grid
        assert isinstance(cells, TiledGrid)
        parts = definition, cells._tiles, factors, handle.survey, scalar._method
        saved = SavedTiles(*parts, labels.order, labels.dtype.name, _in_tiles(layout))
        write_tiled(path, saved, options)
    else:
        _save_whole(layout, Operator(handle.ready(), scalar._method), definition, path, options)


def _save_whole(
    layout: Layout, scalar: Operator, definition: Definition, path: Address, options: Options
) -> None:
    labels, factors = layout.labels[0], scalar._pipeline.factors
    check_savable(definition)
    shown = xr.DataArray(np.nan, name="normalization")
    values: FloatArray = np.ones((1, 1))  # potentials have no factors
    if layout.vector.divergent is None:
        shown, values = scalar.normalization.compute(), factors.values()
    description = {**vars(layout.vector), "labels": [*map(_described, layout.labels)]}
    cells = layout.centres
    if isinstance(layout, Staggered):
        pairs = zip(layout.shut, layout.arrangement.shapes, strict=True)
        shut = (np.broadcast_to(np.asarray(a), (len(a), *shape)) for a, shape in pairs)
        description |= {"ahead": layout.ahead, "shut": tuple(a.reshape(len(a), -1) for a in shut)}
        cells = replace(cells, provisional=layout.joined.provisional)
    found = values, factors.method, factors.samples, factors.error
    saved = Saved(definition, cells, *found, labels.order, labels.dtype.name)
    write_operator(path, saved._replace(vector=description), shown, options)


def _described(labels: Labels) -> dict[str, Any]:
    names = {"sizes": labels.sizes, "levels": labels.levels, "placing": labels.placing}
    return {**names, "coords": labels.coords, "order": labels.order}


def _in_tiles(layout: Layout) -> dict[str, Any]:
    """The description for a store, which takes arrays on the cells' dimensions chunk by chunk."""
    cells = layout.grid._labels
    labels = [
        {**_described(own), "coords": _renamed(own.coords, own, cells), "chunks": own.chunks}
        for own in layout.labels
    ]
    description = {**vars(layout.vector), "labels": labels}
    if isinstance(layout, Staggered):
        shut = tuple(on_cells(values, cells) for values in layout.shut)
        description |= {"ahead": layout.ahead, "shut": shut, "provisional": layout.provisional}
    return description


def _renamed(
    coords: Mapping[Hashable, xr.Variable], old: Labels, new: Labels
) -> dict[Hashable, xr.Variable]:
    dims: dict[Hashable, str] = dict(zip(old.dims, new.dims, strict=True))
    return {k: xr.Variable([dims[d] for d in c.dims], c.data, c.attrs) for k, c in coords.items()}


def saved_layout(saved: Saved | SavedTiles) -> Layout:
    """The reverse of `save_vector`."""
    fields, dtype = dict(saved.vector or {}), np.dtype(saved.dtype)
    grid = Grid(saved.domain) if isinstance(saved, Saved) else restored_grid(saved.grid)
    u, v = (Labels(**each, dtype=dtype) for each in fields.pop("labels"))
    if not fields["staggered"]:
        u, v = (replace(grid._labels, order=x.order, dtype=dtype, chunks=x.chunks) for x in (u, v))
        return Collocated(Vector(**fields), (u, v), grid)
    ahead, shut, provisional = fields.pop("ahead"), fields.pop("shut"), False
    if isinstance(saved, Saved):
        shut = shut[0].reshape(-1, *u.layout[1:]), shut[1].reshape(-1, *v.layout[1:])
    else:
        u, v = (replace(x, coords=_renamed(x.coords, grid._labels, x)) for x in (u, v))
        shut, provisional = (shut[0].data, shut[1].data), fields.pop("provisional")
    return Staggered(Vector(**fields), (u, v), grid, ahead, shut, provisional)
