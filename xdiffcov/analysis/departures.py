"""Finding observations that are too far from the background to be believed."""

import numpy as np

from xdiffcov.analysis.problem import Problem
from xdiffcov.domain.conversions import CELSIUS, temperature_scale
from xdiffcov.errors import AccuracyWarning, warn
from xdiffcov.filters import noise
from xdiffcov.runtime.arrays import FloatArray, IntArray

_SUSPECT = 10  # standard deviations
_PROBES = 32  # which give a standard deviation within 12 %
_DOUBT = 0.5  # in the logarithm of that estimate: four times its error
_MOST_EXACT, _NAMED = 256, 8


def screen(problem: Problem, reject: float | None) -> None:
    """Leave out the departures beyond `reject` standard deviations, or else warn of gross ones."""
    limit = _SUSPECT if reject is None else reject
    rows = _beyond(problem, limit)
    if not len(rows):
        return
    given = problem.observations
    departure = (problem.innovation * given.error)[rows]
    cold = 2 * len(rows) > len(given.value) and abs(abs(np.median(departure)) - CELSIUS.offset) < 35
    stated = [*given.table.get("units", []), *problem.units.values()]
    hint = "The departures are about 273, as between degrees Celsius and kelvin."
    if cold and any(temperature_scale(str(units)) for units in set(stated)):
        raise ValueError(
            f"{hint} Give the background its true attribute 'units', and the observations theirs, "
            "with xdiffcov.observations(..., units=...)."
        )
    if reject is not None:
        problem.leave_out(rows, f"departure beyond {reject:g} standard deviations")
        return
    labels = given.table.index[given.reason == ""][rows]
    worst = np.argsort(-np.abs(departure), kind="stable")[:_NAMED]
    named = ", ".join(f"{labels[n]} (value {given.value[rows[n]]:.6g})" for n in worst)
    more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
    warn(
        f"{len(rows):,} observations depart from the background by over {_SUSPECT} standard "
        f"deviations, and are used all the same: rows {named}{more}. {hint + ' ' if cold else ''}"
        "Look for fill values and wrong units, or pass reject=5 to leave such rows out.",
        AccuracyWarning,
    )


def _beyond(problem: Problem, limit: float) -> IntArray:
    """The observations whose departure passes `limit` times √(H B Hᵀ + R)."""
    size = np.abs(problem.innovation)
    rows = np.flatnonzero(size > limit)  # the others pass whatever the background's variance
    variance: FloatArray = np.zeros(len(rows))
    doubtful = np.arange(len(rows))
    if len(rows) > _PROBES:
        variance = _sampled_variance(problem, rows)
        margin = np.abs(np.log(size[rows] / (limit * np.sqrt(1 + variance))))
        doubtful = np.argsort(margin)[: min(np.count_nonzero(margin < _DOUBT), _MOST_EXACT)]
    for some in _batches(problem, doubtful):
        response = problem.sqrt_adjoint(_columns(problem, problem.observe[rows[some]].toarray()))
        variance[some] = (response**2).sum(axis=0)
    return rows[size[rows] > limit * np.sqrt(1 + variance)]


def _sampled_variance(problem: Problem, rows: IntArray) -> FloatArray:
    total, observe = np.zeros(len(rows)), problem.observe[rows]
    for members in _batches(problem, np.arange(_PROBES)):
        white = noise.normal(0, (noise.CONTROL, 3), members, np.arange(problem.controls))
        seen = observe @ problem.sqrt(_columns(problem, white))
        total += (seen.reshape(len(rows), -1) ** 2).sum(axis=1)
    return total / _PROBES


def _batches(problem: Problem, items: IntArray) -> list[IntArray]:
    """A user's model takes one state at a time, and a large state leaves room for no more."""
    width = 1 if problem.steps or problem.controls > 2**22 else 8
    return [items[start : start + width] for start in range(0, len(items), width)]


def _columns(problem: Problem, vectors: FloatArray) -> FloatArray:
    return vectors[0] if problem.steps else vectors.T
