"""The horizontal stage over an array, by the route that suits its factory."""

from functools import partial, singledispatch
from typing import Protocol

from xdiffcov.chunks.halos import HaloDepth, felt_distance, fit_halo
from xdiffcov.chunks.windows import Shared, map_windows
from xdiffcov.filters.base import FilterFactory
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.window import Window
from xdiffcov.runtime.arrays import AnyArray, FloatArray


class Staged(Shared, Protocol):
    horizontal: Stage | None


@singledispatch
def across(
    factory: FilterFactory, shared: Staged, x: AnyArray, method: str, term: int | None
) -> AnyArray:
    """A method of the horizontal filters, or of one term, on x(..., levels, *horizontal).

    Horizontal chunks get halos, or are merged if the filter's reach has no limit. A factory with a
    better way registers it.
    """
    reach = partial(_reach, shared.horizontal, method, term)
    return map_windows(horizontal, shared, x, method, term, reach=reach, columns=factory.ndim == 3)


def _reach(stage: Stage | None, method: str, term: int | None) -> HaloDepth:
    assert stage is not None

    def measure(axis: int, chunks: tuple[int, ...]) -> int:
        key = method, term, axis, chunks
        return stage.halos.get(key, lambda: felt_distance(stage, *key))

    roots = 1 if method in ("root", "root_adjoint") else 2
    return HaloDepth(None if stage.reach is None else roots * stage.reach, measure)


def whole_if_cheaper(stage: Stage, x: AnyArray, method: str) -> AnyArray:
    """A lazy x without horizontal chunks, if `across` would merge them all anyway."""
    axes = range(x.ndim - len(stage.domain.mesh.dims), x.ndim)
    own_route = across.dispatch(type(stage.factory)) is not across.dispatch(FilterFactory)
    if own_route or all(x.numblocks[axis] == 1 for axis in axes):
        return x
    merged, depth = fit_halo(x, stage.domain, _reach(stage, method, None), axes)
    return x if any(depth.values()) else merged


def horizontal(
    shared: Staged, x: FloatArray, window: Window, method: str, term: int | None
) -> FloatArray:
    """The step for one block. With a vertical stage, members go through all levels in turn."""
    assert shared.horizontal is not None
    return shared.horizontal.run(x, window, method, term, bool(shared.terms[1]))
