"""Zarr to zarr on a small cluster: 1440 x 1020 x 20 levels with real coasts, in float32.

Name parts to run only those: levels, volume, ordering.
"""

import os
import sys
import tempfile
import time
import warnings
from unittest import mock

import dask.array as da
import numpy as np
import xarray as xr
from common import coasts, machine, report
from distributed import Client, LocalCluster
from main_job import peer
from scipy import ndimage

from xdiffcov.chunks import operations, windows

SHAPE, LENGTH = (20, 1020, 1440), 100e3
GRID, VERTICAL = {"horizontal": f"{LENGTH} m", "mask": "mask"}, {"vertical": "50 m"}
PAIRS = 3  # of runs on two workers and one: on a shared machine, a single ratio is off by 0.1


def write_ensemble(path, members):
    offshore = ndimage.distance_transform_cdt(coasts(*SHAPE[1:]))
    wet = offshore > np.arange(SHAPE[0])[:, None, None]  # no two levels can share a filter
    coords = {
        "depth": ("depth", np.geomspace(5, 2000, SHAPE[0]), {"units": "m"}),
        "lat": np.linspace(-72, 72, SHAPE[1]),
        "lon": np.arange(SHAPE[2]) / 4,
    }
    noise = da.random.default_rng(0).random((members, *SHAPE), "f4", chunks=(4, 1, -1, -1))
    mask = xr.DataArray(wet, coords).chunk(depth=1)
    field = xr.DataArray(noise.round(1), dims=("member", *coords)).where(mask)
    xr.Dataset({"thetao": field, "mask": mask}).to_zarr(path, zarr_format=2)


def peak_gigabytes():
    with open("/proc/self/status") as status:
        return int(next(line for line in status if "VmHWM" in line).split()[1]) / 1e6


def pin(number):
    """Keep a worker to one core. Its compression threads would otherwise borrow another."""
    cores = sorted(os.sched_getaffinity(0))
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {cores[number % len(cores)]})


def filtered(method, **options):
    return lambda ds: getattr(ds.diffcov, method)("thetao", **GRID, **options)


def factors(ds):
    return ds.diffcov.operator("thetao", **GRID, **VERTICAL).normalization


def run(folder, members, workers, what, job, target="out"):
    settings = {"threads_per_worker": 1, "memory_limit": "2 GB", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
        for core, address in enumerate(client.scheduler_info()["workers"]):
            client.run(pin, core, workers=[address])
        before = set(client.scheduler_info()["workers"])
        start = time.perf_counter()
        result = job(xr.open_zarr(f"{folder}/in{members}"))
        result.to_zarr(f"{folder}/{target}", mode="w", zarr_format=2)
        seconds = time.perf_counter() - start
        peak = max(client.run(peak_gigabytes).values())
        restarts = len(before - set(client.scheduler_info()["workers"]))
    what = f"{what}, {members} members, {workers} workers"
    report(what, f"{seconds:.0f} s", f"peak {peak:.2f} GB, {restarts} restarts")
    return seconds


def on_levels(folder, most):
    job = "smooth", filtered("smooth")
    run(folder, 4, 2, *job)
    turns = [[run(folder, most, workers, *job) for workers in (2, 1)] for _ in range(PAIRS)]
    two, one = np.mean(turns, axis=0)
    report(f"two workers against one, over {PAIRS} pairs", f"{one / two:.2f} x", "at least 1.7")
    level = xr.open_zarr(f"{folder}/in4").thetao[0, 10].load()
    other = peer(level.diffcov.operator(horizontal=f"{LENGTH} m"), LENGTH)
    start = time.perf_counter()
    other.apply(level, dims=level.dims)
    whole = (time.perf_counter() - start) * most * SHAPE[0]
    what = f"gcm-filters on one level, times {most * SHAPE[0]}"
    report(what, f"{whole:.0f} s", f"{whole / one:.0f} x one worker")


def in_volume(folder, most):
    smooth = run(folder, most, 2, "3D smooth", filtered("smooth", **VERTICAL))
    run(folder, 4, 2, "3D normalization", factors, "factors")
    given = xr.open_zarr(f"{folder}/factors").normalization
    apply = run(folder, most, 2, "3D apply", filtered("apply", normalization=given, **VERTICAL))
    report("apply with given factors against smooth", f"{apply / smooth:.2f} x", "at most 2.5")


def without_ordering(folder, most):
    """What chunks/task_ordering.py gains over dask's own order."""

    def all_at_once(sizes, axis, ndim):
        shape = [-1 if n == axis else 1 for n in range(ndim)]
        return da.arange(sum(sizes), chunks=(sizes,)).reshape(shape), None

    for what, job, (module, name, plain) in (
        ("smooth", filtered("smooth"), (windows, "level_by_level", all_at_once)),
        (
            "3D apply",
            filtered("apply", normalization="analytic", **VERTICAL),
            (operations, "in_turn", lambda x, *_: x),
        ),
    ):
        steered = run(folder, most, 2, what, job)
        with mock.patch.object(module, name, plain):
            seconds = run(folder, most, 2, f"without {name}", job)
        report("the second over the first", f"{seconds / steered:.2f} x")


PARTS = {"levels": on_levels, "volume": in_volume, "ordering": without_ordering}


def main(parts, most=40):
    warnings.filterwarnings("ignore", "Sending large graph")
    print(f"1440 x 1020 x 20, 100 km, workers of one thread and 2 GB, on {machine()}")
    with tempfile.TemporaryDirectory() as folder:
        for members in (4, most):
            write_ensemble(f"{folder}/in{members}", members)
        for part in parts:
            PARTS[part](folder, most)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
