"""Finding a field's coordinate system: in CF's attributes, or as WKT, a PROJ string or a code."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.grid.projection import Projection
from xdiffcov.readers.cf_parameters import for_pyproj, with_true_axes
from xdiffcov.readers.metadata import Metadata, attribute, unit_factor
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import LON
from xdiffcov.runtime.cache import Cache, digest

_KEYS = (
    "crs_wkt spatial_ref esri_pe_string wkt crs proj4 proj4text proj4string proj4_string "
    "proj4_params proj_string proj_params pyproj_srs proj projection srs srid epsg epsg_code "
    "proj:wkt2 proj:code proj:epsg spatial_epsg"
)
_HINT = r"^(?!.*(orig|source|input|bounds)).*(proj|crs|srs|wkt)"  # other names, of the same data
_DEFINITION = re.compile(r"proj=|init=|^\s*\w+\s*\[|^\s*\{|^\s*(epsg|esri|ogc|iau\w*|urn):", re.I)
_UNMISTAKABLE = re.compile(r'(\+\S+ +)*\+proj=|PROJ(CS|CRS)\[|\{.*"ProjectedCRS"', re.S)
_FLAT = {"diffcov_surface": "plane"}  # marks the fields that were made with crs=False
_PARSED: Cache[Projection] = Cache(32)


@dataclass(frozen=True, eq=False)
class GridMapping:
    """What defines a coordinate system, and the variable that holds it, if there is one.

    `origin` says in words where it was found.
    """

    attrs: Mapping[Hashable, Any]
    origin: str
    name: Hashable = None

    def projection(self, metres: float | None = None) -> Projection:
        """Raises ValueError if it is unreadable. `metres` are in one unit of the coordinates."""
        from pyproj import CRS
        from pyproj.exceptions import ProjError

        def parse() -> Projection:
            if (text := definition(self.attrs)) is not None:
                return Projection.of(CRS.from_user_input(with_true_axes(text)))
            attrs = {str(k): v for k, v in self.attrs.items() if k not in _KEYS.split()}
            return Projection.of(CRS.from_cf(for_pyproj(attrs, metres)))

        try:
            return _PARSED.get(digest(self.attrs, metres), parse)
        except KeyError as error:
            raise ValueError(f"it lacks the attribute {error}") from None
        except (ProjError, TypeError, AttributeError) as error:
            raise ValueError(str(error)) from None


def definition(attrs: Mapping[Hashable, Any]) -> str | None:
    """The first attribute that defines a system. Free text does not: PROJ would guess from it."""
    lower = {str(key).lower(): value for key, value in attrs.items()}
    for key in filter(lower.__contains__, _KEYS.split()):
        value = lower[key]
        text = value.to_wkt() if hasattr(value, "to_wkt") else str(value).strip()
        if (code := re.fullmatch(r"(\d+)(\.0)?", text)) and int(code[1]) > 1000:
            return f"EPSG:{code[1]}"
        if _DEFINITION.search(text):
            return re.sub(r"^\+?init=(\S+)$", r"\1", text)
    if "grid_mapping_name" in attrs:
        return None
    # Under other names only a projection counts. A code may be that of the file's bounding box.
    texts = (v.strip() for k, v in lower.items() if isinstance(v, str) and re.search(_HINT, k))
    return next(filter(_UNMISTAKABLE.match, texts), None)


def _defines(attrs: Mapping[Hashable, Any]) -> bool:
    return "grid_mapping_name" in attrs or definition(attrs) is not None


def named_mappings(metadata: Metadata) -> list[str]:
    """The variables that the field points to, as "crs" or as "crs: x y wgs84: lat lon"."""
    text = attribute(metadata.field, "grid_mapping")
    return re.findall(r"(\S+?)\s*:", text) or text.split()[:1]


def file_mappings(metadata: Metadata) -> list[GridMapping]:
    """Those that could be the field's: the ones it names, its own, its neighbours', the file's."""
    variables = metadata.variables
    holders = [n for n, v in variables.items() if v.size == 1 or v.dtype.kind in "SU"]
    own = [name for name in holders if name in metadata.field.coords]

    def held(names: list[Any]) -> list[GridMapping]:
        found = (GridMapping(variables[n].attrs, repr(n), n) for n in names if n in variables)
        return list({digest(m.attrs): m for m in found if _defines(m.attrs)}.values())

    def written(attrs: Mapping[Hashable, Any], origin: str) -> list[GridMapping]:
        kept: Mapping[Any, Any] = (
            attrs if "grid_mapping_name" in attrs else {"crs": definition(attrs)}
        )
        return [GridMapping(kept, origin)] if _defines(attrs) else []

    return (
        held(named_mappings(metadata))
        or held(own)
        or written(metadata.field.attrs, "the field's attributes")
        or held(holders)
        or written(metadata.attrs, "the global attributes")
    )


