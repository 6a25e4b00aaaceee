"""The columns of a DataFrame, as pandas reads it from ERDDAP, Ocean Data View or a spreadsheet."""

import re
from collections.abc import Hashable

import pandas as pd

from xdiffcov.analysis.sources.columns import (
    LATITUDE,
    LONGITUDE,
    PLANE,
    Column,
    Columns,
    simplified,
)
from xdiffcov.analysis.sources.text import as_text

_BRACKETS = re.compile(r"(.*?\S)\s*(?:\[(.*)\]|\((.*)\))\s*(\.\d+)?")  # pandas numbers twins
_PLACE_UNITS = r"(?i)[\[(]?((decimal.)?deg|°|rad|k?m\b|met(er|re)).*"
_FLAG = re.compile(r"(qf|qv:(\w+))(?::(.+?))?(\.\d+)?", re.IGNORECASE)
_PREAMBLE = 50  # rows in which to look for a header


def frame_columns(frame: pd.DataFrame, name: Hashable) -> Columns:
    """The columns of a table in which `name` is observed, without its blank rows."""
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    header: list[Hashable] = list(frame.columns.get_level_values(0))
    units = list(frame.columns.get_level_values(-1)) if frame.columns.nlevels > 1 else None
    frame = frame.set_axis(range(len(header)), axis=1)
    frame = frame[~_blank(frame).all(axis=1)]
    if not _is_header(header, name):
        rows = (list(as_text(frame.iloc[row])) for row in range(min(len(frame), _PREAMBLE)))
        found = next(((n, row) for n, row in enumerate(rows) if _is_header(row, name)), None)
        if found is None:
            _refuse_unsplit(header, frame)
        else:
            header, frame = found[1], frame.iloc[found[0] + 1 :]
    places = [n for n, label in enumerate(header) if _is_place(label)]
    if places and len(frame) and as_text(frame.iloc[0, places]).str.fullmatch(_PLACE_UNITS).any():
        units, frame = list(as_text(frame.iloc[0])), frame.iloc[1:]
    frame = _with_stations(frame, header)
    columns = Columns()
    for number, label in enumerate(header):
        own, attrs = _split(label)
        if units and units[number] and not str(units[number]).startswith("Unnamed:"):
            attrs["units"] = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", str(units[number]))
        if columns and (flag := _FLAG.fullmatch(str(label).strip())):
            # Ocean Data View puts a variable's flags after it, unless they name it.
            subject = _split(flag[3])[0] if flag[3] else columns[-1].name
            own, attrs = f"{subject}_qc", {"conventions": flag[2] or "ODV"}
        unnamed = str(label).startswith("Unnamed:") or not str(label)
        columns.append(Column(label, own, attrs, frame[number].copy, carried=not unnamed))
    return columns


def _blank(frame: pd.DataFrame) -> pd.DataFrame:
    blank = frame.isna()
    for number in frame.select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
        blank[number] = (as_text(frame[number]) == "").to_numpy()
    return blank


def _split(label: Hashable) -> tuple[Hashable, dict[Hashable, str]]:
    """A name, and as attributes the units that were in brackets after it."""
    if not isinstance(label, str):
        return label, {}
    if not (match := _BRACKETS.fullmatch(label.strip())):
        return label.strip("\ufeff \xa0\t"), {}
    return match[1], {"units": (match[2] or match[3] or "").strip()}


def _is_place(label: Hashable) -> bool:
    column = Column(label, *_split(label), pd.Series)
    return any(role.fits(column) for role in (LONGITUDE, LATITUDE, PLANE))


def _is_header(labels: list, name: Hashable) -> bool:
    names = {simplified(word) for label in labels for word in (label, _split(label)[0])}
    return simplified(name) in names


def _refuse_unsplit(header: list[Hashable], frame: pd.DataFrame) -> None:
    """Explain a table that pandas read with the wrong separator, encoding or header."""
    first = str(header[0]) if header else ""
    if re.search("\0|^(ÿþ|þÿ)", first):
        raise ValueError("The table's header is garbled. Read the file with encoding='utf-16'.")
    if len(header) == 1 and (first.startswith(("//", "#", "sep=")) or frame.index.nlevels > 1):
        raise ValueError(
            f"The table's only column is {first[:60]!r}, which is no header. Skip the lines above "
            "the real one with skiprows=, and give the file's separator as sep=."
        )
    for separator in ";\t|, " if len(header) == 1 else "":
        if first.count(separator) >= 2:
            raise ValueError(
                f"The table has the one column {first[:60]!r}. Read the file with another "
                f"separator: sep={separator!r}."
            )


def _with_stations(frame: pd.DataFrame, header: list[Hashable]) -> pd.DataFrame:
    """Ocean Data View gives a station's place and time on its first row only. Repeat them."""
    names = [simplified(_split(label)[0]) for label in header]
    places = [n for n, label in enumerate(header) if _is_place(label)]
    if not ({"cruise", "station"} <= set(names) and places):
        return frame
    shared = list(range(max(*places, names.index("station")) + 1))
    continued = _blank(frame[shared]).all(axis=1).to_numpy()
    if not continued.any():
        return frame
    first = pd.Series(range(len(frame))).mask(continued).ffill().fillna(0).astype(int)
    repeated = frame[shared].iloc[first].set_axis(frame.index)
    return pd.concat([repeated, frame.drop(columns=shared)], axis=1)
