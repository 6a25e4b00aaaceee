"""Reducing an ensemble chunk by chunk, on arrays (..., levels, positions) of either kind."""

from collections.abc import Callable

import dask.array as da
import numpy as np

from xdiffcov.chunks.handle import shared
from xdiffcov.chunks.sizing import merged
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy


def whole_levels(x: AnyArray, vertical: int) -> tuple[AnyArray, AnyArray]:
    """x with its horizontal axes made one, and the number of each level as (levels, 1)."""
    levels = np.arange(x.shape[vertical])[:, None]
    if is_lazy(x):
        x = merged(x, {a: (x.shape[a],) for a in range(vertical + 1, x.ndim)}, range(vertical + 1))
        levels = da.from_array(levels, (x.chunks[vertical], 1))
    return x.reshape(*x.shape[: vertical + 1], -1), levels


def shifted(x: AnyArray, step: int) -> AnyArray:
    """x at the next level, or at the one before. The last repeats."""
    if x.shape[-2] == 1:
        return x
    parts = [x[..., 1:, :], x[..., -1:, :]] if step > 0 else [x[..., :1, :], x[..., :-1, :]]
    moved: AnyArray = np.concatenate(parts, axis=-2)
    return moved.rechunk(x.chunks) if is_lazy(x) else moved


def map_levels(
    function: Callable[..., FloatArray],
    job: object,
    key: str,
    width: int,
    *arrays: AnyArray,
    total: bool = False,
) -> AnyArray:
    """``function(job, *blocks)``, whose last axis has `width`. `key` is a hash of the job.

    For a `total` it sums over the members in its blocks, and those sums are added up.
    """
    if not is_lazy(arrays[0]):
        result = function(job, *arrays)
        return result[0] if total else result
    first = arrays[0]
    chunks = [*first.chunks[:-1], (width,)]
    chunks[0] = (1,) * len(chunks[0]) if total else chunks[0]
    options = {"chunks": tuple(chunks), "meta": np.empty((0,) * first.ndim)}
    node = shared(job, f"diffcov-estimate-{key}")
    lazy = da.map_blocks(
        _call, first, *arrays[1:], function=function, job=node, token="estimate", **options
    )
    return lazy.sum(axis=0, split_every=2) if total else lazy


def _call(*blocks: FloatArray, function: Callable[..., FloatArray], job: object) -> FloatArray:
    return function(job, *blocks)


def like(x: AnyArray, other: AnyArray) -> AnyArray:
    """x in the chunks of another array of its shape, if that is lazy."""
    return x.rechunk(other.chunks) if is_lazy(other) else x
