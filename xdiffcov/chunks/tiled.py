"""An operator on a grid that tasks read tile by tile, so that nobody holds a whole level."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import dask
import dask.array as da
import numpy as np

from xdiffcov.chunks.cluster import worker_memory
from xdiffcov.chunks.halos import Chunks, Tile, regions_of
from xdiffcov.chunks.handle import Handle, Ready
from xdiffcov.chunks.sizing import at_least, in_batches, merged, rechunked
from xdiffcov.chunks.tile_job import Job, Local, Parameters, Prepare, in_pieces
from xdiffcov.chunks.tiles import map_tiles, own_regions
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.tiles import Tiles
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.base import FilterFactory, Product, factory_for
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.series import degree, spectral_factories
from xdiffcov.filters.steps import Chain, Noise, Step, steps_in
from xdiffcov.filters.survey import Reach, Survey
from xdiffcov.grid.region import RIM, everywhere, take, within
from xdiffcov.grid.tiling import Tiling
from xdiffcov.normalization.blocks import margin_for, margin_tolerance
from xdiffcov.normalization.methods import Method
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import ITERATIONS

_FEWEST = 400  # cells along a chunk's side that repay reading its tile
_SURVEYED = 8  # levels in one task of the survey


def surveyed(grid: Tiles[Parameters], memory: float) -> Reach | None:
    """Stream the grid once, for the reach of the horizontal filters. See `Reach.of`."""
    labels, stride = grid.labels, 0
    factory = _factory(grid.pilot, grid.pilot_parameters)
    assert labels.chunks is not None
    across = _wide(grid.topology, labels.chunks[-len(labels.horizontal) :], _FEWEST)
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
        if needed > grid.topology.longest_stride:
            return None
    if survey.warning and "warning" not in grid.pilot.notes:
        warn(survey.warning, GridWarning)
    reach = Reach.of(factory, survey, min(memory, worker_memory() or memory))
    if reach and (room := grid.topology.deepest) < np.inf:
        widest = reach.depth(grid.topology, everywhere(grid.topology.shape), Product.COVARIANCE)
        return reach if widest + RIM + 2 * survey.stride <= room else None
    return reach


def _factory(domain: Domain, parameters: Parameters) -> FilterFactory:
    model, settings = parameters.definition.horizontal, parameters.definition.settings
    assert model is not None
    return factory_for(model, domain, "horizontal", settings)


def _survey(depth: int, grid: Tiles[Parameters], tile: Tile, _: None) -> Any:
    pieces = (
        (own, grid.at(grid.topology.around(own, depth))) for own in grid.topology.pieces(tile.own)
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
        self._job = Job(reach, prepare, grid.pilot.provisional, grid.pilot.notes["mask"])
        self._pilot = prepare(grid.pilot, *grid.pilot_parameters)

    def check(self, chain: Chain) -> None:
        self._pilot.check(chain)

    def plan(self, filters: list[Step], chunks: Chunks, itemsize: int) -> tuple[Chunks, list[Tile]]:
        """Chunks are joined only until they are wider than their halos."""
        job = replace(self._job, itemsize=itemsize)
        depth = max(job.depth(self.grid, own, [filters]) for own in own_regions(self.grid, chunks))
        return _wide(self.grid.topology, chunks, depth) if filters else chunks, []

    def fuses(self, x: da.Array) -> bool:
        return self.definition.vertical is None or x.numblocks[-len(self.labels.layout)] == 1

    def run(
        self, chains: Sequence[Chain], name: str, x: da.Array, tiles: Sequence[Tile] = ()
    ) -> da.Array:
        grid, count = self.grid, len(self.labels.horizontal)
        y = _batched(x, grid.topology.tiles_for(x.chunks[-count:]))
        regions, job = own_regions(grid, y.chunks[-count:]), replace(self._job, itemsize=x.itemsize)
        tiles = [Tile(own, job.regions(grid, own, chains)[1]) for own in regions]
        grid = replace(grid, parameters=Parameters(_needed(self.definition, chains), None))
        name = "filter" if name == "whole" else name
        return map_tiles(partial(_filter, job, chains), name, grid, tiles, y.chunks, y.dtype, y)

    def locally(self, function: Local, name: str, x: da.Array, count: int, steps: int) -> da.Array:
        """A function that makes `count` parts of those of x (..., parts, levels, *horizontal).

        The parts are one chunk, and a result depends on cells up to so many `steps` away.
        """
        grid, first = self.grid, x.ndim - len(self.labels.horizontal)
        depth = RIM + (steps + 2) * (self.survey.stride if self.survey else 1)
        wide = dict(enumerate(_wide(grid.topology, x.chunks[first:], depth), first))
        x = merged(x, wide, [first - 1, *range(first - 2)])
        regions = own_regions(grid, x.chunks[first:])
        tiles = [Tile(own, grid.topology.around(own, depth)) for own in regions]
        chunks = *x.chunks[: first - 2], (count,), *x.chunks[first - 1 :]
        grid = replace(grid, parameters=Parameters(replace(self.definition, vertical=None), None))
        job = partial(in_pieces, function, count, depth)
        return map_tiles(job, name, grid, tiles, chunks, x.dtype, x)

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
        blocks = regions_of(topology.blocks)
        tiles = [Tile(own, topology.around(topology.around(own, margin), RIM)) for own in blocks]
        function = partial(self._job.normalize, self._method, scale_only)
        chunks = self.labels.layout[:1], *topology.blocks
        values = map_tiles(function, "normalize", self.grid, tiles, chunks, float)
        if not topology.has_copies:
            return values
        tiles, none = [Tile(own, topology.around(own, 0)) for own in blocks], cast(Any, None)
        description = self.grid.description if topology.owners(tiles[0].region) is None else None
        bare = replace(self.grid, description=description, parameters=none)
        return map_tiles(owners_in_tile, "copy", bare, tiles, chunks, float, values)


def _filter(
    job: Job, chains: Sequence[Chain], grid: Tiles[Parameters], tile: Tile, x: FloatArray
) -> FloatArray:
    if isinstance(chains[0][0], Noise):  # a corner without cells lacks the members' numbers
        numbers = np.nanmax(x, axis=tuple(range(-len(tile.own), 0)), keepdims=True)
        x = np.broadcast_to(numbers, x.shape)
    return job.filter(chains, grid, tile, x)


def _wide(seams: Tiling, chunks: Chunks, depth: int) -> Chunks:
    """A short last chunk stays apart if it can, since a larger one would hold fewer fields."""
    least, found = max(depth, _FEWEST), []
    for axis, sizes in enumerate(chunks, -len(chunks)):
        fine = min(sizes[:-1], default=0) >= least and sizes[-1] >= depth
        found.append(sizes if fine or axis == seams.panel_axis else at_least(sizes, least))
    return tuple(found)


def _batched(x: da.Array, tiles: Chunks) -> da.Array:
    """x with as many fields in a chunk as one of the `tiles` has room for."""
    first = x.ndim - len(tiles)
    like = merged(x, dict(enumerate(tiles, first)), range(first - 1))
    return rechunked(x, (*in_batches(like, range(first)).chunks[:first], *x.chunks[first:]))


def owners_in_tile(grid: Tiles[Any], tile: Tile, x: FloatArray) -> FloatArray:
    """The values of the owners. The cells are read only if the seams do not tell those."""
    if (owners := grid.topology.owners(tile.region)) is None:
        if (found := grid.at(tile.region)) is None:
            return take(x, within(*tile))
        owners = found[0].mesh.owner.reshape(found[0].mesh.shape)
    return x.reshape(len(x), -1)[:, take(owners, within(*tile))]


def _needed(definition: Definition, chains: Sequence[Chain]) -> Definition:
    """A definition without the model that some chains do not use."""
    steps = [step for chain in chains for step in chain]
    return Definition(
        definition.horizontal if steps_in(steps, "horizontal") else None,
        definition.vertical if steps_in(steps, "vertical") else None,
        definition.settings,
    )
