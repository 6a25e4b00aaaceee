"""The Dataset of a metric tensor and its lengths, which calibration functions take and give."""

from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import tensors
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import convert

COMPONENTS = ("metric_xx", "metric_xy", "metric_yy")
_DESCRIPTIONS = {
    "metric_xx": ("metric tensor, east-east", "m-2"),
    "metric_xy": ("metric tensor, east-north", "m-2"),
    "metric_yy": ("metric tensor, north-north", "m-2"),
    "length_x": ("Daley length towards east", "m"),
    "length_y": ("Daley length towards north", "m"),
    "length_major": ("Daley length along the major axis", "m"),
    "length_minor": ("Daley length along the minor axis", "m"),
    "angle": ("direction of the major axis, anticlockwise from east", "degree"),
}


def with_lengths(xx: xr.DataArray, xy: xr.DataArray, yy: xr.DataArray) -> xr.Dataset:
    """The components, with the lengths and the angle that they imply."""
    parts: Any = xx, xy, yy
    large, small, _ = tensors.axes(*parts)
    angle = np.degrees(np.arctan2(-2 * xy, yy - xx)) / 2
    values: Any = *parts, xx**-0.5, yy**-0.5, small**-0.5, large**-0.5, angle
    return xr.Dataset(
        {
            name: value.drop_attrs(deep=False).assign_attrs(long_name=text, units=units)
            for (name, (text, units)), value in zip(_DESCRIPTIONS.items(), values, strict=True)
        }
    )


def label_metric(domain: Domain, metric: FloatArray) -> xr.Dataset:
    """The Dataset of a tensor (..., 2, 2) on all cells of a domain."""
    parts = (metric[..., i, j].reshape(domain.shape) for i, j in ((0, 0), (0, 1), (1, 1)))
    return with_lengths(*(domain.label(part, None, {}) for part in parts))


def read_metric(
    estimate: xr.Dataset, grid: Grid | xr.Dataset | None = None, **overrides: Any
) -> tuple[Domain, FloatArray]:
    """The domain of such a Dataset, and its tensor as (levels or 1, positions, 2, 2)."""
    if not isinstance(estimate, xr.Dataset) or not all(name in estimate for name in COMPONENTS):
        raise ValueError(
            f"A metric is a Dataset with {list(COMPONENTS)}, such as a result of diffcov.estimate."
        )
    domain = domain_for(estimate[COMPONENTS[0]], estimate, grid, **overrides)
    xx, xy, yy = (
        np.broadcast_to(
            domain.field(convert(estimate[name], "m**-2", name), name), domain.wet.shape
        )
        for name in COMPONENTS
    )
    if bad := np.count_nonzero(domain.wet & ~((xx > 0) & (xx * yy > xy**2))):
        raise ValueError(f"The metric is not positive definite on {bad:,} cells. Reduce metric_xy.")
    return domain, tensors.from_components(xx, xy, yy)
