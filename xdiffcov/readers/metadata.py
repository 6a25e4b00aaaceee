"""Looking up the variables that describe a field's grid, by CF's rules and by common names."""

import re
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import xarray as xr

from xdiffcov.domain.arrays import Dims, decoded, is_tiled, label_of, static
from xdiffcov.errors import UnknownVariableError
from xdiffcov.grid.region import is_large
from xdiffcov.readers.roles import LAND_MASK, SEA_MASK, Role
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.units import dequantify, factor

LEVEL_NUMBER = "diffcov_level_number"
"""The variable that numbers the levels of a mesh from 1, and is cut along with them."""
_TELLING = {"standard_name", "units", "axis", "positive", "cartesian_axis", "_CoordinateAxisType"}


class Pair(NamedTuple):
    """Two variables, such as coordinates, for the two horizontal directions."""

    y: xr.DataArray
    x: xr.DataArray


def both(y: xr.DataArray | None, x: xr.DataArray | None) -> Pair | None:
    """The pair, unless one is missing."""
    return None if y is None or x is None else Pair(y, x)


def attribute(array: xr.DataArray | xr.Variable, name: str) -> str:
    """An attribute that xarray may have moved to the encoding; empty if absent."""
    return str(array.attrs.get(name, array.encoding.get(name, "")))


def unit_factor(array: xr.DataArray, target: str, assumed: str = "") -> float | None:
    """How many `target` make one of the array's units, or of those `assumed` if it has none."""
    return factor(attribute(array, "units") or assumed, target)


def floats(array: xr.DataArray, dims: Iterable[Hashable]) -> FloatArray:
    """The values on those of `dims` that `array` has, at the first index of any others."""
    return static(array, dims).values.astype(float)


def planes(array: xr.DataArray, across: Dims, extra: Hashable = None) -> AnyArray:
    """`floats` on the horizontal dimensions and one more, but lazy if they are tiled."""
    if not (is_lazy(array) and is_tiled(array, across)):
        return floats(array, (*across, extra))
    return static(array, (*across, extra)).data.astype(float)


def columns(array: xr.DataArray, sizes: dict[str, int], *extra: Hashable) -> AnyArray:
    """An array as (levels, positions or 1, *extra). `sizes` start with the levels.

    On a large grid, rows and columns take the place of the positions, and a lazy array stays so.
    """
    dim, *across = sizes
    kept = sizes if set(array.dims) & set(across) else {dim: sizes[dim], **dict.fromkeys(across, 1)}
    kept = {**kept, **{str(d): array.sizes[d] for d in extra}}
    values = static(decoded(array), tuple(kept)).variable.set_dims(kept)
    if len(across) >= 2 and is_large(tuple(sizes[d] for d in across)):
        return (values.values if values.shape[1] == 1 else values.data).astype(float)
    return values.values.astype(float).reshape(
        sizes[dim], -1, *values.shape[values.ndim - len(extra) :]
    )


def slice_remark(array: xr.DataArray, dims: Iterable[Hashable]) -> str:
    """A remark for notes, if reading `array` on `dims` takes one slice of several."""
    others = [str(d) for d, size in array.sizes.items() if d not in dims and size > 1]
    return f" at the first {', '.join(others)}" if others else ""


def attribute_pairs(array: xr.DataArray, name: str) -> dict[str, str]:
    """CF's "key: name key: name". CMIP also writes "--OPT" and the like there."""
    return dict(re.findall(r"(\w+)\s*:\s*(\S+)", attribute(array, name)))


