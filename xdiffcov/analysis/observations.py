"""Tables of observations, and the operator that interpolates a state to them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from xdiffcov.analysis.packing import Field, Packing, fields_of
from xdiffcov.domain.conversions import Conversion, conversion
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.interpolation import NOT_FINITE, interpolation, position_names
from xdiffcov.domain.locate import choices, has_longitudes
from xdiffcov.errors import AccuracyWarning, warn
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import dequantify, factor

Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[Any, ArrayLike]
AIR_PRESSURE = "pressure_Pa"
"""A column that gives the vertical position on any levels of pressure."""

_BEYOND_POLE = "latitude beyond 90°"
_ONE_LEVEL = 20  # metres of depth that a grid without levels may stand for


def _as_table(given: Table, names: set[Hashable]) -> pd.DataFrame:
    if isinstance(given, xr.Dataset):
        wanted = [name for name in given.variables if name in names]
        arrays = xr.broadcast(*(dequantify(given[name]) for name in wanted))
        table = pd.DataFrame({n: a.values.ravel() for n, a in zip(wanted, arrays, strict=True)})
        if arrays and arrays[0].ndim:
            table.index = arrays[0].drop_vars(list(arrays[0].coords)).to_series().index
        for name, column in (("value", "units"), ("error", "error_units")):
            if name in table and (units := dequantify(given[name]).attrs.get("units")):
                table[column] = units
        return table
    if isinstance(given, Mapping):
        columns = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
        return pd.DataFrame(dict(zip(given, columns, strict=True)))
    if not isinstance(given, pd.DataFrame):
        raise TypeError(f"Observations are a DataFrame or a Dataset, not a {type(given).__name__}.")
    return given.copy()


def _numbers(table: pd.DataFrame, name: Hashable) -> FloatArray:
    try:
        return table[name].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The column {name!r} is not numeric. Give plain numbers, or read the table with "
            "xdiffcov.observations."
        ) from None


def _in_units(table: pd.DataFrame, wanted: np.ndarray) -> pd.DataFrame:
    """The table with each row's value and error in the `wanted` units, if both are known."""
    if "units" not in table and "error_units" not in table:
        return table
    texts = table.reindex(columns=["units", "error_units"]).astype(object).fillna("").astype(str)
    value, error = (_numbers(table, name).copy() for name in ("value", "error"))
    keys = [texts["units"].to_numpy(), texts["error_units"].to_numpy(), wanted]
    for (units, error_units, target), rows in table.groupby(keys).indices.items():
        change = _conversion(units, target, "Observations")
        value[rows] = change.scale * value[rows] + change.offset
        if error_units:
            change = _conversion(error_units, target or units, "Their errors")
        error[rows] *= change.scale
    units = np.where(wanted == "", texts["units"], wanted)
    return table.assign(value=value, error=error, units=units).drop(
        columns="error_units", errors="ignore"
    )


def _check_one_unit(table: pd.DataFrame, variable: np.ndarray) -> None:
    """Refuse values of one variable in several units, which the background left unconverted."""
    for name in set(variable) if "units" in table else ():
        given = sorted(set(table["units"][variable == name]) - {""})
        if any(conversion(u, given[0], "Observations") not in (None, Conversion()) for u in given):
            raise ValueError(
                f"The observations are in {given}, and the background has no units to convert them "
                "to. Give it the attribute 'units'."
            )


def _conversion(units: str, target: str, role: str) -> Conversion:
    found = conversion(units, target, role) if units and target else Conversion()
    if found is None:
        warn(
            f"{role} in {units!r} are taken to be in the background's {target!r}, since one of the "
            "two is no known unit. If that is right, give both the same units.",
            AccuracyWarning,
        )
    return found or Conversion()


