"""What the benchmarks share: a timer, the eORCA1 sample and the report."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from scipy import ndimage

EORCA1 = Path(iris_sample_data.path, "NEMO", "nemo_1m_20150101-20150201_grid-T.nc")


def eorca1():
    return xr.load_dataset(EORCA1)


def model_file(name):
    """A file from the folder that XDIFFCOV_TEST_DATA names, or None with a remark."""
    path = Path(os.environ.get("XDIFFCOV_TEST_DATA", "."), name)
    if not path.exists():
        return print(f"  skipped: XDIFFCOV_TEST_DATA does not name a folder with {name}")
    return xr.load_dataset(path)


def alone(function, *arguments):
    """Seconds and peak GB of a call in a new process. The function returns the seconds."""
    module = Path(sys.modules[function.__module__].__file__)
    code = (
        f"import {module.stem} as m; print(m.{function.__name__}(*{arguments!r}),"
        "next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=module.parent).split()
    return float(output[-2]), int(output[-1]) / 1e6


def globe(step, land=False):
    """White noise on a regular grid with a row at each pole, and eORCA1's coasts if `land`."""
    coords = {"lat": np.linspace(-90, 90, round(180 / step) + 1), "lon": np.arange(0, 360, step)}
    field = xr.DataArray(np.random.default_rng(0).normal(size=[*map(len, coords.values())]), coords)
    if land:
        wet = coasts(*field.shape)
        wet[-3:] = True
        field = field.where(wet)
    return field


def coasts(rows, columns, region=np.s_[:, :]):
    """The mask of a region of eORCA1, interpolated to a finer array."""
    wet = eorca1().tos[0].notnull().values[region].astype(float)
    return ndimage.zoom(wet, (rows / wet.shape[0], columns / wet.shape[1]), order=1) > 0.5


def best_times(calls, rounds=7):
    """The shortest time of each call. They take turns, so a busy spell cannot favour one."""
    times = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: min(found[1:]) for name, found in times.items()}


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{len(names)} x {names[0]}" if names else platform.processor()


def report(what, figure, target=""):
    print(f"  {what:<58}{figure:>14}   {target}", flush=True)
