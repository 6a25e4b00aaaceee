"""What the user asked for, and the order of the steps that each operation on it takes."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product as pairs
from operator import mul, truediv

from xdiffcov.filters.base import Product, Settings
from xdiffcov.filters.steps import Chain, Input, Noise, Operation, Step
from xdiffcov.models.base import Model


@dataclass(frozen=True, eq=False)
class Definition:
    """C = D S Sᵀ D with S = S_vertical S_horizontal, and the filter that keeps the mean.

    The two factors do not commute over topography, so S is always followed by its own transpose.
    If the models have several terms, S has one component for each pair of them.
    """

    horizontal: Model | None
    vertical: Model | None
    settings: Settings

    @cached_property
    def _extents(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """The terms of each model, and the directions that it spans."""
        return (
            self.horizontal._extent(2) if self.horizontal else (1, 0),
            self.vertical._extent(1) if self.vertical else (1, 0),
        )

    @property
    def ndim(self) -> int:
        """The number of directions in which cells are correlated."""
        return self._extents[0][1] + self._extents[1][1]

    @property
    def joins_levels(self) -> bool:
        """Whether the horizontal model acts vertically too."""
        return self._extents[0][1] == 3

    @property
    def components(self) -> list[tuple[int, int]]:
        """The horizontal and the vertical term of each component of S."""
        return list(pairs(range(self._extents[0][0]), range(self._extents[1][0])))

    def factor_units(self, vertical: str) -> str:
        """The units of Λ, the square root of those of a cell's size, for levels in a given unit."""
        by_unit = {"m": ("m^0.5", "m^1.5"), "Pa": ("Pa^0.5", "m Pa^0.5"), "cell": ("1", "m")}
        return "m" if self.ndim == 2 else by_unit[vertical][self.ndim == 3]

    def apply(self, given: Input) -> Operation:
        """C x."""
        chains: list[Chain] = [
            [
                given,
                *self._vertical(Product.SQRT_ADJOINT, term),
                *self._horizontal(Product.COVARIANCE),
                *self._vertical(Product.SQRT, term),
            ]
            for term in range(self._extents[1][0])
        ]
        return Operation("apply", chains, before=partial(given.scaled, mul), after=mul)

    def sqrt(self, given: Input, component: int) -> Operation:
        """One component of D S, times v."""
        return Operation("sqrt", [[given, *self._sqrt(component)]], after=mul)

    def sqrt_adjoint(self, given: Input, component: int) -> Operation:
        """The transpose of `sqrt`."""
        steps = [replace(step, product=Product.SQRT_ADJOINT) for step in self._sqrt(component)]
        return Operation("sqrt_adjoint", [[given, *steps[::-1]]], before=partial(given.scaled, mul))

    def sample(self, seed: int) -> Operation:
        """Random fields with correlation C."""
        chains: list[Chain] = [
            [Noise(seed, c), *self._sqrt(c)] for c in range(len(self.components))
        ]
        return Operation("sample", chains, after=mul)

    def inverse(self, given: Input) -> Operation:
        """C⁻¹ x."""
        steps = self._sandwich(Product.INVERSE, Product.SQRT_INVERSE)
        return Operation(
            "inverse", [[given, *steps]], before=partial(given.scaled, truediv), after=truediv
        )

    def smooth(self, given: Input) -> Operation:
        """The local mean of the values of x that are not missing."""
        steps = self._sandwich(Product.SMOOTH, Product.HALF_SMOOTH)
        return Operation("smooth", [[replace(given, gaps=True), *steps]])

    def _sqrt(self, component: int) -> list[Step]:
        level, column = self.components[component]
        return self._horizontal(Product.SQRT, level) + self._vertical(Product.SQRT, column)

    def _sandwich(self, whole: Product, half: Product) -> list[Step]:
        """A horizontal product between two vertical halves of it."""
        if self.horizontal is None or self._extents[1][0] > 1:  # a sum has no half
            return self._horizontal(whole) + self._vertical(whole)
        return self._vertical(half) + self._horizontal(whole) + self._vertical(half)

    def _horizontal(self, product: Product, term: int | None = None) -> list[Step]:
        return [Step("horizontal", product, term)] if self.horizontal else []

    def _vertical(self, product: Product, term: int | None = None) -> list[Step]:
        return [Step("vertical", product, term)] if self.vertical else []
