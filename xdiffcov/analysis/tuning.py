"""Generalized cross-validation with a randomized trace (Wahba 2001)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from xdiffcov.analysis.covariance import BaseCovariance
from xdiffcov.analysis.observations import Table
from xdiffcov.analysis.packing import State
from xdiffcov.analysis.problem import Problem
from xdiffcov.errors import AccuracyWarning, ConvergenceWarning, warn
from xdiffcov.filters import noise
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.progress import progress
from xdiffcov.runtime.signatures import suggests_keywords

_RATIOS = np.geomspace(1e-4, 1e4, 65)
_ROUND, _MOST_STEPS, _MOST_TUNING_STEPS = 20, 2000, 400
_BEYOND = 3  # ratios past the best one whose scores must be known
Candidate = TypeVar("Candidate")
"""A length, or whatever else the caller makes a covariance from."""


@dataclass(frozen=True, eq=False)
class Tuning(Generic[Candidate]):
    """The result of `tune`.

    Attributes
    ----------
    length : object
        The best of the lengths.
    ratio : float
        The factor on its covariance, with the observations' errors as given.
    covariance : BaseCovariance
        That covariance times `ratio`, ready for `analyse`.
    error_factor : float
        By how much the observations' errors seem larger than given.
    scores : DataFrame
        The best "ratio" and its "score" for each "length".

    See Also
    --------
    tune : Makes one.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> B = xdc.Covariance(field.diffcov.operator(horizontal="200 km"))
    >>> table = {"lon": range(9), "lat": 4, "value": [1, 2, 1, 2, 0, 0, -2, -1, -2], "error": 0.5}
    >>> xdc.tune(field, lambda length: B, table, ["200 km"]).scores.columns.tolist()
    ['length', 'ratio', 'score']
    """

    length: Candidate
    ratio: float
    covariance: BaseCovariance
    error_factor: float
    scores: pd.DataFrame


class _Lanczos:
    """Lanczos quadratures of K = R^-1/2 H B Hᵀ R^-1/2, which serve every factor on B at once."""

    def __init__(self, problem: Problem, probes: int, seed: int) -> None:
        count = len(problem.innovation)
        if count < 2 or not problem.innovation.any():
            raise ValueError(
                "Cross-validation needs usable observations that leave the background."
            )
        if noise.check_whole(probes, "probes", 1) >= count:
            starts = np.eye(count)
        else:
            white = noise.normal(seed, (noise.CONTROL, 2), np.arange(probes), np.arange(count))
            starts = np.sign(white.T)
        starts = np.column_stack([problem.innovation, starts])
        self._problem, self._size = problem, np.mean(problem.innovation**2)
        self._vectors = 0 * starts, starts / np.linalg.norm(starts, axis=0)
        self._diagonal: list[FloatArray] = []
        self._beside = [np.zeros(starts.shape[1])]

    def extend(self) -> None:
        observe = self._problem.observe
        for _ in range(_ROUND):
            before, current = self._vectors
            new = observe @ self._problem.covariance(observe.T @ current)
            new -= self._beside[-1] * before
            self._diagonal.append((new * current).sum(axis=0))
            new -= self._diagonal[-1] * current
            self._beside.append(np.linalg.norm(new, axis=0))
            self._vectors = current, new / np.maximum(self._beside[-1], 1e-300)

    def moments(self, ratios: Any) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean square of (I - A) d, the mean eigenvalue of I - A, and a bound on their errors.

        I - A is the inverse of I + ratio K, which the tridiagonal form makes a continued fraction.
        """
        ratios = np.asarray(ratios, float)[..., None]
        pivot: Any = np.inf
        slope, left = np.zeros(1), np.ones(1)
        for diagonal, beside in zip(self._diagonal[::-1], self._beside[:0:-1], strict=True):
            link = ratios * beside
            pivot, slope = 1 + ratios * diagonal - link**2 / pivot, 1 + slope * (link / pivot) ** 2
            left = left * np.abs(link / pivot)
        square, trace = self._size * (slope / pivot**2)[..., 0], (1 / pivot)[..., 1:].mean(axis=-1)
        return square, trace, np.max(left, axis=-1) / trace

    def score(self, ratios: Any) -> Any:
        square, trace, _ = self.moments(ratios)
        return square / trace**2

    def best(self, ratios: FloatArray, tol: float, most: int) -> tuple[int, int]:
        """The index of the lowest score among rising `ratios`, and how many scores are known.

        A large ratio takes many iterations, so they stop a little beyond the best one.
        """
        while True:
            self.extend()
            known = int(np.cumprod(self.moments(ratios)[2] <= tol).sum())
            index = int(np.argmin(self.score(ratios[: max(known, 1)])))
            if known == len(ratios) or known > index + _BEYOND or len(self._diagonal) >= most:
                return index, known

    def best_ratio(self) -> tuple[float, bool]:
        """The ratio with the lowest score, and whether it is at the end of those that are known."""
        index, known = self.best(_RATIOS, 1e-2, _MOST_TUNING_STEPS)
        if not 0 < index < known - 1:
            return float(_RATIOS[index]), True
        ends = np.log(_RATIOS[[index - 1, index + 1]])
        return float(np.exp(minimize_scalar(lambda x: self.score(np.exp(x)), bounds=ends).x)), False


