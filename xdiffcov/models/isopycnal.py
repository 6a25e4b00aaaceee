"""Correlations that follow surfaces of constant density (Weaver and Courtier 2000, section 5.4)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.models.base import Length, Model, check_number
from xdiffcov.models.mixture import as_model
from xdiffcov.runtime.extras import require
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import Quantity, dequantify, describe, factor, parse_length

TemperatureKind: TypeAlias = Literal["potential", "conservative", "in-situ"]
_KINDS: dict[str, TemperatureKind] = {
    "sea_water_temperature": "in-situ",
    "sea_water_conservative_temperature": "conservative",
    "sea_water_potential_temperature": "potential",
}


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Isopycnal(Model):
    """A three-dimensional correlation along and across density surfaces. Pass it as `horizontal`.

    Parameters
    ----------
    density : DataArray
        On the grid, growing downwards, in any units. See `potential_density`.
    along : length, Aspect or diffusion model
        The horizontal extent along the surfaces. A model also sets the shape, in three dimensions.
    across : str, pint.Quantity or DataArray
        The vertical extent about a surface.
    max_slope : float
        Steeper slopes s become ``max_slope² / s``, so a neutral or unstable column has level
        correlations. Slopes also fall linearly to zero through the mixed layer.

    See Also
    --------
    potential_density : The density from temperature and salinity.

    Notes
    -----
    The operator is that of the energy ``(∇u + s ∂u/∂z)ᵀ L² (∇u + s ∂u/∂z) + across² (∂u/∂z)²``
    for the slope s: Eq. 63 of the reference if `along` is a circle.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, section 5.4.

    Examples
    --------
    >>> density = xr.DataArray(np.ones((2, 2, 2)), dims=("depth", "y", "x"))
    >>> xdc.Isopycnal(density, along="4 degrees", across="20 m").across
    '20 m'
    """

    density: xr.DataArray
    along: Length | Model
    across: Quantity
    max_slope: float = 0.01

    def __post_init__(self) -> None:
        if not isinstance(self.density, xr.DataArray):
            raise TypeError(
                f"Isopycnal's density is {describe(self.density)}. Give a DataArray on the grid."
            )
        if not as_model(self.along, "Isopycnal's length along").is_spectral:
            raise ValueError(
                f"Isopycnal cannot spread {self.along!r} along a surface. Give a length, an Aspect "
                "or a diffusion model such as Matern."
            )
        parse_length(self.across, "Isopycnal's length across")
        check_number(self.max_slope, "Isopycnal's max_slope", 0)

    def _extent(self, ndim: int) -> tuple[int, int]:
        return 1, 3


@suggests_keywords
def potential_density(
    temperature: xr.DataArray,
    salinity: xr.DataArray,
    *,
    kind: TemperatureKind | None = None,
    depth: xr.DataArray | None = None,
    reference: float = 0.0,
) -> xr.DataArray:
    """Potential density in kg m⁻³ by TEOS-10, through gsw, for seawater of standard composition.

    Parameters
    ----------
    temperature : DataArray
        In degrees Celsius, or in kelvin if its units say so.
    salinity : DataArray
        Practical salinity, or absolute salinity if its standard name says so.
    kind : {"potential", "conservative", "in-situ"}, optional
        Of the temperature. By default it follows the standard name, or else is "potential".
    depth : DataArray, optional
        Needed for in-situ temperature, in metres.
    reference : float
        The reference pressure in decibars.

    Returns
    -------
    DataArray
        The full density, not its excess over 1000. It is lazy if an input is.

    Raises
    ------
    ImportError
        Without gsw, which the extra "density" installs.

    See Also
    --------
    Isopycnal : The model that follows its surfaces.

    Examples
    --------
    >>> round(float(xdc.potential_density(xr.DataArray(10.0), xr.DataArray(35.0))), 2)
    1026.95
    """
    gsw = require("gsw", "density", "Potential density")
    temperature, salinity = xr.align(dequantify(temperature), dequantify(salinity), join="exact")
    kind = kind or _KINDS.get(temperature.attrs.get("standard_name", ""), "potential")
    if kind not in _KINDS.values() or (kind == "in-situ" and depth is None):
        raise ValueError(
            f"The temperature's kind is {kind!r}. Give kind='potential' or 'conservative', or "
            "'in-situ' together with depth=."
        )
    offset = 273.15 * (str(temperature.attrs.get("units", "")).lower() in ("k", "kelvin", "degk"))
    absolute = "absolute_salinity" in salinity.attrs.get("standard_name", "")
    depth = xr.DataArray(0.0) if depth is None else depth
    metres = abs(depth) * (factor(depth.attrs.get("units", "m"), "m") or 1)

    def density(t: np.ndarray, s: np.ndarray, z: np.ndarray) -> np.ndarray:
        t, s = t - offset, s if absolute else gsw.SR_from_SP(s)
        if kind != "conservative":
            in_situ = kind == "in-situ"
            t = gsw.CT_from_t(s, t, gsw.p_from_z(-z, 30)) if in_situ else gsw.CT_from_pt(s, t)
        return gsw.rho(s, t, reference)

    result = xr.apply_ufunc(
        density, temperature, salinity, metres, dask="parallelized", output_dtypes=[float]
    )
    attrs = {"standard_name": "sea_water_potential_density", "units": "kg m-3"}
    return result.rename("density").drop_attrs(deep=False).assign_attrs(attrs)
