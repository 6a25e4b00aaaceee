"""The variance of a field by scale, on any grid and with coasts."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.chunks.slices import map_slices
from xdiffcov.diagnostics.slices import admitted, horizontal_domain, level_of, wet_levels
from xdiffcov.domain.conversions import CELSIUS, KELVIN, temperature_scale
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Product, Settings, factory_for
from xdiffcov.filters.lengths import length_field
from xdiffcov.filters.steps import Input
from xdiffcov.grid.sections import level_patch
from xdiffcov.models.passes import LowPass, check_width, low_gain, low_gain_slope
from xdiffcov.operator.fields import Unpacked
from xdiffcov.runtime.arrays import AnyArray, FloatArray
from xdiffcov.runtime.cache import digest
from xdiffcov.solvers.moments import Moments, Quadrature

WAVELENGTH = "wavelength"
_NUDGE = 1e-3  # of a wavelength, for a finite difference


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
    def squares(self) -> FloatArray:
        """The factors that make an eigenvalue 1 at each cut-off."""
        return (self.wavelengths / (2 * np.pi)) ** 2

    def quadrature(self, moments: Moments, x: FloatArray) -> Quadrature:
        """A rule for x[cell, member] that serves every one of these filters."""
        ends = float(self.squares.min()), float(self.squares.max())
        return moments.quadrature(x, lambda eigenvalue: low_gain(eigenvalue, self.width) ** 2, ends)

    def responses(self, eigenvalue: FloatArray) -> FloatArray:
        """What a unit of a mode adds to the variance and to its density, as [2, scale, mode]."""
        scaled = np.outer(self.squares, eigenvalue)
        gain, slope = low_gain(scaled, self.width), low_gain_slope(scaled, self.width)
        return np.stack([gain**2, 2 * gain * slope * self.wavelengths[:, None]])


@dataclass(frozen=True, eq=False)
class _Variances:
    """Makes (fields, levels, 2, scales) of a block."""

    domain: Domain
    given: Input
    scales: Scales

    def __call__(self, block: FloatArray, levels: range) -> FloatArray:
        block, scales = admitted(self.domain, self.given, block, levels), self.scales
        result = np.full((*block.shape[:2], 2, len(scales.wavelengths)), np.nan)
        for row, number in wet_levels(self.domain, levels):
            position, moments = level_of(self.domain, number, scales.unit)
            x, size = block[:, row, position].T.astype(float), moments.graph.size
            missing = np.isnan(x).sum(axis=0)
            if (whole := missing == 0).any():
                anomaly = x[:, whole] - size @ x[:, whole] / size.sum()
                eigenvalue, weight = scales.quadrature(moments, anomaly)
                found = scales.responses(eigenvalue) @ weight / size.sum()
                result[whole, row] = np.moveaxis(np.maximum(found, 0), 2, 0)
            if (holed := ~whole & (missing < len(x))).any():
                result[holed, row] = self._around_gaps(x[:, holed], number)
        return result

    def _around_gaps(self, x: FloatArray, number: int) -> FloatArray:
        """An average around gaps is no function of the Laplacian, so each filter has to run."""
        domain, scales, settings = self.domain, self.scales, Settings(tol=1e-8)
        patch = level_patch(domain.mesh, domain.levels, domain.wet, number)
        share = patch.size[:, None] * ~np.isnan(x)
        share /= share.sum(axis=0)

        def variance(wavelength: float) -> FloatArray:
            model = LowPass(f"{wavelength:.17g} {scales.unit}", scales.width)
            low_pass = factory_for(model, domain, "horizontal", settings).build(patch)
            y = np.nan_to_num(low_pass.around_gaps(Product.SMOOTH, x, settings.tol))
            return (share * (y - (share * y).sum(axis=0)) ** 2).sum(axis=0)

        lengths = scales.wavelengths
        own, more = (np.stack([variance(w / f) for w in lengths], 1) for f in (1, 1 + _NUDGE))
        return np.stack([own, (more - own) * lengths / _NUDGE], axis=1)


def spectrum(
    field: xr.DataArray, dataset: xr.Dataset | None, wavelengths: Any, width: float, **options: Any
) -> xr.Dataset:
    """See ``diffcov.spectrum``."""
    domain = horizontal_domain(field, dataset, **options)
    scales, unpacked = Scales.of(wavelengths, width, domain), Unpacked(field, domain.labels)
    x, vertical = unpacked.values, unpacked.values.ndim - len(domain.labels.layout)
    job, key = (
        _Variances(domain, unpacked.input, scales),
        digest(domain.key, unpacked.input, scales),
    )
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
    terms = [re.fullmatch(r"([A-Za-z_]+)(?:\*\*|\^)?(-?\d+)?", word) for word in words]
    powers = Counter({term[1]: 2 * int(term[2] or 1) for term in terms if term})
    powers = powers if all(terms) else Counter({f"({text})^": 2})
    powers["m"] += metres
    return " ".join(f"{unit}{'' if n == 1 else n}" for unit, n in powers.items() if n) or "1"
