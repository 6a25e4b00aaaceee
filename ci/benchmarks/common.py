"""What the benchmarks share: a timer, the eORCA1 sample and the report."""

import platform
import time
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from scipy import ndimage

EORCA1 = Path(iris_sample_data.path, "NEMO", "nemo_1m_20150101-20150201_grid-T.nc")


def eorca1():
    return xr.load_dataset(EORCA1)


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
