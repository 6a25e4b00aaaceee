"""Running a function that needs whole levels over an array (..., levels, *horizontal)."""

from collections.abc import Callable
from itertools import accumulate
from math import prod
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from xdiffcov.chunks.cluster import in_task
from xdiffcov.chunks.handle import shared
from xdiffcov.chunks.sizing import at_least, merged, rechunked
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy

OnLevels: TypeAlias = Callable[[FloatArray, range], FloatArray]
"""A function of a block (fields, levels, positions) and the numbers of its levels."""


def map_slices(
    function: OnLevels,
    key: str,
    x: AnyArray,
    vertical: int,
    shape: tuple[int, ...] | None = None,
    columns: bool = False,
) -> AnyArray:
    """`function` on whole levels of x, or on whole `columns` too. `key` is a hash of it.

    The result is like x, or else is in float64 with `shape` in place of the horizontal axes.
    """
    tail = x.shape[vertical + 1 :] if shape is None else shape
    dtype = x.dtype if shape is None else np.dtype(float)
    if not x.size:
        return np.empty((*x.shape[: vertical + 1], *tail), dtype)
    if not is_lazy(x):
        return _run(function, x, vertical, 0, tail)
    whole = {axis: (x.shape[axis],) for axis in range(vertical + 1 - columns, x.ndim)}
    y = merged(
        rechunked(x, (at_least(sizes, 1) for sizes in x.chunks)),
        whole,
        range(vertical + 1 - columns),
    )
    across = range(vertical + 1, x.ndim)
    result = da.map_blocks(
        _task,
        y,
        function=shared(function, f"diffcov-slices-{key}"),
        vertical=vertical,
        starts=tuple(accumulate(y.chunks[vertical], initial=0)),
        tail=tail,
        drop_axis=across,
        new_axis=range(vertical + 1, vertical + 1 + len(tail)),
        chunks=(*y.chunks[: vertical + 1], *((size,) for size in tail)),
        meta=np.empty((0,) * (vertical + 1 + len(tail)), dtype),
        token="diffcov-slices",
    )
    return rechunked(result, x.chunks) if shape is None else result


def _task(
    x: FloatArray,
    function: OnLevels,
    vertical: int,
    starts: tuple[int, ...],
    tail: tuple[int, ...],
    block_id: Any = None,
) -> FloatArray:
    with in_task():
        return _run(function, x, vertical, starts[block_id[vertical]], tail)


def _run(
    function: OnLevels, x: FloatArray, vertical: int, start: int, tail: tuple[int, ...]
) -> FloatArray:
    block = np.ascontiguousarray(x).reshape(prod(x.shape[:vertical]), x.shape[vertical], -1)
    result = function(block, range(start, start + x.shape[vertical]))
    return result.reshape(*x.shape[: vertical + 1], *tail)
