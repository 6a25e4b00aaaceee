"""The directions in space of a vector's two axes."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import east_north, norm
from xdiffcov.readers.conventions import named_dims
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.cache import Cache
from xdiffcov.vectors.vector import Axes

_SLIGHT = 0.02  # radians: a turn of the axes that changes a result by less than the grid does
_UNCLEAR = 0.5  # a difference between mean cosines
_FRAMES: Cache[FloatArray] = Cache(8)


def has_axes(mesh: Mesh) -> bool:
    """Whether a grid has two dimensions for components to lie along."""
    return len(mesh.dims) > 1


def upward(mesh: Mesh) -> FloatArray:
    """The unit normal at each position."""
    radius = mesh.surface.radius
    return mesh.points / radius if radius else np.broadcast_to([0.0, 0, 1], mesh.points.shape)


def handedness(domain: Domain, mesh: Mesh) -> int:
    """1 if the next row lies to the left of the next column, and -1 if to the right."""
    few = _some_wet(domain)
    x, y = np.moveaxis(mesh.directions[few], 1, 0)
    return 1 if np.nansum(np.sign((np.cross(x, y) * upward(mesh)[few]).sum(axis=1))) >= 0 else -1


class Orientation(NamedTuple):
    """How the axes of a vector lie on a mesh, whose columns are where the longitude changes most.

    Attributes
    ----------
    signs : For columns and rows, 1 if components are positive towards the next one, or else -1.
    transposed : Whether x runs from row to row.
    """

    signs: tuple[float, ...]
    transposed: bool


def orientation(domain: Domain, stored: Sequence[Hashable] = ()) -> Orientation:
    """That of components whose dimensions are `stored` in some order, if their names do not tell.

    Models write y to the left of x, but users reverse axes afterwards.
    """
    mesh, dims = domain.mesh, domain.mesh.dims[-2:]
    if named := named_dims(dims):
        transposed = named != dims
    else:
        transposed = tuple(d for d in stored if d in dims) == dims[::-1]
        transposed = transposed and handedness(domain, mesh) < 0
    signs = _FRAMES.get((domain.key, "signs", transposed), lambda: _signs(domain, transposed))
    return Orientation(tuple(signs.tolist()), transposed)


def _signs(domain: Domain, transposed: bool) -> FloatArray:
    mesh, signs = domain.mesh, np.ones(2)
    for axis, dim in enumerate(mesh.dims[:-3:-1]):
        values = domain.coords[dim].values if dim in domain.coords else np.zeros(1)
        if values.ndim == 1 and values.dtype.kind in "fiu" and len(values) > 1:
            signs[axis] = -1 if np.median(np.diff(values.astype(float))) < 0 else 1
    if signs.prod() * (-1 if transposed else 1) != handedness(domain, mesh):
        few = _some_wet(domain)
        along = (mesh.directions[few] * east_north(mesh.surface, mesh.points[few])).sum(axis=2)
        # Around a pole neither runs east or north, and it is rows that rasters store backwards.
        bias = np.roll([0, _UNCLEAR], transposed)
        signs[np.argmin(signs * np.nanmean(along, axis=0) - bias)] *= -1
    return signs


def _some_wet(domain: Domain) -> np.ndarray:
    wet = np.flatnonzero(domain.wet.any(axis=0))
    return wet[:: max(len(wet) // 997, 1)]


def frame_of(
    domain: Domain, axes: Axes, upright: bool = True, lie: Orientation | None = None
) -> FloatArray:
    """Unit vectors (positions, 2, 3), zero where the place is unknown.

    They are perpendicular if `upright`, and otherwise follow the lines of a skewed grid. A tile
    needs the `orientation` of the whole grid.
    """
    mesh = domain.mesh

    def build() -> FloatArray:
        usual = east_north(mesh.surface, mesh.points)
        if axes == "geographic" or not has_axes(mesh):
            return np.nan_to_num(usual)
        signs, transposed = lie or orientation(domain)
        directions = np.nan_to_num(mesh.directions * np.c_[list(signs)])
        directions = directions[:, :: -1 if transposed else 1]
        if mesh.skewed and not upright:
            return directions
        up = upward(mesh)
        x = directions[:, 0] + np.cross(directions[:, 1], up)  # as near to one as to the other
        x -= up * (x * up).sum(axis=1, keepdims=True)
        x = np.where(norm(x)[:, None] > 0.1, x, usual[:, 0])
        x /= norm(x)[:, None]
        return np.nan_to_num(np.stack([x, np.cross(up, x)], axis=1))

    if domain.place is not None:  # a tile is used once
        return build()
    return _FRAMES.get((domain.key, axes, upright or not mesh.skewed, lie), build)


def turn(domain: Domain) -> np.ndarray:
    """The extreme angles from east to the grid's x on wet cells, as complex numbers of size 1."""

    def build() -> np.ndarray:
        wet = domain.wet.any(axis=0) & (domain.mesh.area > 0)
        wet &= ~domain.mesh.at_pole(np.arange(len(wet)))
        x, geographic = frame_of(domain, "grid")[wet, 0], frame_of(domain, "geographic")[wet]
        angles = np.einsum("pi,pai->pa", x, geographic) @ [1, 1j]
        return angles[
            [f(part) for f in (np.argmin, np.argmax) for part in (angles.real, angles.imag)]
        ]

    return _FRAMES.get((domain.key, "turn"), build)


def axes_matter(domain: Domain) -> bool:
    """Whether the two kinds of axes differ by more than one angle, which no filter notices."""
    if not has_axes(domain.mesh):
        return False
    angles = turn(domain)
    return bool(np.abs(angles - angles.mean()).max() > _SLIGHT)


def is_turned(domain: Domain) -> bool:
    """Whether the grid's x is anywhere not east."""
    return has_axes(domain.mesh) and bool(np.abs(turn(domain) - 1).max() > _SLIGHT)
