"""The faces between polygons that hold one value each."""

import numpy as np
import scipy

from xdiffcov.grid.mesh import Faces
from xdiffcov.grid.samples import Verdicts
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.grid.triangles import closed, cotangents, delaunay, edges_of
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_SQUARE = 0.02  # the sine of the angle by which a side may miss being normal to its flux
_SAME = 1e-6  # of a side: two nodes this close are one


class Sides:
    """The sides of polygons: the nodes at their `ends`, and the cells that share them."""

    def __init__(
        self, surface: Surface, nodes: FloatArray, polygons: IntArray, centres: FloatArray
    ) -> None:
        self.surface, self.nodes, self.polygons, self.centres = surface, nodes, polygons, centres
        ends, edge = edges_of(polygons)
        self.real = polygons != np.roll(polygons, -1, axis=1)
        self.cell = np.nonzero(self.real)[0]
        used, self.side = np.unique(edge[self.real], return_inverse=True)
        self.ends = ends[used]
        self.first, second = np.full((2, len(used)), -1)
        self.first[self.side[::-1]], second[self.side] = self.cell[::-1], self.cell
        self.second = np.where(self.first == second, -1, second)

    def mended(self) -> "Sides":
        """These without cracks: nodes on unshared sides that lie at one place become one."""
        ends = self.ends[self.second < 0]
        ends = ends[np.isfinite(self.nodes[ends]).all(axis=(1, 2))]
        if not len(ends):
            return self
        loose, length = np.unique(ends), norm(np.diff(self.nodes[ends], axis=1))
        tree = scipy.spatial.KDTree(self.nodes[loose])
        pairs = loose[tree.query_pairs(_SAME * np.median(length), output_type="ndarray")]
        if not len(pairs):
            return self
        first = np.arange(len(self.nodes))
        np.minimum.at(first, pairs[:, 1], pairs[:, 0])
        return Sides(self.surface, self.nodes, closed(first[self.polygons]), self.centres)

    def hang(self) -> bool:
        """Whether cells touch along sides that end at different nodes, as in a reduced grid."""
        ends = self.nodes[self.ends[self.second < 0]]
        ends = ends[np.isfinite(ends).all(axis=(1, 2))]
        if len(ends) < 4:
            return False
        middle, half = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2
        loose = ends.reshape(-1, 3)
        offset = loose[scipy.spatial.KDTree(loose).query(middle)[1]] - middle
        inside = norm(offset) < 0.9 * norm(half)
        return bool(np.mean(inside & (norm(np.cross(offset, half)) < 0.1 * norm(half) ** 2)) > 0.05)

    def faces(
        self, wet: BoolArray, placed: bool, verdicts: Verdicts
    ) -> tuple[Faces, IntArray, IntArray]:
        """The faces, the diagonals among them, and triangles between the centres.

        Unless the file has `placed` the centres, triangles hold their values at circumcentres.
        """
        surface, nodes, centres = self.surface, self.nodes, self.centres
        first, second, inner = self.first, self.second, self.second >= 0
        width = surface.distance(*nodes[self.ends.T])
        to_side = 2 * surface.distance(centres[first], nodes[self.ends].mean(axis=1))
        distance = np.where(inner, surface.distance(centres[first], centres[second]), to_side)
        triangles, node = self._around_nodes()
        along, across = (
            nodes[self.ends[:, 0]] - nodes[self.ends[:, 1]],
            centres[first] - centres[second],
        )
        skewed = np.abs(np.einsum("ci,ci->c", along, across)) > _SQUARE * width * distance
        three = verdicts("triangles", lambda: self.polygons.shape[1] == 3)
        if verdicts("skewed", lambda: (skewed & inner).sum() > 0.002 * len(inner)) and (
            placed or not three
        ):
            return self._by_elements(width, distance, triangles, node, wet)
        if three:  # only the line between circumcentres is normal to the side
            plain, opposite = self.real.sum(axis=1) == 3, np.full(len(self.cell), np.nan)
            opposite[plain[self.cell]] = cotangents(nodes, self.polygons[plain, :3]).ravel()
            between = width * np.bincount(self.side, opposite / 2, len(width))
            inner &= plain[first] & plain[second]  # a sample may have missed other polygons
            least = np.maximum(distance / 10, width / 100)
            distance = np.where(inner, np.maximum(between, least), distance)
        return Faces(first, second, width, distance, first), np.zeros((3, 0), int), triangles

    def _by_elements(
        self,
        width: FloatArray,
        distance: FloatArray,
        triangles: IntArray,
        node: IntArray,
        wet: BoolArray,
    ) -> tuple[Faces, IntArray, IntArray]:
        """Cotangent weights around each node, where a flux from two cells would tilt the kernel.

        Around a node on a coast, each side keeps half its width and only sides join cells.
        """
        centres, count, inner = self.centres, len(self.centres), self.second >= 0
        coast = np.zeros(len(self.nodes), bool)
        coast[self.ends[~(inner & wet[self.first] & wet[self.second])]] = True
        at_sea = delaunay(centres, triangles[~coast[node]])
        half = coast[self.ends[inner]].sum(axis=1) * (width / distance)[inner] / 2
        weights = np.concatenate([half, cotangents(centres, at_sea).ravel() / 2])
        a = np.concatenate([self.first[inner], at_sea.ravel()])
        b = np.concatenate([self.second[inner], np.roll(at_sea, -1, axis=1).ravel()])
        keys, link = np.unique(np.minimum(a, b) * count + np.maximum(a, b), return_inverse=True)
        first, second = np.divmod(keys, count)
        length = self.surface.distance(centres[first], centres[second])
        weight = np.bincount(link, weights)

        beside = np.full((2, len(keys)), -1)
        apex, of_triangles = np.roll(at_sea, 1, axis=1).ravel(), link[len(half) :]
        beside[0, of_triangles], beside[1, of_triangles[::-1]] = apex, apex[::-1]
        across = np.flatnonzero(np.bincount(link[: len(half)], minlength=len(keys)) == 0)
        faces = Faces(
            np.concatenate([first, self.first[~inner]]),
            np.concatenate([second, self.second[~inner]]),
            np.concatenate([np.where(weight > 1e-6, weight, 0) * length, width[~inner]]),
            np.concatenate([length, distance[~inner]]),
            first,
        )
        triangles = np.vstack([at_sea, triangles[coast[node]]])
        return faces, np.vstack([across, beside[:, across]]), triangles

    def _around_nodes(self) -> tuple[IntArray, IntArray]:
        """Triangles of centres that fill the ring of cells around each node, and their nodes."""
        nodes, node = self.nodes, self.polygons[self.real]
        by_node = np.argsort(node, kind="stable")
        node, cell = node[by_node], self.cell[by_node]
        start = np.searchsorted(node, node)
        offset = self.centres[cell] - nodes[node]
        normal = np.cross(offset[start], offset)
        turn = normal[:, 2]
        if self.surface.radius is not None:
            turn = np.einsum("ci,ci->c", normal, nodes[node]) / norm(nodes[node])
        order = np.lexsort((np.arctan2(turn, np.einsum("ci,ci->c", offset[start], offset)), node))
        # A fan from the first cell of each ring. Rings differ too much in length to be padded.
        cell, later = cell[order], np.flatnonzero(np.arange(len(node)) - start >= 2)
        return np.stack([cell[start[later]], cell[later - 1], cell[later]], axis=1), node[later]
