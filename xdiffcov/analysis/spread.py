"""The standard deviation Σ of a covariance."""

from typing import TypeAlias

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.domain.arrays import decoded
from xdiffcov.domain.domain import Domain
from xdiffcov.models.base import check_number
from xdiffcov.units import Quantity, dequantify, split_quantity

Std: TypeAlias = float | Quantity


class Spread:
    """A standard deviation on the cells of a domain, and its `units` if it has any."""

    def __init__(self, std: Std, domain: Domain) -> None:
        self._domain, self.units = domain, None
        if isinstance(std, xr.DataArray):
            self.units = dequantify(std).attrs.get("units")
        elif isinstance(std, str) or hasattr(std, "magnitude"):
            std, self.units = split_quantity(std, "The std")
        if not isinstance(std, xr.DataArray):
            check_number(std, "The std", 0, inclusive=True)
        values = domain.field(std, "The std")
        if negative := np.count_nonzero(domain.wet & (values < 0)):
            raise ValueError(f"The std is negative on {negative:,} wet cells. Give its magnitude.")
        self._values = xr.Variable((), values.flat[0])
        if values.size > 1:
            values = np.where(domain.wet, values, 1)
            self._values = xr.Variable(domain.dims, values.reshape(domain.shape))

    def times(self, x: xr.DataArray) -> xr.DataArray:
        """Σ x, with the labels, the units and the precision of x."""
        if not isinstance(x, xr.DataArray):
            raise TypeError(f"This covariance takes a DataArray, not a {type(x).__name__}.")
        self._domain.check(x, "The field")
        x = decoded(x)
        data, unit = units.split(x)
        std = self._values.astype(x.dtype if x.dtype.kind == "f" else float)
        scaled = xr.Variable(x.dims, data) * std
        return x.copy(data=units.join(scaled.transpose(*x.dims).data, unit))

    def __str__(self) -> str:
        low, high = float(self._values.min()), float(self._values.max())
        return f"{low:g}" if low == high else "a field"
