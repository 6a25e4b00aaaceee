"""The variance of an operator's stages, level by level and column by column."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from xdiffcov.errors import AccuracyWarning, warn
from xdiffcov.filters.parts import Part
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.region import Window
from xdiffcov.normalization.estimate import Estimate, Request, coloured, sum_of_squares
from xdiffcov.normalization.methods import FORMULAS, METHODS, Method
from xdiffcov.normalization.probing import ACCURACY
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.progress import progress


def horizontal_variance(stage: Stage, window: Window, method: Method) -> Estimate:
    """The diagonal of S Sᵀ on whole levels, as (levels, positions). The stage remembers it."""
    mesh, numbers = stage.domain.mesh, stage.numbers_in(window)
    result = np.full(len(window.levels) * len(mesh), np.nan)
    found, cells = [], []
    with progress(len(numbers), "Normalization") as advance:
        for number in numbers:
            part = stage.part_in(number, window)
            found.append(_remembered(stage, number, method, advance))
            cells.append(part.size)
            result[part.cells] = found[-1].variance
            result[part.copies] = found[-1].variance[part.twins]
    estimate = pooled(result.reshape(len(window.levels), -1), found, cells)
    if method.name == "probing" and method.samples is None and (estimate.error or 0) > ACCURACY:
        warn(
            f"The normalization factors have an estimated rms error of {estimate.error:.2%} after "
            f"{estimate.samples} probes, over the usual {ACCURACY:.2%}. For better ones, call "
            "diffcov.normalization(samples=...) and pass the result as normalization=.",
            AccuracyWarning,
        )
    return estimate


def _remembered(
    stage: Stage, number: int, method: Method, advance: Callable[[float], object]
) -> Estimate:
    part, done = stage.part(number), [0.0]

    def report(share: float) -> None:
        share = min(share, 1 - done[0])
        done[0] += share
        advance(share)

    work = partial(_of_part, stage, part, method, report)
    estimate = stage.estimates.get((part.token, method), work)
    report(1)
    return estimate


def _of_part(
    stage: Stage, part: Part, method: Method, report: Callable[[float], object]
) -> Estimate:
    mesh, terms = stage.domain.mesh, part.filter.terms
    level, position = np.divmod(part.cells, len(mesh))
    # Levels get the same noise, so that the error does not vary from one to the next.
    identity = mesh.rank[position] + (level * len(mesh) if stage.factory.ndim == 3 else 0)
    repeats = len(terms) * stage.cells / part.size

    def advance(share: float) -> None:
        report(share / len(terms))

    shared = stage.factory.ndim, identity, method.samples, method.seed, stage.tol, repeats, advance
    found = [METHODS[method.name](Request(term, *shared)) for term in terms]
    errors = [estimate.error for estimate in found if estimate.error is not None]
    total = np.sum([estimate.variance for estimate in found], axis=0)
    return Estimate(total, sum(estimate.samples for estimate in found), max(errors, default=None))


def pooled(variance: FloatArray, found: Sequence[Estimate], cells: Sequence[int]) -> Estimate:
    """One estimate from those of parts with so many `cells`."""
    known = [(e.error**2, n) for e, n in zip(found, cells, strict=True) if e.error is not None]
    error = float(np.sqrt(sum(e * n for e, n in known) / sum(cells))) if known else None
    return Estimate(variance, max((estimate.samples for estimate in found), default=0), error)


def through_columns(
    stage: Stage, horizontal: FloatArray, window: Window, method: Method
) -> FloatArray:
    """The variance after the vertical stage, from that of the levels in a window.

    It is ``Σ_k' S[k, k']² horizontal[k']``, exactly, since levels are independent before it.
    """
    result = np.full(horizontal.size, np.nan)

    def fill(number: int) -> None:
        part = stage.part_in(number, window)
        before = horizontal.ravel()[part.cells]
        if method.name in FORMULAS:
            result[part.cells] = before * _of_part(stage, part, method, bool).variance
            return
        level = part.cells // horizontal.shape[1]
        probes, count = coloured(level, np.sqrt(before)), int(level.max()) + 1
        result[part.cells] = sum(sum_of_squares(t, probes, count, float) for t in part.filter.terms)

    numbers = stage.numbers_in(window)
    with progress(len(numbers), "Normalization of columns") as advance:
        for _ in threads.imap(fill, numbers):
            advance(1)
    return result.reshape(horizontal.shape)


def to_scale(variance: FloatArray, method: Method, tol: float, peak: float) -> FloatArray:
    """The factor that makes a variance 1. Warns where the solver's error is much of it."""
    faint = np.count_nonzero(variance < min(50 * tol, 1e-4) ** 2 * (peak if peak < np.inf else 0))
    if faint and method.name not in FORMULAS:
        warn(
            f"The filter leaves almost no variance on {faint:,} cells, as absorbing walls do in a "
            "basin narrower than the length, so their correlations are not accurate. Use a smaller "
            "tol, a shorter length or boundary='no-flux'.",
            AccuracyWarning,
        )
    return np.maximum(variance, 1e-60) ** -0.5
