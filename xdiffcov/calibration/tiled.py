"""The two steps of an estimate on a grid in tiles, so that nobody holds a whole level."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.calibration.moments import Estimator, Request, limits_on, square_side
from xdiffcov.chunks.cluster import token
from xdiffcov.chunks.ensembles import STEPS, from_owners, member_sums, on_columns, shifted
from xdiffcov.chunks.halos import Tile
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.fills import warn_of_fills
from xdiffcov.domain.tiles import Tiles
from xdiffcov.grid.region import take, within
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray


def suits(tiles: Tiles[None]) -> bool:
    """Whether it has rows and columns, and tiles that show directions as the whole grid does."""
    return len(tiles.labels.horizontal) > 1 and tiles.pilot.mesh.tiles_alike(anisotropic=True)


class OnTiles:
    """Parts are lazy arrays (..., levels, *horizontal)."""

    def __init__(
        self, tiles: Tiles[None], whole: Callable[[], Domain], request: Request, limits: Any
    ) -> None:
        self.grid, self.labels = TiledGrid(tiles, whole), tiles.labels
        self._tiles, self._request = tiles, request
        self._limited = tiles.with_parameters(limits, token(tiles.key, limits))
        limits_on(tiles.pilot, self._limited.pilot_parameters)
        self._area = float(self.grid.area.sum()) if limits[1] is None else np.nan

    def raw(self, x: AnyArray) -> list[AnyArray]:
        """(std, xx, xy, yy, few neighbours, zz), from members along the first axis."""
        sums, function = member_sums(self._tiles, x), partial(_raw, self._request)
        return list(on_columns(function, "fit", self._tiles, sums, 6, 1, square_side()))

    def bounded(self, parts: list[AnyArray]) -> list[AnyArray]:
        """(xx, xy, yy, zz, flag) from those."""
        function, side = partial(_bounded, self._request, self._area), square_side()
        found = on_columns(function, "bound", self._limited, np.stack(parts), 5, 0, side)
        return list(from_owners(self._tiles, found))


def _raw(request: Request, grid: Tiles[None], tile: Tile, sums: FloatArray) -> FloatArray:
    region = grid.topology.around(grid.topology.around(tile.own, 0), 1)
    first = -len(region)
    if (found := grid.exactly_at(region)) is None:
        return np.full((6, *sums.shape[1:first], *map(len, tile.own)), np.nan)
    job, sums = Estimator(found[0], request), take(sums, within(region, tile.region))
    shape, sums = sums.shape[1:], sums.reshape(*sums.shape[:first], -1)
    warn_of_fills(sums[-2:], job.domain.wet, "The ensemble")
    products = np.concatenate(list(sums[3:-2]), axis=-1)[..., _slots(job)]
    sums = np.concatenate([*sums[:3], products], axis=-1)
    raw = job.raw(sums, shifted(sums, 1), np.arange(shape[first - 1]))
    parts = np.split(raw, 6, axis=-1)
    parts[5] = job.vertical_metric(parts[5])
    return take(np.reshape(parts, (6, *shape)), within(tile.own, region)).copy()


def _slots(job: Estimator) -> IntArray:
    """For each pair, where its product is among those of all positions for each of the `STEPS`."""
    mesh, pairs = job.domain.mesh, job.pairs
    assert job.domain.place is not None
    topology, slots = job.domain.place.cut, np.full(pairs.weight.shape, -1)
    for number, step in enumerate(STEPS):
        reached = topology.shifted(*step)
        for cell, other in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
            slots = np.where(reached[cell] == other, number * len(mesh) + cell, slots)
    assert (slots >= 0).all()
    return slots


def _bounded(
    request: Request, area: float, grid: Tiles[Any], tile: Tile, raw: FloatArray
) -> FloatArray:
    region, first = grid.topology.around(tile.own, 0), -len(tile.own)
    if (found := grid.exactly_at(region)) is None:
        return np.full((5, *raw.shape[1:first], *map(len, tile.own)), np.nan)
    job = Estimator(found[0], request, limits_on(*found), area)
    raw = take(raw, within(region, tile.region))
    joined = np.concatenate(list(raw.reshape(*raw.shape[:first], -1)), axis=-1)
    parts = np.split(job.bounded(joined, np.arange(raw.shape[first - 1])), 5, axis=-1)
    return take(np.reshape(parts, (5, *raw.shape[1:])), within(tile.own, region)).copy()
