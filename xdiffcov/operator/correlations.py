"""The correlations with single cells. On a large grid, only the cells within reach take part."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xdiffcov.chunks.cells import on_zeros
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.locate import locate
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.steps import Input
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.region import Region, positions_in, put, region_of, within
from xdiffcov.grid.topology import Topology
from xdiffcov.normalization.blocks import cutter, in_blocks, steps_on
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.pipeline import Pipeline, prepared
from xdiffcov.operator.tiled import locate_in_tiles
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray
from xdiffcov.runtime.options import check_memory

_LEAST = 8  # cells around a point

Near: TypeAlias = Callable[[Region], tuple[Domain, Definition, Any] | None]
"""Gives the domain of a region, the models there, and any given factors."""


def correlations(
    handle: Handle[Pipeline], method: Method | None, at: Mapping[Hashable, Any]
) -> tuple[AnyArray, bool]:
    """Fields (points, levels, *horizontal), and whether `at` holds arrays of points."""
    if isinstance(handle, TiledHandle) and not handle.grid.is_mesh:
        grid = handle.grid
        level, regions, several = locate_in_tiles(grid, at)
        levels = _levels(level, len(regions), handle.definition, grid.pilot, at)

        def near(region: Region) -> tuple[Domain, Definition, Any] | None:
            found = grid.exactly_at(region)
            return (found[0], *found[1]) if found else None

        patches = list(map(partial(_patch, near, grid.topology, method), regions, levels))
        return on_zeros(replace(grid, parameters=None), patches), several
    pipeline, labels = handle.pipeline, handle.labels
    domain, mesh, models = pipeline.domain, pipeline.domain.mesh, pipeline.factors.definition
    level, cells, several = locate(domain, at)
    levels = _levels(level, len(cells), handle.definition, domain, at)
    check_memory(
        3 * len(cells) * domain.wet.size * labels.dtype.itemsize,
        f"{len(cells):,} points",
        "Ask for fewer",
    )
    if not (method and models and pipeline.horizontal and in_blocks(pipeline.horizontal, models)):
        return _of_cells(pipeline, handle.definition, cells, levels).reshape(
            -1, *labels.layout
        ), several
    blank = np.where(domain.wet, labels.dtype.type(0), labels.dtype.type(np.nan)).reshape(
        labels.layout
    )
    fields, cut = np.repeat(blank[None], len(cells), axis=0), cutter(domain, models)
    for field, cell, row in zip(fields, cells, levels, strict=True):
        own = region_of(np.array([cell]), mesh.shape)
        put(
            field,
            *_patch(
                lambda region: (*found, None) if (found := cut(region)) else None,
                mesh,
                method,
                own,
                row,
            ),
        )
    return fields, several


def _levels(
    level: IntArray | None, count: int, definition: Definition, domain: Domain, at: object
) -> list[Any]:
    """For each point, what picks its levels."""
    if level is None and definition.ndim != 2 and len(domain.wet) > 1:
        raise ValueError(f"at={at!r} names no level. Add 'depth' or {domain.axes['z']!r}.")
    return [slice(None)] * count if level is None else list(level)


def _of_cells(
    pipeline: Pipeline, definition: Definition, cells: IntArray, levels: list[Any]
) -> FloatArray:
    domain = pipeline.domain
    impulses = np.zeros((len(cells), *domain.wet.shape))
    for impulse, cell, level in zip(impulses, cells, levels, strict=True):
        impulse[level, domain.mesh.owner == cell] = 1
    return pipeline.run(definition.apply(Input()), impulses)


def _patch(
    near: Near, seams: Mesh | Topology, method: Method | None, cell: Region, level: Any
) -> tuple[Region, FloatArray]:
    """The region beyond which the correlation with a cell is below `tol`, and its values there."""
    depth, needed = 0, _LEAST
    while depth < needed:  # cells further out may be smaller
        depth, region = needed, seams.around(cell, needed)
        found = near(region)
        assert found is not None
        domain, definition, factors = found
        if definition.horizontal is not None:
            steps, stride = steps_on(domain, definition, definition.settings.tol)
            needed = stride * int(min(steps, 1e5)) + _LEAST
            needed = depth if needed < 1.2 * depth else needed
    position = domain.mesh.owner[positions_in(within(cell, region), domain.mesh.shape)]
    values = _of_cells(
        prepared(domain, definition, factors, method=method), definition, position, [level]
    )
    return region, values.reshape(-1, *domain.mesh.shape)
