"""A rotated tensor on an array of cells, as a sum of squared differences: never indefinite."""

import numpy as np
from scipy import sparse

from xdiffcov.grid import tensors
from xdiffcov.grid.diffusivity import Anisotropic, Ellipses, face_graph
from xdiffcov.grid.dual import LONGEST, NARROW
from xdiffcov.grid.frame import offsets
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.panels import Layout
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.surface import east_north
from xdiffcov.kernels.lattice import decompose
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.solvers.graph import Graph


class LatticeEllipses(Anisotropic):
    """Diffusion along the three lattice directions that the tensor leans towards.

    All weights are positive. A centred cross derivative is ten times less accurate on a thin
    ellipse. An edge exists only where a path of open faces runs beside it.
    """

    def __init__(self, ellipses: Ellipses, mesh: Mesh, layout: Layout, wet: BoolArray) -> None:
        super().__init__(ellipses)
        self._mesh, self._layout = mesh, layout
        self._spacing, self._to_index = self._frames()
        wet = np.atleast_2d(wet.any(axis=0)) if self.same_on_levels else wet
        for level, positions in enumerate(map(np.flatnonzero, wet)):
            steps = self._split(np.full(len(positions), level), positions)[1]
            self.stride = max(self.stride, int(np.abs(steps).max(initial=0)))

    def _frames(self) -> tuple[FloatArray, FloatArray]:
        """Each cell's spacings, and the matrix that turns east and north into columns and rows."""
        axes = array_axes(self._mesh)
        spacing, power = np.linalg.norm(axes, axis=2), 1 if self._in_cells else 2
        return spacing, np.swapaxes(axes / spacing[..., None] ** power, 1, 2)

    def _on_faces(self, patch: Patch, direct: FloatArray) -> FloatArray:
        """The squared lengths on the faces that give these weights along each cell's axes."""
        square = direct * (1 if self._in_cells else self._spacing[patch.position] ** 2)
        return patch.on_faces(square, face_axes(self._mesh)[patch.faces])

    def _split(
        self, level: IntArray, position: IntArray
    ) -> tuple[FloatArray, IntArray, FloatArray]:
        """The tensor in cells, and its (column, row) steps and their weights."""
        major, minor, angle = self._ellipses.at(level, position)
        tensor = tensors.from_axes(major**2, minor**2, angle)
        tensor = tensors.congruent(tensor, self._to_index[position])
        pole = self._layout.at_pole(position)
        scale = np.ones((1, 2)) if self._in_cells else self._spacing[position[pole]]
        tensor[pole] = ((major**2 + minor**2)[pole, None] / 2 / scale**2)[:, None] * np.eye(2)
        steps, weights = np.empty((len(tensor), 3, 2), np.int64), np.empty((len(tensor), 3))
        decompose(tensor, LONGEST, steps, weights)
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

        faces = face_graph(patch, self._on_faces(patch, direct), self._in_cells, boundary)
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
        first, second = patch.first[inner], patch.second[inner]
        bulk = np.minimum(patch.size[first], patch.size[second])
        opening = NARROW * (patch.aperture * patch.distance)[inner] / bulk
        half = sparse.csr_array((opening, (first, second)), (len(patch),) * 2)
        openings = half + half.T
        index = np.full(len(mesh) + 1, -1)
        index[patch.position] = np.arange(len(patch))
        start = patch.position[cell]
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
            there = index[self._layout.step(start[going], *moved.T[::-1])]
            passage = np.where(there == here[going], 1, openings[here[going], there]) * (there >= 0)
            narrowest[going] = np.minimum(narrowest[going], passage)
            here[going] = np.where(passage > 0, there, -1)
            travelled[going] = (taken - 0.5) / count[going]
        return here, narrowest, travelled


