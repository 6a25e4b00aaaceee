"""What was found around a field that no coordinates place, and which override would help."""

import xarray as xr

from xdiffcov.readers.crs import file_mappings
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.roles import LAT, LON, X, Y

_MOST_LISTED = 8


def unreadable(metadata: Metadata) -> str:
    """Sentences for an error."""
    field = metadata.field
    nearby = {n: v for n, v in metadata.variables.items() if metadata.fits(v) and n != field.name}
    names = sorted(nearby, key=lambda name: name not in field.coords)[:_MOST_LISTED]
    found = ", ".join(_described(metadata.get(name)) for name in names)
    return " ".join([f"Found on them: {found or 'no other variable'}.", *_hints(metadata)])


def _described(array: xr.DataArray) -> str:
    units = attribute(array, "units")
    dims = ", ".join(map(str, array.dims))
    return f"{array.name}({dims}) " + (f"in {units!r}" if units else "without units")


def _hints(metadata: Metadata) -> list[str]:
    field, hints = metadata.field, []
    lon, lat, x, y = (metadata.candidates(role) for role in (LON, LAT, X, Y))
    listed = attribute(field, "coordinates").split()
    if absent := [name for name in listed if name not in metadata.variables]:
        hints.append(f"It names the coordinates {absent}, which are not there.")
    if bool(lon) != bool(lat):
        has, lacks = ("longitude", "latitude") if lon else ("latitude", "longitude")
        hints.append(f"{(lon or lat)[0].name!r} is a {has}, but no {lacks} varies along them.")
    if x and y:
        hints.append(
            f"{x[0].name!r} and {y[0].name!r} need two dimensions, and units of length or a "
            "coordinate system: set their units attribute, or give crs=, as in crs='EPSG:3413'."
        )
    elif (mappings := file_mappings(metadata)) and not (lon or lat):
        hints.append(
            f"There is a coordinate system in {mappings[0].origin}, but no x and y: give x= and "
            "y=, or open a raster with parse_coordinates=True."
        )
    return hints
