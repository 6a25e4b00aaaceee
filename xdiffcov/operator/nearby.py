"""Small operators that stand for a large one around single cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.chunks.tile_job import Parameters
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.definition import Definition
from xdiffcov.grid.region import Region
from xdiffcov.normalization.blocks import cutter, steps_on
from xdiffcov.normalization.estimate import pooled
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.pipeline import Pipeline, prepared

_LEAST = 8  # cells around a point
_PATCHES, _ENOUGH = 4, 50_000  # for a sample of the normalization: patches, or cells in them


@dataclass(frozen=True)
class Nearby:
    """`at` gives the domain of a region, with the models and any given factors there.

    `widened` gives the region within some steps of another.
    """

    at: Callable[[Region], tuple[Domain, Parameters] | None]
    widened: Callable[[Region, int], Region]
    method: Method | None

    @classmethod
    def in_tiles(cls, grid: Tiles[Parameters], method: Method | None) -> "Nearby":
        return cls(grid.exactly_at, grid.topology.around, method)

    @classmethod
    def in_memory(cls, domain: Domain, definition: Definition, method: Method) -> "Nearby":
        def at(region: Region) -> tuple[Domain, Parameters] | None:
            found = cutter(domain, definition)(region)
            return (found[0], Parameters(found[1], None)) if found else None

        return cls(at, domain.mesh.with_margin, method)

    def around(self, cell: Region) -> tuple[Region, Pipeline, Definition]:
        """The region beyond which a wet cell's correlation is below `tol`, and its operator."""
        depth, needed = 0, _LEAST
        while 1.2 * depth < needed:  # cells further out may be smaller
            depth, region = needed, self.widened(cell, needed)
            found = self.at(region)
            assert found is not None
            domain, (definition, factors) = found
            if definition.horizontal is not None:
                steps, stride = steps_on(domain, definition, definition.settings.tol)
                needed = stride * int(min(steps, 1e5)) + _LEAST
        return region, prepared(domain, definition, factors, method=self.method), definition


def sampled_accuracy(grid: Tiles[Parameters], method: Method) -> tuple[int, float | None]:
    """The probes and the estimated error of a normalization in tiles, from a few patches."""
    nearby, pilot = Nearby.in_tiles(grid, method), grid.pilot
    assert pilot.place is not None
    wet = np.flatnonzero(pilot.wet.any(axis=0))
    estimates, cells = [], list[int]()
    for position in np.random.default_rng(0).choice(wet, _PATCHES):
        pipeline = nearby.around(pilot.place.cell(position))[1]
        estimates.append(pipeline.factors.level_variance(pipeline.domain.everything))
        cells.append(int(pipeline.domain.wet.sum()))
        if sum(cells) > _ENOUGH:
            break
    total = pooled(np.zeros(0), estimates, cells)
    return total.samples, total.error
