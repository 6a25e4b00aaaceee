"""The normalization, worked out by tasks or handed to them."""

from functools import partial

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from xdiffcov.chunks.cluster import has_cluster, in_task
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.sizing import fewer_levels, rechunked, whole_columns
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.chunks.windows import Prepared
from xdiffcov.grid.region import Window
from xdiffcov.normalization.estimate import Estimate, pooled
from xdiffcov.runtime.arrays import FloatArray


def scale_like(handle: Handle[Prepared], x: da.Array) -> da.Array:
    """D as (levels, *horizontal), in the chunks and the precision of x."""
    layout = handle.labels.layout
    chunks = x.chunks[-len(layout) :]
    if handle.deferred or (known := handle.pipeline.factors.scale) is None:
        scale = _lazy_scale(handle)
    else:
        name = f"diffcov-scale-{tokenize(handle.key, chunks)}"
        scale = da.from_array(known.reshape(layout), chunks, name=name)
    return rechunked(scale.astype(x.dtype), chunks)


def lazy_factors(handle: Handle[Prepared]) -> da.Array:
    """Λ as (levels, *horizontal)."""
    if isinstance(handle, TiledHandle):
        return handle.normalized(scale_only=False)
    return handle.map(_factors, "factors", _lazy_scale(handle))


def normalize_on_cluster(handle: Handle[Prepared]) -> None:
    """Have the workers do the probing, if the field was lazy and there is a cluster."""
    factors, wet = handle.pipeline.factors, handle.pipeline.domain.wet
    if factors.scale is None and handle.labels.chunks is not None and has_cluster():
        step, node = len(wet) if handle.definition.joins_levels else 1, handle.node()
        windows = [Window(range(k, k + step)) for k in range(0, len(wet), step)]
        found = dask.compute(*(dask.delayed(partial(_estimate, window=w))(node) for w in windows))
        variance = np.concatenate([estimate.variance for estimate in found])
        factors.normalize(pooled(variance, found, [int(w.cut(wet).sum()) for w in windows]))


def _lazy_scale(handle: Handle[Prepared]) -> da.Array:
    """D from a task for each level, unless they are joined, and for each set of columns."""
    if isinstance(handle, TiledHandle):
        return handle.normalized(scale_only=True)
    layout = handle.labels.layout
    variance = da.zeros(layout, chunks=(-1 if handle.definition.joins_levels else 1, *layout[1:]))
    variance = handle.map(_variance, "probe", variance)
    if handle.definition.vertical:
        variance = whole_columns(fewer_levels(variance, 0), 0)
    return handle.map(_scale, "scale", variance)


def _estimate(pipeline: Prepared, window: Window) -> Estimate:
    # With one level this is the only task that can run.
    with in_task(all_cores=len(window.levels) == len(pipeline.domain.wet)):
        return pipeline.factors.level_variance(window)


def _variance(pipeline: Prepared, _: FloatArray, window: Window) -> FloatArray:
    return _estimate(pipeline, window).variance


def _scale(pipeline: Prepared, variance: FloatArray, window: Window) -> FloatArray:
    return pipeline.factors.scale_from(variance[0], window)


def _factors(pipeline: Prepared, scale: FloatArray, window: Window) -> FloatArray:
    return scale * np.sqrt(pipeline.factors.extent(window))
