"""What the tiles of a grid show of its horizontal filters: their bounds, and how far they reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import FilterFactory, Product
from xdiffcov.filters.series import degree, graphs_of, spectral_factories
from xdiffcov.grid.region import Region, put, take, within
from xdiffcov.grid.tiling import SQUARE, Tiling
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.choice import series_alone
from xdiffcov.solvers.graph import ITERATIONS, Graph, tightest

_RING = 32  # rows or columns that a wave is followed through at a time


@dataclass(frozen=True, eq=False)
class Survey:
    """What tiles have shown of the horizontal filters.

    Attributes
    ----------
    cells : The number of wet ones on each level.
    growth : [series, level, iteration], from which `Graph.bound` follows.
    squares : (dimensions, n): the indices of squares of the grid, or of leaves of a mesh's curve.
    moments : [series, n]: on each, the most that a cell gives along one axis, over its size.
    stride : As for a filter factory. On a mesh, the most steps of its curve that a face spans.
    warning : The first that the cells of a tile gave.
    """

    cells: IntArray
    growth: FloatArray
    squares: IntArray
    moments: FloatArray
    stride: int
    warning: str

    @classmethod
    def of_tile(cls, factory: FilterFactory, domain: Domain, own: Region, levels: int) -> "Survey":
        """Of the cells of a region, well within a tile of a grid with so many `levels`."""
        assert domain.place is not None
        shape, region = domain.mesh.shape, domain.place.region
        series = spectral_factories(factory)
        counted, count = np.zeros(shape, bool), len(series)
        put(counted, inside := within(own, region), True)
        growth, moments = np.zeros((count, levels, ITERATIONS)), np.zeros((count, counted.size))
        topology, stride = domain.place.topology, domain.mesh.stride(counted, factory.stride)
        latest, first, sizes = None, domain.place.levels.start, np.zeros(levels, int)
        for level, patch, graphs in graphs_of(factory, domain):
            if graphs is not latest:
                latest, cells = graphs, patch.position
                found = []
                for moment, graph, leaf in zip(moments, graphs, series, strict=True):
                    nodes = leaf._diffusivity.positions(patch)
                    found.append(list(graph.growth(counted.ravel()[nodes])))
                    moment[nodes] = np.fmax(moment[nodes], _moment(graph, stride, len(shape) > 1))
            growth[:, first + level], sizes[first + level] = found, counted.ravel()[cells].sum()
        coarse, squares = take(moments.reshape(count, *shape), inside), list[IntArray]()
        for axis, index in reversed(list(enumerate(own, -len(own)))):  # along rows is the quicker
            numbers, starts = np.unique(topology.squares(index, axis), return_index=True)
            coarse, squares = np.maximum.reduceat(coarse, starts, axis), [numbers, *squares]
        places = np.reshape(np.meshgrid(*squares, indexing="ij"), (len(own), -1))
        return cls(
            sizes,
            growth,
            places,
            coarse.reshape(count, -1),
            stride,
            domain.notes.get("warning", ""),
        )

    @classmethod
    def joined(cls, surveys: Sequence["Survey"]) -> "Survey":
        squares, moments = (
            np.hstack([s.squares for s in surveys]),
            np.hstack([s.moments for s in surveys]),
        )
        cells = np.sum([survey.cells for survey in surveys], axis=0)
        growth = np.max([survey.growth for survey in surveys], axis=0)
        warning = next((survey.warning for survey in surveys if survey.warning), "")
        return cls(
            cells, growth, squares, moments, max(survey.stride for survey in surveys), warning
        )

    @cached_property
    def bounds(self) -> FloatArray:
        """[series, level]."""
        return np.apply_along_axis(tightest, 2, self.growth)

    def speeds(self, topology: Tiling, region: Region) -> FloatArray:
        """For each series, the most cells that a step moves a value in a region, times √bound."""
        near = np.zeros(self.squares.shape[1], bool)
        for part in topology.parts(region):
            wanted = map(topology.squares, part.source, range(-len(region), 0))
            near |= np.all(list(map(partial(np.isin, kind="table"), self.squares, wanted)), axis=0)
        return np.sqrt(2 * self.moments[:, near].max(axis=1, initial=0))


def _moment(graph: Graph, stride: int, in_rows: bool) -> FloatArray:
    """At least the sum over a cell's edges of conductance times step², along either axis."""
    matrix = graph.conductance
    beside = matrix.diagonal(1)  # cells of one row follow each other
    along = (np.append(beside, 0) + np.append(0, beside)) / graph.size
    plain = (np.diff(matrix.indptr) <= 4) & (stride == 1 and in_rows)
    return np.where(plain, np.maximum(along, graph.diagonal - along), graph.diagonal * stride**2)


