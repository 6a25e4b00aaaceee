"""Nested plain data as JSON, with its arrays set aside under readable names."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pint
import xarray as xr

from xdiffcov.chunks.stored import regular
from xdiffcov.domain.stacks import unindexed
from xdiffcov.runtime.arrays import AnyArray, is_lazy
from xdiffcov.units import dequantify

Readers: TypeAlias = Mapping[str, Callable[..., Any]]
"""For each kind of record, the function that takes its fields as keywords."""


class Record:
    """A kind of thing and its fields, under the names that they have in a file."""

    def __init__(self, kind: str, /, **fields: Any) -> None:
        self.kind, self.fields = kind, fields


class Kind:
    """How to store a class whose arguments are also its attributes.

    Each field is a stored name that is the argument's too, or else ``stored_name="argument"``.
    """

    def __init__(self, name: str, cls: type, /, *fields: str, **renamed: str) -> None:
        self.name, self.cls = name, cls
        self.arguments = {field: field for field in fields} | renamed

    def write(self, value: Any) -> Record:
        fields = {field: getattr(value, argument) for field, argument in self.arguments.items()}
        return Record(self.name, **fields)

    def read(self, /, **fields: Any) -> Any:
        return self.cls(**{self.arguments[field]: value for field, value in fields.items()})


class Encoder:
    """Turns plain data, records and instances of `kinds` into JSON.

    `sides` are chunks by dimension. A variable that spans all of `across` is set aside lazily.
    """

    def __init__(
        self,
        kinds: Sequence[Kind],
        sides: Mapping[Hashable, int] | None = None,
        across: Sequence[Hashable] = (),
    ) -> None:
        self._sides, self._across = sides or {}, set(across)
        self._kinds = {kind.cls: kind for kind in kinds}
        self.arrays: dict[str, AnyArray] = {}

    def __call__(self, value: Any, name: str) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else {"float": repr(value)}
        if isinstance(value, pint.Quantity):
            return {"quantity": self(value.magnitude, name), "units": f"{value.units:D}"}
        if isinstance(value, np.ndarray | np.generic):
            return self._array(np.asarray(value), name)
        if isinstance(value, list | tuple):
            kind = "list" if isinstance(value, list) else "tuple"
            return {kind: [self(item, f"{name}_{index}") for index, item in enumerate(value)]}
        if isinstance(value, xr.DataArray):
            value = unindexed(dequantify(value))
            # Scalar coordinates, such as a date in a model's calendar, play no part.
            coords = {key: found for key, found in value.coords.variables.items() if found.ndim}
            return {
                "field": self(value.variable, name),
                **self._named(name, name=value.name, coords=coords),
            }
        if isinstance(value, xr.Variable):
            parts = self._named(name, dims=value.dims, attrs=value.attrs)
            return {"variable": self._array(self.values_of(value), name), **parts}
        if isinstance(value, Mapping):
            return {"mapping": [[self(k, name), self(v, f"{name}_{k}")] for k, v in value.items()]}
        if isinstance(value, Record):
            return {"class": value.kind, "fields": self._named(name, **value.fields)}
        if type(value) in self._kinds:  # and not a subclass, which may compute something else
            return self(self._kinds[type(value)].write(value), name)
        if isinstance(value, type) and value in self._kinds:
            return {"type": self._kinds[value].name}
        kind = type(value).__name__
        raise ValueError(
            f"The operator cannot be saved: its {name.replace('_', ' ')} is a {kind}, which is not "
            "plain data. Save its normalization with to_netcdf, and pass that as normalization=."
        )

    def values_of(self, variable: xr.Variable) -> AnyArray:
        """The values as they are stored."""
        across = self._across
        if not (across and across <= {*variable.dims} and variable.dtype.kind in "biuf"):
            return variable.to_numpy()
        sides = [min(self._sides.get(dim, size), size) for dim, size in variable.sizes.items()]
        return regular(variable.data, sides)

    def _named(self, prefix: str, /, **values: Any) -> dict[str, Any]:
        return {key: self(value, f"{prefix}_{key}") for key, value in values.items()}

    def _array(self, array: AnyArray, name: str) -> dict[str, Any]:
        form = {"dtype": array.dtype.newbyteorder("=").name, "shape": list(array.shape)}
        if array.dtype.kind not in "biuf" or array.size <= 1:
            form["dtype"] = array.dtype.str
            items = array.astype(np.int64) if array.dtype.kind in "mM" else array
            items = items.astype(str) if array.dtype.kind == "S" else items
            return {"values": [self(item, name) for item in items.ravel().tolist()], **form}
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        array = array.astype("int8" if array.dtype == bool else str(form["dtype"]))
        for known, other in self.arrays.items() if is_lazy(array) else ():
            if is_lazy(other) and other.name == array.name:
                return {"array": known, **form}
        while name in self.arrays:
            name += "_"
        self.arrays[name] = array
        return {"array": name, **form}


def decode(
    node: Any, arrays: Mapping[str, AnyArray], kinds: Sequence[Kind], readers: Readers
) -> Any:
    """The reverse of `Encoder`. An unknown kind or field raises a KeyError or a TypeError."""
    classes = {kind.name: kind.cls for kind in kinds}
    readers = {kind.name: kind.read for kind in kinds} | dict(readers)

    def value(node: Any) -> Any:
        match node:
            case {"float": text}:
                return float(text)
            case {"quantity": magnitude, "units": units}:
                return pint.get_application_registry().Quantity(value(magnitude), units)
            case {"array": name, "dtype": dtype, "shape": shape}:
                return arrays[name].astype(dtype).reshape(shape)
            case {"values": items, "dtype": dtype, "shape": shape}:
                return np.array([value(item) for item in items], dtype).reshape(shape)
            case {"list": items}:
                return [value(item) for item in items]
            case {"tuple": items}:
                return tuple(value(item) for item in items)
            case {"mapping": pairs}:
                return {value(key): value(item) for key, item in pairs}
            case {"variable": data, "dims": dims, "attrs": attrs}:
                return xr.Variable(value(dims), value(data), value(attrs))
            case {"field": variable, "name": name, "coords": coords}:
                return xr.DataArray(value(variable), value(coords), name=value(name))
            case {"type": kind}:
                return classes[kind]
            case {"class": kind, "fields": fields}:
                return readers[kind](**{key: value(item) for key, item in fields.items()})
            case dict():
                raise KeyError(*node)
        return node

    return value(node)
