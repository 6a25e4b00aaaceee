"""Labelled fields as plain vectors of their distinct wet cells, for SciPy's solvers."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.vectors.layout import Layout, gathered

BATCH = "member"
State = TypeVar("State", xr.DataArray, xr.Dataset)
"""One field, or several."""


class Packing(Protocol):
    """Arrays [element, column] stand for labelled values with columns along "member"."""

    @property
    def size(self) -> int: ...

    def pack(self, labelled: Any) -> FloatArray: ...

    def unpack(self, columns: FloatArray, land: float = np.nan) -> Any: ...


@dataclass(frozen=True, eq=False)
class Field:
    """One field on a domain, or several along `extra` dimensions.

    A component of a vector has the `directions` of its axis at each position, and `aliases`
    of its dimensions by which observations may be placed.
    """

    domain: Domain
    extra: Mapping[str, int] = field(default_factory=dict)
    directions: FloatArray | None = None
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.domain.unknowns) * prod(self.extra.values())

    def aligned(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """An interpolation that takes each row along the axis of its heaviest cell.

        Across a fold the axis points the other way, and across a turned seam it is the other one.
        """
        if self.directions is None or not matrix.nnz:
            return matrix
        along = self.directions[self.domain.unknowns % len(self.domain.mesh)]
        entries, heaviest = matrix.tocoo(), np.ravel(abs(matrix).argmax(axis=1))
        sign = np.round((along[entries.col] * along[heaviest[entries.row]]).sum(axis=1))
        total = np.bincount(entries.row, entries.data * np.abs(sign))[entries.row]
        return sparse.csr_array((entries.data * sign / total, entries.coords), matrix.shape)

    def pack(self, labelled: xr.DataArray) -> FloatArray:
        self.domain.check(labelled, "The field")
        values = labelled.transpose(..., *self.extra, *self.domain.dims).values
        values = values.reshape(-1, self.domain.wet.size)[:, self.domain.unknowns]
        return values.reshape(-1, self.size).T.astype(float, copy=False)

    def unpack(self, columns: FloatArray, land: float = np.nan) -> xr.DataArray:
        domain, rows = self.domain, columns.T.reshape(-1, len(self.domain.unknowns))
        values = np.full((len(rows), domain.wet.size), land, float)
        values[:, domain.unknowns] = rows
        values = values.reshape(-1, len(domain.mesh))
        values[:, domain.mesh.copies] = values[:, domain.mesh.owner[domain.mesh.copies]]
        shape = (*columns.shape[1:], *self.extra.values(), *domain.shape)
        dims = (*[BATCH] * (columns.ndim - 1), *self.extra, *domain.dims)
        return xr.DataArray(xr.Variable(dims, values.reshape(shape)), domain.coords)


@dataclass(frozen=True, eq=False)
class Joined:
    """Several packings, as the variables of a Dataset if they have `names`, or else as a tuple.

    Some variables may be the components of `vectors`, whose axes turn on the copies of a cell.
    """

    parts: Sequence[Packing]
    names: Sequence[Hashable] | None = None
    vectors: Sequence[Layout] = ()

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def pack(self, labelled: Any) -> FloatArray:
        values = labelled if self.names is None else variables(labelled, self.names).values()
        return np.concatenate([p.pack(v) for p, v in zip(self.parts, values, strict=True)])

    def unpack(self, columns: FloatArray, land: float = np.nan) -> Any:
        pieces = np.split(columns, np.cumsum([part.size for part in self.parts])[:-1])
        values = tuple(p.unpack(v, land) for p, v in zip(self.parts, pieces, strict=True))
        if self.names is None:
            return values
        dataset = gathered(dict(zip(self.names, values, strict=True)))
        for layout in self.vectors:
            if len(layout.joined.mesh.copies):
                names = layout.vector.names
                parts = layout.with_copies([dataset[name].variable for name in names])
                for name, part in zip(names, parts, strict=True):
                    dataset[name] = part.fillna(land).transpose(*dataset[name].dims)
        return dataset


def variables(state: Any, names: Sequence[Hashable]) -> dict[Hashable, xr.DataArray]:
    """These variables of a Dataset."""
    if not isinstance(state, xr.Dataset) or any(name not in state for name in names):
        raise ValueError(f"This needs a Dataset with the variables {list(names)}.")
    return {name: state[name] for name in names}


def fields_of(packing: Packing) -> dict[Hashable, Field]:
    """The fields of a state by name. A lone one has the name None."""
    if isinstance(packing, Field):
        return {None: packing}
    assert isinstance(packing, Joined)
    named = zip(packing.names or (), packing.parts, strict=True)
    return {name: part for name, part in named if isinstance(part, Field)}


def on_vectors(
    function: Callable[[Any], Any], source: Packing, target: Packing, land: float = np.nan
) -> Callable[[FloatArray], FloatArray]:
    """A function of labelled values as one of a vector, or of columns."""
    return lambda x: target.pack(function(source.unpack(x, land))).reshape(-1, *x.shape[1:])
