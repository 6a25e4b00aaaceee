"""Kilometre-scale grids from Zarr to Zarr, beside dask's map_overlap of a Gaussian filter.

The grid is Mercator's about a displaced pole, with two-dimensional coordinates and real coasts.
Each job is a whole process. Name parts to run only those: long, sizing, forty, cluster, cores,
point, faces.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

CHUNK, RADIUS, TILT = 1080, 6371e3, np.radians(20)
NORTH = np.pi * 0.55  # Mercator's ordinate of the last row, at 70 degrees


def write_grid(path, columns):
    import dask.array as da
    from common import eorca1
    from scipy import ndimage

    rows, coarse = round(columns * NORTH / np.pi), eorca1().tos[0].notnull().values.astype(float)
    j, i = da.meshgrid(*(da.arange(n, chunks=CHUNK) for n in (rows, columns)), indexing="ij")
    turn, lat = 2 * np.pi * i / columns, np.arctan(np.sinh(2 * np.pi * (j - rows / 2) / columns))
    x, y, z = np.cos(lat) * np.cos(turn), np.cos(lat) * np.sin(turn), np.sin(lat)
    x, z = x * np.cos(TILT) - z * np.sin(TILT), x * np.sin(TILT) + z * np.cos(TILT)

    def values(j, i):
        places = j * (len(coarse) - 1) / rows, i * (coarse.shape[1] - 1) / columns
        noise = np.random.default_rng([j[0, 0], i[0, 0]]).random(j.shape, "f4")
        return np.where(ndimage.map_coordinates(coarse, places, order=1) > 0.5, noise, np.nan)

    coords = {
        "lon": (("j", "i"), np.degrees(np.arctan2(y, x)), {"units": "degrees_east"}),
        "lat": (("j", "i"), np.degrees(np.arcsin(z)), {"units": "degrees_north"}),
    }
    field = ("j", "i"), da.map_blocks(values, j, i, dtype="f4")
    xr.Dataset({"ssh": field}, coords).to_zarr(path, zarr_format=2)
    return rows * columns


def write_llc(path, side):
    """ECCO's LLC90 with its sizes and coasts, refined to faces of this side. None without it."""
    import dask.array as da
    from common import model_file
    from scipy import ndimage

    import xdiffcov  # noqa: F401

    if (ds := model_file("ecco_llc90_DERIVED.nc")) is None:
        return None
    index = da.indices((13, side, side), chunks=(1, CHUNK, CHUNK))

    seams = ds.diffcov.grid("SSH")._domain.mesh.layout
    face, j, i = np.indices((13, 92, 92)) - np.reshape([0, 1, 1], (3, 1, 1, 1))
    own = face, j.clip(0, 89), i.clip(0, 89)
    beside = seams.step(np.ravel_multi_index(own, (13, 90, 90)), j - own[1], i - own[2])

    def refined(array, joined=False):
        """Places must be `joined` across the seams, or the finer faces would not meet."""
        array = array.values.astype(float)
        padded = np.pad(array, ((0, 0), (1, 1), (1, 1)), "reflect", reflect_type="odd")
        padded = np.where(joined & (beside >= 0), array.ravel()[beside], padded)

        def values(face, j, i):
            places = face, (j + 0.5) * 90 / side + 0.5, (i + 0.5) * 90 / side + 0.5
            return ndimage.map_coordinates(padded, places, order=1)

        return da.map_blocks(values, *index, dtype=float)

    lon, lat, dims = np.radians(ds.XC), np.radians(ds.YC), ds.XC.dims
    places = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, y, z = (refined(place, joined=True) for place in places)
    coords = {"XC": np.arctan2(y, x), "YC": np.arctan2(z, np.hypot(x, y))}
    fine = xr.Dataset(
        coords={name: (dims, np.degrees(a).astype("f4")) for name, a in coords.items()}
    )
    for name, power in {"dxC": 1, "dyC": 1, "dxG": 1, "dyG": 1, "rA": 2}.items():
        fine[name] = ds[name].dims, (refined(ds[name]) * (90 / side) ** power).astype("f4")
    noise = da.random.default_rng(0).random(x.shape, "f4", chunks=x.chunks)
    fine["ssh"] = dims, da.where(refined(ds.Depth > 0) > 0.5, noise, np.nan)
    fine.to_zarr(path, zarr_format=2)
    return x.size


def length_of(ds, job):
    """Four cells at the grid's equator, or a hundred of its smallest."""
    around = ds.sizes["i"] * (4 if "tile" in ds.dims else 1)
    return 2 * np.pi * RADIUS / around * (100 / np.cosh(NORTH) if job == "long" else 4)


def ours(ds, job):
    import xdiffcov  # noqa: F401

    return ds.diffcov.smooth("ssh", horizontal=f"{length_of(ds, job)} m")


def baseline(ds, job):
    from scipy import ndimage

    def blurred(x):
        return x.map_overlap(ndimage.gaussian_filter, 16, ("reflect", "periodic"), sigma=4)

    wet = ds.ssh.notnull()
    mean = blurred(ds.ssh.fillna(0).data) / blurred(wet.astype("f4").data).clip(1e-9)
    return ds.ssh.copy(data=mean).where(wet)


def peak_gigabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e6


def write(method, folder, job):
    result = {"ours": ours, "baseline": baseline}[method](xr.open_zarr(f"{folder}/in"), job)
    result.reset_coords(drop=True).to_zarr(f"{folder}/out", mode="w", zarr_format=2)


