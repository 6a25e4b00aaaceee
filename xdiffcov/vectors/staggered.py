"""Components on the faces of a C grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.grid.surface import norm
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray, is_lazy
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.units import factor
from xdiffcov.vectors.c_grid import CGrid, Sides, heights_of, poles_of, sides_of
from xdiffcov.vectors.face_mesh import FaceMesh, face_domain
from xdiffcov.vectors.frames import senses
from xdiffcov.vectors.layout import AXIS, Layout, chunked_like
from xdiffcov.vectors.vector import Vector

_TRANSPORTS = "m**3/s", "kg/s", "W"
_DOMAINS: Cache[Domain] = Cache(3)


def is_transport(units: str) -> bool:
    """Whether values in these units are what passes through a whole face."""
    return units.lower() in ("sv", "sverdrup") or any(
        units and factor(units, t) for t in _TRANSPORTS
    )


@dataclass(frozen=True, eq=False)
class Staggered(Layout):
    """u and v, padded to one shape and stacked, with like signs on the copies of a face.

    Attributes
    ----------
    ahead : For u and v, whether entry i lies between cells i and i + 1, or i - 1 and i.
    shut : For u and v, the entries (levels or 1, positions) that the data or the model closes.
    """

    vector: Vector
    labels: tuple[Labels, Labels]
    cells: Domain
    ahead: tuple[bool, bool]
    shut: tuple[BoolArray, BoolArray]

    @property
    def centres(self) -> Domain:
        return self.cells

    @property
    def quads(self) -> QuadMesh:
        assert isinstance(self.cells.mesh, QuadMesh)
        return self.cells.mesh

    @property
    def mesh(self) -> FaceMesh:
        assert isinstance(self.joined.mesh, FaceMesh)
        return self.joined.mesh

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        """The horizontal shapes of u and of v."""
        return [tuple(each.sizes[dim] for dim in each.horizontal) for each in self.labels]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That which holds them and the cells."""
        return tuple(map(max, self.cells.mesh.shape, *self.shapes))

    @cached_property
    def joined(self) -> Domain:
        key = digest(self.cells.key, self.shapes, self.ahead, self.shut, self.vector.closed)
        return _DOMAINS.get(key, lambda: self._build(key))

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.mesh.dims, self.mesh.shape, strict=True))

    def positions(self, axis: int) -> IntArray:
        """Where the entries of u or v are in the joined field."""
        every = np.arange(2 * np.prod(self.shape)).reshape(2, *self.shape)
        return every[axis][tuple(map(slice, self.shapes[axis]))].ravel()

    def _beside(self, axis: int) -> tuple[IntArray, IntArray]:
        """A cell beside each entry of u or v, and the side of that cell."""
        index = list(np.indices(self.shapes[axis]).reshape(len(self.shape), -1))
        behind = index[-1 - axis] - (not self.ahead[axis])
        # A face belongs to the cell of its own index, which is the one that knows a turned seam.
        index[-1 - axis] = index[-1 - axis].clip(max=self.quads.shape[-1 - axis] - 1)
        side = 2 * axis + (index[-1 - axis] != behind)
        return np.asarray(np.ravel_multi_index(index, self.quads.shape)), side

    def _build(self, key: str) -> Domain:
        mesh, count, sides = self.quads, 2 * int(np.prod(self.shape)), sides_of(self.quads)
        face, cell, sense = np.full(count, -1), np.zeros(count, int), np.ones(count, int)
        points, levels = np.full((count, 3), np.nan), range(len(self.cells.wet))
        given = np.zeros((len(levels), len(mesh.faces.first) + 1), bool)
        for axis, sign in enumerate(senses(self.cells, mesh)):
            at, (own, side) = self.positions(axis), self._beside(axis)
            face[at], cell[at] = sides.face[side, own], own
            sense[at] = sides.outward[side, own] * (1 - 2 * (side % 2)) * sign
            points[at] = _midpoints(mesh, own, side)
            for level in levels:
                given[level, face[at][~self.shut[axis][level % len(self.shut[axis])]]] = True
        at_edge = mesh.faces.second < 0
        passable = ~(poles_of(self.cells) | (at_edge & bool(self.vector.closed)))
        held = np.stack([heights_of(self.cells, level) > 0 for level in levels])
        held &= given[:, :-1] & passable
        if not held.any():
            raise ValueError(f"{self.vector} has no value on a face between two wet cells.")
        unknown = at_edge & passable & ~np.isin(np.arange(len(at_edge)), face)
        grid = CGrid(self.cells, sides, held, unknown & ~self._far_walls(sides, held))
        return face_domain(grid, face.reshape(2, *self.shape), sense, cell, points, key)

    def _far_walls(self, sides: Sides, held: BoolArray) -> BoolArray:
        """Edges that an array of one face for each cell leaves out, opposite a closed one.

        Such models wrap around, so the two are the same wall.
        """
        walls, ever = np.zeros(held.shape[1] + 1, bool), np.append(held.any(axis=0), False)
        at_edge = self.quads.sides() < 0
        for axis in (0, 1):
            stored = 2 * axis + (not self.ahead[axis])
            closed = not ever[sides.face[stored, at_edge[stored]]].any()
            if closed and self.shapes[axis] == self.quads.shape and self.vector.closed is None:
                walls[sides.face[stored ^ 1, at_edge[stored ^ 1]]] = True
        return walls[:-1]

    @cached_property
    def _signs(self) -> xr.Variable | None:
        """-1 on copies that point against their owner, if there are any."""
        mesh = self.mesh
        signs = (mesh.sense * mesh.sense[mesh.owner]).reshape(mesh.shape)
        return xr.Variable(mesh.dims, signs) if (signs < 0).any() else None

    def join(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        others = [dim for dim in parts[0].dims if dim not in self.labels[0].sizes]
        arrays, dims = [], self.cells.mesh.dims
        for part, labels, shape in zip(parts, self.labels, self.shapes, strict=True):
            data = part.transpose(*others, *labels.dims).data
            widths = [(0, size - own) for size, own in zip(self.shape, shape, strict=True)]
            widths = [(0, 0)] * (data.ndim - len(dims)) + widths
            arrays.append(
                data if shape == self.shape else np.pad(data, widths, constant_values=np.nan)
            )
        field = xr.Variable((*others, *self.joined.dims), np.stack(arrays, -len(dims) - 1))
        if is_lazy(field):
            sizes = (max(chunks) for chunks in field.chunks[-len(dims) :])  # type: ignore[index]
            field = field.chunk({AXIS: 2, **dict(zip(dims, sizes, strict=True))})
        return self._signed(field)

    def _signed(self, field: xr.Variable) -> xr.Variable:
        return field if self._signs is None else field * chunked_like(self._signs, field)

    def split(self, field: xr.Variable, signed: bool = True) -> list[xr.Variable]:
        field = (self._signed(field) if signed else field).transpose(..., *self.joined.dims)
        others, parts = field.dims[: -len(self.joined.dims)], []
        for axis, (labels, shape) in enumerate(zip(self.labels, self.shapes, strict=True)):
            data = field.data[(..., axis, *map(slice, shape))]
            parts.append(xr.Variable((*others, *labels.dims), data))
        return parts

    @cached_property
    def aperture(self) -> xr.Variable:
        """The width of each face times its height, as a joined field. It is 1 where closed."""
        domain, mesh = self.joined, self.mesh
        width = self.cells.mesh.faces.width[mesh.face]
        values = np.where(domain.wet, width * (domain.levels.thickness if domain.levels else 1), 1)
        return xr.Variable(domain.dims, values.reshape(domain.shape))

    def in_space(self, values: FloatArray) -> FloatArray:
        mesh, sides, known = self.mesh, self.mesh.grid.sides, self.joined.wet[0]
        flow, given = np.zeros((2, mesh.grid.held.shape[1] + 1))
        flow[mesh.face[known]] = (values * mesh.sense[mesh.owner])[known]
        given[:-1] = ~mesh.grid.unknown
        outward, count = flow[sides.face] * sides.outward, given[sides.face]
        mean = (outward[::2] - outward[1::2]) / (count[::2] + count[1::2]).clip(1)
        return np.einsum("ap,pak->pk", mean, self.quads.directions)

    def impulse(self, axis: int, position: int) -> FloatArray:
        mesh, at = self.mesh, self.positions(axis)[position]
        sign = mesh.sense[at] * mesh.sense[mesh.owner[at]]
        return (sign * (mesh.owner == mesh.owner[at])).reshape(mesh.shape).astype(float)

    def directions(self, axis: int) -> FloatArray:
        along = self.quads.directions[self._beside(axis)[0], axis]
        return np.nan_to_num(along) * senses(self.cells, self.quads)[axis]

    @cached_property
    def domains(self) -> tuple[Domain, Domain]:
        return self._domain(0), self._domain(1)

    def _domain(self, axis: int) -> Domain:
        labels, at, joined = self.labels[axis], self.positions(axis), self.joined
        dims, shape, surface = labels.horizontal, self.shapes[axis], self.mesh.surface
        wet = joined.wet[:, at]
        lines = {dim: labels.coords[dim] for dim in dims if dim in labels.coords}
        field = xr.DataArray(wet.any(axis=0).reshape(shape), lines, dims, self.vector.names[axis])
        roles = ("lon", "lat") if surface.radius else ("x", "y")
        places = {}
        if not all(self.cells.axes.get(role) in self.cells.mesh.dims for role in roles):
            units = "degrees" if surface.radius else "m"
            for role, values in zip(roles, surface.coordinates(self.mesh.points[at]), strict=True):
                places[role] = xr.DataArray(
                    values.reshape(shape), dims=dims, attrs={"units": units}
                )
        flat = domain_for(field, None, mask=field, z=False, convention=False, **places)
        levels, axes = joined.levels, {k: v for k, v in flat.axes.items() if v in labels.coords}
        if levels is not None:
            depth, thickness = (
                a[:, at] if a.shape[1] > 1 else a for a in (levels.depth, levels.thickness)
            )
            levels = replace(levels, dim=labels.dims[0], depth=depth, thickness=thickness)
            axes["z"] = labels.levels
        coords, key = labels.coords, digest(joined.key, axis, labels.dims)
        return replace(flat, levels=levels, wet=wet, coords=coords, axes=axes, key=key)


def _midpoints(mesh: QuadMesh, cell: IntArray, side: IntArray) -> FloatArray:
    """The middle of a side of each of some cells."""
    other, opposite = mesh.sides()[[side, side ^ 1], cell]
    here = mesh.points[cell]
    step = np.where((other >= 0)[:, None], mesh.points[other] - here, here - mesh.points[opposite])
    points = here + mesh.shortest(step) / 2
    return points * (mesh.surface.radius / norm(points))[:, None] if mesh.surface.radius else points
