"""Moving the cells of a mesh between the order of its file and that of its curve.

The graph holds one rank for each cell, which all arrays share. dask's own indexing would hold
several for each array.
"""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from xdiffcov.runtime.arrays import IntArray

Piece: TypeAlias = tuple[IntArray, np.ndarray]
"""Indices in the chunk that some values are bound for, and those values."""


class Shuffle:
    """Between `chunks` of cells with these `ranks`, and `blocks` of the curve."""

    def __init__(self, ranks: IntArray, chunks: tuple[int, ...], blocks: tuple[int, ...]) -> None:
        self._chunks, self._blocks = chunks, blocks
        self._ranks = da.from_array(ranks, (chunks,), f"diffcov-ranks-{tokenize(ranks, chunks)}")
        edges = list(accumulate(blocks, initial=0))
        self._spans = [range(*ends) for ends in pairwise(edges)]
        parts = np.split(ranks, np.cumsum(chunks[:-1], dtype=int))
        self._meet = np.array([np.histogram(part, edges)[0] > 0 for part in parts])

    def sorted(self, x: da.Array) -> da.Array:
        """An array (..., cells) along the curve."""
        x = x.rechunk({x.ndim - 1: self._chunks}, method="tasks")
        pairs = [
            [(c, c, b) for c in np.flatnonzero(own).tolist()] for b, own in enumerate(self._meet.T)
        ]
        return self._moved(x, "sort", _to_block, pairs, self._blocks)

    def unsorted(self, x: da.Array) -> da.Array:
        """The reverse."""
        pairs = [
            [(b, c, b) for b in np.flatnonzero(own).tolist()] for c, own in enumerate(self._meet)
        ]
        return self._moved(x, "unsort", _to_chunk, pairs, self._chunks)

    def _moved(
        self,
        x: da.Array,
        verb: str,
        take: Callable[[np.ndarray, IntArray, range], Piece],
        sources: list[list[tuple[int, int, int]]],
        sizes: tuple[int, ...],
    ) -> da.Array:
        """`sources` has for each new chunk those of x, each with its chunk and its block."""
        token, tasks = tokenize(x, self._ranks, self._blocks), list[Task]()
        name = f"diffcov-{verb}-{token}"
        for leading in np.ndindex(x.numblocks[:-1]):
            for target, own in enumerate(sources):
                pieces = [
                    Task(
                        (f"diffcov-{verb}-piece-{token}", *leading, target, source),
                        take,
                        TaskRef((x.name, *leading, source)),
                        TaskRef((self._ranks.name, chunk)),
                        self._spans[block],
                    )
                    for source, chunk, block in own
                ]
                parts = List(*(piece.ref() for piece in pieces))
                tasks += [*pieces, Task((name, *leading, target), _join, parts, sizes[target])]
        layer = {task.key: task for task in tasks}
        graph = HighLevelGraph.from_collections(name, layer, [x, self._ranks])
        return da.Array(graph, name, (*x.chunks[:-1], sizes), meta=x._meta)


def _among(ranks: IntArray, block: range) -> tuple[IntArray, IntArray]:
    """The cells of a chunk that lie in a block: their indices in the one, and in the other."""
    found = np.flatnonzero((ranks >= block.start) & (ranks < block.stop)).astype(np.int32)
    return found, ranks[found] - block.start


def _to_block(values: np.ndarray, ranks: IntArray, block: range) -> Piece:
    in_chunk, in_block = _among(ranks, block)
    return in_block, values[..., in_chunk]


def _to_chunk(values: np.ndarray, ranks: IntArray, block: range) -> Piece:
    in_chunk, in_block = _among(ranks, block)
    return in_chunk, values[..., in_block]


def _join(pieces: list[Piece], size: int) -> np.ndarray:
    joined = np.empty((*pieces[0][1].shape[:-1], size), pieces[0][1].dtype)
    for where, values in pieces:
        joined[..., where] = values
    return joined
