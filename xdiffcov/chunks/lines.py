"""Recursive filters over lines that chunks cut (Purser, Wu, Parrish and Roberts 2001, Appendix D).

Each sweep runs twice on each block: from rest, and then primed with what the other blocks of its
lines pass on. Only those few states travel, so no task holds a whole line of the data.
"""

import itertools
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xdiffcov.chunks.cluster import in_task
from xdiffcov.chunks.handle import Handle, Prepared
from xdiffcov.filters.base import Product
from xdiffcov.filters.gaps import around_gaps
from xdiffcov.filters.recursive import SweepFilter, along
from xdiffcov.grid.rectangle import distinct
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.lines import Sweep

Slot = tuple[Product, int, int]
"""A product, a place in its program, and the axis of the sweeps there."""


def _slots(built: SweepFilter, product: Product) -> list[tuple[int, Sweep | None]]:
    """A program in the form that it has on every level: a separable square skips two sweeps."""
    program: list[tuple[int, Sweep | None]] = list(built.program(product))
    skips = product is Product.COVARIANCE and built.separable
    return [(0, None), (1, None), *program] if skips else program


def _filters(pipeline: Prepared, levels: range) -> list[tuple[int, SweepFilter]]:
    stage = pipeline.horizontal
    assert stage is not None
    found = [(k - levels.start, stage.part(k).filter) for k in levels if k in stage.numbers]
    return [(row, built) for row, built in found if isinstance(built, SweepFilter)]


def _sweep(
    pipeline: Prepared,
    x: FloatArray,
    corner: tuple[int, ...],
    step: Slot,
    entering: Any,
    piece: int,
) -> Any:
    """The block after one step or, without `entering`, the states that leave it from rest."""
    (product, slot, axis), domain = step, pipeline.domain
    levels = range(corner[0], corner[0] + x.shape[-3])
    window = tuple(slice(at, at + n) for at, n in zip(corner[1:], x.shape[-2:], strict=True))
    rows, columns = _distinct(pipeline)
    wet = domain.wet.reshape(domain.labels.layout)[levels.start : levels.stop, rows, columns]
    wet = wet[:, window[0], window[1]]
    fields, leaving = np.where(wet, x, 0).reshape(-1, *x.shape[-3:]), {}
    with in_task():
        for row, built in _filters(pipeline, levels):
            if (sweep := _slots(built, product)[slot][1]) is None:
                continue
            scale = 1 if built.scale is None or not product.averages else built.scale[window]
            level = fields[:, row] * scale
            lines, start = along(level, axis), corner[1:][:: 1 if axis else -1]
            states = entering and entering[row][piece]
            leaving[row] = sweep.piece(lines, lines, (start[0], start[1]), states)
            fields[:, row] = level / scale
    return leaving if entering is None else np.where(wet, fields.reshape(x.shape), np.nan)


def _reconcile(
    pipeline: Prepared,
    leaving: list[Any],
    first: tuple[int, int],
    sizes: tuple[int, ...],
    step: Slot,
) -> dict[int, Any]:
    entering = {}
    for row, built in _filters(
        pipeline, range(first[0], first[0] + max(leaving[0], default=-1) + 1)
    ):
        if (sweep := _slots(built, step[0])[step[1]][1]) is not None:
            entering[row] = sweep.reconcile([states[row] for states in leaving], sizes, first[1])
    return entering


def _step(handle: Handle[Prepared], x: da.Array, step: Slot) -> da.Array:
    node, name = handle.node(), f"diffcov-sweep-{tokenize(handle.key, x, step)}"
    axis, pipeline = x.ndim - 2 + step[2], TaskRef(node.key)
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in x.chunks[-3:]]
    tasks: list[Task] = []
    for bundle in itertools.product(
        *(range(1 if a == axis else n) for a, n in enumerate(x.numblocks))
    ):
        joined, leaving = (f"reconcile-{name}", *bundle), []
        for piece in range(x.numblocks[axis]):
            index = (*bundle[:axis], piece, *bundle[axis + 1 :])
            corner = tuple(start[i] for start, i in zip(starts, index[-3:], strict=True))
            given = pipeline, TaskRef((x.name, *index)), corner, DataNode(None, step)
            leaving.append(Task((f"from-rest-{name}", *index), _sweep, *given, None, piece))
            tasks.append(Task((name, *index), _sweep, *given, TaskRef(joined), piece))
        first, states = (corner[0], corner[2 - step[2]]), List(*(task.ref() for task in leaving))
        tasks += [*leaving, Task(joined, _reconcile, pipeline, states, first, x.chunks[axis], step)]
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, [x, node])
    return da.Array(graph, name, x.chunks, meta=x._meta)


def sweep_lines(handle: Handle[Prepared], x: da.Array, product: Product) -> da.Array:
    """A product with the recursive filters of the horizontal stage."""
    stage = handle.pipeline.horizontal
    assert stage is not None
    built, kept = stage.part(stage.numbers[0]).filter, _distinct(handle.pipeline)
    assert isinstance(built, SweepFilter)

    def run(y: da.Array) -> da.Array:
        for slot, (axis, _) in enumerate(_slots(built, product)):
            y = _step(handle, y, (product, slot, axis))
        return y

    x = x[(..., *kept)]
    x = around_gaps(run, x, stage.tol) if product is Product.SMOOTH else run(x)
    for axis, size, span in zip((-2, -1), stage.domain.mesh.shape, kept, strict=True):
        if x.shape[axis] < size:  # the halo
            x = np.take(x, (np.arange(size) - span.start) % x.shape[axis], axis=axis)
    return x


def _distinct(pipeline: Prepared) -> tuple[slice, ...]:
    return distinct(pipeline.domain.mesh.rows_and_columns("Only an array has lines."))
