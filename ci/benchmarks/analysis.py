"""Analyses on eORCA1 beside dense optimal interpolation, and an Argo float into Levitus."""

import time

import numpy as np
import pandas as pd
from common import eorca1, machine, model_file, report
from scipy import linalg, spatial

import xdiffcov as xdc

LENGTH = 300e3


def unit_vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def dense(cells, table, departures):
    """Optimal interpolation with the Gaussian of the chord, which knows no coast."""
    points = unit_vectors(table.lon, table.lat) * 6371e3 / LENGTH

    def correlation(targets):
        return np.exp(-spatial.distance.cdist(targets, points, "sqeuclidean") / 2)

    weights = linalg.solve(
        correlation(points) + np.diag(table.error**2), departures, assume_a="pos"
    )
    return np.concatenate(
        [correlation(c) @ weights for c in np.array_split(cells * 6371e3 / LENGTH, 64)]
    )


def main():
    ds, rng = eorca1(), np.random.default_rng(0)
    field = ds.tos[0].astype(float)
    lon, lat = (ds[name].values[field.notnull()].astype(float) for name in ("nav_lon", "nav_lat"))
    start = time.perf_counter()
    C = ds.diffcov.operator("tos", horizontal=f"{LENGTH} m")
    truth = field + C.sample(1, seed=0)[0]
    print(f"eORCA1, 300 km, std 1 K, errors 0.5 K, on {machine()}")
    report("grid and normalization, once", f"{time.perf_counter() - start:.1f} s")
    times = {}
    for count in (10_000, 100_000):
        cell = rng.integers(len(lon), size=count)
        jitter = rng.uniform(-0.1, 0.1, (2, count))
        table = pd.DataFrame(
            {"lon": lon[cell] + jitter[0], "lat": (lat[cell] + jitter[1]).clip(max=90)}
        )
        H = xdc.Interpolation(C.grid, table)
        table = table.assign(value=H.apply(truth) + 0.5 * rng.normal(size=count), error=0.5)
        for method in ("3dvar", "psas"):
            start = time.perf_counter()
            result = xdc.analyse(field, xdc.Covariance(C), table, method)
            times[method, count] = took = time.perf_counter() - start
            target = (
                "under 30 s"
                if count == 10_000
                else f"{took / times[method, 10_000]:.1f} x; at most 10"
            )
            report(
                f"{count:,} observations, {method}, {result.iterations} iterations",
                f"{took:.1f} s",
                target,
            )
        if count == 10_000:
            used = result.observations.dropna()
            start = time.perf_counter()
            dense(unit_vectors(lon, lat), used, used["before"])
            report(
                "the same by dense optimal interpolation", f"{time.perf_counter() - start:.1f} s"
            )
    argo_case()


def argo_case():
    argo, levitus = model_file("argo_5900865_prof.nc"), model_file("levitus_climatology.cdf")
    if argo is None or levitus is None:
        return
    background = levitus.TEMP.sel(XAXLEVITR=slice(95, 130), YAXLEVITR=slice(-25, 0))
    table = xdc.observations(argo, "TEMP", error="1 K")
    withheld = table["CYCLE_NUMBER"] % 5 == 3
    C = background.diffcov.operator(horizontal="150 km", vertical="50 m")
    result = xdc.analyse(background, xdc.Covariance(C), table[~withheld])
    check = table[withheld]
    H = xdc.Interpolation(C.grid, check)
    for name, state in (("before", background), ("after", result.analysis)):
        error = np.sqrt(((H.apply(state) - check["value"].to_numpy()) ** 2).mean())
        report(f"Argo into Levitus, rms of the withheld fifth {name}", f"{float(error):.2f} K")


if __name__ == "__main__":
    main()
