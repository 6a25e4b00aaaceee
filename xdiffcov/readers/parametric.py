"""Levels that follow the terrain: gathering the terms of one of CF's formulas."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import Dims, decoded, held, static
from xdiffcov.domain.valid_range import numbers
from xdiffcov.readers.formulas import FORMULAS, Formula
from xdiffcov.readers.metadata import Metadata, attribute, attribute_pairs, slice_remark
from xdiffcov.readers.staggered_grid import StaggeredGrid
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import factor

_LEAST_WATER = 0.1  # metres that ROMS leaves on a dry flat, its default Dcrit
_HIGHEST_TIDE = 20  # metres
_NO_UNITS = ("", "1", "-", "none", "nondimensional", "dimensionless")
_OTHER_NAMES = {  # as CDO and FVCOM write them
    "hybrid_sigma_pressure": "atmosphere_hybrid_sigma_pressure_coordinate",
    "ocean_sigma/general_coordinate": "ocean_sigma_coordinate",
}
_ROMS_TRANSFORMS = {1: "ocean_s_coordinate_g1", 2: "ocean_s_coordinate_g2"}


@dataclass(frozen=True, eq=False)
class Parametric:
    """A coordinate, its formula, and the `names` of the variables that hold its terms.

    Its methods raise a ValueError that says which term cannot be read.
    """

    metadata: Metadata
    coordinate: xr.DataArray
    across: Dims
    staggered: StaggeredGrid | None
    formula: Formula
    names: dict[str, str]
    source: str

    @property
    def dim(self) -> Hashable:
        return next(dim for dim in self.coordinate.dims if dim not in self.across)

    def note(self) -> str:
        """What the levels are, and where from."""
        arrays = (self.metadata.optional(self.names.get(term)) for term in self.formula.terms)
        timed = (
            a for a in arrays if a is not None and set(a.dims) <= set(self.metadata.field.dims)
        )
        remarks = (slice_remark(array, (self.dim, *self.across)) for array in timed)
        kind = "pressure" if self.formula.unit == "Pa" else "depth or height"
        return f"{kind} from {self.source}{max(remarks, default='')}"

    def centres(self) -> xr.DataArray:
        """Depth or pressure on (levels, ...)."""
        return self._evaluate(self.names, (self.dim,))

    def edges(self) -> xr.DataArray | None:
        """The same on (levels, ..., 2) for each cell's top and bottom, named after its source."""
        for find in (self._from_bounds, self._from_interfaces):
            try:
                if (found := find()) is not None:
                    return found
            except ValueError:  # the centres will do
                continue
        return None

    def _from_bounds(self) -> xr.DataArray | None:
        metadata, bounds = self.metadata, self.metadata.bounds(self.coordinate)
        sizes = {} if bounds is None else bounds.sizes
        pairs = [dim for dim, n in sizes.items() if n == 2 and dim not in metadata.field.dims]
        if bounds is None or not pairs:
            return None
        names = self.names | _formula_terms(bounds)
        for term, name in names.items():
            array = metadata.optional(name)
            if array is not None and self.dim in array.dims and pairs[0] not in array.dims:
                names[term] = attribute(array, "bounds") or f"{name}_bnds"
        found = self._evaluate(names, (self.dim, pairs[0]))
        return found.transpose(self.dim, ..., pairs[0]).rename(bounds.name)

    def _from_interfaces(self) -> xr.DataArray | None:
        """Edges from the levels that are staggered with these, matched by value."""
        own, metadata = self.coordinate.values, self.metadata
        for name, variable in metadata.variables.items():
            if variable.dims != (name,) or name == self.dim or variable.dtype.kind != "f":
                continue
            if name in self.across or not (own.ndim == 1 and len(own) > 1 and variable.size > 1):
                continue
            other = _find(metadata, metadata.get(name), self.across, self.staggered)
            if other is None or other.formula is not self.formula:
                continue
            order = np.argsort(variable.values)
            above = np.searchsorted(variable.values[order], own)
            outside = np.stack([above == 0, above == len(order)], axis=1)
            if (np.abs(np.diff(above)) != 1).any() or np.isin(own, variable.values).any():
                continue
            if outside.any() and not np.isin(own[outside.any(axis=1)], (-1, 0, 1)).all():
                continue
            index = order[np.stack([above - 1, above], axis=1).clip(0, len(order) - 1)]
            dims = (self.dim, "edge")
            edges = other.centres().variable.isel({name: xr.Variable(dims, index)})
            if outside.any():  # a level on the surface or on the bottom has half a cell
                edges = edges.where(xr.Variable(dims, ~outside), self.centres().variable)
            return xr.DataArray(edges.transpose(self.dim, ..., "edge"), name=name)
        return None

    def _evaluate(self, names: dict[str, str], dims: tuple[Hashable, ...]) -> xr.DataArray:
        formula, zero = self.formula, xr.Variable((), 0.0)
        terms = {t: self._term(t, names[t], dims) if t in names else zero for t in formula.terms}
        with np.errstate(all="ignore"):
            found = formula.evaluate(**terms)
        if formula.floods and "depth" in names and (flat := terms["depth"] <= 0).any():
            if (terms["depth"] < -_HIGHEST_TIDE).any() and not (terms["depth"] > 0).any():
                raise ValueError(f"{names['depth']!r} is negative. Give depths, positive down")
            # At rest a tidal flat would have no water. Its levels share what the tide has brought.
            known = names.get("eta") in self.metadata.variables
            tide = self._term("eta", names["eta"], dims) if known else zero
            water = np.fmax(terms["depth"] + tide, _LEAST_WATER)
            found = found.where(~flat, terms["depth"] - water * (1 + terms[formula.level]))
        if not set(dims) <= set(found.dims) or not found.any():
            raise ValueError(f"the terms of {self.source} give no levels")
        return xr.DataArray(found.transpose(dims[0], ...))

    def _term(self, term: str, name: str, dims: tuple[Hashable, ...]) -> xr.Variable:
        """A term in metres, in pascals or without units, on the field's own points."""
        array, wanted = self._array(term, name), (*dims, *self.across)
        if array is not None and not set(array.dims) <= {*dims, *self.metadata.field.dims}:
            array = self.staggered.from_centres(array) if self.staggered else None
        if array is None or array.dtype.kind not in "fiu" or not array.size:
            raise ValueError(
                f"{name!r}, the term {term} of {self.source}, is absent or on another grid. Call "
                "ds.diffcov on a Dataset that holds it"
            )
        values = held(decoded(static(array, wanted)).variable.astype(float), self.across)
        return values.to_base_variable() * self._scale(term, array)

    def _scale(self, term: str, array: xr.DataArray) -> float:
        parent = self.metadata.optional(self.names[term])  # bounds inherit its units
        units = attribute(array, "units") or ("" if parent is None else attribute(parent, "units"))
        if units.strip().lower() in _NO_UNITS:
            return 1.0
        if term not in (*self.formula.dimensional.split(), "eta"):
            return factor(units, "dimensionless") or 1.0
        if (scale := factor(units, self.formula.unit)) is None:
            raise ValueError(
                f"{array.name!r}, the term {term} of {self.source}, has the units {units!r}. Set "
                f"ones that convert to {self.formula.unit}"
            )
        return scale

    def _array(self, term: str, name: str) -> xr.DataArray | None:
        """The variable of a term, or what some models write in its place."""
        metadata, own = self.metadata, self.coordinate
        if (array := metadata.optional(name)) is None:
            if term == self.formula.level and _has_fractions(own):
                return own
            return self._from_attribute(name) if name in metadata.attrs else None
        apart = array.ndim == 1 and array.dims[0] not in (self.dim, *metadata.field.dims)
        if apart and np.isin(own.values, np.arange(array.size) + 1).all():
            # CDO keeps all the coefficients on a dimension of their own, and numbers the levels.
            return array[own.values.astype(int) - 1].rename({array.dims[0]: self.dim})
        return array

    def _from_attribute(self, name: str) -> xr.DataArray | None:
        """A constant, or ROMS's curve over all its levels, which no selection has touched."""
        values, own = numbers(self.metadata.attrs[name]), self.coordinate
        if values.size <= 1:
            return xr.DataArray(values[0], name=name) if values.size else None
        if name.startswith("Cs_") and _has_fractions(own):
            s = _roms_s(name, values.size)
            return xr.DataArray(np.interp(own.values, s, values), dims=own.dims, name=name)
        return xr.DataArray(values, dims=own.dims, name=name) if values.size == own.size else None


