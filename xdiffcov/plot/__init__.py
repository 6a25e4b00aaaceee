"""Pictures of fields, correlations, tensors and models. They need matplotlib."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import norm
from xdiffcov.plot.canvas import (
    PIXELS,
    Picture,
    axes_or_new,
    draw_map,
    map_scale,
    read,
    sample,
    scattered,
    unwrapped,
    whole_map,
)
from xdiffcov.plot.curves import profile, spectrum
from xdiffcov.plot.flows import arrows
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import renamed, suggests_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["arrows", "correlation", "ellipses", "field", "profile", "section", "spectrum"]

_POLAR = 55  # degrees, beyond which a close view is drawn in kilometres
_FELT = 0.02  # of the peak: what a close view must hold
_VERTICAL_AXES = {"m": ("depth [m]", 1.0), "Pa": ("pressure [hPa]", 0.01)}


def _peak(values: FloatArray) -> tuple[int, int]:
    return divmod(int(np.nanargmax(np.abs(values))), values.shape[1])


@suggests_keywords
def field(
    data: xr.DataArray | xr.Dataset,
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """A map of one level of a field.

    Parameters
    ----------
    data : DataArray or Dataset
        One slice. A Dataset with the components of a vector is drawn by `arrows`.
    grid : Grid or Dataset, optional
        The grid or the mesh file, for a field that does not carry its own coordinates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    colorbar : bool
        Whether to add one.
    **style
        For ``pcolormesh``.

    Returns
    -------
    matplotlib.axes.Axes
        With the map.

    See Also
    --------
    correlation : A close map about a peak.

    Examples
    --------
    >>> field = xr.DataArray(np.eye(9), {"lat": range(9), "lon": range(9)})
    >>> ax = xdc.plot.field(field, cmap="magma")
    """
    if isinstance(data, xr.Dataset):
        return arrows(data, grid=grid, ax=ax, colorbar=colorbar, **style)
    ax, (domain, values) = axes_or_new(ax), read(data, grid)
    if len(values) > 1:
        raise ValueError(f"{label_of(data)} has levels. Select one along {domain.dims[0]!r}.")
    return whole_map(Picture(ax, data, colorbar, style), domain.mesh, domain.wet[0], values[0])


def _reach(mesh: Mesh, values: FloatArray, position: int) -> float:
    """How far from a position a field is felt, in metres."""
    felt = np.flatnonzero((np.abs(values) > _FELT * np.nanmax(np.abs(values))).any(axis=0))
    distance = mesh.surface.distance(mesh.points[felt], mesh.points[position]).max()
    return float(1.2 * distance + np.sqrt(mesh.area[mesh.owner[position]]))


@suggests_keywords
def correlation(
    data: xr.DataArray,
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """A close map about the peak of a correlation, on the level of that peak.

    Near a pole it is drawn in kilometres east and north of the peak.

    Parameters
    ----------
    data : DataArray
        The correlation with one point.
    grid, ax, colorbar, **style
        As for `field`.

    Returns
    -------
    matplotlib.axes.Axes
        With the map.

    See Also
    --------
    section : The same in the vertical.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> peak = field.diffcov.correlation({"lon": 4, "lat": 4}, horizontal="200 km")
    >>> ax = xdc.plot.correlation(peak)
    """
    ax, (domain, values) = axes_or_new(ax), read(data, grid)
    (level, position), mesh = _peak(values), domain.mesh
    picture = Picture(ax, data, colorbar, style)
    centre, radius = mesh.points[position], mesh.surface.radius
    reach = _reach(mesh, values, position)
    x, y = map(float, mesh.surface.coordinates(centre))
    half = np.degrees(reach / radius) if radius else reach
    if radius is None or abs(y) + half < _POLAR:
        wide = half / np.cos(np.radians(y)) if radius else half
        box = (x - wide, x + wide), (y - half, y + half)
        return draw_map(picture, mesh, domain.wet[level], values[level], box)
    steps = min(reach, np.pi * radius) * np.linspace(-1, 1, PIXELS)
    away = np.stack(np.meshgrid(steps, steps), axis=-1) @ frame.east_north(mesh.surface, centre)
    angle = norm(away)[..., None] / radius
    points = centre * np.cos(angle) + away * np.sinc(angle / np.pi)
    image = sample(mesh, domain.wet[level], values[level], points)
    picture.draw(steps / 1e3, steps / 1e3, image)
    ax.set(xlabel=f"km east of ({x:.0f}°, {y:.0f}°)", ylabel="km north", aspect=1)
    return ax


@suggests_keywords
def section(
    data: xr.DataArray,
    along: Literal["north", "east"] = "north",
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """A vertical section through the peak of a correlation.

    Parameters
    ----------
    data : DataArray
        The correlation with one point, on a grid with levels.
    along : {"north", "east"}
        The direction of the section.
    grid, ax, colorbar, **style
        As for `field`.

    Returns
    -------
    matplotlib.axes.Axes
        With the section.

    See Also
    --------
    correlation : The map on the level of the peak.

    Examples
    --------
    >>> coords = {"depth": ("depth", [5, 15, 25], {"units": "m"}), "lat": range(9), "lon": range(9)}
    >>> field = xr.DataArray(np.ones((3, 9, 9)), coords)
    >>> C = field.diffcov.operator(horizontal="200 km", vertical="15 m")
    >>> ax = xdc.plot.section(C.correlation({"lon": 4, "lat": 4, "depth": 15}), "east")
    """
    ax, (domain, values) = axes_or_new(ax), read(data, grid)
    if along not in ("east", "north") or domain.levels is None:
        raise ValueError("A section needs a field with levels, and along='north' or 'east'.")
    mesh, position, axis = domain.mesh, _peak(values)[1], int(along == "north")
    centre, radius = mesh.surface.coordinates(mesh.points[position]), mesh.surface.radius
    reach = _reach(mesh, values, position)
    if radius:
        parallel = 1 if axis else np.cos(np.radians(centre[1]))
        reach = min(np.degrees(reach / radius) / parallel, 180)
    line = np.linspace(centre[axis] - reach, centre[axis] + reach, PIXELS)
    line = line[np.abs(line) <= 90] if radius and axis else line
    points = mesh.surface.points(*((centre[0], line) if axis else (line, centre[1])))
    wet = np.asarray(domain.wet.any(axis=0))
    depth = np.broadcast_to(domain.levels.depth, values.shape)
    image, depths = sample(mesh, wet, np.stack([values, depth]), points)
    depths = np.where(np.isnan(depths), depth[:, [position]], depths)
    name, scale = _VERTICAL_AXES.get(domain.levels.unit, ("level", 1))
    if np.nanmax(depths) <= 0:
        name, scale = "height [m]", -1
    Picture(ax, data, colorbar, style).draw(
        line * map_scale(mesh) + 0 * depths, depths * scale, image
    )
    felt = depths[np.abs(image) > _FELT * np.nanmax(np.abs(image))]
    low, high = felt.min() - 0.2 * np.ptp(felt), felt.max() + 0.2 * np.ptp(felt)
    if high > low:
        ax.set_ylim(scale * min(high, depths.max()), scale * max(low, depths.min()))
    labels = ("longitude", "latitude") if radius else ("x [km]", "y [km]")
    ax.set(xlabel=labels[axis], ylabel=name)
    return ax


@suggests_keywords
@renamed("found", "estimate")
def ellipses(
    estimate: xr.Dataset,
    count: int = 150,
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Ellipses of one correlation length, over a map of their size.

    Parameters
    ----------
    estimate : Dataset
        One level of a result of ``diffcov.estimate`` or of `xdiffcov.transport`.
    count : int
        About how many to draw.
    grid, ax, colorbar, **style
        As for `field`.

    Returns
    -------
    matplotlib.axes.Axes
        With the map.

    See Also
    --------
    xdiffcov.Aspect.from_dataset : The same ellipses as a length.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> ensemble = field.diffcov.sample(50, seed=0, horizontal="200 km")
    >>> ax = xdc.plot.ellipses(ensemble.diffcov.estimate(), count=4)
    """
    major, minor = estimate["length_major"], estimate["length_minor"]
    size = ((major * minor) ** 0.5 / 1e3).rename("mean length").assign_attrs(units="km")
    ax = field(size, grid=grid, ax=ax, colorbar=colorbar, **{"cmap": "YlGnBu", **style})
    domain = domain_for(size, None, grid)
    mesh, wet = domain.mesh, domain.wet[0]
    x, y = unwrapped(mesh, wet)
    cells, turn = scattered(mesh, wet, count), np.linspace(0, 2 * np.pi, 41)[:, None]
    a, b, angle = (read(part, grid)[1][0, cells] for part in (major, minor, estimate["angle"]))
    outline = (a * np.cos(turn) + 1j * b * np.sin(turn)) * np.exp(1j * np.radians(angle))
    east, north = outline.real, outline.imag
    if radius := mesh.surface.radius:
        east, north = np.degrees([east / radius / np.cos(np.radians(y[cells])), north / radius])
    ax.plot(
        (x[cells] + east) * map_scale(mesh),
        (y[cells] + north) * map_scale(mesh),
        "k",
        linewidth=0.7,
    )
    return ax
