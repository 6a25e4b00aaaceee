"""Maps of vectors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame
from xdiffcov.grid.surface import norm
from xdiffcov.plot.canvas import Picture, axes_or_new, map_scale, scattered, unwrapped, whole_map
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.vectors.layout import AXIS, unit_of
from xdiffcov.vectors.naming import pairs_in
from xdiffcov.vectors.reading import read_layout
from xdiffcov.vectors.vector import Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@suggests_keywords
def arrows(
    data: xr.Dataset,
    vector: Vector | None = None,
    count: int = 600,
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Arrows of one level of a vector, over a map of its size.

    Parameters
    ----------
    data : Dataset
        With one slice of the two components.
    vector : Vector, optional
        A Dataset with just one vector need not name it.
    count : int
        About how many to draw.
    grid, ax, colorbar
        As for `field`.
    **style
        For ``quiver``.

    Returns
    -------
    matplotlib.axes.Axes
        With the map.

    See Also
    --------
    field : A map of a scalar.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> ax = xdc.plot.arrows(xr.Dataset({"u": field, "v": field * field.lon}), count=20)
    """
    layout = read_layout(data, vector or _only_vector(data), grid)
    mesh, wet = layout.centres.mesh, layout.centres.wet[0]
    field = layout.join(layout.take(data))
    if extra := [d for d, size in field.sizes.items() if size > 1 and d not in (AXIS, *mesh.dims)]:
        raise ValueError(f"{layout.vector} has the further dimensions {extra}. Select one slice.")
    flow = layout.in_space(np.nan_to_num(field.transpose(..., AXIS, *mesh.dims).values).ravel())
    size = xr.DataArray(name="size", attrs={"units": unit_of(data[layout.vector.u]) or "1"})
    picture = Picture(axes_or_new(ax), size, colorbar, {"cmap": "Wistia"})
    ax = whole_map(picture, mesh, wet, np.where(wet, norm(flow), np.nan))
    cells = np.unique(scattered(mesh, wet, count))
    x, y = (map_scale(mesh) * axis[cells] for axis in unwrapped(mesh, wet))
    axes = frame.east_north(mesh.surface, mesh.points[cells])
    ax.quiver(x, y, *np.einsum("pak,pk->ap", axes, flow[cells]), **{"pivot": "middle", **style})
    return ax


def _only_vector(data: xr.Dataset) -> Vector:
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"Arrows need a Dataset with two components, not a {type(data).__name__}.")
    found = pairs_in(data, list(data)) or ([Vector(*data)] if len(data) == 2 else [])
    if len(found) != 1:
        raise ValueError(f"The Dataset has {len(found)} vectors. Name one, as Vector(u, v).")
    return found[0]
