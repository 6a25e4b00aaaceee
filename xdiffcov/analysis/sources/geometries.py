"""The columns of a Dataset: CF's discrete sampling geometries, ragged ones too, and Argo's."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xdiffcov.analysis.sources.columns import Column, Columns, simplified
from xdiffcov.analysis.sources.text import as_text
from xdiffcov.domain.arrays import decoded
from xdiffcov.readers.metadata import attribute
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.units import dequantify

_IDENTIFIERS = ("platform_number", "cycle_number", "variable", "step", "units", "x", "y")


def dataset_columns(dataset: xr.Dataset, name: Hashable) -> Columns:
    """Each variable that describes the elements of `name`, with a row for each element."""
    every = Columns(Column(key, key, v.attrs, pd.Series) for key, v in dataset.variables.items())
    observed = dataset[every.required(name).label]
    listed = attribute(observed, "coordinates").split()
    index = _indices(dataset, observed)
    index |= _parallel(dataset, index, listed)
    columns = Columns()
    for key in sorted(dataset.variables, key=lambda k: (k not in listed, k not in dataset.coords)):
        array = dequantify(dataset[key])
        spare = [dim for dim, size in array.sizes.items() if size == 1 and dim not in index]
        if set(array.dims) - set(spare) <= set(index):
            read = partial(_gathered, array.squeeze(spare), index, observed.size)
            carried = key in dataset.coords or key in listed or "cf_role" in array.attrs
            columns.append(
                Column(key, key, array.attrs, read, carried or simplified(key) in _IDENTIFIERS)
            )
    columns += _modes_by_parameter(dataset, index, observed.size)
    return columns


def _indices(dataset: xr.Dataset, observed: xr.DataArray) -> dict[Hashable, IntArray]:
    """For each dimension that an element belongs to, its index there, or -1 if it has none."""
    places = np.indices(observed.shape).reshape(observed.ndim, observed.size)
    index: dict[Hashable, IntArray] = dict(zip(observed.dims, places, strict=True))
    links = [dataset[key] for key, found in dataset.variables.items() if found.ndim == 1]
    for link in links * 2:  # a profile may in turn belong to a station or a trajectory
        own, samples, owners = (
            link.dims[0],
            *(link.attrs.get(f"{kind}_dimension") for kind in ("sample", "instance")),
        )
        if samples in index and own not in index:
            ends = np.cumsum(_counts(link))
            if len(ends) and ends[-1] > dataset.sizes[samples]:
                raise _cut_apart(link)
            found = np.searchsorted(ends, index[samples], side="right")
            index[own] = np.where((found < len(ends)) & (index[samples] >= 0), found, -1)
            if (found == len(ends)).any() and observed.notnull().values.ravel()[
                found == len(ends)
            ].any():
                raise _cut_apart(link)
        elif owners in dataset.dims and own in index and owners not in index:
            numbers = np.nan_to_num(decoded(link).values, nan=-1).astype(np.int64)
            if numbers.max(initial=-1) >= dataset.sizes[owners]:
                raise _cut_apart(link)
            index[owners] = np.append(numbers, -1)[index[own]].clip(-1)
    return index


def _parallel(
    dataset: xr.Dataset, index: dict[Hashable, IntArray], listed: list[str]
) -> dict[Hashable, IntArray]:
    """The same for dimensions of coordinates that run alongside those of the elements."""
    sizes, found = dataset.sizes, dict[Hashable, IntArray]()
    for name in ("LONGITUDE", "LATITUDE", "POSITION") if "TIME" in index else ():  # OceanSITES
        if name not in index and sizes.get(name) == sizes["TIME"]:
            found[name] = index["TIME"]
    # The World Ocean Database gives each variable a ragged array of its own, the depth too.
    links = {v.attrs.get("sample_dimension"): k for k, v in dataset.variables.items()}
    placing = {dim for key in listed if key in dataset.variables for dim in dataset[key].dims}
    for own in set(links) & set(index):
        ours = dataset[links[own]]
        for dim in (set(links) & placing) - set(index):
            if (theirs := dataset[links[dim]]).dims == ours.dims:
                a, b, cast = _counts(ours), _counts(theirs), index[ours.dims[0]]
                if b.sum() > sizes[dim]:
                    raise _cut_apart(theirs)
                place = index[own] + np.cumsum(b - a)[cast]
                found[dim] = np.where((a == b)[cast] & (cast >= 0), place, -1)
    return found


def _counts(link: xr.DataArray) -> IntArray:
    return np.nan_to_num(decoded(link).values).astype(np.int64)


def _cut_apart(link: xr.DataArray) -> ValueError:
    return ValueError(
        f"{link.name!r} does not fit the dimension that it links to, as happens when a ragged "
        "Dataset is sliced. Pass the whole Dataset, and select rows of the table."
    )


def _gathered(array: xr.DataArray, index: dict[Hashable, IntArray], count: int) -> pd.Series:
    places = tuple(index[dim] for dim in array.dims)
    values = decoded(array).values if array.dtype.kind in "fiu" else array.values
    column = pd.Series(values[places] if places else np.repeat(values, count))
    if values.dtype.kind in "SO" and any(isinstance(value, bytes) for value in values.flat):
        column = as_text(column)
    return column.where(np.all([place >= 0 for place in places], axis=0)) if places else column


def _modes_by_parameter(
    dataset: xr.Dataset, index: dict[Hashable, IntArray], count: int
) -> list[Column]:
    """The data modes of a biogeochemical Argo file, which has one for each parameter."""
    if not {"STATION_PARAMETERS", "PARAMETER_DATA_MODE"} <= set(dataset.variables):
        return []
    parameters, given = dataset["STATION_PARAMETERS"], dataset["PARAMETER_DATA_MODE"]
    names = as_text(pd.Series(parameters.values.ravel())).to_numpy().reshape(parameters.shape)
    modes = as_text(pd.Series(given.values.ravel())).to_numpy().reshape(parameters.shape)
    columns = []
    for name in sorted(set(names.flat) - {""}):
        own = xr.DataArray(
            np.where(names == name, modes, "").max(axis=-1), dims=parameters.dims[:-1]
        )
        label = f"{name}_DATA_MODE"
        columns.append(Column(label, label, {}, partial(_gathered, own, index, count), False))
    return columns