def _positions(domain: Domain, table: pd.DataFrame) -> dict[Hashable, FloatArray]:
    at = {name: _numbers(table, name) for name in table if name in position_names(domain)}
    if not at:
        raise ValueError(f"The columns {list(table)} hold no position. {choices(domain)}")
    axis = domain.axes.get("z")
    units = str(domain.coords[axis].attrs.get("units", "")) if axis in domain.coords else ""
    if AIR_PRESSURE in table and axis not in at and (pascals := factor(units, "Pa")):
        at[axis] = _numbers(table, AIR_PRESSURE) / pascals
    return at


def _interpolation(domain: Domain, table: pd.DataFrame) -> tuple[sparse.csr_array, np.ndarray]:
    at = _positions(domain, table)
    matrix, reason = interpolation(domain, at)
    latitudes = {"lat", "latitude", domain.axes.get("lat")} if has_longitudes(domain) else set()
    for name in latitudes & set(at):
        beyond = np.isfinite(at[name]) & (np.abs(at[name]) > 90) & (reason != "")
        if beyond.any():
            reason[beyond] = _BEYOND_POLE
            warn(
                f"{beyond.sum():,} rows have a {_BEYOND_POLE}, such as {at[name][beyond][0]:g} in "
                f"row {table.index[beyond][0]}. Are longitude and latitude swapped?",
                AccuracyWarning,
            )
    longitudes = {"lon", "longitude", domain.axes.get("lon")} if latitudes else set()
    for name in longitudes & set(at):  # a fill value such as -999 would be taken round the globe
        reason[np.isfinite(at[name]) & (np.abs(at[name]) > 720)] = "longitude beyond 720°"
    return sparse.csr_array(matrix.multiply((reason == "")[:, None])), reason


def _check_depths(domain: Domain, table: pd.DataFrame) -> None:
    if domain.levels is None and "depth" in table:
        depth = pd.Series(_numbers(table, "depth"))
        if depth.max() - depth.min() > _ONE_LEVEL:
            warn(
                f"The background has no levels, so observations from {depth.min():g} to "
                f"{depth.max():g} m all count for its one. Select the rows that belong to it, or "
                "drop the column 'depth'.",
                AccuracyWarning,
            )


