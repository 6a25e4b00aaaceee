"""Faces that a model closes, or makes lower than the cells on either side."""

from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.grid.face_sizes import FaceReader, FaceValues
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Mesh
from xdiffcov.runtime.arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Openings:
    """Masks of the faces, and their heights as multiples of `nominal`, a column of numbers."""

    masks: tuple[FaceValues, ...]
    heights: tuple[FaceValues, ...]
    nominal: FloatArray


def with_openings(
    source: Openings, mesh: Mesh, levels: Levels | None, wet: BoolArray
) -> tuple[Mesh, Levels | None, str | None]:
    """The mesh and the levels with these faces, and a note if they differ from the usual ones."""
    faces, reader = mesh.faces, FaceReader(mesh, mesh.sides())
    mask_at, height_at = reader.places(source.masks), reader.places(source.heights)
    heights, closed, changed = [], 0, False
    for level in range(len(wet)):
        joined = (faces.second >= 0) & wet[level, faces.first] & wet[level, faces.second]
        # Models leave zeros in their halos, so a face is closed only if both cells say so.
        seen = reader.flat(source.masks, level, -1)[mask_at].max(axis=0)
        shut = joined & (seen == 0)
        closed += int(shut.sum())
        if levels is None:
            mesh = replace(mesh, faces=replace(faces, width=np.where(shut, 0, faces.width)))
            break
        thickness = np.broadcast_to(levels.thickness[level], len(mesh))
        usual = levels.between(thickness[faces.first], thickness[faces.second])
        given = np.fmax(*reader.flat(source.heights, level, np.nan)[height_at])
        given = given * source.nominal[min(level, len(source.nominal) - 1)]
        other = joined & (given > 0) & (np.abs(given - usual) > 1e-5 * usual)
        changed |= bool(other.any())
        heights.append(np.where(shut, 0, np.where(other, given, usual)))
    if levels is not None and (closed or changed):
        levels = replace(levels, openings=np.stack(heights))
    notes = [f"{closed:,} closed by {_names(source.masks)}"] if closed else []
    notes += [f"heights from {_names(source.heights)}"] if changed else []
    return mesh, levels, "; ".join(notes) or None


def _names(items: tuple[FaceValues, ...]) -> str:
    return " and ".join(repr(item.name) for item in items)
