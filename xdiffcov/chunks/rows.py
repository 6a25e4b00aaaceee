"""Regrouping the lazy arrays of a mesh, chunk by chunk."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from xdiffcov.grid.polygons import by_rows
from xdiffcov.runtime.arrays import AnyArray, is_lazy


@by_rows.register
def _(rows: da.Array, function: Callable[..., Any], whole: AnyArray, like: np.ndarray) -> da.Array:
    whole = whole.rechunk(-1) if is_lazy(whole) else whole
    chunks, meta = (rows.chunks[0], *like.shape[1:]), np.empty((0,) * like.ndim, like.dtype)
    return rows.map_blocks(function, whole, chunks=chunks, meta=meta)
