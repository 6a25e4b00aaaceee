"""From the members of an ensemble to a bounded metric tensor, on plain blocks."""

from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property

import numpy as np

from xdiffcov.calibration.neighbours import Pairs
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.fills import warn_of_fills
from xdiffcov.grid import tensors
from xdiffcov.kernels.moments import accumulate
from xdiffcov.runtime.arrays import AnyArray, FloatArray

_MOST_SQUARE = 9.0  # neighbours more than three lengths apart say nothing of the length


class Flag(IntFlag):
    too_short = 1
    too_long = 2
    too_anisotropic = 4
    no_spread = 8
    few_neighbours = 16


@dataclass(frozen=True, eq=False)
class Estimator:
    """What all tasks share. Their blocks end in (levels, values), and cover whole levels."""

    domain: Domain
    members: int
    formula: str
    correction: float
    limits: tuple[FloatArray | None, FloatArray | None, float]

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
        gaussian = self.formula == "gaussian"
        return self.correction * (-2 * np.log(correlation) if gaussian else 2 * (1 - correlation))

    def raw(self, sums: FloatArray, under: FloatArray, levels: AnyArray) -> FloatArray:
        """(std, xx, xy, yy, few neighbours, the vertical square to the next level), joined."""
        mesh, pairs, count = self.domain.mesh, self.pairs, len(self.domain.mesh)
        result = np.empty((*sums.shape[:-1], 6, count))
        for index in np.ndindex(sums.shape[:-1]):
            wet = self.domain.wet[levels.ravel()[index[-1]]]
            own, lower = sums[index] / self.members, under[index] / self.members
            mean, deeper = own[:count], lower[:count]
            with np.errstate(all="ignore"):
                std = np.sqrt((own[count : 2 * count] - mean**2).clip(0))
                product = own[3 * count :] - mean[pairs.first] * mean[pairs.second]
                across = self.squares(product / (std[pairs.first] * std[pairs.second]))
                product = own[2 * count : 3 * count] - mean * deeper
                down = self.squares(product / (std * np.sqrt(lower[count : 2 * count] - deeper**2)))
            tensor, few = pairs.fit(mesh, wet & (std > 0), across)
            std = np.nan_to_num(std, posinf=0) * np.sqrt(self.members / (self.members - 1))
            found = std[mesh.owner], *tensor, few, down[mesh.owner]
            result[index] = np.where(wet, found, np.nan)
        return result.reshape(*sums.shape[:-1], -1)

    def bounded(self, raw: FloatArray, levels: AnyArray) -> FloatArray:
        """(xx, xy, yy, zz, flag) within their limits, from (std, xx, xy, yy, few, zz)."""
        domain, mesh = self.domain, self.domain.mesh
        raw = raw.reshape(*raw.shape[:-1], 6, -1)
        result = np.empty((*raw.shape[:-2], 5, len(mesh)))
        ever = domain.wet.any(axis=0)
        spacing = np.sqrt(np.where(ever, mesh.area[mesh.owner], 1))
        defaults = spacing / 3, np.full(len(mesh), np.sqrt(mesh.area[ever].sum()))
        for index in np.ndindex(raw.shape[:-2]):
            level = levels.ravel()[index[-1]]
            (std, xx, xy, yy, few, zz), wet = raw[index], domain.wet[level]
            shortest, longest = (
                default if given is None else given[min(level, len(given) - 1)]
                for given, default in zip(self.limits[:2], defaults, strict=True)
            )
            large, small, angle = tensors.axes(xx, xy, yy)
            minor, major = (np.maximum(value, 1e-300) ** -0.5 for value in (large, small))
            flag = Flag.no_spread * (std == 0) + Flag.few_neighbours * ((few > 0) & (std > 0))
            flag += Flag.too_short * (minor < shortest)
            minor = _filled(minor, shortest).clip(shortest, longest)
            flag += Flag.too_anisotropic * (major > self.limits[2] * minor)
            major = np.where(np.isnan(major), minor, major).clip(minor, self.limits[2] * minor)
            flag += Flag.too_long * (major >= longest)
            major = major.clip(max=longest)
            tensor = tensors.from_axes(minor**-2, major**-2, np.nan_to_num(angle))
            if domain.levels is not None:
                thickness = np.broadcast_to(domain.levels.thickness, domain.wet.shape)
                low, high = thickness[level] / 3, 3 * np.nansum(thickness, axis=0)
                length = np.maximum(zz, 1e-300) ** -0.5
                flag |= Flag.too_short * (length < low) + Flag.too_long * (length > high)
                zz = _filled(length, low).clip(low, high) ** -2
            found = tensor[:, 0, 0], tensor[:, 0, 1], tensor[:, 1, 1], zz, flag
            result[index] = np.where(wet, found, np.nan)
        return result.reshape(*result.shape[:-2], -1)


def _filled(length: FloatArray, otherwise: FloatArray) -> FloatArray:
    """Unknown lengths take the median of their level."""
    known = ~np.isnan(length)
    return np.where(known, length, np.median(length[known]) if known.any() else otherwise)
