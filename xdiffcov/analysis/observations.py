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
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.interpolation import NOT_FINITE, interpolation, position_names
from xdiffcov.domain.locate import choices
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import dequantify

Table: TypeAlias = pd.DataFrame | xr.Dataset | Mapping[Any, ArrayLike]


def _as_table(given: Table, names: set[Hashable]) -> pd.DataFrame:
    if isinstance(given, xr.Dataset):
        wanted = [name for name in given.variables if name in names]
        arrays = xr.broadcast(*(dequantify(given[name]) for name in wanted))
        table = pd.DataFrame({n: a.values.ravel() for n, a in zip(wanted, arrays, strict=True)})
        if arrays and arrays[0].ndim:
            table.index = arrays[0].drop_vars(list(arrays[0].coords)).to_series().index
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
        raise ValueError(f"The column {name!r} is not numeric. Give plain numbers.") from None


def _interpolation(domain: Domain, table: pd.DataFrame) -> tuple[sparse.csr_array, np.ndarray]:
    names = [name for name in table if name in position_names(domain)]
    if not names:
        raise ValueError(f"The columns {list(table)} hold no position. {choices(domain)}")
    return interpolation(domain, {name: _numbers(table, name) for name in names})


@suggests_keywords
class Interpolation:
    """Linear interpolation from the wet cells of a grid to points.

    Parameters
    ----------
    grid : Grid
    at : DataFrame, Dataset or mapping
        Positions, named as for `Operator.correlation` and in the units of those coordinates.

    Attributes
    ----------
    matrix : Sparse, from the vectors of `Operator.as_linear_operator` to the points.
    reason : A Series that says why a point was left out, or is "".

    Examples
    --------
    >>> field = xr.DataArray(np.eye(9), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> H = Interpolation(field.diffcov.grid(), {"lon": [2.25, 50], "lat": 2})
    >>> H.apply(field).values.round(6), H.reason.tolist()
    (array([0.75,  nan]), ['', 'outside the grid'])
    """

    def __init__(self, grid: Grid, at: Table) -> None:
        self._field = Field(grid._domain)
        table = _as_table(at, position_names(grid._domain))
        self.matrix, reason = _interpolation(grid._domain, table)
        self.reason = pd.Series(reason, table.index, name="reason")

    def apply(self, x: xr.DataArray) -> xr.DataArray:
        """The field at the points, along "point". Those that were left out are NaN."""
        x = dequantify(x)
        self._field.domain.check(x, "The field")
        like = x.isel(dict.fromkeys(self._field.domain.dims, 0), drop=True)
        used = (self.reason == "").values[:, None]
        values = np.where(used, self.matrix @ self._field.pack(x), np.nan)
        values = values.T.reshape(*like.shape, -1)
        return xr.DataArray(values, like.coords, (*like.dims, "point"), x.name, x.attrs)

    def adjoint(self, y: ArrayLike) -> xr.DataArray:
        """The transpose of `apply`, for one value at each point."""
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
    def of(cls, given: Table, state: Packing, steps: int | None) -> "Observations":
        """`steps` is 0 without a model, and None for as many as the table names."""
        fields = fields_of(state)
        names = {name for field in fields.values() for name in position_names(field.domain)}
        names |= {name for field in fields.values() for name in field.aliases}
        table = _as_table(given, {*names, "value", "error", "variable", "step"})
        needed = ["value", "error", *["variable"] * (None not in fields), *["step"] * (steps != 0)]
        if missing := [name for name in needed if name not in table]:
            raise ValueError(f"The observations lack {missing}. They need {needed} and positions.")
        value, error = _numbers(table, "value"), _numbers(table, "error")
        if count := np.count_nonzero(error <= 0):
            raise ValueError(f"{count:,} errors are zero or negative. Give standard deviations.")
        variable = np.full(len(table), None) if None in fields else table["variable"].to_numpy()
        if unknown := set(variable) - set(fields):
            raise ValueError(f"The observed variables {unknown} are not among {list(fields)}.")
        step = np.zeros(len(table)) if steps == 0 else _numbers(table, "step")
        steps = int(np.nanmax(step, initial=0)) if steps is None else steps
        if not np.isin(step, np.arange(steps + 1)).all():
            raise ValueError(f"Each observation's step must be a whole number from 0 to {steps}.")

        reason, entries, start = np.full(len(table), "", object), [], 0
        for name, field in fields.items():
            rows = np.flatnonzero(variable == name)
            own = {alias: dim for alias, dim in field.aliases.items() if dim not in table}
            placed = table.iloc[rows].rename(columns=own)
            matrix, reason[rows] = _interpolation(field.domain, placed)
            weights = field.aligned(matrix).tocoo()
            columns = start + weights.col + state.size * step[rows[weights.row]].astype(np.int64)
            entries.append((weights.data, rows[weights.row], columns))
            start += field.size
        reason[~np.isfinite(value + error)] = NOT_FINITE
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((data, (rows, columns)), (len(table), state.size * (steps + 1)))
        used = np.flatnonzero(reason == "")
        return cls(table, reason, matrix[used], value[used], error[used])

    def column(self, values: FloatArray) -> FloatArray:
        """Values of the rows that are used, among all rows."""
        result = np.full(len(self.table), np.nan)
        result[self.reason == ""] = values
        return result
