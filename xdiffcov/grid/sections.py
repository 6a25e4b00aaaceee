"""Cutting the wet cells of a grid into patches: a level, some columns, or the whole volume."""

import numpy as np

from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.patch import Patch, sample
from xdiffcov.kernels.edges import renumber
from xdiffcov.runtime.arrays import BoolArray, IntArray
from xdiffcov.runtime.cache import digest


def level_patch(mesh: Mesh, levels: Levels | None, wet: BoolArray, level: int) -> Patch:
    """The wet cells of one level, without copies."""
    own, faces, sweep = wet[level].copy(), mesh.faces, np.ascontiguousarray(mesh.sweep, np.int64)
    own[mesh.copies] = False
    position = np.empty(np.count_nonzero(own), np.int64)
    index = np.full(len(mesh) + 1, -1, np.int32)  # the spare entry answers for -1
    live, ends = np.empty(len(faces.first), bool), np.empty((2, len(faces.first)), np.int32)
    count = renumber(sweep, own, position, index, faces.first, faces.second, live, *ends)
    first, second = ends[:, :count]
    kept = live if count < len(live) else slice(None)
    area = mesh.area.take(position)
    size, aperture = area, faces.width[kept]
    if levels is not None and _is_uneven(levels):
        thickness = np.broadcast_to(levels.thickness[level], len(mesh))[position]
        near, far = thickness[first], thickness[np.where(second < 0, first, second)]
        height = levels.between(near, far)
        if levels.openings is not None:
            height = np.where(second < 0, height, levels.openings[level][live])
        size, aperture = size * thickness, aperture * height
    cells = np.broadcast_to(level, len(position)), position, area, size
    return Patch(2, *cells, first, second, aperture, faces.distance[kept], live)


def level_key(levels: Levels | None, wet: BoolArray, level: int) -> str:
    """A hash that two levels share only if their patches differ in nothing but the level."""
    if levels is None or not _is_uneven(levels):
        return digest(wet[level])
    openings = None if levels.openings is None else levels.openings[level]
    return digest(wet[level], np.where(wet[level], levels.thickness[level], 0), openings)


def _is_uneven(levels: Levels) -> bool:
    return levels.thickness.shape[1] > 1 or levels.openings is not None


def column_patch(levels: Levels, wet: BoolArray, positions: IntArray) -> Patch:
    """The wet cells of the columns at `positions`, level by level."""
    level, column = np.nonzero(wet[:, positions])
    position = positions[column]
    index = np.full((len(levels) + 2, len(positions)), -1, np.int32)
    cells = np.arange(len(level), dtype=np.int32)
    index[level + 1, column] = cells
    before, after = index[level, column], index[level + 2, column]
    if levels.regions is not None:  # a change of region is a wall
        own = levels.regions[level, position]
        before, after = (np.where(own[cell] == own, cell, -1) for cell in (before, after))
    thickness, depth = (
        sample(field, level, position) for field in (levels.thickness, levels.depth)
    )
    starts = cells[before < 0]
    first, second = np.concatenate([cells, starts]), np.concatenate([after, before[starts]])
    distance = np.where(second < 0, thickness[first], np.abs(depth[second] - depth[first]))
    return Patch(
        1, level, position, thickness, thickness, first, second, np.ones(len(first)), distance
    )


def volume_patch(mesh: Mesh, levels: Levels, wet: BoolArray) -> Patch:
    """All wet cells without copies, column by column, which keeps neighbours close in memory."""
    columns = column_patch(levels, wet, mesh.sweep[mesh.owner[mesh.sweep] == mesh.sweep])
    order = np.argsort(np.argsort(mesh.sweep)[columns.position], kind="stable")
    place = np.append(np.argsort(order), -1).astype(np.int32)  # the spare entry answers for -1
    area = mesh.area[columns.position]
    volume = (area * columns.size)[order]
    cells = columns.level[order], columns.position[order], volume, volume
    faces = place[columns.first], place[columns.second], area[columns.first], columns.distance
    return Patch(3, *cells, *faces)
