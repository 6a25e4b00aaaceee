"""Choosing how to evaluate a spectrum and its square root on a graph."""

from dataclasses import replace

from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.chains import ChainResolvent, is_chains
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import chebyshev, explicit
from xdiffcov.solvers.rational import rational
from xdiffcov.solvers.series import Spectrum
from xdiffcov.solvers.stencil import Stencil

SOLVERS = ("auto", "chebyshev", "explicit")


def prepare(
    graph: Graph, spectrum: Spectrum, solver: str, tol: float, columns: bool = False
) -> list[Evaluator]:
    """Evaluators of f(M) and of f(M)^1/2. `columns` says that the graph is of water columns."""
    # Squaring the root doubles its error.
    requests = (spectrum, tol), (replace(spectrum, power=0.5), tol / 2)
    if solver == "explicit":
        stencil = Stencil(graph)
        return [explicit(stencil, function) for function, _ in requests]
    if columns and is_chains(graph):  # a thin top layer would set the degree of a polynomial
        return rational(graph, ChainResolvent, requests)
    stencil = Stencil(graph)
    return [chebyshev(stencil, *request) for request in requests]
