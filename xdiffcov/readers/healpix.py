"""Recognising HEALPix: by CF's grid mapping, by its forerunner, by xdggs, or as the user says."""

import re
from collections.abc import Hashable, Mapping
from functools import partial
from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.healpix import Pixels
from xdiffcov.readers.conventions import is_level, is_time
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.listed import listed_pair
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import System

_NAMES = r"(?i)n?cells?(_ids?)?|.*pix.*|values?"
_MARKS = {"healpix_index", "healpix"}
_NEST = {"true": "nested", "1": "nested", "false": "ring", "0": "ring"}
_NESTED = {"nested": True, "nest": True, "ring": False}


def is_whole_sphere(size: int) -> bool:
    """Whether HEALPix has that many pixels at some level."""
    nside = isqrt(size // 12)
    return size == 12 * nside**2 and nside.bit_count() == 1


def find_healpix(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The HEALPix grid that a field lives on, or None."""
    source, attrs = _description(metadata)
    if overrides.healpix is None and not attrs:
        return None
    nside = _nside(attrs)
    if (dim := _dimension(metadata, nside)) is None:
        if overrides.healpix is None:
            return None
        raise ValueError(
            f"{metadata.label} has the dimensions {dict(metadata.field.sizes)}, and none has the "
            "12·4ⁿ cells of a HEALPix sphere. For a part of one, give it a coordinate of pixel "
            "numbers with the attributes grid_name='healpix' and level=n."
        )
    older = _NEST.get(str(attrs.get("nest")).lower())
    scheme = overrides.healpix or attrs.get("indexing_scheme", attrs.get("healpix_order", older))
    if (nested := _NESTED.get(str(scheme).lower())) is None:
        raise ValueError(
            f"The HEALPix cells of {metadata.label} are in the order {scheme!r}. Pass "
            "healpix='nested' or healpix='ring' to diffcov.grid(), for cells of one level."
        )
    told = "as given" if overrides.healpix else f"from {source}"
    read = partial(_read, metadata, overrides, dim, nside, nested, told)
    side = nside or isqrt(metadata.field.sizes[dim] // 12)
    coords = {} if "grid_name" in attrs else _mapping(metadata, side, nested)
    return Placement((dim,), None, read, coords=coords, divisible=True)


def _mapping(metadata: Metadata, nside: int, nested: bool) -> dict[Hashable, xr.Variable]:
    """A grid mapping for new fields, so that they are read as this one was."""
    for name, own in metadata.field.coords.variables.items():
        if own.ndim == 0 and attribute(own, "grid_mapping_name") == "healpix":
            return {name: own.copy()}
    attrs = {"grid_mapping_name": "healpix", "healpix_nside": nside}
    attrs["indexing_scheme"] = "nested" if nested else "ring"
    return {"healpix" if "crs" in metadata.variables else "crs": xr.Variable((), 0, attrs)}


def _description(metadata: Metadata) -> tuple[str, Mapping[Hashable, Any]]:
    """Where the file says that its grid is HEALPix, and the attributes there."""
    places = {repr(name): found.attrs for name, found in metadata.variables.items()}
    places |= {metadata.label: metadata.field.attrs, "'dggs'": metadata.attrs.get("dggs", {})}
    mapping = repr(metadata.field.attrs.get("grid_mapping"))
    for source in sorted(places, key=lambda source: source != mapping):
        attrs = places[source] if isinstance(places[source], Mapping) else {}
        names = (str(attrs.get(key)).lower() for key in ("grid_mapping_name", "grid_name", "name"))
        if "healpix" in names:
            return source, attrs
    return "", {}


def _nside(attrs: Mapping[Hashable, Any]) -> int | None:
    given = (n for key in ("healpix_nside", "nside") for n in numbers(attrs.get(key)))
    sides = [int(n) for n in given if 1 <= n <= 2**29]
    levels = (str(attrs.get(key)) for key in ("refinement_level", "level", "resolution", "order"))
    sides += [2 ** int(float(level)) for level in levels if re.fullmatch(r"[12]?\d(\.0)?", level)]
    return sides[0] if sides else None


def _index(metadata: Metadata, dim: Hashable) -> Hashable | None:
    """The variable that numbers the pixels along a dimension."""
    along = {n: v for n, v in metadata.variables.items() if v.dims == (dim,)}
    for name, found in along.items():
        if {attribute(found, "standard_name"), attribute(found, "grid_name")} & _MARKS:
            return name
    named = (
        name for name in ("cell_ids", dim) if name in along and re.fullmatch(_NAMES, str(name))
    )
    return next((name for name in named if along[name].dtype.kind in "iuf"), None)


def _dimension(metadata: Metadata, nside: int | None) -> str | None:
    sizes = {str(d): n for d, n in metadata.field.sizes.items() if not (is_time(d) or is_level(d))}
    whole = [d for d, n in sizes.items() if (n == 12 * nside**2 if nside else is_whole_sphere(n))]
    options = [dim for dim in sizes if _index(metadata, dim) is not None]
    options += [dim for dim in sizes if re.fullmatch(_NAMES, dim)]
    return next(iter(options + sorted(whole, key=sizes.__getitem__)[::-1]), None)


def _read(
    metadata: Metadata, overrides: Overrides, dim: str, side: int | None, nested: bool, told: str
) -> Pixels:
    label, size, index = metadata.label, metadata.field.sizes[dim], _index(metadata, dim)
    nside = side or isqrt(size // 12)
    pixels = np.arange(size) if index is None else metadata.get(index).values
    placed = size == 12 * nside**2 or (index is not None and side is not None)
    numbered = (pixels >= 0) & (pixels < 12 * nside**2) & (pixels % 1 == 0)
    if not (placed and numbered.all()) or (nested and nside.bit_count() != 1):
        raise ValueError(
            f"{label} has {size:,} cells along {dim!r}, numbered {pixels.min()} to "
            f"{pixels.max()}, which do not fit a HEALPix sphere of {12 * nside**2:,}. For a part "
            f"of one, number the pixels in a coordinate {dim!r} before you cut it, with the "
            "attributes grid_name='healpix' and level=n."
        )
    radius, earth = read_radius(metadata, overrides)
    notes = {
        "coordinates": f"HEALPix, {'nested' if nested else 'ring'}, nside {nside}, {told}",
        "earth": earth,
        "metrics": "from the cell centres",
        "area": "equal",
    }
    own = listed_pair(metadata, overrides)
    axes = System.SPHERE.axes(*own.pair) if own and own.system is System.SPHERE else {}
    axes |= {} if index is None else {"pixel": index}
    return Pixels((dim,), axes, radius, nside, nested, pixels.astype(np.int64), notes)
