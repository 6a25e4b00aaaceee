"""Telling components, their partners and their axes from what they are called."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import xarray as xr

from xdiffcov.readers.conventions import Convention
from xdiffcov.readers.metadata import attribute
from xdiffcov.vectors.vector import Axes, Vector

# Each pair of names is u/v, in lower case. The models' own are along their grids.
NEMO_PAIRS = (
    "uoce/voce vozocrtx/vomecrty un/vn ub/vb ssu/ssv sozocrtx/somecrty utau/vtau "
    "sozotaux/sometauy uocetr_eff/vocetr_eff uoce_eiv/voce_eiv u_masstr/v_masstr"
)
CMIP_PAIRS = "uo/vo uos/vos tauuo/tauvo"
_GRID_PAIRS = (
    "ubar/vbar sustr/svstr bustr/bvstr huon/hvom uvel/vvel uvelmass/vvelmass uvelstar/vvelstar "
    "ocetaux/ocetauy trspx/trspy siuice/sivice umo/vmo uh/vh uvel_h/vvel_h"
)
_GEOGRAPHIC_PAIRS = (
    "ua/va uas/vas uwnd/vwnd ugos/vgos ugosa/vgosa evel/nvel u10m/v10m u_eastward/v_northward "
    "ubar_eastward/vbar_northward uvelocityzonal/uvelocitymeridional ocetaue/ocetaun "
    "ureconstructzonal/ureconstructmeridional velocityzonal/velocitymeridional umet/vmet "
    "ucomp/vcomp u_ref/v_ref u2m/v2m ewss/nsss iews/inss metss/mntss avg_iews/avg_inss"
)
_OTHER_PAIRS = (
    "u/v u10/v10 u100/v100 tauu/tauv taux/tauy tau_x/tau_y uice/vice siu/siv uwind/vwind "
    "unod/vnod usurf/vsurf ubot/vbot u10n/v10n utotal/vtotal ucur/vcur vsdx/vsdy "
    "usi/vsi sivelu/sivelv"
)
_PAIRS: dict[str, Axes | None] = {
    **dict.fromkeys(f"{NEMO_PAIRS} {_GRID_PAIRS}".split(), "grid"),
    **dict.fromkeys(_GEOGRAPHIC_PAIRS.split(), "geographic"),
    **dict.fromkeys(f"{CMIP_PAIRS} {_OTHER_PAIRS}".split()),
}
# Families of names, such as U850, 10u and UGRD_10maboveground. The group is the u or the v.
_FAMILIES = (
    r"([uv])(?:_?\d{2,4}m?|grd(?:_.*)?|_?wind.*|_?(?:vel|velocity|current))",
    r"(?:\d+|water_|wind_?)([uv])",
    r"(?:.*_)?([uv]).component_of_.*",
)
_WORDS: tuple[tuple[Axes, str, str], ...] = (
    ("grid", "grid_eastward", "grid_northward"),
    ("geographic", "eastward", "northward"),
    ("grid", "x", "y"),
)
_NOT_ALONG_THE_GRID = ("CMIP", "FESOM")


class Component(NamedTuple):
    """One of a pair, u if `axis` is 0. Both have the same `quantity`."""

    quantity: str
    axis: int
    axes: Axes | None


def by_standard_name(field: xr.DataArray) -> Component | None:
    """What a standard name such as "eastward_wind" or "sea_water_y_velocity" says."""
    return _by_words(attribute(field, "standard_name"), _WORDS)


def _by_words(name: str, known: Sequence[tuple[Axes, str, str]]) -> Component | None:
    if re.search("coordinate|index|derivative_of_(east|north)ward|shear_stress| ", name):
        return None
    name = re.sub("_at_[uv]_location$", "", name)
    for axes, *words in known:
        for axis, word in enumerate(words):
            quantity, count = re.subn(f"(?<![^_]){word}(?![^_])", "*", name)
            if count == 1 and quantity != "*":
                return Component(f"{axes} {quantity}", axis, axes)
    return None


def by_name(name: Hashable) -> Component | None:
    """What the name that a model gives a variable says."""
    lower = str(name).lower()
    for pair, axes in _PAIRS.items():
        if lower in (names := pair.split("/")):
            return Component(pair, names.index(lower), axes)
    for family in _FAMILIES:
        if found := re.fullmatch(family, lower):
            quantity = f"{lower[: found.start(1)]}*{lower[found.end(1) :]}"
            return Component(quantity, "uv".index(found[1]), None)
    return _by_words(lower, _WORDS[:2])  # an x or a y in a name need not mark a component


def component_of(field: xr.DataArray) -> Component | None:
    """What either says. ECMWF's "vo" is a vorticity."""
    if "vorticity" in attribute(field, "standard_name") + attribute(field, "long_name").lower():
        return None
    return by_standard_name(field) or by_name(field.name)


def pairs_in(dataset: xr.Dataset, names: list[Hashable]) -> list[Vector]:
    """The vectors among some variables. Several of one quantity pair up by their names."""
    found = {name: component_of(dataset[name]) for name in names}
    left = {name: component for name, component in found.items() if component}
    vectors = []
    for u in [name for name, component in left.items() if component.axis == 0]:
        partners = [v for v, c in left.items() if c == left[u]._replace(axis=1)]
        rivals = [name for name, component in left.items() if component == left[u]]
        if len(partners) != 1 or len(rivals) > 1:
            others = (v for v, component in left.items() if component.axis == 1)
            partners = [v for v in others if _neutral(v) == _neutral(u)]
        if len(partners) == 1 and dataset[u].ndim == dataset[partners[0]].ndim:
            vectors.append(Vector(u, partners[0]))
            del left[u], left[partners[0]]
    return vectors


def _neutral(name: Hashable) -> str:
    """A name without what tells u from v."""
    known = by_name(name)
    return known.quantity if known else re.sub("east|north|[uvxy]", "*", str(name).lower())


def check_order(u: xr.DataArray, v: xr.DataArray) -> None:
    """Refuse components that are the wrong way round."""
    first, second = component_of(u), component_of(v)
    if first and second and (first.axis, second.axis) == (1, 0):
        raise ValueError(
            f"By their names {u.name!r} and {v.name!r} are the wrong way round. Give "
            f"Vector({v.name!r}, {u.name!r})."
        )


def check_faces(vector: Vector, rows: str, columns: str) -> None:
    """The same by the `rows` of u and the `columns` of v, which on a C grid are the cells'."""
    if re.search("(_stag|_g|_[vV]|^YG|^yq)$", rows) and re.search(
        "(_stag|_g|_[uU]|^XG|^xq)$", columns
    ):
        raise ValueError(
            f"By their dimensions {rows!r} and {columns!r}, {vector.u!r} and {vector.v!r} are the "
            f"wrong way round. Give Vector({vector.v!r}, {vector.u!r})."
        )


def axes_of(field: xr.DataArray, convention: Convention | None) -> Axes | None:
    """The axes of a component, if its metadata or its model says."""
    relative = field.attrs.get("GRIB_uvRelativeToGrid")
    if relative is not None:  # whatever the standard name, which GRIB's readers make up
        return "grid" if int(relative) else "geographic"
    for component in (by_standard_name(field), by_name(field.name)):
        if component and component.axes:
            return component.axes
    if re.search("(east|north)ward", attribute(field, "long_name").lower()):
        return "geographic"
    if convention and convention.name not in _NOT_ALONG_THE_GRID and by_name(field.name):
        return "grid"
    return None
