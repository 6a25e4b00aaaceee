"""Making a mesh of the nodes or the faces of polygons."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from xdiffcov.grid.centres import Centres
from xdiffcov.grid.checks import Area, check_mesh, trusted_area
from xdiffcov.grid.curve import Curve
from xdiffcov.grid.curve_mesh import Divisible, settled_area
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.ordering import band_order
from xdiffcov.grid.polygons import (
    among_nodes,
    at_corners,
    by_first_node,
    merge_vertices,
    rounding_of,
)
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.sides import Sides
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.triangle_mesh import TriangleMesh, numbered, wet_faces
from xdiffcov.grid.triangles import closed, cotangents, delaunay, edges_of, fans
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray, IntArray

Places: TypeAlias = tuple[AnyArray, AnyArray]
"""x and y, in degrees or metres."""


@dataclass(frozen=True, eq=False)
class Unstructured:
    """Polygons with values on their nodes or their faces. They are `Divisible`.

    Attributes
    ----------
    nodes : A list, or those at the corners of each face.
    polygons : The nodes of each face, padded with -1. None if only their places tell them apart.
        Once this is settled for values on nodes, they are as `by_first_node` gives them.
    verdicts : What holds for all of a large mesh, once that is settled.
    cells : The numbers of those to which it has been cut.
    """

    dims: tuple[str]
    axes: dict[str, Hashable]
    surface: Surface
    on_nodes: bool
    nodes: Places
    centres: Places | None
    polygons: AnyArray | None
    area: Area | None
    notes: dict[str, str]
    verdicts: Verdicts | None = None
    cells: IntArray | None = None

    def points(self) -> FloatArray:
        if self.on_nodes or self.centres:
            return self.surface.points(*self.centres or self.nodes)
        return self.surface.points(*(corners[:, 0] for corners in self._at_corners()))

    def _at_corners(self) -> Places:
        x, y = self.nodes
        return (
            (x, y) if x.ndim > 1 else (at_corners(x, self.polygons), at_corners(y, self.polygons))
        )

    def settled(
        self, curve: Curve, order: IntArray, wet: BoolArray, label: str
    ) -> Divisible | None:
        if self.on_nodes:
            assert self.polygons is not None
            listed, used = np.asarray(self.polygons), np.zeros(len(wet) + 1, bool)
            used[listed] = True
            if (listed[:, 0] < 0).any() or (wet & ~used[:-1]).any():
                return None  # a tile could not tell such a node from one on its rim
            most = int(np.bincount(listed[:, 0]).max())
            rows = replace(self, polygons=by_first_node(self.polygons, self.nodes[0], most))
            sample = np.sort(order[curve.sample(np.arange(len(order)))])
        else:
            rows, sample = replace(self, nodes=self._at_corners()), np.sort(order[curve.scatter()])
        few, verdicts = rows.by_cell(lambda values: np.asarray(values[sample])), Verdicts()
        part = replace(few, area=None, verdicts=verdicts, cells=sample)
        guess = part._unchecked(wet[sample])
        if guess is None:
            return self._as_centres().settled(curve, order, wet, label)
        area, notes = settled_area(self.area, few.area, guess.area, wet[sample], label, self.notes)
        return replace(rows, area=area, notes=notes, verdicts=verdicts)

    def by_cell(self, change: Callable[[Any], Any]) -> "Unstructured":
        return replace(
            self,
            nodes=(change(self.nodes[0]), change(self.nodes[1])),
            centres=self.centres and (change(self.centres[0]), change(self.centres[1])),
            polygons=None if self.polygons is None else change(self.polygons),
            area=self.area and replace(self.area, values=change(self.area.values)),
        )

    def part(self, cells: IntArray, ranks: IntArray, patchy: bool = False) -> "Unstructured":
        return replace(self, cells=cells)

    def mesh(self, wet: BoolArray, label: str) -> tuple[Mesh, dict[str, str]]:
        if (mesh := self._unchecked(wet)) is None:
            return self._as_centres().mesh(wet, label)
        notes = dict(self.notes)
        mesh.area[:] = trusted_area(self.area, mesh.area, wet, label, notes)
        check_mesh(numbered(mesh, self.cells), wet, label, notes)
        return mesh, notes

    def _joined(self, verdicts: Verdicts) -> tuple[FloatArray, IntArray]:
        """The points of the nodes, and closed polygons that index them."""
        if self.polygons is None:
            corners = self.surface.points(*self.nodes)
            within = verdicts("rounding", lambda: rounding_of(corners))
            nodes, polygons = merge_vertices(corners, within)
            return nodes, closed(polygons)
        (x, y), polygons = self.nodes, np.asarray(self.polygons, np.int64)
        if self.cells is not None and self.on_nodes:
            polygons = among_nodes(polygons, self.cells)
        elif self.cells is not None:
            numbers, first, local = np.unique(polygons, return_index=True, return_inverse=True)
            x, y = x.ravel()[first], y.ravel()[first]
            polygons = np.where(numbers[local] < 0, -1, local).reshape(polygons.shape)
        return self.surface.points(x, y), closed(polygons)

    def _unchecked(self, wet: BoolArray) -> TriangleMesh | None:
        """The mesh with the areas of its geometry. None if it is better made from centres."""
        verdicts = Verdicts() if self.verdicts is None else self.verdicts
        (nodes, polygons), surface = self._joined(verdicts), self.surface
        count, diagonals = len(wet), np.zeros((3, 0), int)
        if self.on_nodes:
            points, (area, faces, triangles) = nodes, _of_nodes(surface, nodes, polygons)
            if self.cells is not None:  # the polygons of a node on the rim may all lie beyond it
                area[area == 0] = area.mean()
        else:
            points, area = self._centres_and_areas(nodes, polygons)
            # Ties between triangles fall by the order of the cells, so that must be the file's.
            turn = np.arange(count) if self.cells is None else np.argsort(self.cells)
            sides = Sides(surface, nodes, polygons[turn], points[turn]).mended()
            if verdicts("hanging", lambda: _share_a_pole(surface, points) or sides.hang()):
                return None
            faces, diagonals, triangles = sides.faces(wet[turn], self.centres is not None, verdicts)
            back = np.append(turn, -1)
            faces = replace(faces, first=back[faces.first], second=back[faces.second])
            diagonals[1:], triangles = back[diagonals[1:]], back[triangles]
        inner = faces.second >= 0
        order: IntArray = np.arange(count)
        if self.cells is None:  # a large mesh has the order of its curve
            order = band_order(count, faces.first[inner], faces.second[inner])
        faces, diagonals = wet_faces(faces, diagonals, wet)
        cells = surface, points, np.arange(count), area
        return TriangleMesh(self.dims, (count,), *cells, faces, order, triangles, diagonals)

    def _centres_and_areas(
        self, nodes: FloatArray, polygons: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        surface, (pieces, cell) = self.surface, fans(polygons)
        size = np.abs(surface.triangle_area(*nodes[pieces.T]))
        area = np.bincount(cell, size, len(polygons)).astype(float)
        if self.centres is not None:
            return surface.points(*self.centres), area
        middle = nodes[pieces].mean(axis=1) * (size / area[cell])[:, None]
        sums = [np.bincount(cell, part, len(polygons)) for part in middle.T]
        points = np.stack(sums, axis=1, dtype=float)
        return points * surface.radius / norm(points)[:, None] if surface.radius else points, area

    def _as_centres(self) -> Centres:
        note = f"from the centres: the sides {self.notes['metrics']} give no faces"
        x, y = self.centres or self.surface.coordinates(
            self._centres_and_areas(*self._joined(Verdicts()))[0]
        )
        notes = self.notes | {"metrics": note}
        return Centres(self.dims, self.axes, self.surface, x, y.round(9), self.area, notes)


def _of_nodes(
    surface: Surface, points: FloatArray, polygons: IntArray
) -> tuple[FloatArray, Faces, IntArray]:
    """Linear finite elements with a lumped mass, whose conductances are the cotangent weights."""
    triangles = fans(polygons)[0]
    thirds = np.abs(surface.triangle_area(*points[triangles.T])) / 3
    area = np.bincount(triangles.ravel(), np.repeat(thirds, 3), len(points)).astype(float)
    triangles = delaunay(points, triangles)
    ends, edge = edges_of(triangles)
    weight = np.bincount(edge.ravel(), cotangents(points, triangles).ravel() / 2)
    length = surface.distance(*points[ends.T])
    # A node on the coast has half of each coastal edge as its wall, a quarter of a step away.
    coast = np.flatnonzero(np.bincount(edge.ravel()) == 1)
    first = np.concatenate([ends[:, 0], ends[coast].T.ravel()])
    second = np.concatenate([ends[:, 1], np.full(2 * len(coast), -1)])
    half = np.tile(length[coast] / 2, 2)
    width = np.concatenate([np.maximum(weight, 0) * length, half])
    faces = Faces(first, second, width, np.concatenate([length, half]), first)
    return area, faces, triangles


def _share_a_pole(surface: Surface, points: FloatArray) -> bool:
    """Whether several centres lie on one pole, as those of a row of longitudes do."""
    heights = points[norm(points[:, :2]) < 1e-6 * (surface.radius or 0), 2]
    return bool(max(np.count_nonzero(heights > 0), np.count_nonzero(heights < 0)) > 1)
