"""Covariances built from correlation operators (Weaver and Courtier 2000, section 2)."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, Generic, TypeVar, overload

import numpy as np
import xarray as xr

from xdiffcov.analysis.packing import BATCH, Field, Joined, Packing, State, fields_of, variables
from xdiffcov.analysis.spread import Spread, Std
from xdiffcov.filters import noise
from xdiffcov.models.base import check_number
from xdiffcov.operator.operator import COMPONENT, Operator
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.vectors.layout import gathered
from xdiffcov.vectors.operator import VectorOperator

Control = TypeVar("Control")
"""What the square root of a covariance acts on."""


@suggests_keywords
class BaseCovariance(ABC, Generic[State, Control]):
    """What all covariances B = U Uᵀ share. ``0.3 * B1 + 0.7 * B2`` is one too.

    A state is a DataArray or a Dataset. The control of a sum is a tuple, with that of each term.

    See Also
    --------
    Covariance, EnsembleCovariance, MultivariateCovariance : The kinds that there are.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> B = 0.5 * xdc.Covariance(field.diffcov.operator(horizontal="200 km"))
    >>> bool(np.allclose(B.sqrt(B.sqrt_adjoint(field)), B.apply(field)))
    True
    """

    _state: Packing
    _control: Packing
    __array_ufunc__ = None  # lets a NumPy number be the weight

    @abstractmethod
    def sqrt(self, v: Control) -> State:
        """U v: it turns white noise into errors with covariance B.

        Parameters
        ----------
        v : DataArray, Dataset or tuple
            A control, of the form that `sqrt_adjoint` returns.

        Returns
        -------
        DataArray or Dataset
            A state.
        """

    @abstractmethod
    def sqrt_adjoint(self, x: State) -> Control:
        """Uᵀ x, the transpose of `sqrt`.

        Parameters
        ----------
        x : DataArray or Dataset
            A state.

        Returns
        -------
        DataArray, Dataset or tuple
            A control.
        """

    def apply(self, x: State) -> State:
        """B x: the covariance times a state.

        Parameters
        ----------
        x : DataArray or Dataset
            With a value on every wet cell.

        Returns
        -------
        DataArray or Dataset
            A state.
        """
        return self.sqrt(self.sqrt_adjoint(x))

    def sample(self, members: int = 1, seed: int | None = None) -> State:
        """Random states with zero mean and covariance B.

        Parameters
        ----------
        members, seed
            As for `Operator.sample`.

        Returns
        -------
        DataArray or Dataset
            Along "member".
        """
        numbers = np.arange(noise.check_whole(members, "members", 1))
        seed = noise.chosen_seed(seed)
        white = noise.normal(seed, (noise.CONTROL, 0), numbers, np.arange(self._control.size))
        result = self.sqrt(self._control.unpack(white.T))
        return result.assign_coords({BATCH: numbers}).assign_attrs(seed=seed)

    def _units(self) -> dict[Hashable, str]:
        """Those of the standard deviations that have any, by variable."""
        return {}

    def __repr__(self) -> str:
        return f"<xdiffcov.{type(self).__name__} of {self._state.size:,} values>"

    def __mul__(self, weight: float) -> "BaseCovariance[State, Any]":
        check_number(weight, "The weight of a covariance", 0, inclusive=True)
        return Hybrid([(float(weight), self)])

    __rmul__ = __mul__

    def __add__(self, other: "BaseCovariance[State, Any]") -> "BaseCovariance[State, Any]":
        if not isinstance(other, BaseCovariance):
            return NotImplemented
        parts = (b._terms if isinstance(b, Hybrid) else [(1.0, b)] for b in (self, other))
        return Hybrid([term for terms in parts for term in terms])


def control_of(correlation: Operator, **extra: int) -> Field:
    if not isinstance(correlation, Operator):
        raise TypeError(
            f"A covariance needs a correlation operator, not a {type(correlation).__name__}. Get "
            "one from diffcov.operator(...)."
        )
    count = len(correlation._definition.components)
    return Field(correlation._domain, {**extra, **({COMPONENT: count} if count > 1 else {})})


def _packings_of(correlation: VectorOperator) -> tuple[Joined, Joined]:
    """The state and the control of a vector."""
    layout, control = correlation._layout, correlation._control
    domains = enumerate(layout.domains)
    fields = [Field(own, {}, layout.directions(k), layout.aliases(k)) for k, own in domains]
    count = len(correlation._scalar._definition.components)
    parts = [Field(domain, {COMPONENT: count} if count > 1 else {}) for domain in control.values()]
    vectors = [layout.control] if layout.vector.u in control else []
    return Joined(fields, layout.vector.names, [layout]), Joined(parts, list(control), vectors)


@suggests_keywords
class Covariance(BaseCovariance[State, State]):
    """B = Σ C Σ: a correlation operator with a standard deviation at each cell.

    Parameters
    ----------
    correlation : Operator or VectorOperator
        The covariance of a vector acts on Datasets.
    std : float, str or DataArray
        In the units of the field. It may be zero, and need not cover land. For a vector, a mapping
        or a Dataset may give one for each component.

    See Also
    --------
    analyse : Takes it as the covariance of the background's errors.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, section 2.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> B = xdc.Covariance(field.diffcov.operator(horizontal="200 km"), std=2)
    >>> field[4, 4] = 1
    >>> round(float(B.apply(field).max()), 6)
    4.0
    """

    @overload
    def __init__(
        self: "Covariance[xr.DataArray]", correlation: Operator, std: Std = 1.0
    ) -> None: ...
    @overload
    def __init__(
        self: "Covariance[xr.Dataset]",
        correlation: VectorOperator,
        std: Std | Mapping[Any, Std] = 1.0,
    ) -> None: ...
    def __init__(self, correlation: Any, std: Any = 1.0) -> None:
        self.correlation = correlation
        if isinstance(correlation, VectorOperator):
            self._state, self._control = _packings_of(correlation)
        else:
            self._control, self._state = control_of(correlation), Field(correlation._domain)
        fields = fields_of(self._state)
        each = std if isinstance(std, Mapping) else dict.fromkeys(fields, std)
        if any(name not in each for name in fields):
            raise ValueError(f"The std is given for {list(each)}. Give one, or one per component.")
        self._stds = {name: Spread(each[name], field.domain) for name, field in fields.items()}

    def _scaled(self, x: Any) -> Any:
        if None in self._stds:
            return self._stds[None].times(x)
        fields = variables(x, list(self._stds)).items()
        return gathered({name: self._stds[name].times(field) for name, field in fields})

    def apply(self, x: State) -> State:
        return self._scaled(self.correlation.apply(self._scaled(x)))

    def sqrt(self, v: State) -> State:
        return self._scaled(self.correlation.sqrt(v))

    def sqrt_adjoint(self, x: State) -> State:
        return self.correlation.sqrt_adjoint(self._scaled(x))

    def sample(self, members: int = 1, seed: int | None = None) -> State:
        noise = self.correlation.sample(members, seed)
        result = self._scaled(noise).assign_attrs(noise.attrs)
        for name, std in self._stds.items():
            attrs = (result if name is None else result[name]).attrs
            del attrs["units"]
            attrs |= {"units": std.units} if std.units else {}
        return result

    def _units(self) -> dict[Hashable, str]:
        return {name: std.units for name, std in self._stds.items() if std.units}

    def __repr__(self) -> str:
        stds = " and ".join(map(str, self._stds.values()))
        return f"<xdiffcov.Covariance with std {stds} of>\n{self.correlation!r}"


@suggests_keywords
class Hybrid(BaseCovariance[State, tuple[Any, ...]]):
    """A weighted sum. Its control is a tuple, with that of each term."""

    def __init__(self, terms: Sequence[tuple[float, BaseCovariance]]) -> None:
        self._terms, self._state = list(terms), terms[0][1]._state
        self._control = Joined([term._control for _, term in terms])
        if any(term._state.size != self._state.size for _, term in terms):
            raise ValueError("These covariances are of different variables or masks. Use one.")

    def apply(self, x: State) -> State:
        return reduce(add, (weight * term.apply(x) for weight, term in self._terms))

    def sqrt(self, v: tuple[Any, ...]) -> State:
        return reduce(add, (w**0.5 * b.sqrt(p) for (w, b), p in zip(self._terms, v, strict=True)))

    def sqrt_adjoint(self, x: State) -> tuple[Any, ...]:
        return tuple(term.sqrt_adjoint(weight**0.5 * x) for weight, term in self._terms)

    def _units(self) -> dict[Hashable, str]:
        return {name: u for _, term in self._terms for name, u in term._units().items()}
