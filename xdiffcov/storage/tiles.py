"""A grid in tiles as records, and back. docs/format.md specifies them.

The names in quotes and the parameters of the reader are the format: never rename them.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Tiles, at_samples
from xdiffcov.filters.survey import Survey
from xdiffcov.grid.atlas import Atlas
from xdiffcov.grid.checks import Area
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_masks import Openings
from xdiffcov.grid.face_sizes import FaceValues, Sizes
from xdiffcov.grid.levels import Thickness, Vertical
from xdiffcov.grid.panelled import Panelled
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.region import Region, everywhere
from xdiffcov.grid.samples import Verdicts, sampled_region
from xdiffcov.grid.structured import Horizontal
from xdiffcov.grid.tiling import Tiling
from xdiffcov.readers.description import Description
from xdiffcov.readers.mask import Mask
from xdiffcov.readers.tiles import assemble_tile
from xdiffcov.runtime.nested import leaves, replaced
from xdiffcov.storage.tree import Kind, Record

_SAMPLED = "sampled "
_PARTS = "horizontal", "vertical", "mask", "openings"
_CELLS = "surface", "rotation", "centres", "bounds", "sizes", "area", "periodic", "fold"
_PANEL_CELLS = "surface", "centres", "bounds", "sizes", "area"
_MAP = "wkt", "name", "unit", "radius", "angular", "geographic", "height"
_SOURCE = "note", "chosen", "by_model", "changing"
KINDS = [
    Kind("GridSource", Description, "label", "sizes", *_PARTS, "coords", "axes", "moving"),
    Kind("CellArray", Horizontal, "dims", "axes", *_CELLS, "notes", "projection"),
    Kind("CellPanels", Panelled, "dims", "axes", *_PANEL_CELLS, "towards", "notes"),
    Kind("Atlas", Atlas, "panels"),
    Kind("MapProjection", Projection, *_MAP),
    Kind("CellSizes", Sizes, "spacing", "widths", "distances", "names"),
    Kind("CellAreas", Area, "values", "note", "chosen"),
    Kind("OnFaces", FaceValues, "name", "axis", "behind", "ahead", "values"),
    Kind("OpenFaces", Openings, "masks", "heights", "nominal"),
    Kind("VerticalAxis", Vertical, "levels", "name", "note", "edges", "thickness"),
    Kind("Thicknesses", Thickness, "values", *_SOURCE, "bottom", "volumes"),
    Kind("LandMask", Mask, "wet", "note", "provisional", "warning"),
    Kind("Survey", Survey, "cells", "growth", "squares", "moments", "stride", "warning"),
]


def has_record(tiles: Tiles[Any]) -> bool:
    """Whether the format knows this kind of grid in tiles."""
    return any(leaves(tiles.description, kind) for kind in (Horizontal, Panelled))


def write_tiles(tiles: Tiles[Any]) -> Record:
    (source, ever), place, labels = tiles.description, tiles.place, tiles.labels
    return Record(
        "TiledGrid",
        source=replace(source, coords=dict(labels.coords)),
        ever=ever,
        topology=place.topology,
        ranks=tuple(place.ranks),
        verdicts=dict(place.verdicts),
        chunks=labels.chunks,
        sample=replaced(at_samples(tiles.description, labels), xr.DataArray, _as_sample),
        sampled=sampled_region(place.topology.shape),
    )


def _as_sample(array: xr.DataArray) -> xr.DataArray:
    """Under other dimensions than the grid's, so that it is stored as plain data."""
    return array.rename({dim: f"{_SAMPLED}{dim}" for dim in array.dims})


def _from_sample(array: xr.DataArray) -> xr.DataArray:
    return array.rename({dim: str(dim).removeprefix(_SAMPLED) for dim in array.dims})


def read_tiles(
    key: str,
    /,
    source: Description,
    ever: xr.DataArray,
    topology: Tiling,
    ranks: Region,
    verdicts: dict[str, Any],
    chunks: tuple[tuple[int, ...], ...],
    sample: tuple[Description, xr.DataArray],
    sampled: Region,
) -> Tiles[None] | None:
    levels = source.vertical.levels.dim if source.vertical else None
    labels = Labels.of(source.sizes, levels, source.coords, source.axes, source.moving)
    whole = everywhere(topology.shape), range(labels.layout[0])
    place = Place(topology, ranks, Verdicts(verdicts), *whole)
    description, labels = (replace(source, coords={}), ever), replace(labels, chunks=chunks)
    if not all(map(np.array_equal, sampled, sampled_region(topology.shape))):  # another release's
        return Tiles.sampled(labels, key, place, description, assemble_tile)
    pilot = assemble_tile(
        replaced(sample, xr.DataArray, _from_sample), replace(place, region=sampled)
    )
    assert pilot is not None
    pilot = replace(pilot, coords=labels.coords)
    return Tiles(labels, key, place, description, assemble_tile, pilot, None)


def chunk_sides(labels: Labels) -> dict[Hashable, int]:
    """The chunks in a store, by dimension. They follow those of the operator's field."""
    assert labels.chunks is not None
    return dict(zip(labels.dims, map(max, labels.chunks), strict=True))
