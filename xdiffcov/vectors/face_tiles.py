"""The faces of a large lazy C grid in tiles, each of which is made from one of the cells."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Assemble, Tiles, cut
from xdiffcov.grid.cut import Place
from xdiffcov.grid.region import everywhere
from xdiffcov.readers.tiles import key_of, on_panels
from xdiffcov.runtime.arrays import AnyArray, IntArray
from xdiffcov.runtime.nested import replaced
from xdiffcov.vectors.arrangement import Arrangement, FaceTopology
from xdiffcov.vectors.face_mesh import FaceDomain, face_domain
from xdiffcov.vectors.layout import AXIS

_NEAR_FOLD = 12  # rows that hold all copies across it


def face_tiles(
    cells: Tiles[Any], arrangement: Arrangement, shut: Sequence[AnyArray]
) -> Tiles[None] | None:
    """`face_domain` in tiles. None if it has none, or its sample has no face with a value."""
    own = cells.labels
    if cells.topology.panel_axis and any(arrangement.extra):
        return None  # an entry beyond the last cell has no place where panels are unfolded
    across = dict(zip(own.horizontal, arrangement.shape, strict=True))
    first = len(own.dims) - len(across)
    sizes = {**{dim: own.sizes[dim] for dim in own.dims[:first]}, AXIS: 2, **across}
    coords = {name: line for name, line in own.coords.items() if line.dims == (own.levels,)}
    labels = Labels(sizes, own.levels, coords, ())
    if own.chunks is not None:
        pairs = zip(own.chunks[first:], arrangement.shape, strict=True)
        chunks = ((*sizes[:-1], size - sum(sizes[:-1])) for sizes, size in pairs)
        labels = replace(labels, chunks=(*own.chunks[:first], (2,), *chunks))
    flags = [on_cells(values, own) for values in shut]
    flags = [on_panels(across, each) for each in flags] if cells.topology.panel_axis else flags
    source = replaced((cells.description, flags), xr.DataArray, partial(padded, sizes=across))
    key = key_of(cells.key, arrangement, flags)

    def parts(arrangement: Arrangement) -> tuple[Labels, str, Place, Any, Assemble]:
        topology = FaceTopology(cells.topology, arrangement)
        place = replace(cells.place, topology=topology, ranks=(), region=everywhere(topology.shape))
        assemble = partial(_assemble, cells.assemble, cells.place, own.horizontal)
        return labels, key, place, source, assemble

    unsettled = Tiles(*parts(arrangement), cells.pilot, None)
    walled = tuple(arrangement.wraps(axis) and _is_walled(unsettled, axis) for axis in (0, 1))
    tiles = Tiles.sampled(*parts(replace(arrangement, walled=walled)))
    return tiles if tiles and tiles.pilot.wet.any() else None


def on_cells(values: AnyArray, cells: Labels) -> xr.DataArray:
    """An array (levels, *horizontal) on the cells' dimensions. One of length 1 serves any index."""
    dims = zip((cells.levels or "no levels", *cells.horizontal), values.shape, strict=True)
    return xr.DataArray(values, dims=[dim if size > 1 else f"any {dim}" for dim, size in dims])


def padded(array: xr.DataArray, sizes: Mapping[str, int]) -> xr.DataArray:
    """An array with its last row or column repeated, along the dimensions that are one short."""
    for dim in (dim for dim, size in sizes.items() if array.sizes.get(dim, size) < size):
        parts = [array, *[array.isel({dim: slice(-1, None)})] * (sizes[dim] - array.sizes[dim])]
        array = xr.concat(parts, dim, coords="minimal", compat="override", join="override")
    return array


def _assemble(
    assemble: Assemble, whole: Place, dims: tuple[str, ...], source: Any, place: Place
) -> FaceDomain | None:
    (description, flags), arrangement = source, place.topology.arrangement
    region = arrangement.cells_in(place.region)
    inside = everywhere(tuple(map(len, region)))
    description = cut(description, dict(zip(dims, inside, strict=True)))
    if (
        centres := assemble(description, replace(whole, region=region, levels=place.levels))
    ) is None:
        return None
    return face_domain(centres, arrangement, (flags[0].values, flags[1].values), uuid.uuid4().hex)


def _strip(tiles: Tiles[None], axis: int, lines: IntArray) -> FaceDomain | None:
    """The faces about some columns (axis 0) or rows."""
    region = list(everywhere(tiles.topology.shape))
    region[-1 - axis] = lines
    found = tiles.at(tiles.topology.around(tuple(region), 0))
    return found[0] if found and isinstance(found[0], FaceDomain) else None


def _is_walled(tiles: Tiles[None], axis: int) -> bool:
    """`Arrangement.walled`, from the edge that the arrays store."""
    seams, ahead = tiles.topology.cells, tiles.topology.arrangement.ahead[axis]
    start = (seams.cut or 0) if axis == 0 and not seams.panel_axis else 0
    if not seams.panel_axis and seams.period[-1 - axis] and not start:
        return True  # there is no edge
    strip = _strip(tiles, axis, np.array([start - ahead]) % seams.shape[-1 - axis])
    return strip is None or (strip.mesh.arrangement.walled or ())[axis]


def signs_at_folds(tiles: Tiles[None]) -> list[tuple[int, IntArray]]:
    """`FaceMesh.signs` on the rows beside each fold, with the first of those rows."""
    seams, found = tiles.topology.cells, []
    count = seams.shape[0]
    for fold in () if seams.panel_axis else seams.folds:
        rows = np.arange(count)[np.abs(np.arange(count) - fold.rows / 2) < _NEAR_FOLD]
        if (strip := _strip(tiles, 1, rows)) is not None and strip.place is not None:
            found.append((int(strip.place.region[1][0]), strip.mesh.signs))
    return found
