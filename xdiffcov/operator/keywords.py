"""The keywords that the accessors' methods share, which those methods document.

A keyword that is added here appears in the signature of every method that takes its group.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

import xarray as xr

from xdiffcov.readers.overrides import Source

if TYPE_CHECKING:
    from pyproj import CRS

    from xdiffcov.domain.grid import Grid
    from xdiffcov.models.base import Length, Model
    from xdiffcov.units import Quantity

NormalizationMethod: TypeAlias = Literal["probing", "monte-carlo", "exact", "analytic", "smoothed"]

DEFAULTS = {  # where they are not None
    "boundary": "no-flux",
    "tol": 1e-6,
    "solver": "auto",
    "normalization": "probing",
    "bounds": True,
    "metrics": True,
    "formula": "gaussian",
    "max_anisotropy": 8.0,
}


class ModelKeywords(TypedDict, total=False):
    """The shape of a correlation."""

    horizontal: "Length | Model | None"
    vertical: "Length | Model | None"


class DomainKeywords(TypedDict, total=False):
    """The cells to work on."""

    grid: "Grid | xr.Dataset | None"
    mask: Source


class SliceKeywords(DomainKeywords, total=False):
    """Those of ``diffcov.fill`` and ``diffcov.spectrum``."""

    regions: Source


class FilterKeywords(ModelKeywords, SliceKeywords, total=False):
    """An operator, but for its normalization."""

    boundary: Literal["no-flux", "absorbing"]
    tol: float
    solver: Literal["auto", "chebyshev", "implicit", "explicit"]


class OperatorKeywords(FilterKeywords, total=False):
    """Those of ``diffcov.operator``."""

    normalization: NormalizationMethod | xr.DataArray


class GridKeywords(SliceKeywords, total=False):
    """Those of ``diffcov.grid``."""

    lon: Source
    lat: Source
    x: Source
    y: Source
    z: Source
    area: Source
    thickness: Source
    bounds: bool
    periodic: bool | str | Sequence[str] | None
    fold: bool | None
    radius: "Quantity | float | None"
    convention: str | Literal[False] | None
    point: Literal["t", "u", "v", "f"] | None
    metrics: bool
    crs: "str | int | CRS | Literal[False] | None"
    healpix: Literal["nested", "ring"] | None


class EstimateKeywords(DomainKeywords, total=False):
    """Those of ``diffcov.estimate``."""

    formula: Literal["gaussian", "parabolic"]
    smooth: "Length | Model | None"
    min_length: "Quantity | None"
    max_length: "Quantity | None"
    max_anisotropy: float
