"""The cost of the default normalization in smoothed members, and its error.

Name cases to run only those. `plot` draws docs/normalization.png instead.
"""

import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from common import coasts, eorca1, machine, model_file, report
from scipy import ndimage

import xdiffcov as xdc
from xdiffcov.runtime.cache import Cache
from xdiffcov.solvers import polynomial

CHECKS = 192  # cells with an impulse each, of which half lie at a coast
TOLERANCES = 1.002e-6, 1.001e-6, 1e-6  # each makes a new operator


def seconds(call):
    """By the clock. Processor time would count the threads of BLAS, which spin while they wait."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def member_time(operator, field, members=32, dtype="float32"):
    """The time for each member of an ensemble. Side lobes cannot smooth, so they apply."""
    call = operator.apply if "SideLobes" in repr(operator) else operator.smooth
    ensemble = field.astype(dtype).expand_dims(member=members).copy()
    ensemble += np.random.default_rng(0).random(ensemble.shape, "float32")
    return min(seconds(partial(call, ensemble))[0] for _ in range(3)) / members


def first_normalization(source, field, tol, **options):
    """Its time with a prepared operator, and the operator."""
    operator = source.diffcov.operator(field.name, tol=tol, **options)
    if "SideLobes" not in repr(operator):
        operator.smooth(field.astype("float32"))
    with mock.patch.object(polynomial, "_FACTORS", Cache(16)):  # forgets the probes' series
        return seconds(lambda: operator.normalization)[0], operator


def errors(operator, field, count):
    """The error of the factors at random cells and at coastal ones, from the rows of the root."""
    wet, random = field.notnull().values, np.random.default_rng(0)
    inner = ndimage.minimum_filter(wet, 3, axes=range(-min(wet.ndim, 2), 0))
    pools = np.flatnonzero(wet), np.flatnonzero(wet & ~inner if not inner.all() else wet)
    cells, variance = np.concatenate([random.choice(pool, count // 2) for pool in pools]), []
    for batch in np.split(cells, count // 16):
        impulses = (0 * field.astype("float32")).expand_dims(cell=16).copy()
        impulses.values.reshape(16, -1)[np.arange(16), batch] = 1
        rows = operator.sqrt_adjoint(impulses).transpose("cell", ...).values.reshape(16, -1)
        variance += np.nansum(rows**2, axis=1, dtype=float).tolist()
    return np.sqrt(variance) - 1


def measure(title, target, source, field, checks=CHECKS, members=100, **options):
    runs = [first_normalization(source, field, tol, **options) for tol in TOLERANCES]
    cost, operator = min(taken for taken, _ in runs), runs[-1][1]
    factors = operator.normalization
    print(f"{title}: {factors.samples} probes, {cost:.2f} s")
    for dtype in ("float32", "float64"):
        each = member_time(operator, field, members, dtype)
        report(f"members in {dtype}", f"{cost / each:.0f}", f"at most {target}")
    error = errors(operator, field, checks)
    true = np.sqrt(np.mean(error[: checks // 2] ** 2))
    report("rms error, and its estimate", f"{true:.2%}, {factors.estimated_error:.2%}", "0.25 %")
    report(f"worst of {checks} cells", f"{np.abs(error).max():.2%}", "2 %")


def surface():
    ds = eorca1().isel(time_counter=0)
    fourfold = (150 + 450 * np.cos(np.radians(ds.nav_lat)) ** 2).assign_attrs(units="km")
    for title, model in {
        "150 km": "150 km",
        "300 km": "300 km",
        "1000 km": "1000 km",
        "Matern of order 4": xdc.Matern("300 km", 4),
        "Matern of order 2": xdc.Matern.from_gaussian("300 km", 2),
        "600 x 200 km": xdc.Aspect("600 km", "200 km", 30),
        "150 to 600 km": fourfold,
    }.items():
        measure(f"eORCA1, {title}", 100, ds, ds.tos, horizontal=model)


def mesh():
    if (ds := model_file("e3sm_ne30pg2_scrip.nc")) is not None:
        ds["field"] = "grid_size", np.zeros(ds.sizes["grid_size"])
        measure("E3SM's mesh, 700 km", 100, ds, ds.field, horizontal="700 km")


def models():
    ds = eorca1().isel(time_counter=0)
    mixture = xdc.Mixture(["150 km", "600 km"], weighting="variance")
    measure("eORCA1, 150 and 600 km mixed", 200, ds, ds.tos, horizontal=mixture)
    measure("eORCA1, side lobes", 200, ds, ds.tos, 32, 8, horizontal=xdc.SideLobes("300 km"))
    axes = {name: (name, np.arange(300), {"units": "km"}) for name in "yx"}
    wet = coasts(300, 300, np.s_[60:316, :256])
    ds = xr.DataArray(np.where(wet, 0.0, np.nan), axes).to_dataset(name="field")
    measure("Recursive, with coasts", 200, ds, ds.field, horizontal=xdc.RecursiveGaussian("5 km"))


def isopycnal():
    if (ds := model_file("levitus_climatology.cdf")) is not None:
        ds = ds[["TEMP", "SALT"]].sel(XAXLEVITR=slice(120, 290), YAXLEVITR=slice(-30, 30))
        model = xdc.Isopycnal(xdc.potential_density(ds.TEMP, ds.SALT), "4 degrees", "20 m")
        measure("Isopycnal, tropical Pacific", 200, ds, ds.TEMP, horizontal=model)


def levitus():
    if (ds := model_file("levitus_climatology.cdf")) is not None:
        measure("Levitus", 60, ds, ds.TEMP, 64, 16, horizontal="300 km", vertical="50 m")


def shelves():
    """The western third of the cluster benchmark's grid, whose coasts move with every level."""
    wet = ndimage.distance_transform_cdt(coasts(1020, 1440)) > np.arange(20)[:, None, None]
    coords = {
        "depth": ("depth", np.geomspace(5, 2000, 20), {"units": "m"}),
        "lat": np.linspace(-72, 72, 1020),
        "lon": np.arange(1440) / 4,
    }
    field = xr.DataArray(np.where(wet, np.float32(0), np.nan), coords, name="field")
    ds = field[..., :480].to_dataset()
    measure("480 x 1020 x 20", 60, ds, ds.field, 16, 16, horizontal="100 km", vertical="50 m")


