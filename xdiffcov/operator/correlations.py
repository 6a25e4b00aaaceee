"""The correlations with single cells. On a large grid, only the cells within reach take part."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.chunks.cells import on_zeros
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tile_job import Parameters
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.locate import locate
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.steps import Input
from xdiffcov.grid.region import RIM, Region, positions_in, put, region_of, take, within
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
    grid = searched_tiles(handle)
    domain = grid.pilot if grid else handle.pipeline.domain
    level, cells, several = locate_in_tiles(grid, at) if grid else locate(domain, at)
    levels = levels_of(level, len(cells), handle.definition, domain, at)
    return columns(handle, method, cells, levels), several


def searched_tiles(handle: Handle[Pipeline]) -> Tiles[Parameters] | None:
    """The tiles of an operator, if it has any."""
    return handle.grid if isinstance(handle, TiledHandle) else None


def columns(
    handle: Handle[Pipeline], method: Method | None, cells: IntArray, levels: list[Any]
) -> AnyArray:
    """Those of C at some positions and their `levels_of`, as (points, levels, *horizontal)."""
    if grid := searched_tiles(handle):
        regions = (region_of(cell, grid.topology.shape) for cell in cells[:, None])
        patches = list(map(partial(_patch, Nearby.in_tiles(grid, method)), regions, levels))
        return on_zeros(grid.with_parameters(None, grid.key), patches)
    pipeline, layout, dtype = handle.pipeline, handle.labels.layout, handle.labels.dtype
    domain, models, size = pipeline.domain, pipeline.factors.definition, pipeline.domain.wet.size
    check_memory(3 * len(cells) * size * dtype.itemsize, f"{len(cells):,} points", "Ask for fewer")
    if not (method and models and pipeline.horizontal and in_blocks(pipeline.horizontal, models)):
        return _of_cells(pipeline, handle.definition, cells, levels).reshape(-1, *layout)
    fields, nearby = (
        np.zeros((len(cells), *layout), dtype),
        Nearby.in_memory(domain, models, method),
    )
    np.copyto(fields, np.nan, where=~domain.wet.reshape(layout))
    for field, cell, row in zip(fields, cells[:, None], levels, strict=True):
        region, values = _patch(nearby, region_of(cell, domain.mesh.shape), row)
        for part in domain.mesh.within[0].parts(region):
            put(field, part.source, part.folded(values))
    return fields


def _patch(nearby: Nearby, cell: Region, level: Any) -> tuple[Region, FloatArray]:
    """The region within reach of a cell, and the correlations with that cell there."""
    region, pipeline, definition = nearby.around(cell)
    mesh = pipeline.domain.mesh
    position = positions_in(within(cell, region), mesh.shape)
    return region, _of_cells(pipeline, definition, position, [level]).reshape(-1, *mesh.shape)


def levels_of(
    level: IntArray | None, count: int, definition: Definition, domain: Domain, at: object
) -> list[Any]:
    """For each point, what picks its levels."""
    if level is None and definition.ndim != 2 and len(domain.wet) > 1:
        raise ValueError(f"at={at!r} names no level. Add 'depth' or {domain.axes['z']!r}.")
    return [slice(None)] * count if level is None else list(level)


def unit_fields(handle: Handle[Pipeline], cells: IntArray, levels: list[Any]) -> AnyArray:
    """The `impulses` on the grid of an operator. They are lazy if that is in tiles."""
    if (grid := searched_tiles(handle)) is None:
        return impulses(handle.pipeline.domain, cells, levels)
    grid, patches = grid.with_parameters(None, grid.key), []
    for position, level in zip(cells[:, None], levels, strict=True):
        cell = region_of(position, grid.topology.shape)
        copies = grid.topology.around(cell, 0)
        found = grid.at(region := grid.topology.around(copies, RIM))
        assert found is not None
        domain, shape = found[0], found[0].mesh.shape
        values = impulses(domain, positions_in(within(cell, region), shape), [level])
        values = np.where(domain.wet, values, np.nan).reshape(-1, *shape)
        patches.append((copies, take(values, within(copies, region))))
    return on_zeros(grid, patches)


def impulses(domain: Domain, cells: IntArray, levels: list[Any]) -> FloatArray:
    """Fields (points, levels, positions) with 1 on all copies of one cell each."""
    fields, owner = np.zeros((len(cells), *domain.wet.shape)), domain.mesh.owner
    for field, cell, level in zip(fields, cells, levels, strict=True):
        field[level, owner == owner[cell]] = 1
    return fields


def _of_cells(
    pipeline: Pipeline, definition: Definition, cells: IntArray, levels: list[Any]
) -> FloatArray:
    return pipeline.run(definition.apply(Input()), impulses(pipeline.domain, cells, levels))
