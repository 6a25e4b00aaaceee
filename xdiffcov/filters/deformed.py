"""A filter on a plane of deformed coordinates, interpolated back to the grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.map_plane import is_projected, warn_of_distortion
from xdiffcov.filters.base import Direction, Filter, FilterFactory, Product, Settings, factory_for
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.plane import Plane
from xdiffcov.grid.sections import level_patch
from xdiffcov.models.deformed import Deformed
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.units import dequantify


class Interpolated(Filter):
    """The root P S, for a square interpolation matrix P."""

    reach = None

    def __init__(self, inner: Filter, matrix: sparse.csr_array) -> None:
        self._inner, self._matrix = inner, matrix
        self.steps, self.work = inner.steps, inner.work + matrix.nnz
        self.nbytes = inner.nbytes + 12 * matrix.nnz

    @property
    def graph(self) -> Graph:
        return self._inner.graph

    @property
    def terms(self) -> Sequence[Filter]:
        return [Interpolated(term, self._matrix) for term in self._inner.terms]

    def describe(self) -> str:
        return f"interpolated from {self._inner.describe()}"

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        if product is not Product.SQRT:
            x = (self._matrix.T @ x).astype(x.dtype, copy=False)
        x = self._inner.multiply(product, x)
        if product is not Product.SQRT_ADJOINT:
            x = (self._matrix @ x).astype(x.dtype, copy=False)
        return x

    def analytic_variance(self) -> FloatArray:
        return np.exp(self._matrix @ np.log(self._inner.analytic_variance()))

    def smoothed_variance(self, ndim: int) -> FloatArray:
        terms = (term.smoothed_variance(ndim) for term in self._inner.terms)
        return np.exp(self._matrix @ np.log(sum(terms)))


class DeformedFactory(FilterFactory):
    """The inner model lives on a grid of the same shape that just covers the deformed one."""

    ndim, same_on_levels, smooths = 2, True, False

    def __init__(self, model: Deformed, domain: Domain, settings: Settings) -> None:
        deformation = model.deformation
        if "regions" in domain.notes:
            raise ValueError("Deformed acts on a whole plane. Leave out regions=, or use Aspect.")
        Plane.of(deformation._domain.mesh if is_projected(domain) else domain.mesh, domain.wet)
        domain.check(deformation.dx, "The deformation", complete=False)
        plane = deformation._plane
        warn_of_distortion(domain, plane, "Deformed")
        images = plane.points + deformation._shift
        origin = np.where(plane.periodic, plane.points.min(axis=0), images.min(axis=0))
        stretched = np.ptp(images, axis=0) / (np.array(plane.counts) - 1)
        spacing = np.where(plane.periodic, abs(plane.spacing), stretched)
        cover = Plane(plane.counts, origin, spacing, plane.periodic)
        axes = {
            name: (name, origin[a] + spacing[a] * np.arange(plane.counts[a]), {"units": "m"})
            for a, name in ((1, "y"), (0, "x"))
        }
        blank = xr.DataArray(np.ones(plane.counts[::-1]), axes)
        periodic = [name for name, wraps in zip("xy", plane.periodic, strict=True) if wraps]
        self._domain = domain_for(blank, None, periodic=periodic or False)
        inner: Any = model.model
        if isinstance(length := vars(inner).get("length"), xr.DataArray):
            values = deformation._domain.field(length, "The length", positive=True)[0]
            matrix = plane.interpolation(deformation._origins(cover.points))
            moved = blank.copy(data=np.exp(matrix @ np.log(values)).reshape(blank.shape))
            inner = replace(inner, length=moved.assign_attrs(dequantify(length).attrs))
        self._inner = factory_for(inner, self._domain, "horizontal", settings)
        self._matrix, self.terms = cover.interpolation(images), self._inner.terms

    def build(self, patch: Patch) -> Filter:
        cells = level_patch(self._domain.mesh, None, self._domain.wet, 0)
        matrix = self._matrix[patch.position][:, cells.position]
        return Interpolated(self._inner.build(cells), matrix)


@factory_for.register
def _(model: Deformed, domain: Domain, direction: Direction, settings: Settings) -> FilterFactory:
    if direction != "horizontal":
        raise ValueError("A deformation is horizontal. Pass Deformed as horizontal=.")
    return DeformedFactory(model, domain, settings)
