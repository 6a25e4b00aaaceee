"""Making a mesh of several arrays of cells, or of one tile of those."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from xdiffcov.grid.atlas import Atlas, PanelCut
from xdiffcov.grid.checks import Area, check_centres, check_mesh, trusted_area
from xdiffcov.grid.cut import Place
from xdiffcov.grid.face_sizes import FaceReader, Sizes
from xdiffcov.grid.longitudes import mended_array
from xdiffcov.grid.mesh import Faces, Mesh, facing_sides
from xdiffcov.grid.panel_mesh import PanelMesh, in_rings
from xdiffcov.grid.panels import Panels
from xdiffcov.grid.quad_mesh import quad_faces
from xdiffcov.grid.region import Region, is_large
from xdiffcov.grid.rims import Rims, on_rims
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.scale_factors import ScaleFactors, from_centres
from xdiffcov.grid.skew import GridLines, skew_note
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.topology import SIDES
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray, IntArray

_AGREEING = 0.6, 1.6  # of distances between centres to the model's
_MOST_STRIDE = 30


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
        wet = wet.ravel()
        place = surface.many_points if is_large(shape) else surface.points
        index = np.arange(wet.size).reshape(shape)
        points = _without_blanks(place(lon, lat).reshape(-1, 3), [index])
        rims = Rims((shape[0], shape[1], shape[2]), lambda cells: points[cells])
        panels = rims.panels(wet.take, is_large(shape))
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
        mesh = self._measured(panels, held, points, wet, Verdicts(), label, notes)
        return mesh if mesh.has_blocks else replace(mesh, order=in_rings(points, panels)), notes

    def outline(self, wet: AnyArray, label: str) -> tuple[Atlas | None, Region]:
        """The seams of a large grid, from its rims alone, if it has tiles. They need no ranks."""
        if self.towards is not None or len(self.dims) < 3:
            return None, ()
        lat, lon, afloat = map(on_rims, (*self.centres, wet))
        rims = Rims(wet.shape, lambda cells: self.surface.points(lon(cells), lat(cells)))
        atlas = Atlas(rims.panels(afloat, True))
        return atlas if atlas.unfolds and not afloat(rims.overlapping()).any() else None, ()

    def tile(self, place: Place, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        """`mesh` for a tile, to which all arrays have been cut."""
        panels = place.cut
        notes = self.notes | {"topology": place.topology.panels.describe(self.dims)}
        points = self.surface.many_points(*self.centres[::-1]).reshape(-1, 3)
        points, wet = _without_blanks(points, panels.arrays), wet.ravel() & (panels.cells >= 0)
        mesh = self._measured(panels, panels.shape, points, wet, place.verdicts, label, notes)
        return mesh, notes

    def _measured(
        self,
        panels: Panels,
        shape: tuple[int, ...],
        points: FloatArray,
        wet: BoolArray,
        verdicts: Verdicts,
        label: str,
        notes: dict[str, str],
    ) -> PanelMesh:
        """The mesh, with its cells in the order of their positions."""
        surface, owner = self.surface, np.arange(len(wet))
        neighbours = np.stack([panels.shifted(*side) for side in SIDES])
        lines = GridLines(surface, points, neighbours, wet, panels.panel, np.asarray)
        # A model that gives its own sizes is orthogonal, unless its cells plainly are not.
        skewed = verdicts("skewed", lambda: self.sizes is None or lines.are_skewed(None))
        skew = lines.skew() if skewed else np.zeros(len(wet))
        notes |= skew_note(skew)
        in_tiles = isinstance(panels, PanelCut) or is_large(shape)  # all of which must be alike
        sizes = _scale_factors(surface, points, neighbours, wet, panels.panel)
        own = cache(lambda: self._area(points, panels, sizes.area * np.sqrt(1 - skew**2)))
        given = self.area and replace(self.area, values=self.area.values.ravel())
        trusted = verdicts(
            "area", lambda: trusted_area(given, own(), wet, label, notes) is not own()
        )
        area = given.values if given and trusted else own()
        faces = quad_faces(owner, neighbours, sizes, wet, wet)
        faces = _as_in_whole(faces, panels.cells, neighbours, sizes, wet)
        cells = surface, points, owner, area, faces, owner
        kept = skew if skew.any() or (skewed and in_tiles) else None
        mesh = PanelMesh(self.dims, shape, *cells, panels, skew=kept)
        check_centres(mesh, neighbours, wet, label, notes, refuse=True)
        if self.sizes is not None:
            mesh = _with_sizes(mesh, neighbours, self.sizes, wet, verdicts, label, notes)
        check_mesh(mesh, wet, label, notes)
        return mesh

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


def _padded(surface: Surface, centres: FloatArray) -> FloatArray:
    """Each panel's centres with one more ring, to which its own lines lead."""
    padded = centres
    for _ in range(2):
        # A parabola through the last three centres, or a line through two.
        weights = [3, -3, 1] if padded.shape[1] > 2 else [2, -1]
        lines = padded[:, : len(weights)], padded[:, ::-1][:, : len(weights)]
        first, last = (_raised(surface, np.einsum("k,pkci->pci", weights, a)) for a in lines)
        padded = np.concatenate([first[:, None], padded, last[:, None]], axis=1).swapaxes(1, 2)
    return padded


