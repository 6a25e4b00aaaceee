"""Grouping and colouring cells by their distance along the graph, in correlation lengths."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from xdiffcov.kernels.colouring import label_cells
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

_FAR = 2**30
_LONGEST = 255  # steps in an edge
_SHORT = 3.5  # steps in the shorter edges
_GOLDEN = 0.6180339887  # its multiples are spread evenly between whole numbers
_SPAN = 4096  # cells labelled between two chances to notice Ctrl-C


@dataclass(frozen=True, eq=False)
class Distances:
    """Edges in whole steps of so many lengths. Land, seams and varying lengths need no care."""

    edges: sparse.csr_array
    step: float

    @classmethod
    def of(cls, graph: Graph) -> "Distances":
        matrix = graph.conductance
        if not matrix.data.all():  # a closed face joins nothing
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        size = (graph.size / graph.size.max()).astype(np.float32)
        length = np.minimum(np.repeat(size, np.diff(matrix.indptr)), size[matrix.indices])
        # A negative conductance corrects an interpolation, and brings its cells no closer.
        with np.errstate(over="ignore", divide="ignore"):
            length /= np.maximum(matrix.data / graph.size.max(), 0, dtype=np.float32)
        # Across a cell much wider than the length, a response falls only as a power of the ratio.
        steps, step = _in_steps(np.minimum(np.arcsinh(np.sqrt(length)), 3))
        return cls(sparse.csr_array((steps, matrix.indices, matrix.indptr), matrix.shape), step)

    def __len__(self) -> int:
        return int(self.edges.shape[0])

    def group(self, spacing: float) -> tuple[IntArray, "Distances"]:
        """The groups around cells that are `spacing` lengths apart, and the distances of those."""
        edges = self.edges
        group, offset = self._label(max(round(min(spacing / self.step, _FAR)), 1), 0, [], 0)
        group = group[:, 0]
        count, degree = int(group.max()) + 1, np.diff(edges.indptr)
        first, second = np.repeat(group, degree), group[edges.indices]
        between = np.flatnonzero(first < second)
        length = np.repeat(offset, degree)[between] + offset[edges.indices[between]]
        steps, step = _in_steps(length + edges.data[between])
        # Sorting brings the shortest way between two groups to the front of their edges.
        keys = np.sort((first[between] * np.int64(count) + second[between]) << 8 | steps)
        keys = keys[np.diff(keys >> 8, prepend=-1) > 0]
        steps = np.maximum(keys & _LONGEST, 1).astype(np.int32)
        upper = sparse.csr_array((steps, np.divmod(keys >> 8, count)), (count, count))
        return group, Distances(upper + upper.T, step * self.step)

    def spread(self, counts: Collection[int], spacing: float) -> dict[int, IntArray]:
        """For each count, a colouring that keeps the cells of a colour as far apart as it can.

        On an even graph of groups with this `spacing`, all colours are met within a known radius.
        """
        found: dict[int, IntArray] = {n: np.arange(len(self)) for n in counts if n >= len(self)}
        if wanted := sorted(set(counts) - set(found), reverse=True):
            radius = int(min(1.6 * wanted[0] ** 0.5 * spacing / self.step + 2, _FAR))
            colours = self._label(radius, radius // 2, wanted, 1)[0]
            found.update(zip(wanted, colours.T, strict=True))
        return found

    def separate(self, gap: float) -> IntArray:
        """A colouring with few colours that keeps the cells of each `gap` lengths apart."""
        radius = int(gap / self.step * 16 / 15) + 1
        return self._label(radius, radius, [len(self) + 64], 64)[0][:, 0]

    def away_from(self, cells: IntArray, limit: float = np.inf) -> FloatArray:
        """How many lengths each cell is from the nearest of `cells`; infinite beyond `limit`."""
        return self.step * dijkstra(
            self.edges, indices=cells, min_only=True, limit=limit / self.step
        )

    def _label(
        self, radius: int, ahead: int, colours: list[int], share: int
    ) -> tuple[IntArray, IntArray]:
        edges, count = self.edges, len(self)
        label = np.full((count, max(len(colours), 1)), -1, np.int32)
        seen = np.full((len(colours), max(colours, default=0)), -1, np.int32)
        work = np.full((3, count), -1, np.int32)
        heads = np.full(2 ** int(edges.data.max(initial=1)).bit_length(), -1, np.int32)
        queue = np.empty((edges.nnz + 1, 2), np.int32)
        arrays = [np.asarray(a, np.int32) for a in (edges.indptr, edges.indices, edges.data)]
        groups, state = 0, (label, seen, work, heads, queue)
        for start in range(0, count, _SPAN):
            span = start, min(start + _SPAN, count)
            groups = label_cells(
                *arrays, radius, ahead, np.array(colours, np.int64), share, span, groups, *state
            )
        return label, work[1]


def _in_steps(length: FloatArray | IntArray) -> tuple[IntArray, float]:
    """Lengths as few whole steps, which make a search quick, and the length of a step."""
    if not len(length):
        return np.zeros(0, np.int32), 1.0
    short, long = np.quantile(length[:: len(length) // 2000 * 2 + 1], [0.02, 0.9])
    step = float(max(short / _SHORT, long / 64, 1e-9))
    exact = length * np.float32(1 / step)
    steps = np.minimum(exact + 0.5, _LONGEST).astype(np.int32)
    # Around a pole, many edges make one step. Rounding them all up would stretch the way.
    tiny = np.flatnonzero(exact < 1)
    steps[tiny] = tiny * _GOLDEN % 1 < exact[tiny]
    return steps, step
