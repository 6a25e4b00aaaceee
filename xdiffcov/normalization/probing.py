"""Variances from probes whose cells lie far apart: to a tolerance, or within a budget.

A probe holds random signs on the cells of one colour. Summing the squared responses gives the
variance, plus cross terms between cells of one colour, which fade with their distance.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from xdiffcov.filters.base import Product
from xdiffcov.normalization.distances import UNIT, Distances
from xdiffcov.normalization.estimate import Estimate, Request, coloured, sum_of_squares
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray

DEFAULT_SAMPLES = 512
ACCURACY = 0.0025
"""The relative rms error of the factors that the default promises, or else warns."""

_AIM = 0.8 * ACCURACY  # leaves room for the error of the error estimate
_CHECKS = 32  # impulses that measure the error
_FINEST_GROUP = 0.12  # radius in lengths, for the default number of probes
_COARSEST_GROUP = 1.0
_COLOURS_PER_CELL = 3.5  # for each cell that a response effectively covers
_SPARE_WORK = 1e11  # what the default may spend beyond its usual probes to reach its aim


@dataclass(frozen=True, eq=False)
class _Grouping:
    """Neighbouring cells probed as one, where a response hardly varies between them.

    `weight` makes each group a unit vector. `shares[group, check]` is the part of a check cell's
    variance that each group carries. What is left, the `loss`, is sampled with white noise.
    """

    group: IntArray
    weight: FloatArray
    distances: Distances
    shares: FloatArray

    @classmethod
    def of(
        cls, distances: Distances, radius: float, size: FloatArray, rows: FloatArray
    ) -> "_Grouping":
        group, between = distances.group(radius)
        weight = np.sqrt(size / np.bincount(group, size)[group])
        shares = _summing(group, weight.astype(rows.dtype)) @ rows
        return cls(group, weight, between, np.square(shares, out=shares))

    @property
    def merges(self) -> bool:
        return len(self.shares) < len(self.group)

    @cached_property
    def _second(self) -> FloatArray:
        return np.einsum("gc,gc->c", self.shares, self.shares, dtype=float)

    @property
    def cover(self) -> float:
        """How many groups one of the wider responses effectively covers."""
        total = self.shares.sum(axis=0, dtype=float)
        return float(np.quantile(total**2 / np.maximum(self._second, 1e-30), 0.9))

    def error(self, colour: IntArray, white: int) -> float:
        """The rms error of the factors at the check cells, averaged over all choices of signs."""
        together = np.array([np.bincount(colour, share) for share in self.shares.T]).T
        cross = np.sum(together**2, axis=0) - self._second
        loss = 1 - together.sum(axis=0)
        return float(np.sqrt(max(np.mean(cross + loss**2 / max(white, 1)), 0) / 2))


class _Design(NamedTuple):
    """Groups, their colours, the number of white-noise probes, and the error to expect."""

    grouping: _Grouping
    colour: IntArray
    white: int
    error: float


def _summing(label: IntArray, weight: FloatArray) -> sparse.csr_array:
    return sparse.csr_array((weight, (label, np.arange(len(label)))))


def _check_rows(request: Request, count: int, dtype: type) -> tuple[IntArray, FloatArray]:
    """Cells spread through the patch, and their rows of S scaled to a norm of 1."""
    size = len(request.cells)
    offsets = np.random.default_rng(request.seed).random(count)
    cells = ((np.arange(count) + offsets) * size / count).astype(int)
    impulses: FloatArray = np.zeros((size, count), dtype)
    impulses[cells, np.arange(count)] = 1
    adjoint = partial(request.filter.multiply, Product.SQRT_ADJOINT)
    rows = np.hstack(list(threads.imap(adjoint, np.array_split(impulses, 2, axis=1))))
    norms = np.sqrt(np.einsum("ic,ic->c", rows, rows, dtype=float))
    rows /= np.where(norms > 0, norms, 1).astype(dtype)
    return cells, rows


def _signs(request: Request, count: int) -> FloatArray:
    return np.sign(request.noise(1, range(1), np.arange(count))[:, 0])


def _one_by_one(request: Request) -> Estimate:
    size = len(request.cells)
    request.check_work(size)
    probes = coloured(np.arange(size), 1.0)
    return Estimate(sum_of_squares(request.filter, probes, size, float, request.advance), size, 0.0)


def probing(request: Request) -> Estimate:
    """The variance from at most `samples` probes, or by default from enough for `ACCURACY`."""
    term, size = request.filter, len(request.cells)
    if (known := term.known_variance()) is not None:
        return Estimate(known, 0, 0.0)
    budget = request.samples or DEFAULT_SAMPLES
    if size <= budget:
        return _one_by_one(request)
    if budget < 8:
        raise ValueError(f"samples={budget} is too few for probing. Give at least 8.")
    request.check_work(budget)
    checks = int(np.clip(budget // 16, min(budget // 3, 8), _CHECKS))
    rows = _check_rows(request, checks, np.float32)[1]
    distances = Distances.of(term.graph)
    while True:
        grouping, colour, white, error = _design(request, distances, rows, budget - checks)
        affordable = 2 * budget * term.work * request.repeats <= _SPARE_WORK
        if error <= _AIM or request.samples or not affordable:
            break
        budget *= 2
        if size <= budget:
            return _one_by_one(request)

    colours, group, weight = int(colour.max()) + 1, grouping.group, grouping.weight
    del rows, grouping, distances  # they are as large as a batch of probes
    probes = coloured(colour[group], _signs(request, len(colour))[group] * weight, np.float32)
    variance = sum_of_squares(term, probes, colours, np.float32, request.advance)
    summing = _summing(group, weight.astype(np.float32))

    def leftover(batch: range) -> FloatArray:
        z = np.ascontiguousarray(request.noise(2, batch, request.cells), np.float32)
        return z - summing.T @ (summing @ z)

    variance += sum_of_squares(term, leftover, white, np.float32) / max(white, 1)
    return Estimate(variance, checks + colours + white, error)


def _design(request: Request, distances: Distances, rows: FloatArray, budget: int) -> _Design:
    """The finest groups that `budget` probes can keep apart, and their colours."""
    best = None
    radius = min(_FINEST_GROUP * (DEFAULT_SAMPLES / budget) ** 0.5, _COARSEST_GROUP / 2) / 2**0.5
    while radius < _COARSEST_GROUP:
        radius *= np.sqrt(2)
        grouping = _Grouping.of(distances, radius, request.filter.graph.size, rows)
        if best is not None and not grouping.merges:
            continue
        white = max(budget // 15, 1) * grouping.merges
        coarsest = radius >= _COARSEST_GROUP or grouping.shares.sum(axis=0).mean() < 0.85
        needed = min(_COLOURS_PER_CELL * grouping.cover, len(grouping.shares))
        if needed > budget - white and not coarsest:
            continue
        design = _colour(grouping, budget - white, white, thrifty=request.samples is None)
        if best is not None and design.error >= best.error:
            break
        best = design
        if design.error <= _AIM / 2 or coarsest:
            break
    assert best is not None
    return best


def _colour(grouping: _Grouping, most: int, white: int, thrifty: bool = False) -> _Design:
    """Colour the groups. If `thrifty`, use fewer than the `most` colours where that is ample."""
    colours = min(most, 16 * int(grouping.cover + 2)) if thrifty else most
    while True:
        colour = grouping.distances.spread(colours)
        error = grouping.error(colour, white)
        if error <= _AIM / 4 or colours == most:
            return _Design(grouping, colour, white, error)
        colours = min(2 * colours, most)


def exact(request: Request) -> Estimate:
    """The variance to `tol`, from impulses that share a probe only if they cannot meet."""
    term, size = request.filter, len(request.cells)
    if (known := term.known_variance()) is not None:
        return Estimate(known, 0, 0.0)
    if size <= 4 * DEFAULT_SAMPLES:
        return _one_by_one(request)
    request.check_work(_CHECKS)
    cells, rows = _check_rows(request, _CHECKS, float)
    distances = Distances.of(term.graph)
    # Two responses meet at the product of their tails.
    felt = np.abs(rows) > np.sqrt(request.tol) / 2 * np.abs(rows).max(axis=0)
    request.check_work(felt.sum(axis=0).max())
    edges = distances.edges.astype(float)
    reach = dijkstra(edges, indices=cells)[felt.T].max(initial=0)
    gap = 2 * reach / UNIT + 3
    single = _Grouping.of(distances, 0, term.graph.size, rows)
    while 3 * felt.sum(axis=0).max() < size:
        colour = distances.separate(gap)
        colours = int(colour.max()) + 1
        if 2 * colours > size:
            break
        if _largest_cross_term(single.shares, colour) <= request.tol:
            request.check_work(colours)
            probes = coloured(colour, _signs(request, size))
            variance = sum_of_squares(term, probes, colours, float, request.advance)
            return Estimate(variance, _CHECKS + colours, 0.0)
        gap *= 1.4
    return _one_by_one(request)


def _largest_cross_term(shares: FloatArray, colour: IntArray) -> float:
    """The expected error of the worst check cell's factor, free of cancellation."""
    worst = 0.0
    for share in shares.T:
        largest = np.zeros(colour.max() + 1)
        np.maximum.at(largest, colour, share)
        others = np.bincount(colour, np.where(share < largest[colour], share, 0))
        ties = np.bincount(colour, share == largest[colour]) - 1
        worst = max(worst, float(np.sqrt(largest @ (others + ties * largest))))
    return worst
