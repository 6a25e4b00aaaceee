"""The mesh of several arrays of cells that are joined at their rims."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from xdiffcov.grid.checks import Area, check_centres, check_mesh, trusted_area
from xdiffcov.grid.face_sizes import FaceReader, Sizes
from xdiffcov.grid.longitudes import mended_array
from xdiffcov.grid.mesh import Corners, Mesh, facing_sides
from xdiffcov.grid.panels import PanelCut, Panels, Strip
from xdiffcov.grid.point_location import in_quads, tangent
from xdiffcov.grid.quad_mesh import QuadMesh, quad_faces
from xdiffcov.grid.region import Region, everywhere, part_of
from xdiffcov.grid.rims import Rims
from xdiffcov.grid.scale_factors import ScaleFactors, from_centres
from xdiffcov.grid.skew import GridLines, skew_note
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.topology import SIDES
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_AGREEING = 0.6, 1.6  # of distances between centres to the model's
_MOST_STRIDE = 30


@dataclass(frozen=True, eq=False)
class PanelMesh(QuadMesh):
    """Cells on (panels, rows, columns), as of a cubed sphere, or with the first two as one."""

    panels: Panels

    @property
    def layout(self) -> Panels:
        own, shape = self.panels, cast(Any, self.shape)
        return own if own.shape == shape else Strip(shape, own.joins, own)

    @property
    def within(self) -> tuple[Panels, Region]:
        own = self.layout
        return (
            (own.whole, own.region) if isinstance(own, PanelCut) else (own, everywhere(self.shape))
        )

    def _cut_to(self, region: Region) -> tuple[PanelCut, dict[str, Any]]:
        (whole, outer), shape = self.within, cast(Any, tuple(map(len, region)))
        cut = PanelCut(shape, whole.joins, whole, part_of(outer, region))
        return cut, {"panels": cut}

    def corners(self, points: FloatArray, nearest: IntArray, wet: BoolArray) -> Corners:
        return in_quads(
            self, self.panels, points, self._holding(points, nearest, wet), wet, tangent
        )


@dataclass(frozen=True, eq=False)
class Panelled:
    """What the metadata says of a grid of several panels. Pairs are latitudes and longitudes.

    Attributes
    ----------
    centres, bounds : On (panels, rows, columns). Bounds have four corners in turn on a last axis.
    towards : The side on which the field lies, for a component on a C grid.
    """

    dims: tuple[str, ...]
    axes: dict[str, Hashable]
    surface: Surface
    centres: tuple[FloatArray, FloatArray]
    bounds: tuple[FloatArray, FloatArray] | None
    sizes: Sizes | None
    area: Area | None
    towards: int | None
    notes: dict[str, str]

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        surface, notes, held = self.surface, dict(self.notes), wet.shape
        lat, given = self.centres
        wet = wet.reshape(shape := lat.shape)
        lon = np.stack([mended_array(*face) for face in zip(given, lat, wet, strict=True)])
        if count := np.count_nonzero(np.abs(lon - given) > 0):
            notes["coordinates"] += f"; {count:,} longitudes were put back at their jump"
        wet, owner = wet.ravel(), np.arange(wet.size)
        points = _without_blanks(surface.points(lon, lat))
        rims = Rims((shape[0], shape[1], shape[2]), lambda cells: points[cells])
        panels = rims.panels(wet)
        if wet[rims.overlapping()].any():
            notes["coordinates"] += "; the faces overlap"
            notes["warning"] = (
                f"The faces of {label} along {self.dims[0]!r} overlap, and nothing passes between "
                "them there. Cut off their halos, or the rim that two of them share, with isel."
            )
        if self.towards is not None:
            points = _on_side(surface, points, panels, self.towards)
            if panels.turned.any():
                panels = replace(panels, joins=panels.joins[~panels.turned])
                notes["warning"] = (
                    f"{label} lies on the sides of cells, and becomes the other component where "
                    "faces are turned, so those seams are taken for walls. Give both components "
                    "as xdc.Vector(u, v), or interpolate it to the cell centres."
                )
        notes["topology"] = panels.describe(self.dims)
        neighbours = np.stack([panels.shifted(*side) for side in SIDES])
        size = shape[1] * shape[2]
        lines = GridLines(surface, points, neighbours, wet, size, np.asarray)
        # A model that gives its own sizes is orthogonal, unless its cells plainly are not.
        skew = lines.skew() if self.sizes is None or lines.are_skewed(None) else np.zeros(len(wet))
        notes |= skew_note(skew)
        sizes = _scale_factors(surface, points, neighbours, wet, size)
        area = self._area(points, panels, sizes.area * np.sqrt(1 - skew**2))
        area = trusted_area(self.area, area, wet, label, notes)
        faces = quad_faces(owner, neighbours, sizes, wet, wet)
        cells = surface, points, owner, area, faces, _in_rings(points, panels)
        mesh = PanelMesh(self.dims, held, *cells, panels, skew=skew if skew.any() else None)
        check_centres(mesh, neighbours, wet, label, notes, refuse=True)
        if self.sizes is not None:
            mesh = _with_sizes(mesh, neighbours, self.sizes, wet, label, notes)
        check_mesh(mesh, wet, label, notes)
        return mesh, notes

    def _area(self, points: FloatArray, panels: Panels, rough: FloatArray) -> FloatArray:
        """Within the bounds, or else between the vertices that the centres imply."""
        outlines = [_vertices(self.surface, points, panels)]
        if self.bounds is not None:
            outlines.append(self.surface.points(*self.bounds[::-1]).reshape(-1, 4, 3))
        area, triangle = rough, self.surface.triangle_area
        for outline in outlines:
            a, b, c, d = outline.swapaxes(0, 1)
            found = np.abs(triangle(a, b, c) + triangle(a, c, d))
            area = np.where(np.abs(found - rough) < 0.4 * rough, found, area)
        return area


def _raised(surface: Surface, points: FloatArray) -> FloatArray:
    return points * ((surface.radius or 1) / norm(points))[..., None]


def _padded(surface: Surface, points: FloatArray, panels: Panels) -> FloatArray:
    """Each panel's centres with one more ring, to which its own lines lead."""
    padded = points.reshape(*panels.shape, 3)
    for _ in range(2):
        # A parabola through the last three centres, or a line through two.
        weights = [3, -3, 1] if padded.shape[1] > 2 else [2, -1]
        lines = padded[:, : len(weights)], padded[:, ::-1][:, : len(weights)]
        first, last = (_raised(surface, np.einsum("k,pkci->pci", weights, a)) for a in lines)
        padded = np.concatenate([first[:, None], padded, last[:, None]], axis=1).swapaxes(1, 2)
    return padded


