"""The table of an analysis, from the columns of any source."""

import re
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xdiffcov.analysis.observations import AIR_PRESSURE, Table
from xdiffcov.analysis.sources import columns as roles
from xdiffcov.analysis.sources import quality, text
from xdiffcov.analysis.sources.columns import Column, Columns, Role
from xdiffcov.analysis.sources.frames import frame_columns, totals
from xdiffcov.analysis.sources.geometries import dataset_columns
from xdiffcov.domain.conversions import conversion
from xdiffcov.models.base import check_number
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.extras import require
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import Quantity, factor, split_quantity


@suggests_keywords
def observations(
    source: Table,
    name: Hashable,
    error: Hashable | Quantity | float,
    *,
    units: str | None = None,
    flags: Collection[int | str] | None = None,
    decimal: Literal[".", ","] | None = None,
) -> pd.DataFrame:
    """The table that `analyse` takes, from observations as they come.

    Parameters
    ----------
    source : DataFrame or Dataset
        An Argo profile file, any of CF's discrete sampling geometries, or a table as pandas reads
        it from ERDDAP, Ocean Data View or a spreadsheet.
    name : str
        The observed variable, in any letter case and with or without its units.
    error : str, pint.Quantity or float
        The standard deviation of the errors: a column, a quantity such as "0.5 K", or a number in
        the units of the values.
    units : str, optional
        Of the values, if the source does not say or is wrong.
    flags : collection, optional
        The quality flags that pass. By default those that their convention calls good.
    decimal : {".", ","}, optional
        The decimal mark of numbers in text, where they leave it in doubt.

    Returns
    -------
    DataFrame
        With "value", "error" and "units", and with "lon", "lat", "depth" in metres and "time" if
        the source has them. A row that its flags rule out has no value, and says why in "reason".

    Raises
    ------
    UnknownVariableError
        If the source has no such `name`.

    See Also
    --------
    analyse : Takes the table.

    Examples
    --------
    >>> sheet = pd.DataFrame({"LAT": ["1,5"], "Lon [deg]": ["20"], "Temp [°C]": ["26,5"]})
    >>> xdc.observations(sheet, "temp", error="0.5 K")[["lon", "lat", "value", "error", "units"]]
        lon  lat  value  error units
    0  20.0  1.5   26.5    0.5    °C
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is no decimal mark. Give '.' or ','.")
    if flags is not None and (isinstance(flags, str) or not np.iterable(flags)):
        raise TypeError(f"flags={flags!r} is not a list. Give those that pass, such as [1, 2].")
    table = _Reader(_columns(source, name), name, flags, decimal).table(error, units)
    if isinstance(source, pd.DataFrame) and not any(source.index.names):
        numbered = source.index.equals(pd.RangeIndex(len(source)))
        return table.reset_index(drop=True) if numbered else table
    return table.reset_index(drop=True)


def _columns(source: Any, name: Hashable) -> Columns:
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=name)
    if isinstance(source, xr.Dataset):
        return dataset_columns(source, name)
    if not isinstance(source, pd.DataFrame | Mapping):
        raise TypeError(
            f"Observations are a DataFrame or a Dataset, not a {type(source).__name__}. Open a "
            "file with pandas.read_csv or xarray.open_dataset."
        )
    return frame_columns(pd.DataFrame(source), name)


class _Reader:
    """Gives the columns their roles. It notes which it has `used`, and each row's `reason`."""

    def __init__(
        self, columns: Columns, name: Hashable, flags: Collection | None, decimal: str | None
    ) -> None:
        self._columns, self._flags, self._decimal = columns, flags, decimal
        self._observed = columns.required(name)
        self._used = [self._observed]
        self._reason = totals(columns)

    def table(self, error: Any, units: str | None) -> pd.DataFrame:
        observed, columns = self._observed, self._columns
        value = self._measured(observed)
        unmeasured = np.isnan(value) & np.isnan(self._numbers(observed))
        found: dict[Hashable, Any] = self._horizontal()
        found |= (vertical := self._vertical(found.get("lat"))) | self._time()
        shared = [c for c in map(columns.named, quality.OF_A_ROW) if c is not None]
        self._object(quality.flagged(columns, shared, self._flags))
        units = observed.units if units is None else units
        found |= {"value": value} | self._errors(error, units)
        self._object(np.where(np.isnan(value), "no value", ""))
        self._object(np.where(np.isnan(found["error"]), "no error", ""))
        found["value"] = np.where(self._reason == "", value, np.nan)
        found["units"] = units
        if not units and (column := columns.named("units", "unit")):
            self._used.append(column)
            found["units"] = text.as_text(column.values)
        found["reason"] = self._reason
        for column in columns:
            if column.carried and column not in self._used:
                found.setdefault(column.name, self._carried(column))
        found.setdefault("variable", observed.name)
        arrays = {k: v.to_numpy() if isinstance(v, pd.Series) else v for k, v in found.items()}
        table = pd.DataFrame(arrays, observed.values.index)
        # What has neither a value nor a place only pads an array.
        places = [*vertical] or [key for key in ("lon", "lat") if key in found]
        return table[~(unmeasured & table[places].isna().all(axis=1).to_numpy())]

    def _object(self, objection: np.ndarray) -> None:
        self._reason = np.where(self._reason == "", objection, self._reason)

    @cached_property
    def _likely_mark(self) -> str | None:
        """The decimal mark that all text columns with a proof of one agree on."""
        written = (c.values for c in self._columns if c.carried and c.values.dtype.kind in "OT")
        marks = {text.decimal_mark(text.plain(values)) for values in written} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _numbers(self, column: Column) -> FloatArray:
        is_text = column.values.dtype.kind not in "fiub"
        return text.numbers(column, self._decimal, self._likely_mark if is_text else None)

    def _measured(self, column: Column) -> FloatArray:
        values, objection = quality.measurement(self._columns, column, self._numbers, self._flags)
        self._object(objection)
        return values

    def _carried(self, column: Column) -> Any:
        """Any other column, as numbers if it may give a position or a step."""
        placing = roles.PLANE.fits(column) or column.name == "step"
        return self._numbers(column) if placing else column.values

    def _take(self, role: Role) -> Column | None:
        found = self._columns.playing(role, self._observed)
        self._used += found[:1]
        return next(iter(found), None)

    def _horizontal(self) -> dict[Hashable, Any]:
        found: dict[Hashable, Any] = {}
        for key, role in (("lon", roles.LONGITUDE), ("lat", roles.LATITUDE)):
            if column := self._take(role):
                backwards = re.search(r"(?i)(west|south|[ _°][ws])$", column.units)
                scale = 180 / np.pi if column.units.lower().startswith("rad") else 1
                found[key] = self._measured(column) * (-scale if backwards else scale)
        if len(found) == 1:
            lacking = "latitude" if "lon" in found else "longitude"
            raise ValueError(
                f"The observations have no {lacking} among {[c.label for c in self._columns]}. "
                f"Rename its column to {lacking!r}."
            )
        return found

    def _vertical(self, latitude: FloatArray | None) -> dict[Hashable, Any]:
        """The depth in metres, which is minus a height, or in the air the pressure in pascals."""
        directed = [c for c in self._columns if "positive" in c.attrs and c is not self._observed]
        kinds = roles.DEPTH, roles.PRESSURE, roles.HEIGHT
        found = [c for role in kinds for c in self._columns.playing(role, self._observed)]
        # A source's own axis comes first: the others may be readings, or describe the station.
        # Beside WOCE's CTDPRS, DEPTH is that of the sea floor.
        found = sorted(
            found + directed,
            key=lambda c: (c.attrs.get("axis") != "Z", roles.simplified(c.name) != "ctdprs"),
        )
        if not found:
            return {}
        self._used.append(column := found[0])
        values, units = self._measured(column), column.units
        if not units and roles.PRESSURE.fits(column):
            units = "dbar"
        if metres := factor(units or "m", "m"):
            upward = column.attrs.get("positive", "up" if roles.HEIGHT.fits(column) else "down")
            return {"depth": values * (-metres if str(upward).lower() == "up" else metres)}
        if not (decibars := factor(units, "dbar")):
            raise ValueError(
                f"The column {column.label!r} is in {units!r}, which is neither a length nor a "
                "pressure. Correct its units, or drop it."
            )
        standard = str(column.attrs.get("standard_name", ""))
        if standard.startswith("air") or (decibars < 0.5 and not standard.startswith("sea")):
            return {AIR_PRESSURE: values * decibars * 1e4}
        gsw = require("gsw", "density", "Depth from pressure")
        with np.errstate(invalid="ignore"):
            return {
                "depth": -gsw.z_from_p(
                    values * decibars, 45 if latitude is None else np.nan_to_num(latitude)
                )
            }

    def _time(self) -> dict[Hashable, Any]:
        found = self._columns.playing(roles.TIME, self._observed)
        if not found:
            return {}
        date = next((c for c in found if roles.simplified(c.name) in ("date", "mon/day/yr")), None)
        clock = date and self._columns.named("hh:mm", "time")
        if clock and not text.as_text(clock.values).str.fullmatch(r"(\d+:[\d:.]+Z?)?").all():
            # It holds whole times, or else numbers such as 1230, which may be of any kind.
            numeric = pd.to_numeric(text.as_text(clock.values), errors="coerce").max() <= 2400
            date, clock = (date if numeric else clock), None
        column = date or found[0]
        self._used += [column, clock] if clock else [column]
        self._object(quality.objections(self._columns, column, self._flags))
        return {"time": text.times(column, clock)}

    def _errors(self, error: Any, units: str) -> dict[Hashable, Any]:
        """The errors in the values' units or, if those are unknown, with their own."""
        amount: Any
        if isinstance(error, int | float | np.number):
            amount, own = error, ""
        elif (
            isinstance(error, str)
            and not self._columns.named(error)
            and error[:1] in "+-.0123456789"
        ) or hasattr(error, "magnitude"):
            amount, own = split_quantity(error, "The error")
        elif isinstance(error, str):
            self._used.append(column := self._columns.required(error))
            amount, own = self._numbers(column), column.units
        else:
            raise TypeError(
                f"The error is a {type(error).__name__}. Give the name of a column, or a quantity "
                "such as '0.5 K'."
            )
        if np.ndim(amount) == 0:
            check_number(amount, "The error", 0)
        amount = np.broadcast_to(amount, self._reason.shape)
        found = conversion(own, units, "The error") if own and units else None
        if found is None and own:
            return {"error": amount * 1.0, "error_units": own}
        return {"error": amount * (found.scale if found else 1.0)}
