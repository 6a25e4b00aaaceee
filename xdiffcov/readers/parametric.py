"""Levels that follow the terrain: CF's formula terms, and a model's geopotential."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import Dims, static
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.metadata import Metadata, attribute, attribute_pairs, slice_remark
from xdiffcov.readers.staggered_grid import StaggeredGrid
from xdiffcov.units import factor

_GRAVITY = 9.81
# cf-xarray asks for these, which few files have.
_STANDARD_NAMES = {
    "eta": "sea_surface_height_above_geoid",
    "depth": "sea_floor_depth_below_geoid",
    "zlev": "altitude",
    "orog": "surface_altitude",
    "ztop": "altitude_at_top_of_atmosphere_model",
}
_WITH_UNITS = {"depth", "depth_c", "orog", "ps", "ap", "p0", "ptop"}


class Formula:
    """The depth or pressure of the cells of a parametric coordinate. The sea is taken at rest."""

    def __init__(
        self, metadata: Metadata, coordinate: xr.DataArray, across: Dims, grid: StaggeredGrid | None
    ) -> None:
        self._metadata, self._coordinate = metadata, coordinate
        self._across, self._staggered = across, grid
        self._kind = attribute(coordinate, "standard_name")
        self._terms = attribute_pairs(coordinate, "formula_terms")
        self._dim = coordinate.dims[0]
        self.unit = "Pa" if {"ps", "p0"} & {term.lower() for term in self._terms} else "m"
        self.remark = ""

    def centres(self) -> xr.DataArray | None:
        """Depth or pressure on (levels, ...), or None if a term is absent or of another grid."""
        return self._decode(self._terms, (self._dim,))

    def edges(self) -> xr.DataArray | None:
        """The same on (levels, ..., 2) for each cell's top and bottom, named after its source."""
        variables, bounds = self._metadata.variables, self._metadata.bounds(self._coordinate)
        if bounds is not None and bounds.ndim == 2:
            terms = attribute_pairs(bounds, "formula_terms") or {
                term: attribute(variables[name], "bounds") or name
                for term, name in self._terms.items()
                if name in variables
            }
            edge = next(dim for dim in bounds.dims if dim != self._dim)
            found = self._decode(terms, (self._dim, edge))
            if found is not None and edge in found.dims:
                return found.transpose(self._dim, ..., edge).rename(bounds.name)
        shape = (self._coordinate.size + 1,)
        for name, variable in variables.items():
            if variable.shape == shape and variable.attrs.get("standard_name") == self._kind:
                other = self._metadata.get(name)
                found = self._decode(attribute_pairs(other, "formula_terms"), other.dims)
                if found is not None:
                    rising = [bool(a[-1] > a[0]) for a in (other.values, self._coordinate.values)]
                    order = 1 if rising[0] == rising[1] else -1
                    return paired(found[::order], self._dim).rename(name)
        return None

    def _term(self, term: str, name: str, dims: tuple[Hashable, ...]) -> xr.DataArray | None:
        metadata = self._metadata
        if term == "eta":
            return xr.DataArray(0.0)
        array = metadata.optional(name)
        if array is None and name in metadata.attrs:  # a constant, or one value for each level
            values = np.squeeze(metadata.attrs[name])
            if values.size in (1, metadata.sizes[dims[0]]):
                array = xr.DataArray(values, dims=dims[: values.ndim])
        if array is not None and not set(array.dims) <= {*dims, *metadata.field.dims}:
            array = self._staggered.from_centres(array) if self._staggered else None
        if array is None:
            return None
        self.remark = self.remark or slice_remark(array, (*dims, *self._across))
        length = term in _WITH_UNITS or (term == "a" and "height" in self._kind)
        scale = (factor(attribute(array, "units"), self.unit) or 1.0) if length else 1.0
        return scale * static(array, (*dims, *self._across)).astype(float).compute()

    def _decode(self, names: dict[str, str], dims: tuple[Hashable, ...]) -> xr.DataArray | None:
        terms = {term.lower(): name for term, name in names.items()}
        variables = {}
        for term, name in terms.items():
            if (array := self._term(term, name, dims)) is None:
                return None
            attrs = {"standard_name": _STANDARD_NAMES.get(term, term)}
            variables[f"term_{term}"] = xr.Variable(array.dims, array.values, attrs)
        formula = " ".join(f"{term}: term_{term}" for term in terms)
        attrs = {"standard_name": self._kind, "formula_terms": formula}
        levels = xr.Variable(dims[:1], np.arange(self._metadata.sizes[dims[0]]), attrs)
        dataset = xr.Dataset(variables, {dims[0]: levels})
        try:
            with np.errstate(all="ignore"):
                dataset.cf.decode_vertical_coords(outnames={dims[0]: "decoded"})
        except (KeyError, ValueError, RuntimeError):  # a formula or a term that CF does not have
            return None
        found = xr.DataArray(dataset["decoded"].variable).transpose(dims[0], ...)
        return found if self.unit == "Pa" else -found


def paired(interfaces: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Values between levels, which are the first dimension, as pairs on (dim, ..., 2)."""
    values = np.stack([interfaces.values[:-1], interfaces.values[1:]], axis=-1)
    return xr.DataArray(values, dims=(dim, *interfaces.dims[1:], "edge"))


def from_geopotential(staggered: StaggeredGrid, dim: Hashable) -> tuple[xr.DataArray, str] | None:
    """Minus the height of the model's interfaces as (interfaces, ...), and a note."""
    metadata, wanted = staggered.metadata, staggered.convention.t.geopotential
    names, centre = metadata.named(wanted), staggered.dims_at(Point.T) or staggered.dims
    if not names or len(names) < len(wanted.split()):
        return None
    parts = [metadata.get(name) for name in names]
    alike = {d: n for d, n in parts[0].sizes.items() if str(d).startswith(str(dim))}
    levels = [d for d, size in alike.items() if d == dim or size == metadata.sizes[dim] + 1]
    if len(levels) != 1:
        return None
    total = sum(static(part, (levels[0], *centre)).astype(float).compute() for part in parts)
    depth = staggered.from_centres(-total / _GRAVITY)  # type: ignore[arg-type]
    note = " + ".join(map(repr, names)) + slice_remark(parts[0], (levels[0], *centre))
    return None if depth is None else (depth, note)
