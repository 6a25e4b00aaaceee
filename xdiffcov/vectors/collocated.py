"""Components at one point, which are filtered as the Cartesian components in space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, cast

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.vectors.frames import frame_of, has_axes, orientation
from xdiffcov.vectors.layout import AXIS, POINT, Layout, chunked_like
from xdiffcov.vectors.vector import Vector

_FRAME = np.dtype([(component + axis, float) for component in "uv" for axis in "xyz"])


@dataclass(frozen=True, eq=False)
class Collocated(Layout):
    """Three Cartesian components on a sphere, and two on a plane.

    Those of a rotational harmonic of degree n are harmonics of degree n. Those of a divergent one
    are of degrees n - 1 and n + 1, with the mean eigenvalue n (n + 1).

    Components along a skewed grid are the projections on its lines, unless they are `upright`.
    """

    vector: Vector
    labels: tuple[Labels, Labels]
    source: Grid | Operator
    upright: bool = False

    @property
    def grid(self) -> Grid:
        return self.source if isinstance(self.source, Grid) else self.source.grid

    @property
    def domains(self) -> tuple[Domain, Domain]:
        return self.centres, self.centres

    @property
    def count(self) -> int:
        """The number of Cartesian components."""
        return 3 if self.grid._known.mesh.surface.radius else 2

    @property
    def sizes(self) -> dict[str, int]:
        labels = self.labels[0]
        return {AXIS: self.count, **{dim: labels.sizes[dim] for dim in labels.horizontal}}

    @property
    def control(self) -> "Collocated":
        return replace(self, upright=True) if self._skewed else self

    @property
    def _skewed(self) -> bool:
        return self.vector.axes == "grid" and not self.upright and self.grid._known.mesh.skewed

    @property
    def _axes(self) -> dict[str, Any]:
        """The arguments of `frame_of`."""
        known, axes = self.grid._known, self.vector.axes or "geographic"
        is_needed = axes == "grid" and has_axes(known.mesh)
        lie = orientation(known, self.labels[0].order) if is_needed else None
        return {"axes": axes, "upright": self.upright, "lie": lie}

    def directions(self, axis: int) -> FloatArray:
        return frame_of(self.centres, **self._axes)[:, axis]

    @cached_property
    def _frame(self) -> list[list[xr.Variable]]:
        """For u and v, the share of each Cartesian direction. They are lazy if the grid is."""
        function = partial(_frame_records, **self._axes)
        records = self.grid._cells(function, "axes", _FRAME, by_level=False)
        dims = self.labels[0].horizontal
        return [[xr.Variable(dims, records[c + k]) for k in "xyz"[: self.count]] for c in "uv"]

    def _rows(self, count: int) -> list[list[xr.Variable]]:
        """The frame, with the radial direction if `count` is 3."""
        if count < 3:
            return self._frame
        u, v = self._frame
        return [u, v, [u[k - 2] * v[k - 1] - u[k - 1] * v[k - 2] for k in range(3)]]

    def join(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        """A third part is the radial component."""
        if self._skewed:
            cos = _dot(self._frame[0], self._frame[1]).clip(-0.99, 0.99)
            weights = 1 / (1 - cos**2), -cos / (1 - cos**2)
            parts = [_dot(parts, weights), _dot(parts, weights[::-1])]
        return self.split_adjoint(parts)

    def split_adjoint(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        columns = zip(*self._rows(min(len(parts), self.count)), strict=True)
        return xr.Variable.concat([_dot(parts, column) for column in columns], AXIS)

    def split(self, field: xr.Variable, count: int = 2) -> list[xr.Variable]:
        parts = [field.isel({AXIS: k}) for k in range(self.count)]
        return [_dot(parts, row) for row in self._rows(count)]

    def in_space(self, values: FloatArray) -> FloatArray:
        return values.reshape(self.count, -1).T @ np.eye(self.count, 3)

    def along(self, axis: int, positions: IntArray, fields: xr.Variable) -> xr.Variable:
        labels = self.labels[0]
        indices = zip(
            labels.horizontal, np.unravel_index(positions, labels.layout[1:]), strict=True
        )
        at = {dim: xr.Variable(POINT, index) for dim, index in indices}
        shares = (share.isel(at, missing_dims="ignore") for share in self._frame[axis])
        return xr.Variable.concat([_dot([fields], [share]) for share in shares], AXIS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unread(Collocated):
    """Eastward and northward components on a grid that only tasks read. `lon`, `lat` in radians."""

    lon: xr.Variable
    lat: xr.Variable

    @property
    def count(self) -> int:
        return 3

    @cached_property
    def _frame(self) -> list[list[xr.Variable]]:
        lon, lat = cast("tuple[Any, Any]", (self.lon, self.lat))
        return [
            [-np.sin(lon), np.cos(lon), 0 * lon],
            [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)],
        ]


def _frame_records(domain: Domain, **options: Any) -> np.ndarray:
    return np.ascontiguousarray(frame_of(domain, **options)).reshape(-1).view(_FRAME)


def _dot(parts: Sequence[xr.Variable], weights: Sequence[xr.Variable]) -> xr.Variable:
    pairs = zip(parts, weights, strict=False)
    return reduce(add, (p * chunked_like(w, p).astype(p.dtype) for p, w in pairs))
