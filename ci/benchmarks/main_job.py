"""`smooth` on eORCA1 at 300 km beside gcm-filters, and the whole first call of `apply`."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor

import gcm_filters
import numpy as np
import xarray as xr
from common import EORCA1, best_times, eorca1, machine, report

import xdiffcov as xdc
from xdiffcov.grid.topology import SIDES

LENGTH, TOL, MEMBERS = 300e3, 1e-6, 64
DEPENDENCIES = "xarray, cf_xarray, dask.array, numba, pint_xarray, scipy.sparse.linalg"


def peer(operator, length=LENGTH, tol=TOL):
    """gcm-filters with the same metrics, the same eigenvalue bound, and just enough steps."""
    domain = operator._domain
    mesh, dims, faces = domain.mesh, domain.mesh.dims, domain.mesh.faces
    width, distance = np.ones((2, 4, len(mesh)))
    side, cell = np.divmod(faces.origin, len(mesh))
    inner = faces.second >= 0
    neighbours = np.stack([mesh.topology.shifted(*step) for step in SIDES])
    for own, values in ((width, faces.width), (distance, faces.distance)):
        own[side, cell] = values
        for back in range(4):  # the same face, seen from its other cell
            found = inner & (neighbours[back, faces.second] == faces.first)
            own[back, faces.second[found]] = values[found]

    def array(values):
        return xr.DataArray(values.reshape(mesh.shape), dims=dims)

    def folded(values):  # it wants the last row symmetric, on land too
        values = values.reshape(mesh.shape).copy()
        values[-1] = np.maximum(values[-1], values[-1, ::-1])
        return array(values)

    stage = operator._pipeline.horizontal
    bound = stage.part(0).filter.graph.bound / length**2
    settings = {
        "filter_scale": np.sqrt(12) * length,
        "dx_min": np.sqrt(8 / bound),
        "grid_type": gcm_filters.GridType.TRIPOLAR_POP_WITH_LAND,
        "grid_vars": {
            "wet_mask": array(domain.wet[0].astype(float)),
            "dxe": array(distance[0]),
            "dye": array(width[0]),
            "dxn": folded(width[2]),
            "dyn": folded(distance[2]),
            "tarea": array(np.where(domain.wet[0], mesh.area, 1)),
        },
    }
    eigenvalue = bound * np.sin(np.linspace(0, np.pi / 2, 4000)) ** 2

    exact_spec = gcm_filters.filter._compute_filter_spec

    def spec_for(*args, n_steps):
        """Its own fit takes hours for thousands of steps. Interpolation gives the same series."""
        if n_steps < 500:
            return exact_spec(*args, n_steps=n_steps)
        series = np.polynomial.chebyshev.chebinterpolate(
            lambda t: np.exp(-(t + 1) * bound * length**2 / 4), n_steps
        )
        return exact_spec(*args, n_steps=3)._replace(n_steps=n_steps, p=series)

    def enough(steps):
        shape = gcm_filters.FilterShape.GAUSSIAN
        spec = spec_for(settings["filter_scale"], settings["dx_min"], shape, n_steps=steps)
        series = np.polynomial.chebyshev.chebval(2 * eigenvalue / bound - 1, spec.p)
        return np.abs(series - np.exp(-eigenvalue * length**2 / 2)).max() <= tol

    ours = stage.part(0).filter.steps
    candidates = range(max(ours * 9 // 10, 3), 2 * ours + 9, max(ours // 100, 1))
    steps = candidates[bisect_left(candidates, True, key=enough)]
    with warnings.catch_warnings(action="ignore"):  # that three steps are too few
        found = gcm_filters.Filter(n_steps=3, **settings)
    arguments = settings["filter_scale"], settings["dx_min"], gcm_filters.FilterShape.GAUSSIAN
    found.n_steps, found.filter_spec = steps, spec_for(*arguments, n_steps=steps)
    return found


def hashing(threads):
    """Work that shares nothing, to show what a second core can give on this machine."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(hashlib.sha512, [bytes(2**24)] * 8))


def process(code, cache):
    start, variables = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", code], check=True, env=variables)
    return time.perf_counter() - start


def first_call():
    """Whole processes, beside one that imports the dependencies and opens the file."""
    opening = f"xarray.open_dataset({str(EORCA1)!r})"
    plain = f"import {DEPENDENCIES}; {opening}"
    ours = f"import xarray, xdiffcov; {opening}.diffcov.apply('tos', horizontal='300 km')"
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([process(code, cache) for code in (plain, ours, ours)])
    base, cold, warm = np.min(rounds, axis=0)
    report("importing the dependencies and opening the file", f"{base:.1f} s")
    report("a first apply against that", f"{warm / base:.2f} x", "at most 1.5")
    report("the same without numba's cache", f"{cold / base:.2f} x", "at most 3.5")


def main():
    ds = eorca1()
    operator = ds.diffcov.operator("tos", horizontal=f"{LENGTH} m", tol=TOL)
    one = ds.tos.isel(time_counter=0).astype(float)
    noise = np.random.default_rng(0).normal(size=(MEMBERS, *one.shape))
    many = (xr.DataArray(noise, dims=("member", *one.dims)) + one).rename("tos")
    single = many.astype("float32")
    other = peer(operator)
    difference = abs(other.apply(many[0], dims=one.dims) - operator.smooth(many[0])).max()

    def ours(field, threads=1):
        def call():
            with xdc.set_options(threads=threads):
                operator.smooth(field)

        return call

    times = best_times(
        {
            "peer": lambda: other.apply(one, dims=one.dims),
            "one": ours(one),
            "one on two": ours(one, 2),
            "many": ours(many),
            "single": ours(single),
            "many on two": ours(many, 2),
            "hash": lambda: hashing(1),
            "hash on two": lambda: hashing(2),
        },
        rounds=15,
    )
    # gcm-filters is slower on a stack of fields than on each in turn; it gets the better time.
    stacked = best_times({"peer": lambda: other.apply(many, dims=one.dims)}, rounds=1)["peer"]
    peer_many = min(stacked, MEMBERS * times["peer"])

    print(f"eORCA1, 300 km, tol {TOL:g}, on {machine()}")
    report(
        f"gcm-filters {gcm_filters.__version__}, {other.n_steps} steps, one field",
        f"{times['peer'] * 1e3:.1f} ms",
    )
    report(f"gcm-filters, {MEMBERS} members in one call, each", f"{stacked / MEMBERS * 1e3:.1f} ms")
    report("largest difference of the two results", f"{float(difference):.1e} K")
    report("one field", f"{times['one'] * 1e3:.1f} ms")
    report(f"{MEMBERS} members, each", f"{times['many'] / MEMBERS * 1e3:.2f} ms")
    report("one field against gcm-filters", f"{times['peer'] / times['one']:.1f} x", "at least 30")
    report(
        f"{MEMBERS} members against gcm-filters",
        f"{peer_many / times['many']:.1f} x",
        "at least 65",
    )
    report("the same, against its one call for all members", f"{stacked / times['many']:.0f} x")
    report("float32 against float64", f"{times['many'] / times['single']:.2f} x", "at least 1.7")
    report("two cores against one", f"{times['many'] / times['many on two']:.2f} x", "at least 1.6")
    report("two cores against one, on one field", f"{times['one'] / times['one on two']:.2f} x")
    report(
        "two cores against one on a hash: the machine's limit",
        f"{times['hash'] / times['hash on two']:.2f} x",
    )
    first_call()


if __name__ == "__main__":
    main()
