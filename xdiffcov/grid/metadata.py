"""Looking up the variables that describe a field's grid, by CF's rules and by common names."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import xarray as xr
from cf_xarray.utils import parse_cell_methods_attr

from xdiffcov.errors import UnknownVariableError
from xdiffcov.units import dequantify

# Lower-case names that identify a variable when its attributes do not.
NAMES = {
    "lon": ("lon", "longitude", "nav_lon", "geolon"),
    "lat": ("lat", "latitude", "nav_lat", "geolat"),
    "x": ("x",),
    "y": ("y",),
    "z": ("depth", "deptht", "z", "lev", "level", "plev", "height", "altitude", "pressure"),
    "mask": ("tmask", "mask", "wet", "wet_mask", "sea_mask", "ocean_mask"),
}
_CF_KEYS = {"lon": "longitude", "lat": "latitude", "x": "X", "y": "Y", "z": "vertical"}
_STANDARD_NAMES = {
    "mask": ("sea_binary_mask",),
    "area": ("cell_area",),
    "thickness": ("cell_thickness",),
    "z": ("depth", "height", "altitude", "air_pressure", "sea_water_pressure"),
}


def attribute(array: xr.DataArray, name: str) -> str:
    """An attribute that xarray may have moved to the encoding; empty if absent."""
    return str(array.attrs.get(name, array.encoding.get(name, "")))


def cell_measures(array: xr.DataArray) -> dict[str, str]:
    """The variable that `array` names for each measure, such as "area"."""
    try:
        return dict(parse_cell_methods_attr(attribute(array, "cell_measures")))
    except ValueError:  # CMIP writes "--OPT" and the like here
        return {}


def variable(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """``dataset[name]``, with an error that lists the choices."""
    if not isinstance(name, Hashable) or name not in dataset.variables:
        choices = ", ".join(map(repr, dataset.data_vars or dataset.variables))
        raise UnknownVariableError(f"There is no variable {name!r}. Choose from {choices}.")
    return dataset[name]


class Metadata:
    """The variables around one field: its Dataset's, then those of a separate mesh."""

    def __init__(self, field: xr.DataArray, *datasets: xr.Dataset | None) -> None:
        self.field = field
        self.label = "The field" if field.name is None else repr(field.name)
        self.variables: dict[Hashable, xr.Variable] = dict(field.coords.variables)
        for dataset in datasets:
            for name, found in ({} if dataset is None else dataset.variables).items():
                self.variables.setdefault(name, found)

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
            name: xr.Variable((), 0, self.get(name).attrs)
            for name, found in self._fitting.items()
            if name != self.field.name or name in self.field.coords
        }
        accessor = xr.Dataset(coords=coords).cf
        return {**accessor.axes, **accessor.coordinates}

    def candidates(self, role: str) -> list[xr.DataArray]:
        """The variables that could play `role`, the field's own coordinates first."""
        names = [
            *self._cf.get(_CF_KEYS.get(role, ""), []),
            *(self._cf.get("Z", []) if role == "z" else []),
            *(
                name
                for name, found in self._fitting.items()
                if found.attrs.get("standard_name") in _STANDARD_NAMES.get(role, ())
            ),
            *(n for known in NAMES.get(role, ()) for n in self._fitting if str(n).lower() == known),
        ]
        own = {*self.field.coords, *attribute(self.field, "coordinates").split()}
        ranked = sorted(dict.fromkeys(names), key=lambda name: name not in own)
        return [self.get(name) for name in ranked if self.variables[name].dtype.kind in "fiub"]

    def bounds(self, coordinate: xr.DataArray) -> xr.DataArray | None:
        """The cell bounds that a coordinate names, if they are there."""
        name = attribute(coordinate, "bounds")
        return self.get(name) if name in self.variables else None


def descriptive(dataset: xr.Dataset) -> set[Hashable]:
    """The variables of `dataset` that describe a grid, and so are not to be filtered."""
    found: set[Hashable] = set()
    known = {name for role in ("lon", "lat", "mask") for name in NAMES[role]}
    standard = {*_STANDARD_NAMES["mask"], "land_binary_mask", "cell_area", "cell_thickness"}
    standard |= {"longitude", "latitude", "ocean_volume"}
    for name in dataset.variables:
        array = dataset[name]
        found.update(cell_measures(array).values())
        found.update(_words(array, ("bounds", "coordinates", "grid_mapping")))
        if str(name).lower() in known or array.attrs.get("standard_name") in standard:
            found.add(name)
        if "flag_values" in array.attrs or "flag_masks" in array.attrs:
            found.add(name)
    return found


def _words(array: xr.DataArray, names: Iterable[str]) -> list[str]:
    return [word for name in names for word in attribute(array, name).split()]
