"""Reading what a model says of its cell sizes, and of the faces between its cells."""

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import held, static
from xdiffcov.grid.face_masks import Openings
from xdiffcov.grid.face_sizes import FaceValues, Sizes
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.metadata import both
from xdiffcov.readers.staggered_grid import StaggeredGrid


def _on_faces(
    staggered: StaggeredGrid, axis: int, array: xr.DataArray | None, level: str | None = None
) -> tuple[FaceValues, ...]:
    """A variable of the point beside the field's along `axis`, if it can be matched with it."""
    point = staggered.point.moved(axis)
    dims = staggered.dims_at(point)
    if array is None or not dims or not set(dims) <= set(array.dims):
        return ()
    indices = staggered.beside(point, axis)
    if indices is None or staggered.beside(point, 1 - axis) is None:
        return ()
    values = held(static(array, (level, *dims) if level else dims), dims).data
    values = values if values.ndim > len(dims) else values[None]
    return (FaceValues(str(array.name), axis, *indices, values),)


def read_sizes(staggered: StaggeredGrid) -> Sizes | None:
    """The model's horizontal sizes around the field's points, if it gives any."""
    own = both(*staggered.spacing(staggered.point))
    own = own or both(*map(staggered.from_centres, staggered.spacing(Point.T)))
    widths: tuple[FaceValues, ...] = ()
    distances: tuple[FaceValues, ...] = ()
    for axis in (0, 1):
        steps = staggered.spacing(staggered.point.moved(axis))
        widths += _on_faces(staggered, axis, steps[1 - axis])
        distances += _on_faces(staggered, axis, steps[axis])
    spacing = (own.y.data, own.x.data) if own else None
    names = [str(item.name) for item in (*(own or ()), *widths, *distances)]
    return Sizes(spacing, widths, distances, tuple(dict.fromkeys(names))) if names else None


def read_openings(staggered: StaggeredGrid, level: str | None, thickness: bool) -> Openings | None:
    """What the model says of the faces between its cell centres. Heights count if `thickness`."""
    if staggered.point is not Point.T or len(staggered.dims) < 2:
        return None
    masks: tuple[FaceValues, ...] = ()
    heights: tuple[FaceValues, ...] = ()
    nominal = np.ones(1)
    for axis, point in enumerate((Point.V, Point.U)):
        if (mask := staggered.find(lambda at: at.mask, point)) is not None:
            spare = [d for d in mask.dims if d not in (level, *staggered.dims_at(point))]
            masks += _on_faces(staggered, axis, (mask > 0).any(spare), level)
        height = staggered.profile(lambda at: at.thickness, point)
        fraction = staggered.find(lambda at: at.fraction, point)
        if thickness and height is not None and level in height.dims:
            found = _on_faces(staggered, axis, height if fraction is None else fraction, level)
            column = np.ones(1) if fraction is None else height.values.astype(float)
            nominal = staggered.scale(height) * column if found else nominal
            heights += found
    return Openings(masks, heights, nominal) if masks or heights else None
