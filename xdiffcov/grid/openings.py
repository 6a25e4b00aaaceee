"""Faces that a model closes, or makes lower than the cells on either side."""

from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.arrays import BoolArray, FloatArray
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.native import Native
from xdiffcov.grid.sizes import FaceReader, Staggered, on_faces
from xdiffcov.grid.topology import SIDES


@dataclass(frozen=True, eq=False)
class Openings:
    """Masks of the faces, and their heights as multiples of `nominal`, a column of numbers."""

    masks: tuple[Staggered, ...]
    heights: tuple[Staggered, ...]
    nominal: FloatArray


def read_openings(native: Native, level: str | None, thickness: bool) -> Openings | None:
    """What the model says of the faces between its cell centres. Heights count if `thickness`."""
    if native.point != 0 or len(native.dims) != 2:
        return None
    masks: tuple[Staggered, ...] = ()
    heights: tuple[Staggered, ...] = ()
    nominal = np.ones(1)
    for axis in (0, 1):
        point = 2 - axis
        if (mask := native.find("mask", point)) is not None:
            spare = [d for d in mask.dims if d not in (level, *(native.dims_at(point) or ()))]
            masks += on_faces(native, axis, (mask > 0).any(spare), level)
        height, fraction = (native.find(role, point) for role in ("thickness", "fraction"))
        if thickness and height is not None and level in height.dims:
            found = on_faces(native, axis, height if fraction is None else fraction, level)
            column = np.ones(1) if fraction is None else height.values.astype(float)
            nominal = native.scale(height) * column if found else nominal
            heights += found
    return Openings(masks, heights, nominal) if masks or heights else None


def with_openings(
    source: Openings, mesh: Mesh, levels: Levels | None, wet: BoolArray
) -> tuple[Mesh, Levels | None, str | None]:
    """The mesh and the levels with these faces, and a note if they differ from the usual ones."""
    assert mesh.topology is not None
    faces = mesh.faces
    reader = FaceReader(mesh, np.stack([mesh.topology.shifted(*side) for side in SIDES]))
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


def _names(items: tuple[Staggered, ...]) -> str:
    return " and ".join(repr(item.name) for item in items)
