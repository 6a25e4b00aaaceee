"""The two things that a model supplies to the operator: a factory, and the filters it builds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.window import Window
from xdiffcov.models.base import Model
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.choice import SOLVERS
from xdiffcov.solvers.graph import Graph

Direction: TypeAlias = Literal["horizontal", "vertical"]
BOUNDARIES = ("no-flux", "absorbing")


@dataclass(frozen=True)
class Settings:
    """How a model is to be evaluated."""

    boundary: str = "no-flux"
    tol: float = 1e-6
    solver: str = "auto"

    def __post_init__(self) -> None:
        for name, choices in (("boundary", BOUNDARIES), ("solver", SOLVERS)):
            if getattr(self, name) not in choices:
                raise ValueError(
                    f"There is no {name} {getattr(self, name)!r}. Choose from {choices}."
                )
        if not (isinstance(self.tol, Real) and 1e-15 <= self.tol < 1):
            raise ValueError(
                f"tol={self.tol!r} is out of range. Give a number from 1e-15 to under 1."
            )


class Filter(ABC):
    """A covariance ``Σ S Sᵀ`` on the cells of a patch, with one root S for each of its `terms`.

    Methods take batches x[cell, member] in float32 or float64, leave them alone, and return the
    same precision. Roots act on values scaled by the square root of the cell size, so that their
    adjoints are plain transposes.

    Attributes
    ----------
    steps : The solver's steps in one product with a root.
    work : The cost of that product, in cell updates.
    reach : The most edges that a value travels in that product, or None if there is no limit.
    nbytes : What it holds beyond the usual for a cell, such as a factorization.
    """

    steps: int
    work: float
    reach: int | None
    nbytes: int = 0

    @property
    @abstractmethod
    def graph(self) -> Graph:
        """The cells' sizes, and their distances in correlation lengths."""

    @property
    def terms(self) -> Sequence["Filter"]:
        """The filters whose covariances add up to this one's. Only they need `root`."""
        return (self,)

    @abstractmethod
    def describe(self) -> str:
        """The method, in a few words."""

    def root(self, x: FloatArray) -> FloatArray:
        """S x."""
        raise TypeError("A sum of filters has one root for each of its terms.")

    def root_adjoint(self, x: FloatArray) -> FloatArray:
        """Sᵀ x."""
        raise TypeError("A sum of filters has one root for each of its terms.")

    def square(self, x: FloatArray) -> FloatArray:
        """Σ S Sᵀ x."""
        first, *rest = (term.root(term.root_adjoint(x)) for term in self.terms)
        return sum(rest, first)

    def smooth(self, x: FloatArray) -> FloatArray:
        """The weighted average of unscaled values, which keeps constants and the mean."""
        raise TypeError("A term of a sum does not keep the mean.")

    def half_smooth(self, x: FloatArray) -> FloatArray:
        """An average like `smooth`, two passes of which make `smooth`. Sums have none."""
        raise TypeError("A sum of filters has no half.")

    @abstractmethod
    def analytic_variance(self) -> FloatArray:
        """The diagonal of Σ S Sᵀ if there were no boundaries and the length were uniform."""

    def smoothed_variance(self, ndim: int) -> FloatArray:
        """The same, with the volume of the kernel smoothed (Purser et al. 2001, Appendix E).

        The power and the share match the first correction to the heat kernel in `ndim` dimensions.
        """
        power, share = -1 / (2 * ndim), (ndim + 2) / (3 * ndim)
        plain = self.analytic_variance()
        value = (self.graph.size / plain) ** power
        total, weight = self.half_smooth(np.stack([value, np.ones(len(value))], 1)).T
        # Absorbing walls take some of the weight, and negative lobes may take all.
        usable = (weight > 1e-3) & (total > 0)
        ratio = np.where(usable, total / np.maximum(weight, 1e-3) / value, 1)
        return plain / ratio ** (share / power)

    def known_variance(self) -> FloatArray | None:
        """The true diagonal of Σ S Sᵀ, if it can be had without probes."""
        return None

    def restrict(self, cells: IntArray) -> "Filter":
        """This filter on some of its cells: right wherever the others are out of reach."""
        return _Embedded(self, cells)


class ByName(Filter):
    """A filter whose products all take one route, which is told the name of the method."""

    @abstractmethod
    def _run(self, method: str, x: FloatArray) -> FloatArray:
        """The named method, of x."""

    def square(self, x: FloatArray) -> FloatArray:
        return self._run("square", x)

    def root(self, x: FloatArray) -> FloatArray:
        return self._run("root", x)

    def root_adjoint(self, x: FloatArray) -> FloatArray:
        return self._run("root_adjoint", x)

    def smooth(self, x: FloatArray) -> FloatArray:
        return self._run("smooth", x)

    def half_smooth(self, x: FloatArray) -> FloatArray:
        return self._run("half_smooth", x)


class _Embedded(ByName):
    """A restriction that saves no work: the other cells hold zeros."""

    def __init__(self, whole: Filter, cells: IntArray) -> None:
        self._whole, self._cells = whole, cells
        self.steps, self.work, self.reach = whole.steps, whole.work, whole.reach

    @cached_property
    def graph(self) -> Graph:
        return self._whole.graph.restrict(self._cells)

    def _run(self, method: str, x: FloatArray) -> FloatArray:
        padded = np.zeros((len(self._whole.graph), x.shape[1]), x.dtype)
        padded[self._cells] = x
        return getattr(self._whole, method)(padded)[self._cells]

    @property
    def terms(self) -> Sequence[Filter]:
        return [_Embedded(term, self._cells) for term in self._whole.terms]

    def describe(self) -> str:
        return self._whole.describe()

    def analytic_variance(self) -> FloatArray:
        return self._whole.analytic_variance()[self._cells]


class FilterFactory(ABC):
    """A model bound to a domain. It holds private copies of its parameters.

    Attributes
    ----------
    ndim : 2 to build a filter for each level, 1 for groups of columns, 3 for the whole domain.
    terms : The number of terms of each filter.
    stride : The most rows or columns of the array that one edge of a graph spans.
    same_on_levels : Whether levels with equal patches may share one filter.
    smooths : Whether the filters have a `smooth`.
    inverts : Whether they have an `inverse` and a `root_inverse`.
    peak : The largest variance of any mode, to which `tol` is relative. Infinite if it varies.
    """

    ndim: int
    terms: int = 1
    stride: int = 1
    same_on_levels: bool = False
    smooths: bool = True
    inverts: bool = False
    peak: float = 1.0

    @abstractmethod
    def build(self, patch: Patch) -> Filter:
        """The filter on one patch."""

    def on_block(self, method: str, block: FloatArray, window: Window) -> FloatArray | None:
        """What `Stage.run` would return, if there is a quicker way to it than through filters."""
        return None


@singledispatch
def factory_for(
    model: Model, domain: Domain, direction: Direction, settings: Settings
) -> FilterFactory:
    """Bind a model to a domain. Each kind of model registers how."""
    raise TypeError(f"{model!r} cannot be used as {direction}=. Give a length or a model.")
