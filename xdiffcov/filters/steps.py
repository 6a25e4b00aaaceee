"""An operation as data: the steps that a field passes through, in memory or in chunks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from xdiffcov.domain.fills import warn_of_fills
from xdiffcov.filters.base import Direction, Product
from xdiffcov.runtime.arrays import AnyArray


@dataclass(frozen=True)
class Input:
    """Takes in what the user gave: makes the copies of a cell agree, and checks the values.

    `label` names it in messages, and `gaps` allows missing values on wet cells. `fills` are
    what the usual fill values have become by unpacking.
    """

    label: str = "The field"
    lazy: bool = False
    gaps: bool = False
    fills: tuple[float, ...] = ()

    def scaled(self, combine: Callable[..., AnyArray], x: AnyArray, scale: AnyArray) -> AnyArray:
        """x combined with D, which is 1 on land. Fill values could not be told afterwards."""
        warn_of_fills(x, scale != 1, self.label, self.fills)
        return combine(x, scale)


@dataclass(frozen=True)
class Noise:
    """Makes white noise from fields that hold the number of their member in every cell."""

    seed: int
    component: int


@dataclass(frozen=True)
class Step:
    """A product with the filters of one direction, or with one of their terms."""

    direction: Direction
    product: Product
    term: int | None = None


Chain: TypeAlias = Sequence[Input | Noise | Step]


@dataclass(frozen=True)
class Operation:
    """The sum of `chains`. `before` and `after` combine its input and its result with D."""

    name: str
    chains: Sequence[Chain]
    before: Callable[[AnyArray, AnyArray], AnyArray] | None = None
    after: Callable[[AnyArray, AnyArray], AnyArray] | None = None

    @property
    def normalized(self) -> bool:
        return bool(self.before or self.after)


def steps_in(chain: Chain, direction: Direction) -> list[Step]:
    """The steps of a chain in one direction."""
    return [step for step in chain if isinstance(step, Step) and step.direction == direction]
