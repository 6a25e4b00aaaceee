"""The horizontal stage over an array, by the route that suits its recipe."""

from functools import singledispatch
from typing import Protocol

from xdiffcov.arrays import AnyArray, FloatArray
from xdiffcov.chunks.halos import Reach, felt_distance
from xdiffcov.chunks.windows import Shared, map_windows
from xdiffcov.filters.base import Recipe
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.window import Window


class Staged(Shared, Protocol):
    horizontal: Stage | None


@singledispatch
def across(recipe: Recipe, shared: Staged, x: AnyArray, method: str, term: int | None) -> AnyArray:
    """A method of the horizontal filters, or of one term, on x(..., levels, *horizontal).

    Horizontal chunks get halos, or are merged if the filter's reach has no limit. A recipe with a
    better way registers it.
    """
    stage = shared.horizontal
    assert stage is not None

    def measure(axis: int, chunks: tuple[int, ...]) -> int:
        key = method, term, axis, chunks
        return stage.halos.get(key, lambda: felt_distance(stage, *key))

    def reach() -> Reach:
        roots = 1 if method in ("root", "root_adjoint") else 2
        return Reach(None if stage.reach is None else roots * stage.reach, measure)

    return map_windows(_horizontal, shared, x, method, term, reach=reach, columns=recipe.ndim == 3)


def _horizontal(
    shared: Staged, x: FloatArray, window: Window, method: str, term: int | None
) -> FloatArray:
    assert shared.horizontal is not None
    return shared.horizontal.run(x, window, method, term)