@suggests_keywords
class Interpolation:
    """Linear interpolation from the wet cells of a grid to points.

    Parameters
    ----------
    grid : Grid
        That of the fields.
    at : DataFrame, Dataset or mapping
        Positions, named as for `Operator.correlation` and in the units of those coordinates.

    Attributes
    ----------
    matrix : sparse array
        From the vectors of `Operator.as_linear_operator` to the points.
    reason : Series
        Why a point was left out, or "".

    See Also
    --------
    analyse : Interpolates to its observations in this way.

    Examples
    --------
    >>> field = xr.DataArray(np.eye(9), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> H = xdc.Interpolation(field.diffcov.grid(), {"lon": [2.25, 50], "lat": 2})
    >>> H.apply(field).values.round(6), H.reason.tolist()
    (array([0.75,  nan]), ['', 'outside the grid'])
    """

    def __init__(self, grid: Grid, at: Table) -> None:
        self._field = Field(grid._domain)
        table = _as_table(at, {*position_names(grid._domain), AIR_PRESSURE})
        self.matrix, reason = _interpolation(grid._domain, table)
        self.reason = pd.Series(reason, table.index, name="reason")

    def apply(self, x: xr.DataArray) -> xr.DataArray:
        """The field at the points.

        Parameters
        ----------
        x : DataArray
            On the grid, with any further dimensions.

        Returns
        -------
        DataArray
            Along "point". Those that were left out are NaN.
        """
        x = dequantify(x)
        self._field.domain.check(x, "The field")
        like = x.isel(dict.fromkeys(self._field.domain.dims, 0), drop=True)
        used = (self.reason == "").values[:, None]
        values = np.where(used, self.matrix @ self._field.pack(x), np.nan)
        values = values.T.reshape(*like.shape, -1)
        return xr.DataArray(values, like.coords, (*like.dims, "point"), x.name, x.attrs)

    def adjoint(self, y: ArrayLike) -> xr.DataArray:
        """The transpose of `apply`.

        Parameters
        ----------
        y : array_like
            One value for each point.

        Returns
        -------
        DataArray
            A field on the grid.
        """
        return self._field.unpack(self.matrix.T @ np.asarray(y, float).reshape(len(self.reason)))


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of a table that can be used. `matrix` acts on the states of all steps, joined."""

    table: pd.DataFrame
    reason: np.ndarray
    matrix: sparse.csr_array
    value: FloatArray
    error: FloatArray

    @classmethod
    def of(
        cls, given: Table, state: Packing, steps: int | None, units: Mapping[Hashable, str]
    ) -> "Observations":
        """`steps` is 0 without a model, and None for as many as the table names.

        `units` are those of the state's variables, to which values and errors are converted.
        """
        fields = fields_of(state)
        names = {name for field in fields.values() for name in position_names(field.domain)}
        names |= {name for field in fields.values() for name in field.aliases}
        table = _as_table(given, {*names, AIR_PRESSURE, "value", "error", "variable", "step"})
        needed = ["value", "error", *["variable"] * (None not in fields), *["step"] * (steps != 0)]
        if missing := [name for name in needed if name not in table]:
            raise ValueError(f"The observations lack {missing}. They need {needed} and positions.")
        variable = np.full(len(table), None) if None in fields else table["variable"].to_numpy()
        if unknown := set(variable) - set(fields):
            raise ValueError(f"The observed variables {unknown} are not among {list(fields)}.")
        table = _in_units(table, np.array([units[name] for name in variable], object))
        _check_one_unit(table, variable)
        value, error = _numbers(table, "value"), _numbers(table, "error")
        if count := np.count_nonzero((error <= 0) & ~np.isnan(value)):
            raise ValueError(f"{count:,} errors are zero or negative. Give standard deviations.")
        step = np.zeros(len(table)) if steps == 0 else _numbers(table, "step")
        steps = int(np.nanmax(step, initial=0)) if steps is None else steps
        if not np.isin(step, np.arange(steps + 1)).all():
            raise ValueError(f"Each observation's step must be a whole number from 0 to {steps}.")

        reason, entries, start = np.full(len(table), "", object), [], 0
        for name, field in fields.items():
            rows = np.flatnonzero(variable == name)
            own = {alias: dim for alias, dim in field.aliases.items() if dim not in table}
            placed = table.iloc[rows].rename(columns=own)
            _check_depths(field.domain, placed)
            matrix, reason[rows] = _interpolation(field.domain, placed)
            weights = field.aligned(matrix).tocoo()
            columns = start + weights.col + state.size * step[rows[weights.row]].astype(np.int64)
            entries.append((weights.data, rows[weights.row], columns))
            start += field.size
        reason[~np.isfinite(value + error)] = NOT_FINITE
        if "reason" in table:  # a row without a value may say why
            stated = table["reason"].fillna("").to_numpy(object)
            reason = np.where(np.isnan(value) & (stated != ""), stated, reason)
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((data, (rows, columns)), (len(table), state.size * (steps + 1)))
        used = np.flatnonzero(reason == "")
        return cls(table, reason, matrix[used], value[used], error[used])

    def without(self, rows: IntArray, why: str) -> "Observations":
        """These observations, less some of those that are used."""
        reason, kept = self.reason.copy(), np.delete(np.arange(len(self.value)), rows)
        reason[np.flatnonzero(reason == "")[rows]] = why
        used = self.matrix[kept], self.value[kept], self.error[kept]
        return Observations(self.table, reason, *used)

    def column(self, values: FloatArray) -> FloatArray:
        """Values of the rows that are used, among all rows."""
        result = np.full(len(self.table), np.nan)
        result[self.reason == ""] = values
        return result
