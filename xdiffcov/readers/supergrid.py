"""Reading the grid files of FV3, which have twice the model's resolution."""

import xarray as xr

from xdiffcov.readers.matching import Variables
from xdiffcov.readers.metadata import Metadata, attribute

_POINTS, _CELLS = ("nyp", "nxp"), ("ny", "nx")
_NAMES = {"x": ("lon", "degrees_east"), "y": ("lat", "degrees_north")}


def supergrid_cells(metadata: Metadata, given: Variables) -> Variables:
    """The centres and corners in a supergrid, as FV3's grid_spec has them. Other files stay."""
    places = [given[name] for name in _NAMES if name in given]
    angles = all(attribute(v, "units").startswith("degree") for v in places)
    if len(places) < 2 or not (angles and all(set(_POINTS) <= set(v.dims) for v in places)):
        return given
    if not {(places[0].sizes[dim] - 1) / 2 for dim in _POINTS} <= set(metadata.field.shape):
        return given
    found = {n: v for n, v in given.items() if {*_POINTS, *_CELLS}.isdisjoint(v.dims)}
    for place, (word, units) in zip(places, _NAMES.values(), strict=True):
        for start, suffix in ((1, "t"), (0, "")):
            picked = place.isel(dict.fromkeys(_POINTS, slice(start, None, 2)))
            picked = picked.transpose(..., *_POINTS)
            dims = (*picked.dims[:-2], f"grid_y{suffix}", f"grid_x{suffix}")
            found[f"grid_{word}{suffix}"] = xr.Variable(dims, picked.data, {"units": units})
    return found
