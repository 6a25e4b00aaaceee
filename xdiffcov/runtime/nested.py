"""Finding and replacing values within nested dataclasses and containers."""

from collections.abc import Callable
from copy import copy
from dataclasses import is_dataclass
from typing import Any, TypeVar

Whole = TypeVar("Whole")
Leaf = TypeVar("Leaf")


def replaced(
    whole: Whole, kind: type[Leaf] | Callable[[Any], bool], change: Callable[[Leaf], Any]
) -> Whole:
    """A copy with `change` of each value of a kind, or that passes a test.

    Nothing is validated or derived again.
    """

    def visit(thing: Any) -> Any:
        if isinstance(thing, kind) if isinstance(kind, type) else kind(thing):
            return change(thing)
        if isinstance(thing, list | tuple):
            return getattr(thing, "_make", type(thing))(map(visit, thing))
        if type(thing) is dict:
            return {key: visit(value) for key, value in thing.items()}
        if is_dataclass(thing) and not isinstance(thing, type):
            thing = copy(thing)
            vars(thing).update(visit(vars(thing)))
        return thing

    return visit(whole)


def leaves(whole: object, kind: type[Leaf]) -> list[Leaf]:
    """The values that `replaced` would change, in its order."""
    found: list[Leaf] = []
    replaced(whole, kind, found.append)
    return found
