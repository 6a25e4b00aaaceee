"""The correlations with single cells. On a large grid, only the cells within reach take part."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.chunks.cells import on_zeros
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.locate import locate
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.steps import Input
from xdiffcov.grid.region import Region, positions_in, put, region_of, within
from xdiffcov.normalization.blocks import in_blocks
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.nearby import Nearby
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.operator.tiled import locate_in_tiles
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray
from xdiffcov.runtime.options import check_memory


def correlations(
    handle: Handle[Pipeline], method: Method | None, at: Mapping[Hashable, Any]
) -> tuple[AnyArray, bool]:
    """Fields (points, levels, *horizontal), and whether `at` holds arrays of points."""
    if isinstance(handle, TiledHandle) and not handle.grid.is_mesh:
        grid = handle.grid
        level, regions, several = locate_in_tiles(grid, at)
        levels = _levels(level, len(regions), handle.definition, grid.pilot, at)
        patches = list(map(partial(_patch, Nearby.in_tiles(grid, method)), regions, levels))
        return on_zeros(grid.with_parameters(None, grid.key), patches), several
    pipeline, layout, dtype = handle.pipeline, handle.labels.layout, handle.labels.dtype
    domain, models = pipeline.domain, pipeline.factors.definition
    level, cells, several = locate(domain, at)
    levels, size = _levels(level, len(cells), handle.definition, domain, at), domain.wet.size
    check_memory(3 * len(cells) * size * dtype.itemsize, f"{len(cells):,} points", "Ask for fewer")
    if not (method and models and pipeline.horizontal and in_blocks(pipeline.horizontal, models)):
        fields = _of_cells(pipeline, handle.definition, cells, levels)
        return fields.reshape(-1, *layout), several
    fields, nearby = (
        np.zeros((len(cells), *layout), dtype),
        Nearby.in_memory(domain, models, method),
    )
    np.copyto(fields, np.nan, where=~domain.wet.reshape(layout))
    for field, cell, row in zip(fields, cells[:, None], levels, strict=True):
        put(field, *_patch(nearby, region_of(cell, domain.mesh.shape), row))
    return fields, several


def _patch(nearby: Nearby, cell: Region, level: Any) -> tuple[Region, FloatArray]:
    """The region within reach of a cell, and the correlations with that cell there."""
    region, pipeline, definition = nearby.around(cell)
    mesh = pipeline.domain.mesh
    position = mesh.owner[positions_in(within(cell, region), mesh.shape)]
    return region, _of_cells(pipeline, definition, position, [level]).reshape(-1, *mesh.shape)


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
