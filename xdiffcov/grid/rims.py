"""Finding which rims of some panels meet, from the positions of the cells along them."""

from collections.abc import Callable

import numpy as np
import scipy

from xdiffcov.grid.panels import Panels, inside, paired, rim_length
from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray, IntArray

_SLACK = 0.75  # of a cell: enough for every other cell of a grid, and too little for a lost row
_SAME = 0.4  # of a cell: two centres this close are one place
_AGREEMENT = 0.8  # the share of cells that must meet; some always lie on bent land
_CANDIDATES = 4


class Rims:
    """The outermost cells of panels of `shape`. `points` gives the centres at flat positions.

    Two cells meet if they put their outer sides at one place. That holds where grid lines bend,
    as they do at the edges of a cube.
    """

    def __init__(self, shape: tuple[int, int, int], points: Callable[[IntArray], FloatArray]):
        lengths = rim_length(shape, np.arange(4 * shape[0]))
        self._shape, self._starts = shape, np.cumsum(lengths) - lengths
        self._rim = np.repeat(np.arange(len(lengths)), lengths)
        self._along = np.arange(len(self._rim)) - self._starts[self._rim]
        beside = np.where(self._along > 0, self._along - 1, 1)
        places = (self._along, 0), (self._along, 1), (beside, 0)
        cells = [np.ravel_multi_index(inside(shape, self._rim, *at), shape) for at in places]
        self._cell = cells[0]
        self._centre, inner, next_one = points(np.stack(cells))
        self._outward = self._centre - inner
        self._middle = self._centre + self._outward / 2
        self._steps = np.stack([norm(self._outward), norm(self._centre - next_one)])
        # Tiles of land that a model left out have one position throughout, or none.
        typical = np.median(np.append(self._steps[self._steps > 0], 0))
        self._sound = ((self._steps > 0) & (self._steps < 20 * typical)).all(axis=0)

    def panels(
        self, wet: Callable[[IntArray], BoolArray] | None = None, plain: bool = False
    ) -> Panels:
        """The panels with their seams. Cells that are `wet` decide wherever there are enough.

        If `plain`, land alone does not join parts of rims, as it does under Antarctica in LLC.
        """
        water = self._sound if wet is None else wet(self._cell)
        free, joins = np.ones(len(self._rim), bool), []
        for rim, other, sense, offset in self._proposals():
            own, theirs = paired(self._shape, rim, other, sense, offset)
            own, theirs = own + self._starts[rim], theirs + self._starts[other]
            known = self._sound[own] & self._sound[theirs]
            afloat = known & water[own] & water[theirs]
            if plain and len(own) < rim_length(self._shape, rim) and not afloat.any():
                continue
            meet = self._meet(own, theirs)[afloat if afloat.sum() >= 3 else known]
            if free[own].all() and free[theirs].all() and meet.mean() >= _AGREEMENT:
                free[own] = free[theirs] = False
                joins += [(rim, other, sense, offset), (other, rim, sense, -sense * offset)]
        return Panels(self._shape, np.unique(np.array(joins, np.int64).reshape(-1, 4), axis=0))

    def overlapping(self) -> IntArray:
        """The cells that lie where one on the rim of another panel does."""
        one, other = self._nearby(self._centre)
        close = norm(self._centre[one] - self._centre[other]) < _SAME * self._steps[:, one].min(0)
        return self._cell[one[close & (self._rim[one] // 4 != self._rim[other] // 4)]]

    def _nearby(self, places: FloatArray) -> tuple[IntArray, IntArray]:
        """Pairs of each sound cell and the few whose places are nearest to its own."""
        cells = np.flatnonzero(self._sound)
        if len(cells) < _CANDIDATES:
            return cells[:0], cells[:0]
        found = scipy.spatial.KDTree(places[cells]).query(places[cells], _CANDIDATES)[1]
        return np.repeat(cells, _CANDIDATES), cells[found.ravel()]

    def _meet(self, one: IntArray, other: IntArray) -> BoolArray:
        gap, out = self._middle[other] - self._middle[one], self._outward[one]
        depth, breadth = np.maximum(self._steps[:, one], self._steps[:, other])
        facing = np.einsum("ci,ci->c", out, self._outward[other]) < -0.2 * depth**2 / 2
        ahead = np.abs(np.einsum("ci,ci->c", gap, out))
        return facing & (ahead < _SLACK * depth**2) & (norm(gap) < _SLACK * np.fmax(depth, breadth))

    def _proposals(self) -> IntArray:
        """The joins that some cells suggest, those with the most and the closest cells first."""
        one, other = self._nearby(self._middle)
        meet = self._meet(one, other) & (self._rim[one] <= self._rim[other])
        one, other = np.tile(one[meet], 2), np.tile(other[meet], 2)
        sense = np.repeat([1, -1], meet.sum())
        offset = self._along[other] - sense * self._along[one]
        named = np.stack([self._rim[one], self._rim[other], sense, offset], axis=1)
        joins, which, count = np.unique(named, axis=0, return_inverse=True, return_counts=True)
        misfit = norm(self._middle[one] - self._middle[other]) / self._steps[:, one].max(axis=0)
        votes = np.bincount(which.ravel(), 1 - misfit, len(joins))
        ranked = np.argsort(-votes, kind="stable")
        return joins[ranked[count[ranked] > 1]]


def on_rims(values: AnyArray) -> Callable[[IntArray], np.ndarray]:
    """Looks up the cells that `Rims` asks for, in (panels, rows, columns) that are read once."""
    _, height, width = shape = values.shape
    ends = [0, 1, -2, -1]
    lines = np.asarray(np.concatenate([values[:, ends], values[..., ends].swapaxes(1, 2)], axis=2))

    def at(cells: IntArray) -> np.ndarray:
        panel, row, column = np.unravel_index(cells, shape)
        across = np.minimum(row, height - 1 - row) < 2
        line, size = np.where(across, row, column), np.where(across, height, width)
        line = np.where(line < 2, line, line - size)
        return np.asarray(lines[panel, line, np.where(across, column, width + row)])

    return at
