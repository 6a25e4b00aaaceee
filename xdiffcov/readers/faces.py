"""Reading what a model says of its cell sizes, and of the faces between its cells."""

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.grid.face_masks import Openings
from xdiffcov.grid.face_sizes import FaceValues, Sizes
from xdiffcov.readers.staggered_grid import StaggeredGrid


def on_faces(
    staggered: StaggeredGrid, axis: int, array: xr.DataArray | None, level: str | None = None
) -> tuple[FaceValues, ...]:
    """A variable of the point beside the field's along `axis`, if it can be matched with it."""
    point = staggered.point ^ (2 - axis)
    dims = staggered.dims_at(point)
    if array is None or dims is None or not set(dims) <= set(array.dims):
        return ()
    indices = staggered.beside(point, axis)
    if indices is None or staggered.beside(point, 1 - axis) is None:
        return ()
    values = static(array, (level, *dims) if level else dims).values
    values = values.reshape(-1, *values.shape[-2:])
    return (FaceValues(str(array.name), axis, *indices, values),)


def read_sizes(staggered: StaggeredGrid) -> Sizes | None:
    """The model's horizontal sizes around the field's points, if it gives any."""
    own = [staggered.spacing(role, staggered.point) for role in ("dy", "dx")]
    if own[0] is None or own[1] is None:
        centres = (staggered.spacing(role, 0) for role in ("dy", "dx"))
        own = [None if c is None else staggered.from_centres(c) for c in centres]
    known = [array for array in own if array is not None]
    spacing = (known[0].values, known[1].values) if len(known) == 2 else None
    widths, distances = (
        tuple(
            found
            for axis, role in enumerate(roles)
            for found in on_faces(
                staggered, axis, staggered.spacing(role, staggered.point ^ (2 - axis))
            )
        )
        for roles in (("dx", "dy"), ("dy", "dx"))
    )
    names = [str(item.name) for item in (*(known if spacing else ()), *widths, *distances)]
    return Sizes(spacing, widths, distances, tuple(dict.fromkeys(names))) if names else None


def read_openings(staggered: StaggeredGrid, level: str | None, thickness: bool) -> Openings | None:
    """What the model says of the faces between its cell centres. Heights count if `thickness`."""
    if staggered.point != 0 or len(staggered.dims) != 2:
        return None
    masks: tuple[FaceValues, ...] = ()
    heights: tuple[FaceValues, ...] = ()
    nominal = np.ones(1)
    for axis in (0, 1):
        point = 2 - axis
        if (mask := staggered.find("mask", point)) is not None:
            spare = [d for d in mask.dims if d not in (level, *(staggered.dims_at(point) or ()))]
            masks += on_faces(staggered, axis, (mask > 0).any(spare), level)
        height, fraction = (staggered.find(role, point) for role in ("thickness", "fraction"))
        if thickness and height is not None and level in height.dims:
            found = on_faces(staggered, axis, height if fraction is None else fraction, level)
            column = np.ones(1) if fraction is None else height.values.astype(float)
            nominal = staggered.scale(height) * column if found else nominal
            heights += found
    return Openings(masks, heights, nominal) if masks or heights else None