def _vertices(surface: Surface, points: FloatArray, panels: Panels) -> FloatArray:
    """(cells, 4, 3): each corner in turn, in the middle of the cells around it."""
    padded = _padded(surface, points, panels)
    pairs = padded[:, 1:] + padded[:, :-1]
    grid = _raised(surface, pairs[:, :, 1:] + pairs[:, :, :-1])
    own = in_turn(grid, axis=3).reshape(-1, 4, 3)
    # Lines may bend at a seam, so each panel places a vertex there, and they agree on the mean.
    inner = np.zeros(panels.shape, bool)
    inner[:, 1:-1, 1:-1] = True
    rim = np.flatnonzero(~inner)
    shared = own[rim]
    for corner, (j, i) in enumerate(((-1, -1), (-1, 1), (1, 1), (1, -1))):
        cells = np.stack([rim, *(panels.step(rim, *to) for to in ((0, i), (j, i), (j, 0)))], axis=1)
        cells[cells[:, 2] == cells[:, 3], 2] = -1
        gaps = np.nan_to_num(norm(own[cells] - own[rim, corner, None, None]), nan=np.inf)
        theirs = own[cells, gaps.argmin(axis=2)]
        shared[:, corner] = np.nansum(theirs * (cells >= 0)[..., None], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        own[rim] = _raised(surface, shared)
    return own


def in_turn(vertices: FloatArray, axis: int) -> FloatArray:
    """The four corners of each cell along `axis`, from panels with one more row and column."""
    low, high = vertices[:, :-1], vertices[:, 1:]
    return np.stack([low[:, :, :-1], low[:, :, 1:], high[:, :, 1:], high[:, :, :-1]], axis=axis)


def _on_side(surface: Surface, points: FloatArray, panels: Panels, side: int) -> FloatArray:
    """The middle of one side of each cell."""
    known = np.vstack([points, np.full(3, np.nan)])
    beyond, before = (known[panels.shifted(*SIDES[s])] for s in (side, side ^ 1))
    return _raised(surface, np.where(np.isnan(beyond), 3 * points - before, points + beyond))


def _without_blanks(points: FloatArray) -> FloatArray:
    """Flat points, with NaN where a model left out a tile of land and gave it one value."""
    blank = np.zeros(points.shape[:-1], bool)
    same = (points[:, :, 1:] == points[:, :, :-1]).all(axis=-1)
    blank[:, :, 1:] = same
    blank[:, :, :-1] |= same
    return np.where(blank[..., None], np.nan, points).reshape(-1, 3)


def _scale_factors(
    surface: Surface, points: FloatArray, neighbours: IntArray, wet: BoolArray, size: int
) -> ScaleFactors:
    """The sizes within each panel, and across seams those that both cells agree on."""
    cells = np.arange(len(points))
    within = neighbours // size == cells // size
    sizes = from_centres(surface, points, np.where(within, neighbours, -1), wet)
    side, cell = np.nonzero(~within & (neighbours >= 0) & wet[neighbours])
    other, back = neighbours[side, cell], facing_sides(neighbours, cells)[side, cell]
    sizes.distance[side, cell] = surface.distance(points[cell], points[other])
    sizes.width[side, cell] = (sizes.width[side, cell] + sizes.width[back, other]) / 2
    return sizes


def _with_sizes(
    mesh: PanelMesh,
    neighbours: IntArray,
    sizes: Sizes,
    wet: BoolArray,
    label: str,
    notes: dict[str, str],
) -> PanelMesh:
    """The mesh with the model's widths and distances, unless they are those of a finer grid."""
    faces = FaceReader(mesh, neighbours).replaced(mesh.faces, sizes)
    names = ", ".join(map(repr, sizes.names))
    coast, given = (faces.second < 0) | ~wet[faces.second], (faces.distance > 0) & (faces.width > 0)
    blank = coast & ~given  # the next cell holds the sizes of a side, and may be on a blank tile
    faces.width[blank], faces.distance[blank] = mesh.faces.width[blank], mesh.faces.distance[blank]
    usable = ~coast & given & (mesh.faces.distance > 0)
    ratios = np.append(mesh.faces.distance[usable] / faces.distance[usable], 1)
    low, high = np.quantile(ratios, [0.2, 0.8])
    if not _AGREEING[0] < low <= high < _MOST_STRIDE:
        raise ValueError(
            f"The cell centres of {label} are {low:.3g} to {high:.3g} times as far apart as "
            f"{names} say. Correct their units, or pass metrics=False or radius= to diffcov.grid()."
        )
    if high > _AGREEING[1]:
        notes["metrics"] += f"; {names} are of a finer grid"
        return mesh
    notes["metrics"] = f"from {names}"
    return replace(mesh, faces=faces)


def _in_rings(points: FloatArray, panels: Panels) -> IntArray:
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