def find_parametric(
    metadata: Metadata, coordinate: xr.DataArray | None, dims: Dims, staggered: StaggeredGrid | None
) -> Parametric | None:
    """The formula of the levels, which are the first of `dims`, if they have one."""
    if coordinate is None:
        coordinate = metadata.along(dims[0])
    if coordinate is None:
        coordinate = _roms_levels(metadata, dims[0])
    if coordinate is None or (coordinate.ndim != 1 and coordinate.name != dims[0]):
        return None
    found = _find(metadata, coordinate, dims[1:], staggered)
    if found is None and _formula_terms(coordinate):
        kind = attribute(coordinate, "standard_name")
        raise ValueError(f"{coordinate.name!r} has formula_terms, but CF has no formula {kind!r}")
    return found


def _find(
    metadata: Metadata, coordinate: xr.DataArray, across: Dims, staggered: StaggeredGrid | None
) -> Parametric | None:
    kind = re.sub(r"_at_\w+_location$", "", attribute(coordinate, "standard_name").strip())
    kind = _OTHER_NAMES.get(kind, kind)
    names, source = _formula_terms(coordinate), f"the formula_terms of {coordinate.name!r}"
    curve = _roms_curve(metadata, coordinate.dims[0])
    if curve and (transform := _roms_transform(metadata)):
        own = {"s": str(coordinate.name), "eta": "zeta", "depth": "h", "depth_c": "hc"}
        names = own | {k: v for k, v in names.items() if v in metadata.variables} | {"c": curve}
        kind, source = transform, f"'Vtransform' and {curve!r}"
    if not names or kind not in FORMULAS:
        return None
    a = metadata.optional(names.get("a"))
    if a is not None and "ap" not in names and factor(attribute(a, "units"), "Pa"):
        names["ap"] = names.pop("a")
    return Parametric(metadata, coordinate, across, staggered, FORMULAS[kind], names, source)


