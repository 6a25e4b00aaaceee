"""Pictures of fields, correlations, tensors and models. They need matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes. `grid` is a Grid or a mesh
Dataset, for a field that does not carry its own coordinates. `style` goes to matplotlib.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.point_location import Enclosing
from xdiffcov.grid.surface import norm, wrap
from xdiffcov.models.base import SpectralModel
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.runtime.extras import require
from xdiffcov.runtime.signatures import renamed, suggests_keywords
from xdiffcov.units import dequantify

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["correlation", "ellipses", "field", "profile", "section", "spectrum"]

_Box = Sequence[tuple[float, float]]
_LAND = "0.82"
_PIXELS = 300
_POLAR = 55  # degrees, beyond which a close view is drawn in kilometres
_FELT = 0.02  # of the peak: what a close view must hold
_VERTICAL_AXES = {"m": ("depth [m]", 1.0), "Pa": ("pressure [hPa]", 0.01)}


def _axes(ax: "Axes | None") -> "Axes":
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _read(data: xr.DataArray, grid: Grid | xr.Dataset | None) -> tuple[Domain, FloatArray]:
    """The domain, and the values as (levels, positions) with NaN on land."""
    domain = domain_for(data, None, grid)
    if extra := [dim for dim in data.dims if dim not in domain.dims and data.sizes[dim] > 1]:
        raise ValueError(f"{label_of(data)} has the further dimensions {extra}. Select one slice.")
    values = dequantify(data).transpose(..., *domain.dims).values.reshape(domain.wet.shape)
    return domain, np.where(domain.wet, values, np.nan)


def _peak(values: FloatArray) -> tuple[int, int]:
    return divmod(int(np.nanargmax(np.abs(values))), values.shape[1])


def _sample(mesh: Mesh, wet: BoolArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """The value of the cell that holds each point, which no seam or fold can disturb."""
    position, _, inside = Enclosing(mesh, wet)(points.reshape(-1, 3))
    sampled = np.where(inside, values[..., position[:, 0]], np.nan)
    return sampled.reshape(*values.shape[:-1], *points.shape[:-1])


@dataclass(frozen=True)
class _Picture:
    """Where and how to draw the values of `data`."""

    ax: "Axes"
    data: xr.DataArray
    colorbar: bool
    style: dict[str, Any]

    def draw(self, x: FloatArray, y: FloatArray, values: FloatArray) -> None:
        ax, data = self.ax, self.data
        usual = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1} if data.name == "correlation" else {}
        style = {"shading": "nearest", "rasterized": True, **usual, **self.style}
        ax.set_facecolor(_LAND)
        image = ax.pcolormesh(x, y, values, **style)
        if self.colorbar:
            units = data.attrs.get("units", "1")
            label = f"{data.name or ''}{f' [{units}]' * (units != '1')}"
            ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8, panchor=False)


def _scale(mesh: Mesh) -> float:
    """From the mesh's coordinates to those of a map: degrees, or kilometres."""
    return 1 if mesh.surface.radius else 1e-3


def _map(picture: _Picture, mesh: Mesh, wet: BoolArray, values: FloatArray, box: _Box) -> "Axes":
    ax = picture.ax
    x, y = np.linspace(*box[0], 2 * _PIXELS), np.linspace(*box[1], _PIXELS)
    image = _sample(mesh, wet, values, mesh.surface.points(*np.meshgrid(x, y)))
    picture.draw(x * _scale(mesh), y * _scale(mesh), image)
    ax.set(xlim=x[[0, -1]] * _scale(mesh), ylim=y[[0, -1]] * _scale(mesh))
    if mesh.surface.radius is None:
        ax.set(xlabel="x [km]", ylabel="y [km]", aspect=1)
    else:
        ax.set(xlabel="longitude", ylabel="latitude", aspect=1 / np.cos(np.radians(y.mean())))
        ax.locator_params(axis="x", nbins=7, steps=[1, 2, 3, 6, 10])
        ax.xaxis.set_major_formatter(lambda lon, _: f"{0 - wrap(-lon):g}")  # 180, and not -180
    return ax


