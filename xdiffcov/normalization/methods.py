"""The methods of normalization."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.filters import noise
from xdiffcov.normalization.estimate import Estimate, Request, sum_of_squares
from xdiffcov.normalization.exact import exact
from xdiffcov.normalization.probing import probing
from xdiffcov.runtime.arrays import FloatArray

DEFAULT_SAMPLES = 512


def analytic(request: Request) -> Estimate:
    """The formula for a uniform length without boundaries."""
    return Estimate(request.filter.analytic_variance())


def smoothed(request: Request) -> Estimate:
    """The same formula, with the length averaged over the kernel."""
    return Estimate(request.filter.smoothed_variance(request.ndim))


def monte_carlo(request: Request) -> Estimate:
    """White noise through the root (Weaver and Courtier 2000, Eq. 48)."""
    count = request.samples or DEFAULT_SAMPLES
    request.check_work(count)

    def probes(batch: range) -> FloatArray:
        stream = noise.NORMALIZATION, 0
        return noise.normal(request.seed, stream, np.array(batch), request.cells).T

    variance = sum_of_squares(request.filter, probes, count, np.float32) / count
    return Estimate(variance, count, (2 * count) ** -0.5)


METHODS: dict[str, Callable[[Request], Estimate]] = {
    "probing": probing,
    "monte-carlo": monte_carlo,
    "exact": exact,
    "analytic": analytic,
    "smoothed": smoothed,
}
FORMULAS = ("analytic", "smoothed")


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
