"""The mesh of several arrays of cells that are joined at their rims."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from xdiffcov.grid.atlas import Atlas, PanelCut
from xdiffcov.grid.mesh import Corners
from xdiffcov.grid.panels import Panels, Strip
from xdiffcov.grid.point_location import in_quads, tangent
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.grid.region import Region, everywhere, is_large, part_of
from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class PanelMesh(QuadMesh):
    """Cells on (panels, rows, columns), as of a cubed sphere, or with the first two as one."""

    panels: Panels

    @property
    def layout(self) -> Panels:
        own, shape = self.panels, cast(Any, self.shape)
        return own if own.shape == shape else Strip(shape, own.joins, own)

    @cached_property
    def within(self) -> tuple[Atlas, Region]:
        own = self.layout
        if isinstance(own, PanelCut):
            return own.whole, own.region
        return Atlas(own), everywhere(self.shape)

    @property
    def has_blocks(self) -> bool:
        return not self._is_tile and is_large(self.shape) and self.within[0].unfolds

    @cached_property
    def sweep(self) -> IntArray:
        return in_rings(self.points, self.panels) if self.has_blocks else self.order

    def with_margin(self, region: Region, depth: int) -> Region:
        return self.within[0].around(region, depth)

    def pieces(self, region: Region, side: int = 0) -> list[Region]:
        return self.within[0].pieces(region, side)

    def _cut_to(self, region: Region) -> tuple[PanelCut, dict[str, Any]]:
        whole, outer = self.within
        cut = PanelCut.of(whole, part_of(outer, region) if self._is_tile else region)
        return cut, {"panels": cut}

    @property
    def _is_tile(self) -> bool:
        return isinstance(self.panels, PanelCut)

    def positions(self, region: Region) -> IntArray:
        return super().positions(region) if self._is_tile else self.within[0].positions(region)

    def _local(self, cells: IntArray, region: Region) -> IntArray:
        if self._is_tile:
            return super()._local(cells, region)
        return self._cut_to(region)[0].local(cells)

    def _order_of(self, cells: IntArray) -> IntArray:
        return np.arange(len(cells))

    def indices(self, position: int) -> tuple[int, ...]:
        own = self.panels
        cell = own.cells[position] if isinstance(own, PanelCut) else position
        return tuple(map(int, np.unravel_index(cell, self.within[0].shape)))

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        return in_quads(
            self, self.panels, points, self._holding(points, nearest, wet), wet, tangent
        )


def in_rings(points: FloatArray, panels: Panels) -> IntArray:
    """The cells in rings around the middle of the northernmost panel, each from west to east.

    As in the rows of one array, most neighbours are then at a few distances in memory.
    """
    index = np.arange(len(points)).reshape(panels.shape)
    rows, columns = (slice((n - 1) // 2, n // 2 + 1) for n in panels.shape[1:])
    middles = index[:, rows, columns].reshape(len(index), -1)
    axes = np.nan_to_num(points[middles].mean(axis=1))
    axes /= np.maximum(norm(axes), 1)[:, None]
    order, left = [], np.ones(len(points), bool)
    for panel in np.lexsort(-axes.T.round(4)):
        if left[middles[panel, 0]]:  # each group of joined panels has its own rings
            ring = panels.rings(middles[panel])
            cells = np.flatnonzero((ring >= 0) & left)
            east = np.cross(axes[panel], [1, 0.01, 0.02])  # no line of a grid runs this way
            angle = np.arctan2(points[cells] @ east, points[cells] @ np.cross(east, axes[panel]))
            order.append(cells[np.lexsort((angle, ring[cells]))])
            left[cells] = False
    return np.concatenate([*order, np.flatnonzero(left)])
