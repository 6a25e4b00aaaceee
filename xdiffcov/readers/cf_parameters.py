"""The parameters of CF's grid mappings, from the forms that files give to the one pyproj reads.

pyproj puts a default in place of a parameter that it does not find, which moves the map.
"""

import re
from typing import Any

import numpy as np

from xdiffcov.domain.valid_range import numbers

_NUMERIC = r"standard_parallel|false_.*|.*itude_.*|scale_factor_.*|semi_.*|earth_radius|inverse_.*"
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
