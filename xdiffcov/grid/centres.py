"""Making a mesh of a list of cells of which only the centres are known."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from xdiffcov.grid.checks import Area, check_mesh, trusted_area
from xdiffcov.grid.curve import Curve
from xdiffcov.grid.curve_mesh import settled_area
from xdiffcov.grid.mesh import Faces, Mesh, share_wet
from xdiffcov.grid.ordering import curve_order
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.surface import Surface, norm, quick_tree, wrap
from xdiffcov.grid.triangle_mesh import TriangleMesh, numbered, wet_faces
from xdiffcov.grid.voronoi import Triangulation, Voronoi
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray, running_median

_NEAR = 25  # cells that are looked at around each, and so the fewest that can be judged
_EVEN = 0.15  # the nearest of them over the furthest: 0.36 on a grid, 0.11 at random, 0.08 in line
_PATCH = 2_000
_DENSE = 10_000
_ROUNDING = 3e-5  # degrees, by which latitudes that passed through float32 may differ


def is_even(points: FloatArray) -> bool:
    """Whether points keep their distance in both directions, as cells do and stations do not."""
    if len(points) < _NEAR:
        return False
    patches = [points]
    if len(points) > 5 * _PATCH:
        seeds = points[np.random.default_rng(0).integers(0, len(points), 5)]
        square = np.einsum("ci,ci->c", points, points)
        patches = [points[np.argpartition(square - 2 * points @ s, _PATCH)[:_PATCH]] for s in seeds]
    gaps = np.vstack([quick_tree(p).query(p[:: len(p) // 200 + 1], [2, _NEAR])[0] for p in patches])
    return bool(np.mean(gaps[:, 0] > _EVEN * gaps[:, 1]) > 0.75)


def fills_sphere(points: FloatArray) -> bool:
    """Whether many points lie about as densely on all parts of a sphere."""
    if len(points) < _DENSE:
        return False
    counts = _counts(points, 6)
    return bool(counts.min() > 0.6 * counts.mean())


def _counts(points: FloatArray, bands: int) -> FloatArray:
    """Of points on a sphere, in boxes of equal area."""
    height, angle = points[:, 2] / norm(points), np.arctan2(points[:, 1], points[:, 0])
    return np.histogram2d(height, angle, (bands, 2 * bands), [(-1, 1), (-np.pi, np.pi)])[0]


@dataclass(frozen=True, eq=False)
class Whole:
    """What holds for all of a list, and so for each part of it.

    Attributes
    ----------
    gaps : Whether to look for places without cells.
    absent, beside : The centres of cells that were left out, and the cell nearest to each.
    verdicts : What is usual for its triangles, if that is not judged from all of them.
    """

    gaps: bool
    absent: FloatArray
    beside: IntArray
    verdicts: Verdicts | None = None


@dataclass(frozen=True, eq=False)
class Centres:
    """The centres of cells along one dimension, in degrees or metres. They are `Divisible`."""

    dims: tuple[str]
    axes: dict[str, Hashable]
    surface: Surface
    x: FloatArray
    y: FloatArray
    area: Area | None
    notes: dict[str, str]
    whole: Whole | None = None
    ranks: IntArray | None = None
    cells: IntArray | None = None

    def points(self) -> FloatArray:
        return self.surface.points(self.x, self.y)

    def settled(self, curve: Curve, order: IntArray, wet: BoolArray, label: str) -> "Centres":
        sample = np.sort(order[curve.sample(np.arange(len(order)))])
        loaded = self.by_cell(np.asarray)
        points = loaded.points()
        whole, few = loaded._judged(points), loaded.by_cell(lambda values: values[sample])
        if len(whole.absent):
            whole = replace(whole, beside=scipy.spatial.KDTree(points).query(whole.absent)[1])
        globe = self.surface.radius is not None and _counts(points, 18).all()
        verdicts = Verdicts(globe=globe)
        patches = points[sample], points[:0], wet[sample]
        guess = mesh_of_centres(self.dims, self.surface, *patches, verdicts=verdicts).area
        area, notes = settled_area(self.area, few.area, guess, wet[sample], label, self.notes)
        return replace(self, area=area, notes=notes, whole=replace(whole, verdicts=verdicts))

    def by_cell(self, change: Callable[[Any], Any]) -> "Centres":
        area = self.area and replace(self.area, values=change(self.area.values))
        return replace(self, x=change(self.x), y=change(self.y), area=area)

    def part(self, cells: IntArray, ranks: IntArray, patchy: bool = False) -> "Centres":
        assert self.whole is not None
        absent = self.whole.absent[np.isin(self.whole.beside, cells)]
        whole = replace(self.whole, absent=absent, gaps=self.whole.gaps or patchy)
        return replace(self, whole=whole, ranks=ranks, cells=cells)

    def _judged(self, points: FloatArray) -> Whole:
        known, spherical = np.isfinite(points[:, 0]), self.surface.radius is not None
        if spherical:
            absent = self.surface.points(*_left_out_of_rings(self.x[known], self.y[known]))
        else:
            absent = np.zeros((0, 3))
        gaps = not (spherical and not is_even(points[known]) and fills_sphere(points[known]))
        return Whole(gaps, absent, np.zeros(0, int))

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        points, notes = self.points(), dict(self.notes)
        whole = self.whole or self._judged(points)
        given = points, whole.absent, wet, whole.gaps, None, whole.verdicts, self.ranks
        mesh = mesh_of_centres(self.dims, self.surface, *given)
        if self.whole and not whole.gaps:  # slivers close the outline of a part
            mesh.area[mesh.area < 0] = np.median(mesh.area)
        wet = share_wet(wet, mesh.owner)
        area = trusted_area(self.area, mesh.area, wet, label, notes)
        mesh.area[:] = np.where(mesh.area == 0, 0, area)
        check_mesh(numbered(mesh, self.cells), wet, label, notes)
        return mesh, notes


def _left_out_of_rings(lon: FloatArray, lat: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The cells that a reduced grid lacks between and beside those given. None for other grids."""
    nothing = np.zeros(0), np.zeros(0)
    rings = np.unique(lat)
    apart = np.diff(rings)  # rounding must not split a ring
    rings = np.append(rings[:1], rings[1:][apart > min(_ROUNDING, 0.01 * apart.max(initial=0))])
    if not 2 < len(rings) < len(lat) / 4:
        return nothing
    ring = np.searchsorted(rings, lat, "right") - 1
    along = np.sort(720.0 * ring + wrap(lon, 180))
    ring, lon = (along // 720).astype(int), along % 720
    gap, step = np.diff(along), np.full(len(rings), 360.0)
    np.minimum.at(step, ring[1:], np.where(gap > 1e-4, gap, 360))
    # A ring in which no two cells are neighbours is like those beside it.
    usual = running_median(step)
    step = np.where((step > 1.8 * usual) & (step < 30) | (step == 360), usual, step)
    cells = gap / step[ring[1:]]
    if np.mean((np.abs(cells - cells.round()) < 0.05) | (gap > 360)) < 0.9:
        return nothing
    # Where rows bend, as in the north of an ocean model, cells share a latitude only by chance.
    apart = np.diff(rings, prepend=rings[0], append=rings[-1])
    true = (step * np.cos(np.radians(rings)) < 6 * np.maximum(apart[1:], apart[:-1]))[ring]
    if true.mean() < 0.98:
        return nothing

    # Gaps are filled from both sides, up to two cells deep, which is as far as a cell is felt.
    last = np.append(gap > 360, True)
    following = np.where(last, lon[np.searchsorted(ring, ring)] + 360, np.roll(lon, -1))
    missing = np.round((following - lon) / step[ring]).astype(int) - 1
    lons, lats = [], []
    for least, start, steps in ((1, lon, 1), (2, following, -1), (3, lon, 2), (4, following, -2)):
        at = true & (missing >= least)
        lons.append(start[at] + steps * step[ring[at]])
        lats.append(rings[ring[at]])
    return np.concatenate(lons), np.concatenate(lats)


def mesh_of_centres(
    dims: tuple[str],
    surface: Surface,
    points: FloatArray,
    absent: FloatArray,
    wet: BoolArray,
    gaps: bool = True,
    share_side: Callable[[IntArray, IntArray], BoolArray] | None = None,
    verdicts: Verdicts | None = None,
    ranks: IntArray | None = None,
) -> TriangleMesh:
    """The Voronoi cells of `points`.

    Parameters
    ----------
    absent : The centres of cells that are known to have been left out.
    gaps : Whether to look for more places without cells.
    share_side : Whether cells have more than a corner in common. By default, by their geometry.
    verdicts : As for a `Triangulation`.
    ranks : Of repeated centres, the one of least rank owns the others. By default, the first.
    """
    count, everything = len(points), np.vstack([points, absent])
    triangulation, used, owner = _distinct(surface, everything, verdicts, ranks)
    solid = triangulation.solid() if gaps else np.ones(len(triangulation.area), bool)
    cells = Voronoi.of(triangulation, solid)
    position = np.append(np.where(used < count, used, -1), -1).astype(np.int32)
    area = np.append(np.where(np.isnan(points[:, 0]), np.nan, 0), 0)
    area[position[:-1]] = cells.area

    edges = np.flatnonzero(cells.weight > 1e-6)
    weight, length = cells.weight[edges], triangulation.length[edges]
    ends = triangulation.ends[:, edges]
    first, second = position[ends]
    shore = triangulation.ends[:, cells.coast].ravel()
    faces = Faces(
        np.concatenate([first, position[shore]]),
        np.concatenate([second, np.full(len(shore), -1)]),
        np.concatenate([weight * length, np.tile(triangulation.length[cells.coast] / 2, 2)]),
        np.concatenate([length, np.sqrt(cells.area[shore])]),
        np.zeros(0, int),
    )
    if share_side is None:  # the narrow face across a quadrilateral is far from its other corners
        across = np.flatnonzero(weight < 0.4)
        across = across[_is_longest(triangulation, edges[across])]
    else:
        across = np.flatnonzero(~share_side(first, second))
    diagonals = np.vstack([across, position[triangulation.apexes[:, edges[across]]]])
    faces, diagonals = wet_faces(faces, diagonals, share_wet(wet, owner[:count]))
    triangles = position[triangulation.corners[:, solid]]
    triangles = triangles.T[triangles.min(axis=0) >= 0].astype(np.int64)
    unused = np.bincount(used, minlength=count)[:count] == 0
    order = np.concatenate([used[used < count], np.flatnonzero(unused)])
    parts = points, owner[:count], area[:-1], faces, order
    return TriangleMesh(dims, (count,), surface, *parts, triangles, diagonals)


def _is_longest(triangulation: Triangulation, edges: IntArray) -> BoolArray:
    """Whether edges are the longest side of the triangles on both sides."""
    longest = (triangulation.squares == triangulation.squares.max(axis=0)).ravel()
    return np.asarray(np.append(longest, False)[triangulation.halves[:, edges]].all(axis=0))


def _distinct(
    surface: Surface, points: FloatArray, verdicts: Verdicts | None, ranks: IntArray | None
) -> tuple[Triangulation, IntArray, IntArray]:
    """A triangulation without repeated centres, its points' positions, and all their owners."""
    owner, used = np.arange(len(points)), np.flatnonzero(np.isfinite(points[:, 0]))
    used = used[curve_order(points[used])]
    turn = owner if ranks is None else np.append(np.argsort(ranks), owner[len(ranks) :])
    while (twins := (found := Triangulation(surface, points[used], verdicts)).twins()).size:
        pairs = sparse.coo_array((np.ones(twins.shape[1]), used[twins]), (len(points),) * 2)
        group = sparse.csgraph.connected_components(pairs, directed=False)[1]
        owner = turn[np.unique(group[turn], return_index=True)[1]][group][owner]
        used = used[owner[used] == used]
    return found, used, owner
