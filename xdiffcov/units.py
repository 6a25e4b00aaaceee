"""Lengths as people write them, and units as files spell them."""

import re
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
import pint
import xarray as xr

Quantity: TypeAlias = str | pint.Quantity | xr.DataArray
"""A number with units, such as "300 km", or a field of them."""

_FORMS = (
    'a string such as "300 km", "4 degrees", "5 cells" or "50 hPa", a pint quantity, or a '
    "DataArray with units"
)
_NUMBER = r"[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*({_NUMBER}|nan|[-+]?inf)\s*(.*)", re.I)
_CELLS = re.compile(r"(grid[ _]?)?(cell|point|level)s?", re.I)
# Spellings that pint lacks or reads as something else: its "mb" is a millibarn.
_SPELLINGS = {"mb": "mbar", "db": "dbar", "gpm": "m", "degrees": "degree", "°": "degree"}
_SPELLINGS |= {"pa": "Pa", "hpa": "hPa", "kpa": "kPa"}
_SCALED = re.compile(
    rf"({_NUMBER})(?:(?:\^|\*\*)([-+]?\d{{1,2}}))?[\s*.]*(?!e[-+]?\d)([a-z].*)", re.I
)
# What most calls need, as a kind and a scale. pint takes half a second to learn its units.
_COMMON = {"": ("", 1.0), "km": ("m", 1e3), "hPa": ("Pa", 100.0), "Pa": ("Pa", 1.0)}
_COMMON |= dict.fromkeys(("m", "m**1", "meter", "meters", "metre", "metres"), ("m", 1.0))
_COMMON |= dict.fromkeys(("m2", "m^2", "m**2"), ("m2", 1.0))
_COMMON |= dict.fromkeys(("degree", "degrees"), ("degree", 1.0))
_COMMON |= {name: (name, 1.0) for name in ("degrees_east", "degrees_north")}


def _registry() -> Any:
    """pint's units. Importing pint-xarray also gives arrays its accessor."""
    return import_module("pint_xarray").unit_registry


@lru_cache(maxsize=256)
def factor(units: str, target: str) -> float | None:
    """How many `target` make one of `units`, or None if that has no meaning.

    Reads UDUNITS powers ("m2", "meter-1") and scales ("100 Pa"), and any case ("METERS", "hpa"),
    as well as pint's own forms.
    """
    if units in _COMMON and target in _COMMON:
        (kind, scale), (other, divisor) = _COMMON[units], _COMMON[target]
        return scale / divisor if kind == other else None
    registry = _registry()
    (scale, units), (divisor, target) = _unscaled(units), _unscaled(target)
    powers = re.sub(r"(?<=[A-Za-z])(-?\d+)", r"**\1", units)
    for spelling in (_SPELLINGS.get(powers.lower(), powers), powers.lower()):
        try:
            one, wanted = (registry.Quantity(1.0, text) for text in (spelling, target))
            # pint counts an angle as no dimension, and would read "" or "percent" as radians.
            if one.to_root_units().units == wanted.to_root_units().units:
                return scale / divisor * float(one.to(target).magnitude)
        except Exception:  # pint's parser raises errors of many kinds
            continue
    return None


def _unscaled(units: str) -> tuple[float, str]:
    """The number that units such as "100 Pa" or "10^3 m" begin with, and the rest."""
    if (match := _SCALED.fullmatch(units.strip())) and float(match[1]) > 0:
        return float(match[1]) ** int(match[2] or 1), match[3]
    return 1.0, units.strip()


def differ_in_scale(first: str, second: str) -> bool:
    """Whether two units are known to have steps of different sizes. Kelvin and Celsius do not."""
    scale = factor(first, second)
    return scale is not None and abs(scale - 1) > 1e-9 and abs(abs(scale - 1) - 273.15) > 1e-6


def dequantify(array: xr.DataArray) -> xr.DataArray:
    """`array` without pint: its units move to the attributes."""
    variables = [array.variable, *array.coords.variables.values()]
    if any(isinstance(variable._data, pint.Quantity) for variable in variables):
        _registry()
        return array.pint.dequantify()
    return array


def split(array: xr.DataArray) -> tuple[Any, Any]:
    """The plain NumPy or dask data of `array`, and its pint unit if it has one."""
    data = array.data
    return (data.magnitude, data.units) if isinstance(data, pint.Quantity) else (data, None)


def join(data: Any, unit: Any) -> Any:
    """The reverse of `split`, in the unit's own registry."""
    return data if unit is None else unit._REGISTRY.Quantity(data, unit)


@dataclass(frozen=True, eq=False)
class Measure:
    """A number, or a field of them, in "m", "Pa", "degree" (of arc) or "cell"."""

    value: float | xr.DataArray
    unit: str


