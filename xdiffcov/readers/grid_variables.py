"""Telling the variables that describe a grid from the fields on it."""

from collections.abc import Hashable
from dataclasses import fields

import xarray as xr

from xdiffcov.readers.conventions import Point
from xdiffcov.readers.metadata import NAMES, Metadata, attribute, cell_measures, parse_pairs
from xdiffcov.readers.staggered_grid import find_convention, names_of

_STANDARD_NAMES = {
    "sea_binary_mask",
    "land_binary_mask",
    "land_area_fraction",
    "sea_area_fraction",
    "cell_area",
    "cell_thickness",
    "longitude",
    "latitude",
    "ocean_volume",
}
_REFERENCES = (
    "bounds",
    "edges",
    "coordinates",
    "grid_mapping",
    "node_coordinates",
    "face_coordinates",
)
_STATE = ("eta", "ps")  # formula terms that the model predicts


def grid_variables(dataset: xr.Dataset) -> set[Hashable]:
    """The variables of `dataset` that describe a grid, and so are not to be filtered."""
    metadata = Metadata(xr.DataArray(0.0), dataset)
    names = [name for role in ("lon", "lat", "mask", "land") for name in NAMES[role]]
    if (convention := find_convention(metadata)) is not None:
        roles = [field.name for field in fields(Point) if field.name != "geopotential"]
        names += [convention.others, *(names_of(convention, role) for role in roles)]
    found = set(metadata.named(" ".join(names)))
    for name in dataset.variables:
        array = dataset[name]
        found.update(cell_measures(array).values())
        found.update(word for key in _REFERENCES for word in attribute(array, key).split())
        terms = parse_pairs(attribute(array, "formula_terms"))
        found.update(variable for term, variable in terms.items() if term not in _STATE)
        marked = {"flag_values", "flag_masks", "cf_role"} & set(array.attrs)
        if marked or array.attrs.get("standard_name") in _STANDARD_NAMES:
            found.add(name)
    return found
