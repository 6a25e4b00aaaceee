"""Small tasks that steer the order in which dask takes up members and levels."""

from itertools import accumulate, pairwise, product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xdiffcov.kernels.packing import count_odd


def in_turn(x: da.Array, leading: int, needed: da.Array | None) -> da.Array:
    """x, whose chunks along the `leading` axes are taken up in turn, and only after `needed`.

    If all reads depend on the same tasks, dask orders them all at once, and every member then waits
    in memory between levels and columns. So each chunk of members also gets a task of its own.
    """
    shape = (*x.numblocks[:leading], *(1,) * (x.ndim - leading))
    name = f"diffcov-ticket-{tokenize(x)}"
    tasks = (Task((name, *index), _marker, x.ndim) for index in product(*map(range, shape)))
    waits = [da.Array({t.key: t for t in tasks}, name, [(1,) * n for n in shape], dtype=bool)]
    if needed is not None:
        waits.append(needed.map_blocks(_done, chunks=(1,) * needed.ndim, dtype=bool).all())
    return da.map_blocks(_after, x, *waits, meta=x._meta, chunks=x.chunks, token="diffcov-wait")


def _marker(ndim: int) -> Any:
    return np.ones((1,) * ndim, bool)


def _done(block: np.ndarray) -> Any:
    return _marker(block.ndim)


def _after(x: Any, *waits: Any) -> Any:
    return x


def level_by_level(sizes: tuple[int, ...], axis: int, ndim: int) -> tuple[da.Array, Delayed]:
    """The number of each level along an axis, and a gate for the tasks that use them to await.

    Each chunk waits for the one before, and dask sorts tasks by how many others they depend on.
    It thus finishes a level for all members while workers still hold its filter, where it would go
    through all levels for each. It takes the last level first. Without the gate, workers would
    begin each level as its number came, and leave it for the next.
    """
    token, chain = tokenize(sizes, axis, ndim), list[Any]()
    name, gate = f"diffcov-levels-{token}", f"diffcov-gate-{token}"
    for k, ends in enumerate(pairwise(accumulate(sizes, initial=0))):
        index = (k if n == axis else 0 for n in range(ndim))
        numbers = np.expand_dims(np.arange(*ends), [n for n in range(ndim) if n != axis])
        chain.append(Task((name, *index), _after, numbers, chain[-1].ref() if k else None))
    chunks = tuple(sizes if n == axis else (1,) for n in range(ndim))
    levels = da.Array({task.key: task for task in chain}, name, chunks, dtype=np.int64)
    starts = [Task((f"diffcov-start-{token}", k), _start) for k in range(len(sizes))]
    last = Task(gate, _after, None, *(task.ref() for task in (chain[-1], *starts)))
    layer = {task.key: task for task in (*starts, last)}
    return levels, Delayed(gate, HighLevelGraph.from_collections(gate, layer, [levels]))


def _start() -> None:
    """Import the package and start numba, which would otherwise delay a worker's first chunk.

    These tasks wait for nothing, so they reach the workers that are idle while one reads the grid.
    """
    count_odd(np.zeros((0, 0)), np.zeros(0, bool), 0.0)
