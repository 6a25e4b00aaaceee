"""Numbers and times that a table holds as text."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xdiffcov.analysis.sources.columns import Column, simplified
from xdiffcov.errors import AccuracyWarning, warn
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

_MISSING = r"|nan|na|n/a|#n/a|null|none|nat|<na>|-+|—|–|\."
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"  # as in 1,234,567
TOTAL = r"(?i)(grand )?(totals?|sum|mean|average):?"
"""What a spreadsheet writes in the row that sums up the others."""
_FIRST_SERIAL = 3000  # smaller numbers are years, days of a year or steps


def as_text(values: pd.Series) -> pd.Series:
    """Values as trimmed strings, with "" for what is missing."""
    codes, distinct = pd.factorize(values)
    words = [v.decode("latin-1") if isinstance(v, bytes) else str(v) for v in distinct]
    words = [word.strip().strip("\"'\0").strip() for word in words]
    words = ["" if re.fullmatch(_MISSING, word, re.IGNORECASE) else word for word in words]
    return pd.Series(np.array([*words, ""], object)[codes], values.index, object)


def decimal_mark(text: pd.Series) -> str | None:
    """The decimal mark that some numbers prove, if they prove one. 1,234 could have either."""
    for mark in ",.":
        last = text.str.fullmatch(rf"[-+]?[\d.,]*{re.escape(mark)}\d+([eE][-+]?\d+)?")
        if (last & ~text.str.fullmatch(_GROUPED.format(re.escape(mark)))).any():
            return mark
    return None


def plain(values: pd.Series) -> pd.Series:
    """Text with the usual minus sign, and without spaces or apostrophes between thousands."""
    text = as_text(values).str.normalize("NFKC").str.replace("[−–]", "-", regex=True)
    return text.str.replace("(?<=\\d)[ '’](?=\\d{3}(\\D|$))", "", regex=True)


def numbers(column: Column, decimal: str | None, likely: str | None) -> FloatArray:
    """A column as numbers. The decimal mark is `decimal`, or its own, or else the `likely` one."""
    if column.values.dtype.kind in "fiub":
        values = column.values.to_numpy(float, na_value=np.nan)
    else:
        values = _parsed(column, decimal, likely)
    # Ocean Data View marks a missing value with -1e10, and netCDF with 9.97e36.
    return np.where((values == -1e10) | (np.abs(values / 9.96921e36 - 1) < 1e-5), np.nan, values)


def _parsed(column: Column, decimal: str | None, likely: str | None) -> FloatArray:
    # Cells that are numbers already, as a spreadsheet's may be, have no mark to doubt.
    is_text = column.values.map(lambda value: isinstance(value, str | bytes)).to_numpy(bool)
    text, sign = plain(column.values), np.ones(len(is_text))
    if re.match("lon|lat|lng", simplified(column.name)):
        sign[text.str.fullmatch(r"[\d.,° ]+[SW]").to_numpy(bool)] = -1
        text = text.str.replace(r"^([\d.,]+) ?°? ?[NSEW]$|^([-+\d.,]+) ?°$", r"\1\2", regex=True)
        likely = "," if text.str.contains(",").any() else "."  # no angle is in the thousands
    mark = decimal or decimal_mark(text[is_text]) or likely
    if mark != "," and not text.str.contains(",").any():
        mark = "."
    other = r"\." if mark == "," else ","
    grouped = (
        text.str.fullmatch(_GROUPED.format(other) + rf"({re.escape(mark or '.')}\d*)?") & is_text
    )
    # 1.234 among decimal commas is as likely a slip as a thousand.
    doubtful = grouped & text.str.fullmatch(r"[-+]?\d+[.,]\d+") & (decimal is None and mark != ".")
    if doubtful.any():
        raise _unreadable(
            column,
            doubtful,
            "may have a decimal mark or a thousands separator",
            "Pass decimal=',' or decimal='.'",
        )
    text = text.where(~grouped, text.str.replace(other, "", regex=True))
    text = text.str.replace(",", ".") if mark == "," else text
    values = pd.to_numeric(text, errors="coerce").to_numpy(float)
    if (bad := np.isnan(values) & (text != "")).any():
        raise _unreadable(column, bad, "is not a number", "Correct it, or leave the row out")
    return sign * values


def _unreadable(column: Column, bad: pd.Series, cause: str, remedy: str) -> ValueError:
    first = column.values[bad.to_numpy()]
    more = f" The same holds for {len(first) - 1:,} more rows." if len(first) > 1 else ""
    return ValueError(
        f"{first.iloc[0]!r}, in row {first.index[0]} of the column {column.label!r}, {cause}."
        f"{more} {remedy}."
    )


def times(column: Column, clock: Column | None) -> pd.Series:
    """A column as times in UTC, with those of the day from `clock`. Doubtful ones stay as given."""
    values = column.values
    if values.dtype.kind == "M":
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
    if values.dtype.kind == "m" or any(hasattr(time, "calendar") for time in values[:1]):
        return values
    text = as_text(values)
    text = text.mask(text.str.fullmatch(TOTAL), "").str.replace(r"^(\d{8})\.0$", r"\1", regex=True)
    if not text.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d|").all():  # as in 20200131
        counts = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        if (counts.notna() | (text == "")).all():
            return _counted(column, counts)
    hours = "" if clock is None else as_text(clock.values)
    dates = _year_first(text, month_first=simplified(column.name) == "mon/day/yr")
    stamps = (dates + " " + hours).str.strip()
    spelled = stamps.str.match(r"$|\d{1,2}[ -][A-Za-z]{3,}[ -]\d{4}|[A-Za-z]{3,} \d+,? \d{4}").all()
    try:
        found = pd.to_datetime(stamps, format="mixed" if spelled else "ISO8601", utc=True)
    except ValueError:
        warn(
            f"The times in {column.label!r}, such as {text[text != ''].iloc[0]!r}, stay text: "
            "their form, or the order of day and month, is in doubt. Convert them with "
            "pandas.to_datetime(..., format=...).",
            AccuracyWarning,
        )
        return (text + " " + hours).str.strip()
    return found.dt.tz_localize(None)


def _counted(column: Column, counts: pd.Series) -> pd.Series:
    """Numbers as times, if their units give an origin."""
    if " since " in column.units:
        coded = xr.Dataset({"time": ("row", counts.to_numpy(), dict(column.attrs))})
        return pd.Series(xr.decode_cf(coded)["time"].values, counts.index)
    if counts.max() > _FIRST_SERIAL and not factor(column.units, "s"):
        warn(
            f"The times in {column.label!r}, such as {counts.max():.10g}, have no origin, and stay "
            "numbers. Give one in the column's name: a spreadsheet's serial dates are "
            "'time [days since 1899-12-30]'.",
            AccuracyWarning,
        )
    return counts


def _year_first(text: pd.Series, month_first: bool) -> pd.Series:
    """Dates such as 31.01.2024 in ISO's order, where their numbers or their dots tell theirs."""
    pattern = r"^(\d\d?)([./])(\d\d?)[./](\d{4})"
    first, mark, second = (
        part.dropna() for _, part in text.str.extract(pattern).iloc[:, :3].items()
    )
    if month_first or (second.astype(int) > 12).any():
        return text.str.replace(pattern, r"\4-\1-\3", regex=True)
    if (first.astype(int) > 12).any() or (mark == ".").all():
        return text.str.replace(pattern, r"\4-\3-\1", regex=True)
    return text
