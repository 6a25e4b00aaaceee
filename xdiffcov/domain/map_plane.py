"""The plane of a projected grid, for methods that work in x and y."""

import numpy as np
import scipy

from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.plane import Plane
from xdiffcov.grid.projection import axis_units
from xdiffcov.grid.surface import east_north
from xdiffcov.runtime.arrays import FloatArray

_MOST_DISTORTION = 0.02  # this much misplaces a Gaussian correlation by 0.015


def is_projected(domain: Domain) -> bool:
    return "easting" in domain.axes


def map_units(domain: Domain) -> str:
    """The units of a projection's x and y, for those that state none."""
    wkt = next(c.attrs["crs_wkt"] for c in domain.coords.values() if "crs_wkt" in c.attrs)
    return axis_units(wkt)


def points_at(domain: Domain, x: FloatArray, y: FloatArray) -> FloatArray:
    """The points at some x and y, where those are arrays, by a plane through the nearest cells."""
    mesh, wanted = domain.mesh, np.stack([x, y], axis=1)
    cells = np.flatnonzero(np.isfinite(mesh.points[:, 0]))
    names = domain.axes["easting"], domain.axes["northing"]
    known = np.stack([domain.coords[name].values.ravel()[cells] for name in names], axis=1)
    near = scipy.spatial.KDTree(known).query(np.nan_to_num(wanted), min(9, len(cells)))[1]
    terms = np.insert(known[near] - known[near[:, :1]], 0, 1, axis=2).astype(float)
    fit = np.linalg.pinv(terms) @ mesh.points[cells[near]]
    points = fit[:, 0] + np.einsum("na,nai->ni", wanted - known[near[:, 0]], fit[:, 1:])
    return mesh.surface.points(*mesh.surface.coordinates(points))


def ground_per_map(domain: Domain, plane: Plane) -> FloatArray:
    """(cells, 2, 2): the true metres east and north in a metre of x and of y on its `plane`."""
    if not is_projected(domain):
        Plane.of(domain.mesh, domain.wet)  # refuses any other sphere
        return np.broadcast_to(np.eye(2), (len(plane), 2, 2))
    mesh, bounded = domain.mesh, Plane(plane.counts, plane.origin, plane.spacing, (False, False))
    return east_north(mesh.surface, mesh.points) @ bounded.gradient(mesh.points)


def warn_of_distortion(domain: Domain, plane: Plane, role: str) -> None:
    """Warn if distances on the plane are far from the true ones."""
    scales = np.linalg.svd(ground_per_map(domain, plane), compute_uv=False)
    if np.abs(scales - 1).max() > _MOST_DISTORTION:
        warn(
            f"{role} measures lengths on the map, where a metre is {scales.min():.3g} to "
            f"{scales.max():.3g} m on the ground. Use Aspect for true lengths, or pass "
            "grid=diffcov.grid(crs=False) to accept the plane.",
            GridWarning,
        )
