"""The parameters of CF's grid mappings, from the forms that files give to the one pyproj reads.

pyproj puts a default in place of a parameter that it does not find, which moves the map.
"""

import re
from typing import Any

import numpy as np

from xdiffcov.domain.valid_range import numbers

_NUMERIC = r"standard_parallel|earth_radius|(false|scale_factor|semi|inverse|utm|.*itude)_.*"
_MERIDIAN = (
    "straight_vertical_longitude_from_pole longitude_of_central_meridian "
    "longitude_of_projection_origin"
)
_ORIGIN = "latitude_of_projection_origin"
_KILOMETRES = 6300, 6400  # the Earth's radius, as some converters of GRIB write it


def for_pyproj(given: dict[str, Any], metres: float | None) -> dict[str, Any]:
    """The attributes for ``CRS.from_cf``. `metres` are in one unit of the coordinates."""
    attrs, kind = dict(given), given.get("grid_mapping_name")
    for key in attrs:
        if re.fullmatch(_NUMERIC, key) and (values := numbers(attrs[key]).tolist()):
            attrs[key] = values if key == "standard_parallel" and values[1:] else values[0]
    for key in {"false_easting", "false_northing"} & set(attrs):
        attrs[key] = float(attrs[key]) * (metres or 1)  # CF has them in the units of x
    if kind == "universal_transverse_mercator":
        attrs |= _of_zone(attrs["utm_zone_number"])
    for key in {"earth_radius", "semi_major_axis", "semi_minor_axis"} & set(attrs):
        attrs[key] *= 1000 if _KILOMETRES[0] < attrs[key] < _KILOMETRES[1] else 1
    if not {"semi_minor_axis", "inverse_flattening"} & set(attrs):
        attrs.setdefault("earth_radius", attrs.pop("semi_major_axis", None))
    if meridians := [attrs[key] for key in _MERIDIAN.split() if key in attrs]:
        attrs = dict.fromkeys(_MERIDIAN.split(), meridians[0]) | attrs
    if kind == "transverse_mercator" and "scale_factor_at_projection_origin" in attrs:
        scale = attrs["scale_factor_at_projection_origin"]
        attrs.setdefault("scale_factor_at_central_meridian", scale)
    if isinstance(parallel := attrs.get("standard_parallel"), int | float):
        if kind == "lambert_conformal_conic":
            attrs.setdefault(_ORIGIN, parallel)
        if kind in ("lambert_conformal_conic", "albers_conical_equal_area"):
            attrs["standard_parallel"] = [parallel, parallel]
        if kind == "polar_stereographic" and attrs.get(_ORIGIN) in (90, -90):
            attrs["standard_parallel"] = float(np.copysign(parallel, attrs[_ORIGIN]))
    return attrs


def _of_zone(zone: float) -> dict[str, Any]:
    """A zone of UTM, which netCDF-Java gives a negative number in the south."""
    return {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 6 * abs(zone) - 183,
        _ORIGIN: 0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 5e5,
        "false_northing": 1e7 * (zone < 0),
    }


def with_true_axes(text: str) -> str:
    """A PROJ string in true units. Radar products shrink the Earth to get kilometres."""
    axis = re.search(r"\+[aR]=([\d.]+)(?!\S)", text)
    if not axis or not _KILOMETRES[0] < float(axis[1]) < _KILOMETRES[1]:
        return text
    lengths = r"(\+(?:[abR]|[xy]_0)=)(\S+)"
    text = re.sub(lengths, lambda found: f"{found[1]}{1000 * float(found[2])}", text)
    return re.sub(r"\+units=\S+", "", text) + " +units=km"