def process(method, folder, job="", rounds=3):
    """The shortest time of a whole process, and its peak memory."""
    code = f"import tiles; tiles.write(*{(method, folder, job)!r}); print(tiles.peak_gigabytes())"
    found = []
    for _ in range(rounds):
        start = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
        found.append((time.perf_counter() - start, float(peak)))
    return min(found)


def on_cluster(job):
    """The seconds of a job on two workers of 2 GB, their peak memory, and their restarts."""
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "memory_limit": "2 GB", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
        before, start = set(client.nthreads()), time.perf_counter()
        job()
        seconds, restarts = time.perf_counter() - start, len(before - set(client.nthreads()))
        return seconds, max(client.run(peak_gigabytes).values()), restarts


def for_sizing(folder):
    """Jobs from which the manual scales the size of a cluster."""
    from common import report

    import xdiffcov  # noqa: F401

    def run(method, members):
        ds = xr.open_zarr(f"{folder}/in")
        ds["ssh"] = ds.ssh.expand_dims(member=members).chunk(member=8)
        result = getattr(ds.diffcov, method)("ssh", horizontal=f"{length_of(ds, '')} m")
        result.reset_coords(drop=True).to_zarr(f"{folder}/out", mode="w", zarr_format=2)

    for method, members in (("smooth", 1), ("smooth", 32), ("normalization", 1)):
        taken, most, restarts = on_cluster(partial(run, method, members))
        what = f"{method} of {members} on two workers of 2 GB"
        report(what, f"{taken:.0f} s", f"{most:.2f} GB, {restarts} restarts")


def on_faces():
    from common import report

    with tempfile.TemporaryDirectory() as folder:
        if cells := write_llc(f"{folder}/in", 4320):
            taken, most, restarts = on_cluster(partial(write, "ours", folder, ""))
            what = f"LLC, {cells / 1e6:.0f} million cells, two workers of 2 GB"
            report(what, f"{taken:.0f} s", f"{most:.2f} GB, {restarts} restarts")


def on_cores(folder):
    from common import best_times

    import xdiffcov as xdc

    ds = xr.open_zarr(f"{folder}/in").load()
    operator = ds.diffcov.operator("ssh", horizontal=f"{length_of(ds, '')} m")

    def smooth(threads):
        with xdc.set_options(threads=threads):
            operator.smooth(ds.ssh)

    times = best_times({1: lambda: smooth(1), 2: lambda: smooth(2)})
    return times[1] / times[2]


def at_point(folder):
    """The time of one correlation in memory, over that of the whole normalization."""
    import xdiffcov  # noqa: F401

    ds, times = xr.open_zarr(f"{folder}/in").load(), []
    operator = ds.diffcov.operator("ssh", horizontal=f"{length_of(ds, '')} m")
    wet = ds.stack(cell=("j", "i"), create_index=False).dropna("cell")
    for cell in (wet.isel(cell=10**6), wet.isel(cell=3 * 10**6), None):  # the first compiles
        start = time.perf_counter()
        if cell is None:
            operator.normalization.load()
        else:
            operator.correlation({"lon": float(cell.lon), "lat": float(cell.lat)})
        times.append(time.perf_counter() - start)
    return times[1] / times[2]


def main(parts):
    from common import machine, report

    print(f"One field in float32 and chunks of {CHUNK} x {CHUNK}, on {machine()}")
    with tempfile.TemporaryDirectory() as folder:
        cells = write_grid(f"{folder}/in", 4320)
        (plain, _), (seconds, peak) = process("baseline", folder), process("ours", folder)
        report(
            f"{cells / 1e6:.0f} million cells, against {plain:.1f} s",
            f"{seconds / plain:.2f} x",
            "at most 2",
        )
        report("its peak memory", f"{peak:.2f} GB", "under 1")
        if "long" in parts:
            long, most = process("ours", folder, "long", rounds=1)
            report("at 100 of the smallest cells", f"{long / plain:.2f} x", "at most 8")
            report("its peak memory", f"{most:.2f} GB", "under 2")
        if "sizing" in parts:
            for_sizing(folder)
    if "faces" in parts:
        on_faces()
    for part, columns in {"forty": 8640, "cluster": 16560, "cores": 2700, "point": 4320}.items():
        with tempfile.TemporaryDirectory() as folder:
            what = (
                part in parts and f"{write_grid(f'{folder}/in', columns) / 1e6:.0f} million cells"
            )
            if what and part == "forty":
                longer, most = process("ours", folder, rounds=2)
                report(f"{what}, against the first", f"{longer / seconds:.2f} x", "at most 4.5")
                report("its peak memory, likewise", f"{most / peak:.2f} x", "at most 1.25")
            elif what and part == "cluster":
                taken, most, restarts = on_cluster(partial(write, "ours", folder, ""))
                report(
                    f"{what}, two workers of 2 GB",
                    f"{taken:.0f} s",
                    f"{most:.2f} GB, {restarts} restarts",
                )
            elif what and part == "point":
                share = at_point(folder)
                report(f"{what}, a correlation over all factors", f"{share:.3f}", "under 0.05")
            elif what:
                report(
                    f"{what} in memory, two cores against one",
                    f"{on_cores(folder):.2f} x",
                    "at least 1.6",
                )


if __name__ == "__main__":
    main(sys.argv[1:] or ["long", "sizing", "forty", "cluster", "cores", "point", "faces"])
