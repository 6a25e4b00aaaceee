"""What the maps share: reading a field, and drawing it whatever its grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.point_location import Enclosing
from xdiffcov.grid.surface import wrap
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.extras import require
from xdiffcov.units import dequantify

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Box = Sequence[tuple[float, float]]


_LAND = "0.82"


PIXELS = 300


def axes_or_new(ax: "Axes | None") -> "Axes":
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(layout="compressed")[1] if ax is None else ax


def read(data: xr.DataArray, grid: Grid | xr.Dataset | None) -> tuple[Domain, FloatArray]:
    """The domain, and the values as (levels, positions) with NaN on land."""
    domain = domain_for(data, None, grid)
    if extra := [dim for dim in data.dims if dim not in domain.dims and data.sizes[dim] > 1]:
        raise ValueError(f"{label_of(data)} has the further dimensions {extra}. Select one slice.")
    values = dequantify(data).transpose(..., *domain.dims).values.reshape(domain.wet.shape)
    return domain, np.where(domain.wet, values, np.nan)


def sample(mesh: Mesh, wet: BoolArray, values: FloatArray, points: FloatArray) -> FloatArray:
    """The value of the cell that holds each point, which no seam or fold can disturb."""
    cells = Enclosing(mesh, wet).cells(points.reshape(-1, 3))
    sampled = np.where(cells >= 0, values[..., cells], np.nan)
    return sampled.reshape(*values.shape[:-1], *points.shape[:-1])


@dataclass(frozen=True)
class Picture:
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


def map_scale(mesh: Mesh) -> float:
    """From the mesh's coordinates to those of a map: degrees, or kilometres."""
    return 1 if mesh.surface.radius else 1e-3


def draw_map(picture: Picture, mesh: Mesh, wet: BoolArray, values: FloatArray, box: _Box) -> "Axes":
    ax = picture.ax
    x, y = np.linspace(*box[0], 2 * PIXELS), np.linspace(*box[1], PIXELS)
    image = sample(mesh, wet, values, mesh.surface.points(*np.meshgrid(x, y)))
    picture.draw(x * map_scale(mesh), y * map_scale(mesh), image)
    ax.set(xlim=x[[0, -1]] * map_scale(mesh), ylim=y[[0, -1]] * map_scale(mesh))
    if mesh.surface.radius is None:
        ax.set(xlabel="x [km]", ylabel="y [km]", aspect=1)
    else:
        ax.set(xlabel="longitude", ylabel="latitude", aspect=1 / np.cos(np.radians(y.mean())))
        ax.locator_params(axis="x", nbins=7, steps=[1, 2, 3, 6, 10])
        ax.xaxis.set_major_formatter(lambda lon, _: f"{0 - wrap(-lon):g}")  # 180, and not -180
    return ax


def unwrapped(mesh: Mesh, wet: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Coordinates of all positions, with longitudes that start after the widest gap."""
    x, y = mesh.surface.coordinates(mesh.points)
    if mesh.surface.radius is not None:
        ordered = np.unique(x[wet])
        gaps = np.diff(ordered, prepend=ordered[-1] - 360)
        cut = (ordered - gaps / 2)[gaps.argmax()] if gaps.max() > 15 else 20  # or through Africa
        x = wrap(x, around=cut + 180)
    return x, y


def whole_map(picture: Picture, mesh: Mesh, wet: BoolArray, values: FloatArray) -> "Axes":
    """A map of all wet cells."""
    box = [(axis[wet].min(), axis[wet].max()) for axis in unwrapped(mesh, wet)]
    return draw_map(picture, mesh, wet, values, box)


def scattered(mesh: Mesh, wet: BoolArray, count: int) -> IntArray:
    """The wet cells at about `count` places that are evenly spread over a map."""
    x, y = unwrapped(mesh, wet)
    step = np.sqrt(np.ptp(x[wet]) * np.ptp(y[wet]) / count)
    spots = np.meshgrid(*(np.arange(v[wet].min() + step / 2, v[wet].max(), step) for v in (x, y)))
    position, _, inside = Enclosing(mesh, wet)(mesh.surface.points(*spots).reshape(-1, 3))
    return position[inside, 0]
