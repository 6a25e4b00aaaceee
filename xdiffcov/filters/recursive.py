"""Filters that are a sequence of recursive sweeps along rows and columns."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.filters.lengths import length_field
from xdiffcov.filters.sketch import Sketch, tolerance_for
from xdiffcov.filters.spectral import SpectralFactory
from xdiffcov.grid.diffusivity import Isotropic, face_conductance
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.rectangle import Rectangle
from xdiffcov.grid.topology import Topology
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.solvers import fractions
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.lines import Lines, Sweep

Program = list[tuple[int, Sweep]]
"""Sweeps in the order in which they run, each with the axis of the rectangle that it runs along."""

_EXACT = 1e-12
_FEWEST_CELLS = 0.05  # in a length, for Eq. 3.9, whose coefficients would otherwise overflow
_SWEEP_WORK = 12


class Axis:
    """The sweeps of one pass along one axis, each made when it is first needed."""

    def __init__(self, lines: Lines, model: RecursiveGaussian, tol: float) -> None:
        self.lines, self._tol = lines, tol
        # Eq. 3.9 takes one length. The longest never damps too much, and is right if all are equal.
        cells = np.sqrt((lines.link / np.maximum(lines.size, np.roll(lines.size, 1, 1))).max())
        self._polynomial = tuple(model._polynomial(float(np.clip(cells, _FEWEST_CELLS, 1e9))))
        self._sweeps: Cache[Sweep] = Cache(8)

    def sweep(self, half: bool, closed: bool = False) -> Sweep:
        """One pass or its symmetric root, with the lines' own ends or with walls."""
        closed = closed and bool(self.lines.ends.any())

        def build() -> Sweep:
            function = fractions.reciprocal(self._polynomial)
            if half:
                bound = 4.0 ** np.ceil(np.log2(max(self.lines.bound, 1e-6)) / 2)
                function = fractions.reciprocal_root(self._polynomial, bound, self._tol)
            return Sweep.of(self.lines.closed() if closed else self.lines, function)

        return self._sweeps.get((half, closed), build)

    @cached_property
    def exact_root(self) -> Sweep:
        """A root of one pass, for lines that are all alike."""
        return self.sweep(True) if self.lines.periodic else self.sweep(False).cholesky()


