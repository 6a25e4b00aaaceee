"""Recursive filters over lines that chunks cut (Purser, Wu, Parrish and Roberts 2001, Appendix D).

Each sweep runs twice on each block: from rest, and then primed with what the other blocks of its
lines pass on. Only those few states travel, so no task holds a whole line of the data.
"""

from itertools import product
from typing import Any

import numpy as np

from xdiffcov.chunks.horizontal import Staged, across
from xdiffcov.filters.base import FilterFactory
from xdiffcov.filters.gaps import around_gaps
from xdiffcov.filters.recursive import RecursiveFactory, SweepFilter, along
from xdiffcov.grid.rectangle import distinct
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.solvers.lines import Sweep

Step = tuple[str, int, int]
"""A method, a place in its program, and the axis of the sweeps there."""


def _slots(built: SweepFilter, method: str) -> list[tuple[int, Sweep | None]]:
    """A program in the form that it has on every level: a separable square skips two sweeps."""
    program: list[tuple[int, Sweep | None]] = list(built.program(method))
    return [(0, None), (1, None), *program] if method == "square" and built.separable else program


def _filters(shared: Staged, levels: range) -> list[tuple[int, SweepFilter]]:
    stage = shared.horizontal
    assert stage is not None
    found = [(k - levels.start, stage.part(k).filter) for k in levels if k in stage.numbers]
    return [(row, built) for row, built in found if isinstance(built, SweepFilter)]


def _sweep(
    shared: Staged, x: FloatArray, corner: tuple[int, ...], step: Step, entering: Any, piece: int
) -> Any:
    """The block after one step or, without `entering`, the states that leave it from rest."""
    (method, slot, axis), domain = step, shared.domain
    levels = range(corner[0], corner[0] + x.shape[-3])
    window = tuple(slice(at, at + n) for at, n in zip(corner[1:], x.shape[-2:], strict=True))
    wet = domain.wet.reshape(domain.layout)[
        (slice(levels.start, levels.stop), *distinct(domain.mesh))
    ]
    wet = wet[(..., *window)]
    fields, leaving = np.where(wet, x, 0).reshape(-1, *x.shape[-3:]), {}
    with threads.serial():
        for row, built in _filters(shared, levels):
            if (sweep := _slots(built, method)[slot][1]) is None:
                continue
            scale = (
                1 if built.scale is None or not method.endswith("smooth") else built.scale[window]
            )
            level = fields[:, row] * scale
            lines, start = along(level, axis), corner[1:][:: 1 if axis else -1]
            states = entering and entering[row][piece]
            leaving[row] = sweep.piece(lines, lines, (start[0], start[1]), states)
            fields[:, row] = level / scale
    return leaving if entering is None else np.where(wet, fields.reshape(x.shape), np.nan)


def _reconcile(
    shared: Staged, leaving: list[Any], first: tuple[int, int], sizes: tuple[int, ...], step: Step
) -> dict[int, Any]:
    entering = {}
    for row, built in _filters(shared, range(first[0], first[0] + max(leaving[0], default=-1) + 1)):
        if (sweep := _slots(built, step[0])[step[1]][1]) is not None:
            entering[row] = sweep.reconcile([states[row] for states in leaving], sizes, first[1])
    return entering


def _step(shared: Staged, x: AnyArray, step: Step) -> AnyArray:
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, List, Task, TaskRef

    node, name = shared.node(), f"diffcov-sweep-{tokenize(shared.key, x, step)}"
    axis, pipeline = x.ndim - 2 + step[2], TaskRef(node.key)
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in x.chunks[-3:]]
    tasks: list[Task] = []
    for bundle in product(*(range(1 if a == axis else n) for a, n in enumerate(x.numblocks))):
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


@across.register
def _(
    factory: RecursiveFactory, shared: Staged, x: AnyArray, method: str, term: int | None
) -> AnyArray:
    if not is_lazy(x) or x.numblocks[-2:] == (1, 1):
        return across.dispatch(FilterFactory)(factory, shared, x, method, term)
    mesh, chunks = shared.domain.mesh, x.chunks
    kept = distinct(mesh)
    x = x[(..., *kept)]
    assert shared.horizontal is not None
    built = shared.horizontal.part(shared.horizontal.numbers[0]).filter
    assert isinstance(built, SweepFilter)

    def run(y: AnyArray) -> AnyArray:
        for slot, (axis, _) in enumerate(_slots(built, method)):
            y = _step(shared, y, (method, slot, axis))
        return y

    x = around_gaps(run, x, shared.horizontal.tol) if method == "smooth" else run(x)
    for axis, size, span in zip((-2, -1), mesh.shape, kept, strict=True):
        if x.shape[axis] < size:  # the halo
            x = np.take(x, (np.arange(size) - span.start) % x.shape[axis], axis=axis)
    return x.rechunk(chunks)
