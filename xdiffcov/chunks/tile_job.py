"""What a task does with its tile: it builds pipelines, and filters or normalizes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.chunks.halos import Tile
from xdiffcov.chunks.windows import Prepared
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.fills import check_guess, stray_values
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.series import Bounds
from xdiffcov.filters.steps import Chain, Input, steps_in
from xdiffcov.filters.survey import Reach
from xdiffcov.grid.region import RIM, Region, common, put, take, within
from xdiffcov.normalization.blocks import block_with_margin
from xdiffcov.normalization.methods import Method
from xdiffcov.runtime.arrays import FloatArray

_PER_DEPTH = 3  # cells along a piece's side, for each of its halo
_MOST_CELLS = 2**21  # in a piece with its halo, each of which takes about 200 bytes
_MOST_GROWTH = 1.5  # of the work, by halving a piece


class Parameters(NamedTuple):
    """What an operator has on the grid. `factors` are its normalization, if that was given."""

    definition: Definition
    factors: xr.DataArray | None


class Prepare(Protocol):
    def __call__(
        self,
        domain: Domain,
        definition: Definition,
        factors: xr.DataArray | None = None,
        bounds: Bounds | None = None,
    ) -> Prepared:
        """The pipeline of a tile."""


Local: TypeAlias = Callable[[Domain, Definition, FloatArray, int], FloatArray]
"""From a tile, its models and a block (..., parts, levels, *horizontal) to so many parts."""


def in_pieces(
    function: Local, count: int, depth: int, grid: Tiles[Parameters], tile: Tile, x: FloatArray
) -> FloatArray:
    """A function on the pieces of a tile in turn, with halos of this depth. Land has NaN."""
    *fields, _, levels = x.shape[: -len(tile.own)]
    result = np.full((*fields, count, levels, *map(len, tile.own)), np.nan, x.dtype)
    for own in grid.topology.pieces(tile.own):
        if found := grid.at(region := grid.topology.around(own, depth)):
            block = take(x, within(region, tile.region))
            values = function(found[0], found[1].definition, block, count)
            put(result, within(own, tile.own), take(values, within(own, region)))
    return result


@dataclass(frozen=True, eq=False)
class Job:
    """What the tasks do. They work on pieces of a chunk in turn, which bounds their memory.

    `provisional` and the note on the `mask` are for checking pieces that are all land.
    """

    reach: Reach | None
    prepare: Prepare
    provisional: bool
    mask: str
    itemsize: int = 8

    def depth(self, grid: Tiles[Any], own: Region, chains: Sequence[Chain]) -> int:
        steps = steps_in(chains[0], "horizontal")
        if not (self.reach and steps):
            return 0
        return self.reach.depth(grid.topology, own, steps[0].product, self.itemsize)

    def regions(
        self, grid: Tiles[Any], own: Region, chains: Sequence[Chain]
    ) -> tuple[Region, Region]:
        """The cells that a result depends on, and those with the rim that gives their sizes."""
        topology, steps = grid.topology, steps_in(chains[0], "horizontal")
        if not (self.reach and steps):
            return (felt := topology.around(own, 0)), topology.around(felt, RIM)
        felt = self.reach.felt(topology, own, steps[0].product, self.itemsize)
        return felt, topology.around(felt, RIM + 2 * (self.reach.survey.stride - 1))

    def pieces(
        self, grid: Tiles[Any], own: Region, chains: Sequence[Chain]
    ) -> Iterator[tuple[Region, tuple[Region, Region]]]:
        """A region in parts, with their `regions`.

        One that its halo makes large is halved, if that adds little work.
        """

        def size(part: Region) -> int:
            return prod(map(len, self.regions(grid, part, chains)[1]))

        waiting = grid.topology.pieces(own, _PER_DEPTH * self.depth(grid, own, chains))
        while waiting:
            regions = self.regions(grid, part := waiting.pop(), chains)
            whole = prod(map(len, regions[1]))
            if whole > _MOST_CELLS and (ways := grid.topology.halves(part)):
                work, both = min(((sum(map(size, h)), h) for h in ways), key=itemgetter(0))
                if work < _MOST_GROWTH * whole:
                    waiting += both
                    continue
            yield part, regions

    def filter(
        self, chains: Sequence[Chain], grid: Tiles[Parameters], tile: Tile, x: FloatArray
    ) -> FloatArray:
        result = np.full((*x.shape[: -len(tile.own)], *map(len, tile.own)), np.nan, x.dtype)
        widest = self.regions(grid, tile.own, chains)[0], tile.region
        for own, regions in self.pieces(grid, tile.own, chains):
            # Both halos are enough, and that of a piece may be the wider in places.
            limits = zip(regions, widest, strict=True)
            felt, region = (common(*both) for both in limits)
            block = take(x, within(region, tile.region))
            if (values := self._filter_piece(chains, grid, felt, region, block)) is not None:
                put(result, within(own, tile.own), take(values, within(own, region)))
        return result

    def _filter_piece(
        self,
        chains: Sequence[Chain],
        grid: Tiles[Parameters],
        felt: Region,
        region: Region,
        x: FloatArray,
    ) -> FloatArray | None:
        given = chains[0][0]
        if (at := grid.at(region)) is None:
            if isinstance(given, Input):
                check_guess(x.reshape(1, -1), np.zeros(x.size, bool), given.label, self.mask)
                if self.provisional and (stray := np.count_nonzero(~np.isnan(x))):
                    raise stray_values(given.label, int(stray))
            return None
        domain, (definition, _) = at
        bounds, rim = None, np.ones(domain.mesh.shape, bool)
        put(rim, within(felt, region), False)
        if self.reach is not None and domain.place is not None:
            bounds = Bounds(self.reach.survey.bounds[:, domain.place.levels], rim.ravel())
        pipeline = self.prepare(domain, definition, bounds=bounds)
        block = np.array(x, order="C").reshape(-1, *domain.wet.shape)
        if isinstance(given, Input):  # whether a face there is open depends on the cell beyond
            outer = np.flatnonzero(rim)
            block[..., outer] = np.where(domain.wet[:, outer], 0, np.nan)
        return pipeline.run_chains(chains, block, domain.everything).reshape(x.shape)

    def normalize(
        self,
        method: Method | None,
        scale_only: bool,
        grid: Tiles[Parameters],
        tile: Tile,
        _: None,
    ) -> FloatArray:
        given: list[xr.DataArray | None] = []

        def at(region: Region) -> tuple[Domain, Definition] | None:
            if (found := grid.exactly_at(region)) is None:
                return None
            given.append(found[1].factors)
            return found[0], found[1].definition

        shape = grid.labels.layout[0], *map(len, tile.own)
        if (block := block_with_margin(at, grid.topology.around, tile.own, method)) is None:
            return np.full(shape, 1 if scale_only else np.nan, float)
        domain, definition, inside = block
        factors = self.prepare(domain, definition, given[-1]).factors
        values = factors.normalize() if scale_only else factors.values()
        return take(values.reshape(-1, *domain.mesh.shape), inside).copy("C")
