"""The cells of a large mesh along a space-filling curve, which tells what is near without a graph.

The curve is that of a k-d tree. Its leaves, of a few dozen cells each, make up blocks and halos.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from xdiffcov.grid import region as regions
from xdiffcov.grid.ordering import curve_order
from xdiffcov.grid.region import Region
from xdiffcov.grid.surface import norm, quick_tree
from xdiffcov.grid.tiling import Sizes, Tiling
from xdiffcov.runtime.arrays import FloatArray, IntArray, running_median

_LEAF = 64  # cells at most
_PATCHES, _PATCH = 12, 10  # of a sample, and the steps around the middle of each
_SCATTERED = 2000  # leaves

_LONGEST_STRIDE = 2  # beyond which the leaves on two sides of a face may not be known as neighbours


@dataclass(frozen=True, eq=False)
class Curve(Tiling):
    """Regions count cells along the curve. A step is half a leaf's radius, or about two cells.

    Attributes
    ----------
    edges : Where each leaf starts, and where the last ends.
    middles, steps : The middle of each leaf, and the length of a step there.
    runs : The sizes of compact runs of cells, each of which one task can take.
    """

    shape: tuple[int]
    edges: IntArray
    middles: FloatArray
    steps: FloatArray
    runs: tuple[int, ...]

    @classmethod
    def through(cls, points: FloatArray) -> tuple["Curve", IntArray]:
        """The curve through finite points, and those in its order, whichever they came in."""
        order = curve_order(points)
        tree = scipy.spatial.cKDTree(points[order], _LEAF)
        leaves, runs = (_sizes(tree.tree, n) for n in (_LEAF, regions.TILE_SIDE**2 * 2 // 3))
        order = order[tree.indices].astype(np.int32)
        del tree
        edges, points = np.cumsum([0, *leaves]), points[order]
        low, high = (bound.reduceat(points, edges[:-1]) for bound in (np.minimum, np.maximum))
        radius = norm(high - low) / 2
        steps = np.maximum(radius, running_median(radius)).clip(1e-9) / 2
        return cls((len(points),), edges, (low + high) / 2, steps, tuple(runs)), order

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_links"}

    @cached_property
    def _links(self) -> sparse.csr_array:
        """The steps between the middles of leaves whose cells may be neighbours."""
        middles, steps = self.middles, self.steps
        near = quick_tree(middles).query_ball_point(middles, (4 + _LONGEST_STRIDE) * steps)
        first = np.repeat(np.arange(len(near), dtype=np.int32), list(map(len, near)))
        second = np.fromiter(chain.from_iterable(near), np.int32)
        way = norm(middles[first] - middles[second]) / steps[first]
        links = sparse.csr_array((1 / way.clip(1e-3), (first, second)), (len(near),) * 2)
        links = links.maximum(links.T)
        links.data = 1 / links.data
        return links

    @property
    def blocks(self) -> Sizes:
        return (self.runs,)

    @property
    def longest_stride(self) -> float:
        return _LONGEST_STRIDE

    @property
    def has_copies(self) -> bool:
        return False

    def tiles_for(self, chunks: Sizes) -> Sizes:
        return self.blocks

    def halves(self, region: Region) -> list[list[Region]]:
        return []

    def numbers(self, region: Region, ranks: Region, positions: IntArray) -> IntArray:
        return region[0][positions]

    def squares(self, index: IntArray, axis: int = -1) -> IntArray:
        """The leaf of each of some cells."""
        return np.searchsorted(self.edges, index, "right") - 1

    def around(self, region: Region, depth: int) -> Region:
        """The cells of all leaves that may have one within `depth` steps of a region."""
        chosen = np.diff(np.searchsorted(region[0], self.edges)) > 0
        if depth:
            limit = 1.1 * depth + 4  # paths from leaf to leaf are crooked, and end in the middle
            way = sparse.csgraph.dijkstra(
                self._links, indices=np.flatnonzero(chosen), limit=limit, min_only=True
            )
            chosen = np.isfinite(way)
        return (np.flatnonzero(np.repeat(chosen, np.diff(self.edges))),)

    def near(self, point: FloatArray) -> Region:
        gap = norm(self.middles - point)
        close = gap - 2 * self.steps <= (gap + 2 * self.steps).min()
        return (np.flatnonzero(np.repeat(close, np.diff(self.edges))),)

    def stride(self, first: IntArray, second: IntArray, distance: FloatArray) -> int:
        """The most steps between pairs of cells that lie so far apart."""
        steps = np.maximum(*(self.steps[self.squares(cells)] for cells in (first, second)))
        return int(np.ceil(np.max(distance / steps, initial=1)))

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        """The parts of a region in each block."""
        ends = np.searchsorted(region[0], np.cumsum([0, *self.runs]))
        return [(region[0][start:stop],) for start, stop in pairwise(ends) if stop > start]

    @staticmethod
    def _spread(cells: IntArray) -> IntArray:
        return cells[np.linspace(0, len(cells) - 1, 2 * _PATCHES + 1).astype(int)[1::2]]

    def sample(self, cells: IntArray) -> IntArray:
        """Patches about a few of some cells, from all along the curve."""
        return self.around((self._spread(cells),), _PATCH)[0]

    def scatter(self) -> IntArray:
        """The cells of many single leaves, from all along the curve."""
        sizes = np.diff(self.edges)
        return np.flatnonzero(
            np.repeat(np.arange(len(sizes)) % -(-len(sizes) // _SCATTERED) == 0, sizes)
        )


def _sizes(node: Any, most: int) -> list[int]:
    """Of the largest branches of a tree that have no more than so many cells, or are leaves."""
    if node.children <= most or node.lesser is None:
        return [node.children]
    return _sizes(node.lesser, most) + _sizes(node.greater, most)


def ranks_of(order: IntArray) -> IntArray:
    """The place of each cell in an order."""
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks
