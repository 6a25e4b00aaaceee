"""The parametric vertical coordinates of CF's Appendix D.

Each function gives a pressure, or a depth: the opposite of CF's z. The sea is at rest, so eta is
zero. The arguments are named after CF's terms, in lower case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

Term: TypeAlias = Any
"""A Variable, which broadcasts by the names of its dimensions."""


@dataclass(frozen=True)
class Formula:
    """One definition.

    Attributes
    ----------
    unit : Of the result, and of the `dimensional` terms.
    level : The term that the coordinate itself can stand in for.
    floods : Whether its levels fill the water column of a tidal flat.
    """

    evaluate: Callable[..., Term]
    unit: str
    dimensional: str
    level: str = ""
    floods: bool = False

    @property
    def terms(self) -> list[str]:
        return list(signature(self.evaluate).parameters)


def _ln_pressure(p0: Term, lev: Term) -> Term:
    return p0 * np.exp(-lev)


def _sigma_pressure(sigma: Term, ps: Term, ptop: Term) -> Term:
    return ptop + sigma * (ps - ptop)


def _hybrid_pressure(a: Term, ap: Term, b: Term, ps: Term, p0: Term) -> Term:
    return xr.where(ap != 0, ap, a * p0) + b * ps


def _hybrid_height(a: Term, b: Term, orog: Term) -> Term:
    return -(a + b * orog)


def _sleve(a: Term, b1: Term, b2: Term, ztop: Term, zsurf1: Term, zsurf2: Term) -> Term:
    return -(a * ztop + b1 * zsurf1 + b2 * zsurf2)


def _ocean_sigma(sigma: Term, depth: Term) -> Term:
    return -sigma * depth


def _ocean_s(s: Term, depth: Term, a: Term, b: Term, depth_c: Term) -> Term:
    surface = np.sinh(a * s) / np.sinh(a)
    bottom = np.tanh(a * (s + 0.5)) / (2 * np.tanh(0.5 * a)) - 0.5
    stretching = xr.where(a == 0, s, (1 - b) * surface + b * bottom)  # s is the limit
    return _ocean_s_g1(s, stretching, depth, depth_c)


def _ocean_s_g1(s: Term, c: Term, depth: Term, depth_c: Term) -> Term:
    return -(depth_c * s + (depth - depth_c) * c)


def _ocean_s_g2(s: Term, c: Term, depth: Term, depth_c: Term) -> Term:
    return -depth * (depth_c * s + depth * c) / (depth_c + depth)


def _sigma_over_z(sigma: Term, depth: Term, depth_c: Term, nsigma: Term, zlev: Term) -> Term:
    upper = sigma.notnull()
    if upper.all() and zlev.notnull().all():  # before CF 1.9, only nsigma told the two kinds apart
        levels = zlev if zlev.ndim else sigma
        number = xr.Variable(levels.dims[:1], np.arange(1, len(levels) + 1))
        upper = number <= (nsigma if zlev.ndim else np.inf)
    return -xr.where(upper, sigma * np.minimum(depth_c, depth), zlev)


def _double_sigma(sigma: Term, depth: Term, z1: Term, z2: Term, a: Term, href: Term) -> Term:
    """This is a depth as CF writes it: sigma = 2 gives the sea floor.

    The two parts meet at sigma = 1, which unlike the index k_c still holds after levels are cut.
    """
    slope = xr.where(z1 == z2, 0, 2 * a / (z1 - z2))
    f = 0.5 * (z1 + z2) + 0.5 * (z1 - z2) * np.tanh(slope * (depth - href))
    return xr.where(sigma <= 1, sigma * f, f + (sigma - 1) * (depth - f))


FORMULAS = {
    "atmosphere_ln_pressure_coordinate": Formula(_ln_pressure, "Pa", "p0", "lev"),
    "atmosphere_sigma_coordinate": Formula(_sigma_pressure, "Pa", "ps ptop", "sigma"),
    "atmosphere_hybrid_sigma_pressure_coordinate": Formula(_hybrid_pressure, "Pa", "ap ps p0"),
    "atmosphere_hybrid_height_coordinate": Formula(_hybrid_height, "m", "a orog", "a"),
    "atmosphere_sleve_coordinate": Formula(_sleve, "m", "ztop zsurf1 zsurf2"),
    "ocean_sigma_coordinate": Formula(_ocean_sigma, "m", "depth", "sigma", floods=True),
    "ocean_s_coordinate": Formula(_ocean_s, "m", "depth depth_c", "s", floods=True),
    "ocean_s_coordinate_g1": Formula(_ocean_s_g1, "m", "depth depth_c", "s", floods=True),
    "ocean_s_coordinate_g2": Formula(_ocean_s_g2, "m", "depth depth_c", "s", floods=True),
    "ocean_sigma_z_coordinate": Formula(_sigma_over_z, "m", "depth depth_c zlev"),
    "ocean_double_sigma_coordinate": Formula(_double_sigma, "m", "depth z1 z2 a href", "sigma"),
}
"""By standard name."""
