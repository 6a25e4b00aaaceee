"""The vorticity and the divergence of a flow, and the parts of it that have each.

``u = k × ∇ψ + ∇χ``, with ``∇²χ`` the divergence and ``∇²ψ`` the vorticity (Wahba 2001).
"""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from xdiffcov import units
from xdiffcov.domain.domain import Domain
from xdiffcov.grid import frame
from xdiffcov.grid.mesh import Mesh, merge_copies
from xdiffcov.grid.region import Window
from xdiffcov.grid.sections import level_patch
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.options import check_memory
from xdiffcov.vectors.build import layout_for
from xdiffcov.vectors.c_grid import incidence, poles_of, walled
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.frames import handedness, has_axes, upward
from xdiffcov.vectors.layout import chunked_like, unit_of
from xdiffcov.vectors.levelwise import by_level
from xdiffcov.vectors.staggered import Staggered, is_transport
from xdiffcov.vectors.vector import Vector

_BYTES_PER_CELL = 1500  # at the peak of a sparse factorization
_SCALARS = {"vorticity": -1, "divergence": -1, "streamfunction": 1, "velocity_potential": 1}
"""The power of a length by which the units of each differ from those of the flow."""


def helmholtz(dataset: xr.Dataset, vector: Vector, options: Any) -> xr.Dataset:
    """The decomposition of the components in a Dataset. ``diffcov.helmholtz`` documents it."""
    layout = layout_for(dataset, vector, options)
    flow, mesh = layout.join(layout.take(dataset)), layout.centres.mesh
    check_memory(_BYTES_PER_CELL * len(mesh), "The Poisson problem of a level", "Coarsen the grid")
    unit, aperture = unit_of(dataset[layout.vector.u]), None
    cells = corners = dict(zip(mesh.dims, mesh.shape, strict=True))
    if isinstance(layout, Staggered):
        u, v = layout.labels
        corners = dict([*list(v.sizes.items())[-len(cells) : -1], list(u.sizes.items())[-1]])
        function = partial(_on_faces, layout, _corners(layout, tuple(corners.values())))
        if is_transport(unit):
            aperture = chunked_like(layout.aperture, flow).astype(flow.dtype)
            flow = flow / aperture
    else:
        assert isinstance(layout, Collocated)
        function = partial(_at_points, layout)
    joined = layout.sizes
    outputs = [corners, cells, corners, cells, joined, joined]
    *scalars, rotational, divergent = by_level(function, flow, layout.vertical, [*joined], outputs)

    result = xr.Dataset(coords={**layout.centres.coords}, attrs=dataset.attrs)
    for name, part in (("rotational", rotational), ("divergent", divergent)):
        parts = layout.split(part if aperture is None else part * aperture)
        named = layout.like(dataset, parts, {"diffcov_operation": "helmholtz"})
        result = result.assign_coords({key: c.variable for key, c in named.coords.items()})
        for letter, own in zip("uv", layout.vector.names, strict=True):
            result[f"{letter}_{name}"] = named[own].variable
            result[f"{letter}_{name}"].attrs["long_name"] = f"{name} part of {own}"
    per_face = 0 if aperture is None else 1 + len(layout.vertical)
    like = dataset[layout.vector.u].variable
    for (name, power), values in zip(_SCALARS.items(), scalars, strict=True):
        scale, text = _times_metres(unit, power - per_face)
        values = chunked_like(values * scale, like)
        values = values.transpose(*like.dims) if set(like.dims) == set(values.dims) else values
        result[name] = (
            values.dims,
            values.data,
            {"long_name": name.replace("_", " "), "units": text},
        )
    return result[[*_SCALARS, *(f"{c}_{p}" for p in ("rotational", "divergent") for c in "uv")]]


def _times_metres(unit: str, power: int) -> tuple[float, str]:
    """The factor and the name of a unit times a power of the metre. No unit means m s⁻¹."""
    for base, own in (("m/s", 1), ("m**2/s", 2), ("m**3/s", 3)):
        scale = 1e6 * (own == 3) if unit.lower() == "sv" else units.factor(unit or "m/s", base)
        if scale:
            return scale, f"{_metres(own + power)} s-1".strip()
    if found := re.fullmatch(r"(.* )m(?:\*\*|\^)?(-?\d)", unit):  # such as a stress in N m-2
        unit, power = found[1].strip(), int(found[2]) + power
    return 1, f"{'' if unit == '1' else unit} {_metres(power)}".strip()


