"""An operator on a grid that tasks read tile by tile, so that nobody holds a whole level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, cast

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xdiffcov.chunks.cluster import worker_memory
from xdiffcov.chunks.halos import Chunks, Tile, regions_of
from xdiffcov.chunks.handle import Handle, Ready
from xdiffcov.chunks.sizing import at_least, in_batches, merged, rechunked
from xdiffcov.chunks.tiles import map_tiles, own_regions
from xdiffcov.chunks.windows import Prepared
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.fills import check_guess, stray_values
from xdiffcov.domain.tiles import Tiles
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.base import FilterFactory, factory_for
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.series import Bounds, degree, spectral_factories
from xdiffcov.filters.steps import Chain, Input, Step, steps_in
from xdiffcov.filters.survey import Reach, Survey
from xdiffcov.grid.curve import LONGEST_STRIDE
from xdiffcov.grid.cut import pieces_of
from xdiffcov.grid.region import RIM, Region, common, everywhere, halves, put, split, take, within
from xdiffcov.grid.topology import Topology
from xdiffcov.normalization.blocks import block_with_margin, margin_for, margin_tolerance
from xdiffcov.normalization.methods import Method
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import ITERATIONS

_FEWEST = 400  # cells along a chunk's side that repay reading its tile
_SURVEYED = 8  # levels in one task of the survey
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


def surveyed(grid: Tiles[Parameters], memory: float) -> Reach | None:
    """Stream the grid once, for the reach of the horizontal filters. See `Reach.of`."""
    labels, stride = grid.labels, 0
    factory = _factory(grid.pilot, grid.pilot_parameters)
    assert labels.chunks is not None
    across = tuple(at_least(sizes, _FEWEST) for sizes in labels.chunks[-len(labels.horizontal) :])
    levels = at_least(labels.chunks[0], _SURVEYED) if labels.levels else (1,)
    needed = factory.stride
    while stride < needed:  # ellipses may need longer steps than those of the pilot
        stride = needed
        depth = (ITERATIONS + 2) * stride + RIM
        tiles = [Tile(own, grid.topology.around(own, depth)) for own in own_regions(grid, across)]
        found = map_tiles(partial(_survey, depth), "survey", grid, tiles, (levels, *across), object)
        survey = Survey.joined(
            [each for own in dask.compute(*found.to_delayed().flat) for each in own]
        )
        needed = survey.stride
        if grid.is_mesh and needed > LONGEST_STRIDE:
            return None
    if survey.warning and "warning" not in grid.pilot.notes:
        warn(survey.warning, GridWarning)
    return Reach.of(factory, survey, min(memory, worker_memory() or memory))


def _factory(domain: Domain, parameters: Parameters) -> FilterFactory:
    model, settings = parameters.definition.horizontal, parameters.definition.settings
    assert model is not None
    return factory_for(model, domain, "horizontal", settings)


def _survey(depth: int, grid: Tiles[Parameters], tile: Tile, _: None) -> Any:
    pieces = (
        (own, grid.at(grid.topology.around(own, depth)))
        for own in pieces_of(grid.topology, tile.own)
    )
    levels = grid.labels.layout[0]
    return [Survey.of_tile(_factory(*at), at[0], own, levels) for own, at in pieces if at]


class TiledHandle(Handle[Ready]):
    """Has each task build the pipelines of its own tiles.

    `whole` reads the whole grid, for the few methods that need that. `method` is None if the
    factors are given, and `reach` if there is no horizontal model.
    """

    def __init__(
        self,
        grid: Tiles[Parameters],
        reach: Reach | None,
        method: Method | None,
        prepare: Prepare,
        whole: Callable[[], Ready],
    ) -> None:
        super().__init__(grid.parameters.definition, grid.labels, grid.key, whole)
        self.grid, self._method = grid, method
        self.survey = reach.survey if reach else None
        self._job = _Job(reach, prepare, grid.pilot.provisional, grid.pilot.notes["mask"])
        self._pilot = prepare(grid.pilot, *grid.pilot_parameters)

    def check(self, chain: Chain) -> None:
        self._pilot.check(chain)

    def plan(self, filters: list[Step], chunks: Chunks, itemsize: int) -> tuple[Chunks, list[Tile]]:
        """Chunks are joined only until they are wider than their halos. A mesh has its own."""
        if self.grid.is_mesh:
            return chunks, []
        job = replace(self._job, itemsize=itemsize)
        depth = max(job.depth(self.grid, own, [filters]) for own in regions_of(chunks))
        return tuple(at_least(sizes, max(depth, _FEWEST) if filters else 1) for sizes in chunks), []

    def fuses(self, x: da.Array) -> bool:
        return self.definition.vertical is None or x.numblocks[-len(self.labels.layout)] == 1

    def run(
        self, chains: Sequence[Chain], name: str, x: da.Array, tiles: Sequence[Tile] = ()
    ) -> da.Array:
        grid, count = self.grid, len(self.labels.horizontal)
        y = _for_blocks(x, grid) if grid.is_mesh else in_batches(x, range(x.ndim - count))
        regions, job = own_regions(grid, y.chunks[-count:]), replace(self._job, itemsize=x.itemsize)
        tiles = [Tile(own, job.regions(grid, own, chains)[1]) for own in regions]
        grid = replace(grid, parameters=Parameters(_needed(self.definition, chains), None))
        name = "filter" if name == "whole" else name
        return map_tiles(partial(job.filter, chains), name, grid, tiles, y.chunks, y.dtype, y)

    def normalized(self, scale_only: bool) -> da.Array:
        """D or else Λ, as (levels, *horizontal), from a task for each block."""
        topology, reach, margin = self.grid.topology, self._job.reach, 0
        if reach is not None and self._method is not None:
            assert self._pilot.horizontal is not None
            # A block's own bound may be up to twice as loose as that of the whole level.
            tol, loose = (
                margin_tolerance(self.definition, self._method),
                2 * reach.survey.bounds.max(axis=1),
            )
            series = zip(spectral_factories(self._pilot.horizontal.factory), loose, strict=True)
            margin = margin_for(max(degree(*each, tol) for each in series), reach.survey.stride)
        blocks = pieces_of(topology, everywhere(topology.shape))
        tiles = [Tile(own, topology.around(topology.around(own, margin), RIM)) for own in blocks]
        assert self.labels.chunks is not None
        sides = (tuple(len(own) for (own,) in split((np.arange(n),))) for n in topology.shape)
        across = self.labels.chunks[-1:] if self.grid.is_mesh else sides
        function = partial(self._job.normalize, self._method, scale_only)
        chunks = self.labels.layout[:1], *across
        values = map_tiles(function, "normalize", self.grid, tiles, chunks, float)
        if self.grid.is_mesh:  # copies lie where their originals do
            return values
        # A copy of a cell may lie in another block than its original.
        tiles, none = [Tile(own, topology.around(own, 0)) for own in blocks], cast(Any, None)
        description = None if isinstance(topology, Topology) else self.grid.description
        bare = replace(self.grid, description=description, parameters=none)
        return map_tiles(owners_in_tile, "copy", bare, tiles, chunks, float, values)


def _for_blocks(x: da.Array, grid: Tiles[Any]) -> da.Array:
    """Fields on a mesh, with as many in a chunk as a block of its curve has room for."""
    like = merged(x, {x.ndim - 1: grid.topology.blocks}, range(x.ndim - 2))
    return rechunked(x, (*in_batches(like, range(x.ndim - 1)).chunks[:-1], x.chunks[-1]))


def owners_in_tile(grid: Tiles[Any], tile: Tile, x: FloatArray) -> FloatArray:
    """The values of the owners, which for an array of cells follow from its seams alone."""
    if isinstance(grid.topology, Topology):
        owners = grid.place.cut.shifted(0, 0).reshape(grid.place.cut.shape)
    elif found := grid.at(tile.region):
        owners = found[0].mesh.owner.reshape(found[0].mesh.shape)
    else:
        return take(x, within(*tile))
    return x.reshape(len(x), -1)[:, take(owners, within(*tile))]


def _needed(definition: Definition, chains: Sequence[Chain]) -> Definition:
    """A definition without the model that some chains do not use."""
    steps = [step for chain in chains for step in chain]
    return Definition(
        definition.horizontal if steps_in(steps, "horizontal") else None,
        definition.vertical if steps_in(steps, "vertical") else None,
        definition.settings,
    )


@dataclass(frozen=True, eq=False)
class _Job:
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

    def pieces(self, grid: Tiles[Any], own: Region, chains: Sequence[Chain]) -> Iterator[Region]:
        """A region in parts. One that its halo makes large is halved, if that adds little work."""

        def size(part: Region) -> int:
            return prod(map(len, self.regions(grid, part, chains)[1]))

        waiting = pieces_of(grid.topology, own, _PER_DEPTH * self.depth(grid, own, chains))
        while waiting:
            part = waiting.pop()
            if not grid.is_mesh and (whole := size(part)) > _MOST_CELLS:
                work, both = min(((sum(map(size, h)), h) for h in halves(part)), key=itemgetter(0))
                if work < _MOST_GROWTH * whole:
                    waiting += both
                    continue
            yield part

    def filter(
        self, chains: Sequence[Chain], grid: Tiles[Parameters], tile: Tile, x: FloatArray
    ) -> FloatArray:
        result = np.full((*x.shape[: -len(tile.own)], *map(len, tile.own)), np.nan, x.dtype)
        widest = self.regions(grid, tile.own, chains)[0], tile.region
        for own in self.pieces(grid, tile.own, chains):
            # Both halos are enough, and that of a piece may be the wider in places.
            limits = zip(self.regions(grid, own, chains), widest, strict=True)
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