@dataclass(frozen=True, eq=False)
class Reach:
    """How far the horizontal filters carry a value. `steps` is [product, series, level]."""

    survey: Survey
    steps: Mapping[Product, FloatArray]

    @classmethod
    def of(cls, factory: FilterFactory, survey: Survey, memory: float) -> "Reach | None":
        """None if the implicit solver serves better, and has room in `memory`."""
        series = spectral_factories(factory)
        whole, half, inverse = np.zeros((3, *survey.bounds.shape))
        for at in zip(*np.nonzero(survey.bounds), strict=True):
            leaf, bound = series[at[0]], survey.bounds[at]
            solver, tol = leaf._settings.solver, leaf._settings.tol
            if solver == "explicit":  # its many small steps get no further than exact diffusion
                whole[at] = half[at] = degree(leaf, bound, 1e-15)
                continue
            room = memory if solver == "auto" else None
            if not (found := series_alone(leaf._spectrum, tol, bound, survey.cells[at[1]], room)):
                return None
            whole[at], half[at] = found[0].steps, found[1].steps
            if precision := leaf._spectrum.precision:
                inverse[at] = np.ceil(precision.power) * (len(precision.coefficients) - 1)
        roots = dict.fromkeys((Product.SQRT, Product.SQRT_ADJOINT), half)
        others = {Product.SMOOTH: whole, Product.COVARIANCE: 2 * half, Product.INVERSE: inverse}
        return cls(survey, roots | others)

    def depth(self, topology: Tiling, own: Region, product: Product, itemsize: int = 8) -> int:
        """The halo beyond which a product adds only rounding to a region, in floats of this size.

        A Chebyshev recurrence is a wave equation, whose speed falls as cells grow. Past the front,
        a response is a Bessel function, which fades within a few cube roots of the way travelled.
        """
        survey, duration = self.survey, self._duration(product)
        depth = int(self.steps[product].max()) * survey.stride
        while True:
            way = (duration * survey.speeds(topology, topology.around(own, depth))).max()
            fading = _fading(itemsize) * (np.cbrt(way) + 1) * survey.stride
            if (enough := int(way + fading)) >= depth:
                return depth
            depth = enough

    def felt(self, topology: Tiling, own: Region, product: Product, itemsize: int = 8) -> Region:
        """A region with that halo, less the rows and columns that slow ones keep out of reach."""
        depth = self.depth(topology, own, product, itemsize)
        region = list(topology.around(own, depth))
        if depth < 2 * SQUARE or self.survey.stride > 1 or len(region) != 2:
            return tuple(region)
        for axis in (0, 1):
            inner, left, blur = topology.around(own, 0)[axis], self._duration(product), 0.0
            for reached in range(_RING, depth, _RING):
                outer = topology.around(own, reached)[axis]
                ring = [*region[:axis], np.setdiff1d(outer, inner), *region[axis + 1 :]]
                pace = 1 / self.survey.speeds(topology, tuple(ring)).clip(1e-30)
                inner, left, blur = outer, left - _RING * pace, blur + _RING * pace**3
                if (left + _fading(itemsize) * (np.cbrt(blur) + pace) <= 0).all():
                    region[axis] = outer
                    break
        return topology.around(tuple(region), 0)

    def _duration(self, product: Product) -> FloatArray:
        """For each series, the time for which its wave travels at the `speeds`."""
        bounds = self.survey.bounds
        return (self.steps[product] / np.sqrt(np.where(bounds > 0, bounds, 1))).max(axis=1)


def _fading(itemsize: int) -> float:
    """The cube roots within which a response falls to the rounding of floats of this size."""
    return 6 if itemsize > 4 else 3.5
