"""A grid in tiles as records, and back. docs/format.md specifies them.

The names in quotes and the parameters of the readers are the format: never rename them.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import SortedTiles, Tiles, at_samples
from xdiffcov.filters.survey import Survey
from xdiffcov.grid.atlas import Atlas
from xdiffcov.grid.centres import Centres, Whole
from xdiffcov.grid.checks import Area
from xdiffcov.grid.curve import Curve
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_masks import Openings
from xdiffcov.grid.face_sizes import FaceValues, Sizes
from xdiffcov.grid.healpix import Pixels
from xdiffcov.grid.levels import Thickness, Vertical
from xdiffcov.grid.panelled import Panelled
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.region import Region, everywhere
from xdiffcov.grid.samples import Verdicts, sampled_region
from xdiffcov.grid.structured import Horizontal
from xdiffcov.grid.tiling import Tiling
from xdiffcov.grid.unstructured import Unstructured
from xdiffcov.readers.description import Description
from xdiffcov.readers.mask import Mask
from xdiffcov.readers.mesh_tiles import assemble_mesh_tile
from xdiffcov.readers.tiles import assemble_tile
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.nested import replaced
from xdiffcov.storage.tree import Kind, Record

_SAMPLED = "sampled "
_PARTS = "horizontal", "vertical", "mask", "openings"
_CELLS = "surface", "rotation", "centres", "bounds", "sizes", "area", "periodic", "fold"
_PANEL_CELLS = "surface", "centres", "bounds", "sizes", "area"
_LIST = "dims", "axes", "surface", "area", "notes"
_HEALPIX = "radius", "nside", "nested", "numbers"
_POLYGONS = "on_nodes", "nodes", "centres", "polygons"
_MAP = "wkt", "name", "unit", "radius", "angular", "geographic", "height"
_SOURCE = "note", "chosen", "by_model", "changing"
KINDS = [
    Kind("GridSource", Description, "label", "sizes", *_PARTS, "coords", "axes", "moving"),
    Kind("CellArray", Horizontal, "dims", "axes", *_CELLS, "notes", "projection"),
    Kind("CellPanels", Panelled, "dims", "axes", *_PANEL_CELLS, "towards", "notes"),
    Kind("CellCentres", Centres, *_LIST, "x", "y", "whole", "ranks", "cells"),
    Kind("WholeList", Whole, "gaps", "absent", "beside", "verdicts"),
    Kind("CellPixels", Pixels, "dims", "axes", "notes", *_HEALPIX, "ranks"),
    Kind("CellPolygons", Unstructured, *_LIST, *_POLYGONS, "verdicts", "cells"),
    Kind("Curve", Curve, "shape", "edges", "middles", "steps", "runs"),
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


def write_tiles(tiles: Tiles[Any]) -> Record:
    (source, ever, *cells), place, labels = tiles.description, tiles.place, tiles.labels
    fields = {
        "source": replace(source, coords=dict(labels.coords)),
        "ever": ever,
        "topology": place.topology,
        "ranks": tuple(place.ranks),
        "verdicts": dict(place.verdicts),
        "chunks": labels.chunks,
    }
    if isinstance(tiles, SortedTiles):
        return Record("TiledMesh", **fields, cells=cells[0], sampled=tiles.sample)
    sample = replaced(at_samples(tiles.description, labels), xr.DataArray, _as_sample)
    return Record(
        "TiledGrid", **fields, sample=sample, sampled=sampled_region(place.topology.shape)
    )


def _as_sample(array: xr.DataArray) -> xr.DataArray:
    """Under other dimensions than the grid's, so that it is stored as plain data."""
    return array.rename({dim: f"{_SAMPLED}{dim}" for dim in array.dims})


def _from_sample(array: xr.DataArray) -> xr.DataArray:
    return array.rename({dim: str(dim).removeprefix(_SAMPLED) for dim in array.dims})


def _placed(
    source: Description,
    topology: Tiling,
    ranks: Region,
    verdicts: dict[str, Any],
    chunks: tuple[tuple[int, ...], ...],
) -> tuple[Labels, Place, Description]:
    """What the fields that both records have give."""
    levels = source.vertical.levels.dim if source.vertical else None
    labels = Labels.of(source.sizes, levels, source.coords, source.axes, source.moving)
    whole = everywhere(topology.shape), range(labels.layout[0])
    place = Place(topology, ranks, Verdicts(verdicts), *whole)
    return replace(labels, chunks=chunks), place, replace(source, coords={})


def read_mesh_tiles(
    key: str, /, ever: xr.DataArray, cells: xr.DataArray, sampled: IntArray, **fields: Any
) -> Tiles[None] | None:
    labels, place, source = _placed(**fields)
    source = replaced(source, lambda part: isinstance(part, Whole | Unstructured), _with_verdicts)
    place, description = replace(place, region=(sampled[:0],)), (source, ever, cells)
    return SortedTiles.of_list(labels, key, place, description, assemble_mesh_tile, sampled)


def _with_verdicts(part: Any) -> Any:
    return replace(part, verdicts=Verdicts(part.verdicts))


def read_tiles(
    key: str,
    /,
    ever: xr.DataArray,
    sample: tuple[Description, xr.DataArray],
    sampled: Region,
    **fields: Any,
) -> Tiles[None] | None:
    labels, place, source = _placed(**fields)
    description, topology = (source, ever), place.topology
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
