"""Levels that follow the terrain: CF's formula terms, and a model's geopotential."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.readers.metadata import Metadata, attribute, parse_pairs
from xdiffcov.readers.staggered_grid import StaggeredGrid, names_of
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
        self,
        metadata: Metadata,
        coordinate: xr.DataArray,
        across: tuple[str, ...],
        staggered: StaggeredGrid | None,
    ) -> None:
        self._metadata, self._coordinate, self._across, self._staggered = (
            metadata,
            coordinate,
            across,
            staggered,
        )
        self._kind = attribute(coordinate, "standard_name")
        self._terms = parse_pairs(attribute(coordinate, "formula_terms"))
        self._dim = coordinate.dims[0]
        self.unit = "Pa" if {"ps", "p0"} & {term.lower() for term in self._terms} else "m"
        self.remark = ""

    def centres(self) -> xr.DataArray | None:
        """Depth or pressure on (levels, ...), or None if a term is absent or of another grid."""
        return self._decode(self._terms, (self._dim,))

    def edges(self) -> tuple[xr.DataArray, Hashable] | None:
        """The same on (levels, ..., 2) for the top and the bottom of each cell, and its source."""
        variables, bounds = self._metadata.variables, self._metadata.bounds(self._coordinate)
        if bounds is not None and bounds.ndim == 2:
            terms = parse_pairs(attribute(bounds, "formula_terms")) or {
                term: str(
                    variables[name].attrs.get(
                        "bounds", variables[name].encoding.get("bounds", name)
                    )
                )
                for term, name in self._terms.items()
                if name in variables
            }
            dims = self._dim, next(dim for dim in bounds.dims if dim != self._dim)
            if (
                (found := self._decode(terms, dims)) is not None
                and found.ndim
                and dims[1] in found.dims
            ):
                return found.transpose(dims[0], ..., dims[1]), bounds.name
        for name, variable in variables.items():
            if (
                variable.shape == (self._coordinate.size + 1,)
                and variable.attrs.get("standard_name") == self._kind
            ):
                other = self._metadata.get(name)
                found = self._decode(parse_pairs(attribute(other, "formula_terms")), other.dims)
                if found is not None:
                    rising = [bool(a[-1] > a[0]) for a in (other.values, self._coordinate.values)]
                    return paired(found[:: 1 if rising[0] == rising[1] else -1], self._dim), name
        return None

    def _term(self, term: str, name: str, dims: tuple[Hashable, ...]) -> xr.DataArray | None:
        metadata = self._metadata
        if term == "eta":
            return xr.DataArray(0.0)
        array: xr.DataArray | None
        if name in metadata.variables:
            array = metadata.get(name)
        elif name in metadata.attrs and np.size(metadata.attrs[name]) in (
            1,
            metadata.sizes[dims[0]],
        ):
            values = np.squeeze(metadata.attrs[name])
            array = xr.DataArray(values, dims=dims[: values.ndim])
        else:
            return None
        flat = len(set(array.dims) - set(dims) - set(metadata.field.dims)) == 0
        if not flat:
            array = self._staggered.from_centres(array) if self._staggered else None
        if array is None:
            return None
        self.remark = self.remark or metadata.first_of(array, (*dims, *self._across))
        units = attribute(array, "units")
        length = term in _WITH_UNITS or (term == "a" and "height" in self._kind)
        scale = (factor(units, self.unit) or 1.0) if length and units else 1.0
        return scale * static(array, (*dims, *self._across)).astype(float).compute()

    def _decode(self, names: dict[str, str], dims: tuple[Hashable, ...]) -> xr.DataArray | None:
        terms = {term.lower(): self._term(term.lower(), name, dims) for term, name in names.items()}
        known = {term: array for term, array in terms.items() if array is not None}
        if not terms or len(known) < len(terms):
            return None
        formula = " ".join(f"{term}: term_{term}" for term in known)
        dataset = xr.Dataset(
            {
                f"term_{term}": (
                    array.dims,
                    array.values,
                    {"standard_name": _STANDARD_NAMES.get(term, term)},
                )
                for term, array in known.items()
            },
            {
                dims[0]: (
                    dims[0],
                    np.arange(self._metadata.sizes[dims[0]]),
                    {"standard_name": self._kind, "formula_terms": formula},
                )
            },
        )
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
    metadata = staggered.metadata
    wanted = names_of(staggered.convention, "geopotential", "t")
    names = metadata.named(wanted)
    centre = staggered.dims_at(0) or staggered.dims
    if not names or len(names) < len(wanted.split()):
        return None
    parts = [metadata.get(name) for name in names]
    count = metadata.sizes[dim]
    levels = [
        d
        for d, n in parts[0].sizes.items()
        if d == dim or (str(d).startswith(str(dim)) and n == count + 1)
    ]
    if len(levels) != 1:
        return None
    total = sum(static(part, (levels[0], *centre)).astype(float).compute() for part in parts)
    depth = staggered.from_centres(-total / _GRAVITY)  # type: ignore[arg-type]
    note = " + ".join(map(repr, names)) + metadata.first_of(parts[0], (levels[0], *centre))
    return None if depth is None else (depth, note)
