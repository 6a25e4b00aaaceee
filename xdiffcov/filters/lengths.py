"""Putting the lengths that users give on the cells of a domain."""

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction
from xdiffcov.grid import frame
from xdiffcov.grid.diffusivity import Diffusivity, Ellipses, Isotropic
from xdiffcov.models.aspect import Aspect
from xdiffcov.models.base import Length
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import describe, parse_length


def length_field(
    length: Length, domain: Domain, direction: Direction, role: str
) -> tuple[FloatArray, bool]:
    """A length on the cells in the grid's own units, and whether it is in cells instead."""
    measure = parse_length(length, role)
    role = f"{role} {describe(length)}"
    values = domain.field(measure.value, role, positive=True)
    # Lengths outside this range give the identity or are refused, and their squares overflow.
    values = np.clip(values, 1e-30, 1e30)
    radius = domain.mesh.surface.radius
    if direction == "horizontal":
        scales = {"m": 1.0, **({"degree": radius * np.pi / 180} if radius else {})}
        remedy = "'300 km'" + (" or '3 degrees'" if radius else "")
    else:
        assert domain.levels is not None
        scales = {domain.levels.unit: 1.0}
        remedy = {"m": "'20 m'", "Pa": "'50 hPa'", "cell": "'2 levels'"}[domain.levels.unit]
    if measure.unit != "cell" and measure.unit not in scales:
        kind = {"m": "a distance", "Pa": "a pressure", "degree": "an angle"}[measure.unit]
        note = domain.notes["coordinates" if direction == "horizontal" else "levels"]
        raise ValueError(
            f"{role} is {kind}, which does not fit the units of this grid ({note}). Give one such "
            f"as {remedy}, or '5 cells'."
        )
    return values * scales.get(measure.unit, 1.0), measure.unit == "cell"


def diffusivity_for(length: Length, domain: Domain, direction: Direction) -> Diffusivity:
    """The diffusivity of one length, or of an ellipse."""
    if not isinstance(length, Aspect):
        field = length_field(length, domain, direction, f"The {direction} length")
        return domain.mesh.isotropic(*field) if direction == "horizontal" else Isotropic(*field)
    if direction != "horizontal":
        raise ValueError(f"{length!r} is horizontal. Give vertical= one length, such as '20 m'.")
    frame.require_north(domain.mesh, "An Aspect")
    major, in_cells = length_field(length.major, domain, direction, "Aspect's major")
    minor = length_field(length.minor, domain, direction, "Aspect's minor")[0]
    angle = np.radians(domain.field(length._degrees, "Aspect's angle"))
    return domain.mesh.anisotropic(Ellipses(major, minor, angle, in_cells), domain.wet)
