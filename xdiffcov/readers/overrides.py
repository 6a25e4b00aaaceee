"""What a user can say about a grid instead of having it detected."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import xarray as xr

Source: TypeAlias = Hashable | xr.DataArray
"""A variable, or its name. None asks to detect it, and False to do without."""


@dataclass(frozen=True, eq=False)
class Overrides:
    """The keywords of ``diffcov.grid``, which documents them."""

    mask: Source = None
    lon: Source = None
    lat: Source = None
    x: Source = None
    y: Source = None
    z: Source = None
    area: Source = None
    thickness: Source = None
    bounds: bool = True
    periodic: bool | str | Sequence[str] | None = None
    fold: bool | None = None
    radius: Any = None
    convention: str | bool | None = None
    point: str | None = None
    metrics: bool = True
    crs: Any = None
    healpix: str | None = None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Overrides":
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(keywords) - set(known)):
            raise TypeError(f"diffcov.grid() has no override {unknown}. Choose from {known}.")
        return cls(**keywords)
