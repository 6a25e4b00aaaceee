"""Components on the faces of a C grid."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.sizing import evenly_like
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.units import factor
from xdiffcov.vectors.arrangement import Arrangement
from xdiffcov.vectors.c_grid import poles_of, sides_of, with_edge_widths
from xdiffcov.vectors.face_mesh import FaceDomain, FaceMesh, face_domain
from xdiffcov.vectors.face_tiles import face_tiles, signs_at_folds
from xdiffcov.vectors.frames import orientation
from xdiffcov.vectors.layout import AXIS, POINT, Layout, ending_in
from xdiffcov.vectors.vector import Vector

_TRANSPORTS = "m**3/s", "kg/s", "W"
_DOMAINS: Cache[FaceDomain] = Cache(3)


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
    ahead, provisional : As for `Arrangement`.
    shut : For u and v, the entries that the data or the model closes. Their axes are those of the
        levels and of the horizontal, and may have length 1.
    """

    vector: Vector
    labels: tuple[Labels, Labels]
    cells: Grid
    ahead: tuple[bool, bool]
    shut: tuple[AnyArray, AnyArray]
    provisional: bool = False

    @property
    def grid(self) -> Grid:
        return self.cells

    @property
    def quads(self) -> QuadMesh:
        assert isinstance(self.centres.mesh, QuadMesh)
        return self.centres.mesh

    @property
    def mesh(self) -> FaceMesh:
        return self.joined.mesh

    @cached_property
    def arrangement(self) -> Arrangement:
        known, shape = self.cells._known, self.cells._labels.layout[1:]
        assert isinstance(known.mesh, QuadMesh)
        extra = tuple(own.layout[-1 - k] - shape[-1 - k] for k, own in enumerate(self.labels))
        # Tiles must agree with the whole on a pole that only the widths of the faces show.
        sample = with_edge_widths(known, sides_of(known.mesh)) if known.place else known
        cells = known.mesh.faces.first[poles_of(sample)]
        rows = np.unravel_index(cells[known.wet[:, cells].any(axis=0)], known.mesh.shape)[-2]
        poles = 0 in rows, known.mesh.shape[-2] - 1 in rows
        seams: Any = known.place.topology if known.place else known.mesh.within[0]
        folded = not seams.panel_axis and bool(seams.folds)
        options = self.vector.closed, self.provisional, poles, folded
        return Arrangement(shape, extra, self.ahead, orientation(known).signs, *options)

    @cached_property
    def joined(self) -> FaceDomain:
        shut = np.asarray(self.shut[0]), np.asarray(self.shut[1])
        key = digest(self.centres.key, self.arrangement, shut)
        domain = _DOMAINS.get(key, partial(face_domain, self.centres, self.arrangement, shut, key))
        if not domain.wet.any():
            raise ValueError(f"{self.vector} has no value on a face between two wet cells.")
        return domain

    @cached_property
    def joined_grid(self) -> Grid:
        cells = self.cells
        if isinstance(cells, TiledGrid) and (
            tiles := face_tiles(cells._tiles, self.arrangement, self.shut)
        ):
            return TiledGrid(tiles, partial(getattr, self, "joined"))
        return Grid(self.joined)

    @cached_property
    def sizes(self) -> dict[str, int]:
        across = zip(self.cells._labels.horizontal, self.arrangement.shape, strict=True)
        return {AXIS: 2, **dict(across)}

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """Those of the joined field."""
        levels = self.cells._labels.levels
        return *([levels] if levels else []), *self.sizes

    @cached_property
    def signs(self) -> list[tuple[int, IntArray]]:
        """`FaceMesh.signs` on runs of rows that hold all that are -1, each with its first row."""
        if isinstance(self.joined_grid, TiledGrid):
            return signs_at_folds(self.joined_grid._tiles)
        signs = self.mesh.signs
        rows = np.nonzero(signs < 0)[-2]
        return [(rows.min(), signs[..., rows.min() : rows.max() + 1, :])] if len(rows) else []

    def join(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        others = [dim for dim in parts[0].dims if dim not in self.labels[0].sizes]
        arrays, shape = list[AnyArray](), self.arrangement.shape
        for part, labels in zip(parts, self.labels, strict=True):
            own = ending_in(part, (*others, *labels.dims)).data
            widths = [(0, 0)] * (own.ndim - 2)
            widths += [(0, shape[axis] - own.shape[axis]) for axis in (-2, -1)]
            arrays.append(
                np.pad(own, widths, constant_values=np.nan) if own.shape[-2:] != shape[-2:] else own
            )
        data: AnyArray = np.stack(arrays, -len(shape) - 1)
        data = evenly_like(data, arrays[0][(0,) * (arrays[0].ndim - len(shape))], 2)
        return xr.Variable((*others, *self.dims), self._signed(data))

    def _signed(self, data: AnyArray) -> AnyArray:
        """Changes the signs in place."""
        for start, signs in self.signs:
            rows = np.s_[..., start : start + signs.shape[-2], :]
            data[rows] = data[rows] * signs
        return data

    def split(self, field: xr.Variable, signed: bool = True) -> list[xr.Variable]:
        field = ending_in(field, self.dims)
        data = self._signed(field.data.copy()) if signed and self.signs else field.data
        others, shapes = field.dims[: -len(self.dims)], self.arrangement.shapes
        return [
            xr.Variable((*others, *labels.dims), data[(..., axis, *map(slice, shapes[axis]))])
            for axis, labels in enumerate(self.labels)
        ]

    @cached_property
    def aperture(self) -> xr.Variable:
        """The width of each face times its height, as a joined field. It is 1 where closed."""
        values = self.joined_grid._cells(_aperture, "aperture", float)
        return xr.Variable(self.dims, np.where(values > 0, values, 1))

    def in_space(self, values: FloatArray) -> FloatArray:
        mesh, sides, known = self.mesh, self.mesh.grid.sides, self.joined.wet[0]
        flow, given = np.zeros((2, mesh.grid.held.shape[1] + 1))
        flow[mesh.face[known]] = (values * mesh.sense[mesh.owner])[known]
        given[:-1] = ~mesh.grid.unknown
        outward, count = flow[sides.face] * sides.outward, given[sides.face]
        mean = (outward[::2] - outward[1::2]) / (count[::2] + count[1::2]).clip(1)
        return np.einsum("ap,pak->pk", mean, self.quads.directions)

    def along(self, axis: int, positions: IntArray, fields: xr.Variable) -> xr.Variable:
        *panel, row, column = np.unravel_index(positions, tuple(self.sizes.values()))
        sign = np.ones(len(positions), np.int8)
        for start, signs in self.signs:
            at = (row >= start) & (row < start + signs.shape[-2])
            sign[at] = signs[tuple(index[at] for index in (*panel, row - start, column))]
        return fields * xr.Variable(POINT, sign)

    def directions(self, axis: int) -> FloatArray:
        along = self.quads.directions[self.arrangement.beside(axis)[0], axis]
        return np.nan_to_num(along) * self.arrangement.senses[axis]

    @cached_property
    def domains(self) -> tuple[Domain, Domain]:
        return self._domain(0), self._domain(1)

    def _domain(self, axis: int) -> Domain:
        labels, at, joined = self.labels[axis], self.arrangement.positions(axis), self.joined
        dims, shape, surface = labels.horizontal, self.arrangement.shapes[axis], self.mesh.surface
        wet = joined.wet[:, at]
        lines = {dim: labels.coords[dim] for dim in dims if dim in labels.coords}
        field = xr.DataArray(wet.any(axis=0).reshape(shape), lines, dims, self.vector.names[axis])
        roles = ("lon", "lat") if surface.radius else ("x", "y")
        options: dict[str, Any] = {"convention": False}
        if not all(self.centres.axes.get(role) in self.quads.dims for role in roles):
            # Only on a model's y and x does a turned grid keep its rows and columns.
            field = xr.DataArray(field.data, dims=(*dims[:-2], "y", "x"), name=field.name)
            options["convention"], units = "NEMO", "degrees" if surface.radius else "m"
            for role, values in zip(roles, surface.coordinates(self.mesh.points[at]), strict=True):
                options[role] = field.copy(data=values.reshape(shape)).rename(role)
                options[role].attrs["units"] = units
        flat = domain_for(field, None, mask=field, z=False, **options)
        flat = replace(flat, mesh=replace(flat.mesh, dims=dims))
        levels, vertical = self.levels_at(axis, joined, at)
        axes = {k: v for k, v in flat.axes.items() if v in labels.coords} | vertical
        coords, key = labels.coords, digest(joined.key, axis, labels.dims)
        return replace(flat, levels=levels, wet=wet, coords=coords, axes=axes, key=key)

    def levels_at(
        self, axis: int, joined: Domain, at: IntArray
    ) -> tuple[Levels | None, dict[str, Hashable]]:
        """The levels of one component at some joined positions, and their entry in its `axes`."""
        if (levels := joined.levels) is None:
            return None, {}
        depth, thickness = (
            a[:, at] if a.shape[1] > 1 else a for a in (levels.depth, levels.thickness)
        )
        dim = self.labels[axis].dims[0]
        return replace(levels, dim=dim, depth=depth, thickness=thickness), {"z": dim}


def _aperture(domain: Domain) -> FloatArray:
    assert isinstance(domain, FaceDomain)
    width = domain.mesh.grid.centres.mesh.faces.width[domain.mesh.face]
    return np.where(domain.wet, width * (domain.levels.thickness if domain.levels else 1), 0)
