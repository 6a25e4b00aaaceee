"""From a streamfunction and a velocity potential to their flow, on a whole grid or on a tile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.lengths import length_field
from xdiffcov.grid import frame
from xdiffcov.grid.region import everywhere, positions_in
from xdiffcov.grid.sections import level_patch
from xdiffcov.grid.surface import east_north
from xdiffcov.models.base import Anisotropy, SpectralModel
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.vectors.c_grid import walled
from xdiffcov.vectors.face_mesh import FaceDomain
from xdiffcov.vectors.hodge import differences_for, unwrapped
from xdiffcov.vectors.resolution import cell_sides, slope_variance

STEPS = 2
"""The most edges between a result and a cell that it depends on."""

_MATRICES: Cache[sparse.csr_array] = Cache(4)


@dataclass(frozen=True)
class Slopes:
    """The matrix of a level, or its transpose, with these `weights` for ψ and for χ.

    It reads the owners of wet cells, and writes their copies too. On a C grid the potentials have
    the shape of the faces, in which each cell keeps its indices.
    """

    weights: tuple[float, float]
    transposed: bool

    def __call__(
        self, domain: Domain, definition: Definition, level: int, x: FloatArray
    ) -> list[FloatArray]:
        """The product with x, which is (positions, fields), as `by_level` wants it."""
        model, owner, wet = unwrapped(definition.horizontal), domain.mesh.owner, domain.wet[level]
        assert isinstance(model, SpectralModel)
        if not isinstance(domain, FaceDomain):
            count = 3 if domain.mesh.surface.radius and not self.transposed else 2
            owner, wet = (len(wet) * np.arange(count)[:, None] + owner).ravel(), np.tile(wet, count)
        elif self.transposed:
            at, cells = _cell_positions(domain), domain.mesh.grid.centres
            owner, wet = np.zeros_like(owner), np.zeros_like(wet)
            owner[at], wet[at] = at[:, cells.mesh.owner], cells.wet[level]
        if not domain.wet[level].any():
            return [np.where(wet[:, None], np.zeros(x.shape[1]), np.nan)]

        def build() -> sparse.csr_array:
            if isinstance(domain, FaceDomain):
                return _on_faces(domain, model, level, self.weights)
            return _at_points(domain, model, level, self.weights)

        if domain.place is None:
            matrix = _MATRICES.get(digest(domain.key, model, self.weights, level), build)
        else:  # a tile is used once
            matrix = build()
        y = (matrix.T if self.transposed else matrix) @ np.nan_to_num(x)
        return [np.where(wet[:, None], y[owner], np.nan)]


def root_volume(domain: Domain) -> FloatArray:
    """Of each wet position, and 0 elsewhere. A filter's root acts on values times this."""
    mesh, thickness = domain.mesh, domain.levels.thickness if domain.levels else 1
    return np.sqrt(np.where(domain.wet, mesh.area[mesh.owner] * thickness, 0))


def _cell_positions(domain: FaceDomain) -> np.ndarray:
    """(2, cells): where ψ and χ of each cell lie among the positions of the faces."""
    return positions_in(everywhere((2, *domain.own.cells)), domain.mesh.shape).reshape(2, -1)


def _on_faces(
    domain: FaceDomain, model: SpectralModel, level: int, weights: Sequence[float]
) -> sparse.csr_array:
    """The curl of noise on corners, each of which takes one cell's, and the gradient of noise.

    They are times the `root_volume`, and the filter has yet to smooth them.
    """
    grid, cells = domain.mesh.grid, domain.mesh.grid.centres.mesh
    patch = level_patch(domain.mesh, domain.levels, domain.wet, level)
    outflow, circulation, _ = differences_for(model, domain).sums(patch)
    cell_of = np.full(len(grid.corner_area) + 1, -1)
    owners = np.flatnonzero(cells.owner == np.arange(len(cells)))
    cell_of[grid.corner(0)[owners]] = owners
    sources = (
        (circulation, cell_of[circulation.rows], weights[0] * circulation.height),
        (outflow, outflow.rows, np.asarray(weights[1])),
    )
    thickness = patch.take(domain.levels.thickness) if domain.levels else 1
    scale, parts = np.sqrt(patch.extent * thickness) / patch.size, []
    sides = cell_sides(cells, grid.centres.wet[level])
    for (sums, cell, weight), at in zip(sources, _cell_positions(domain), strict=True):
        variance = slope_variance(model, sides[:, cell] / np.sqrt(sums.square), centred=False)
        amplitude = (cell >= 0) * weight * sums.square / np.sqrt(sums.area * variance)
        entries = sums.matrix.tocoo()
        values = entries.data * amplitude[entries.row] * scale[entries.col]
        places = patch.position[entries.col], at[cell[entries.row]]
        parts.append(sparse.csr_array((values, places), (len(domain.mesh),) * 2))
    return parts[0] + parts[1]


def _at_points(
    domain: Domain, model: SpectralModel, level: int, weights: Sequence[float]
) -> sparse.csr_array:
    """The Cartesian components of ``k × ∇(L ψ)`` and of ``∇(L χ)``, for ψ and χ of variance 1."""
    mesh, given = domain.mesh, model.length
    lengths = (given.major, given.minor) if isinstance(given, Anisotropy) else (given,)
    found = [length_field(each, domain, "horizontal", "The horizontal length") for each in lengths]
    length = np.mean([values**-2.0 for values, _ in found], axis=0) ** -0.5
    length = length[level % len(length)] * (np.sqrt(np.abs(mesh.area)) if found[0][1] else 1)
    is_read = domain.wet[level] & (mesh.owner == np.arange(len(mesh)))
    sides = np.sqrt(np.abs([mesh.area] * 2)) if found[0][1] else cell_sides(mesh, domain.wet[level])
    variance = slope_variance(model, sides / np.where(is_read, length, 1), centred=True)
    amplitude = length * np.sqrt(model._moment(2, 0) / variance)
    scale = sparse.diags_array(np.where(is_read, amplitude, 0))
    east, north = (
        matrix @ scale for matrix in frame.gradient(walled(domain, level), domain.wet[level])
    )
    count = 3 if mesh.surface.radius else 2
    axes = np.nan_to_num(east_north(mesh.surface, mesh.points)) * is_read[:, None, None]

    def in_space(u: sparse.sparray, v: sparse.sparray) -> sparse.sparray:
        rows = [u * axes[:, 0, [k]] + v * axes[:, 1, [k]] for k in range(count)]
        return sparse.vstack(rows, "csr")

    parts = weights[0] * in_space(-north, east), weights[1] * in_space(east, north)
    return sparse.hstack(parts, "csr")