def _formula_terms(coordinate: xr.DataArray) -> dict[str, str]:
    pairs = attribute_pairs(coordinate, "formula_terms")
    return {term.lower(): name for term, name in pairs.items()}


def _has_fractions(coordinate: xr.DataArray) -> bool:
    """Whether the values are shares of a column, and not numbers of levels."""
    return coordinate.dtype.kind == "f" and bool((np.abs(coordinate.values) <= 2).all())


def _roms_transform(metadata: Metadata) -> str | None:
    """The formula that ROMS used. Its older files name another one on their levels."""
    given = metadata.optional("Vtransform")
    values = numbers(metadata.attrs.get("Vtransform", ()) if given is None else given.values)
    if not values.size and str(metadata.attrs.get("VertCoordType")) == "NEW":  # as CROCO puts it
        return _ROMS_TRANSFORMS[2]
    return _ROMS_TRANSFORMS.get(values[0]) if values.size else None


def _roms_curve(metadata: Metadata, dim: Hashable) -> str | None:
    """The name of ROMS's stretching curve along a dimension."""
    for name, usual in (("Cs_r", "s_rho"), ("Cs_rho", "s_rho"), ("Cs_w", "s_w")):
        variable = metadata.variables.get(name)
        if (dim == usual and name in metadata.attrs) if variable is None else dim in variable.dims:
            return name
    return None


def _roms_s(curve: str, count: int) -> FloatArray:
    """The evenly spaced s at which ROMS gives a whole curve."""
    return np.linspace(-1, 0, count) if curve == "Cs_w" else (np.arange(count) + 0.5) / count - 1


def _roms_levels(metadata: Metadata, dim: Hashable) -> xr.DataArray | None:
    """ROMS's s, for a file that has its whole curve but no coordinate."""
    if (name := _roms_curve(metadata, dim)) is None:
        return None
    count = metadata.sizes[dim]
    given = metadata.optional(name)
    curve = numbers(metadata.attrs[name]) if given is None else static(given, [dim]).values
    s = _roms_s(name, count)
    if len(curve) != count or abs(curve.min() + 1) > 0.5 or abs(curve.max()) > 1 / count:
        return None
    return xr.DataArray(s if curve[0] < curve[-1] else s[::-1], dims=[dim], name=dim)
