"""Long recursive filters on coarser grids (Purser, Wu, Parrish and Roberts 2001, section 3c)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from xdiffcov.filters.base import Filter, Product
from xdiffcov.filters.recursive import Axis, SweepFilter, run_program
from xdiffcov.grid.plane import lagrange_weights
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.lines import Lines

_ORDER = 6
_FEWEST_CELLS = 8  # in a length on the coarse grid: a term is then within 1e-3 of the direct one
_LOWEST_ORDER = 4  # a filter of lower order is too rough to interpolate


def midpoint_weights(order: int) -> FloatArray:
    """Lagrange interpolation to the middle of `order` points: Table 2."""
    return lagrange_weights((order - 1) / 2, order)


@lru_cache(maxsize=64)
def _refinement(count: int, periodic: bool) -> sparse.csr_array:
    """Interpolation to `count` points from half as many, which overlap a bounded line's ends."""
    margin = 0 if periodic else _ORDER // 2 - 1
    coarse = count // 2 if periodic else count // 2 + 1 + 2 * margin
    even, odd = np.arange(0, count, 2), np.arange(1, count, 2)
    around = odd[:, None] // 2 + margin + 1 + np.arange(_ORDER) - _ORDER // 2
    rows = np.concatenate([even, np.repeat(odd, _ORDER)])
    columns = np.concatenate([even // 2 + margin, around.ravel() % coarse])
    weights = np.concatenate([np.ones(len(even)), np.tile(midpoint_weights(_ORDER), len(odd))])
    return sparse.csr_array((weights / np.sqrt(2), (rows, columns)), (count, coarse))


def _transfer(pair: Sequence[sparse.csr_array], x: FloatArray, up: bool) -> FloatArray:
    """One step between grids, of x[member, row, column]: interpolation, or its transpose."""
    down, across = pair if up else [matrix.T for matrix in pair]
    if up:
        return np.stack([down @ np.ascontiguousarray((across @ field.T).T) for field in x])
    return np.stack([(across @ (down @ field).T).T for field in x])


class Coarsened(Filter):
    """A filter that runs on a coarser grid, and whose result is interpolated.

    Its root takes the first values of its input, as many as the coarse grid has cells.
    """

    def __init__(self, fine: SweepFilter, pairs: list[list[sparse.csr_array]]) -> None:
        self.fine, self.pairs = fine, pairs
        self._shape = tuple(matrix.shape[1] for matrix in pairs[-1])
        self._axes = {}
        for number, axis in fine.axes.items():
            square = axis.lines.link[0, -1] / axis.lines.size[0, -1] / 4 ** len(pairs)
            size = np.ones((1, self._shape[number]))
            link, ends = square * size, np.zeros((2, *size.shape))
            if not axis.lines.periodic:
                link[0, 0], ends[0, 0, 0], ends[1, 0, -1] = 0, square, square
            self._axes[number] = Axis(Lines(size, link, 0 * size, ends), fine.model, 1e-12)
        self.steps, self.work, self.reach = fine.steps, fine.work, None

    @property
    def graph(self) -> Graph:
        return self.fine.graph

    def describe(self) -> str:
        return f"recursive, on a grid {2 ** len(self.pairs)} times coarser"

    def coarse_square(self, x: FloatArray) -> FloatArray:
        """The covariance on the coarse grid, of x[member, row, column]."""
        return run_program([(n, axis.sweep(False)) for n, axis in self._axes.items()], x)

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product.averages:
            return self.fine.multiply(product, x)
        if product is not Product.SQRT:
            x = self.fine.on_rectangle(x, self._sqrt_adjoint)
        return x if product is Product.SQRT_ADJOINT else self.fine.on_rectangle(x, self._sqrt)

    def _sqrt(self, v: FloatArray) -> FloatArray:
        program = [(n, axis.exact_root) for n, axis in self._axes.items()]
        v = run_program(program, v[:, : self._shape[0], : self._shape[1]])
        for pair in self.pairs[::-1]:
            v = _transfer(pair, v, up=True)
        return v

    def _sqrt_adjoint(self, x: FloatArray) -> FloatArray:
        result = np.zeros_like(x)
        for pair in self.pairs:
            x = _transfer(pair, x, up=False)
        program = [(n, axis.exact_root.transposed()) for n, axis in self._axes.items()]
        result[:, : self._shape[0], : self._shape[1]] = run_program(program, x)
        return result

    def analytic_variance(self) -> FloatArray:
        return self.fine.analytic_variance()

    def known_variance(self) -> FloatArray:
        diagonals = []
        for number in (0, 1):
            chain = self.pairs[0][number]
            for pair in self.pairs[1:]:
                chain = chain @ pair[number]
            # Rows of the chain repeat, shifted, with a period of the coarsening.
            rows = chain[: 2 ** len(self.pairs)].toarray()[None]
            product = np.empty_like(rows)
            self._axes[number].sweep(False)(rows, product)
            diagonals.append(np.resize((rows * product).sum(axis=2), chain.shape[0]))
        return np.outer(*diagonals).ravel()[self.fine.place]


def coarsened(term: Filter) -> Filter:
    """The filter on the coarsest grid that resolves it, if its grid and its length are uniform."""
    if not (isinstance(term, SweepFilter) and term.separable and term.scale is None):
        return term
    lines = [term.axes[number].lines for number in (0, 1)]
    for each in lines:
        links = np.concatenate([each.link.ravel(), each.ends.ravel()])
        links = links[links > 0]
        unbroken = each.link[0, 1:].all() and not each.sink.any()
        if not unbroken or np.ptp(links) > 1e-10 * links[0] or term.model.order < _LOWEST_ORDER:
            return term
    cells = min(np.sqrt(each.link[0, -1] / each.size[0, -1]) for each in lines)
    pairs: list[list[sparse.csr_array]] = []
    sizes = list(term.shape)
    while cells >= _FEWEST_CELLS * 2 ** (len(pairs) + 1) and min(sizes) >= 4 * _ORDER:
        if any(each.periodic and size % 2 for each, size in zip(lines, sizes, strict=True)):
            break
        pairs.append([_refinement(n, each.periodic) for each, n in zip(lines, sizes, strict=True)])
        sizes = [matrix.shape[1] for matrix in pairs[-1]]
    return Coarsened(term, pairs) if pairs else term


def synthesis(terms: Sequence[tuple[Coarsened, float]], x: FloatArray) -> FloatArray:
    """The weighted sum of the terms' covariances, with one descent and one ascent for all."""
    pairs = max((term.pairs for term, _ in terms), key=len)

    def below(fields: FloatArray, depth: int) -> FloatArray:
        coarse = _transfer(pairs[depth], fields, up=False)
        total = below(coarse, depth + 1) if depth + 1 < len(pairs) else np.zeros_like(coarse)
        for term, weight in terms:
            if len(term.pairs) == depth + 1:
                total += weight * term.coarse_square(coarse)
        return _transfer(pairs[depth], total, up=True)

    return terms[0][0].fine.on_rectangle(x, lambda fields: below(fields, 0))
