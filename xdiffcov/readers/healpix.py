"""Recognising HEALPix: by CF's grid mapping, by its forerunner, by xdggs, or as the user says."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from math import isqrt
from typing import Any

import healpix
import numpy as np
import xarray as xr

from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.healpix import Pixels
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.readers.conventions import is_level, is_time
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.listed import listed_pair
from xdiffcov.readers.metadata import Metadata, Pair, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import System

_NAMES = r"(?i)n?cells?(_ids?)?|.*pix.*|values?"
_CHECKED = 200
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
    if _lies_elsewhere(metadata, overrides, dim, side, nested):
        if overrides.healpix is None:
            return None  # it was cut, sorted or coarsened, and its centres still hold
        raise ValueError(
            f"The longitudes and latitudes of {metadata.label} are not those of HEALPix cells in "
            f"the order {scheme!r}. Give the other order, or leave healpix= out to use them."
        )
    coords = {} if "grid_name" in attrs else _mapping(metadata, side, nested)
    return Placement((dim,), None, read, coords=coords, divisible=True)


def _lies_elsewhere(
    metadata: Metadata, overrides: Overrides, dim: str, nside: int, nested: bool
) -> bool:
    """Whether the field has longitudes and latitudes that its first pixels contradict."""
    own, index = listed_pair(metadata, overrides), _index(metadata, dim)
    if own is None or own.system is not System.SPHERE or own.dim != dim:
        return False
    first = {dim: slice(_CHECKED)}
    x, y = replace(own, pair=Pair(*(array.isel(first) for array in own.pair))).values()
    pixels = np.arange(len(x)) if index is None else metadata.get(index).isel(first).values
    cut = index is None and metadata.field.sizes[dim] != 12 * nside**2
    if cut or not _fit(pixels, nside, nested):
        return True
    places = np.stack(healpix.pix2vec(nside, pixels.astype(np.int64), nest=nested), axis=-1)
    return bool((norm(Surface(1.0).points(x, y) - places) > 0.5 / nside + 1e-6).any())


def _fit(pixels: np.ndarray, nside: int, nested: bool) -> bool:
    """Whether a sphere of this side has pixels with these numbers."""
    numbered = (pixels >= 0) & (pixels < 12 * nside**2) & (pixels % 1 == 0)
    return bool(numbered.all()) and not (nested and nside.bit_count() != 1)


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
    if not (placed and _fit(pixels, nside, nested)):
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
