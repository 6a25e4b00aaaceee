"""An operation on a lazy array, in as few rounds of tasks as its chunks allow."""

from collections.abc import Callable
from functools import partial, reduce
from math import prod
from operator import add

import dask.array as da

from xdiffcov.chunks.cluster import in_task
from xdiffcov.chunks.factors import scale_like
from xdiffcov.chunks.halos import Tile
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.lines import sweep_lines
from xdiffcov.chunks.sizing import (
    at_least,
    fewer_levels,
    merged,
    rechunked,
    whole_columns,
    whole_fields,
)
from xdiffcov.chunks.task_ordering import in_turn
from xdiffcov.chunks.windows import Prepared
from xdiffcov.filters.steps import Chain, Input, Operation, Step, steps_in
from xdiffcov.runtime.arrays import FloatArray


def run_lazily(handle: Handle[Prepared], operation: Operation, x: da.Array) -> da.Array:
    """An operation on fields (..., levels, *horizontal). The result has the chunks of x."""
    for chain in operation.chains:
        handle.check(chain)
    y = rechunked(x, [at_least(sizes, 1) for sizes in x.chunks])
    vertical, columns = x.ndim - len(handle.labels.layout), handle.definition.vertical is not None
    if not (whole := handle.fuses(_joined(handle, operation, y))) and columns:
        y = fewer_levels(y, vertical)
    scale = scale_like(handle, y) if operation.normalized else None
    if columns and (operation.normalized or not whole):
        y = in_turn(y, vertical, scale)
    if operation.before:
        y = da.map_blocks(partial(_before, operation.before), y, scale, meta=y._meta)
    if whole:
        y = rechunked(
            handle.run(operation.chains, "whole", _joined(handle, operation, y)), y.chunks
        )
    else:
        y = reduce(add, (_in_rounds(handle, chain, y) for chain in operation.chains))
    y = operation.after(y, scale) if operation.after else y
    return rechunked(y, x.chunks)


def _joined(handle: Handle[Prepared], operation: Operation, x: da.Array) -> da.Array:
    """x in the chunks with which one task would take all steps."""
    if handle.definition.vertical:
        copies = 3 if len(operation.chains) == 1 else 5
        x = whole_fields(x, x.ndim - len(handle.labels.layout), copies)
    steps = steps_in(operation.chains[0], "horizontal")
    return x if handle.sweeps else _with_halos(handle, steps, x)[0]


def _before(combine: Callable[..., FloatArray], x: FloatArray, scale: FloatArray) -> FloatArray:
    with in_task():
        return combine(x, scale)


def _in_rounds(handle: Handle[Prepared], chain: Chain, x: da.Array) -> da.Array:
    """A round of tasks for each step, in the chunks that suit it."""
    original, vertical = x.chunks, x.ndim - len(handle.labels.layout)
    sweeps = handle.sweeps and prod(x.numblocks[vertical + 1 :]) > 1
    together = 1 if sweeps or not steps_in(chain[:2], "horizontal") else 2
    for steps in (chain[:together], *([step] for step in chain[together:])):
        last = steps[-1]
        if not isinstance(last, Step):
            x = _round(handle, steps, "input", x)
        elif last.direction == "vertical":
            x = _round(handle, steps, "vertical", whole_columns(x, vertical))
        elif sweeps:
            x = sweep_lines(handle, x, last.product)
        else:
            x = _round(handle, steps, "horizontal", x)
        x = rechunked(x, original)
    return x


def _round(handle: Handle[Prepared], steps: Chain, name: str, x: da.Array) -> da.Array:
    y, tiles = _with_halos(handle, steps, x)
    return handle.run([steps], name, y, tiles)


def _with_halos(handle: Handle[Prepared], steps: Chain, x: da.Array) -> tuple[da.Array, list[Tile]]:
    """x in chunks that are worth their halos, and its tiles if it still has horizontal chunks."""
    vertical = x.ndim - len(handle.labels.layout)
    across, filters = range(vertical + 1, x.ndim), steps_in(steps, "horizontal")
    columns = bool(steps_in(steps, "vertical") or (filters and handle.definition.joins_levels))
    wanted, tiles = x.chunks[vertical + 1 :], list[Tile]()
    if prod(map(len, wanted)) > 1 and (filters or any(isinstance(step, Input) for step in steps)):
        wanted, tiles = handle.plan(filters, wanted, x.itemsize)
    chunks = dict(zip(across, wanted, strict=True))
    chunks |= {vertical: (x.shape[vertical],)} if columns else {}
    return merged(x, chunks, range(vertical - columns, -1, -1)), tiles
