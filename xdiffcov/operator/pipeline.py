"""The operator on plain arrays, with its grid and its filters at hand."""

from collections.abc import Sequence
from copy import copy, deepcopy
from typing import Self

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.noise import SAMPLES, normal
from xdiffcov.filters.series import Bounds
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.stage_kinds import stage_for
from xdiffcov.filters.steps import Chain, Input, Noise, Operation, Step
from xdiffcov.grid.mesh import merge_copies
from xdiffcov.grid.region import Window
from xdiffcov.models.base import Model
from xdiffcov.normalization.factors import Factors
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.validation import validate
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.units import dequantify, factor


class Pipeline:
    """Takes blocks (fields, levels, positions) through the steps of an operation.

    Data in memory is one block, and each chunk of lazy data is another.
    """

    def __init__(
        self,
        domain: Domain,
        definition: Definition,
        method: Method | None,
        bounds: Bounds | None = None,
    ) -> None:
        def stage(model: Model | None, direction: Direction) -> Stage | None:
            return (
                stage_for(model, domain, direction, definition.settings, bounds) if model else None
            )

        self.domain = domain
        self.horizontal = stage(definition.horizontal, "horizontal")
        self.vertical = stage(definition.vertical, "vertical")
        self.factors = Factors(domain, self.horizontal, self.vertical, method)
        if domain.mesh.has_blocks:  # its blocks read the lengths later, when those may have changed
            self.factors.definition = deepcopy(definition)

    def without_scale(self) -> Self:
        """A copy to send to tasks, which get D in chunks."""
        lean = copy(self)
        lean.factors = copy(self.factors)
        lean.factors.scale = None
        return lean

    def run(self, operation: Operation, x: FloatArray) -> FloatArray:
        """An operation on fields (..., levels, *horizontal) in memory."""
        block = np.ascontiguousarray(x).reshape(-1, *self.domain.wet.shape)
        for chain in operation.chains:
            self.check(chain)
        scale = self.factors.normalize().astype(x.dtype, copy=False) if operation.normalized else 1
        block = operation.before(block, scale) if operation.before else block
        block = self.run_chains(operation.chains, block, self.domain.everything)
        return (operation.after(block, scale) if operation.after else block).reshape(x.shape)

    def run_chains(self, chains: Sequence[Chain], block: FloatArray, window: Window) -> FloatArray:
        """The sum of what some chains make of a block."""
        total = None
        for chain in chains:
            self.check(chain)
            x = block
            for step in chain:
                if isinstance(step, Input):
                    x = self._admit(step, x, window)
                elif isinstance(step, Noise):
                    x = self._noise(step, x, window)
                else:
                    # Members go through all levels in turn if they also go through columns.
                    again = step.direction == "horizontal" and self.vertical is not None
                    x = self._stage(step).run(x, window, step, again)
            total = x if total is None else total + x
        assert total is not None
        return total

    def check(self, chain: Chain) -> None:
        """Refuse an average or an inverse that a model does not have."""
        for step in (step for step in chain if isinstance(step, Step)):
            factory = self._stage(step).factory
            if step.product.inverts and not factory.inverts:
                raise ValueError(
                    "This operator has no inverse that is a polynomial in the Laplacian. The "
                    "models that have one are Matern of whole order, Quadratic, and "
                    "Spline.from_coefficients with a constant term. Use those, in each direction."
                )
            if step.product.averages and not factory.smooths:
                raise ValueError(
                    "This model does not keep the mean, so it cannot smooth. That holds for "
                    "SideLobes, Spline and Deformed. Use apply, or a model such as Gaussian."
                )

    def _stage(self, step: Step) -> Stage:
        stage = self.horizontal if step.direction == "horizontal" else self.vertical
        assert stage is not None
        return stage

    def _admit(self, given: Input, x: FloatArray, window: Window) -> FloatArray:
        domain = self.domain
        x = merge_copies(x, window, domain.mesh, domain.blank)
        # If the mask is from a first chunk, a value on land shows that it is wrong.
        land = not (given.lazy and domain.provisional)
        validate(x, window.cut(domain.wet), given, land, domain.notes.get("mask", ""))
        return x

    def _noise(self, noise: Noise, members: FloatArray, window: Window) -> FloatArray:
        wet = window.cut(self.domain.wet)
        stream = SAMPLES, noise.component
        values, numbers = np.zeros_like(members), members[:, 0, 0].astype(np.int64)
        for row, level in enumerate(window.levels):
            cells = self.domain.numbers(level, window)[wet[row]]
            values[:, row, wet[row]] = normal(noise.seed, stream, numbers, cells)
        return values


def prepared(
    domain: Domain,
    definition: Definition,
    factors: xr.DataArray | None = None,
    bounds: Bounds | None = None,
    *,
    method: Method | None,
) -> Pipeline:
    """A pipeline, with the `factors` that a user gave in place of a `method`."""
    pipeline = Pipeline(domain, definition, method, bounds)
    if factors is not None:
        pipeline.factors.set_values(_given_factors(factors, domain, definition))
    return pipeline


def _given_factors(factors: xr.DataArray, domain: Domain, definition: Definition) -> FloatArray:
    wanted = definition.factor_units(domain.levels.unit if domain.levels else "m")
    units = str(dequantify(factors).attrs.get("units", wanted))
    scale = 1.0 if units == wanted else factor(units, wanted)
    if scale is None:
        raise ValueError(
            f"The normalization is in {units!r}, and this operator's is in {wanted!r}. Compute it "
            "with the same horizontal= and vertical=."
        )
    values = domain.field(factors, "The normalization", positive=True)
    values *= scale
    return values
