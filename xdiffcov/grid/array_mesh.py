"""The mesh of an array of cells in rows and columns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.grid.cut import Cut, Place
from xdiffcov.grid.mesh import Corners
from xdiffcov.grid.point_location import around_pole, chart, in_quads
from xdiffcov.grid.quad_mesh import QuadMesh, quad_faces
from xdiffcov.grid.region import Region, everywhere, is_large, part_of
from xdiffcov.grid.scale_factors import ScaleFactors
from xdiffcov.grid.skew import GridLines, slanted_area
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.topology import Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ArrayMesh(QuadMesh):
    """Cells with four sides, whose `topology` says how the edges of the array are joined."""

    topology: Topology

    @property
    def layout(self) -> Topology:
        return self.topology

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        start = self._holding(points, nearest, wet)
        found = in_quads(self, self.topology, points, start, wet, chart)
        if self.surface.radius is not None and self.topology.period[1]:
            lost = ~found.inside
            found.inside[lost] = around_pole(self, points[lost], nearest[lost])
        for cap in np.multiply(self.topology.caps, self.shape[1]):  # no quad holds the pole itself
            at = ~found.inside & wet[cap] & (norm(points - self.points[cap]) < 1)
            found.position[at], found.inside[at] = cap, True
        return found

    @property
    def has_blocks(self) -> bool:
        return is_large(self.shape) and not isinstance(self.topology, Cut)

    @property
    def within(self) -> tuple[Topology, Region]:
        own = self.topology
        return (own.whole, own.region) if isinstance(own, Cut) else (own, everywhere(self.shape))

    def _cut_to(self, region: Region) -> tuple[Cut, dict[str, Any]]:
        whole, outer = self.within
        cut = Cut.of(whole, part_of(outer, region))
        return cut, {"topology": cut}

    def tiles_alike(self, anisotropic: bool) -> bool:
        """Directions across the seam of a plane need its whole width."""
        wraps = self.surface.radius is None and any(self.within[0].period)
        return not (wraps and (self.skewed or anisotropic))

    def rows_and_columns(self, refusal: str) -> Topology:
        return self.topology

    def shortest(self, step: FloatArray) -> FloatArray:
        return step if self.surface.radius else _across_period(self.points, self.topology, step)


def _across_period(points: FloatArray, topology: Topology, step: FloatArray) -> FloatArray:
    """Steps on a plane, less any whole laps of its periodic axes."""
    laps, whole = [], topology.whole if isinstance(topology, Cut) else topology
    for axis, period in enumerate(whole.period):
        if period and (whole is topology or _holds_seam(topology, axis)):
            line = np.moveaxis(points.reshape(*topology.shape, 3), axis, 0)[
                topology.distinct(axis), 0
            ]
            laps.append(line[-1] - line[0] + (line[1] - line[0] + line[-1] - line[-2]) / 2)
    if not laps or not np.isfinite(laps).all():
        return step
    return step - np.round(step @ np.linalg.pinv(laps)) @ np.array(laps)


def _holds_seam(cut: Topology, axis: int) -> bool:
    """Whether a tile has the two rows or columns on either side of a periodic seam."""
    assert isinstance(cut, Cut)
    ends = cut.whole.distinct(axis).take([0, 1, -2, -1], mode="wrap")
    return bool(np.isin(ends, cut.region[axis]).all())


def with_skew(
    surface: Surface,
    points: FloatArray,
    place: Place,
    neighbours: IntArray,
    sizes: ScaleFactors,
    wet: BoolArray,
    modelled: bool,
) -> tuple[ScaleFactors, FloatArray | None]:
    """The sizes and the skew of an array's cells. `modelled` if the sizes are a model's own."""
    shortest = partial(_across_period, points, place.cut) if surface.radius is None else np.asarray
    lines = GridLines(surface, points, neighbours, wet, len(points), shortest)
    if not place.verdicts("skewed", partial(lines.are_skewed, sizes if modelled else None)):
        return sizes, None
    skew = lines.skew()
    return replace(sizes, area=slanted_area(sizes, skew)), skew


def from_array(
    dims: tuple[str, ...],
    surface: Surface,
    points: FloatArray,
    place: Place,
    owner: IntArray,
    neighbours: IntArray,
    metrics: ScaleFactors,
    wet: BoolArray,
    skew: FloatArray | None = None,
) -> ArrayMesh:
    """The mesh of a two-dimensional array, with `neighbours[side, cell]` from its topology."""
    topology = place.cut
    counted = owner == np.arange(len(owner), dtype=owner.dtype)
    area = metrics.area.astype(float)
    area[~counted] = 0
    # The cells of a pole row are wedges of one cell: their areas add up, and all their faces count.
    for cap in topology.caps:
        wedges = cap * topology.shape[1] + topology.distinct(1)
        copies = wedges[~counted[wedges]]
        np.add.at(area, owner[copies], metrics.area[copies])
        counted[wedges] = True

    faces = quad_faces(owner, neighbours, metrics, wet, counted)
    cells = surface, points, owner, area, faces, place.order
    return ArrayMesh(dims, topology.shape, *cells, topology, skew=skew)
