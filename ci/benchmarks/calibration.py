"""`estimate` on a lazy ensemble: time against the number of members, and peak memory."""

import time

import dask.array as da
import xarray as xr
from common import alone, eorca1, machine, report

import xdiffcov  # noqa: F401


def run(members):
    ds = eorca1()
    one = ds.tos[0].drop_vars(["time_counter", "time_centered"])
    noise = da.random.default_rng(0).normal(size=(members, *one.shape), chunks=(5, -1, -1))
    ensemble = xr.DataArray(noise, dims=("member", *one.dims)) + one
    grid = ds.diffcov.grid("tos")
    ensemble[:5].diffcov.estimate(grid=grid).compute()
    start = time.perf_counter()
    ensemble.diffcov.estimate(grid=grid).compute()
    return time.perf_counter() - start


if __name__ == "__main__":
    print(f"estimate on eORCA1, members made on the fly in chunks of 5, on {machine()}")
    for members in (50, 500, 5000):
        seconds, peak = alone(run, members)
        report(f"{members} members", f"{seconds:.2f} s", f"peak {peak:.2f} GB")
