"""Map projections, through pyproj, which is imported only when a file has one."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from xdiffcov.grid.region import Region
from xdiffcov.grid.surface import EARTH_RADIUS, Surface, mean_radius, norm
from xdiffcov.runtime.arrays import FloatArray

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_ROUND_TRIP = 1e4  # metres. Some inverses are approximate, and points off the map miss by far more.
_NUDGE = 1e-3  # of a pixel


@dataclass(frozen=True)
class Projection:
    """A horizontal coordinate system. Its x and y are in metres, unless they are `angular`.

    Attributes
    ----------
    unit : The metres in the system's own unit, or 1 for an angle.
    radius : Of the sphere that stands for its ellipsoid. None if it is tied to no planet.
    geographic : Whether x and y are plain longitude and latitude in degrees.
    height : The metres in a radian of a geostationary satellite's scan.
    """

    wkt: str
    name: str
    unit: float
    radius: float | None
    angular: bool
    geographic: bool
    height: float | None

    @classmethod
    def of(cls, crs: "CRS") -> "Projection":
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
        crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
        if not (crs.is_projected or crs.is_geographic or crs.is_engineering):
            raise ValueError(f"it is a {crs.type_name}")
        shape, operation = crs.ellipsoid, crs.coordinate_operation
        radius = mean_radius(shape.semi_major_metre, shape.semi_minor_metre) if shape else None
        unit, angular = crs.axis_info[0].unit_conversion_factor, crs.is_geographic
        turned = operation or (crs.prime_meridian and crs.prime_meridian.longitude)
        plain = angular and not turned and bool(np.isclose(unit, np.pi / 180))
        values = {p.name.lower(): p.value for p in operation.params} if operation else {}
        unnamed = crs.name.lower() in ("unknown", "undefined", "unnamed")
        name = operation.method_name if unnamed and operation else crs.name
        height = float(values.get("satellite height", 0)) or None
        return cls(crs.to_wkt(), name, 1.0 if angular else unit, radius, angular, plain, height)

    def degrees(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The longitude and latitude of points, which are NaN off the globe."""
        x, y = (np.array(v, float) / self.unit for v in np.broadcast_arrays(x, y))
        inverse = _inverse(self.wkt)
        lon, lat = (np.asarray(v) for v in inverse.transform(x, y))
        known = np.isfinite(lon) & (np.abs(lat) <= 90.001)
        if not self.angular:
            # Beyond the outline of a map, many inverses go on around the globe.
            slack = _ROUND_TRIP / self.unit
            back_x, back_y = inverse.transform(lon, lat, direction="INVERSE")
            known &= np.abs(back_y - y) < slack
            beyond = known & ~(np.abs(back_x - x) < slack)
            # That is right on a cylinder, where x does not depend on the latitude.
            other = np.where(np.abs(lat[beyond]) < 30, 60.0, 0.0)
            moved = inverse.transform(lon[beyond], other, direction="INVERSE")[0]
            known[beyond] = np.abs(moved - back_x[beyond]) < 1e-3
        lon, lat = np.where(known, lon, np.nan), np.where(known, lat, np.nan)
        if self.radius == EARTH_RADIUS and known.any():
            middle = np.flatnonzero(known)[known.sum() // 2]
            if shift := _datum_shift(self.wkt, round(lon.flat[middle]), round(lat.flat[middle])):
                lon, lat = (np.where(known, v, np.nan) for v in shift.transform(lon, lat))
        return lon, lat

    def pixel_areas(
        self, surface: Surface, x: FloatArray, y: FloatArray, region: Region
    ) -> FloatArray:
        """The true areas of some pixels of two axes, by the scale of the map at their centres."""
        dx, dy = (_NUDGE * np.gradient(axis) if len(axis) > 1 else np.nan * axis for axis in (x, y))
        x, dx, y, dy = x[region[1]], dx[region[1]], y[region[0]], dy[region[0]]
        places = (x, y), (x + dx, y), (x, y + dy)
        here, right, up = (surface.points(*self.degrees(a, b[:, None])) for a, b in places)
        area = norm(np.cross(right - here, up - here)) / _NUDGE**2
        return np.where(area > 0, area, np.nan)


def axis_units(wkt: str) -> str:
    """The units of a system's x and y."""
    from pyproj import CRS

    projection = Projection.of(CRS(wkt))
    return "degree" if projection.angular else f"{projection.unit!r} m"


@lru_cache(16)
def _inverse(wkt: str) -> "Transformer":
    """To degrees from Greenwich on the system's own ellipsoid, which needs no data files."""
    from pyproj import CRS, Transformer

    crs = CRS(wkt)
    assert crs.ellipsoid is not None
    axes = {"a": crs.ellipsoid.semi_major_metre, "b": crs.ellipsoid.semi_minor_metre}
    return Transformer.from_crs(crs, CRS(proj="longlat", **axes), always_xy=True)


@lru_cache(16)
def _datum_shift(wkt: str, lon: int, lat: int) -> "Transformer | None":
    """From a national datum to WGS 84, by one formula for all cells.

    Those that need a grid of corrections are passed over, since PROJ might download it.
    """
    from pyproj import CRS
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    base = CRS(wkt).geodetic_crs
    if base is None or not base.datum or base.datum.name.startswith("World Geodetic System 1984"):
        return None
    if not Projection.of(base).geographic:
        return None
    area = AreaOfInterest(lon - 0.5, max(lat - 0.5, -90), lon + 0.5, min(lat + 0.5, 90))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Best transformation is not available")
        group = TransformerGroup(base, 4326, always_xy=True, area_of_interest=area)
    steps = ((each, each.definition) for each in group.transformers)
    return next((each for each, text in steps if "helmert" in text and "grid" not in text), None)
