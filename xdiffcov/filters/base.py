"""The two things that a model supplies to the operator: a factory, and the filters it builds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial, singledispatch
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.gaps import around_gaps
from xdiffcov.filters.sketch import Sketch
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.region import Window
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
        if self.boundary not in BOUNDARIES:
            raise ValueError(f"There is no boundary {self.boundary!r}. Choose from {BOUNDARIES}.")
        if self.solver not in SOLVERS:
            raise ValueError(f"There is no solver {self.solver!r}. Choose from {SOLVERS}.")
        if not (isinstance(self.tol, Real) and 1e-15 <= self.tol < 1):
            raise ValueError(
                f"tol={self.tol!r} is out of range. Give a number from 1e-15 to under 1."
            )


class Product(Enum):
    """What a filter multiplies by. S is the square root of its covariance."""

    SQRT = "S; a sum of filters has one for each of its terms instead"
    SQRT_ADJOINT = "Sᵀ"
    COVARIANCE = "Σ S Sᵀ"
    SMOOTH = "a weighted average of unscaled values, which keeps constants and the mean"
    HALF_SMOOTH = "an average of which two passes make SMOOTH; a sum has none"
    INVERSE = "(S Sᵀ)⁻¹"
    SQRT_INVERSE = "S⁻¹"

    @property
    def averages(self) -> bool:
        return self in (Product.SMOOTH, Product.HALF_SMOOTH)

    @property
    def inverts(self) -> bool:
        return self in (Product.INVERSE, Product.SQRT_INVERSE)


class Filter(ABC):
    """A covariance ``Σ S Sᵀ`` on the cells of a patch, with one root S for each of its `terms`.

    Roots act on values scaled by the square root of the cell size, so that their adjoints are
    plain transposes.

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
        """The filters whose covariances add up to this one's. Only they need a root."""
        return (self,)

    @abstractmethod
    def describe(self) -> str:
        """The method, in a few words."""

    @abstractmethod
    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        """A product with x[cell, member], in its precision, float32 or float64. x is left alone."""

    def around_gaps(self, product: Product, x: FloatArray, tol: float) -> FloatArray:
        """An average of the values of x that are not missing. Those stay missing."""
        return around_gaps(partial(self.multiply, product), x, tol, partial(self.share, product))

    def share(self, product: Product, chosen: FloatArray) -> FloatArray:
        """The part of an average's weight that lies on the cells where `chosen` is 1."""
        return self.multiply(product, chosen)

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
        both = np.stack([value, np.ones(len(value))], 1)
        total, weight = self.multiply(Product.HALF_SMOOTH, both).T
        # Absorbing walls take some of the weight, and negative lobes may take all.
        usable = (weight > 1e-3) & (total > 0)
        ratio = np.where(usable, total / np.maximum(weight, 1e-3) / value, 1)
        return plain / ratio ** (share / power)

    def known_variance(self) -> FloatArray | None:
        """The true diagonal of Σ S Sᵀ, if it can be had without probes."""
        return None

    def direct_variance(self, tol: float) -> FloatArray | None:
        """The diagonal of S Sᵀ for a root within `tol` of S, if that needs no probes."""
        return None

    def sketch(self, ndim: int, tol: float) -> Sketch:
        """What probes pass through: the root, or something cheaper that is within `tol` of it."""
        return Sketch(self.graph, partial(self.multiply, Product.SQRT), self.work)

    def unweighted(self) -> tuple["Filter", FloatArray | float]:
        """A term without the weight that it has in a mixture, and that weight."""
        return self, 1.0

    def restrict(self, cells: IntArray) -> "Filter":
        """This filter on some of its cells: right wherever the others are out of reach."""
        return _Embedded(self, cells)


class _Embedded(Filter):
    """A restriction that saves no work: the other cells hold zeros."""

    def __init__(self, whole: Filter, cells: IntArray) -> None:
        self._whole, self._cells = whole, cells
        self.steps, self.work, self.reach = whole.steps, whole.work, whole.reach

    @cached_property
    def graph(self) -> Graph:
        return self._whole.graph.restrict(self._cells)

    def multiply(self, product: Product, x: FloatArray) -> FloatArray:
        padded = np.zeros((len(self._whole.graph), x.shape[1]), x.dtype)
        padded[self._cells] = x
        return self._whole.multiply(product, padded)[self._cells]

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
    smooths : Whether the filters can average.
    inverts : Whether they have an inverse.
    peak : The largest variance of any mode, to which `tol` is relative. Infinite if it varies.
    """

    ndim: int
    terms: int = 1
    stride: int = 1
    same_on_levels: bool = False
    smooths: bool = True
    inverts: bool = False
    peak: float = 1.0

    @property
    def series(self) -> Sequence["FilterFactory"]:
        """The factories of the single series that its filters are made of, if they are."""
        return ()

    @abstractmethod
    def build(self, patch: Patch) -> Filter:
        """The filter on one patch."""

    def on_block(self, product: Product, block: FloatArray, window: Window) -> FloatArray | None:
        """What `Stage.run` would return, if there is a quicker way to it than through filters."""
        return None

    def variance_on_block(self, variance: FloatArray, window: Window) -> FloatArray | None:
        """The variance of S x, for independent x with this one, if that needs no probes."""
        return None


@singledispatch
def factory_for(
    model: Model, domain: Domain, direction: Direction, settings: Settings
) -> FilterFactory:
    """Bind a model to a domain. Each kind of model registers how."""
    raise TypeError(f"{model!r} cannot be used as {direction}=. Give a length or a model.")