def _vertices(surface: Surface, points: FloatArray, panels: Panels) -> FloatArray:
    """(cells, 4, 3): each corner in turn, in the middle of the cells around it."""
    own, on_rim = np.full((len(points), 4, 3), np.nan), np.zeros(len(points), bool)
    for index in (index for index in panels.arrays if min(index.shape[1:]) > 1):
        padded = _padded(surface, points[index])
        pairs = padded[:, 1:] + padded[:, :-1]
        own[index] = in_turn(_raised(surface, pairs[:, :, 1:] + pairs[:, :, :-1]), axis=3)
        on_rim[index[:, [0, -1]]] = on_rim[index[:, :, [0, -1]]] = True
    # Lines may bend at a seam, so each panel places a vertex there, and they agree on the mean.
    rim = np.flatnonzero(on_rim)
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


def _without_blanks(points: FloatArray, arrays: list[IntArray]) -> FloatArray:
    """Put NaN where a model left out a tile of land and gave it one value."""
    for index in arrays:
        x = points[:, 0].take(index)
        alike = x[..., 1:] == x[..., :-1]
        pairs = np.stack([index[..., 1:][alike], index[..., :-1][alike]])
        points[pairs[:, np.equal(*points[pairs]).all(axis=-1)]] = np.nan
    return points


def _scale_factors(
    surface: Surface,
    points: FloatArray,
    neighbours: IntArray,
    wet: BoolArray,
    panel: Callable[[IntArray], IntArray],
) -> ScaleFactors:
    """The sizes within each panel, and across seams those that both cells agree on."""
    cells = np.arange(len(points))
    panels = panel(cells).astype(np.int32)
    within = panels.take(neighbours) == panels
    sizes = from_centres(surface, points, np.where(within, neighbours, -1), wet)
    side, cell = np.divmod(np.flatnonzero(~within & (neighbours >= 0) & wet[neighbours]), len(wet))
    other = neighbours[side, cell]
    back = facing_sides(neighbours, cells)[side, cell] if len(cell) else side
    sizes.distance[side, cell] = surface.distance(points[cell], points[other])
    sizes.width[side, cell] = (sizes.width[side, cell] + sizes.width[back, other]) / 2
    return sizes


def _as_in_whole(
    faces: Faces, cells: IntArray, neighbours: IntArray, sizes: ScaleFactors, wet: BoolArray
) -> Faces:
    """The faces of a tile, each listed by the one of its wet cells that comes first in the grid."""
    first, second, origin = faces.first, faces.second, faces.origin.copy()
    turned = np.flatnonzero((second >= 0) & wet[second] & (cells[first] > cells[second]))
    if not len(turned):
        return faces
    side = (neighbours[:, second[turned]] == first[turned]).argmax(axis=0)
    origin[turned] = side * len(cells) + second[turned]
    origin.sort()
    ends = (origin % len(cells)).astype(np.int32), neighbours.take(origin).astype(np.int32)
    return Faces(*ends, sizes.width.take(origin), sizes.distance.take(origin), origin)


def _with_sizes(
    mesh: PanelMesh,
    neighbours: IntArray,
    sizes: Sizes,
    wet: BoolArray,
    verdicts: Verdicts,
    label: str,
    notes: dict[str, str],
) -> PanelMesh:
    """The mesh with the model's widths and distances, unless they are those of a finer grid."""
    faces = FaceReader(mesh, neighbours).replaced(mesh.faces, sizes)
    names = ", ".join(map(repr, sizes.names))
    coast, given = (faces.second < 0) | ~wet[faces.second], (faces.distance > 0) & (faces.width > 0)
    blank = coast & ~given  # the next cell holds the sizes of a side, and may be on a blank tile
    faces.width[blank], faces.distance[blank] = mesh.faces.width[blank], mesh.faces.distance[blank]

    def stretch() -> list[float]:
        usable = ~coast & given & (mesh.faces.distance > 0)
        ratios = np.append(mesh.faces.distance[usable] / faces.distance[usable], 1)
        return list(map(float, np.quantile(ratios, [0.2, 0.8])))

    low, high = verdicts("stretch", stretch)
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
