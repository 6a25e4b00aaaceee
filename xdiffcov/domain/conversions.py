"""Converting measured values between units as observers spell them."""

import re
from typing import NamedTuple

from xdiffcov.units import factor


class Conversion(NamedTuple):
    """A value becomes ``scale·value + offset``, and a difference only takes the scale."""

    scale: float = 1.0
    offset: float = 0.0


KELVIN, CELSIUS, FAHRENHEIT = Conversion(), Conversion(1, 273.15), Conversion(5 / 9, 459.67 * 5 / 9)
_TEMPERATURES = {
    "k|kelvins?": KELVIN,
    "c|celsius|centigrade|℃": CELSIUS,
    "f|fahrenheit": FAHRENHEIT,
}
_SALINITY = re.compile(r"p\.?s\.?u\.?|pss([- ]?78)?|ppt|‰|1(\.0*)?e-0?3|0?\.001|1(\.0)?", re.I)


def temperature_scale(units: str) -> Conversion | None:
    """From a unit of temperature to kelvin, or None for any other unit."""
    bare = re.sub(r"i?p?ts-?(90|68)|delta|deg(rees?)?|[°º\s_,.]", "", units.lower())
    return next((to for names, to in _TEMPERATURES.items() if re.fullmatch(names, bare)), None)


def conversion(units: str, target: str, role: str) -> Conversion | None:
    """From one unit to another, or None if either is unknown. Different kinds raise an error."""
    ours, theirs = temperature_scale(units), temperature_scale(target)
    if ours and theirs:
        return Conversion(ours.scale / theirs.scale, (ours.offset - theirs.offset) / theirs.scale)
    # Practical salinity is written as 1, as 1e-3 and as psu, all for the same numbers.
    salt = [bool(_SALINITY.fullmatch(text.strip())) for text in (units, target)]
    if all(salt) or units.strip() == target.strip():
        return Conversion()
    spellings = ["K" if ours else _readable(units), "K" if theirs else _readable(target)]
    if spellings[0] and spellings[1] and (scale := factor(spellings[0], spellings[1])):
        return Conversion(scale)
    if (all(spellings) and not any(salt)) or (any(salt) and (ours or theirs)):
        raise ValueError(
            f"{role} in {units!r} cannot be converted to {target!r}. Check that both are of the "
            "same quantity, and correct the units that are wrong."
        )
    return None


def _readable(units: str) -> str | None:
    """A spelling that pint reads."""
    powers = re.sub(r"(?<=[A-Za-z])(-?\d+)", r"**\1", units.strip())
    return next(
        (
            text
            for text in ("mbar", "dbar", "m", powers, powers.lower())
            if factor(units, text) == 1
        ),
        None,
    )