class SweepFilter(Filter):
    """S = S_y S_x on a rectangle.

    Where all rows are alike and all columns are too, the directions separate. Each root is then a
    Cholesky factor, which is exact up to the open ends. Elsewhere that factor would shift one
    direction's filter by a length against the other's, so roots are symmetric instead.
    """

    reach = None

    def __init__(
        self,
        rectangle: Rectangle,
        patch: Patch,
        lines: dict[int, Lines],
        factory: "RecursiveFactory",
    ) -> None:
        self.shape, self.model = rectangle.shape, factory.model
        self._patch, self._factory = patch, factory
        count = self.shape[0] * self.shape[1]
        self.full = len(patch) == count
        self.place: Any = rectangle.place
        if self.full and (rectangle.place == np.arange(count)).all():
            self.place = slice(None)
        # A region that the array splits has its open ends in mid-line, where no factor starts.
        alike = all(len(e.size) == 1 and not (e.periodic and e.ends.any()) for e in lines.values())
        self.separable = alike and self.full and patch.ndim == 2 and self.model.passes == 1
        tol = _EXACT if self.separable else max(factory.settings.tol / 4, _EXACT)
        self.axes = {axis: Axis(each, self.model, tol) for axis, each in lines.items()}
        self.steps = len(lines) * self.model.passes
        self.work = _SWEEP_WORK * self.steps * count * (1 if self.separable else 4)
        self.nbytes = sum(700 * each.size.size for each in lines.values())
        self.scale: FloatArray | None = None
        """The square root of each cell's size, on the rectangle, unless all are equal."""
        if np.ptp(patch.size) > 1e-14 * patch.size[0]:
            scale = np.ones(count)
            scale[self.place] = np.sqrt(patch.size / patch.size.mean())
            self.scale = scale.reshape(self.shape)

    @cached_property
    def graph(self) -> Graph:
        return self._factory.diffusivity.graph(self._patch, self._factory.settings.boundary)

    def describe(self) -> str:
        return f"recursive, {self.steps} sweeps"

    def program(self, product: Product) -> Program:
        """The sweeps of a product. Those of an average act on scaled values."""
        passes, axes = self.model.passes, self.axes.items()
        if product is Product.SMOOTH or (product is Product.COVARIANCE and self.separable):
            return [(n, axis.sweep(False, product is Product.SMOOTH)) for n, axis in axes] * passes
        if product is Product.COVARIANCE:
            return self.program(Product.SQRT_ADJOINT) + self.program(Product.SQRT)
        if product is Product.SQRT_ADJOINT:
            return [(n, sweep.transposed()) for n, sweep in self.program(Product.SQRT)[::-1]]
        if self.separable and product is Product.SQRT:
            return [(n, axis.exact_root) for n, axis in axes]
        halves = [False] * (passes // 2) + [True] * (passes % 2)
        closed = product is not Product.SQRT
        return [(n, axis.sweep(half, closed)) for half in halves for n, axis in axes]

    def on_rectangle(self, x: FloatArray, run: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """``run`` of x as an array [member, row, column] with zeros on land, back on the cells."""
        dense = x
        if not isinstance(self.place, slice):
            dense = np.zeros((self.shape[0] * self.shape[1], x.shape[1]), x.dtype)
            dense[self.place] = x
        result = np.moveaxis(run(np.moveaxis(dense.reshape(*self.shape, -1), 2, 0)), 0, 2)
        return result.reshape(dense.shape)[self.place].astype(x.dtype, copy=False)

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        scale = self.scale if product.averages else None

        def run(fields: FloatArray) -> FloatArray:
            result = run_program(self.program(product), fields if scale is None else fields * scale)
            return result if scale is None else result / scale

        return self.on_rectangle(x, run)

    def analytic_variance(self) -> FloatArray:
        volume = self._factory.diffusivity.cell_volume(self._patch)
        return np.minimum(self.model._moment(self._patch.ndim, 0) * volume, 1)

    def _loosened(self, tol: float) -> "SweepFilter":
        """This filter with roots of fewer poles, which are within `tol`."""
        tol = tolerance_for(float(self.analytic_variance().min()), tol)
        loose = copy(self)
        if tol > self._factory.settings.tol and self._factory.settings.boundary != "absorbing":
            loose.axes = {n: Axis(a.lines, self.model, tol / 2) for n, a in self.axes.items()}
        return loose

    def sketch(self, ndim: int, tol: float) -> Sketch:
        return Filter.sketch(self._loosened(tol), ndim, tol)

    def direct_variance(self, tol: float) -> FloatArray | None:
        """Rows are independent after a sweep along them, and a column has one cell of each."""
        if self.steps > 2 * len(self.axes):
            return None
        program = self._loosened(tol).program(Product.SQRT)
        if max(sweep.lap for _, sweep in program) > tol / 1000:
            return None
        variance = np.ones((1, *self.shape))
        for axis, sweep in program:
            variance = np.sum([run_program([(axis, s)], variance) for s in sweep.squared()], axis=0)
        return variance.ravel()[self.place]

    def known_variance(self) -> FloatArray | None:
        if not self.separable:
            return None
        diagonals = (self.axes[n].sweep(False).true_diagonal for n in (0, 1))
        return np.outer(*diagonals).ravel()[self.place]


def along(fields: FloatArray, axis: int) -> FloatArray:
    """fields[member, row, column] as [member, line, cell] for the lines along an axis."""
    return fields if axis else fields.swapaxes(1, 2)


def run_program(program: Program, fields: FloatArray) -> FloatArray:
    """Run sweeps over fields[member, row, column], which are left alone."""
    result = np.empty_like(fields)
    for axis, sweep in program:
        sweep(along(fields, axis), along(result, axis))
        fields = result
    return result


class RecursiveFactory(FilterFactory):
    """Sweeps along the rows and then the columns of each level, or down the water columns."""

    def __init__(
        self,
        model: RecursiveGaussian,
        length: tuple[FloatArray, bool],
        array: tuple[Mesh, Topology] | None,
        settings: Settings,
    ) -> None:
        self.model, self.settings, self.diffusivity = model, settings, Isotropic(*length)
        self._in_cells, self.array = length[1], array
        self.ndim, self.same_on_levels = 2 if array else 1, self.diffusivity.same_on_levels

    def build(self, patch: Patch) -> SweepFilter:
        array, absorbing = self.array, self.settings.boundary == "absorbing"
        rectangle = Rectangle.of_level(*array, patch) if array else Rectangle.of_columns(patch)
        conductance = face_conductance(patch, self.diffusivity.on_faces(patch), self._in_cells)
        axes = (1, 0) if array else (0,)
        lines = {axis: rectangle.lines(patch, conductance, axis, absorbing) for axis in axes}
        return SweepFilter(rectangle, patch, lines, self)


def _reaches_pole(mesh: Mesh, topology: Topology) -> bool:
    """Whether a row of cells circles a pole within about one row's distance."""
    if topology.caps or mesh.surface.radius is None or not topology.period[1]:
        return bool(topology.caps)
    points = mesh.points.reshape(*mesh.shape, 3)
    beside = points[[min(1, len(points) - 1), -min(2, len(points))]]
    return any(
        np.linalg.norm(row - row.mean(axis=0), axis=1).max()
        < 1.5 * np.linalg.norm(row - inner, axis=1).min()
        for row, inner in zip(points[[0, -1]], beside, strict=True)
    )


@factory_for.register
def _(
    model: RecursiveGaussian, domain: Domain, direction: Direction, settings: Settings
) -> FilterFactory:
    length = length_field(model.length, domain, direction, f"The {direction} length")
    if direction == "vertical":
        return RecursiveFactory(model, length, None, settings)
    refusal = "RecursiveGaussian needs rows and columns, not {}. Use Gaussian."
    topology = domain.mesh.rows_and_columns(refusal.format("an unstructured mesh or several faces"))
    if topology.folds:
        raise ValueError(refusal.format("a north fold"))
    if domain.mesh.skewed or any(topology.repeats) or _reaches_pole(domain.mesh, topology):
        # The same polynomial in the whole Laplacian (section 4b).
        diffusivity = domain.mesh.isotropic(*length)
        return SpectralFactory(model, diffusivity, 2, replace(settings, solver="implicit"))
    return RecursiveFactory(model, length, (domain.mesh, topology), settings)
