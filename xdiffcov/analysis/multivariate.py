"""Covariances of several variables (Weaver and Courtier 2000, section 2)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.analysis.covariance import BaseCovariance
from xdiffcov.analysis.linear import HasAdjoint, LinearLike, Map, as_pair, check_pair
from xdiffcov.analysis.packing import Field, Joined, Packing, fields_of, variables
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.vectors.layout import Layout, gathered
from xdiffcov.vectors.vector import Vector


@suggests_keywords
class MultivariateCovariance(BaseCovariance[xr.Dataset, xr.Dataset]):
    """B = K B' Kᵀ on Datasets: independent variables, joined by a balance operator K.

    Parameters
    ----------
    parts : mapping
        A covariance for the unbalanced part of each variable, by its name or its `Vector`.
    balance : Regression, Winds, Linear or a list of them, optional
        Applied in order. A new variable lives on the first part's grid that has its dimensions.

    See Also
    --------
    Regression, Winds, Linear : Balance operators.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, section 2.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> C = field.diffcov.operator(horizontal="200 km")
    >>> parts = {"t": xdc.Covariance(C, 1), "s": xdc.Covariance(C, 0.1)}
    >>> list(xdc.MultivariateCovariance(parts, xdc.Regression({"s": {"t": 0.2}})).sample(3))
    ['t', 's']
    """

    def __init__(
        self,
        parts: Mapping[Hashable, BaseCovariance],
        balance: HasAdjoint | Sequence[LinearLike | Callable[[Any], Any]] | None = None,
    ) -> None:
        self._parts = dict(parts)
        if not parts or not all(isinstance(part, BaseCovariance) for part in parts.values()):
            raise TypeError("Give a covariance of one field for each variable's name.")
        states = _side_by_side({name: part._state for name, part in parts.items()})
        self._control = _side_by_side({name: part._control for name, part in parts.items()})
        own = fields_of(states)
        several = isinstance(balance, list) and not any(map(callable, balance))
        listed: Any = balance if several else [] if balance is None else [balance]
        self._balances = [as_pair(each, "The balance") for each in listed]
        stages = [states]
        for each in self._balances:
            source = stages[-1]
            image = each.forward(source.unpack(np.zeros(source.size), 0))
            vectors = [each for each in states.vectors if set(each.vector.names) <= set(image)]
            fields = [own.get(name) or _field_like(image[name], own) for name in image]
            stages.append(Joined(fields, list(image), vectors))
            check_pair(each, source, stages[-1], "The balance")
        self._state = stages[-1]
        self._wet = [stage.unpack(np.ones(stage.size)).notnull() for stage in stages]

    def _balance(self, state: xr.Dataset) -> xr.Dataset:
        return _through([each.forward for each in self._balances], self._wet, state)

    def _balance_adjoint(self, state: xr.Dataset) -> xr.Dataset:
        return _through([each.adjoint for each in self._balances[::-1]], self._wet[::-1], state)

    def _by_part(self, state: xr.Dataset, pick: Callable[[BaseCovariance], Map]) -> xr.Dataset:
        results = {}
        for name, part in self._parts.items():
            if isinstance(part._state, Field):
                results[name] = pick(part)(variables(state, [name])[name])
            else:
                results |= pick(part)(state).data_vars
        return gathered(results)

    def apply(self, x: xr.Dataset) -> xr.Dataset:
        return self._balance(self._by_part(self._balance_adjoint(x), lambda B: B.apply))

    def sqrt(self, v: xr.Dataset) -> xr.Dataset:
        return self._balance(self._by_part(v, lambda B: B.sqrt))

    def sqrt_adjoint(self, x: xr.Dataset) -> xr.Dataset:
        return self._by_part(self._balance_adjoint(x), lambda B: B.sqrt_adjoint)

    def _units(self) -> dict[Hashable, str]:
        found = ((name, part._units()) for name, part in self._parts.items())
        return {key or name: unit for name, units in found for key, unit in units.items()}


def _side_by_side(packings: Mapping[Hashable, Packing]) -> Joined:
    """Those of single fields under their names, and those of vectors under their own."""
    fields: list[tuple[Hashable, Field]] = []
    vectors: list[Layout] = []
    for name, packing in packings.items():
        if isinstance(packing, Field):
            fields.append((name, packing))
        elif isinstance(name, Vector) and isinstance(packing, Joined) and packing.names:
            if packing.vectors and packing.vectors[0].vector.names != name.names:
                raise ValueError(f"The part {name} is that of {packing.vectors[0].vector}.")
            fields += fields_of(packing).items()
            vectors += packing.vectors
        elif isinstance(packing, Joined) and packing.names is None:
            raise TypeError("Add the multivariate covariances, and not those of single variables.")
        else:
            raise TypeError(
                "Give a covariance of one field for each variable's name, and that of a vector "
                "for its Vector."
            )
    if len(dict(fields)) < len(fields):
        raise ValueError(f"A variable is in two of the parts {list(packings)}. Give it to one.")
    return Joined([field for _, field in fields], [name for name, _ in fields], vectors)


def _through(steps: Sequence[Map], wet: Sequence[xr.Dataset], state: xr.Dataset) -> xr.Dataset:
    """A state after each step in turn. `wet` has the masks before the first and after each."""
    state = xr.Dataset(variables(state, list(wet[0])))
    for step, before, after in zip(steps, wet, wet[1:], strict=False):
        state = step(state.where(before, 0)).where(after)
    return state


def _field_like(array: xr.DataArray, fields: Mapping[Hashable, Field]) -> Field:
    for field in fields.values():
        if set(field.domain.dims) == set(array.dims):
            return field
    raise ValueError(f"The balance gives {array.name!r} on {array.dims}, which is no part's grid.")
