"""How deep a halo must be, and the chunks that are worth one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.chunks.sizing import at_least, chunk_bytes, merged
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.stage import Stage
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import AnyArray, IntArray

_NEGLIGIBLE = 1e-14  # of a response's peak: a halo that misses this changes only rounding
_MOST_STRIPS = 16  # along one axis; measuring each costs as much as filtering a field
_FIELDS = 8  # that should share a chunk, for the kernel's sake
_WORTH = 5  # halo depths in a chunk, where there is room to merge: the work then grows by under 2
_SHALLOW = 12  # a halo that is not worth measuring


@dataclass(frozen=True)
class HaloDepth:
    """How many rows or columns around a cell its result depends on.

    `most` holds anywhere, and None means all. ``measure(axis, chunks)`` may find less for the
    chunks of one axis.
    """

    most: int | None
    measure: Callable[[int, tuple[int, ...]], int] | None = None


def fit_halo(
    x: AnyArray, domain: Domain, reach: HaloDepth, across: range
) -> tuple[AnyArray, dict[int, int]]:
    """Merge horizontal chunks until each is worth its halo, and give the halo's depth by axis."""
    spare = range(across.start - 1, -1, -1)
    if reach.most is None or (topology := domain.mesh.topology) is None:
        whole = {axis: (x.shape[axis],) for axis in across}
        return merged(x, whole, spare), dict.fromkeys(across, 0)
    chunks, depth = {}, {}
    roomy = x.itemsize * len(domain.mesh) * _FIELDS <= chunk_bytes()
    worth = _WORTH if roomy else 2
    for side, axis in enumerate(across):
        sizes, deep = x.chunks[axis], reach.most
        # A pole touches its whole row. A fold that was cut leads to columns beyond the array.
        if side == 1 and (topology.caps or (topology.folds and not topology.period[1])):
            sizes = (topology.shape[1],)
        if reach.measure and len(sizes) > 1 and deep > max(_SHALLOW, min(sizes) / 10):
            sizes = at_least(sizes, max(2 * _SHALLOW, sum(sizes) // _MOST_STRIPS))
            deep = min(deep, reach.measure(side, sizes)) if len(sizes) > 1 else 0
        deep = max(deep + 2 * _copies(topology), 1)
        chunks[axis] = at_least(sizes, worth * deep)
        depth[axis] = deep * (len(chunks[axis]) > 1)
    return merged(x, chunks, spare), depth


def _copies(topology: Topology) -> int:
    """The rows and columns that take up room in the array but none in the graph."""
    count = sum(n - p for n, p in zip(topology.shape, topology.period, strict=True) if p)
    for fold in topology.folds:
        rows = 2 * topology.shape[0] - 1 - fold.rows if topology.at_end(fold) else fold.rows + 1
        count += 2 + rows
    return count


def felt_distance(
    stage: Stage, method: str, term: int | None, axis: int, chunks: tuple[int, ...]
) -> int:
    """The most rows or columns from its chunk at which a value is still felt.

    The degree of a series is set by the smallest cell, and values move more slowly everywhere
    else. So each strip of chunks is filled with noise and filtered, and its spread is read off.
    """
    topology = stage.domain.mesh.topology
    assert topology is not None
    ends = np.cumsum(chunks)
    strips = list(zip(ends - chunks, ends, strict=True))
    farthest, seen = 0, set()
    for part in map(stage.part, stage.numbers):
        if part.token in seen:
            continue
        seen.add(part.token)
        place = np.divmod(part.cells % len(stage.domain.mesh), topology.shape[1])
        noise = np.random.default_rng(0).normal(size=part.size)
        probes = np.stack([noise * ((place[axis] >= a) & (place[axis] < b)) for a, b in strips], 1)
        chosen = part.filter if term is None else part.filter.terms[term]
        for strip, response in zip(strips, np.abs(getattr(chosen, method)(probes)).T, strict=True):
            felt = response > _NEGLIGIBLE * response.max()
            distance = _distance(topology, axis, strip, place[0][felt], place[1][felt])
            farthest = max(farthest, int(distance.max(initial=0)))
    return farthest


def _distance(
    topology: Topology, axis: int, strip: tuple[int, int], row: IntArray, column: IntArray
) -> IntArray:
    """The depth of the halo of a strip of rows (axis 0) or columns that holds each cell."""

    def gap(index: IntArray) -> IntArray:
        period = topology.period[axis] or 0
        places = (index + turn * period for turn in (-1, 0, 1))
        return np.min([np.maximum(strip[0] - at, at + 1 - strip[1]) for at in places], 0).clip(0)

    distance = gap(column if axis else row)
    for fold in topology.folds if axis else ():  # the image beyond a fold is as deep as the halo
        beyond = np.maximum(gap(fold.columns - column), np.abs(fold.rows // 2 - row) + 1)
        distance = np.minimum(distance, beyond)
    return distance
