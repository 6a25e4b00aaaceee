"""The graph of a rotated tensor, as a sum of squared differences, which is never indefinite."""

import numpy as np
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction
from xdiffcov.filters.diffusivity import Diffusivity, diffusivity_for, face_graph, length_field
from xdiffcov.grid import frame, tensors
from xdiffcov.grid.patch import Patch, sample
from xdiffcov.kernels.lattice import decompose
from xdiffcov.models.aspect import Aspect
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.graph import Graph

_LONGEST = 24  # cells that one edge may span
_NARROW = 1.5  # a face must be this much smaller than its cells to hinder the edges through it


class _Ellipses(Diffusivity):
    def __init__(self, aspect: Aspect, domain: Domain) -> None:
        self._mesh = domain.mesh
        frame.require_north(domain.mesh, "An Aspect")
        major, self._in_cells = length_field(aspect.major, domain, "horizontal", "Aspect's major")
        minor = length_field(aspect.minor, domain, "horizontal", "Aspect's minor")[0]
        self._fields = major, minor, np.radians(domain.field(aspect._degrees, "Aspect's angle"))
        self.same_on_levels = all(len(field) == 1 for field in self._fields)

    def cell_volume(self, patch: Patch) -> FloatArray:
        major, minor, _ = map(patch.take, self._fields)
        return (1 if self._in_cells else patch.extent) / (major * minor)


