"""Which version of a measurement to take, and what its quality flags say of it."""

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xdiffcov.analysis.sources.columns import Column, Columns, simplified
from xdiffcov.analysis.sources.text import as_text, plain
from xdiffcov.runtime.arrays import FloatArray

# The flags that pass, by a pattern for the name of the flags' column or of their convention.
_SCHEMES = {
    "argo": "1 2 5 8",
    "odv": "0 1",
    "woce|_flag_w$": "2 6",
    "qartod|_qc_agg$": "1 2",
    "quality_level": "4 5",  # GHRSST
    "": "0 1 2 5 8",  # SeaDataNet, OceanSITES and GTSPP
}
OF_A_ROW = "position_qc", "sample_qc", "qc", "qc_flag", "quality_flag", "quality_level"
"""The names of flags that speak of every value in their row."""
_SUFFIXES = "qc", "qc_agg", "qc_flag", "quality_control", "quality_flag", "flag", "flag_w", "qf"
_GOOD = "good|pass|accept|correct$|best|no_qc|not_eval|no_quality|changed|interpolated|estimated"
_PASSING_WORDS = r"(probably.)?good(.data)?|ok|pass(ed)?"
_BAD = "bad|fail|reject|not_(good|accept)|unaccept|incorrect|suspect|questionable"


class Measurement(NamedTuple):
    """Values, and for each the flag that speaks against it, or ""."""

    values: FloatArray
    objection: np.ndarray


def measurement(
    columns: Columns,
    column: Column,
    read: Callable[[Column], FloatArray],
    flags: Collection[int | str] | None,
) -> Measurement:
    """A column's values, or those of Argo's adjusted twin where the data mode says so."""
    raw = Measurement(read(column), objections(columns, column, flags))
    adjusted = columns.named(f"{column.name}_adjusted")
    mode = adjusted and columns.named(f"{column.name}_data_mode", "data_mode")
    if adjusted is None or mode is None:
        return raw
    chosen = as_text(mode.values).str.upper().isin(["A", "D"]).to_numpy()
    values, objection = read(adjusted), objections(columns, adjusted, flags)
    objection[np.isnan(values) & ~np.isnan(raw.values) & (objection == "")] = f"no {adjusted.name}"
    return Measurement(
        np.where(chosen, values, raw.values), np.where(chosen, objection, raw.objection)
    )


def objections(columns: Columns, column: Column, flags: Collection[int | str] | None) -> np.ndarray:
    """For each row, the flag that speaks against a column's value, or ""."""
    listed = map(columns.named, str(column.attrs.get("ancillary_variables", "")).split())
    found = [c for c in listed if c is not None and _is_flag(c)]
    names = {simplified(f"{column.name}_{suffix}") for suffix in _SUFFIXES}
    names |= {simplified(f"{prefix}_{column.name}") for prefix in ("qc", "flag")}
    found += [c for c in columns if simplified(c.name) in names and c not in found]
    return flagged(columns, found, flags)


def flagged(
    columns: Columns, found: list[Column], flags: Collection[int | str] | None
) -> np.ndarray:
    """For each row, the first flag in the columns `found` that does not pass, or ""."""
    objection = np.full(len(columns[0].values), "", object)
    for column in reversed(found):
        given = _codes(column.values)
        passing = _passing(columns, column) if flags is None else _codes(pd.Series([*flags]))
        spelt = given.str.fullmatch(_PASSING_WORDS, case=False) & (flags is None)
        bad = ~(given.isin([*passing, ""]) | spelt).to_numpy()
        objection[bad] = [f"quality flag {flag} in {column.name}" for flag in given[bad]]
    return objection


def _is_flag(column: Column) -> bool:
    standard = str(column.attrs.get("standard_name", ""))
    if "flag_masks" in column.attrs or standard.endswith("test_quality_flag"):
        return False  # single tests, which an aggregate flag sums up
    telling = re.search(f"{_GOOD}|{_BAD}", str(column.attrs.get("flag_meanings", "")).lower())
    return bool(telling) or standard.endswith("quality_flag")


def _codes(values: pd.Series) -> pd.Series:
    """Flags as text, whether they came as bytes, as integers or as floats."""
    return plain(values).str.replace(r"^b'(.*?)'?$|^(\d+)[.,]0*$", r"\1\2", regex=True)


def _passing(columns: Columns, flag: Column) -> Collection[str]:
    """The flags that pass, by CF's meanings or else by the convention."""
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
    values: Any = np.ravel(flag.attrs.get("flag_values", []))
    values = (
        re.findall(r"\w+", values[0]) if values.dtype.kind == "U" and len(values) == 1 else values
    )
    if meanings and len(meanings) == len(values):
        pairs = zip(_codes(pd.Series(values)), meanings, strict=True)
        if good := [v for v, word in pairs if re.search(_GOOD, word) and not re.search(_BAD, word)]:
            return good
    argo = "argo" if columns.named("data_mode") else ""
    clues = f"{argo} {flag.attrs.get('conventions', '')} {simplified(flag.name)}".lower()
    return next(passing for key, passing in _SCHEMES.items() if re.search(key, clues)).split()
