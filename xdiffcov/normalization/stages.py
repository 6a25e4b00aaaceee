"""The variance of an operator's stages, level by level and column by column."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xdiffcov.errors import AccuracyWarning, warn
from xdiffcov.filters.parts import Part
from xdiffcov.filters.sketch import Sketch
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.region import Window
from xdiffcov.normalization.estimate import Estimate, Request, coloured, pooled, sum_of_squares
from xdiffcov.normalization.levels import Signature, updated
from xdiffcov.normalization.methods import FORMULAS, METHODS, Method
from xdiffcov.normalization.probing import probing
from xdiffcov.normalization.survey import ACCURACY, survey
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.host import cache_bytes
from xdiffcov.runtime.progress import progress

_SIGNATURES: Cache[Signature] = Cache(lambda: cache_bytes() / 4, lambda s: 2 * s.values.nbytes)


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


def _requests(
    stage: Stage, part: Part, method: Method, report: Callable[[float], object]
) -> list[Request]:
    """A request for each term of a part, without its weight."""
    mesh, terms, ndim = stage.domain.mesh, part.filter.terms, stage.factory.ndim
    level, position = np.divmod(part.cells, len(mesh))
    # Levels get the same noise, so that the error does not vary from one to the next.
    identity, points = mesh.rank[position], mesh.points.take(position, axis=0)
    count = len(mesh)
    if method.name == "probing" and len(mesh.copies):  # a file's halo must not change the signs
        copies = np.flatnonzero(mesh.owner[mesh.order] != mesh.order)
        identity, count = identity - np.searchsorted(copies, identity), count - len(copies)
    if ndim == 3:  # a level counts for more than a group is wide, so the first slope is vertical
        identity = identity + level * count
        points = np.column_stack([points, level * np.nanmax(np.abs(points))])
    repeats = len(terms) * stage.cells / part.size

    def advance(share: float) -> None:
        report(share / len(terms))

    shared = ndim, identity, points, method.samples, method.seed, stage.tol, repeats, advance
    return [Request(term.unweighted()[0], *shared) for term in terms]


def _of_part(
    stage: Stage, part: Part, method: Method, report: Callable[[float], object]
) -> Estimate:
    requests = _requests(stage, part, method, report)
    if method == Method(seed=method.seed) and stage.factory.ndim == 2 and len(stage.numbers) > 1:
        found = [probing(r, partial(_from_first, stage, method, n)) for n, r in enumerate(requests)]
    else:
        found = [METHODS[method.name](request) for request in requests]
    weights = [term.unweighted()[1] for term in part.filter.terms]
    terms = [weight * estimate.variance for weight, estimate in zip(weights, found, strict=True)]
    total, samples = np.sum(terms, axis=0), sum(estimate.samples for estimate in found)
    if len(found) == 1 or found[0].error is None:
        return Estimate(total, samples, found[0].error)
    parts = [term * (estimate.error or 0) for term, estimate in zip(terms, found, strict=True)]
    errors = np.divide(parts, total, where=total > 0, out=np.zeros_like(parts))
    return Estimate(total, samples, float(np.sqrt((errors**2).sum(axis=0).mean())))


def _from_first(
    stage: Stage, method: Method, term: int, request: Request, sketch: Sketch
) -> Estimate | None:
    """The variance of one term on a level, from that on the first level.

    Every level refers to that one, and not to the level above, so that levels can be worked out
    in any order and by any worker.
    """

    def first() -> tuple[Request, Sketch]:
        own = _requests(stage, stage.part(stage.numbers[0]), method, bool)[term]
        return own, sketch if own.filter is request.filter else own.sketch()

    def known() -> Estimate:
        return stage.estimates.get(("first", method, term), lambda: survey(*first()))

    signature = _SIGNATURES.get((stage.key, method, term), lambda: Signature.of(*first()))
    return updated(request, sketch, signature, known)


def through_columns(
    stage: Stage, horizontal: FloatArray, window: Window, method: Method
) -> FloatArray:
    """The variance after the vertical stage, from that of the levels in a window.

    It is ``Σ_k' S[k, k']² horizontal[k']``, exactly, since levels are independent before it.
    """
    direct = (
        None if method.name in FORMULAS else stage.factory.variance_on_block(horizontal, window)
    )
    if direct is not None:
        return direct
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
