"""The directions of a grid's rows and columns, and how far they are from a right angle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_UPRIGHT = np.sin(np.radians(0.5))  # a skew that misplaces a correlation by 0.003
_SKEWED = np.sin(np.radians(1.2))  # more than the rounding of coordinates gives
_SKEWED_SHARE = 0.1  # global grids bend more than that in a few cells beside their poles
_MOST_BEND = 0.3  # radians from one cell to the next
_SAMPLE = 4000  # cells, which give that share to within 0.005
_BATCH = 20_000
_ONWARD = np.array([1, -1, 1, -1])[:, None, None]
_OPPOSITE = [1, 0, 3, 2]


@dataclass(frozen=True, eq=False)
class GridLines:
    """The lines through flat `points`, with `neighbours[side, cell]`. See `Tiling.panel`."""

    surface: Surface
    points: FloatArray
    neighbours: IntArray
    wet: BoolArray
    panel: Callable[[IntArray], IntArray] | int
    shortest: Callable[[FloatArray], FloatArray]

    def _steps(self, cells: IntArray, around: IntArray) -> FloatArray:
        """To ``around[side, cell]``, each turned to point along its axis. NaN for -1."""
        steps = _ONWARD * self.shortest(self.points[around] - self.points[cells])
        steps[around < 0] = np.nan
        return steps

    def _headings(self, cells: IntArray, around: IntArray) -> tuple[FloatArray, FloatArray]:
        """The same as unit vectors in the surface, and lengths."""
        steps = self._steps(cells, around)
        if self.surface.radius is not None:
            up = self.points[cells] / self.surface.radius
            steps -= np.einsum("sci,ci->sc", steps, up)[..., None] * up
        length = norm(steps)
        return steps / length[..., None], length

    @np.errstate(invalid="ignore", divide="ignore")
    def directions(self, cells: IntArray) -> FloatArray:
        """Unit vectors [axis, cell, 3] to the next column and the next row. NaN if not known."""
        around = self.neighbours[:, cells]
        unit, length = self._headings(cells, around)
        # Centres on land may be junk, and lines may bend where they leave a panel.
        panel = self.panel if callable(self.panel) else np.zeros_like
        within = (around >= 0) & (panel(around) == panel(cells))
        even = np.abs(np.log(length / length[_OPPOSITE])) < 0.4
        smooth = even & (norm(unit - unit[_OPPOSITE]) < _MOST_BEND)
        wet = self.wet[around] & (length > 0)
        trust = np.where(within & (smooth | wet), 2, wet)
        chosen = trust >= np.maximum(trust[_OPPOSITE], 1)
        # Where one side alone counts, the cell after next shows how the line curves.
        lone = chosen & ~chosen[_OPPOSITE]
        some = np.flatnonzero(lone.any(axis=0))
        far = np.take_along_axis(self.neighbours, around[:, some], axis=1)
        curve = unit[:, some] - self._headings(cells[some], far)[0]
        known = lone[:, some] & self.wet[far] & (far >= 0) & (panel(far) == panel(cells[some]))
        unit[:, some] += np.where((known & (norm(curve) < _MOST_BEND / 2))[..., None], curve, 0)
        unit[~chosen] = 0
        total = unit[::2] + unit[1::2]
        return total / norm(total)[..., None]

    def _cosines(self, cells: IntArray) -> FloatArray:
        return np.nan_to_num(np.einsum("ci,ci->c", *self.directions(cells)))

    def are_skewed(self, modelled: ScaleFactors | None) -> bool:
        """Whether more than a few cells are, judged by a sample.

        A model whose own sizes do not fit its coordinates, as on a beta plane, is orthogonal.
        """
        cells = np.flatnonzero(self.wet & (self.neighbours >= 0).all(axis=0))
        if not len(cells):
            return False
        cells = np.random.default_rng(0).choice(cells, min(len(cells), _SAMPLE), replace=False)
        if modelled is not None:
            misfit = np.abs(
                norm(self._steps(cells, self.neighbours[:, cells])) - modelled.distance[:, cells]
            )
            if np.mean(misfit < 0.03 * modelled.distance[:, cells]) < 0.7:
                return False
        # Rounding errors cancel in a mean over neighbours.
        mean = np.mean([self._cosines(near) for near in self.neighbours[:, cells]], axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            unit = self._headings(cells, self.neighbours[:, cells])[0]
        # Where the lines of a coarse grid bend, the directions themselves are that uncertain.
        bend = np.nan_to_num(norm(unit[::2] - unit[1::2])).max(axis=0)
        return bool(np.mean(np.abs(mean) > _SKEWED + bend**2 / 4) > _SKEWED_SHARE)

    def skew(self) -> FloatArray:
        """The cosine of the angle between the axes of each cell; zero on land or if small."""
        skew, cells = np.zeros(len(self.points)), np.flatnonzero(self.wet)
        for part in np.array_split(cells, len(cells) // _BATCH + 1):
            skew[part] = self._cosines(part)
        return np.where(np.abs(skew) > _UPRIGHT, skew.clip(-0.9999, 0.9999), 0)


def slanted_area(sizes: ScaleFactors, skew: FloatArray) -> FloatArray:
    """The areas, with that of a parallelogram for each that was taken to be a rectangle's."""
    rectangle = (sizes.distance[::2] + sizes.distance[1::2]).prod(axis=0) / 4
    sine = np.sqrt(1 - skew**2)
    return np.where(2 * sizes.area > rectangle * (1 + sine), sizes.area * sine, sizes.area)


def skew_note(skew: FloatArray | None) -> dict[str, str]:
    """A note on the skew, if there is any."""
    worst = 0 if skew is None else np.degrees(np.arcsin(np.abs(skew).max()))
    return {"skew": f"lines cross up to {worst:.2g}° from a right angle"} if worst else {}