@suggests_keywords
def gcv(
    background: State,
    B: BaseCovariance[State, Any],
    observations: Table,
    *,
    probes: int = 15,
    seed: int = 0,
) -> float:
    """The generalized cross-validation score of an analysis.

    Parameters
    ----------
    background, B, observations
        As for `analyse`.
    probes : int
        Random vectors that estimate the trace. It is exact with as many as there are observations.
    seed : int
        Of the probes.

    Returns
    -------
    float
        The lower it is, the better the analysis predicts observations that are left out.

    See Also
    --------
    tune : Searches for the lowest score.

    Notes
    -----
    The score is ``n |(I - A) d|² / tr(I - A)²``. d holds the n departures over their errors, and A
    takes them to the increment at the observations.

    References
    ----------
    Wahba (2001), Covariance modeling for atmospheric and oceanic data assimilation.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> B = xdc.Covariance(field.diffcov.operator(horizontal="200 km"))
    >>> table = {"lon": [0, 8], "lat": [0, 8], "value": [2.0, -2.0], "error": 1.0}
    >>> round(xdc.gcv(field, B, table), 2)
    4.0
    """
    lanczos = _Lanczos(Problem(background, B, observations), probes, seed)
    if not lanczos.best(np.ones(1), 1e-7, _MOST_STEPS)[1]:
        warn(
            "The cross-validation score did not converge. Thin the observations.",
            ConvergenceWarning,
        )
    return float(lanczos.score(1))


@suggests_keywords
def tune(
    background: State,
    covariance: Callable[[Candidate], BaseCovariance[State, Any]],
    observations: Table,
    lengths: Sequence[Candidate],
    *,
    probes: int = 15,
    seed: int = 0,
) -> Tuning[Candidate]:
    """The length and the variance ratio with the lowest `gcv`.

    Parameters
    ----------
    background : DataArray or Dataset
        As for `analyse`.
    covariance : callable
        Makes a covariance from a length.
    observations : DataFrame or Dataset
        As for `analyse`.
    lengths : sequence
        Those to try, in order. The ratio is searched from 1e-4 up, as far as 400 iterations reach.
    probes, seed : int
        As for `gcv`. Every length gets the same probes.

    Returns
    -------
    Tuning
        The best length and its covariance, and the score of every length.

    Warns
    -----
    AccuracyWarning
        If the best score is at an end of the range.

    See Also
    --------
    gcv : The score.

    References
    ----------
    Wahba (2001), Covariance modeling for atmospheric and oceanic data assimilation.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> def covariance(length):
    ...     return xdc.Covariance(field.diffcov.operator(horizontal=length))
    >>> lon, lat, noise = np.random.default_rng(0).uniform(0, 8, (3, 60))
    >>> table = {"lon": lon, "lat": lat, "value": np.sin(lon / 2) + (noise - 4) / 8, "error": 0.3}
    >>> xdc.tune(field, covariance, table, ["50 km", "200 km"]).length
    '200 km'
    """
    if isinstance(lengths, str) or not len(lengths):
        raise ValueError("Give a list of lengths to try, such as ['100 km', '200 km', '400 km'].")
    rows = []
    with progress(len(lengths), "Tuning") as advance:
        for length in lengths:
            lanczos = _Lanczos(Problem(background, covariance(length), observations), probes, seed)
            ratio, at_end = lanczos.best_ratio()
            square, trace, _ = lanczos.moments(ratio)
            rows.append((length, ratio, lanczos.score(ratio), (square / trace) ** 0.5, at_end))
            advance(1)
    best = int(np.argmin([row[2] for row in rows]))
    length, ratio, _, error_factor, at_end = rows[best]
    if (len(rows) > 2 and best in (0, len(rows) - 1)) or at_end:
        warn(
            f"The best score is at the end of the range, for the length {length!r} and the ratio "
            f"{ratio:.2g}. Try lengths, or a std, beyond it.",
            AccuracyWarning,
        )
    scores = pd.DataFrame([row[:3] for row in rows], columns=["length", "ratio", "score"])
    return Tuning(length, ratio, ratio * covariance(length), float(error_factor), scores)
