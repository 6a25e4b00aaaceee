"""The dask path beside the one in memory, and the graph of a 1/12° ensemble."""

import pickle
import time

import dask.array as da
import numpy as np
import xarray as xr
from common import best_times, eorca1, machine, report

import xdiffcov as xdc


def overhead():
    xdc.set_options(threads=1)
    ds = eorca1()
    operator, one = ds.diffcov.operator("tos", horizontal="300 km"), ds.tos[0].astype(float)
    noise = np.random.default_rng(0).normal(size=(64, *one.shape))
    many = xr.DataArray(noise, dims=("member", *one.dims)) + one
    members, quarters = many.chunk(member=16), many.chunk(member=16, y=165, x=180)
    times = best_times(
        {
            "memory": lambda: operator.smooth(many),
            "members": lambda: operator.smooth(members).compute(scheduler="synchronous"),
            "quarters": lambda: operator.smooth(quarters).compute(scheduler="synchronous"),
        },
        rounds=20,
    )
    print(f"eORCA1, 300 km, 64 members, one core of {machine()}")
    report(
        "member chunks against memory", f"{times['members'] / times['memory']:.2f} x", "at most 1.2"
    )
    report(
        "four horizontal chunks against memory",
        f"{times['quarters'] / times['memory']:.2f} x",
        "at most 2",
    )


def large_graph():
    coords = {
        "depth": ("depth", np.geomspace(0.5, 5900, 75), {"units": "m"}),
        "lat": np.linspace(-77, 89, 3059),
        "lon": np.arange(4322) * 360 / 4322,
    }
    shape = (75, 3059, 4322)
    mask = xr.DataArray(da.ones(shape, dtype=bool, chunks=(1, -1, -1)), coords)
    data = da.zeros((50, *shape), dtype="f4", chunks=(2, 1, -1, -1))
    field = xr.DataArray(data, coords, ("member", *coords), "thetao")
    print("4322 x 3059 x 75 x 50 members, built but not computed")
    for method, options in (("smooth", {}), ("apply", {"vertical": "20 m"})):
        start = time.perf_counter()
        graph = getattr(field.diffcov, method)(horizontal="30 km", mask=mask, **options).data.dask
        took = time.perf_counter() - start
        size = f"{len(graph):,} tasks, {len(pickle.dumps(graph)) / 1e6:.0f} MB; under 30,000 tasks"
        report(f"{method}{' in 3D' * bool(options)}", f"{took:.1f} s", size)


if __name__ == "__main__":
    overhead()
    large_graph()
