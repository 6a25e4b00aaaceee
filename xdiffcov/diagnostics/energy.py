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
from xdiffcov.vectors.layout import AXIS, unit_of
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


def energy_spectrum(
    dataset: xr.Dataset, vector: Vector, wavelengths: Any, width: float, **options: Any
) -> xr.Dataset:
    """The mean of (u² + v²) / 2 in what each low pass leaves. See ``diffcov.spectrum``."""
    layout = layout_for(dataset, vector, options)
    u, flow, domain = dataset[vector.u], layout.join(layout.take(dataset)), layout.joined
    if isinstance(layout, Staggered) and is_transport(unit_of(u)):
        raise ValueError(f"{vector} is a transport. For its kinetic energy, give velocities.")
    flow = flow.transpose(
        *(d for d in (AXIS, *u.dims) if d in flow.dims and d not in domain.dims), ...
    )
    unpacked = Unpacked(xr.DataArray(flow, name=vector.names), domain.labels)
    scales, x = Scales.of(wavelengths, width, layout.centres), unpacked.values
    job, shape = _MeanSquares(domain, unpacked.input, scales), (2, len(scales.wavelengths))
    key = digest(domain.key, unpacked.input, scales, "energy")
    values = map_slices(job, key, x, x.ndim - len(domain.labels.layout), shape)
    # A mean over the faces of a C grid is already that of u² and v².
    values = values if isinstance(layout, Staggered) else values.sum(axis=0) / 2
    like = u.isel(dict.fromkeys(layout.labels[0].horizontal, 0), drop=True)
    result = labelled(values.astype(x.dtype), like, layout.centres, scales)
    result["variance"].attrs["long_name"] = "kinetic energy at scales longer than the wavelength"
    result["density"].attrs["long_name"] = "kinetic energy per unit of 1/wavelength"
    return result
