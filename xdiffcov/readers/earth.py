"""Reading the surface that coordinates lie on: its radius, and the place of its pole."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xdiffcov.grid.surface import EARTH_RADIUS
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import parse_length


def read_radius(metadata: Metadata, overrides: Overrides) -> tuple[float, str]:
    """The planet's radius, and a note on it."""
    if overrides.radius is not None:
        measure = parse_length(overrides.radius, "The radius")
        if measure.unit != "m" or not isinstance(measure.value, float):
            raise ValueError(
                f"radius={overrides.radius!r} is no distance. Give one like '6371 km'."
            )
        return measure.value, f"sphere of radius {measure.value / 1e3:g} km, as given"
    name, attrs = _grid_mapping(metadata)
    major = float(attrs.get("semi_major_axis", 0))
    round_earth = major == float(attrs.get("semi_minor_axis", np.nan))
    if (radius := float(attrs.get("earth_radius", major * round_earth))) > 1e5:
        return radius, f"sphere of radius {radius / 1e3:g} km, from {name!r}"
    return EARTH_RADIUS, f"sphere of radius {EARTH_RADIUS / 1e3:g} km (assumed)"


def read_rotation(metadata: Metadata) -> tuple[FloatArray | None, str]:
    """The matrix that turns points of a rotated-pole grid into geographic ones, and a note."""
    name, attrs = _grid_mapping(metadata)
    if not {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= set(attrs):
        return None, "rotated, to a place that the metadata does not give"
    lat, lon = (float(attrs[f"grid_north_pole_{word}"]) for word in ("latitude", "longitude"))
    spin = float(attrs.get("north_pole_grid_longitude", 0))

    from scipy.spatial.transform import Rotation

    turn = Rotation.from_euler("zyz", [180 - spin, 90 - lat, lon], degrees=True)
    return turn.as_matrix(), f"rotated to {lat:g}°N {lon:g}°E, from {name!r}"


def _grid_mapping(metadata: Metadata) -> tuple[Hashable, dict[Hashable, Any]]:
    named = attribute(metadata.field, "grid_mapping").split(":")[0].strip()
    mappings = [n for n, v in metadata.variables.items() if "grid_mapping_name" in v.attrs]
    name = named if named in metadata.variables else mappings[0] if len(mappings) == 1 else None
    return name, {} if name is None else metadata.variables[name].attrs
