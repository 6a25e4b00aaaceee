"""Reading the surface that coordinates lie on: its radius, and the place of its pole."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.surface import EARTH_RADIUS, Surface, mean_radius
from xdiffcov.readers.crs import GridMapping, definition, file_mappings, named_mappings
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import parse_length

_SMALLEST = 1e5  # metres. A smaller radius is that of a unit sphere, or is in other units.


def read_radius(metadata: Metadata, overrides: Overrides) -> tuple[float, str]:
    """The planet's radius, and a note on it."""
    if overrides.radius is not None:
        measure = parse_length(overrides.radius, "The radius")
        if measure.unit != "m" or not isinstance(measure.value, float):
            raise ValueError(
                f"radius={overrides.radius!r} is no distance. Give one like '6371 km'."
            )
        return measure.value, f"sphere of radius {measure.value / 1e3:g} km, as given"
    stated = [(_stated_radius(mapping), mapping.origin) for mapping in _mappings(metadata)]
    stated.append((_number(metadata.attrs, "sphere_radius"), "'sphere_radius'"))
    for radius, origin in stated:
        if radius > _SMALLEST:
            return radius, f"sphere of radius {radius / 1e3:g} km, from {origin}"
    return EARTH_RADIUS, f"sphere of radius {EARTH_RADIUS / 1e3:g} km (assumed)"


def read_rotation(metadata: Metadata) -> tuple[FloatArray | None, str]:
    """The matrix that turns points of a rotated-pole grid into geographic ones, and a note."""
    needed = {"grid_north_pole_latitude", "grid_north_pole_longitude"}
    complete = (m for m in _mappings(metadata) if all(len(numbers(m.attrs.get(n))) for n in needed))
    mapping = next(complete, None)
    if mapping is None:
        return _defined_rotation(metadata)
    attrs = mapping.attrs
    lat, lon = (_number(attrs, f"grid_north_pole_{word}") for word in ("latitude", "longitude"))
    spin = _number(attrs, "north_pole_grid_longitude")

    from scipy.spatial.transform import Rotation

    turn = Rotation.from_euler("zyz", [180 - spin, 90 - lat, lon], degrees=True)
    return turn.as_matrix(), f"rotated to {lat:g}°N {lon:g}°E, from {mapping.origin}"


def _defined_rotation(metadata: Metadata) -> tuple[FloatArray | None, str]:
    """The same from WKT or a PROJ string, by where that takes the three axes."""
    for mapping in _mappings(metadata):
        with suppress(ValueError):
            if (projection := mapping.projection()).angular and not projection.geographic:
                axes = projection.degrees(np.array([0.0, 90, 0]), np.array([0.0, 0, 90]))
                lon, lat = (values[2] for values in axes)
                note = f"rotated to {lat:g}°N {lon:g}°E, from {mapping.origin}"
                return Surface(1.0).points(*axes).T, note
    return None, "rotated, to a place that the metadata does not give"


def _mappings(metadata: Metadata) -> list[GridMapping]:
    """The field's grid mappings. Of several that it does not name, none is known to be its own."""
    found = file_mappings(metadata)
    return found if len(found) == 1 or named_mappings(metadata) else []


def _stated_radius(mapping: GridMapping) -> float:
    """The radius of a mapping's sphere or ellipsoid, or 0 if it has none."""
    attrs = mapping.attrs
    if major := _number(attrs, "semi_major_axis"):
        flattening = 1 / (_number(attrs, "inverse_flattening") or np.inf)
        major = mean_radius(major, _number(attrs, "semi_minor_axis") or major * (1 - flattening))
    if radius := _number(attrs, "earth_radius") or major:
        return radius
    with suppress(ValueError):
        return (mapping.projection().radius or 0.0) if definition(attrs) else 0.0
    return 0.0


def _number(attrs: Mapping[Hashable, Any], name: str) -> float:
    return float(next(iter(numbers(attrs.get(name))), 0))
