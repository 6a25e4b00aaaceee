"""Variances to the solver's tolerance, from impulses."""

from functools import partial

import numpy as np

from xdiffcov.filters.base import Product
from xdiffcov.normalization.distances import Distances
from xdiffcov.normalization.estimate import Estimate, Request, coloured, sum_of_squares
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray

_CHECKS = 32  # impulses that measure how far a response goes
_FEW = 2048  # cells, which are not worth colouring


def one_by_one(request: Request) -> Estimate:
    """A probe for each cell."""
    size = len(request.cells)
    request.check_work(size)
    probes = coloured(np.arange(size), 1.0)
    return Estimate(sum_of_squares(request.filter, probes, size, float, request.advance), size, 0.0)


def exact(request: Request) -> Estimate:
    """The variance to `tol`, from impulses that share a probe only if they cannot meet."""
    term, size = request.filter, len(request.cells)
    if (known := term.known_variance()) is not None:
        return Estimate(known, 0, 0.0)
    if size <= _FEW:
        return one_by_one(request)
    request.check_work(_CHECKS)
    cells, shares = _check_rows(request)
    distances = Distances.of(term.graph)
    # Two responses meet at the product of their tails.
    felt = shares > request.tol / 4 * shares.max(axis=1, keepdims=True)
    widest = felt.sum(axis=1).max()
    request.check_work(widest)
    reaches = (distances.away_from(cells[k : k + 1])[felt[k]] for k in range(_CHECKS))
    gap = 2 * max(reach.max(initial=0) for reach in reaches) + 3
    while 3 * widest < size and gap < np.inf:
        colour = distances.separate(gap)
        colours = int(colour.max()) + 1
        if 2 * colours > size:
            break
        if _largest_cross_term(shares, colour) <= request.tol:
            request.check_work(colours)
            probes = coloured(colour, (request.bits((), request.cells) & 1) * 2.0 - 1)
            variance = sum_of_squares(term, probes, colours, float, request.advance)
            return Estimate(variance, _CHECKS + colours, 0.0)
        gap *= 1.4
    return one_by_one(request)


def _check_rows(request: Request) -> tuple[IntArray, FloatArray]:
    """Cells spread through the patch, and the share of their variance that each cell gives."""
    size = len(request.cells)
    offsets = np.random.default_rng(request.seed).random(_CHECKS)
    cells = ((np.arange(_CHECKS) + offsets) * size / _CHECKS).astype(int)
    impulses = np.zeros((size, _CHECKS))
    impulses[cells, np.arange(_CHECKS)] = 1
    adjoint = partial(request.filter.multiply, Product.SQRT_ADJOINT)
    shares = np.hstack(list(threads.imap(adjoint, np.array_split(impulses, 2, axis=1)))).T ** 2
    return cells, shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def _largest_cross_term(shares: FloatArray, colour: IntArray) -> float:
    """The expected error of the worst check cell's factor, free of cancellation."""
    worst = 0.0
    for share in shares:
        largest = np.zeros(colour.max() + 1)
        np.maximum.at(largest, colour, share)
        others = np.bincount(colour, np.where(share < largest[colour], share, 0))
        ties = np.bincount(colour, share == largest[colour]) - 1
        worst = max(worst, float(np.sqrt(largest @ (others + ties * largest))))
    return worst
