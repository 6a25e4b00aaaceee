"""The methods of normalization, and their use on the stages of an operator."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov import noise, threads
from xdiffcov.arrays import FloatArray
from xdiffcov.errors import AccuracyWarning
from xdiffcov.filters.stage import Stage
from xdiffcov.normalization.estimate import (
    DEFAULT_SAMPLES,
    Estimate,
    Request,
    coloured,
    sum_of_squares,
)
from xdiffcov.normalization.probing import ACCURACY, exact, probing


def analytic(request: Request) -> Estimate:
    """The formula for a uniform length without boundaries."""
    return Estimate(request.filter.analytic_variance())


def monte_carlo(request: Request) -> Estimate:
    """White noise through the root (Weaver and Courtier 2000, Eq. 48)."""
    count = request.samples or DEFAULT_SAMPLES
    request.check_work(count)

    def probes(batch: range) -> FloatArray:
        return noise.normal(
            request.seed, (noise.NORMALIZATION, 0), np.array(batch), request.cells
        ).T

    variance = sum_of_squares(request.filter, probes, count, np.float32) / count
    return Estimate(variance, count, (2 * count) ** -0.5)


METHODS: dict[str, Callable[[Request], Estimate]] = {
    "probing": probing,
    "monte-carlo": monte_carlo,
    "exact": exact,
    "analytic": analytic,
}
_FORMULAS = ("analytic",)


@dataclass(frozen=True)
class Method:
    """A method of normalization by name, with its settings."""

    name: str = "probing"
    samples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in METHODS:
            raise ValueError(
                f"There is no normalization {self.name!r}. Choose from {list(METHODS)}, or give "
                "a DataArray of factors."
            )
        noise.check_whole(self.seed, "seed", 0)
        if self.samples is not None:
            noise.check_whole(self.samples, "samples", 1)


def variance(
    horizontal: Stage | None, vertical: Stage | None, method: Method, tol: float
) -> Estimate:
    """The diagonal of S Sᵀ for ``S = S_vertical S_horizontal``, as (levels, positions)."""
    estimate = None
    if horizontal is not None:
        estimate = horizontal.estimates.get(method, lambda: _on_stage(horizontal, method, tol))
        if method.name == "probing" and method.samples is None and (estimate.error or 0) > ACCURACY:
            warnings.warn(
                f"The normalization factors have an estimated rms error of {estimate.error:.2%} "
                f"after {estimate.samples} probes, over the usual {ACCURACY:.2%}. For better ones, "
                "call diffcov.normalization(samples=...) and pass the result as normalization=.",
                AccuracyWarning,
                stacklevel=2,
            )
    if vertical is None:
        assert estimate is not None
        return estimate
    if estimate is None:
        estimate = Estimate(
            np.ones(vertical.domain.wet.shape), 0, None if method.name in _FORMULAS else 0.0
        )
    if method.name in _FORMULAS:
        return Estimate(estimate.variance * _on_stage(vertical, method, tol).variance)
    return Estimate(_through_columns(vertical, estimate.variance), estimate.samples, estimate.error)


def warn_if_faint(estimate: Estimate, tol: float) -> None:
    """Warn of cells whose variance is so small that the solver's error is much of it."""
    faint = np.count_nonzero(estimate.variance < min(50 * tol, 1e-4) ** 2)
    if faint and estimate.error is not None:
        warnings.warn(
            f"The filter leaves almost no variance on {faint:,} cells, as absorbing walls do in a "
            "basin narrower than the length, so their correlations are not accurate. Use a smaller "
            "tol, a shorter length or boundary='no-flux'.",
            AccuracyWarning,
            stacklevel=2,
        )


def _on_stage(stage: Stage, method: Method, tol: float) -> Estimate:
    domain, mesh = stage.domain, stage.domain.mesh
    result = np.full(domain.wet.size, np.nan)
    wet_cells = np.count_nonzero(domain.wet)
    samples, squared_error, cells = 0, 0.0, 0
    done = None
    for number in stage.numbers:
        part = stage.part(number)
        if part.filter is not done:  # levels with the same mask share a filter
            level, position = np.divmod(part.cells, len(mesh))
            # Levels get the same noise, so that the error does not vary from one to the next.
            identity = mesh.rank[position] + (level * len(mesh) if stage.recipe.ndim == 3 else 0)
            repeats = stage.recipe.terms * wet_cells / part.size
            estimates = [
                METHODS[method.name](
                    Request(term, identity, method.samples, method.seed, tol, repeats)
                )
                for term in part.filter.terms
            ]
            done, total = part.filter, sum(estimate.variance for estimate in estimates)
        result[part.cells] = total
        result[part.copies] = result[part.cells[part.twins]]
        samples = max(samples, sum(estimate.samples for estimate in estimates))
        squared_error += part.size * max(estimate.error or 0 for estimate in estimates) ** 2
        cells += part.size
    error = None if method.name in _FORMULAS else float(np.sqrt(squared_error / cells))
    return Estimate(result.reshape(domain.wet.shape), samples, error)


def _through_columns(stage: Stage, horizontal: FloatArray) -> FloatArray:
    """``Σ_k' S[k, k']² horizontal[k']`` in every column: exact, since levels are independent."""
    result = np.full(horizontal.size, np.nan)

    def fill(number: int) -> None:
        part = stage.part(number)
        level = part.cells // horizontal.shape[1]
        probes = coloured(level, np.sqrt(horizontal.ravel()[part.cells]))
        count = int(level.max()) + 1
        result[part.cells] = sum(sum_of_squares(t, probes, count, float) for t in part.filter.terms)

    threads.each(fill, stage.numbers)
    return result.reshape(horizontal.shape)