def variable(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """``dataset[name]``, with an error that lists the choices."""
    if not isinstance(name, Hashable) or name not in dataset.variables:
        choices = ", ".join(map(repr, dataset.data_vars or dataset.variables))
        raise UnknownVariableError(f"There is no variable {name!r}. Choose from {choices}.")
    return dataset[name]


def _is_text(found: xr.Variable) -> bool:
    return found.ndim > 0 and found.dtype.kind in "SUO"


class Metadata:
    """The variables around one field: its Dataset's, then those of a separate mesh."""

    def __init__(self, field: xr.DataArray, dataset: xr.Dataset | None = None) -> None:
        self.field = field
        self.label = label_of(field)
        self.measures = attribute_pairs(field, "cell_measures")
        self.variables: dict[Hashable, xr.Variable] = dict(field.coords.variables)
        self.attrs: dict[Hashable, Any] = {} if dataset is None else dataset.attrs
        for name, found in ({} if dataset is None else dataset.variables).items():
            self.variables.setdefault(name, found)

    def joined(self, variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any]) -> "Metadata":
        """This metadata, and after it that of a mesh."""
        joined = Metadata(self.field)
        joined.variables = {**self.variables, **variables, **self.variables}  # ours stay first
        joined.attrs = {**attrs, **self.attrs}
        return joined

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """Of every dimension."""
        found = {d: n for v in reversed(self.variables.values()) for d, n in v.sizes.items()}
        return found | dict(self.field.sizes)

    @cached_property
    def _by_lower_case(self) -> dict[str, Hashable]:
        return {str(name).lower(): name for name in reversed(self.variables)}

    def named(self, *names: str) -> list[Hashable]:
        """Those of the names, in any case and separated by spaces, that are variables."""
        words = " ".join(names).split()
        found = (n if n in self.variables else self._by_lower_case.get(n.lower()) for n in words)
        return [name for name in found if name is not None and not _is_text(self.variables[name])]

    def get(self, source: Hashable | xr.DataArray) -> xr.DataArray:
        """A variable by name, or one that the user passed, without dimensions of length 1 that
        the field lacks."""
        if isinstance(source, xr.DataArray):
            array = source
        elif isinstance(source, Hashable) and source in self.variables:
            array = xr.DataArray(self.variables[source].to_base_variable(), name=source)
            array.encoding = self.variables[source].encoding
        else:
            shown = repr(source) if isinstance(source, Hashable) else f"a {type(source).__name__}"
            raise UnknownVariableError(
                f"{self.label} has no variable {shown} beside it. Pass a DataArray, or one of "
                f"{', '.join(map(repr, self.variables))}."
            )
        spare = [dim for dim, n in array.sizes.items() if n == 1 and dim not in self.field.dims]
        return dequantify(array.squeeze(spare, drop=True) if spare else array)

    def optional(self, name: Hashable) -> xr.DataArray | None:
        """A variable by name, if it is there."""
        return self.get(name) if name in self.variables else None

    def along(self, dim: Hashable) -> xr.DataArray | None:
        """The numbers that label a dimension, if it has any."""
        found = self.optional(dim)
        fits = found is not None and found.dims == (dim,) and found.dtype.kind in "fiu"
        return found if fits else None

    def fits(self, array: xr.DataArray | xr.Variable) -> bool:
        """Whether `array` spans only dimensions of the field, and at least one."""
        sizes = {d: n for d, n in array.sizes.items() if n > 1 or d in self.field.dims}
        return bool(sizes) and all(self.field.sizes.get(d) == n for d, n in sizes.items())

    @cached_property
    def _fitting(self) -> dict[Hashable, xr.Variable]:
        return {name: found for name, found in self.variables.items() if self.fits(found)}

    @cached_property
    def _cf(self) -> dict[str, Any]:
        # cf-xarray searches coordinates only, and needs no more than their attributes.
        coords = {
            name: xr.Variable((), 0, {k: str(v) for k, v in found.attrs.items() if k in _TELLING})
            for name, found in self._fitting.items()
            if not _TELLING.isdisjoint(found.attrs)
            and (name != self.field.name or name in self.field.coords)
        }
        accessor = xr.Dataset(coords=coords).cf
        return {**accessor.axes, **accessor.coordinates}

    def candidates(self, role: Role, *known: str) -> list[xr.DataArray]:
        """The variables that could play `role`, `known` ones too, the field's own first."""
        fitting, standard = self._fitting, role.standard_names.split()
        names = [
            *(name for name in self.named(*known) if name in fitting),
            *(name for key in role.cf_keys.split() for name in self._cf.get(key, [])),
            *(name for name in fitting if attribute(fitting[name], "standard_name") in standard),
            *(name for word in role.names.split() for name in fitting if str(name).lower() == word),
        ]
        listed, own = attribute(self.field, "coordinates").split(), self.field.coords
        # What is worked out from a coordinate, such as ``lat > 0``, keeps its attributes.
        usual = {*own, *self.named(*known, role.names)}
        kinds = "fiub" if role in (SEA_MASK, LAND_MASK) else "fiu"
        ranked = sorted(
            dict.fromkeys(names), key=lambda n: (n not in listed, n not in own, n not in usual)
        )
        return [self.get(name) for name in ranked if self.variables[name].dtype.kind in kinds]

    def bounds(self, coordinate: xr.DataArray) -> xr.DataArray | None:
        """The cell bounds that a coordinate names, if they are there."""
        return self.optional(attribute(coordinate, "bounds"))

    def corners(self, y: xr.DataArray, x: xr.DataArray) -> Pair | None:
        """The bounds of two coordinates, if both are there."""
        return both(self.bounds(y), self.bounds(x))
