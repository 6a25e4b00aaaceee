"""Taking off a MultiIndex, which no file can hold."""

import xarray as xr


def unindexed(array: xr.DataArray) -> xr.DataArray:
    """`array` with the levels of each MultiIndex as plain coordinates."""
    indexes = array.indexes.items()
    stacked = [dim for dim, index in indexes if dim in array.dims and index.nlevels > 1]
    return array.reset_index(stacked) if stacked else array