def split_quantity(quantity: Any, role: str) -> tuple[float | xr.DataArray, str]:
    """The magnitude and the units of a string, a pint quantity or a DataArray."""
    value: Any = None
    units = ""
    if isinstance(quantity, xr.DataArray):
        value = dequantify(quantity)
        units = str(value.attrs.get("units", ""))
        value = value.astype(float) if value.ndim else float(value)
    elif isinstance(quantity, pint.Quantity) and np.ndim(quantity.magnitude) == 0:
        value, units = float(quantity.magnitude), f"{quantity.units:D}"
    elif isinstance(quantity, str) and (match := _QUANTITY.fullmatch(quantity)):
        units = match[2].strip()
        value = None if _SCALED.fullmatch(units) else float(match[1])  # "1 500 km" is not 500 km
    if value is None or not units:
        bare = value is not None or isinstance(quantity, int | float | np.number)
        cause = "has no units" if bare else "is not a number with units"
        raise ValueError(f"{role} {describe(quantity)} {cause}. Give {_FORMS}.")
    return value, units


def times(quantity: Quantity, number: float) -> str | xr.DataArray:
    """A quantity times a number, in its own units."""
    value, units = split_quantity(quantity, "The length")
    if isinstance(value, xr.DataArray):
        return (value * number).assign_attrs(units=units).rename(value.name)
    return f"{value * number:.15g} {units}"


def parse_length(length: Any, role: str = "The length") -> Measure:
    """Read a length. A field's values are checked later, since only its wet cells count."""
    value, units = split_quantity(length, role)
    if isinstance(value, float) and not 0 < value < np.inf:
        raise ValueError(
            f"{role} {describe(length)} is not positive and finite. Give one that is, such as "
            '"300 km", or leave it out for no correlation in that direction.'
        )
    if _CELLS.fullmatch(units):
        return Measure(value, "cell")
    for unit in ("m", "Pa", "degree"):
        if (scale := factor(units, unit)) is not None:
            return Measure(value * scale, unit)
    raise ValueError(
        f"{role} {describe(length)} is in {units!r}, which is not a unit of distance, arc or "
        f"pressure. Give {_FORMS}."
    )


def reciprocal(inverse: Quantity, role: str) -> str | xr.DataArray:
    """The length whose inverse is a quantity such as "0.01 1/km"."""
    value, units = split_quantity(inverse, role)
    units = re.sub(r"^(per |/)", "1/", units)
    scales = {unit: factor(units, f"1/{unit}") for unit in ("m", "Pa", "degree")}
    inverted, count = re.subn(r"^1\s*/\s*|(\*\*|\^)?-1$", "", units)
    scales["cells"] = 1.0 if count and _CELLS.fullmatch(inverted) else None
    unit, scale = next(((unit, scale) for unit, scale in scales.items() if scale), ("", 0))
    if not scale or (isinstance(value, float) and not 0 < value < np.inf):
        raise ValueError(
            f"{role} {describe(inverse)} is not a positive inverse length. Give one such as "
            '"0.01 1/km" or "0.1 1/cells".'
        )
    if isinstance(value, float):
        return f"{1 / (value * scale)!r} {unit}"
    return (1 / (value * scale)).assign_attrs(units=unit)


def magnitudes(given: Any, unit: str, role: str) -> Any:
    """An array in `unit`, from quantities or from bare numbers, which are taken to be in it."""
    units = None
    if isinstance(given, xr.DataArray):
        given = dequantify(given)
        units = given.attrs.get("units")
    elif isinstance(given, pint.Quantity):
        given, units = given.magnitude, f"{given.units:D}"
    elif isinstance(given, str):
        given, units = split_quantity(given, role)
    same = units is None or (unit == "cell" and _CELLS.fullmatch(units))
    if (scale := 1.0 if same else factor(str(units), unit)) is None:
        raise ValueError(f"{role} is in {units!r}. Give it in units that convert to {unit!r}.")
    return scale * np.asarray(given, float)


def convert(given: Any, unit: str, role: str) -> float | xr.DataArray:
    """Like `magnitudes`, for a number or a DataArray, which keeps its labels."""
    if isinstance(given, xr.DataArray) and given.ndim:  # it may be lazy, and then stays so
        given = dequantify(given)
        scale = float(magnitudes(xr.DataArray(1.0, attrs=given.attrs), unit, role))
        return given.copy(data=scale * given.data.astype(float)).assign_attrs(units=unit)
    if (values := magnitudes(given, unit, role)).ndim:
        raise ValueError(f"{role} is a plain array. Give one value, or a DataArray on the grid.")
    return float(values)


def describe(thing: Any) -> str:
    """A repr of one line."""
    if isinstance(thing, xr.DataArray):
        name = "" if thing.name is None else f" {thing.name!r}"
        return f"<DataArray{name} on ({', '.join(map(str, thing.dims))})>"
    if isinstance(thing, pint.Quantity):
        return repr(f"{thing:~D}") if np.ndim(thing.magnitude) == 0 else "<array of quantities>"
    if isinstance(thing, type | FunctionType):
        return thing.__name__
    if isinstance(thing, list | tuple):
        return f"[{', '.join(map(describe, thing))}]"
    return f"<array of shape {thing.shape}>" if isinstance(thing, np.ndarray) else repr(thing)
