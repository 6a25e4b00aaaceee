"""What the diagnostics share: the levels of a field as graphs, and its checked values."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.lengths import diffusivity_for
from xdiffcov.filters.parts import CELL_BYTES
from xdiffcov.filters.steps import Input
from xdiffcov.grid.mesh import merge_copies
from xdiffcov.grid.region import Window
from xdiffcov.grid.sections import level_key, level_patch
from xdiffcov.operator.validation import validate
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.read import no_horizontal_grid
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.host import cache_bytes
from xdiffcov.solvers.moments import Moments


class Level(NamedTuple):
    """The positions of the distinct wet cells of a level, and the moments of their Laplacian."""

    position: IntArray
    moments: Moments


_LEVELS: Cache[Level] = Cache(cache_bytes, lambda level: CELL_BYTES * len(level.position))


def level_of(domain: Domain, number: int, unit: str = "m") -> Level:
    """A level that has wet cells, with lengths in `unit`. Levels that are alike share one."""

    def build() -> Level:
        patch = level_patch(domain.mesh, domain.levels, domain.wet, number)
        graph = diffusivity_for(f"1 {unit}", domain, "horizontal").graph(patch, "no-flux")
        return Level(patch.position, Moments(graph))

    return _LEVELS.get((domain.key, level_key(domain.levels, domain.wet, number), unit), build)


def horizontal_domain(field: xr.DataArray, dataset: xr.Dataset | None, **options: Any) -> Domain:
    """The domain of a field that must have a horizontal grid."""
    domain = domain_for(field, dataset, **options)
    if not domain.mesh.dims:
        raise no_horizontal_grid(label_of(field), field.dims)
    return domain


def admitted(domain: Domain, given: Input, block: FloatArray, levels: range) -> FloatArray:
    """A block whose copies of a cell agree, and that has nothing worse than gaps."""
    window = Window(levels)
    block = merge_copies(block, window, domain.mesh, domain.blank)
    land = not (given.lazy and domain.provisional)
    validate(block, window.cut(domain.wet), replace(given, gaps=True), land, domain.notes["mask"])
    return block


def wet_levels(domain: Domain, levels: range) -> list[tuple[int, int]]:
    """The row in a block, and the number, of each of some levels that has wet cells."""
    return [(row, n) for row, n in enumerate(levels) if np.any(domain.wet[n])]
