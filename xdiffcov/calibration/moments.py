"""From the members of an ensemble to a bounded metric tensor, on plain blocks."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xdiffcov.calibration.neighbours import Pairs
from xdiffcov.chunks.ensembles import shifted
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.fills import warn_of_fills
from xdiffcov.filters.lengths import length_field
from xdiffcov.grid import region, tensors
from xdiffcov.kernels.moments import accumulate
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray

Limits: TypeAlias = tuple[FloatArray | None, FloatArray | None]

_MOST_SQUARE = 9.0  # neighbours more than three lengths apart say nothing of the length


class Flag(IntFlag):
    too_short = 1
    too_long = 2
    too_anisotropic = 4
    no_spread = 8
    few_neighbours = 16


class Request(NamedTuple):
    """What holds for all cells. `correction` is the factor on the metric."""

    members: int
    formula: str
    correction: float
    max_anisotropy: float


def limits_on(domain: Domain, lengths: tuple[Any, Any]) -> Limits:
    """The shortest and the longest length that the user allows, in metres."""
    shortest, longest = map(_limit, lengths, (domain, domain), ("min_length", "max_length"))
    if shortest is not None and longest is not None and (shortest > longest).any():
        raise ValueError("min_length is above max_length. Swap them.")
    return shortest, longest


def _limit(length: Any, domain: Domain, role: str) -> FloatArray | None:
    if length is None:
        return None
    values, in_cells = length_field(length, domain, "horizontal", role)
    return values * np.sqrt(np.abs(domain.mesh.area[domain.mesh.owner])) if in_cells else values


def square_side() -> int:
    """Of the squares of a large array, within which a median stands in for unknown lengths."""
    return region.TILE_SIDE // 4


@dataclass(frozen=True, eq=False)
class Estimator:
    """What tasks share. Their blocks end in (levels, values), and cover the domain's positions.

    `area` is that of all wet columns of the whole grid.
    """

    domain: Domain
    request: Request
    limits: Limits = None, None
    area: float = np.nan

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.domain.mesh)

    def sums(
        self, x: FloatArray, below: FloatArray, levels: AnyArray, *origins: FloatArray
    ) -> FloatArray:
        """Sums over a block's members. Taking off the first member spares the rounding."""
        warn_of_fills(x, self.domain.wet[levels.ravel()], "The ensemble")
        count, pairs = x.shape[-1], self.pairs
        sums = np.zeros((1, *x.shape[1:-1], 3 * count + len(pairs.first)))
        for member in zip(x, below, strict=True):
            given = zip(member, origins, strict=True)
            rows = (
                np.subtract(a, b[0], dtype=float, order="C").reshape(-1, count) for a, b in given
            )
            accumulate(*rows, pairs.first, pairs.second, sums.reshape(-1, sums.shape[-1]))
        return sums

    def squares(self, correlation: FloatArray) -> FloatArray:
        """The squared distance, in lengths, that a correlation implies (Eq. 3)."""
        correlation = correlation.clip(np.exp(-_MOST_SQUARE / 2), 1)
        gaussian = self.request.formula == "gaussian"
        squares = -2 * np.log(correlation) if gaussian else 2 * (1 - correlation)
        return self.request.correction * squares

    def raw(self, sums: FloatArray, under: FloatArray, levels: AnyArray) -> FloatArray:
        """(std, xx, xy, yy, few neighbours, the vertical square to the next level), joined."""
        mesh, pairs, count = self.domain.mesh, self.pairs, len(self.domain.mesh)
        result, members = np.empty((*sums.shape[:-1], 6, count)), self.request.members
        for index in np.ndindex(sums.shape[:-1]):
            wet = self.domain.wet[levels.ravel()[index[-1]]]
            own, lower = sums[index] / members, under[index] / members
            mean, deeper = own[:count], lower[:count]
            with np.errstate(all="ignore"):
                std = np.sqrt((own[count : 2 * count] - mean**2).clip(0))
                joint = own[3 * count :] - mean[pairs.first] * mean[pairs.second]
                across = self.squares(joint / (std[pairs.first] * std[pairs.second]))
                joint = own[2 * count : 3 * count] - mean * deeper
                down = self.squares(joint / (std * np.sqrt(lower[count : 2 * count] - deeper**2)))
            tensor, few = pairs.fit(mesh, wet & (std > 0), across)
            std = np.nan_to_num(std, posinf=0) * np.sqrt(members / (members - 1))
            found = std[mesh.owner], *tensor, few, down[mesh.owner]
            result[index] = np.where(wet, found, np.nan)
        return result.reshape(*sums.shape[:-1], -1)

    def vertical_metric(self, squares: AnyArray) -> AnyArray:
        """The mean of the squares per squared distance to the wet levels above and below."""
        domain = self.domain
        if domain.levels is None or len(domain.levels) == 1:
            return squares * np.nan
        joined = np.pad(domain.wet[1:] & domain.wet[:-1], ((0, 1), (0, 0)))
        step = np.diff(domain.levels.depth, axis=0, append=np.nan)
        below = np.where(joined, squares / step**2, np.nan)
        above = np.where(np.arange(len(joined))[:, None] > 0, shifted(below, -1), np.nan)
        return np.where(
            np.isnan(above), below, np.where(np.isnan(below), above, (above + below) / 2)
        )

    def bounded(self, raw: FloatArray, levels: AnyArray) -> FloatArray:
        """(xx, xy, yy, zz, flag) within their limits, from (std, xx, xy, yy, few, zz)."""
        domain, mesh, most = self.domain, self.domain.mesh, self.request.max_anisotropy
        raw = raw.reshape(*raw.shape[:-1], 6, -1)
        result = np.empty((*raw.shape[:-2], 5, len(mesh)))
        ever = domain.wet.any(axis=0)
        spacing = np.sqrt(np.where(ever, mesh.area[mesh.owner], 1))
        defaults = spacing / 3, np.full(len(mesh), np.sqrt(self.area))
        for index in np.ndindex(raw.shape[:-2]):
            level = levels.ravel()[index[-1]]
            (std, xx, xy, yy, few, zz), wet = raw[index], domain.wet[level]
            shortest, longest = (
                default if given is None else given[min(level, len(given) - 1)]
                for given, default in zip(self.limits, defaults, strict=True)
            )
            large, small, angle = tensors.axes(xx, xy, yy)
            minor, major = (np.maximum(value, 1e-300) ** -0.5 for value in (large, small))
            flag = Flag.no_spread * (std == 0) + Flag.few_neighbours * ((few > 0) & (std > 0))
            flag += Flag.too_short * (minor < shortest)
            minor = self._filled(minor, shortest).clip(shortest, longest)
            flag += Flag.too_anisotropic * (major > most * minor)
            major = np.where(np.isnan(major), minor, major).clip(minor, most * minor)
            flag += Flag.too_long * (major >= longest)
            major = major.clip(max=longest)
            tensor = tensors.from_axes(minor**-2, major**-2, np.nan_to_num(angle))
            if domain.levels is not None:
                thickness = np.broadcast_to(domain.levels.thickness, domain.wet.shape)
                low, high = thickness[level] / 3, 3 * np.nansum(thickness, axis=0)
                length = np.maximum(zz, 1e-300) ** -0.5
                flag |= Flag.too_short * (length < low) + Flag.too_long * (length > high)
                zz = np.where(wet, self._filled(length, low).clip(low, high), 1) ** -2
            found = tensor[:, 0, 0], tensor[:, 0, 1], tensor[:, 1, 1], zz, flag
            result[index] = np.where(wet, found, np.nan)
        if len(self._groups) > 1 and domain.place is None:
            result = result[..., mesh.owner]  # a copy may lie in another square than its original
        return result.reshape(*result.shape[:-2], -1)

    @cached_property
    def _groups(self) -> list[IntArray | slice]:
        """The positions that share a median: a whole level, or each square of a large array."""
        mesh, shape = self.domain.mesh, self.domain.mesh.shape
        if self.domain.place is None and not (len(shape) > 1 and mesh.has_blocks):
            return [slice(None)]
        sides = *(1,) * (len(shape) - 2), square_side(), square_side()
        lines = (
            np.split(np.arange(len(index)), np.flatnonzero(np.diff(index // side)) + 1)
            for index, side in zip(mesh.within[1], sides, strict=True)
        )
        return [region.positions_in(square, shape) for square in product(*lines)]

    def _filled(self, length: FloatArray, otherwise: FloatArray) -> FloatArray:
        """Unknown lengths take the median of their group."""
        known, filling = ~np.isnan(length), np.broadcast_to(otherwise, length.shape).copy()
        for group in self._groups:
            if known[group].any():
                filling[group] = np.median(length[group][known[group]])
        return np.where(known, length, filling)
