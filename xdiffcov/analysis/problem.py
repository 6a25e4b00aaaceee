"""An analysis as plain linear algebra: a background, the root U of its covariance, and H."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov import units
from xdiffcov.analysis.covariance import BaseCovariance
from xdiffcov.analysis.linear import LinearLike, as_pair, check_pair
from xdiffcov.analysis.observations import Observations, Table
from xdiffcov.analysis.packing import fields_of, on_vectors, variables
from xdiffcov.domain.arrays import decoded
from xdiffcov.domain.fills import packed_fills, warn_of_fills
from xdiffcov.filters.noise import check_whole
from xdiffcov.runtime.arrays import FloatArray, IntArray

Map = Callable[[FloatArray], FloatArray]


class Problem:
    """Vectors hold the state at each step in turn. Without a model there is one step.

    Attributes
    ----------
    fields : The background's variables as the user gave them.
    units : Theirs, or "".
    background : Its trajectory.
    observe : R^-1/2 H, for the diagonal R of the observations' error variances.
    innovation : The departures from the background, over their errors.
    controls : The length of a control vector.
    """

    def __init__(
        self,
        background: xr.DataArray | xr.Dataset,
        covariance: BaseCovariance,
        observations: Table,
        model: LinearLike | None = None,
        model_error: BaseCovariance | None = None,
        steps: int | None = None,
    ) -> None:
        if not all(isinstance(b, BaseCovariance) for b in (covariance, model_error or covariance)):
            raise TypeError("An analysis needs a covariance. Give xdiffcov.Covariance(C, std=...).")
        if model is None and (model_error is not None or steps is not None):
            raise ValueError("model_error= and steps= belong to 4D-Var. Give model= too.")
        self.state = state = covariance._state
        start = self._read(background, covariance)
        steps = 0 if model is None else steps if steps is None else check_whole(steps, "steps", 1)
        self.observations = given = Observations.of(observations, state, steps, self.units)
        self.observe = (given.matrix / given.error[:, None]).tocsr()
        self.steps = self.observe.shape[1] // state.size - 1
        self._covariances = [covariance, *([model_error] * self.steps if model_error else [])]
        if model_error is not None and model_error._state.size != state.size:
            raise ValueError("model_error= is of other variables or another mask than B. Use one.")
        self._sizes = [each._control.size for each in self._covariances]
        self.controls = sum(self._sizes)
        if model is not None:
            pair = as_pair(model, "The model")
            check_pair(pair, state, state, "The model")
            self._forward: Map = on_vectors(pair.forward, state, state, 0)
            self._adjoint: Map = on_vectors(pair.adjoint, state, state, 0)
        self.background = self._run([start])
        self.innovation = given.value / given.error - self.observe @ self.background

    def _read(
        self, background: xr.DataArray | xr.Dataset, covariance: BaseCovariance
    ) -> FloatArray:
        packings = fields_of(self.state)
        if None in packings and not isinstance(background, xr.DataArray):
            raise TypeError("The background of one covariance is a DataArray. Select the variable.")
        given: dict[Any, Any] = (
            {None: background} if None in packings else variables(background, list(packings))
        )
        self.fields = {name: decoded(field).compute() for name, field in given.items()}
        self.units: dict[Hashable, str] = {}
        pieces = []
        for name, field in self.fields.items():
            packings[name].domain.check(field, "The background")
            plain = units.dequantify(field)
            pieces.append(packings[name].pack(plain))
            warn_of_fills(pieces[-1], np.array(True), "The background", packed_fills(field))
            if pieces[-1].shape[1] != 1 or not np.isfinite(pieces[-1]).all():
                raise ValueError(
                    f"The background on {dict(field.sizes)} has more than one slice, or missing "
                    "values on wet cells. Select one, fill them, or build C with mask=."
                )
            self.units[name] = theirs = str(plain.attrs.get("units") or "")
            ours = covariance._units().get(name)
            if ours and theirs and units.differ_in_scale(ours, theirs):
                raise ValueError(f"The std is in {ours!r} and the field in {theirs!r}. Convert it.")
        return np.concatenate(pieces)[:, 0]

    def leave_out(self, rows: IntArray, why: str) -> None:
        """Stop using some of the observations that are used."""
        kept = np.delete(np.arange(len(self.innovation)), rows)
        self.observations = self.observations.without(rows, why)
        self.observe, self.innovation = self.observe[kept], self.innovation[kept]

    def _run(self, forcing: list[FloatArray]) -> FloatArray:
        """The trajectory from a first state, and what is added at each step if anything is."""
        states = forcing[:1]
        for step in range(1, self.steps + 1):
            states.append(self._forward(states[-1]) + (forcing[step] if len(forcing) > 1 else 0))
        return np.concatenate(states)

    def _run_adjoint(self, x: FloatArray) -> list[FloatArray]:
        states = np.split(x, self.steps + 1)
        for step in range(self.steps, 0, -1):
            states[step - 1] = states[step - 1] + self._adjoint(states[step])
        return states

    def sqrt(self, v: FloatArray) -> FloatArray:
        """U v."""
        parts = zip(self._covariances, np.split(v, np.cumsum(self._sizes)[:-1]), strict=True)
        return self._run([on_vectors(b.sqrt, b._control, self.state)(p) for b, p in parts])

    def sqrt_adjoint(self, x: FloatArray) -> FloatArray:
        """Uᵀ x."""
        parts = zip(self._covariances, self._run_adjoint(x), strict=False)
        return np.concatenate(
            [on_vectors(b.sqrt_adjoint, self.state, b._control)(p) for b, p in parts]
        )

    def covariance(self, x: FloatArray) -> FloatArray:
        """U Uᵀ x."""
        parts = zip(self._covariances, self._run_adjoint(x), strict=False)
        return self._run([on_vectors(b.apply, self.state, self.state)(p) for b, p in parts])
