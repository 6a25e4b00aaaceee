"""The columns of a source of observations, and finding one by its name or by its role."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from xdiffcov.errors import UnknownVariableError


def simplified(name: Hashable) -> str:
    """A name without its letter case and its spacing."""
    return re.sub(r"[\s_]+", "_", str(name).strip("\ufeff\"'# \t\xa0").lower())


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row, which `read` fetches when first needed.

    Attributes
    ----------
    label : As the source has it. `name` is that without units.
    attrs : CF's attributes, with "units" if they are known.
    carried : Whether the result should keep it.
    """

    label: Hashable
    name: Hashable
    attrs: Mapping[Hashable, Any]
    read: Callable[[], pd.Series]
    carried: bool = True

    @cached_property
    def values(self) -> pd.Series:
        return self.read()

    @property
    def units(self) -> str:
        return str(self.attrs.get("units", "")).strip()


class Role(NamedTuple):
    """Patterns for the standard name, the simplified name and the units of a column."""

    standard_name: str
    name: str
    units: str = "(?!)"  # which nothing matches

    def fits(self, column: Column) -> bool:
        standard, name = str(column.attrs.get("standard_name", "")), simplified(column.name)
        found = zip(self, (standard, name, column.units.lower()), strict=True)
        return any(re.fullmatch(pattern, text) for pattern, text in found)


_ANGLE = r"(?:decimal_?)?(?:{})(?:_(?:dd|deg(?:rees)?|{}))?"
LONGITUDE = Role("longitude", _ANGLE.format("lon|long|lng|longitude", "e"), "degrees?_?e(ast)?")
LATITUDE = Role("latitude", _ANGLE.format("lat|latitude", "n"), "degrees?_?n(orth)?")
DEPTH = Role("depth", "depth(_m|_water)?|deph|depsm")
HEIGHT = Role("height|altitude", "height|altitude|alt")
PRESSURE = Role("(sea_water|air)_pressure(_due_to_sea_water)?", "pres(s|sure)?(_dbar)?|prdm|ctdprs")
TIME = Role("time", "time|juld|date([_/]?time)?|time_?stamp|time_iso8601|yyyy.?mm.?dd.*|mon/day/yr")
PLANE = Role("projection_[xy]_coordinate", "x|y")


class Columns(list[Column]):
    """All columns of a source, those that the source ties to the observed one first."""

    def named(self, *names: Hashable) -> Column | None:
        """The column with one of these names: exactly, or else in any case and with any units."""
        for name in names:
            exact = [column for column in self if column.label == name]
            wanted = simplified(name)
            found = exact or [c for c in self if wanted in map(simplified, (c.label, c.name))]
            if len(found) > 1:
                raise ValueError(
                    f"The columns {[column.label for column in found]} could each be {name!r}. "
                    "Give the whole name of one, or drop the others."
                )
            if found:
                return found[0]
        return None

    def required(self, name: Hashable) -> Column:
        """`named`, or the one with this standard name, or an error that lists the choices."""
        standard = [column for column in self if column.attrs.get("standard_name") == name]
        if column := self.named(name) or next(iter(standard), None):
            return column
        labels = [column.label for column in self]
        raise UnknownVariableError(f"The observations have no {name!r}. Choose from {labels}.")

    def playing(self, role: Role, observed: Column) -> list[Column]:
        """The columns but the `observed` that could play a role, last if only their units do."""
        found = [column for column in self if column is not observed and role.fits(column)]
        named = Role(role.standard_name, role.name)
        return sorted(found, key=lambda column: not named.fits(column))
