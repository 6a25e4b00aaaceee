"""Cheap stand-ins for a root, which are good enough to measure its variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import MOST_STEPS, chebyshev, horner
from xdiffcov.solvers.rational import Rational
from xdiffcov.solvers.recurrence import Polynomial
from xdiffcov.solvers.series import Function, Spectrum
from xdiffcov.solvers.stencil import Stencil

_FAINTEST = 6  # a root's error times this is the least standard deviation that it can measure
_FEW = 0.4  # of the cells, which repay a factorization of their own
_SMALL = 20_000  # cells, which do not repay a series of their own
_REACH = 2.3  # along the graph, at which a wall changes a Gaussian's factors by 0.1 % or less


@dataclass(frozen=True, eq=False)
class Sketch:
    """The variance is about ``weight · Σ root(z) · then(root(z))``.

    The sum is over an orthonormal basis, divided by the root of the weight.

    Attributes
    ----------
    root : Multiplies z[cell, probe], a full vector of probes in float32, and may overwrite it.
    then : The identity if None.
    work : Its cost for each probe, in cell updates.
    grain, extent : The lengths of the narrowest and of the widest Gaussian that matter in the
        correlation, in the graph's lengths.
    error : The relative rms error that it adds to the factors.
    floor : A variance below this is mostly error.
    restrict : Gives the sketch of some cells, with walls around them, unless that costs too much.
        None if the variance depends on cells far away.
    """

    graph: Graph
    root: Callable[[FloatArray], FloatArray]
    work: float
    weight: FloatArray | float = 1.0
    then: Callable[[FloatArray], FloatArray] | None = None
    grain: float = 1.0
    extent: float = 1.0
    error: float = 0.0
    floor: float = 0.0
    restrict: Callable[[IntArray], "Sketch | None"] | None = None

    @property
    def reach(self) -> float:
        """How many lengths away a wall is felt. Rough kernels go further than their extent says."""
        return float(_REACH * self.extent * min(self.extent / self.grain, 2) ** 0.5)


def scales(spectrum: Function, graph: Graph, ndim: int) -> tuple[float, float]:
    """The grain and the extent of a spectrum, from how its variance is spread over wavenumbers."""
    finest = 4 * float(np.median(graph.diagonal[:: len(graph) // 500 + 1]))
    wavenumber = np.geomspace(1e-4, max(finest, 40) ** 0.5, 300)
    measure, power = wavenumber**ndim, wavenumber**4
    # What constant and linear modes miss of a wave grows as the fourth power of their spacing.
    missed = power[:, None] / (power[:, None] + 1e3 * power[::4])

    def ends(values: FloatArray) -> FloatArray:
        density = values * measure / (values @ measure)
        fine = np.interp(-0.01, -np.einsum("k,ks->s", density, missed), wavenumber[::4])
        # A wide component shows as a bump on the spectrum's flat top.
        bump = np.abs(np.cumsum(values * measure) - values * np.cumsum(measure))
        wide = np.interp(0.01 * values @ measure, np.maximum.accumulate(bump), wavenumber)
        return np.array([fine, wide])

    grain, extent = ends(np.exp(-(wavenumber**2) / 2)) / ends(spectrum(wavenumber**2) + 1e-300)
    return float(grain), float(max(grain, extent))


def tolerance_for(least: float, tol: float) -> float:
    """The error of a root, up to `tol`, that can measure so small a share of the peak variance.

    It is a power of √2, so that levels and tiles can share their series.
    """
    square = (least + 1e-30) / (1.5 * _FAINTEST) ** 2
    return min(tol, float(2 ** (np.floor(np.log2(square)) / 2)))


def spectral_sketch(
    graph: Graph, spectrum: Spectrum, half: Evaluator, least: float, ndim: int, tol: float
) -> Sketch | None:
    """A short series for the root `half`, which can measure the variance `least`, if there is one.

    Where f is zero at zero, its root has a cusp that no short series follows. The variance of
    ``f = λ g`` is then summed from ``g^1/2 z`` times ``A g^1/2 z``.
    """
    root = replace(spectrum, power=0.5, precision=None)
    peak = float(spectrum(np.append(0, np.geomspace(1e-6, 1e6, 200))).max())
    tol = tolerance_for(least / peak, tol)
    floor = peak * (_FAINTEST * tol) ** 2
    if cusp := root.has_cusp:
        root = replace(root, function=lambda x: spectrum(x + 1e-12) / (x + 1e-12))
        floor, tol = peak * 100 * half.error, tol / max(graph.bound, 1) ** 0.5
    if half.name == "explicit" or (floor > least if cusp else tol <= half.error):
        return None
    lengths = scales(spectrum, graph, ndim)

    def sketch(stencil: Stencil, other: Evaluator | None, most: float) -> Sketch | None:
        cells = stencil.graph
        step = max(len(cells), cells.conductance.nnz / 4)
        found = chebyshev(stencil, root, tol, int(min(most / step, MOST_STEPS))) or other
        if found is None:
            return None
        weight = cells.size / cells.size.mean()
        then = horner(stencil, (0, 1)) if cusp else None

        def restrict(some: IntArray) -> Sketch | None:
            part = Stencil(_walled(cells, some))
            if isinstance(found, Rational) and len(some) < _FEW * len(cells):
                solves = found.restrict(part.graph)
                return sketch(part, solves, solves.work)
            if isinstance(found, Polynomial) and len(some) < _SMALL:
                return sketch(part, found.restrict(part.graph), 0)
            return sketch(part, None, found.work)

        # The error changes sign so often between modes, and averages out.
        error = tol / max(found.steps, 3)
        multiply, work = found.roughly, found.work
        return Sketch(cells, multiply, work, weight, then, *lengths, error, floor, restrict)

    other = half.for_spectrum(root, tol)
    stencil = half.stencil if isinstance(half, Polynomial) else Stencil(graph)
    rival = other or half
    return sketch(stencil, other, rival.work * rival.steps / (rival.steps + 1))


def _walled(graph: Graph, cells: IntArray) -> Graph:
    """The graph of some cells. A negative conductance goes with the edges that outweighed it."""
    part = graph.restrict(cells)
    matrix = part.conductance
    if matrix.data.min(initial=0) < 0:
        cut = np.diff(matrix.indptr) < np.diff(graph.conductance.indptr)[cells]
        matrix.data[(matrix.data < 0) & cut[part.rows] & cut[matrix.indices]] = 0
    return part
