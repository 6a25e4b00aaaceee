"""Looking up the variables that describe a field's grid, by CF's rules and by common names."""

import re
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import xarray as xr

from xdiffcov.errors import UnknownVariableError
from xdiffcov.units import dequantify

# Lower-case names that identify a variable when its attributes do not.
NAMES = {
    "lon": ("lon", "longitude", "nav_lon", "geolon"),
    "lat": ("lat", "latitude", "nav_lat", "geolat"),
    "rlon": ("rlon", "grid_longitude"),
    "rlat": ("rlat", "grid_latitude"),
    "x": ("x",),
    "y": ("y",),
    "z": ("depth", "deptht", "z", "lev", "level", "plev", "height", "altitude", "pressure"),
    "mask": ("tmask", "mask", "wet", "wet_mask", "sea_mask", "ocean_mask"),
    "land": ("lsm", "landmask", "land_mask", "land_sea_mask"),
}
_CF_KEYS = {"lon": "longitude", "lat": "latitude", "x": "X", "y": "Y", "z": "vertical"}
_TELLING = {"standard_name", "units", "axis", "positive", "cartesian_axis", "_CoordinateAxisType"}
_STANDARD_NAMES = {
    "mask": ("sea_binary_mask",),
    "land": ("land_binary_mask",),
    "rlon": ("grid_longitude",),
    "rlat": ("grid_latitude",),
    "area": ("cell_area",),
    "thickness": ("cell_thickness",),
    "z": ("depth", "height", "altitude", "air_pressure", "sea_water_pressure"),
}


def attribute(array: xr.DataArray, name: str) -> str:
    """An attribute that xarray may have moved to the encoding; empty if absent."""
    return str(array.attrs.get(name, array.encoding.get(name, "")))


def cell_measures(array: xr.DataArray) -> dict[str, str]:
    """The variable that `array` names for each measure, such as "area"."""
    return parse_pairs(attribute(array, "cell_measures"))


def parse_pairs(text: str) -> dict[str, str]:
    """CF's "key: name key: name". CMIP also writes "--OPT" and the like there."""
    return dict(re.findall(r"(\w+)\s*:\s*(\S+)", text))


def variable(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """``dataset[name]``, with an error that lists the choices."""
    if not isinstance(name, Hashable) or name not in dataset.variables:
        choices = ", ".join(map(repr, dataset.data_vars or dataset.variables))
        raise UnknownVariableError(f"There is no variable {name!r}. Choose from {choices}.")
    return dataset[name]


class Metadata:
    """The variables around one field: its Dataset's, then those of a separate mesh."""

    def __init__(self, field: xr.DataArray, dataset: xr.Dataset | None = None) -> None:
        self.field = field
        self.label = "The field" if field.name is None else repr(field.name)
        self.variables: dict[Hashable, xr.Variable] = dict(field.coords.variables)
        self.attrs: dict[Hashable, Any] = {} if dataset is None else dataset.attrs
        for name, found in ({} if dataset is None else dataset.variables).items():
            self.variables.setdefault(name, found)

    def joined(
        self, variables: Mapping[Hashable, xr.Variable], attrs: Mapping[Hashable, Any]
    ) -> "Metadata":
        """This metadata, and after it that of a mesh."""
        joined = Metadata(self.field)
        joined.variables = self.variables | {
            k: v for k, v in variables.items() if k not in self.variables
        }
        joined.attrs = {**attrs, **self.attrs}
        return joined

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """Of every dimension."""
        found = {d: n for v in reversed(self.variables.values()) for d, n in v.sizes.items()}
        return found | dict(self.field.sizes)

    @cached_property
    def _by_lower_case(self) -> dict[str, Hashable]:
        return {str(name).lower(): name for name in reversed(self.variables)}

    def named(self, names: str) -> list[Hashable]:
        """Those of the names, in any case and separated by spaces, that are variables."""
        found = (
            n if n in self.variables else self._by_lower_case.get(n.lower()) for n in names.split()
        )
        return [name for name in found if name is not None]

    def first_of(self, array: xr.DataArray, dims: Iterable[Hashable]) -> str:
        """A remark for notes, if `static` takes one slice of several."""
        others = [str(d) for d, size in array.sizes.items() if d not in dims and size > 1]
        return f" at the first {', '.join(others)}" if others else ""

    def get(self, source: Hashable | xr.DataArray) -> xr.DataArray:
        """A variable by name, or one that the user passed, without dimensions of length 1 that
        the field lacks."""
        if isinstance(source, xr.DataArray):
            array = source
        elif isinstance(source, Hashable) and source in self.variables:
            array = xr.DataArray(self.variables[source].to_base_variable(), name=source)
            array.encoding = self.variables[source].encoding
        else:
            shown = repr(source) if isinstance(source, Hashable) else f"a {type(source).__name__}"
            raise UnknownVariableError(
                f"{self.label} has no variable {shown} beside it. Pass a DataArray, or one of "
                f"{', '.join(map(repr, self.variables))}."
            )
        spare = [dim for dim, n in array.sizes.items() if n == 1 and dim not in self.field.dims]
        return dequantify(array.squeeze(spare, drop=True) if spare else array)

    def fits(self, array: xr.DataArray | xr.Variable) -> bool:
        """Whether `array` spans only dimensions of the field, and at least one."""
        sizes = {d: n for d, n in array.sizes.items() if n > 1 or d in self.field.dims}
        return bool(sizes) and all(self.field.sizes.get(d) == n for d, n in sizes.items())

    @cached_property
    def _fitting(self) -> dict[Hashable, xr.Variable]:
        return {name: found for name, found in self.variables.items() if self.fits(found)}

    @cached_property
    def _cf(self) -> dict[str, Any]:
        # cf-xarray searches coordinates only, and needs no more than their attributes.
        coords = {
            name: xr.Variable((), 0, {k: v for k, v in found.attrs.items() if k in _TELLING})
            for name, found in self._fitting.items()
            if not _TELLING.isdisjoint(found.attrs)
            and (name != self.field.name or name in self.field.coords)
        }
        accessor = xr.Dataset(coords=coords).cf
        return {**accessor.axes, **accessor.coordinates}

    def candidates(self, role: str, known: str = "") -> list[xr.DataArray]:
        """The variables that could play `role`, `known` ones too, the field's own first."""
        names = [
            *(name for name in self.named(known) if name in self._fitting),
            *self._cf.get(_CF_KEYS.get(role, ""), []),
            *(self._cf.get("Z", []) if role == "z" else []),
            *(
                name
                for name, found in self._fitting.items()
                if found.attrs.get("standard_name") in _STANDARD_NAMES.get(role, ())
            ),
            *(n for word in NAMES.get(role, ()) for n in self._fitting if str(n).lower() == word),
        ]
        listed, own = attribute(self.field, "coordinates").split(), self.field.coords
        ranked = sorted(
            dict.fromkeys(names), key=lambda name: (name not in listed, name not in own)
        )
        return [self.get(name) for name in ranked if self.variables[name].dtype.kind in "fiub"]

    def bounds(self, coordinate: xr.DataArray) -> xr.DataArray | None:
        """The cell bounds that a coordinate names, if they are there."""
        name = attribute(coordinate, "bounds")
        return self.get(name) if name in self.variables else None