class SkewedEllipses(LatticeEllipses):
    """The same where axes need not be perpendicular, and may turn from one panel to the next.

    `directions` and `facing` are a mesh's unit vectors, and the side that leads back across each.
    """

    def __init__(
        self,
        ellipses: Ellipses,
        mesh: Mesh,
        layout: Layout,
        wet: BoolArray,
        directions: FloatArray,
        facing: IntArray,
    ) -> None:
        self._directions, self._panel = directions, layout.panel
        self._axes = np.stack([face_axes(mesh), facing.ravel()[mesh.faces.origin] // 2])
        super().__init__(ellipses, mesh, layout, wet)

    def _frames(self) -> tuple[FloatArray, FloatArray]:
        mesh, faces = self._mesh, self._mesh.faces
        ends = np.stack([faces.first, faces.second])
        # The way across a seam is shorter where lines bend, so it counts only if there is no other.
        within = (ends[1] < 0) | np.equal(*self._panel(ends))
        trust = np.where(within, 1, 1e-9) * (ends >= 0)
        slot = (2 * ends.clip(0).astype(np.int64) + self._axes).ravel()
        total, count = (
            np.bincount(slot, w.ravel(), 2 * len(mesh)) for w in (trust * faces.distance, trust)
        )
        spacing = np.where(total > 0, total / count.clip(1e-30), 1).reshape(-1, 2)
        unit = self._directions @ east_north(mesh.surface, mesh.points).swapaxes(1, 2)
        with np.errstate(invalid="ignore"):
            unit[~(np.abs(np.linalg.det(unit)) > 1e-3)] = np.eye(2)
        return spacing, np.linalg.inv(unit if self._in_cells else unit * spacing[..., None])

    def _on_faces(self, patch: Patch, direct: FloatArray) -> FloatArray:
        faces = self._mesh.faces
        axes, width = self._axes[:, patch.faces], faces.width[patch.faces]
        own = patch.position[patch.first] == faces.first[patch.faces]
        near, far = np.where(own, axes, axes[::-1])
        weight, wall = direct * patch.extent[:, None], patch.second < 0
        mean = (weight[patch.first, near] + weight[patch.second, far] * ~wall) / (2 - wall)
        breadth = np.maximum(width, patch.on_faces(patch.extent) / (NARROW * patch.distance))
        return mean / breadth * patch.distance ** (-1 if self._in_cells else 1)


def face_axes(mesh: Mesh) -> IntArray:
    """For each face of an array of cells, 0 if it joins two columns and 1 if it joins two rows."""
    return mesh.faces.origin // (2 * len(mesh))


def array_axes(mesh: Mesh) -> FloatArray:
    """(positions, 2, 2): the steps in metres east and north to the next column and the next row.

    They are made perpendicular, as the scheme takes them to be, and are known up to a common sign.
    """
    faces, count, axis = mesh.faces, len(mesh), face_axes(mesh)
    inner = faces.second >= 0
    cell = np.concatenate([faces.first, faces.second[inner]])
    other = np.concatenate([faces.second, faces.first[inner]])
    axis = np.concatenate([axis, axis[inner]])
    distance = np.concatenate([faces.distance, faces.distance[inner]])
    slot = 2 * cell.astype(np.int64) + axis
    spacing = np.bincount(slot, distance, 2 * count) / np.bincount(slot, None, 2 * count).clip(1)
    spacing = np.where(spacing > 0, spacing, 1).reshape(count, 2)

    # Doubled angles can be averaged without knowing which way each face is crossed.
    joined = other >= 0
    step = offsets(mesh, cell[joined], other[joined])
    turn = np.nan_to_num(np.exp(2j * np.arctan2(step[:, 1], step[:, 0]))) * (1 - 2 * axis[joined])
    angle = np.arctan2(*(np.bincount(cell[joined], p, count) for p in (turn.imag, turn.real))) / 2
    along = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    across = _handedness(mesh) * np.stack([-along[:, 1], along[:, 0]], axis=1)
    return np.stack([along, across], axis=1) * spacing[:, :, None]


def _handedness(mesh: Mesh) -> int:
    """1 if rows follow each other to the left of the way that columns do, and otherwise -1."""
    index = np.arange(len(mesh)).reshape(mesh.shape)
    corner = index[..., :-1, :-1].ravel()[:: max(len(mesh) // 5003, 1)]
    a, b = (offsets(mesh, corner, corner + step) for step in (1, mesh.shape[-1]))
    return -1 if np.nansum(np.sign(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])) < 0 else 1