def _metres(power: int) -> str:
    return {0: "", 1: "m"}.get(power, f"m{power}")


def _known(domain: Domain, level: int, x: FloatArray, label: Hashable) -> FloatArray:
    """Values (positions, fields) with their copies merged, and zero on land."""
    block = merge_copies(x.T[:, None], Window(range(level, level + 1)), domain.mesh, domain.blank)
    wet = domain.wet[level][:, None]
    if count := np.count_nonzero(wet & ~np.isfinite(block[:, 0].T)):
        raise ValueError(
            f"{label} has {count:,} missing or infinite values on wet cells. Fill them, for "
            "example with .fillna(0), or pass mask=."
        )
    return np.where(wet, block[:, 0].T, 0)


def _solve(
    ends: sparse.csr_array, conductance: FloatArray, right: FloatArray, weight: FloatArray
) -> FloatArray:
    """x with ``ends diag(conductance) endsᵀ x = right``.

    Where that leaves a constant free, the weighted mean is zero. Rows without a face get zero.
    """
    if not len(right):
        return right
    matrix = sparse.csr_array(ends @ sparse.diags_array(conductance) @ ends.T)
    matrix.eliminate_zeros()
    count, basin = connected_components(matrix, directed=False)
    floats = np.bincount(basin, abs(ends) @ (conductance * abs(ends.sum(axis=0))), count) == 0
    free = np.ones(len(basin), bool)
    free[np.unique(basin, return_index=True)[1][floats]] = False
    x = np.zeros(right.shape)
    if free.any():
        reduced, options = sparse.csc_array(matrix[free][:, free]), {"SymmetricMode": True}
        factor = splu(reduced, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        x[free] = factor.solve(right[free])
    total = np.bincount(basin, weight, count)
    share = floats[basin] * weight / np.where(total > 0, total, 1)[basin]
    return x - (sparse.csr_array((share, (basin, np.arange(len(basin))))) @ x)[basin]


def _only(values: FloatArray, where: np.ndarray) -> FloatArray:
    """`values` in some rows, and NaN in the others."""
    result = np.full(values.shape, np.nan)
    result[where] = values[where]
    return result


def _corners(layout: Staggered, shape: tuple[int, ...]) -> IntArray:
    """The corner in each row of v and each column of u, or -1."""
    grid, cells = layout.mesh.grid, layout.quads.shape
    *panel, row, column = np.indices(shape).reshape(len(shape), -1)
    found = np.full(len(row), -1)
    for k, (up, right) in enumerate(((0, 0), (0, 1), (1, 1), (1, 0))):
        j, i = row - (not layout.ahead[1]) + up, column - (not layout.ahead[0]) + right
        inside = (j >= 0) & (j < cells[-2]) & (i >= 0) & (i < cells[-1])
        corner = grid.corner(k)[np.ravel_multi_index((*panel, j, i), cells, mode="clip")]
        found = np.where(inside & (found < 0), corner, found)
    return found


def _on_faces(layout: Staggered, corner: IntArray, number: int, x: FloatArray) -> list[FloatArray]:
    domain, mesh, cells = layout.joined, layout.mesh, layout.quads
    grid, faces, level = mesh.grid, cells.faces, mesh.grid.level(number)
    x, held = _known(domain, number, x, layout.vector), level.height > 0
    owners = np.flatnonzero(domain.wet[number] & (mesh.owner == np.arange(len(mesh))))
    flow = np.zeros((len(held), x.shape[1]))
    flow[mesh.face[owners]] = x[owners] * mesh.sense[owners, None]
    aperture, distance = level.aperture, np.where(held, faces.distance, 1)

    outflow = grid.leaving @ (flow * aperture[:, None])
    volume = cells.area * grid.thickness(number)
    # χ is zero on an open edge itself, which is half as far as a neighbour.
    reach, ends = np.where(faces.second < 0, distance / 2, distance), grid.leaving[level.cells]
    potential, divergence = np.zeros((2, *outflow.shape))
    potential[level.cells] = _solve(
        ends, aperture / reach, -outflow[level.cells], volume[level.cells]
    )
    divergence[level.cells] = outflow[level.cells] / volume[level.cells, None]
    divergent = -(grid.leaving.T @ potential) * (held / reach)[:, None]

    # All corners of one coast have one ψ, which is free: the flow about an island is rotational.
    walls = abs(grid.turning[:, np.flatnonzero(level.walls)])
    coast = connected_components(walls @ walls.T, directed=False)[1]
    merged = sparse.csr_array((np.ones(len(coast)), (coast, np.arange(len(coast)))))
    ends, conductance = merged @ grid.turning, held * distance / np.where(held, aperture, 1)
    touched = abs(grid.turning) @ held > 0
    shore = merged @ (touched & (walls.sum(axis=1) > 0))
    weight = merged @ (grid.corner_area * touched)
    weight = np.where(shore == shore.max(), 1e30 * shore, weight) if shore.any() else weight
    stream = _solve(ends, conductance, -ends @ ((flow - divergent) * distance[:, None]), weight)
    height = np.average(level.height[held], weights=grid.face_area[held]) if held.any() else 1
    hand = handedness(layout.centres, cells)
    circulation = grid.turning @ (flow * level.distance[:, None])
    vorticity = hand * circulation / grid.corner_area.clip(1e-30)[:, None]
    wet_cells = np.flatnonzero(abs(grid.leaving) @ held)
    stream = _only(hand * stream[coast] / height, (merged @ touched)[coast] > 0)
    scalars = [
        _only(_only(vorticity, level.corners)[corner], corner >= 0),
        _only(divergence, level.cells)[cells.owner],
        _only(stream[corner], corner >= 0),
        _only(potential, wet_cells)[cells.owner],
    ]
    parts = [
        _only(part[mesh.face] * mesh.sense[mesh.owner, None], domain.wet[number])
        for part in (flow - divergent, divergent)
    ]
    return scalars + parts


def _links(mesh: Mesh, wet: BoolArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The pairs of cells that the Laplacian of a level joins, and their conductances."""
    if not wet.any():
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    patch = level_patch(mesh, None, wet[None], 0)
    graph = mesh.isotropic(np.ones((1, 1)), False).graph(patch, "no-flux")
    pairs = sparse.triu(graph.conductance, 1).tocoo()
    return patch.position[pairs.row], patch.position[pairs.col], pairs.data


def _at_points(layout: Collocated, level: int, x: FloatArray) -> list[FloatArray]:
    domain, mesh, count = layout.centres, layout.centres.mesh, layout.count
    faces, wet = mesh.faces, domain.wet[level]
    flow = np.zeros((3, len(mesh), x.shape[1]))
    flow[:count] = [_known(domain, level, part, layout.vector) for part in np.split(x, count)]
    cut = walled(domain, level)
    gradient, up = frame.gradient(cut, wet), np.nan_to_num(upward(mesh))
    axes = np.nan_to_num(frame.east_north(mesh.surface, mesh.points))[mesh.owner]

    def turned(vectors: FloatArray) -> FloatArray:
        """A quarter turn clockwise, which makes the vorticity a divergence."""
        return np.cross(vectors, up.T[:, :, None], axis=0)

    slopes = np.array([[matrix @ part for part in flow] for matrix in gradient])
    divergence = np.einsum("pak,akpf->pf", axes, slopes)
    vorticity = np.einsum("pak,akpf->pf", axes[:, ::-1] * [[1], [-1]], slopes)

    first, second, conductance = _links(cut, wet)
    step = mesh.shortest(mesh.points[second] - mesh.points[first])
    ends = incidence(first, second, len(mesh))

    def outflow(vectors: FloatArray) -> FloatArray:
        mean = (vectors[:, first] + vectors[:, second]) / 2
        return ends @ np.einsum("kef,ek->ef", mean, step * conductance[:, None])

    is_open = has_axes(mesh) if layout.vector.closed is None else not layout.vector.closed
    edge = np.flatnonzero((faces.second < 0) & wet[faces.first] & ~poles_of(domain) & is_open)
    area, source, rim = np.where(wet, mesh.area, 0), outflow(flow), faces.first[edge]
    source[rim] = divergence[rim] * area[rim, None]
    with_rim = sparse.hstack([ends, incidence(rim, np.full(len(rim), -1), len(mesh))], "csr")
    through = np.append(conductance, 2 * faces.width[edge] / faces.distance[edge])
    potential = _solve(with_rim, through, -source, area)[mesh.owner]
    divergent = np.einsum("pak,apf->kpf", axes, np.array([m @ potential for m in gradient]))
    stream = _solve(ends, conductance, -outflow(turned(flow - divergent)), area)[mesh.owner]
    scalars = [_only(values, wet) for values in (vorticity, divergence, stream, potential)]
    parts = (np.concatenate(part[:count]) for part in (flow - divergent, divergent))
    return [*scalars, *(_only(part, np.tile(wet, count)) for part in parts)]
