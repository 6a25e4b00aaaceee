"""Grouping and colouring cells by their distance along the graph, in correlation lengths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from xdiffcov.kernels import colouring, spreading
from xdiffcov.kernels.straight_lines import AXES, MOMENTS, straight_lengths
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.stencil import aligned_zeros

_FAR = 2**30
_LONGEST = colouring.BUCKETS - 1  # steps in an edge
_SHORT = 3.5  # steps in the shorter edges
_GOLDEN = 0.6180339887  # its multiples are spread evenly between whole numbers
_AMPLE = {2: 0.95, 3: 1.05}  # of the usual gap: how far to search, by dimension
_AHEAD = 0.48, 2.5  # of the gap, and spacings at least: the same among cells without a colour
_SWEEPS = 0.7, 4  # for each spacing in the gap, and at least; with fewer, some ways are missed
_RESERVE, _CRAMPED = 0.15, 0.8  # a share of the colours counts as nearer, down to this of the gap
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
        return cls(_like(matrix, steps), step)

    def __len__(self) -> int:
        return int(self.edges.shape[0])

    def group(self, spacing: float) -> tuple[IntArray, "Distances"]:
        """The groups around cells that are `spacing` lengths apart, and the distances of those."""
        edges, founder = self.edges, np.full(len(self), -1, np.int32)
        offset = self._search(colouring.found_groups, max(self._steps(spacing), 1), founder)
        group = (np.cumsum(founder == np.arange(len(self)), dtype=np.int32) - 1)[founder]
        count, degree = int(group.max()) + 1, np.diff(edges.indptr)
        first, second = np.repeat(group, degree), group[edges.indices]
        between = np.flatnonzero(first < second)
        length = np.repeat(offset, degree)[between] + offset[edges.indices[between]]
        steps, step = _in_steps(length + edges.data[between])
        # Sorting brings the shortest way between two groups to the front of their edges.
        keys = np.sort((first[between] * np.int64(count) + second[between]) << 8 | steps)
        keys = keys[np.diff(keys >> 8, prepend=-1) > 0]
        steps = np.maximum(keys & _LONGEST, 1).astype(np.int32)
        edges = _both_ways(steps, np.divmod(keys >> 8, count), count)
        return group, Distances(edges, step * self.step)

    def straightened(self, graph: Graph, points: FloatArray, group: IntArray) -> "Distances":
        """These distances of the groups of a graph's cells, from centre to centre.

        A path along edges is up to twice as long as the straight line, depending on its direction.
        It still bounds the result, since coasts and seams upset the straight lines.
        """
        matrix, edges = graph.conductance, self.edges
        cells = *(np.asarray(a, np.int32) for a in (matrix.indptr, matrix.indices)), matrix.data
        padded, moments = np.zeros((len(points), AXES)), np.zeros((len(self) + 1, MOMENTS))
        padded[:, : points.shape[1]] = points
        sizes = np.array(graph.size, float), 1 / np.bincount(group, graph.size)
        rows = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(edges.indptr))
        upper = np.flatnonzero(rows < edges.indices)
        pairs = rows[upper], np.asarray(edges.indices[upper], np.int32)
        straight, path = np.empty(len(upper)), edges.data[upper]
        straight_lengths(cells, padded, group, *sizes, pairs, moments, straight)
        halves = np.fmin(np.fmax(2 / self.step * straight, path), 2 * path)
        steps = np.minimum(halves + 0.5, _LONGEST).astype(np.int32)
        return Distances(_both_ways(steps, pairs, len(self)), self.step / 2)

    def spread(
        self, wanted: Sequence[tuple[int, int]], spacing: float, ndim: int
    ) -> list[IntArray]:
        """For each count of colours and of shades, ``colour · shades + shade`` of every cell.

        The cells of a colour are as far apart as can be, and those of a shade farther still. With
        cells `spacing` apart, the usual gap between them is known. Where fronts meet, as at a seam
        or a pole, all colours are nearer. So a few are kept in reserve.
        """
        found: list[IntArray] = [np.arange(len(self)) * shades for _, shades in wanted]
        searched = [k for k, (count, _) in enumerate(wanted) if count < len(self)]
        if not searched:
            return found
        widest = max(wanted[k][0] for k in searched) ** (1 / ndim) * spacing
        limits, nested, columns = [], [], []
        for count, shades in (wanted[k] for k in searched):
            share = np.interp(np.arange(count) / count, [0, _RESERVE], [_CRAMPED, _AMPLE[ndim]])
            limits.append(count ** (1 / ndim) * spacing * share)
            nested.append(0)
            if shades > 1:
                limits.append(np.full(count * shades, _AMPLE[ndim] * widest))
                nested.append(shades)
            columns.append(len(limits) - 1)
        ahead = max(_AHEAD[0] * widest, _AHEAD[1] * spacing)
        sweeps = max(round(_SWEEPS[0] * widest / spacing), _SWEEPS[1])
        colours = self._spread(limits, np.array(nested), ahead, sweeps)
        for k, column in zip(searched, columns, strict=True):
            found[k] = colours[:, column]
        return found

    def _spread(
        self, ranges: list[FloatArray], shades: IntArray, ahead: float, sweeps: int
    ) -> IntArray:
        """The colours as [cell, colouring], from the last cell to the first.

        A fold is nearly always the last row. Fronts that start there part, and do not meet.
        """
        edges, count, far = self.edges, len(self), spreading.FAR
        limits, bounds = np.concatenate(ranges), np.cumsum([0, *map(len, ranges)])
        step = max(self.step, limits.max() / (far - 2))
        lengths = np.minimum(edges.data * np.float32(self.step / step) + 0.5, far).astype(np.uint8)
        starts, others = edges.nnz - edges.indptr[::-1], count - 1 - edges.indices[::-1]
        graph = np.asarray(starts, np.int32), np.asarray(others, np.int32), lengths[::-1].copy()
        near, away = (aligned_zeros(n * spreading.RUN, np.uint8) for n in (count, len(limits)))
        near.fill(far)
        queues = (np.empty(n + 1, np.int32) for n in (count, count, spreading.RUN))
        work = near, away, np.full(count, spreading.UNMET, np.uint16), *queues
        steps = (limits / step + 2).astype(np.uint8)
        radii = int(steps.max()), round(ahead / step)
        colours = np.empty((count, len(bounds) - 1), np.int32)
        for start in range(0, count, _SPAN):
            span = start, min(start + _SPAN, count)
            spreading.spread_colours(
                graph, work, span, radii, sweeps, bounds, shades, steps, colours
            )
        return colours[::-1] - bounds[:-1]

    def separate(self, gap: float) -> IntArray:
        """A colouring with few colours that keeps the cells of each `gap` lengths apart."""
        colour = np.full(len(self), -1, np.int32)
        seen = np.full(len(self) + colouring.SHARE, -1, np.int32)
        self._search(colouring.separate_colours, self._steps(gap * 16 / 15) + 1, seen, colour)
        return colour

    def away_from(self, cells: IntArray, limit: float = np.inf) -> FloatArray:
        """How many lengths each cell is from the nearest of `cells`; infinite beyond `limit`."""
        search = {"indices": cells, "min_only": True, "limit": limit / self.step}
        return self.step * sparse.csgraph.dijkstra(self._in_floats, **search)

    @cached_property
    def _in_floats(self) -> sparse.csr_array:
        """SciPy would convert and check the edges for every search."""
        return _like(self.edges, self.edges.data.astype(float))

    def _steps(self, lengths: float) -> int:
        return round(min(lengths / self.step, _FAR))

    def _search(self, kernel: Callable[..., None], *arguments: object) -> IntArray:
        """Run a kernel from every cell, and return the distances that its searches leave."""
        edges, count = self.edges, len(self)
        graph = [np.asarray(a, np.int32) for a in (edges.indptr, edges.indices, edges.data)]
        stamp, distance, heads = (np.full(n, -1, np.int32) for n in (count, count, _LONGEST + 1))
        search = *graph, stamp, distance, heads, np.empty(2 * edges.nnz + 2, np.int32)
        for start in range(0, count, _SPAN):
            kernel(search, (start, min(start + _SPAN, count)), *arguments)
        return distance


def _like(matrix: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _both_ways(steps: IntArray, pairs: tuple[IntArray, IntArray], count: int) -> sparse.csr_array:
    """The symmetric matrix of edges between distinct pairs."""
    joined = Graph.from_edges(np.empty(count), *pairs, steps.astype(float)).conductance
    return _like(joined, joined.data.astype(np.int32))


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
