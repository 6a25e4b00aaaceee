"""The grid of a large lazy field, which tasks read tile by tile, and points on it."""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xdiffcov.chunks.cells import lazy_cells, nearest_cells
from xdiffcov.domain.arrays import decoded, label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.locate import cells_of, read_request
from xdiffcov.domain.tiles import Tiles
from xdiffcov.grid.region import within
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import read_tiles
from xdiffcov.runtime.arrays import AnyArray, IntArray, is_lazy
from xdiffcov.runtime.cache import digest
from xdiffcov.runtime.nested import replaced

_NEAR = 32  # cells around a point in which to look for the wet one to suggest


class TiledGrid(Grid):
    """A grid whose arrays are lazy. `whole` reads all of it, for the methods that need that."""

    def __init__(self, tiles: Tiles[Any], whole: Callable[[], Domain]) -> None:
        self._tiles, self._whole = replace(tiles, parameters=None), whole

    @cached_property
    def _domain(self) -> Domain:  # type: ignore[override]
        return self._whole()

    @property
    def _known(self) -> Domain:
        return self._tiles.pilot

    @property
    def _labels(self) -> Labels:
        return replace(self._tiles.labels, order=())

    def _cells(
        self,
        function: Callable[[Domain], np.ndarray],
        name: str,
        dtype: DTypeLike,
        by_level: bool = True,
    ) -> AnyArray:
        values = lazy_cells(function, name, self._tiles, dtype, by_level)
        return values if by_level and self._labels.levels else values[0]


def grid_for(
    field: xr.DataArray, dataset: xr.Dataset | None, grid: Any = None, **options: Any
) -> Grid:
    """The grid of a field, in tiles where that is possible. The keywords are `domain_for`'s."""
    if tiles := tiles_for(field, dataset, grid, **options):
        return TiledGrid(
            tiles, partial(domain_for, *deepcopy((field, dataset)), grid, **deepcopy(options))
        )
    return Grid(domain_for(field, dataset, grid, **options))


def changed_grid(grid: Grid, change: Callable[[Domain], Domain], name: str) -> Grid:
    """A grid with a `change` to its domain, or to that of each of its tiles."""
    if not isinstance(grid, TiledGrid):
        return Grid(change(grid._domain))
    tiles, whole = grid._tiles, partial(_changed, change, grid._whole)
    assemble, key = partial(_changed, change, tiles.assemble), digest(tiles.key, name)
    return TiledGrid(replace(tiles, assemble=assemble, pilot=change(tiles.pilot), key=key), whole)


def _changed(change: Callable[[Domain], Domain], read: Callable[..., Any], *where: Any) -> Any:
    return (domain := read(*where)) and change(domain)


def tiles_for(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any,
    regions: Any = None,
    **overrides: Any,
) -> Tiles[None] | None:
    """`domain_for` in tiles. None if the grid is small, in memory, or of a kind that has none."""
    if regions is not None and regions is not False:
        return None
    if grid is None or isinstance(grid, xr.Dataset):
        return read_tiles(decoded(field), dataset, grid, Overrides.from_keywords(overrides))
    if not (isinstance(grid, TiledGrid) and is_lazy(field)) or any(
        v is not None for v in overrides.values()
    ):
        return None
    grid._tiles.labels.check(field, label_of(field))
    return replace(grid._tiles, labels=grid._tiles.labels.like(field))


def locate_in_tiles(
    grid: Tiles[Any],
    at: Mapping[Hashable, Any],
    view: Callable[[Domain], Domain] = lambda tile: tile,
    centres: Tiles[Any] | None = None,
) -> tuple[IntArray | None, IntArray, bool]:
    """`locate`, for which only a few cells around the points are read.

    `view` gives those points of a tile that count. Each is near the same index of the `centres`.
    """
    pilot, grid = view(grid.pilot), replace(grid, parameters=None)
    request, dims = read_request(pilot, at), pilot.mesh.dims
    assert pilot.place is not None
    indices = (
        [request.indices[dim] for dim in dims]
        if request.points is None
        else nearest_cells(centres or grid, request.points)
    )
    levels, cells = [], []
    for point, cell in enumerate(zip(*indices, strict=True)):
        own = grid.region_at(tuple(np.array([index]) for index in cell))
        found = grid.at(grid.topology.around((*grid.place.region[: -len(own)], *own), _NEAR))
        if found is None or not (tile := view(found[0])).wet.any():
            where = ", ".join(f"{dim}={index}" for dim, index in zip(dims, cell, strict=True))
            raise ValueError(f"The point at index {where} is on land. Choose a wet cell.")
        assert tile.place is not None
        one = replaced(request, np.ndarray, itemgetter([point]))
        index = one.indices | dict(zip(dims, within(own, tile.place.region), strict=True))
        level, position = cells_of(tile, one._replace(indices=index, size=1))
        levels.append(level)
        cells.append(pilot.place.topology.positions(tile.place.cell(position[0])))
    named = [level for level in levels if level is not None]
    return np.concatenate(named) if named else None, np.concatenate(cells), request.several
