"""The variance of a field by scale, on any grid and with coasts."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.chunks.slices import map_slices
from xdiffcov.diagnostics.slices import Level, admitted, horizontal_domain, level_of, wet_levels
from xdiffcov.domain.conversions import CELSIUS, KELVIN, temperature_scale
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.lengths import length_field
from xdiffcov.filters.passes import mean_around_gaps
from xdiffcov.filters.steps import Input
from xdiffcov.models.passes import check_width, low_gain, low_gain_slope
from xdiffcov.operator.datasets import slices_along
from xdiffcov.operator.fields import Unpacked
from xdiffcov.runtime.arrays import AnyArray, FloatArray
from xdiffcov.runtime.cache import digest
from xdiffcov.solvers.moments import Moments

WAVELENGTH = "wavelength"
_NUDGE = 1e-5  # of a wavelength, for a finite difference


@dataclass(frozen=True, eq=False)
class Scales:
    """The cut-offs of some low passes: `wavelengths` in "m" or in "cell", and their `width`."""

    wavelengths: FloatArray
    unit: str
    width: float

    @classmethod
    def of(cls, given: Any, width: float, domain: Domain) -> "Scales":
        """From a list of lengths, an array with units, or None for what the grid resolves."""
        check_width(width, "The spectrum")
        if given is None:
            area = domain.mesh.area[domain.wet.any(axis=0) & (domain.mesh.area > 0)]
            shortest = 4 * np.sqrt(np.median(area))
            octaves = max(np.log2(np.sqrt(area.sum()) / 2 / shortest), 0.5)
            return cls(shortest * 2 ** (np.arange(int(2 * octaves) + 1) / 2), "m", width)
        several = not isinstance(given, str) and np.iterable(given)
        found = [
            length_field(w, domain, "horizontal", "The wavelength")
            for w in (given if several else [given])
        ]
        if len({in_cells for _, in_cells in found}) != 1 or any(w.size > 1 for w, _ in found):
            raise ValueError(
                f"The wavelengths are {units.describe(given)}. Give a list of single lengths, all "
                "in cells or none, such as ['200 km', '400 km']."
            )
        return cls(np.array([w.item() for w, _ in found]), "cell" if found[0][1] else "m", width)

    @property
    def lengths(self) -> list[str]:
        """The wavelengths as a user would give them."""
        return [f"{wavelength:.17g} {self.unit}" for wavelength in self.wavelengths]

    @property
    def squares(self) -> FloatArray:
        """The factors that make an eigenvalue 1 at each cut-off."""
        return (self.wavelengths / (2 * np.pi)) ** 2

    def mean_squares(self, moments: Moments, x: FloatArray) -> FloatArray:
        """Of each low pass of x[cell, member], and their density, as [member, 2, scale]."""

        def power(eigenvalue: FloatArray) -> FloatArray:
            return low_gain(eigenvalue, self.width) ** 2

        found = np.empty((2, len(self.wavelengths), x.shape[1]))
        for band in moments.bands(power, self.squares, x.shape[1]):
            eigenvalue, weight = moments.quadrature(x, power, self.squares[band])
            scaled = np.outer(self.squares[band], eigenvalue)
            gain, slope = low_gain(scaled, self.width), low_gain_slope(scaled, self.width)
            density = 2 * gain * slope * self.wavelengths[band, None]
            found[:, band] = np.stack([gain**2, density]) @ weight
        return np.moveaxis(np.maximum(found, 0), 2, 0) / moments.graph.size.sum()


@dataclass(frozen=True, eq=False)
class Variances:
    """Makes (fields, levels, 2, scales) of a block."""

    domain: Domain
    given: Input
    scales: Scales

    def __call__(self, block: FloatArray, levels: range) -> FloatArray:
        block = admitted(self.domain, self.given, block, levels)
        result = np.full((*block.shape[:2], 2, len(self.scales.wavelengths)), np.nan)
        for row, number in wet_levels(self.domain, levels):
            level = level_of(self.domain, number, self.scales.unit)
            self._of_level(level, block[:, row, level.position].T.astype(float), result[:, row])
        return result

    def _of_level(self, level: Level, x: FloatArray, result: FloatArray) -> None:
        """Write result[member] for x[cell, member]."""
        size, area = level.moments.graph.size, self.domain.mesh.area[level.position]
        missing = np.isnan(x).sum(axis=0)
        # The moments weigh by volume, and know no gaps.
        plain = (missing == 0) & (np.ptp(size / area) <= 1e-6 * size[0] / area[0])
        if plain.any():
            anomaly = x[:, plain] - size @ x[:, plain] / size.sum()
            result[plain] = self.scales.mean_squares(level.moments, anomaly)
        for member in np.flatnonzero(~plain & (missing < len(x))):
            result[member] = self._from_filtered(level.moments, x[:, member], area)

    def _from_filtered(self, moments: Moments, x: FloatArray, area: FloatArray) -> FloatArray:
        """The same for one field, from its results at each wavelength and at one just shorter."""
        scales, gaps = self.scales, np.isnan(x)
        factors = np.concatenate([scales.squares, scales.squares / (1 + _NUDGE) ** 2])
        filtered = partial(
            moments.images, shape=partial(low_gain, width=scales.width), factors=factors
        )
        share = area * ~gaps / area[~gaps].sum()
        x = np.where(gaps, 0, x - np.nanmean(x))
        y = (
            mean_around_gaps(x, filtered(x), 1 - filtered(1.0 * gaps))
            if gaps.any()
            else filtered(x)
        )
        own, more = ((y - (y @ share)[:, None]) ** 2 @ share).reshape(2, -1)
        return np.stack([own, (more - own) * scales.wavelengths / _NUDGE])


def spectrum(
    field: xr.DataArray, dataset: xr.Dataset | None, wavelengths: Any, width: float, **options: Any
) -> xr.Dataset:
    """See ``diffcov.spectrum``."""
    domain = horizontal_domain(field, dataset, **options)
    scales = Scales.of(wavelengths, width, domain)
    if domain.moving and not isinstance(options.get("grid"), Grid):
        dim, lengths = domain.moving[0], scales.lengths
        slices = slices_along(dim, field, dataset, options)
        found = [spectrum(piece, around, lengths, width, **own) for piece, around, own in slices]
        joined = xr.concat(found, dim, data_vars="all", coords="different", compat="equals")
        return joined.transpose(*(d for d in field.dims if d in joined.dims), WAVELENGTH)
    unpacked = Unpacked(field, domain.labels)
    x, job = unpacked.values, Variances(domain, unpacked.input, scales)
    key, vertical = digest(domain.key, job.given, scales), x.ndim - len(domain.labels.layout)
    values = map_slices(job, key, x, vertical, (2, len(scales.wavelengths)))
    return labelled(values.astype(x.dtype), field, domain, scales)


def labelled(values: AnyArray, field: xr.DataArray, domain: Domain, scales: Scales) -> xr.Dataset:
    """Values (..., levels or 1, 2, scales), in the squared units of a field, as a Dataset."""
    field, across = units.dequantify(field), set(domain.mesh.dims)
    if WAVELENGTH in field.dims or WAVELENGTH in field.coords:
        raise ValueError(f"The field already has a coordinate {WAVELENGTH!r}. Rename it.")
    dims = [dim for dim in field.dims if dim not in domain.dims]
    dims += [domain.levels.dim] if domain.levels else []
    values = values if domain.levels else values[..., 0, :, :]
    name = str(field.name or "the field")
    own, length = field.attrs.get("units"), int(scales.unit == "m")
    descriptions = {
        "variance": (f"variance of {name} at scales longer than the wavelength", _squared(own, 0)),
        "density": (f"variance of {name} per unit of 1/wavelength", _squared(own, length)),
    }
    variables = {
        key: ((*dims, WAVELENGTH), values[..., n, :], {"long_name": text, "units": unit})
        for n, (key, (text, unit)) in enumerate(descriptions.items())
    }
    coords = {k: v for k, v in field.coords.variables.items() if across.isdisjoint(v.dims)}
    axis = WAVELENGTH, scales.wavelengths, {"units": "m" if scales.unit == "m" else "cells"}
    attrs = {"diffcov_operation": "spectrum", "diffcov_width": scales.width}
    result = xr.Dataset(variables, {**coords, WAVELENGTH: axis}, attrs)
    return result.transpose(*(dim for dim in field.dims if dim not in across), WAVELENGTH)


def _squared(given: Any, metres: int) -> str:
    """Units squared, times a power of the metre. A field without any counts as a pure number."""
    text = re.sub(r"/\s*([A-Za-z]+)$", r" \1-1", str(given or "1").strip())
    text = "K" if temperature_scale(text) in (KELVIN, CELSIUS) else text
    words = [word for word in text.split() if word != "1"]
    terms = [re.fullmatch(r"([A-Za-z_]+)(?:\*\*|\^)?([-+]?\d+)?", word) for word in words]
    powers = Counter({term[1]: 2 * int(term[2] or 1) for term in terms if term})
    powers = powers if all(terms) else Counter({f"({text})^": 2})
    powers["m"] += metres
    return " ".join(f"{unit}{'' if n == 1 else n}" for unit, n in powers.items() if n) or "1"
