"""The most likely values on some cells of a graph, given those on the others."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from xdiffcov.errors import ConvergenceError
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.runtime.options import check_memory
from xdiffcov.solvers.factored import BYTES_PER_ENTRY
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Precision

NUGGET = 1e-3
"""The share of white noise in the variance, where a covariance has to be inverted by iteration."""

_TOL, _MOST_STEPS = 1e-5, 50_000
_STIFFEST = 1e13  # the range of a precision that a factorization resolves


def can_factor(graph: Graph, precision: Precision | None) -> bool:
    """Whether `by_precision` serves this model on this graph."""
    if precision is None or precision.singular or precision.power % 1:
        return False
    spectrum = precision(np.append(0, np.geomspace(1e-3, max(graph.bound, 1), 50)))
    return bool(spectrum.max() < _STIFFEST * spectrum.min())


def tension_at(graph: Graph, cells: BoolArray) -> sparse.csr_array:
    """The sum of squared slopes around some cells, each weighed like a curvature over one cell."""
    edges = graph.conductance.tocoo()
    first, second = edges.row, edges.col
    rate = np.minimum(graph.diagonal[first], graph.diagonal[second]) / 4
    weight = edges.data * rate * (cells[first] | cells[second])
    taut = sparse.csr_array((weight, (first, second)), edges.shape)
    return Graph(graph.size, taut, np.zeros(len(graph))).stiffness()


def by_precision(
    graph: Graph,
    precision: Precision,
    gaps: BoolArray,
    x: FloatArray,
    tension: sparse.csr_array | None = None,
) -> FloatArray:
    """The values on the `gaps` that minimize ``xᵀ (W q(M)^power + tension) x``.

    x[cell, member] is zero on them. Only the cells near a gap enter the sparse factorization.
    """
    coefficients = np.polynomial.polynomial.polypow(precision.coefficients, int(precision.power))
    laplacian = sparse.diags_array(1 / graph.size) @ graph.stiffness()
    chosen = sparse.diags_array(graph.size, format="csr")[gaps]
    rows = coefficients[-1] * chosen
    for coefficient in coefficients[-2::-1]:
        rows = rows @ laplacian + coefficient * chosen
    rows = rows if tension is None else rows + tension[gaps]
    matrix = sparse.csc_array(rows[:, gaps])
    sizes = np.bincount(sparse.csgraph.connected_components(matrix, directed=False)[1])
    entries = 2 * (len(coefficients) - 1) ** 1.5 * sizes @ np.log2(sizes + 1)
    check_memory(BYTES_PER_ENTRY * entries, "Filling these gaps", "Fill a part of the grid")
    # The matrix is positive definite, so no pivoting is needed.
    factor = sparse.linalg.splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return factor.solve(-(rows @ x))


def by_covariance(
    covariance: Callable[[FloatArray], FloatArray],
    variance: FloatArray,
    known: BoolArray,
    x: FloatArray,
) -> FloatArray:
    """The conditional mean on all cells, for x[cell, member] that is zero where not `known`.

    Conjugate gradients run for all members together, although each has gaps of its own.
    """
    scale = known / np.sqrt(variance)[:, None]
    residual = scale * x
    weights, direction = np.zeros_like(x), residual.copy()
    norm = (residual**2).sum(axis=0)
    enough = _TOL**2 * norm
    for _ in range(_MOST_STEPS):
        if not (going := norm > enough).any():
            return covariance(scale * weights)
        image = scale * covariance(scale * direction) + NUGGET * direction
        step = going * norm / np.where(going, (direction * image).sum(axis=0), 1)
        weights += step * direction
        residual -= step * image
        before, norm = norm, (residual**2).sum(axis=0)
        direction = going * (residual + norm / np.where(going, before, 1) * direction)
    raise ConvergenceError(
        f"The conditional mean did not converge in {_MOST_STEPS:,} iterations. Use a shorter "
        "length, or Matern of a whole order, which needs none."
    )
