"""Where a vector's components lie, and the way from them to one scalar field and back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.domain.arrays import PACKING, decoded, label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels, float_type
from xdiffcov.domain.valid_range import VALID
from xdiffcov.grid.mesh import merge_copies
from xdiffcov.operator.fields import still_true
from xdiffcov.runtime.arrays import FloatArray, IntArray, is_lazy
from xdiffcov.vectors.vector import Vector

AXIS, POINT = "diffcov_axis", "point"


class Layout(ABC):
    """Two components as one `joined` field with the further dimension `AXIS`.

    A scalar operator on that field is right at poles and seams.

    Attributes
    ----------
    labels : Those of u and of v.
    """

    vector: Vector
    labels: tuple[Labels, Labels]

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """The cells, which may be in tiles."""

    @property
    def joined_grid(self) -> Grid:
        """Likewise, the grid of the scalar operator."""
        return self.grid

    @property
    def centres(self) -> Domain:
        """The cells, read whole."""
        return self.grid._domain

    @property
    def joined(self) -> Domain:
        """Likewise, the domain of the scalar operator."""
        return self.centres

    @property
    @abstractmethod
    def domains(self) -> tuple[Domain, Domain]:
        """The points of u and of v, to find places among."""

    @abstractmethod
    def directions(self, axis: int) -> FloatArray:
        """The unit vector of one component at each of its positions."""

    @abstractmethod
    def join(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        """u and v as one field."""

    @abstractmethod
    def split(self, field: xr.Variable) -> list[xr.Variable]:
        """u and v of one field."""

    @abstractmethod
    def in_space(self, values: FloatArray) -> FloatArray:
        """The vector in each cell, as (positions, 3), from one flat level of a joined field."""

    @abstractmethod
    def along(self, axis: int, positions: IntArray, fields: xr.Variable) -> xr.Variable:
        """Joined fields from some on the `joined_grid`, one for each position along `POINT`.

        An impulse at a position becomes one in the component `axis`.
        """

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Those of one level of the joined field."""

    def split_adjoint(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        """The transpose of `split`, which is `join` if the axes are perpendicular."""
        return self.join(parts)

    @property
    def control(self) -> "Layout":
        """This layout, with perpendicular axes."""
        return self

    @property
    def vertical(self) -> tuple[str, ...]:
        """The dimension of the levels, if there is one."""
        return (self.labels[0].levels,) if self.labels[0].levels else ()

    def aliases(self, axis: int) -> dict[Hashable, Hashable]:
        """For one component, its own dimension for each that the other or the cells have."""
        own = self.labels[axis]
        others = self.labels[1 - axis].dims, self.grid.dims
        found = {a: b for dims in others for a, b in zip(dims, own.dims, strict=True)}
        if self.vector.staggered and self.grid._known.mesh.surface.radius is None:
            found |= zip("yx", own.dims[-2:], strict=True)
        return {name: dim for name, dim in found.items() if name not in own.sizes}

    def take(self, dataset: xr.Dataset) -> list[xr.Variable]:
        """The components in a Dataset as plain floats, checked against the grid."""
        names = self.vector.names
        if not isinstance(dataset, xr.Dataset) or any(name not in dataset for name in names):
            raise TypeError(f"The operator of {self.vector} takes a Dataset with both variables.")
        variables, others = dataset.variables, []
        fields = [variables[name] for name in names]
        for name, field, labels in zip(names, fields, self.labels, strict=True):
            if not self._is_on(field, variables, labels):
                labels.check(dataset[name], repr(name))
            others.append({dim: n for dim, n in field.sizes.items() if dim not in labels.sizes})
        if others[0] != others[1]:
            raise ValueError(
                f"The components of {self.vector} have the further dimensions {others[0]} and "
                f"{others[1]}. Give both the same."
            )
        first, second = map(unit_of, fields)
        if first and second and first != second and units.factor(first, second) != 1:
            raise ValueError(
                f"The components of {self.vector} are in {first!r} and {second!r}. Convert one."
            )
        return [
            field if _is_plain(field) else plain(dataset[name])
            for name, field in zip(names, fields, strict=True)
        ]

    @cached_property
    def _matched(self) -> dict[Hashable, xr.Variable]:
        """The latest index of each name that had the grid's values. An index cannot change."""
        return {}

    def _is_on(self, field: xr.Variable, coords: Mapping[Any, xr.Variable], labels: Labels) -> bool:
        """Whether a field has the very sizes and coordinates of a grid, which is quick to see."""
        for name, ours in labels.coords.items():
            if (theirs := coords.get(name)) is self._matched.get(name) or theirs is None:
                continue
            a, b = theirs.data, ours.data
            if not (theirs.dims == ours.dims and _in_memory(a, b) and np.array_equal(a, b)):
                return False
            if isinstance(theirs, xr.IndexVariable):
                self._matched[name] = theirs
        return labels.sizes.items() <= field.sizes.items()

    def like(
        self, dataset: xr.Dataset, parts: Sequence[xr.Variable], record: Mapping[Hashable, Any]
    ) -> xr.Dataset:
        """Results with the labels of the components that they were made from."""
        given, results = dataset.variables, {}
        for name, part in zip(self.vector.names, parts, strict=True):
            own = given[name]
            part = chunked_like(ending_in(part, kept(own.dims, part.dims)), own)
            data = part.data.astype(float_type(own.dtype), copy=False)
            data = units.join(data, units.split(cast("Any", own))[1])
            results[name] = result = xr.Variable(part.dims, data, own.attrs, own.encoding)
            same_quantity = record.get("diffcov_operation") == "smooth"
            still_true(cast("Any", result), same_quantity).attrs.update(record)
        labelled = dataset[list(results)]
        if all(result.dims == given[name].dims for name, result in results.items()):
            # Both assign and copy would rebuild the indexes, which takes as long as a small filter.
            return labelled._replace(
                {
                    k: results[k] if k in results else v.copy(deep=False)
                    for k, v in labelled.variables.items()
                }
            )
        gone = set(labelled.dims) - {dim for result in results.values() for dim in result.dims}
        return labelled.drop_dims(gone).assign(results)

    def new(self, parts: Sequence[xr.Variable], attrs: Mapping[Any, Any]) -> xr.Dataset:
        """New fields with the grid's labels."""
        results = {}
        for name, part, labels in zip(self.vector.names, parts, self.labels, strict=True):
            if labels.chunks is not None:
                part = part.chunk(dict(zip(labels.dims, labels.chunks, strict=True)))
            part = part.transpose(..., *(labels.order or labels.dims)).astype(labels.dtype)
            coords = {key: variable.copy() for key, variable in labels.coords.items()}
            results[name] = xr.DataArray(part, coords).assign_attrs(attrs)
        result, labels = gathered(results), self.labels[0]
        return result.set_index({labels.dims[-1]: labels.stacked}) if labels.stacked else result

    def with_copies(self, parts: Sequence[xr.Variable]) -> list[xr.Variable]:
        """Components in memory, whose copies of a cell are made anew from its owner."""
        domain, owned = self.joined, []
        for part, own in zip(parts, self.domains, strict=True):
            is_owner = (own.mesh.owner == np.arange(len(own.mesh))).reshape(own.mesh.shape)
            owned.append(part.where(xr.Variable(own.mesh.dims, is_owner)))
        field = self.join(owned).transpose(..., *domain.dims)
        block = field.values.reshape(-1, *domain.wet.shape)
        merged = merge_copies(block, domain.everything, domain.mesh, np.zeros(0, int))
        return self.split(field.copy(data=merged.reshape(field.shape)))


def _in_memory(*arrays: Any) -> bool:
    return all(isinstance(data, np.ndarray) for data in arrays)


def _is_plain(field: xr.Variable) -> bool:
    """Whether `plain` would have nothing to do to the values."""
    ready = _in_memory(field.data) and field.dtype == float_type(field.dtype)
    return ready and field.attrs.keys().isdisjoint((*PACKING, *VALID))


def ending_in(field: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
    """A field whose last dimensions are these. It is the same one if they already are."""
    return field if field.dims[-len(dims) :] == tuple(dims) else field.transpose(..., *dims)


def kept(dims: Sequence[Hashable], among: Sequence[Hashable]) -> list[Hashable]:
    return [dim for dim in dims if dim in among]


def unit_of(field: Any) -> str:
    """The units of a DataArray or a Variable, from pint or its attributes; empty if it has none."""
    unit = units.split(field)[1]
    return str(field.attrs.get("units", "") if unit is None else f"{unit:D}")


def plain(field: xr.DataArray) -> xr.Variable:
    """The values of a field as floats, without units or packing."""
    if field.dtype.kind not in "fiub":
        raise ValueError(f"{label_of(field)} is of type {field.dtype}. Give real numbers.")
    field = decoded(field)
    data = units.split(field)[0]
    return xr.Variable(field.dims, data.astype(float_type(field.dtype), copy=False))


def chunked_like(values: xr.Variable, model: xr.Variable) -> xr.Variable:
    """`values` in the chunks of `model`, if that is lazy."""
    if not is_lazy(model):
        return values
    chunks = model.chunksizes.items()
    return values.chunk({d: c for d, c in chunks if values.sizes.get(d) == sum(c)})


def gathered(fields: Mapping[Hashable, xr.DataArray]) -> xr.Dataset:
    """Fields as a Dataset, without computing their coordinates to compare them."""
    coords = {k: v for field in reversed(list(fields.values())) for k, v in field.coords.items()}
    variables = {name: field.variable for name, field in fields.items()}
    return xr.Dataset(variables, {name: coord.variable for name, coord in coords.items()})


def stand_in(layout: Layout, grid: Grid) -> xr.DataArray:
    """Zeros on the cells or the faces, in the precision and about the chunks of the components."""
    labels, dims, shape = layout.labels[0], grid.dims, tuple(grid._labels.sizes.values())
    zeros = xr.Variable(dims, np.broadcast_to(labels.dtype.type(0), shape))
    if labels.chunks is not None:
        chunks = dict(zip((d for d in dims if d != AXIS), map(max, labels.chunks), strict=True))
        seed = xr.Variable(dims, np.zeros((1,) * zeros.ndim, labels.dtype)).chunk()
        zeros = xr.Variable(dims, np.broadcast_to(seed.data, shape)).chunk(chunks)
    return xr.DataArray(zeros, name=layout.vector.names)
