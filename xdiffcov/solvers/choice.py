"""Choosing how to evaluate a spectrum and its square root on a graph."""

from dataclasses import replace

import numpy as np

from xdiffcov.errors import LimitError
from xdiffcov.runtime.options import OPTIONS, check_memory, check_work
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.deflation import Basins, Deflated
from xdiffcov.solvers.factored import BYTES_PER_ENTRY, FactoredResolvent, expected_fill, solve_work
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import MOST_STEPS, chebyshev, explicit
from xdiffcov.solvers.rational import Plan, Requests, plan_for, rational
from xdiffcov.solvers.series import Precision, Spectrum
from xdiffcov.solvers.stencil import Stencil
from xdiffcov.solvers.tridiagonal import ChainResolvent, is_chains
from xdiffcov.solvers.zonal import Zonal, uniform_rows

SOLVERS = ("auto", "chebyshev", "explicit", "implicit")

_SHORT = 150  # steps for f that no other route beats, and that keep chunks independent
_FIELDS = 40  # that a factorization is expected to serve
_ROUNDING = 2e-14
_STIFFEST = 1e13  # times the peak of a resolvent: beyond it a factorization loses the identity
_RESOLVENT = Precision((1.0, 1.0), 1)


def prepare(
    graph: Graph,
    spectrum: Spectrum,
    solver: str,
    tol: float,
    columns: bool = False,
    layers: int = 1,
) -> list[Evaluator]:
    """Evaluators of f(M) and of f(M)^1/2.

    `columns` says that the graph is of water columns, and `layers` how many levels it joins.
    """
    if solver == "explicit":
        stencil = Stencil(graph)
        return [explicit(stencil, replace(spectrum, power=power)) for power in (1, 0.5)]
    if spectrum.precision is not None and spectrum.precision.singular and not spectrum.lowest:
        basins = Basins(graph)
        resolvent = prepare(graph, Spectrum(_RESOLVENT, precision=_RESOLVENT), "implicit", 1e-9)[0]
        spectrum = replace(spectrum, lowest=basins.lowest(resolvent))
        return [Deflated(basins, inner) for inner in prepare(graph, spectrum, solver, tol)]

    requests = _requests(spectrum, tol, graph.bound, columns)
    chains = columns and is_chains(graph)  # a thin top layer would set the degree of a polynomial
    series = None
    if not chains and solver != "implicit":
        series = _series(graph, requests, MOST_STEPS if solver == "chebyshev" else _SHORT)
        if series is not None or solver == "chebyshev":
            return series or _too_stiff(graph)
    plan, size = _plan(spectrum, tol, graph.bound, requests), (len(graph), graph.conductance.nnz)
    rows = None if chains or layers > 1 else uniform_rows(graph)
    if not chains and solver == "auto":
        most: float = MOST_STEPS
        if plan is not None:
            by_fft = 4 * plan.terms + 60
            most = by_fft if rows else _break_even(plan, *size, layers, OPTIONS["max_memory"])
        series = _series(graph, requests, min(most, MOST_STEPS))
    if series is not None or plan is None:
        return series or _too_stiff(graph)
    errors = [tol, tol / 2]
    if chains:
        return rational(ChainResolvent(graph, plan.gamma), plan, errors)
    if rows is not None:
        on_modes = rational(ChainResolvent(rows.modes, plan.gamma), plan, errors)
        return [Zonal(rows, inner) for inner in on_modes]
    fill, remedy = expected_fill(*size, layers), "Use solver='chebyshev' or a coarser grid"
    check_memory(BYTES_PER_ENTRY * fill * len(graph), "A sparse factorization", remedy)
    check_work(_setup_work(len(graph), fill), "A sparse factorization", remedy)
    if plan.gamma * graph.bound > _STIFFEST:
        _too_stiff(graph)
    return rational(FactoredResolvent(graph, plan.gamma), plan, errors)


def _requests(spectrum: Spectrum, tol: float, bound: float, inner: bool = False) -> Requests:
    """f and its root, with their tolerances. Squaring the root doubles its error.

    The error of an `inner` root is also magnified by the inverse of the stage around it.
    """
    root, tight = replace(spectrum, power=0.5), tol / 2
    if spectrum.precision is not None and bound > spectrum.lowest:
        # An inverse magnifies the finest modes, so there the root must be right to its own size.
        ends = root(np.array([spectrum.lowest, bound]))
        share = 10.0 ** np.floor(np.log10(np.clip(ends[1] / ends[0], 1e-15, 1)))
        tight = min(max(0 if inner else tight * share, _ROUNDING), tight)
    return (spectrum, tol), (root, tight)


def _series(graph: Graph, requests: Requests, most: float) -> list[Evaluator] | None:
    """Chebyshev series, unless their mean degree passes `most`."""
    stencil, found = Stencil(graph), list[Evaluator]()
    for spectrum, tol in requests:
        left = min(2 * most - sum(e.steps for e in found), MOST_STEPS)
        if (series := chebyshev(stencil, spectrum, tol, int(left))) is None:
            return None
        found.append(series)
    return found


def series_alone(
    spectrum: Spectrum, tol: float, bound: float, cells: int, memory: float | None
) -> list[Evaluator] | None:
    """The Chebyshev series for a level of which only the bound and the size are known.

    Given the `memory` at hand, None where "auto" would factorize the level instead.
    """
    none = np.zeros(0, int)
    graph = Graph.from_edges(np.ones(1), none, none, np.zeros(0)).with_bound(bound)
    requests = _requests(spectrum, tol, bound)
    if memory is None:
        return _series(graph, requests, MOST_STEPS) or _too_stiff(graph)
    if (series := _series(graph, requests, _SHORT)) is not None:
        return series
    plan = _plan(spectrum, tol, bound, requests)
    most = MOST_STEPS if plan is None else _break_even(plan, cells, 4 * cells, 1, memory)
    return _series(graph, requests, min(most, MOST_STEPS))


def _plan(spectrum: Spectrum, tol: float, bound: float, requests: Requests) -> Plan | None:
    return plan_for(requests, bound) or plan_for(_requests(spectrum, tol, 0), bound)


def _setup_work(cells: int, fill: float) -> float:
    return 8 * fill**2 * cells


def _break_even(plan: Plan, cells: int, entries: int, layers: int, memory: float) -> float:
    """The degree at which a Chebyshev series costs as much as factorizing for the plan."""
    fill = expected_fill(cells, entries, layers)
    if BYTES_PER_ENTRY * fill * cells > memory / 3:
        return MOST_STEPS
    each = plan.terms / 2 * solve_work(cells, fill * cells)
    return (each + _setup_work(cells, fill) / _FIELDS) / max(cells, entries / 4)


def _too_stiff(graph: Graph) -> list[Evaluator]:
    raise LimitError(
        f"The length is {np.sqrt(graph.bound) / 2:.2g} times the smallest cell, or the spectrum "
        f"is not smooth, so this solver would pass its limit ({MOST_STEPS:,} Chebyshev steps), "
        "beyond which rounding spoils it. Use a shorter length, a larger tol or solver='auto'. No "
        "xdiffcov.set_options limit lifts this one."
    )
