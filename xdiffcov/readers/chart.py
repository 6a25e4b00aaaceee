"""What the coordinates of a mesh mean: angles, metres on a plane, or a map's x and y."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.surface import Surface
from xdiffcov.readers.crs import file_mappings, find_reference, was_flat
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.metadata import Metadata, Pair, attribute, floats
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import System
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

_IN_RADIANS = ("latCell", "latVertex")  # MPAS gives no units


def scale_of(system: System, y: xr.DataArray, assumed: str = "") -> float:
    """The factor that takes coordinates to degrees or metres."""
    units = attribute(y, "units").lower() or ("radian" if y.name in _IN_RADIANS else assumed)
    return factor(units, "m" if system is System.PLANE else "degree") or 1.0


def system_of(metadata: Metadata, overrides: Overrides, pair: Pair, assumed: str) -> System:
    """Whether the coordinates of a mesh are angles or distances."""
    if units := attribute(pair.y, "units").lower() or assumed:
        return System.PLANE if factor(units, "m") else System.SPHERE
    if overrides.lon is not None or overrides.x is not None or overrides.crs is not None:
        return System.PLANE if overrides.lon is None else System.SPHERE
    if float(abs(pair.y).max()) > 90.001 or float(abs(pair.x).max()) > 720:
        return System.PLANE
    for key in ("standard_name", "long_name", "name"):
        words = " ".join(str(a.name) if key == "name" else attribute(a, key) for a in pair).lower()
        if re.search("projection|easting|cartesian", words):
            return System.PLANE
        if re.search("lon(?!g[ _])", words) and "lat" in words:
            return System.SPHERE
    if file_mappings(metadata) or was_flat(metadata):
        return System.PLANE  # or whatever that says
    warn(
        f"The coordinates {pair.x.name!r} and {pair.y.name!r} of {metadata.label} have no units, "
        "and were taken for degrees. Set their units attribute to 'm' or to degrees, or pass "
        "crs=False to diffcov.grid() for metres on a plane.",
        GridWarning,
    )
    return System.SPHERE


@dataclass(frozen=True, eq=False)
class Chart:
    """How coordinates give points on a `surface`.

    Attributes
    ----------
    scale : What takes coordinates without units of their own to degrees or metres.
    projection : What takes those to the sphere, if they are a map's.
    coords : The grid mapping for new fields.
    """

    system: System
    surface: Surface
    scale: float
    projection: Projection | None
    notes: dict[str, str]
    coords: dict[Hashable, xr.Variable]

    @classmethod
    def of(
        cls, metadata: Metadata, overrides: Overrides, system: System, pair: Pair, units: str = ""
    ) -> "Chart":
        """The chart of a pair of coordinates, which are in `units` if they state none."""
        notes, scale = {"coordinates": system.note(*pair)}, scale_of(system, pair.y, units)
        radius, earth = read_radius(metadata, overrides)
        if system is not System.PLANE:
            return cls(system, Surface(radius), scale, None, notes | {"earth": earth}, {})
        reference = find_reference(metadata, overrides, pair.x)
        projection, mapping = reference.projection, reference.mapping
        scale, coords = reference.scale(pair.x) or scale, reference.coords(metadata)
        notes |= {"warning": reference.warning} if reference.warning else {}
        flat = reference.flat or (overrides.crs is None and was_flat(metadata))
        if flat or not (projection and mapping and projection.radius):
            return cls(system, Surface(None), scale, None, notes, coords)
        if overrides.radius is None:
            radius = projection.radius
            earth = f"sphere of radius {radius / 1e3:g} km, from {mapping.origin}"
        notes["coordinates"] += f", in {projection.name} from {mapping.origin}"
        if projection.geographic:
            system, projection = System.SPHERE, None
        return cls(system, Surface(radius), scale, projection, notes | {"earth": earth}, coords)

    def place(
        self, pair: Pair, *dims: Hashable, lazily: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Longitude and latitude in degrees, or x and y in metres, on `dims`.

        If asked for `lazily`, lazy ones stay so, unless they are a map's.
        """
        own = attribute(pair.y, "units") and self.projection is None
        scale = scale_of(self.system, pair.y) if own else self.scale
        if lazily and self.projection is None:
            y, x = (scale * static(array, dims).data.astype(float) for array in pair)
            return x, y
        x, y = scale * floats(pair.x, dims), scale * floats(pair.y, dims)
        return self.projection.degrees(x, y) if self.projection else (x, y)

    def axes(self, pair: Pair) -> dict[str, Hashable]:
        """The names of these coordinates, under the keywords with which users give a place."""
        mapped = {"easting": pair.x.name, "northing": pair.y.name}
        axes = mapped if self.projection else self.system.axes(*pair)
        return {role: name for role, name in axes.items() if name is not None}
