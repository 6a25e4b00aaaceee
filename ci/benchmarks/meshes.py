"""Grids on one dimension: making them, stepping on them, and HEALPix beside healpy."""

import re
import sys
import time

import healpy
import numpy as np
import xarray as xr
from common import best_times, eorca1, machine, report
from scipy.spatial import ConvexHull, KDTree

import xdiffcov as xdc

RADIUS = 6371e3


def octahedral(rings):
    """White noise on the reduced Gaussian grid with that many rings in a hemisphere."""
    lats = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(2 * rings)[0]))[::-1]
    counts = 20 + 4 * np.minimum(np.arange(2 * rings), np.arange(2 * rings)[::-1])
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    return listed(lon, np.repeat(lats, counts))


def spiral(count):
    index = np.arange(count)
    return listed(
        index * 180 * (3 - 5**0.5) % 360, np.degrees(np.arcsin(1 - (2 * index + 1) / count))
    )


def irregular(count, location):
    """A UGRID mesh of jittered nodes, which have four to eight neighbours, and noise on it."""
    points = vectors(*(spiral(count)[name] for name in ("lon", "lat")))
    points += np.random.default_rng(0).normal(0, 0.2 * np.sqrt(4 * np.pi / count), points.shape)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    nodes, faces = (
        listed(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        for x, y, z in (points.T, points[triangles].mean(axis=1).T)
    )
    names = {"node_coordinates": "x y", "face_node_connectivity": "triangles"}
    mesh = xr.Dataset({"mesh": ((), 0, names | {"cf_role": "mesh_topology"})})
    mesh["x"], mesh["y"] = (("node", nodes[n].values, {"units": "degrees"}) for n in ("lon", "lat"))
    mesh["triangles"] = ("face", "corner"), triangles
    return nodes if location == "node" else faces, mesh


def listed(lon, lat):
    coords = {"lon": ("cell", lon), "lat": ("cell", lat)}
    return xr.DataArray(np.random.default_rng(0).normal(size=len(lon)), coords, "cell")


def vectors(lon, lat):
    lon, lat = np.radians(np.ravel(lon)), np.radians(np.ravel(lat))
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def making():
    spiral(2000).diffcov.grid()
    for name, field in (("octahedral", octahedral(500)), ("spiral", spiral(10**6))):
        points = vectors(field.lon, field.lat)
        hull, grid = seconds(lambda p=points: ConvexHull(p)), seconds(field.diffcov.grid)
        figure = f"{grid / hull:.2f}"
        report(f"{field.size:,} centres, {name}: {grid:.1f} s over the hull's", figure, "under 1.5")


def stepping():
    """The slope of time against steps leaves out what a call costs once."""
    ocean = eorca1()
    tripolar = ocean.tos[0].astype(float)
    tree, wet = KDTree(vectors(ocean.nav_lon, ocean.nav_lat)), tripolar.notnull().values.ravel()
    meshes = {
        "O150": (octahedral(150), None),
        "hexagons on a spiral": (spiral(90_000), None),
        "irregular nodes": irregular(90_000, "node"),
        "irregular triangles": irregular(45_000, "face"),
    }
    fields = {"tripolar": (tripolar, None)}
    for name, (field, mesh) in meshes.items():
        fields[name] = field.where(wet[tree.query(vectors(field.lon, field.lat))[1]]), mesh
    for members in (1, 16):
        calls, work = {}, {}
        for name, (field, mesh) in fields.items():
            x = field.expand_dims(member=members).copy()
            for cells in (5, 40):
                options = {"horizontal": f"{cells} cells", "solver": "chebyshev", "grid": mesh}
                operator = x.diffcov.operator(**options)
                calls[name, cells] = lambda o=operator, x=x: o.smooth(x)
                work[name, cells] = steps(operator) * int(x.notnull().sum())
        times = best_times(calls, 9 if members == 1 else 3)
        cost = {n: (times[n, 40] - times[n, 5]) / (work[n, 40] - work[n, 5]) for n in fields}
        for name in meshes:
            what = f"{name}, {members} at once: {1e9 * cost[name]:.2f} ns, over tripolar's"
            report(what, f"{cost[name] / cost['tripolar']:.2f}", "under 3")


def steps(operator):
    return int(re.search(r"(\d+) steps", repr(operator))[1])


def beside_healpy(nside=256):
    mapping = {"grid_mapping_name": "healpix", "healpix_nside": nside, "healpix_order": "ring"}
    spacing = np.sqrt(np.pi / 3) / nside
    noise = np.random.default_rng(0).normal(size=12 * nside**2)
    values = healpy.smoothing(noise, sigma=2 * spacing)
    field = xr.DataArray(values, {"crs": ((), 0, mapping)}, "cell")
    report(f"HEALPix {nside}: the grid, once", f"{seconds(field.diffcov.grid):.1f} s")
    for cells in (4, 16):
        operator = field.diffcov.operator(horizontal=f"{cells * spacing * RADIUS} m")
        calls = {
            "ours": lambda o=operator: o.smooth(field).values,
            "healpy": lambda c=cells: healpy.smoothing(values, sigma=c * spacing),
        }
        ours, theirs = (call() for call in calls.values())
        times = best_times(calls, 2)
        figure = f"{times['ours'] / times['healpy']:.2f}"
        gap = np.abs(ours - theirs).max() / np.abs(theirs).max()
        report(
            f"{cells} cells: {times['ours']:.2f} s over healpy's",
            figure,
            f"they differ by {gap:.1%}",
        )


if __name__ == "__main__":
    print(f"Meshes, on one thread of {machine()}")
    xdc.set_options(threads=1)
    for part in (making, stepping, beside_healpy):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
