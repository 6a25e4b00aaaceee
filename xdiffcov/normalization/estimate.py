"""What a method of normalization takes and gives, and the estimator that the sampled ones share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from xdiffcov.filters import noise
from xdiffcov.filters.base import Filter, Product
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.options import check_work
from xdiffcov.solvers.stencil import lanes


@dataclass(frozen=True, eq=False)
class Request:
    """One filter to normalize.

    Attributes
    ----------
    cells : The identity of each cell, for random numbers.
    samples : The most probes that the user allows, or None for the method's default.
    repeats : How many filters of this size the whole normalization amounts to.
    advance : Is told of each further share of the work that is done.
    """

    filter: Filter
    ndim: int
    cells: IntArray
    samples: int | None
    seed: int
    tol: float
    repeats: float
    advance: Callable[[float], object] = bool

    def noise(self, stream: int, batch: range, cells: IntArray) -> FloatArray:
        """White noise as [cell, probe], which is a function of the `cells`' identities."""
        return noise.normal(self.seed, (noise.NORMALIZATION, stream), np.array(batch), cells).T

    def check_work(self, probes: float) -> None:
        """Refuse so many probes if they pass the limit on work."""
        check_work(
            probes * max(self.filter.work, 1e4) * self.repeats,
            f"A normalization with {probes:,.0f} probes",
            "Use fewer samples, a shorter length or another method",
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The diagonal of S Sᵀ, the probes it took, and the relative rms error of its square root."""

    variance: FloatArray
    samples: int = 0
    error: float | None = None


def sum_of_squares(
    term: Filter,
    probes: Callable[[range], FloatArray],
    count: int,
    dtype: DTypeLike,
    advance: Callable[[float], object] = bool,
) -> FloatArray:
    """``Σ (S z)²`` over `count` probes z[cell, probe], which is the variance if ``Σ z zᵀ = I``.

    Batches and their order of summation are fixed, so threads do not change the result.
    """

    def squares(batch: range) -> FloatArray:
        response = term.multiply(Product.SQRT, np.ascontiguousarray(probes(batch), dtype))
        return np.einsum("cp,cp->c", response, response)

    width = lanes(dtype)
    batches = [range(start, min(start + width, count)) for start in range(0, count, width)]
    total = None
    for found in threads.imap(squares, batches):
        total = found.astype(float) if total is None else np.add(total, found, out=total)
        advance(1 / len(batches))
    return np.zeros(len(term.graph)) if total is None else total


def coloured(
    colour: IntArray, value: FloatArray | float, dtype: DTypeLike = float
) -> Callable[[range], FloatArray]:
    """Probes of which number c holds `value` on the cells of colour c, and zero elsewhere."""

    def probes(batch: range) -> FloatArray:
        cells = np.flatnonzero((colour >= batch.start) & (colour < batch.stop))
        z = np.zeros((len(colour), len(batch)), dtype)
        z[cells, colour[cells] - batch.start] = np.broadcast_to(value, len(colour))[cells]
        return z

    return probes
