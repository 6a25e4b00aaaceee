"""Keeping dask from reading members faster than it can finish them."""

from itertools import product
from typing import Any

import numpy as np

from xdiffcov.arrays import AnyArray


def in_turn(x: AnyArray, leading: int, needed: AnyArray | None) -> AnyArray:
    """x, whose chunks along the `leading` axes are taken up in turn, and only after `needed`.

    If all reads depend on the same tasks, dask orders them all at once, and every member then waits
    in memory between levels and columns. So each chunk of members also gets a task of its own.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.task_spec import Task

    shape = (*x.numblocks[:leading], *(1,) * (x.ndim - leading))
    name = f"diffcov-ticket-{tokenize(x)}"
    tasks = (Task((name, *index), _marker, x.ndim) for index in product(*map(range, shape)))
    waits = [da.Array({t.key: t for t in tasks}, name, [(1,) * n for n in shape], dtype=bool)]
    if needed is not None:
        waits.append(needed.map_blocks(_done, chunks=(1,) * needed.ndim, dtype=bool).all())
    return da.map_blocks(_after, x, *waits, meta=x._meta, chunks=x.chunks, token="diffcov-wait")


def _marker(ndim: int) -> Any:
    return np.ones((1,) * ndim, bool)


def _done(block: AnyArray) -> Any:
    return _marker(block.ndim)


def _after(x: AnyArray, *waits: Any) -> AnyArray:
    return x
