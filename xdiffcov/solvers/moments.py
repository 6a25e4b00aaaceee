"""xᵀ W f(M) x for many f at once, from the moments of one Chebyshev recurrence.

With X a function of M whose eigenvalues lie in [-1, 1], each step gives two moments
``μ[k] = xᵀ W T_k(X) x``, since ``T_2k = 2 T_k² - 1`` and ``T_2k-1 = 2 T_k T_k-1 - T_1``.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from xdiffcov.errors import LimitError
from xdiffcov.kernels.products import inner_products
from xdiffcov.kernels.recurrence import advance
from xdiffcov.kernels.substitution import combine
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.options import OPTIONS, check_memory, check_work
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
_KEPT = 48  # states that enter the images in one product of matrices
_SAMPLES = np.geomspace(1e-2, 1e2, 41)  # that tell one shape from another
_REMEDY = "Ask for shorter wavelengths, or chunk the fields"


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
        self._routes: Cache[_Route] = Cache(64)
        self._resolvents: Cache[Resolvent] = Cache(2)

    @cached_property
    def _rows(self) -> Rows | None:
        return uniform_rows(self.graph)

    def bands(self, shape: Function, factors: FloatArray, members: int) -> list[BoolArray]:
        """The factors as one set or two, whichever is cheaper to serve with a rule for each.

        Steps in M grow with the largest factor, and solves with the ratio of largest to least.
        """
        whole = np.ones(len(factors), bool)
        if not (route := self._planned(shape, factors, members)).gamma and route.steps <= _SHORT:
            return [whole]
        cuts = np.geomspace(factors.min(), factors.max(), 5)[1:-1]
        halves = ([low, ~low] for low in factors < cuts[:, None] if low.any() and not low.all())
        return min(
            [[whole], *halves],
            key=lambda bands: sum(self._planned(shape, factors[b], members).work for b in bands),
        )

    def quadrature(self, x: FloatArray, shape: Function, factors: FloatArray) -> Quadrature:
        """A rule for x[cell, member] that serves ``shape(a·λ)`` for each a of the `factors`.

        The features of the shape lie near 1.
        """
        gamma, steps, work = self._planned(shape, factors, x.shape[1])
        check_work(work, "A spectrum", _REMEDY)
        width = lanes(float) if x.shape[1] > 3 else 1  # a few members are quicker one by one

        def run(start: int) -> FloatArray:
            piece = x[:, start : start + width]
            return self._by_solves(piece, steps, gamma) if gamma else self._by_stencil(piece, steps)

        products = np.hstack(list(threads.imap(run, range(0, x.shape[1], width))))
        moments = np.vstack([self.graph.size @ x**2, products])
        moments[2::2] = 2 * moments[2::2] - moments[0]
        moments[3::2] = 2 * moments[3::2] - moments[1]
        nodes = self._nodes(len(moments), gamma)
        return Quadrature(nodes, fft.dct(moments, type=3, n=len(nodes), axis=0) / len(nodes))

    def images(self, x: FloatArray, shape: Function, factors: FloatArray) -> FloatArray:
        """``shape(a·M) x`` as [factor, cell], for one field x and each a of the `factors`."""
        gamma, steps, work = self._planned(shape, factors, 1)
        check_work(work, "A spectrum", _REMEDY)
        check_memory(24 * len(factors) * len(x), "A spectrum", "Ask for fewer wavelengths")
        nodes = self._nodes(2 * steps, gamma)
        series = fft.dct(shape(np.outer(factors, nodes)))[:, : 2 * steps] / len(nodes)
        order: IntArray | slice = slice(None)
        if gamma:
            resolvent = self._resolvent(gamma, None)
            order = slice(None) if resolvent.order is None else resolvent.order
            states = (new[:, 0] for _, new, _ in _solves(resolvent, x[order, None]))
        else:
            start = lanes(float)
            states = (new[start : start + len(x)] for _, new in self._steps(x[:, None]))
        total, kept = np.outer(series[:, 0] / 2, x[order]), np.empty((_KEPT, len(x)))
        for first in range(1, 2 * steps, _KEPT):
            weights = series[:, first : first + _KEPT]
            for row in kept[: weights.shape[1]]:
                row[:] = next(states)
            total += weights @ kept[: weights.shape[1]]
        total[:, order] = total.copy()
        return total

    def _nodes(self, terms: int, gamma: float | None) -> FloatArray:
        """The eigenvalues at Chebyshev nodes that are enough for a series of so many terms."""
        count = fft.next_fast_len(3 * terms // 2, real=True)
        return self._eigenvalue(np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2, gamma)

    def _planned(self, shape: Function, factors: FloatArray, members: int) -> _Route:
        ends = float(factors.min()), float(factors.max())
        key = shape(_SAMPLES).tobytes(), ends, members
        return self._routes.get(key, lambda: self._route(shape, ends, members))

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
            return (20 * solves + 60) * len(graph) * members
        fill = expected_fill(len(graph), graph.conductance.nnz, 1)
        if BYTES_PER_ENTRY * fill * len(graph) > OPTIONS["max_memory"] / 3:
            return np.inf
        # A step that stops for its inner products takes half as long again as one of a filter.
        each = solves * solve_work(len(graph), fill * len(graph)) / 1.5
        return each * members + fill**2 * len(graph)

    def _steps(self, x: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """``T_k-1 x`` and ``T_k x`` for X = I - 2M/bound, from k = 1, laid out for the kernel."""
        (cells, members), width, tiled = x.shape, lanes(float), x.shape[1] == 1
        layout, per_cell = self._stencil.layout(np.dtype(float), tiled), 1 if tiled else width
        old, new = aligned_zeros(2 * ((layout.rows + 2) | 21) * width, float).reshape(2, -1)
        old[width : width + cells * per_cell].reshape(cells, -1)[:, :members] = x
        step, later = np.array([[[0, 1, -0.5, 0]], [[0, 2, -1, -1]]], float)
        everywhere = np.array([[0, len(layout.blocks) - 1]])
        while True:
            advance(*layout, step, old, old, new, everywhere)
            yield old, new
            old, new, step = new, old, later

    def _by_stencil(self, x: FloatArray, steps: int) -> FloatArray:
        """``T_k·T_k-1`` and ``T_k·T_k`` of each step in turn."""
        width, tiled, size = lanes(float), x.shape[1] == 1, self.graph.size
        if tiled:
            size = aligned_zeros(-(-len(x) // width) * width, float).reshape(-1, width)
            size.flat[: len(x)] = self.graph.size
        sums = np.empty((steps, 2 * width))
        for row, (old, new) in zip(sums, self._steps(x), strict=False):
            inner_products(size, old, new, row)
        products = sums.reshape(-1, width)
        return products.sum(axis=1, keepdims=True) if tiled else products[:, : x.shape[1]]

    def _resolvent(self, gamma: float, rows: Rows | None) -> Resolvent:
        kind, graph = (ChainResolvent, rows.modes) if rows else (FactoredResolvent, self.graph)
        return self._resolvents.get((gamma, kind), lambda: kind(graph, gamma))

    def _by_solves(self, x: FloatArray, steps: int, gamma: float) -> FloatArray:
        """The same in the resolvent."""
        rows, resolvent = self._rows, self._resolvent(gamma, self._rows)
        start = _modes(rows, x) if rows else x[resolvent.order]
        single = x.shape[1] == 1
        sums = [
            np.vdot(weighted, state) if single else np.diag(weighted.T @ state)[: start.shape[1]]
            for old, new, weighted in islice(_solves(resolvent, start), steps)
            for state in (old, new)
        ]
        return np.reshape(sums, (2 * steps, -1, x.shape[1])).sum(axis=1)


def _solves(resolvent: Resolvent, x: FloatArray) -> Iterator[tuple[FloatArray, ...]]:
    """``T_k-1 x``, ``T_k x`` and ``W T_k x`` for X = 2(I + γM)⁻¹ - I, from k = 1."""
    padded = x.shape[1] > 1 and isinstance(resolvent, FactoredResolvent)
    old, new = np.zeros((2, len(x), lanes(float) if padded else x.shape[1]))
    old[:, : x.shape[1]] = x
    weighted, shares = resolvent.size[:, None] * old, (0.0, 2.0, -1.0)
    while True:
        resolvent.solve(weighted)
        combine(shares, old, weighted, old, new, resolvent.size)
        yield old, new, weighted
        old, new, shares = new, old, (0.0, 4.0, -2.0)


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
