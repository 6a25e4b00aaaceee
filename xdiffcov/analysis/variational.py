"""3D-Var, PSAS and 4D-Var (Purser, Wu, Parrish and Roberts 2001, section 2)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.linalg import LinearOperator, cg

from xdiffcov import units
from xdiffcov.analysis.covariance import BaseCovariance
from xdiffcov.analysis.departures import screen
from xdiffcov.analysis.linear import LinearLike
from xdiffcov.analysis.observations import Table
from xdiffcov.analysis.packing import State
from xdiffcov.analysis.problem import Map, Problem
from xdiffcov.domain.labels import float_type
from xdiffcov.errors import AccuracyWarning, ConvergenceWarning, warn
from xdiffcov.filters import noise
from xdiffcov.models.base import check_number
from xdiffcov.operator.fields import still_true
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.progress import progress
from xdiffcov.runtime.reprs import Summarized, Summary
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.vectors.layout import gathered

Method: TypeAlias = Literal["3dvar", "psas"]
METHODS = get_args(Method)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summarized, Generic[State]):
    """The result of `analyse`.

    Attributes
    ----------
    analysis, increment : DataArray or Dataset
        Like the background. With a model they have a dimension "step".
    error : DataArray, Dataset or None
        The standard deviation of the analysis error, if `members` were asked for.
    observations : DataFrame
        The table, with the departures "before" and "after" (observation minus state), and the
        "reason" why a row was left out, or "".
    cost : ndarray
        The cost function at the start and after each iteration.
    converged : bool
        Whether the iteration, and that of every member, reached its tolerance.
    residual : float
        The norm of the gradient at the end, over that at the start.

    See Also
    --------
    analyse : Makes one.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> B = xdc.Covariance(field.diffcov.operator(horizontal="200 km"))
    >>> result = xdc.analyse(field, B, {"lon": [4, 50], "lat": 4, "value": 1.0, "error": 1.0})
    >>> result.converged, result.rejected.reason.tolist()
    (True, ['outside the grid'])
    """

    analysis: State
    increment: State
    error: State | None
    observations: pd.DataFrame
    cost: FloatArray
    converged: bool
    residual: float

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    @property
    def iterations(self) -> int:
        """How many the minimization took."""
        return len(self.cost) - 1

    @property
    def rejected(self) -> pd.DataFrame:
        """The rows that were left out."""
        return self.observations[self.observations["reason"] != ""]

    def _summary(self) -> Summary:
        table = self.observations
        status = "converged" if self.converged else "NOT converged"
        counts = self.rejected["reason"].value_counts()
        left = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        before, after = ((table[name] ** 2).mean() ** 0.5 for name in ("before", "after"))
        rows = {
            "observations": f"{len(table) - len(self.rejected):,} used",
            "left out": left or "none",
            "rms departure": f"{before:.4g} before, {after:.4g} after",
            "cost": f"{self.cost[0]:.6g} before, {self.cost[-1]:.6g} after",
        }
        return Summary("Analysis", rows, state=f"{status} in {self.iterations} iterations")


@suggests_keywords
def analyse(
    background: State,
    B: BaseCovariance[State, Any],
    observations: Table,
    method: Method = "3dvar",
    *,
    model: LinearLike | None = None,
    model_error: BaseCovariance[State, Any] | None = None,
    steps: int | None = None,
    reject: float | None = None,
    members: int = 0,
    seed: int = 0,
    tol: float = 1e-8,
    max_iterations: int = 2000,
) -> Analysis[State]:
    """The best linear unbiased estimate from a background and observations.

    Parameters
    ----------
    background : DataArray or Dataset
        The first guess, on the grid of `B`.
    B : Covariance
        Of the background's errors. Any other covariance of this package serves too.
    observations : DataFrame or Dataset
        With "value", "error" (a standard deviation) and positions named as for `at`. Several
        variables need a column "variable", and a model needs "step". With a column "units" they
        are converted to the background's. `observations` makes such a table.
    method : {"3dvar", "psas"}
        Conjugate gradients in the space of the control, or of the observations.
    model : Linear, optional
        One step of a linear model, and its adjoint. The analysis is then 4D-Var.
    model_error : Covariance, optional
        Of the error that each step adds, for the weak constraint.
    steps : int, optional
        The length of the window, by default up to the last observation.
    reject : float, optional
        Leave out the departures beyond so many standard deviations of background and observation
        together. Without it all are used, and those beyond 10 draw a warning.
    members, seed : int
        So many perturbed analyses estimate the analysis error, within 1/√(2 members).
    tol, max_iterations
        The iteration stops when the gradient has fallen by `tol`, or else warns.

    Returns
    -------
    Analysis
        The analysis, its increment, and the departure of each observation.

    Warns
    -----
    ConvergenceWarning
        If `max_iterations` do not reach `tol`.

    See Also
    --------
    tune : Chooses the length and the variance of `B`.

    Notes
    -----
    The increment is ``B Hᵀ (H B Hᵀ + R)⁻¹ d``, for the interpolation H, the departures d and
    their diagonal error covariance R. PSAS solves that system. 3D-Var writes the increment as
    ``U v``, with ``B = U Uᵀ``, and minimizes ``vᵀv + (H U v - d)ᵀ R⁻¹ (H U v - d)``.

    References
    ----------
    Purser, Wu, Parrish and Roberts (2001), NCEP Office Note 431, section 2.

    Examples
    --------
    >>> field = xr.DataArray(np.zeros((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> B = xdc.Covariance(field.diffcov.operator(horizontal="200 km"), std=1)
    >>> table = pd.DataFrame({"lon": [4], "lat": [4], "value": [1.0], "error": [1.0]})
    >>> round(float(xdc.analyse(field, B, table).increment.max()), 6)
    0.5
    """
    if method not in METHODS:
        raise ValueError(f"There is no method {method!r}. Choose from {METHODS}; model= is 4D-Var.")
    check_number(tol, "tol", 0)
    noise.check_whole(max_iterations, "max_iterations", 1)
    noise.check_whole(members, "members", 0)
    noise.check_whole(seed, "seed", 0)
    if reject is not None and reject != np.inf:
        check_number(reject, "reject, a number of standard deviations,", 0)
    problem = Problem(background, B, observations, model, model_error, steps)
    screen(problem, reject)
    given, innovation = problem.observations, problem.innovation
    if len(given.table) and not len(innovation):
        reasons = pd.Series(given.reason).value_counts().to_dict()
        warn(f"No observation can be used: {reasons}. Check their positions.", AccuracyWarning)
    minimize = partial(_minimize, problem, dual=method == "psas", most=int(max_iterations))
    increment, cost, residual = minimize(innovation, tol=tol)
    squares, worst, member_tol = np.zeros_like(increment), residual, max(tol, 1e-4)
    for member in range(members):
        draws = np.arange(problem.controls + len(innovation))
        white = noise.normal(seed, (noise.CONTROL, 1), np.array([member]), draws)[0]
        error = problem.sqrt(white[: problem.controls])
        departure = white[problem.controls :] - problem.observe @ error
        correction, _, left = minimize(departure, tol=member_tol)
        squares += (error + correction) ** 2 / members
        worst = max(worst, left * tol / member_tol)
    if not (converged := worst <= 2 * tol):
        warn(
            f"The analysis did not converge: its gradient fell to {residual:.2g} "
            f"in {len(cost) - 1} iterations, and tol is {tol:g}. Raise max_iterations or tol.",
            ConvergenceWarning,
        )
    table = given.table.assign(
        before=given.column(innovation * given.error),
        after=given.column((innovation - problem.observe @ increment) * given.error),
        reason=given.reason,
    )

    def label(vector: FloatArray, is_difference: bool) -> Any:
        steps = np.split(vector, problem.steps + 1)
        states = [_like_background(problem, step, is_difference) for step in steps]
        if model is None:
            return states[0]
        index = pd.RangeIndex(len(states), name="step")
        return xr.concat(states, index, coords="minimal", compat="override")

    analysis = label(problem.background + increment, is_difference=False)
    change = label(increment, is_difference=True)
    spread = label(np.sqrt(squares), is_difference=True) if members else None
    return Analysis(analysis, change, spread, table, cost, converged, residual)


def _minimize(
    problem: Problem, innovation: FloatArray, dual: bool, tol: float, most: int
) -> tuple[FloatArray, FloatArray, float]:
    """The increment, the history of the cost, and the relative residual."""
    observe = problem.observe
    if dual:
        right = innovation
        gram: Map = lambda w: observe @ problem.covariance(observe.T @ w)  # noqa: E731
    else:
        right = problem.sqrt_adjoint(observe.T @ innovation)
        gram = lambda v: problem.sqrt_adjoint(observe.T @ (observe @ problem.sqrt(v)))  # noqa: E731
    cost = [float(innovation @ innovation) / 2]
    # Each step is along the last direction, so the cost needs no product of its own.
    last, image, direction = np.zeros_like(right), np.zeros_like(right), [right, right]

    def product(p: FloatArray) -> FloatArray:
        direction[:] = p.copy(), gram(p)
        return p + direction[1]

    with progress(None, "Analysis") as advance:

        def record(x: FloatArray) -> None:
            image[:] += (x - last) @ direction[0] / (direction[0] @ direction[0]) * direction[1]
            last[:] = x
            if dual:
                cost.append(float(x @ image + (image - right) @ (image - right)) / 2)
            else:
                cost.append(cost[0] + float(x @ ((x + image) / 2 - right)))
            advance(1)

        if right.any():
            hessian = LinearOperator((len(right),) * 2, product, dtype=float)
            cg(hessian, right, rtol=tol, maxiter=most, callback=record)
    residual = float(np.linalg.norm(last + image - right) / (np.linalg.norm(right) or 1))
    increment = problem.covariance(observe.T @ last) if dual else problem.sqrt(last)
    return increment, np.array(cost), residual


def _like_background(problem: Problem, vector: FloatArray, is_difference: bool) -> Any:
    results: dict[Hashable, xr.DataArray] = {}
    state = problem.state.unpack(vector)
    for name, field in problem.fields.items():
        unpacked = (state if name is None else state[name]).variable
        values = unpacked.set_dims(dict(field.sizes)).values.astype(float_type(field.dtype))
        unit = units.split(field)[1]
        if unit is not None and is_difference:  # a difference of temperatures has its own unit
            unit = (units.join(1.0, unit) - units.join(0.0, unit)).units
        results[name] = still_true(field.copy(data=units.join(values, unit)), not is_difference)
    return results[None] if None in results else gathered(results)
