"""Normalization at 25 cells per length on 1024 x 1024 with real coasts, beside white noise."""

import time
import warnings

import numpy as np
import xarray as xr
from common import coasts, machine, report

import xdiffcov as xdc

SIZE, LENGTH, CHECKS = 1024, "25 km", 256


def exact_factors(field, cells):
    """The factors at some cells, each from its own impulse."""
    unit = xr.ones_like(field).assign_attrs(units="m")
    operator = field.diffcov.operator(horizontal=LENGTH, normalization=unit)
    variance = []
    for batch in np.split(cells, len(cells) // 16):
        impulses = np.zeros((len(batch), field.size), "float32")
        impulses[np.arange(len(batch)), batch] = 1
        impulses = xr.DataArray(impulses.reshape(-1, *field.shape), dims=("point", *field.dims))
        rows = operator.sqrt_adjoint(impulses).values
        variance += np.nansum(rows**2, axis=(1, 2), dtype=float).tolist()
    return np.array(variance) ** -0.5


def main():
    wet = coasts(SIZE, SIZE, np.s_[60:316, :256])
    axes = {name: (name, np.arange(SIZE), {"units": "km"}) for name in "yx"}
    field = xr.DataArray(np.where(wet, 0.0, np.nan), axes, name="field")
    cells = np.random.default_rng(0).choice(np.flatnonzero(wet), CHECKS, replace=False)
    exact = exact_factors(field, cells)
    print(f"{wet.sum():,} wet cells, {CHECKS} of them checked, on {machine()}")
    print(field.diffcov.operator(horizontal=LENGTH))
    field[:99, :99].diffcov.normalization(horizontal="3 km")  # loads the kernels

    times = {}
    for name, options in {
        "512 white-noise samples": {"method": "monte-carlo", "samples": 512},
        "probing, samples=384": {"samples": 384},
        "the default": {},
    }.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xdc.AccuracyWarning)
            start = time.perf_counter()
            factors = field.diffcov.normalization(horizontal=LENGTH, **options)
            times[name] = time.perf_counter() - start
        error = factors.values.ravel()[cells] / exact - 1
        print(f"{name}: {factors.samples} probes" + (", with a warning" if caught else ""))
        report("time", f"{times[name]:.1f} s")
        report("time against white noise", f"{times[name] / next(iter(times.values())):.2f} x")
        report("rms error", f"{np.sqrt(np.mean(error**2)):.2%}", "1 % at the cost of white noise")
        report("its own estimate", f"{factors.estimated_error:.2%}")
        report("worst error", f"{np.abs(error).max():.2%}")


if __name__ == "__main__":
    main()
