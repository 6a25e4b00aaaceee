"""Grouping and colouring cells by their distance along the graph, in correlation lengths."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xdiffcov.kernels.colouring import label_cells
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.solvers.graph import Graph

UNIT = 256
"""Whole steps in one correlation length."""

_FAR = 2**30
_SPAN = 4096  # cells labelled between two chances to notice Ctrl-C


@dataclass(frozen=True, eq=False)
class Distances:
    """The length of each edge. Land, seams and varying lengths need no special care here."""

    edges: sparse.csr_array

    @classmethod
    def of(cls, graph: Graph) -> "Distances":
        matrix = graph.conductance
        size = np.minimum(graph.size[graph.rows], graph.size[matrix.indices])
        # Across a cell much wider than the length, a response falls only as a power of the ratio.
        length = np.minimum(np.arcsinh(np.sqrt(size / np.abs(matrix.data))), 3)
        steps = np.maximum(np.round(UNIT * length), 1).astype(np.int32)
        return cls(sparse.csr_array((steps, matrix.indices, matrix.indptr), matrix.shape))

    def group(self, radius: float) -> tuple[IntArray, "Distances"]:
        """The group of each cell, of at most `radius` lengths, and the distances between groups."""
        if radius * UNIT < self.edges.data.min(initial=_FAR):
            return np.arange(self.edges.shape[0]), self
        group, offset = self._label(int(radius * UNIT), 0, 1, 0)
        edges = self.edges.tocoo()
        count = int(group.max()) + 1
        pair = group[edges.row].astype(np.int64) * count + group[edges.col]
        between = group[edges.row] != group[edges.col]
        pairs, which = np.unique(pair[between], return_inverse=True)
        length = np.full(len(pairs), _FAR, np.int32)
        np.minimum.at(length, which, (offset[edges.row] + edges.data + offset[edges.col])[between])
        return group, Distances(sparse.csr_array((length, np.divmod(pairs, count)), (count, count)))

    def spread(self, colours: int) -> IntArray:
        """A colouring that keeps the cells of each of so many colours as far apart as it can."""
        if colours >= self.edges.shape[0]:
            return np.arange(self.edges.shape[0])
        return self._label(_FAR, colours, max(colours // 20, 1), _FAR)[0]

    def separate(self, gap: float) -> IntArray:
        """A colouring with few colours that keeps the cells of each `gap` lengths apart."""
        near = int(gap * UNIT / 16)
        return self._label(int(gap * UNIT) + near, self.edges.shape[0] + 64, 64, near)[0]

    def _label(self, radius: int, colours: int, share: int, near: int) -> tuple[IntArray, IntArray]:
        edges, count = self.edges, self.edges.shape[0]
        label, seen = np.full(count, -1, np.int32), np.full(max(count, colours), -1, np.int32)
        work = np.full((3, count), -1, np.int32)
        heads = np.empty(2 ** int(edges.data.max(initial=1)).bit_length(), np.int32)
        queue = np.empty((edges.nnz + 1, 2), np.int32)
        arrays = [np.asarray(a, np.int32) for a in (edges.indptr, edges.indices, edges.data)]
        groups, state = 0, (label, seen, work, heads, queue)
        for start in range(0, count, _SPAN):
            span = start, min(start + _SPAN, count)
            groups = label_cells(*arrays, radius, colours, share, near, span, groups, *state)
        return label, work[1]
