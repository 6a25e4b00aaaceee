"""Cubed spheres and sheared planes, with closed forms to hold correlations against."""

import numpy as np
import xarray as xr

RADIUS = 6_371_000.0
# Each face's x axis, y axis and normal, turned as in FV3 and the MITgcm.
_X, _Y, _Z = np.eye(3)
_FRAMES = np.array(
    [(_Y, _Z, _X), (-_X, _Z, _Y), (-_X, -_Y, _Z), (-_Z, -_Y, -_X), (-_Z, _X, -_Y), (_Y, _X, -_Z)]
)


def cube_points(x, y):
    """Unit vectors (6, len(y), len(x), 3) of an equiangular cube, for x and y from -1 to 1."""
    local = np.stack(np.broadcast_arrays(np.tan(x * np.pi / 4), np.tan(y * np.pi / 4)[:, None], 1))
    return np.einsum("aji,fak->fjik", local / np.linalg.norm(local, axis=0), _FRAMES)


def degrees(points, dims):
    x, y, z = np.moveaxis(points, -1, 0)
    return {
        "lon": (dims, np.degrees(np.arctan2(y, x)), {"units": "degrees_east"}),
        "lat": (dims, np.degrees(np.arcsin(z)), {"units": "degrees_north"}),
    }


def cube(size, dims=("tile", "y", "x")):
    """White noise on a cubed sphere."""
    centres = (2 * np.arange(size) + 1) / size - 1
    values = np.random.default_rng(0).normal(size=(6, size, size))
    return xr.DataArray(values, degrees(cube_points(centres, centres), dims), dims, "field")


def cosines(field, index):
    """Of the angle from one cell to every other."""
    lon, lat = np.radians(field.lon.values, dtype=float), np.radians(field.lat.values, dtype=float)
    along = np.cos(lat) * np.cos(lat[index]) * np.cos(lon - lon[index])
    return (np.sin(lat) * np.sin(lat[index]) + along).clip(-1, 1)


def heat_kernel(cosine, length):
    """A Gaussian's correlation on the sphere, from its Legendre series."""
    n = np.arange(int(7 * RADIUS / length) + 1)
    power = (2 * n + 1) * np.exp(-n * (n + 1) * (length / RADIUS) ** 2 / 2)
    return np.polynomial.legendre.legval(cosine, power / power.sum())


def sheared(rows, columns, shear, height=1.0, wet=None):
    """White noise on parallelograms 1 km wide, each row `shear` km further along x."""
    j, i = np.indices((rows, columns))
    coords = {
        "x": (("j", "i"), 1e3 * (i + shear * j), {"units": "m"}),
        "y": (("j", "i"), 1e3 * height * j, {"units": "m"}),
    }
    field = xr.DataArray(np.random.default_rng(0).normal(size=j.shape), coords, ("j", "i"), "field")
    return field if wet is None else field.where(wet)


def mitgcm(size=8, levels=3):
    """A cubed sphere as xmitgcm opens it, with a continent and partial cells."""
    field, edges = cube(size, ("face", "j", "i")), np.linspace(-1, 1, size + 1)
    corners = RADIUS * cube_points(edges, edges)
    depth = np.where((abs(field.lon - 40) < 30) & (abs(field.lat) < 50), 0, 2 + np.sin(field.lat))
    fraction = (depth - np.arange(levels)[:, None, None, None]).clip(0, 1)
    cells = ("k", "face", "j", "i")
    variables = {
        "THETA": (cells, np.random.default_rng(1).normal(size=fraction.shape) * (fraction > 0)),
        "hFacC": (cells, fraction),
        "drF": ("k", np.full(levels, 10.0), {"units": "m"}),
        "dxG": (("face", "j_g", "i"), np.linalg.norm(np.diff(corners, axis=2), axis=3)[:, :-1]),
        "dyG": (("face", "j", "i_g"), np.linalg.norm(np.diff(corners, axis=1), axis=3)[..., :-1]),
    }
    coords = {"XC": field.lon.variable, "YC": field.lat.variable, "face": np.arange(6)}
    coords["Z"] = ("k", -5.0 - 10 * np.arange(levels), {"units": "m", "positive": "down"})
    return xr.Dataset(variables, coords)
