"""The kinetic energy of a flow by scale."""

from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.slices import map_slices
from xdiffcov.diagnostics.slices import Level
from xdiffcov.diagnostics.spectrum import Scales, Variances, labelled
from xdiffcov.operator.fields import Unpacked
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import digest
from xdiffcov.vectors.build import layout_for
from xdiffcov.vectors.c_grid import CGrid
from xdiffcov.vectors.datasets import following_the_grid
from xdiffcov.vectors.layout import AXIS, Layout, unit_of
from xdiffcov.vectors.staggered import Staggered, is_transport
from xdiffcov.vectors.vector import Vector


class _MeanSquares(Variances):
    """The energy of a flow includes that of its mean."""

    def _of_level(self, level: Level, x: FloatArray, result: FloatArray) -> None:
        if np.isnan(x).any():
            raise ValueError(
                f"{self.given.label} has missing values on wet cells. Fill them, or pass mask=."
            )
        result[:] = self.scales.mean_squares(level.moments, x)


def _open_share(grid: CGrid, number: int) -> float:
    """The share of a level's volume that is about open faces. The rest is about walls, at rest."""
    level, centres = grid.level(number), grid.centres
    walls = np.append(level.walls, False)[grid.sides.face].sum(axis=0)
    cells = centres.wet[number] & (centres.mesh.owner == np.arange(len(walls)))
    still = (walls * centres.mesh.area * grid.thickness(number))[cells].sum() / 2
    moving = level.aperture @ level.distance
    return float(moving / (moving + still)) if moving else 1.0


def energy_spectrum(
    dataset: xr.Dataset, vector: Vector, wavelengths: Any, width: float, **options: Any
) -> xr.Dataset:
    """The mean of (u² + v²) / 2 in what each low pass leaves. See ``diffcov.spectrum``."""
    lengths: list[str] = []  # those of the first slice of a moving grid serve all

    def of_slice(part: xr.Dataset, vector: Vector, own: Any) -> xr.Dataset:
        layout = layout_for(part, vector, own)
        scales = Scales.of(lengths or wavelengths, width, layout.centres)
        lengths[:] = scales.lengths
        return _on_fixed_grid(part, layout, scales)

    return following_the_grid(of_slice, dataset, vector, options)


def _on_fixed_grid(dataset: xr.Dataset, layout: Layout, scales: Scales) -> xr.Dataset:
    vector = layout.vector
    u, flow, domain = dataset[vector.u], layout.join(layout.take(dataset)), layout.joined
    if isinstance(layout, Staggered) and is_transport(unit_of(u)):
        raise ValueError(f"{vector} is a transport. For its kinetic energy, give velocities.")
    flow = flow.transpose(
        *(d for d in (AXIS, *u.dims) if d in flow.dims and d not in domain.dims), ...
    )
    unpacked = Unpacked(xr.DataArray(flow, name=vector.names), domain.labels)
    x = unpacked.values
    job, shape = _MeanSquares(domain, unpacked.input, scales), (2, len(scales.wavelengths))
    key = digest(domain.key, unpacked.input, scales, "energy")
    values = map_slices(job, key, x, x.ndim - len(domain.labels.layout), shape)
    if isinstance(layout, Staggered):  # a mean over its faces is already one of u² and v²
        grid = layout.mesh.grid
        values = (
            values * np.array([_open_share(grid, n) for n in range(len(grid.held))])[:, None, None]
        )
    else:
        values = values.sum(axis=0) / 2
    like = u.isel(dict.fromkeys(layout.labels[0].horizontal, 0), drop=True)
    result = labelled(values.astype(x.dtype), like, layout.centres, scales)
    result["variance"].attrs["long_name"] = "kinetic energy at scales longer than the wavelength"
    result["density"].attrs["long_name"] = "kinetic energy per unit of 1/wavelength"
    return result