def plot():
    from matplotlib.figure import Figure

    ds, options = eorca1().isel(time_counter=0), {"horizontal": "300 km"}
    each = member_time(ds.diffcov.operator("tos", **options), ds.tos)
    normalize = partial(ds.diffcov.normalization, "tos", **options)
    exact = normalize(method="exact", tol=1e-8)
    normalize(seed=1), normalize(method="monte-carlo", samples=16)  # loads the kernels
    figure = Figure((5.6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method, counts in {
        "probing": [16, 32, 64, None, 256, 512],
        "monte-carlo": [16, 64, 256, 1024],
        "exact": [None],
        "analytic": [None],
        "smoothed": [None],
    }.items():
        runs = [seconds(partial(normalize, method=method, samples=count)) for count in counts]
        costs = [cost / each for cost, _ in runs]
        rms = [100 * float(np.sqrt(((found / exact - 1) ** 2).mean())) for _, found in runs]
        axes.loglog(costs, rms, "o-", markersize=4, label=method)
        if method == "probing":
            axes.annotate("default", (costs[3], rms[3]), (-40, -12), textcoords="offset points")
    axes.axhline(0.25, color="grey", linestyle=":", linewidth=1)
    axes.set(xlabel="cost, in members smoothed", ylabel="rms error of the factors (%)")
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(Path(__file__).parents[2] / "docs" / "normalization.png", dpi=100)


CASES = {case.__name__: case for case in (surface, mesh, models, isopycnal, levitus, shelves)}

if __name__ == "__main__":
    xdc.set_options(threads=1)
    print(f"One thread, on {machine()}")
    for name in sys.argv[1:] or CASES:
        (CASES | {"plot": plot})[name]()
