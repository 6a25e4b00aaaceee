"""xᵀ W f(M) x for many f at once, from the moments of one Chebyshev recurrence.

With X a function of M whose eigenvalues lie in [-1, 1], each step gives two moments
``μ[k] = xᵀ W T_k(X) x``, since ``T_2k = 2 T_k² - 1`` and ``T_2k-1 = 2 T_k T_k-1 - T_1``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from xdiffcov.errors import LimitError
from xdiffcov.kernels.products import inner_products
from xdiffcov.kernels.recurrence import advance
from xdiffcov.kernels.substitution import combine
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.options import OPTIONS, check_work
from xdiffcov.solvers.factored import BYTES_PER_ENTRY, FactoredResolvent, expected_fill, solve_work
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import MOST_STEPS
from xdiffcov.solvers.rational import Resolvent
from xdiffcov.solvers.series import Function, chebyshev_series
from xdiffcov.solvers.stencil import Stencil, aligned_zeros, lanes
from xdiffcov.solvers.tridiagonal import ChainResolvent
from xdiffcov.solvers.zonal import Rows, uniform_rows

_TOL = 1e-5  # the errors of a series alternate, so those of a sum over many modes are far smaller
_SHORT = 150  # steps that no factorization beats
_SAMPLES = np.geomspace(1e-2, 1e2, 41)  # that tell one shape from another


class Quadrature(NamedTuple):
    """``xᵀ W f(M) x = f(eigenvalue) @ weight``, with weight[node, member]."""

    eigenvalue: FloatArray
    weight: FloatArray


class _Route(NamedTuple):
    """The steps of a recurrence in M or, with a `gamma`, in (I + γM)⁻¹, and their total cost."""

    gamma: float | None
    steps: int
    work: float


class Moments:
    """Quadratures on one graph, by the cheaper of two recurrences."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self._stencil = graph, Stencil(graph)
        self._routes: Cache[_Route] = Cache(16)
        self._resolvents: Cache[Resolvent] = Cache(1)

    @cached_property
    def _rows(self) -> Rows | None:
        return uniform_rows(self.graph)

    def quadrature(
        self, x: FloatArray, shape: Function, factors: tuple[float, float]
    ) -> Quadrature:
        """A rule for x[cell, member] that serves ``shape(a·λ)`` for all a between two `factors`.

        The features of the shape lie near 1.
        """
        members, width = x.shape[1], lanes(float)
        gamma, steps, work = self._routes.get(
            (shape(_SAMPLES).tobytes(), factors, members),
            lambda: self._route(shape, factors, members),
        )
        check_work(work, "A spectrum", "Ask for shorter wavelengths, or chunk the fields with dask")

        def run(start: int) -> FloatArray:
            piece = x[:, start : start + width]
            return self._by_solves(piece, steps, gamma) if gamma else self._by_stencil(piece, steps)

        products = np.hstack(list(threads.imap(run, range(0, members, width))))
        moments = np.vstack([self.graph.size @ x**2, products])
        moments[2::2] = 2 * moments[2::2] - moments[0]
        moments[3::2] = 2 * moments[3::2] - moments[1]
        nodes = fft.next_fast_len(3 * len(moments) // 2, real=True)
        angle = np.pi * (np.arange(nodes) + 0.5) / nodes
        weight = fft.dct(moments, type=3, n=nodes, axis=0) / nodes
        return Quadrature(self._eigenvalue(np.sin(angle / 2) ** 2, gamma), weight)

    def _eigenvalue(self, s: FloatArray, gamma: float | None) -> FloatArray:
        """Those of M at which X is 1 - 2s."""
        return s / np.maximum(1 - s, 1e-100) / gamma if gamma else 4 / self._stencil.scale * s

    def _route(self, shape: Function, factors: tuple[float, float], members: int) -> _Route:
        def steps(gamma: float | None, most: float) -> int | None:
            stiffness = max(factors) * (1 / gamma if gamma else 4 / self._stencil.scale)
            nodes, degrees = int(4 * np.sqrt(min(stiffness, 1e18))), []
            for factor in sorted(factors, reverse=True):
                series = chebyshev_series(
                    lambda s, a=factor: shape(a * self._eigenvalue(s, gamma)),  # type: ignore[misc]
                    _TOL,
                    nodes,
                    int(min(2 * most, MOST_STEPS)),
                )
                if series is None:
                    return None
                degrees.append(len(series) - 1)
            return max(degrees) // 2 + 1

        step = max(len(self.graph), self.graph.conductance.nnz / 4) * members
        if count := steps(None, _SHORT):
            return _Route(None, count, count * step)
        gamma = float(np.sqrt(np.prod(factors)))
        solves = steps(gamma, np.inf)
        work = self._work(solves, members) if solves else np.inf
        if count := steps(None, work / step):
            return _Route(None, count, count * step)
        if solves is None or work == np.inf:
            raise LimitError("The longest wavelength spans too many cells. Ask for shorter ones.")
        return _Route(gamma, solves, work)

    def _work(self, solves: float, members: int) -> float:
        """The cost of so many solves for each member, with the factorization."""
        graph = self.graph
        if self._rows is not None:
            return (10 * solves + 60) * len(graph) * members
        fill = expected_fill(graph, 1)
        if BYTES_PER_ENTRY * fill * len(graph) > OPTIONS["max_memory"] / 3:
            return np.inf
        # A step that stops for its inner products takes half as long again as one of a filter.
        each = solves * solve_work(len(graph), fill * len(graph)) / 1.5
        return each * members + fill**2 * len(graph)

    def _by_stencil(self, x: FloatArray, steps: int) -> FloatArray:
        """``T_k·T_k-1`` and ``T_k·T_k`` of each step in turn, for X = I - 2M/bound."""
        if 1 < x.shape[1] < 4:
            return np.hstack([self._by_stencil(column[:, None], steps) for column in x.T])
        (cells, members), width, tiled = x.shape, lanes(float), x.shape[1] == 1
        layout, per_cell = self._stencil.layout(np.dtype(float), tiled), 1 if tiled else width
        old, new = aligned_zeros(2 * ((layout.rows + 2) | 21) * width, float).reshape(2, -1)
        old[width : width + cells * per_cell].reshape(cells, -1)[:, :members] = x
        size = self.graph.size
        if tiled:
            size = aligned_zeros(layout.rows * width, float).reshape(-1, width)
            size.flat[:cells] = self.graph.size
        graph = layout.offsets, layout.weights, layout.extra_rows, layout.blocks, layout.ahead
        first, later = np.array([[[0, 1, -0.5, 0]], [[0, 2, -1, -1]]], float)
        everywhere, sums = np.array([[0, len(layout.blocks) - 1]]), np.empty((steps, 2 * width))
        for step in range(steps):
            advance(*graph, layout.tile, later if step else first, old, old, new, everywhere)
            inner_products(size, old, new, sums[step])
            old, new = new, old
        sums = sums.reshape(-1, width)
        return sums.sum(axis=1, keepdims=True) if tiled else sums[:, :members]

    def _by_solves(self, x: FloatArray, steps: int, gamma: float) -> FloatArray:
        """The same for X = 2(I + γM)⁻¹ - I."""
        rows, members = self._rows, x.shape[1]
        resolvent = self._resolvents.get(
            gamma,
            lambda: (
                ChainResolvent(rows.modes, gamma) if rows else FactoredResolvent(self.graph, gamma)
            ),
        )
        x = _modes(rows, x) if rows else x[resolvent.order]
        old, new = np.zeros((2, len(x), resolvent.pieces(x.shape[1])[0][1]))
        old[:, : x.shape[1]] = x
        weighted, sums = resolvent.size[:, None] * old, np.empty((steps, 2, old.shape[1]))
        for step in range(steps):
            resolvent.solve(weighted)
            shares = (0.0, 4.0, -2.0) if step else (0.0, 2.0, -1.0)
            combine(shares, old, weighted, old, new, resolvent.size)
            sums[step] = [np.diagonal(weighted.T @ state) for state in (old, new)]
            old, new = new, old
        return sums[..., : x.shape[1]].reshape(2 * steps, -1, members).sum(axis=1)


def _modes(rows: Rows, x: FloatArray) -> FloatArray:
    """x on the waves along uniform rows, with the same norm. Sines follow as further members."""
    width, (first, last) = rows.width, rows.caps
    copies = np.ones(len(x), int)
    copies[[0, -1]] = width if first else 1, width if last else 1
    field = np.repeat(x, copies, axis=0).reshape(-1, width, x.shape[1])
    if not rows.periodic:
        return fft.dct(field, axis=1, norm="ortho").reshape(-1, x.shape[1])
    waves = fft.rfft(field, axis=1, norm="ortho")
    waves[:, 1 : (width + 1) // 2] *= np.sqrt(2)
    return np.concatenate([waves.real, waves.imag], axis=2).reshape(-1, 2 * x.shape[1])
