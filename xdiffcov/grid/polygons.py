"""Polygons that index nodes, and the same with all that belongs to a cell in that cell's row.

Rows can be cut into tiles. Lazy arrays stay so, but each of their tasks reads all nodes, or for
values on nodes all polygons.
"""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray


@singledispatch
def by_rows(rows: AnyArray, function: Callable[..., Any], whole: AnyArray, like: np.ndarray) -> Any:
    """``function(rows, whole)``, whose rows are `like` those of an empty array.

    `chunks.rows` registers the lazy case.
    """
    return function(np.asarray(rows), np.asarray(whole))


def at_corners(values: AnyArray, polygons: AnyArray) -> AnyArray:
    """The values of nodes at the corners of polygons, with NaN for padding."""
    return by_rows(polygons, _at_corners, values, np.empty((0, polygons.shape[1])))


def _at_corners(polygons: IntArray, values: FloatArray) -> FloatArray:
    return np.where(polygons < 0, np.nan, values[polygons])


def by_first_node(polygons: AnyArray, like: AnyArray, most: int) -> AnyArray:
    """As (nodes, `most`, corners - 1), the other corners of the polygons that start at each node.

    `like` is an array over the nodes.
    """
    numbers = np.ones_like(like, np.int32).cumsum(axis=0)[:, None, None] - 1
    row = np.empty((0, most, polygons.shape[1] - 1), np.int32)
    return by_rows(numbers, partial(_starting_at, most), polygons, row)


def _starting_at(most: int, numbers: IntArray, polygons: IntArray) -> IntArray:
    low, count = int(numbers.flat[0]), len(numbers)
    own = polygons[(polygons[:, 0] >= low) & (polygons[:, 0] < low + count)]
    own = own[np.argsort(own[:, 0], kind="stable")]
    rows = np.full((count, most, own.shape[1] - 1), -1, np.int32)
    rows[own[:, 0] - low, np.arange(len(own)) - np.searchsorted(own[:, 0], own[:, 0])] = own[:, 1:]
    return rows


def among_nodes(rows: IntArray, numbers: IntArray) -> IntArray:
    """The polygons in some rows of `by_first_node` that have no node but those `numbers`."""
    first, slot = np.nonzero((rows >= 0).any(axis=2))
    others, turn = rows[first, slot], np.argsort(numbers)
    local = turn[np.searchsorted(numbers[turn], others).clip(max=len(turn) - 1)]
    whole = ((numbers[local] == others) | (others < 0)).all(axis=1)
    return np.column_stack([first, np.where(others < 0, -1, local)])[whole]


def merge_vertices(vertices: FloatArray, within: float) -> tuple[FloatArray, IntArray]:
    """Nodes and polygons from (cells, corners, 3), in which a shared node recurs with rounding."""
    known = np.isfinite(vertices[..., 0])
    flat = vertices[known]
    turn = np.lexsort(flat.T[::-1])
    flat = flat[turn]
    new = np.append(True, (flat[1:] != flat[:-1]).any(axis=1))[: len(flat)]
    flat, back = flat[new], np.empty_like(turn)
    back[turn] = new.cumsum() - 1
    pairs = scipy.spatial.KDTree(flat, balanced_tree=False).query_pairs(
        within, output_type="ndarray"
    )
    near = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(flat), len(flat)))
    count, node = sparse.csgraph.connected_components(near, directed=False)
    nodes = np.empty((count, 3))
    nodes[node] = flat
    polygons = np.full(known.shape, -1)
    polygons[known] = node[back]
    return nodes, polygons


def rounding_of(vertices: FloatArray) -> float:
    """The distance within which such vertices are one node."""
    size = (np.fmax.reduce(vertices, axis=1) - np.fmin.reduce(vertices, axis=1)).max(axis=1)
    known = size[np.isfinite(size)]
    return 0.01 * float(np.quantile(known, 0.01)) if len(known) else 0.0
