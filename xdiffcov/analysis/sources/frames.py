"""The columns of a DataFrame, as pandas reads it from ERDDAP, Ocean Data View or a spreadsheet."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from xdiffcov.analysis.sources import columns as roles
from xdiffcov.analysis.sources.columns import Column, Columns, Role, simplified
from xdiffcov.analysis.sources.text import TOTAL, as_text
from xdiffcov.errors import AccuracyWarning, warn

_BRACKETS = re.compile(r"(.*?\S)\s*(?:\[(.*)\]|[(（](.*)[)）])\s*(\.\d+)?")  # pandas numbers twins
_PLACE_UNITS = r"(?i)[\[(]?((decimal.)?deg|°|rad|k?m\b|met(er|re)|d(eci)?bar|hpa).*"
_PLACES = roles.LONGITUDE, roles.LATITUDE, roles.PLANE, roles.DEPTH, roles.PRESSURE
_STATION = Role("(?!)", "cruise|station|type|hh:mm")
_FLAG = re.compile(r"(qf|qv[: _](\w+))(?::(.+?))?\s*(\.\d+)?", re.IGNORECASE)
_PREAMBLE = 50  # rows in which to look for a header


def frame_columns(frame: pd.DataFrame, name: Hashable) -> Columns:
    """The columns of a table in which `name` is observed, without its blank rows."""
    _refuse_unsplit(frame)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    header: list[Hashable] = list(frame.columns.get_level_values(0))
    units = list(frame.columns.get_level_values(-1)) if frame.columns.nlevels > 1 else None
    frame = frame.set_axis(range(len(header)), axis=1)
    frame = frame[~_blank(frame).all(axis=1)]
    if not _is_header(header, name):
        rows = (list(as_text(frame.iloc[row])) for row in range(min(len(frame), _PREAMBLE)))
        found = next(((n, row) for n, row in enumerate(rows) if _is_header(row, name)), None)
        if found is not None:
            header, frame = found[1], frame.iloc[found[0] + 1 :]
    places = _playing(header, *_PLACES)
    if places and len(frame) and _has_units(as_text(frame.iloc[0]), places, header, name):
        units, frame = list(as_text(frame.iloc[0])), frame.iloc[1:]
    frame = _with_stations(frame, header)
    columns = Columns()
    for number, label in enumerate(header):
        own, attrs = _split(label)
        if units and units[number] and not str(units[number]).startswith("Unnamed:"):
            attrs["units"] = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", str(units[number]))
        if flag := _FLAG.fullmatch(str(label).strip()):
            # Ocean Data View puts a variable's flags after it, unless they name it.
            subject = _split(flag[3])[0] if flag[3] else _flagged_before(header, number)
            own, attrs = f"{subject}_qc", {"conventions": flag[2] or "ODV"}
        unnamed = str(label).startswith("Unnamed:") or not str(label)
        columns.append(Column(label, own, attrs, frame[number].copy, carried=not unnamed))
    _warn_if_unflagged(columns, name)
    return columns


def _has_units(row: pd.Series, places: list[int], header: list[Hashable], name: Hashable) -> bool:
    """Whether a row has the units of a position, or no position and a word for the value."""
    observed = [n for n, label in enumerate(header) if _is_header([label], name)]
    word = row.iloc[observed].str.fullmatch(r"[^\d.,<>+-].*").any()
    given = row.iloc[places]
    return bool(given.str.fullmatch(_PLACE_UNITS).any() or (word and (given == "").all()))


def _is_bare_flag(label: Hashable) -> bool:
    """Whether a column holds flags, and only its place says whose."""
    flag = _FLAG.fullmatch(str(label).strip())
    return flag is not None and not flag[3]


def _flagged_before(header: list[Hashable], number: int) -> Hashable:
    """The name of the column before one of flags, if it can have any."""
    label, before = header[number], header[max(number - 1, 0)]
    twins = [str(other) for other in header if _stem(other) == _stem(label)]
    moved = twins != sorted(twins, key=lambda twin: (len(twin.strip()), twin.strip()))
    if moved or _FLAG.fullmatch(str(before).strip()) or _playing([before], _STATION):
        raise ValueError(
            f"The quality flags {label!r} do not follow their variable, so the columns have been "
            "moved. Put each back after its variable, or name it after that, as in 'temp_qc'."
        )
    return _split(before)[0]


def _stem(label: Hashable) -> str:
    return re.sub(r"\s*\.\d+$", "", str(label)).strip()


def _warn_if_unflagged(columns: Columns, name: Hashable) -> None:
    bare, own = [c for c in columns if _is_bare_flag(c.label)], columns.required(name).name
    if bare and not any(simplified(c.name) == simplified(f"{own}_qc") for c in columns):
        warn(
            f"{own!r} has no quality flags: those in {[c.label for c in bare]} were each taken for "
            f"the flags of the column before. If one is its own, rename that to 'QV:ODV:{own}'.",
            AccuracyWarning,
        )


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


def _playing(header: list[Hashable], *wanted: Role) -> list[int]:
    """The numbers of the columns that fit any of some roles."""
    columns = (Column(label, *_split(label), pd.Series) for label in header)
    return [n for n, column in enumerate(columns) if any(role.fits(column) for role in wanted)]


def _is_header(labels: list, name: Hashable) -> bool:
    names = {simplified(word) for label in labels for word in (label, _split(label)[0])}
    return simplified(name) in names


def _refuse_unsplit(frame: pd.DataFrame) -> None:
    """Explain a table that pandas read with the wrong separator, encoding or header."""
    first, count = str(next(iter(frame.columns), "")), frame.shape[1]
    if re.search("\0|^(ÿþ|þÿ)", first):
        raise ValueError("The table's header is garbled. Read the file with encoding='utf-16'.")
    marked = first.startswith(("//", "#"))
    for separator in ";\t|," if count == 1 and not marked else "":
        if first.count(separator) >= 2:
            raise _unsplit(first, separator)
    spilled = frame.index.nlevels > 1 and not any(frame.index.names)  # rows longer than the header
    if first.startswith("sep=") or (count == 1 and (spilled or marked)):
        raise ValueError(
            f"The table's first column is {first[:60]!r}, which is no header. Skip the lines above "
            "the real one with skiprows=, and give the file's separator as sep=."
        )
    if count == 1 and first.count(" ") >= 2:
        raise _unsplit(first, " ")


def _unsplit(header: str, separator: str) -> ValueError:
    return ValueError(
        f"The table has the one column {header[:60]!r}. Read the file with another separator: "
        f"sep={separator!r}."
    )


def _with_stations(frame: pd.DataFrame, header: list[Hashable]) -> pd.DataFrame:
    """Ocean Data View gives a station's place and time on its first row only. Repeat them."""
    shared = _playing(header, _STATION, roles.LONGITUDE, roles.LATITUDE, roles.TIME)
    if not {"cruise", "station"} <= {simplified(label) for label in header}:
        return frame
    placing = [number for number in shared if number not in _playing(header, roles.TIME)]
    continued = _blank(frame[placing]).all(axis=1).to_numpy()
    first = pd.Series(range(len(frame))).mask(continued).ffill().fillna(0).astype(int)
    repeated = frame[shared].iloc[first].set_axis(frame.index)
    own = frame[shared].mask(_blank(frame[shared]), repeated)  # a sample may have its own time
    return pd.concat([own, frame.drop(columns=shared)], axis=1)


def totals(columns: Columns) -> np.ndarray:
    """For each row, the reason against it if it is a spreadsheet's sum or mean, or ""."""
    found = np.full(len(columns[0].values), "", object)
    for values in (column.values for column in columns if column.carried and len(found)):
        word = as_text(values.iloc[-1:]).item()
        # A word that other rows have too, such as "mean", describes a measurement.
        if re.fullmatch(TOTAL, word) and (as_text(values) == word).sum() == 1:
            found[-1] = "a row of totals"
    return found
