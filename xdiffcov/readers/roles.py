"""The parts that a variable can play in a grid, and how to know it in any file."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum

import xarray as xr


@dataclass(frozen=True)
class Role:
    """What identifies a variable. Each entry lists alternatives.

    Attributes
    ----------
    key : What overrides and notes call it.
    names : In lower case, for variables whose attributes do not tell.
    standard_names : CF's.
    cf_keys : cf-xarray's axes and coordinates.
    """

    key: str
    names: str = ""
    standard_names: str = ""
    cf_keys: str = ""


LON = Role("lon", "lon longitude nav_lon geolon", cf_keys="longitude")
LAT = Role("lat", "lat latitude nav_lat geolat", cf_keys="latitude")
ROTATED_LON = Role("rlon", "rlon grid_longitude", "grid_longitude")
ROTATED_LAT = Role("rlat", "rlat grid_latitude", "grid_latitude")
X = Role("x", "x xc easting", "projection_x_coordinate projection_x_angular_coordinate", "X")
Y = Role("y", "y yc northing", "projection_y_coordinate projection_y_angular_coordinate", "Y")
Z = Role(
    "z",
    "depth deptht z lev level plev height altitude pressure",
    "depth height altitude air_pressure sea_water_pressure",
    "vertical Z",
)
SEA_MASK = Role("mask", "tmask mask wet wet_mask sea_mask ocean_mask", "sea_binary_mask")
LAND_MASK = Role("land", "lsm landmask land_mask land_sea_mask", "land_binary_mask")
AREA = Role("area", standard_names="cell_area")
THICKNESS = Role("thickness", standard_names="cell_thickness")


class System(Enum):
    """A horizontal coordinate system, as the roles of its y and its x."""

    SPHERE = LAT, LON
    ROTATED = ROTATED_LAT, ROTATED_LON  # a sphere about another pole
    PLANE = Y, X

    def note(self, y: xr.DataArray, x: xr.DataArray) -> str:
        return f"{self.value[1].key} from {x.name!r}, {self.value[0].key} from {y.name!r}"

    def axes(self, y: xr.DataArray, x: xr.DataArray) -> dict[str, Hashable]:
        """The variables' names under the keywords with which users give a place."""
        y_role, x_role = (LAT, LON) if self is System.SPHERE else (Y, X)
        return {x_role.key: x.name, y_role.key: y.name}