@dataclass(frozen=True, eq=False)
class Reference:
    """The coordinate system of some x and y, or a warning on why there is none.

    It is `flat` if it gives only their units, and they are to be taken for a true plane.
    """

    projection: Projection | None = None
    mapping: GridMapping | None = None
    warning: str = ""
    flat: bool = False

    def scale(self, coordinate: xr.DataArray) -> float | None:
        """What takes a coordinate to the metres or angles of the projection, if the two fit."""
        projection, units = self.projection, attribute(coordinate, "units").strip().lower()
        if projection is None:
            return None
        if projection.angular:
            return 1.0 if not units or units.startswith(("deg", "grad")) else None
        if scaled := re.fullmatch(r"(\d\S*) +(m|met(re|er)s?)", units):
            return float(scaled[1])
        if projection.height and (radians := unit_factor(coordinate, "radian")):
            return projection.height * radians
        metres = unit_factor(coordinate, "m")
        # Files seldom tell the survey foot from the international one, which is 2 ppm shorter.
        if metres and abs(metres / projection.unit - 1) > 1e-4:
            return metres
        foot = projection.unit != 1 and re.search("foot|feet|ft", units)
        return projection.unit if metres or foot or units in ("", "unknown") else None

    def coords(self, metadata: Metadata) -> dict[Hashable, xr.Variable]:
        """A scalar coordinate for new fields, so that they are read as this one was."""
        attrs: dict[Hashable, Any] = {"crs_wkt": self.projection.wkt} if self.projection else {}
        if self.flat and (attrs or metadata.candidates(LON)):
            attrs.update(_FLAT.items())
        if not attrs:
            return {}
        name = self.mapping.name if self.mapping else None
        if name in metadata.field.coords and (own := metadata.variables[name]).ndim == 0:
            return {name: xr.Variable((), own.values, own.attrs | attrs)}
        # It must not take the name of a data variable, or results could not join their Dataset.
        taken = metadata.variables.keys() - metadata.field.coords.keys()
        name = next((n for n in ("spatial_ref", "crs") if n not in taken), "grid_crs")
        return {name: xr.Variable((), 0, attrs)}


def was_flat(metadata: Metadata) -> bool:
    """Whether a field was made on a grid that was read with crs=False."""
    coords = metadata.field.coords.variables.values()
    return any(c.attrs.get(key) == value for c in coords for key, value in _FLAT.items())


def find_reference(metadata: Metadata, overrides: Overrides, x: xr.DataArray) -> Reference:
    """The system that the user gives, or else the one that the file gives for `x`."""
    metres = unit_factor(x, "m")
    if overrides.crs is not None and overrides.crs is not False:
        return _given(metadata, overrides.crs, metres)
    found, faults, flat = {}, [], overrides.crs is False
    for mapping in file_mappings(metadata):
        try:
            projection = mapping.projection(metres)
        except ValueError as error:
            faults.append(f"the coordinate system in {mapping.origin} is unreadable ({error})")
        else:
            if not (metres and projection.angular):  # that one is of other coordinates
                found[projection.wkt] = Reference(projection, mapping, flat=flat)
    if x.dtype.kind in "iu" and not attribute(x, "units") and np.array_equal(x, range(x.size)):
        return Reference(flat=flat)  # these count the pixels, whatever system the file has
    if len(found) > 1:  # beside a projection, a geographic system is that of the longitudes
        found = {k: v for k, v in found.items() if v.projection and not v.projection.geographic}
    if len(found) == 1:
        return found.popitem()[1]
    if found:
        faults.append("the file has several coordinate systems, and it points to none")
    named = named_mappings(metadata)
    if absent := [name for name in named if name not in metadata.variables]:
        faults.append(
            f"its grid mapping {absent[0]!r} is not there: call ds.diffcov on the Dataset"
        )
    elif named and not file_mappings(metadata):
        faults.append(f"no attribute of its grid mapping {named[0]!r} defines a system")
    if not faults or flat:
        return Reference(flat=flat)
    return Reference(
        warning=f"The x and y of {metadata.label} are taken for a true plane, since {faults[0]}. "
        "Or give diffcov.grid() the system, as in crs='EPSG:3413', or crs=False for the plane."
    )


def _given(metadata: Metadata, crs: Any, metres: float | None) -> Reference:
    """From anything that pyproj takes, a variable or its name, or CF's attributes."""
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        if isinstance(crs, xr.DataArray) or (isinstance(crs, str) and crs in metadata.variables):
            attrs = metadata.get(crs).attrs
        elif isinstance(crs, Mapping) and "grid_mapping_name" in crs:
            attrs = dict(crs)
        elif isinstance(crs, str) and not (_DEFINITION.search(crs) or crs.isdigit()):
            raise ValueError("it is neither a definition nor a variable")
        else:
            attrs = {"crs": CRS.from_user_input(crs).to_wkt()}
        mapping = GridMapping(attrs, "crs=")
        projection = mapping.projection(metres)
        if metres and projection.angular:
            raise ValueError("it is in degrees, and x is a length")
    except (ProjError, ValueError) as error:
        raise ValueError(
            f"crs={crs!r} is no horizontal coordinate system for {metadata.label}: {error}. Give a "
            "code such as 'EPSG:3413', WKT, a PROJ string, or False for a plane."
        ) from None
    return Reference(projection, mapping)
