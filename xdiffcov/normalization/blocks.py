"""Normalizing a large level in blocks, each with a margin that its factors do not feel beyond.

The blocks are fixed, so the factors do not depend on how the data is chunked.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import TypeAlias

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.tiles import cut_out
from xdiffcov.filters.base import factory_for
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.series import degree, graphs_of, is_local, spectral_factories
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.stage_kinds import stage_for
from xdiffcov.grid.region import Region, Window, everywhere, put, take, within
from xdiffcov.normalization.estimate import Estimate, pooled
from xdiffcov.normalization.methods import Method
from xdiffcov.normalization.stages import horizontal_variance
from xdiffcov.runtime.progress import progress

_LONGEST = 1000  # steps of a series, beyond which margins would swamp the blocks
_FELT = 1e-3  # of a correlation's peak: what a margin may miss

Cutter: TypeAlias = Callable[[Region], tuple[Domain, Definition] | None]
"""Gives the domain of a region and the models there, or None if it is all land."""


def margin_for(steps: float, stride: int) -> int:
    """The margin for a series of so many steps.

    A step moves a value by 0.7 cells, and a wall is felt through a mirror image twice as far off.
    """
    return stride * (int(min(steps, 1e5)) // 2 + 4)


def margin_tolerance(definition: Definition, method: Method) -> float:
    """The share of a correlation that margins may miss."""
    return definition.settings.tol if method.name == "exact" else _FELT


def steps_on(domain: Domain, definition: Definition, tol: float) -> tuple[float, int]:
    """The longest horizontal series that a domain needs for an error of `tol`, and its stride."""
    assert definition.horizontal is not None
    factory = factory_for(definition.horizontal, domain, "horizontal", definition.settings)
    levels = islice(graphs_of(factory, domain), 1 if factory.same_on_levels else None)
    bounds = np.max([[graph.bound for graph in graphs] for _, _, graphs in levels], axis=0)
    series = zip(spectral_factories(factory), bounds, strict=True)
    return max(degree(leaf, bound, tol) for leaf, bound in series), factory.stride


def block_with_margin(
    at: Cutter, around: Callable[[Region, int], Region], own: Region, method: Method | None
) -> tuple[Domain, Definition, Region] | None:
    """The domain on which to normalize a block, the models there, and where the block is in it."""
    if (found := at(region := around(own, 0))) and found[1].horizontal and method:
        margin = margin_for(*steps_on(*found, margin_tolerance(found[1], method)))
        found = at(region := around(own, margin))
    return None if found is None else (*found, within(own, region))


def in_blocks(stage: Stage, definition: Definition) -> bool:
    """Whether the filters of a stage are short enough to go by blocks."""
    if not is_local(definition.horizontal):
        return False
    first = stage.part(stage.numbers[0]).filter
    series = spectral_factories(stage.factory)
    steps = max(degree(each, first.graph.bound, _FELT) for each in series)
    room = margin_for(steps, stage.factory.stride) <= stage.domain.mesh.within[0].deepest
    return first.reach is not None and steps <= _LONGEST and room


def cutter(domain: Domain, definition: Definition) -> Cutter:
    """For a domain in memory."""

    def at(region: Region) -> tuple[Domain, Definition] | None:
        mesh, tile = domain.mesh, domain.tile(region)
        models = cut_out(definition, region, mesh.dims, mesh.within[0])
        return (tile, models) if tile.wet.any() else None

    return at


def variance_by_blocks(
    domain: Domain, definition: Definition, window: Window, method: Method
) -> Estimate:
    """`horizontal_variance`, block by block."""
    mesh, shape = domain.mesh, domain.mesh.shape
    blocks, around = mesh.pieces(everywhere(shape)), mesh.with_margin
    variance, estimates, cells = np.full((len(window.levels), *shape), np.nan), [], []
    with progress(len(blocks), "Normalization") as advance:
        for own in blocks:
            if found := block_with_margin(cutter(domain, definition), around, own, method):
                tile, models, inside = found
                assert models.horizontal is not None
                stage = stage_for(models.horizontal, tile, "horizontal", models.settings)
                estimate = horizontal_variance(stage, window, method)
                part = take(estimate.variance.reshape(-1, *tile.mesh.shape), inside)
                put(variance, own, part)
                estimates.append(replace(estimate, variance=np.zeros(0)))
                cells.append(int(np.isfinite(part).sum()))
            advance(1)
    flat, copies = variance.reshape(len(variance), -1), domain.mesh.copies
    flat[:, copies] = flat[:, domain.mesh.owner[copies]]  # they may lie in another block
    return pooled(flat, estimates, cells)
