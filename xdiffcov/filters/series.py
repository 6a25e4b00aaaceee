"""The series of a model on a grid that is only ever seen in tiles.

A series depends on one number of the whole grid: the bound on the eigenvalues of a level. A survey
of all tiles finds it, and each tile then uses it in place of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import FilterFactory
from xdiffcov.filters.columns import TabulatedFactory
from xdiffcov.filters.mixture import MixtureFactory
from xdiffcov.filters.spectral import SpectralFactory
from xdiffcov.grid.diffusivity import Diffusivity
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.sections import level_key, level_patch
from xdiffcov.models.mixture import Mixture, SideLobes
from xdiffcov.models.spline import Spline
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.polynomial import MOST_STEPS, series_for

_STIFFEST_COLUMN = 1e12  # a length of half a million of the thinnest layer


def is_local(model: Any) -> bool:
    """Whether a model is made of series that need nothing of the grid but that bound."""
    if isinstance(model, SideLobes):
        return is_local(model.model)
    if isinstance(model, Mixture):
        return all(map(is_local, model.components))
    return model is None or (model.is_spectral and not isinstance(model, Spline))


def spectral_factories(factory: FilterFactory) -> list[SpectralFactory]:
    """The factories of the series within that of a local model."""
    if isinstance(factory, MixtureFactory):
        return [leaf for inner in factory._factories for leaf in spectral_factories(inner)]
    if isinstance(factory, TabulatedFactory):
        return spectral_factories(factory._inner)
    if isinstance(factory, SpectralFactory):
        return [factory]
    return [leaf for inner in factory.series for leaf in spectral_factories(inner)]


class Bounded(Diffusivity):
    """Graphs with the `bounds` of each level of the whole grid, and without their `rim`.

    The cells of a tile's rim have guessed sizes, and so might pass the bound.
    """

    def __init__(self, inner: Diffusivity, bounds: FloatArray, rim: BoolArray | None) -> None:
        self._inner, self._bounds, self._rim = inner, bounds, rim
        self.stride, self.same_on_levels = inner.stride, inner.same_on_levels

    def cell_volume(self, patch: Patch) -> FloatArray:
        return self._inner.cell_volume(patch)

    def graph(self, patch: Patch, boundary: str) -> Graph:
        graph = self._inner.graph(patch, boundary)
        if self._rim is None:  # water columns, of which a few may be stiffer still
            return graph.with_bound(max(graph.bound, self._bounds[0]))
        rim = self._rim[self._inner.positions(patch)]
        return graph.without(rim).with_bound(self._bounds[patch.level[0]])


class Bounds(NamedTuple):
    """The bounds of the whole grid as [series, level of a tile], and the tile's rim."""

    values: FloatArray
    rim: BoolArray


def use_bounds(factory: FilterFactory, bounds: Bounds) -> None:
    """Make a tile's horizontal filters those of the whole grid."""
    for leaf, own in zip(spectral_factories(factory), bounds.values, strict=True):
        leaf._diffusivity = Bounded(leaf._diffusivity, own, bounds.rim)
        if leaf._settings.solver == "auto":
            leaf._settings = replace(leaf._settings, solver="chebyshev")
    factory.same_on_levels &= not np.ptp(bounds.values, axis=1).any()


def use_one_bound(factory: FilterFactory) -> None:
    """Give all columns the same series, so that results do not depend on how they are grouped."""
    for leaf in spectral_factories(factory):
        leaf._diffusivity = Bounded(leaf._diffusivity, np.array([_STIFFEST_COLUMN]), None)


def graphs_of(factory: FilterFactory, domain: Domain) -> Iterator[tuple[int, Patch, list[Graph]]]:
    """The graph of each series on each wet level. Alike levels give the very same ones."""
    mesh, levels, wet, token = domain.mesh, domain.levels, domain.wet, None
    for level in np.flatnonzero(wet.any(axis=1)).tolist():
        alike = factory.same_on_levels and len(wet) > 1
        before, token = token, level_key(levels, wet, level) if alike else level
        if token != before:
            patch = level_patch(mesh, levels, wet, level)
            graphs = [
                leaf._diffusivity.graph(patch, leaf._settings.boundary)
                for leaf in spectral_factories(factory)
            ]
        yield level, patch, graphs


def degree(leaf: SpectralFactory, bound: float, tol: float) -> float:
    """Of the Chebyshev series on a graph with this bound. Infinite if none will do."""
    series = series_for(leaf._spectrum, bound, tol, MOST_STEPS)
    return np.inf if series is None else len(series) - 1
