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
    mesh = octahedral(150)
    nearest = KDTree(vectors(ocean.nav_lon, ocean.nav_lat)).query(vectors(mesh.lon, mesh.lat))[1]
    fields = {"tripolar": tripolar, "mesh": mesh.where(tripolar.notnull().values.ravel()[nearest])}
    for members in (1, 16):
        calls, work = {}, {}
        for name, field in fields.items():
            x = field.expand_dims(member=members).copy()
            for cells in (5, 40):
                operator = x.diffcov.operator(horizontal=f"{cells} cells", solver="chebyshev")
                calls[name, cells] = lambda o=operator, x=x: o.smooth(x)
                work[name, cells] = steps(operator) * int(x.notnull().sum())
        times = best_times(calls, 5)
        cost = {n: (times[n, 40] - times[n, 5]) / (work[n, 40] - work[n, 5]) for n in fields}
        what = f"{members} at once: {1e9 * cost['mesh']:.2f} ns a cell and step, over tripolar's"
        report(what, f"{cost['mesh'] / cost['tripolar']:.2f}", "under 3")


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
