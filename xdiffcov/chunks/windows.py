"""Running a function of blocks over a NumPy or a dask array on a domain.

Arrays have the shape (..., levels, *horizontal). Functions take a block (fields, levels,
positions) and its `Window`, so they are the same for both kinds of array.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from xdiffcov.chunks.halos import HaloDepth, fit_halo
from xdiffcov.chunks.sizing import BY_TASKS
from xdiffcov.chunks.task_ordering import level_by_level
from xdiffcov.grid.topology import Fold, Topology
from xdiffcov.grid.window import Window
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray, is_lazy


class Shared(Protocol):
    """What all tasks need. It enters a graph once, as its `node`, whose value has the `Domain`."""

    domain: Any
    key: str
    terms: tuple[int, int]

    def node(self) -> Any: ...


def is_whole(x: AnyArray, layout: tuple[int, ...]) -> bool:
    """Whether each chunk of `x` covers the whole domain."""
    return all(len(sizes) == 1 for sizes in x.chunks[-len(layout) :])


def map_windows(
    function: Callable[..., FloatArray],
    shared: Shared,
    x: AnyArray,
    *args: Any,
    reach: Callable[[], HaloDepth] | None = None,
    columns: bool = False,
) -> AnyArray:
    """``function(shared, block, window, *args)`` over `x`, lazily if `x` is lazy.

    `reach` is asked only if `x` has horizontal chunks; without it, cells are independent.
    `columns` says that the result depends on all levels.
    """
    domain = shared.domain
    vertical = x.ndim - len(domain.layout)
    if not is_lazy(x):
        block = np.ascontiguousarray(x).reshape(-1, *domain.wet.shape)
        return function(shared, block, Window(range(len(domain.wet))), *args).reshape(x.shape)

    import dask.array as da

    original = x.chunks
    across = range(vertical + 1, x.ndim)
    depth = dict.fromkeys(across, 0)
    if reach is not None and any(len(original[axis]) > 1 for axis in across):
        x, depth = fit_halo(x, domain, reach(), across)
    if columns:
        x = x.rechunk({vertical: -1})
    positions: AnyArray = None
    if any(depth.values()) or any(x.numblocks[axis] > 1 for axis in across):
        positions = _positions(x.chunks[vertical + 1 :])[(None,) * (vertical + 1)]
    keywords = {
        "step": function,
        "shared": shared.node(),
        "arguments": args,
        "dims": domain.dims[len(domain.dims) - len(across) :],
        "meta": np.empty((0,) * x.ndim, x.dtype),
        "token": f"diffcov-{function.__name__.strip('_')}",
    }
    if not any(depth.values()) and (shared.terms[1] or x.numblocks[vertical] == 1):
        # Columns need all levels of a member. Without the tasks of `levels` before them, the tasks
        # that read are roots, which a cluster holds back until there is room. A single chunk of
        # levels has no order to keep.
        ends = vertical, tuple(np.cumsum([0, *x.chunks[vertical]]).tolist())
        result = da.map_blocks(_root_task, x, positions, ends=ends, **keywords)
        return result.rechunk(original, method=BY_TASKS)
    levels, keywords["after"] = level_by_level(x.chunks[vertical], vertical, x.ndim)
    if not any(depth.values()):
        result = da.map_blocks(_task, x, positions, levels, **keywords)
        return result.rechunk(original, method=BY_TASKS)

    topology = domain.mesh.topology
    assert topology is not None
    rows = slice(0, x.shape[-2])
    for fold in topology.folds if depth[across[1]] else ():
        count = min(depth[across[1]], topology.shape[0])
        x, positions = (_unfold(array, topology, fold, rows, count) for array in (x, positions))
        rows = rows if topology.at_end(fold) else slice(count, rows.stop + count)
    boundary = dict.fromkeys(range(x.ndim), "none")
    for axis, period in zip(across, topology.period, strict=True):
        boundary[axis] = "periodic" if period and depth[axis] else "none"
    result = da.map_overlap(
        _task,
        x,
        positions,
        levels,
        depth=[depth, depth, 0],
        boundary=[boundary, boundary, "none"],
        align_arrays=False,
        allow_rechunk=False,
        **keywords,
    )
    return result[..., rows, :].rechunk(original, method=BY_TASKS)


def _root_task(
    x: FloatArray, positions: IntArray | None, ends: Any, block_id: Any = None, **keywords: Any
) -> FloatArray:
    """`_task`, with the levels from the block's index along an axis, and that axis's chunks."""
    axis, edges = ends
    return _task(x, positions, np.arange(*edges[block_id[axis] :][:2]), **keywords)


def _task(
    x: FloatArray,
    positions: IntArray | None,
    levels: IntArray,
    step: Callable[..., FloatArray],
    shared: Shared,
    arguments: tuple[Any, ...],
    dims: tuple[str, ...],
    after: None = None,
) -> FloatArray:
    """The step on one chunk. `positions` is None if it has them all. `after` is only awaited."""
    if x.size == 0:
        return x
    span, mesh = range(int(levels.min()), int(levels.max()) + 1), shared.domain.mesh
    positions = None if positions is None else positions.ravel()
    count = len(mesh) if positions is None else len(positions)
    block = np.ascontiguousarray(x).reshape(-1, len(span), count)
    if dims != mesh.dims:  # the graph was built before the grid was read
        index = np.arange(count) if positions is None else positions
        positions = np.ravel_multi_index(
            np.unravel_index(index, mesh.shape[::-1])[::-1], mesh.shape
        )
    with threads.serial():
        if positions is None or (np.diff(positions) > 0).all():
            window = Window(span, positions if count < len(mesh) else None)
            return step(shared, block, window, *arguments).reshape(x.shape)
        # A halo that wraps or folds is out of order, and may hold a position twice.
        distinct, first, back = np.unique(positions, return_index=True, return_inverse=True)
        window = Window(span, distinct if len(distinct) < len(mesh) else None)
        result = step(shared, block.take(first, axis=2), window, *arguments)
        return result.take(back, axis=2).reshape(x.shape)


def _positions(chunks: tuple[tuple[int, ...], ...]) -> AnyArray:
    """The flat index of each horizontal cell."""
    import dask.array as da

    shape = tuple(map(sum, chunks))
    axes = [da.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks]
    pairs = (item for number, axis in enumerate(axes) for item in (axis, (number,)))
    meta = np.empty((0,) * len(shape), np.int64)
    indices = tuple(range(len(shape)))
    return da.blockwise(_flat_index, indices, *pairs, shape=shape, meta=meta, align_arrays=False)


def _flat_index(*axes: IntArray, shape: tuple[int, ...]) -> IntArray:
    return np.asarray(np.ravel_multi_index(np.ix_(*axes), shape))


def _unfold(x: AnyArray, topology: Topology, fold: Fold, rows: slice, count: int) -> AnyArray:
    """Extend the outermost chunks with the mirror image of the `count` rows next to a fold.

    `map_overlap` knows no fold. Blocks find their cells by position, so the image need only be
    within the halo's margin of its true place.
    """
    import dask.array as da

    last = topology.at_end(fold)
    near = slice(rows.stop - count, rows.stop) if last else slice(rows.start, rows.start + count)
    image = x[..., near, :][..., ::-1, ::-1]
    shift, period = fold.columns - (topology.shape[1] - 1), topology.period[1]
    if period:  # the shortest way round
        shift = (shift + period // 2) % period - period // 2
    image = da.roll(image, shift, axis=-1).rechunk({x.ndim - 1: x.chunks[-1]})
    sizes = list(x.chunks[-2])
    sizes[-1 if last else 0] += count
    joined = da.concatenate([x, image] if last else [image, x], axis=-2)
    return joined.rechunk({x.ndim - 2: tuple(sizes)})
