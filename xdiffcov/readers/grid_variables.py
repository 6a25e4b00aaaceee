"""Telling the variables that describe a grid from the fields on it."""

import re
from collections.abc import Hashable
from dataclasses import astuple, replace

import xarray as xr

from xdiffcov.readers.listed import LATS, LONS
from xdiffcov.readers.metadata import Metadata, attribute, attribute_pairs
from xdiffcov.readers.roles import AREA, LAND_MASK, LAT, LON, SEA_MASK, THICKNESS
from xdiffcov.readers.staggered_grid import find_convention

_ROLES = LON, LAT, SEA_MASK, LAND_MASK, AREA, THICKNESS
_STANDARD_NAMES = "longitude latitude land_area_fraction sea_area_fraction ocean_volume"
_REFERENCES = "bounds edges coordinates grid_mapping node_coordinates face_coordinates"
_OF_PLACES = r"(?i).*(lon|lat).* degrees?_?(N|E|north|east)"  # a name, and its units
_STATE = ("eta", "ps")  # formula terms that the model predicts


def grid_variables(dataset: xr.Dataset) -> set[Hashable]:
    """The variables of `dataset` that describe a grid, and so are not to be filtered."""
    metadata = Metadata(xr.DataArray(0.0), dataset)
    standard = " ".join([_STANDARD_NAMES, *(role.standard_names for role in _ROLES)]).split()
    found = set(metadata.named("area", LATS, LONS, *(role.names for role in _ROLES)))
    if (convention := find_convention(metadata)) is not None:
        found.update(metadata.named(convention.others))
        for names in convention.points:  # the geopotential is a field in its own right
            found.update(metadata.named(*astuple(replace(names, geopotential=""))))
    for name in dataset.variables:
        array = dataset[name]
        found.update(attribute_pairs(array, "cell_measures").values())
        keys = *_REFERENCES.split(), *(k for k in array.attrs if str(k).endswith("_connectivity"))
        found.update(word for key in keys for word in attribute(array, key).split())
        terms = attribute_pairs(array, "formula_terms")
        found.update(variable for term, variable in terms.items() if term.lower() not in _STATE)
        marked = {"flag_values", "flag_masks", "cf_role"} & set(array.attrs)
        placing = re.fullmatch(_OF_PLACES, f"{name} {attribute(array, 'units')}")
        if marked or placing or attribute(array, "standard_name") in standard:
            found.add(name)
    return found