class OnArray(_Ellipses):
    """Diffusion along the three lattice directions that the tensor leans towards.

    All weights are positive. A centred cross derivative is ten times less accurate on a thin
    ellipse. An edge exists only where a path of open faces runs beside it.
    """

    def __init__(self, aspect: Aspect, domain: Domain) -> None:
        super().__init__(aspect, domain)
        axes = frame.array_axes(domain.mesh)
        self._spacing = np.linalg.norm(axes, axis=2)
        unit = axes / self._spacing[:, :, None]
        self._to_index = np.swapaxes(
            unit if self._in_cells else axes / self._spacing[..., None] ** 2, 1, 2
        )
        wet = np.atleast_2d(domain.wet.any(axis=0)) if self.same_on_levels else domain.wet
        for level, positions in enumerate(map(np.flatnonzero, wet)):
            steps = self._split(np.full(len(positions), level), positions)[1]
            self.stride = max(self.stride, int(np.abs(steps).max(initial=0)))

    def _split(
        self, level: IntArray, position: IntArray
    ) -> tuple[FloatArray, IntArray, FloatArray]:
        """The tensor in cells, and its (column, row) steps and their weights."""
        major, minor, angle = (sample(field, level, position) for field in self._fields)
        tensor = tensors.congruent(
            tensors.from_axes(major**2, minor**2, angle), self._to_index[position]
        )
        assert self._mesh.topology is not None
        pole = np.isin(position // self._mesh.shape[1], self._mesh.topology.caps)
        scale = np.ones((1, 2)) if self._in_cells else self._spacing[position[pole]]
        tensor[pole] = ((major**2 + minor**2)[pole, None] / 2 / scale**2)[:, None] * np.eye(2)
        steps, weights = np.empty((len(tensor), 3, 2), np.int64), np.empty((len(tensor), 3))
        decompose(tensor, _LONGEST, steps, weights)
        return tensor, steps, weights

    def graph(self, patch: Patch, boundary: str) -> Graph:
        tensor, steps, weights = self._split(patch.level, patch.position)
        direct = np.stack([(weights * (steps[..., 1 - a] == 0)).sum(axis=1) for a in (0, 1)], 1)
        cell, slot = np.nonzero(steps.all(axis=2))
        step = np.concatenate([steps[cell, slot], -steps[cell, slot]])
        cell, weight = np.tile(cell, 2), np.tile(weights[cell, slot], 2)
        target, opening, travelled = self._walk(patch, cell, step)
        blocked = target < 0

        # What a coast blocks goes to the faces, at the rate that a channel would have.
        extent = weight * (step**2).sum(axis=1)
        total = np.maximum(np.bincount(cell, extent, len(patch)), 1e-300)
        lost = np.bincount(cell, extent * blocked, len(patch)) / total
        xx, xy, yy = tensor[:, 0, 0], tensor[:, 0, 1], tensor[:, 1, 1]
        channel = np.stack([xx - xy**2 / yy, yy - xy**2 / xx], axis=1)
        direct = direct + lost[:, None] * np.maximum(channel - direct, 0)

        square = direct * (1 if self._in_cells else self._spacing[patch.position] ** 2)
        axis = frame.face_axes(self._mesh)[patch.faces]
        faces = face_graph(patch, patch.on_faces(square, axis), self._in_cells, boundary)
        conductance = patch.size[cell] * weight
        sink = None
        if boundary == "absorbing":  # zero where the edge meets the wall
            sink = np.bincount(cell, blocked * conductance / travelled, len(patch)).astype(float)
        edges = cell[~blocked], target[~blocked], (conductance * opening / 2)[~blocked]
        return faces + Graph.from_edges(patch.size, *edges, sink)

    def _walk(
        self, patch: Patch, cell: IntArray, step: IntArray
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """The cell at each step's end or -1, the narrowest opening, and the share travelled."""
        mesh, inner = self._mesh, patch.second >= 0
        assert mesh.topology is not None
        first, second = patch.first[inner], patch.second[inner]
        bulk = np.minimum(patch.size[first], patch.size[second])
        opening = _NARROW * (patch.aperture * patch.distance)[inner] / bulk
        half = sparse.csr_array((opening, (first, second)), (len(patch),) * 2)
        openings = half + half.T
        index = np.full(len(mesh) + 1, -1)
        index[patch.position] = np.arange(len(patch))
        row, column = np.divmod(patch.position[cell], mesh.shape[1])
        size = np.abs(step)
        count = size.sum(axis=1)
        here, narrowest, travelled = cell.copy(), np.ones(len(cell)), np.ones(len(cell))
        for taken in range(1, int(count.max(initial=0)) + 1):
            going = np.flatnonzero((here >= 0) & (count >= taken))
            if not len(going):
                break
            # Ties go the same way from both ends of an edge, so both take the same path.
            tie = 1e-9 * np.sign(step[going, 1])
            rows = np.floor(taken * size[going, 1] / count[going] + 0.5 + tie).astype(int)
            moved = np.stack([taken - rows, rows], axis=1) * np.sign(step[going])
            there = index[mesh.topology.step(row[going], column[going], *moved.T[::-1])]
            passage = np.where(there == here[going], 1, openings[here[going], there]) * (there >= 0)
            narrowest[going] = np.minimum(narrowest[going], passage)
            here[going] = np.where(passage > 0, there, -1)
            travelled[going] = (taken - 0.5) / count[going]
        return here, narrowest, travelled


class OnTriangles(_Ellipses):
    """The shorter length through the faces, and the rest by linear finite elements."""

    signed = True

    def graph(self, patch: Patch, boundary: str) -> Graph:
        mesh = self._mesh
        assert mesh.triangles is not None
        major, minor, angle = map(patch.take, self._fields)
        unit = patch.extent if self._in_cells else 1
        least = np.minimum(major, minor) ** 2
        faces = face_graph(patch, patch.on_faces(least), self._in_cells, boundary)
        rest = tensors.from_axes(unit * (major**2 - least), unit * (minor**2 - least), angle)
        rest = tensors.congruent(rest, frame.east_north(mesh.surface, mesh.points[patch.position]))

        index = np.full(len(mesh), -1)
        index[patch.position] = np.arange(len(patch))
        corners = index[mesh.triangles[(index[mesh.triangles] >= 0).all(axis=1)]]
        points = mesh.points[patch.position[corners]]
        sides = np.roll(points, 1, axis=1) - np.roll(points, -1, axis=1)
        normal = np.cross(sides[:, 0], sides[:, 1])
        twice = np.maximum(
            np.linalg.norm(normal, axis=1), 1e-3 * (sides**2).sum(axis=2).max(axis=1)
        )
        slopes = np.cross(normal[:, None], sides) / twice[:, None, None] ** 2
        volume = twice / 2 * (patch.size / patch.extent)[corners].min(axis=1)
        weights = -np.einsum(
            "t,tci,tij,tcj->tc", volume, slopes, rest[corners].mean(axis=1), np.roll(slopes, 1, 1)
        )
        ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        return faces + Graph.from_edges(patch.size, *ends, weights.ravel())


@diffusivity_for.register
def _(length: Aspect, domain: Domain, direction: Direction) -> Diffusivity:
    if direction != "horizontal":
        raise ValueError(f"{length!r} is horizontal. Give vertical= one length, such as '20 m'.")
    return (OnTriangles if domain.mesh.topology is None else OnArray)(length, domain)
