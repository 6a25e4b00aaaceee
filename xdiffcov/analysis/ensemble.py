"""The localized covariance of an ensemble."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.analysis.covariance import BaseCovariance, control_of
from xdiffcov.analysis.packing import BATCH, Field, Joined, State, variables
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import dequantify

MODE = "mode"


@suggests_keywords
class EnsembleCovariance(BaseCovariance[State, xr.DataArray]):
    """The sample covariance of an ensemble, times a correlation element by element.

    Parameters
    ----------
    ensemble : DataArray or Dataset
        The members, all on the grid of `localization`. Their mean is taken off.
    localization : Operator
        Its length should be a few times that of the errors.
    dim : str
        The dimension of the members. The control has them along "mode".

    See Also
    --------
    Covariance : The static part of a hybrid.

    Notes
    -----
    ``B x = Σ e ∘ C (e ∘ x) / (N - 1)``, over the departures e of the N members from their mean.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> C = field.diffcov.operator(horizontal="300 km")
    >>> hybrid = 0.5 * xdc.EnsembleCovariance(C.sample(5, seed=0), C) + 0.5 * xdc.Covariance(C)
    >>> hybrid.apply(field).dims
    ('lat', 'lon')
    """

    def __init__(self, ensemble: State, localization: Operator, dim: str = "member") -> None:
        count = ensemble.sizes.get(dim, 0)
        self._control = control_of(localization, **{MODE: count})
        if count < 2:
            raise ValueError(f"An ensemble needs two members along {dim!r}. Name it with dim=.")
        self._localization, field = localization, Field(localization._domain)
        self._names: Any = list(ensemble) if isinstance(ensemble, xr.Dataset) else None
        self._state = field if self._names is None else Joined([field] * len(ensemble), self._names)
        self._modes: list[xr.Variable] = []
        for members in self._split(ensemble):
            members = dequantify(members).transpose(dim, ...)
            columns = field.pack(members)
            if columns.shape[1] != count or not np.isfinite(columns).all():
                raise ValueError(
                    f"The ensemble on {members.dims} has missing values on wet cells, or more "
                    "dimensions than members and the grid. Fill them, or select one slice."
                )
            columns = (columns - columns.mean(axis=1, keepdims=True)) / np.sqrt(count - 1)
            self._modes.append(field.unpack(columns).rename({BATCH: MODE}).variable)

    def _split(self, state: Any) -> list[xr.DataArray]:
        return [state] if self._names is None else list(variables(state, self._names).values())

    def _combine(self, weights: xr.DataArray) -> Any:
        fields = [(weights * modes).sum(MODE, skipna=False) for modes in self._modes]
        if self._names is None:
            return fields[0]
        return xr.Dataset(dict(zip(self._names, fields, strict=True)))

    def _project(self, x: State) -> xr.DataArray:
        for field in (fields := self._split(x)):
            self._localization._domain.check(field, "The field")
        return reduce(add, (f * modes for f, modes in zip(fields, self._modes, strict=True)))

    def apply(self, x: State) -> State:
        return self._combine(self._localization.apply(self._project(x)))

    def sqrt(self, v: xr.DataArray) -> State:
        return self._combine(self._localization.sqrt(v))

    def sqrt_adjoint(self, x: State) -> xr.DataArray:
        return self._localization.sqrt_adjoint(self._project(x))