def _unwrapped(mesh: Mesh, wet: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Coordinates of all positions, with longitudes that start after the widest gap."""
    x, y = mesh.surface.coordinates(mesh.points)
    if mesh.surface.radius is not None:
        ordered = np.unique(x[wet])
        gaps = np.diff(ordered, prepend=ordered[-1] - 360)
        cut = (ordered - gaps / 2)[gaps.argmax()] if gaps.max() > 15 else 20  # or through Africa
        x = wrap(x, around=cut + 180)
    return x, y


@suggests_keywords
def field(
    data: xr.DataArray,
    *,
    grid: Grid | xr.Dataset | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """A map of one level of a field. `style` goes to ``pcolormesh``."""
    ax, (domain, values) = _axes(ax), _read(data, grid)
    if len(values) > 1:
        raise ValueError(f"{label_of(data)} has levels. Select one along {domain.dims[0]!r}.")
    wet = domain.wet[0]
    box = [(axis[wet].min(), axis[wet].max()) for axis in _unwrapped(domain.mesh, wet)]
    return _map(_Picture(ax, data, colorbar, style), domain.mesh, wet, values[0], box)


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
    """
    ax, (domain, values) = _axes(ax), _read(data, grid)
    (level, position), mesh = _peak(values), domain.mesh
    picture = _Picture(ax, data, colorbar, style)
    centre, radius = mesh.points[position], mesh.surface.radius
    reach = _reach(mesh, values, position)
    x, y = map(float, mesh.surface.coordinates(centre))
    half = np.degrees(reach / radius) if radius else reach
    if radius is None or abs(y) + half < _POLAR:
        wide = half / np.cos(np.radians(y)) if radius else half
        box = (x - wide, x + wide), (y - half, y + half)
        return _map(picture, mesh, domain.wet[level], values[level], box)
    steps = min(reach, np.pi * radius) * np.linspace(-1, 1, _PIXELS)
    away = np.stack(np.meshgrid(steps, steps), axis=-1) @ frame.east_north(mesh.surface, centre)
    angle = norm(away)[..., None] / radius
    points = centre * np.cos(angle) + away * np.sinc(angle / np.pi)
    image = _sample(mesh, domain.wet[level], values[level], points)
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
    """A vertical section through the peak of a correlation, towards "north" or "east"."""
    ax, (domain, values) = _axes(ax), _read(data, grid)
    if along not in ("east", "north") or domain.levels is None:
        raise ValueError("A section needs a field with levels, and along='north' or 'east'.")
    mesh, position, axis = domain.mesh, _peak(values)[1], int(along == "north")
    centre, radius = mesh.surface.coordinates(mesh.points[position]), mesh.surface.radius
    reach = _reach(mesh, values, position)
    if radius:
        parallel = 1 if axis else np.cos(np.radians(centre[1]))
        reach = min(np.degrees(reach / radius) / parallel, 180)
    line = np.linspace(centre[axis] - reach, centre[axis] + reach, _PIXELS)
    line = line[np.abs(line) <= 90] if radius and axis else line
    points = mesh.surface.points(*((centre[0], line) if axis else (line, centre[1])))
    wet = np.asarray(domain.wet.any(axis=0))
    depth = np.broadcast_to(domain.levels.depth, values.shape)
    image, depths = _sample(mesh, wet, np.stack([values, depth]), points)
    depths = np.where(np.isnan(depths), depth[:, [position]], depths)
    name, scale = _VERTICAL_AXES.get(domain.levels.unit, ("level", 1))
    if np.nanmax(depths) <= 0:
        name, scale = "height [m]", -1
    _Picture(ax, data, colorbar, style).draw(
        line * _scale(mesh) + 0 * depths, depths * scale, image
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
    """About `count` ellipses of one length, from ``diffcov.estimate``, over a map of their size."""
    major, minor = estimate["length_major"], estimate["length_minor"]
    size = ((major * minor) ** 0.5 / 1e3).rename("mean length").assign_attrs(units="km")
    ax = field(size, grid=grid, ax=ax, colorbar=colorbar, **{"cmap": "YlGnBu", **style})
    domain = domain_for(size, None, grid)
    mesh, wet = domain.mesh, domain.wet[0]
    x, y = _unwrapped(mesh, wet)
    step = np.sqrt(np.ptp(x[wet]) * np.ptp(y[wet]) / count)
    spots = np.meshgrid(*(np.arange(v[wet].min() + step / 2, v[wet].max(), step) for v in (x, y)))
    position, _, inside = Enclosing(mesh, wet)(mesh.surface.points(*spots).reshape(-1, 3))
    cells, turn = position[inside, 0], np.linspace(0, 2 * np.pi, 41)[:, None]
    a, b, angle = (_read(part, grid)[1][0, cells] for part in (major, minor, estimate["angle"]))
    outline = (a * np.cos(turn) + 1j * b * np.sin(turn)) * np.exp(1j * np.radians(angle))
    east, north = outline.real, outline.imag
    if radius := mesh.surface.radius:
        east, north = np.degrees([east / radius / np.cos(np.radians(y[cells])), north / radius])
    ax.plot((x[cells] + east) * _scale(mesh), (y[cells] + north) * _scale(mesh), "k", linewidth=0.7)
    return ax


def _lengths(model: SpectralModel, ndim: int) -> tuple[float, float, str]:
    """A model's length, and the size and the name of the unit in which to show it."""
    length, unit, _ = model._space(ndim, None)
    return (length, 1e3, "km") if unit == "m" and length >= 1e3 else (length, 1, unit)


@suggests_keywords
def profile(
    model: SpectralModel, ndim: int = 2, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A model's correlation against distance. `style` goes to ``plot``."""
    ax, (length, size, unit) = _axes(ax), _lengths(model, ndim)
    distance = length * np.linspace(0, 4.5, 200)
    ax.plot(distance / size, model.correlation(distance, ndim), **{"label": repr(model), **style})
    ax.set(xlabel=f"distance [{unit}]", ylabel="correlation")
    ax.grid(True, alpha=0.3)
    return ax


@suggests_keywords
def spectrum(
    model: SpectralModel, ndim: int = 2, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A model's power spectrum against wavenumber. `style` goes to ``plot``."""
    ax, (length, size, unit) = _axes(ax), _lengths(model, ndim)
    wavenumber = np.geomspace(0.1, 10, 200) / length
    power = model.power_spectrum(wavenumber, ndim)
    ax.loglog(wavenumber * size, power, **{"label": repr(model), **style})
    ax.set(xlabel=f"wavenumber [radian/{unit}]", ylabel="power")
    ax.set_ylim(1e-5, 3 * max(power.max(), 1))
    ax.grid(True, alpha=0.3)
    return ax
