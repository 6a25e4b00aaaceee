"""Isopycnal correlations in the tropical Pacific of Levitus, at 4 degrees and 20 m."""

import time
from functools import partial

import numpy as np
from common import best_times, machine, model_file, report

import xdiffcov as xdc


def compare(ds, title):
    model = xdc.Isopycnal(xdc.potential_density(ds.TEMP, ds.SALT), "4 degrees", "20 m")
    make = partial(ds.diffcov.operator, "TEMP")
    operators = {
        "isopycnal, explicit": make(horizontal=model, solver="explicit"),
        "isopycnal, default": make(horizontal=model),
        "separable": make(horizontal="4 degrees", vertical="20 m"),
    }
    field = ds.TEMP.astype(float)
    times = best_times({k: partial(C.smooth, field) for k, C in operators.items()}, rounds=2)
    print(f"{title}, smooth, on {machine()}")
    for name, C in operators.items():
        solvers = [line.split("): ")[-1] for line in repr(C).splitlines() if " steps" in line]
        report(name, f"{times[name]:.2f} s", "; ".join(solvers))
    return model


def main():
    if (ds := model_file("levitus_climatology.cdf")) is None:
        return
    ds = ds[["TEMP", "SALT"]].sel(XAXLEVITR=slice(120, 290), YAXLEVITR=slice(-30, 30))
    model = compare(ds, "Levitus' own 20 levels")
    start = time.perf_counter()
    ds.diffcov.correlation("TEMP", {"lon": 250, "lat": 8, "depth": 55}, horizontal=model)
    report(
        "one correlation, default normalization",
        f"{time.perf_counter() - start:.0f} s",
        "under 60 s",
    )
    # Thin top layers, as models have them, are what takes explicit stepping to the paper's count.
    depth = np.concatenate([[0, 0.27, 0.6, 1.2, 2.5, 5], ds.ZAXLEVITR[1:]])
    fine = ds.interp(ZAXLEVITR=depth).assign_coords(ZAXLEVITR=("ZAXLEVITR", depth, {"units": "m"}))
    compare(fine, "With five thin levels added at the top")


if __name__ == "__main__":
    main()
