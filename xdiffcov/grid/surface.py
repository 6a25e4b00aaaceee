"""Distances and areas between points in space, on a sphere or on a plane."""

from dataclasses import dataclass

import numpy as np
import scipy

from xdiffcov.kernels.cells import place_on_sphere
from xdiffcov.runtime.arrays import AnyArray, FloatArray

EARTH_RADIUS = 6_371_000.0


def mean_radius(major: float, minor: float) -> float:
    """The sphere that stands for an ellipsoid. All those of the Earth share one."""
    mean = (2 * major + minor) / 3
    if major == minor:
        return major
    return EARTH_RADIUS if abs(mean / EARTH_RADIUS - 1) < 1e-3 else mean


def norm(vectors: FloatArray) -> FloatArray:
    """Lengths of vectors whose components are on the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def quick_tree(points: FloatArray) -> "scipy.spatial.KDTree":
    """A tree that is quick to build, for few searches. SciPy imports it only when it is used."""
    return scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)


def wrap(longitude: AnyArray, around: AnyArray = 0.0) -> AnyArray:
    """A longitude, or a difference of two, from 180° west of `around` to under 180° east of it."""
    return (longitude - (around - 180)) % 360 + (around - 180)


@dataclass(frozen=True)
class Surface:
    """A sphere or, with no radius, a plane. Points are Cartesian, in metres, on the last axis.

    A sphere is not `geographic` if it has been turned by an unknown amount.
    """

    radius: float | None
    geographic: bool = True

    def points(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """Points from longitude and latitude in degrees, or from x and y. NaN if impossible."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        if self.radius is None:
            x, y = (np.where(np.abs(values) < 1e15, values, np.nan) for values in (x, y))
            return np.stack(np.broadcast_arrays(x, y, 0 * x * y), axis=-1)
        lon = np.radians(np.where(np.abs(x) <= 1080, x, np.nan))
        lat = np.radians(np.where(np.abs(y) <= 90.001, y, np.nan))
        ring, height = self.radius * np.cos(lat), self.radius * np.sin(lat) + 0 * lon
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), height], axis=-1)

    def many_points(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """`points` to rounding, and several times as fast for two large arrays."""
        if self.radius is None or x.shape != y.shape:
            return self.points(x, y)
        points = np.empty((*x.shape, 3))
        place_on_sphere(
            *(np.ravel(a).astype(float, copy=False) for a in (x, y)),
            float(self.radius),
            points.ravel(),
        )
        return points

    def coordinates(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The reverse of `points`."""
        x, y, z = np.moveaxis(points, -1, 0)
        if self.radius is None:
            return x, y
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def distance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The shortest distance along the surface."""
        chord = norm(first - second)
        if self.radius is None:
            return chord
        return 2 * self.radius * np.arcsin(np.minimum(chord / (2 * self.radius), 1))

    def triangle_area(self, a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
        """The area of triangles, negative where they run clockwise."""
        normal = np.cross(b - a, c - a)
        if self.radius is None:
            return normal[..., 2] / 2
        # The solid angle, by Van Oosterom and Strackee (1983).
        volume = np.einsum("...i,...i", a, normal) / self.radius
        dots = sum(np.einsum("...i,...i", p, q) for p, q in ((a, b), (b, c), (c, a)))
        return 2 * self.radius**2 * np.arctan2(volume, self.radius**2 + dots)


def east_north(surface: Surface, points: FloatArray) -> FloatArray:
    """Unit vectors (..., 2, 3) towards east and north, or along x and y on a plane."""
    if surface.radius is None:
        return np.broadcast_to(np.eye(2, 3), (*points.shape[:-1], 2, 3))
    lon = np.arctan2(points[..., 1], points[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    return np.stack([east, np.cross(points / surface.radius, east)], axis=-2)
