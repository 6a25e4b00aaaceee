"""Flows with known answers, and a C grid that is written out by hand."""

import numpy as np
import xarray as xr

RADIUS = 6_371_000.0
SPEED = {"units": "m s-1"}


def unit_vectors(lon, lat):
    """Up, east and north, each with the Cartesian components on the last axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], -1)
    return up, east, np.cross(up, east)


def flow_on(field, lon, lat, function, axes=None):
    """`function` of the unit position, as components along `axes` or east and north."""
    up, *geographic = unit_vectors(lon, lat)
    parts = [(function(up) * axis).sum(-1) for axis in axes or geographic]
    u, v = (field.copy(data=part).where(field.notnull()).drop_attrs(deep=False) for part in parts)
    return xr.Dataset({"u": u.assign_attrs(SPEED), "v": v.assign_attrs(SPEED)})


def on_globe(function, step=2, pole_rows=False):
    lat = np.arange(-90, 91, step) if pole_rows else np.arange(step / 2 - 90, 90, step)
    lon = np.arange(0.0, 360, step)
    field = xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": 1.0 * lat, "lon": lon})
    return flow_on(field, lon, lat[:, None], function)


def rotation(axis=(0.6, 0.48, 0.64)):
    return lambda up: np.cross(axis, up)


def sectoral(up, degree):
    """A harmonic whose poles are on the equator, and its gradient on the unit sphere."""
    z = up[..., 2] + 1j * up[..., 0]
    slope = (degree * z[..., None] ** (degree - 1) * [1j, 0, 1]).real
    return (z**degree).real, slope - degree * (z**degree).real[..., None] * up


def largest(dataset):
    return max(float(abs(field).max()) for field in dataset.values())


def basin(ny=14, nx=18, spacing=1000.0, island=True, rim=True, seed=0):
    """White noise on the outer faces of a planar C grid, and the mask "wet" of its cells."""
    wet = np.ones((ny, nx), bool)
    if rim:
        wet[[0, -1]] = wet[:, [0, -1]] = False
    if island:
        wet[ny // 3 : ny // 3 + 3, nx // 2 : nx // 2 + 3] = wet[-4:, :4] = False
    axes = {"yh": np.arange(ny) + 0.5, "xh": np.arange(nx) + 0.5}
    axes |= {"yq": np.arange(ny + 1), "xq": np.arange(nx + 1)}
    coords = {k: (k, spacing * v, {"units": "m", "axis": k[0].upper()}) for k, v in axes.items()}
    rng, padded = np.random.default_rng(seed), np.pad(wet, 1, "edge")
    u = np.where(padded[1:-1, 1:] & padded[1:-1, :-1], rng.normal(size=(ny, nx + 1)), np.nan)
    v = np.where(padded[1:, 1:-1] & padded[:-1, 1:-1], rng.normal(size=(ny + 1, nx)), np.nan)
    fields = {"u": (("yh", "xq"), u, SPEED), "v": (("yq", "xh"), v, SPEED)}
    return xr.Dataset({**fields, "wet": (("yh", "xh"), wet)}, coords)


def divergence(ds, spacing=1000.0):
    """Of a flow on a `basin`, whose last two dimensions are rows and columns."""
    u, v = ds.u.fillna(0).values, ds.v.fillna(0).values
    return (np.diff(u, axis=-1) + np.diff(v, axis=-2)) / spacing


def matrix_of(function, ds):
    """The dense matrix of a linear function of u and v, on their points with values."""
    known = [ds[name].notnull().values for name in "uv"]
    columns = np.split(np.eye(sum(k.sum() for k in known)), [known[0].sum()], axis=1)
    impulses = ds[["u", "v"]].expand_dims(member=len(columns[0])).copy(deep=True)
    for name, wet, values in zip("uv", known, columns, strict=True):
        impulses[name].values[:, wet] = values
    result = function(impulses)
    return np.hstack([result[name].values[:, wet] for name, wet in zip("uv", known, strict=True)]).T
