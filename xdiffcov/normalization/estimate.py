"""What a method of normalization takes and gives, and the estimator that the sampled ones share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from xdiffcov.filters import noise
from xdiffcov.filters.base import Filter, Product
from xdiffcov.filters.sketch import Sketch
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.runtime.options import check_work
from xdiffcov.solvers.stencil import lanes

_LOOSEST = 2.5e-3  # of a stand-in, relative to its peak; it moves the factors by about 0.01 %


@dataclass(frozen=True, eq=False)
class Request:
    """One filter to normalize.

    Attributes
    ----------
    cells : The identity of each cell, for random numbers.
    points : Its coordinates, as [cell, axis].
    samples : The most probes that the user allows, or None for the method's default.
    repeats : How many filters of this size the whole normalization amounts to.
    advance : Is told of each further share of the work that is done.
    """

    filter: Filter
    ndim: int
    cells: IntArray
    points: FloatArray
    samples: int | None
    seed: int
    tol: float
    repeats: float
    advance: Callable[[float], object] = bool

    def sketch(self) -> Sketch:
        """The filter's stand-in, whose own error stays well under that of the probes."""
        return self.filter.sketch(self.ndim, _LOOSEST * min(100 / (self.samples or 100), 1) ** 2)

    def on(self, cells: IntArray) -> "Request":
        """The request for a sketch of some of the cells."""
        return replace(self, cells=self.cells[cells], points=self.points[cells])

    def bits(self, stream: tuple[int, ...], cells: IntArray) -> IntArray:
        """63 random bits for each of the identities `cells`, by SplitMix64."""
        seeds = np.random.SeedSequence(self.seed, spawn_key=(noise.NORMALIZATION, 1, *stream))
        z = cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + seeds.generate_state(1, "u8")
        z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        return ((z ^ z >> np.uint64(31)) >> np.uint64(1)).view(np.int64)

    def check_work(self, probes: float, each: float | None = None) -> None:
        """Refuse so many probes if they pass the limit on work. `each` is the root's by default."""
        check_work(
            probes * max(each or self.filter.work, 1e4) * self.repeats,
            f"A normalization with {probes:,.0f} probes",
            "Use fewer samples, a shorter length or another method",
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """The diagonal of S Sᵀ, the probes it took, and the relative rms error of its square root."""

    variance: FloatArray
    samples: int = 0
    error: float | None = None


def pooled(variance: FloatArray, found: Sequence[Estimate], cells: Sequence[int]) -> Estimate:
    """One estimate from those of parts with so many `cells`."""
    known = [(e.error**2, n) for e, n in zip(found, cells, strict=True) if e.error is not None]
    error = float(np.sqrt(sum(e * n for e, n in known) / sum(cells))) if known else None
    return Estimate(variance, max((estimate.samples for estimate in found), default=0), error)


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
