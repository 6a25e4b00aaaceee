"""The time per wet cell and step on grids of several faces, beside a tripolar one, on one core."""

import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from common import best_times, eorca1, machine, model_file, report

import xdiffcov as xdc

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.cubes import cube

STEPS = 250


def grids():
    """Grids of about 60,000 wet cells."""
    found = {"eORCA1": eorca1().diffcov.grid("tos"), "cubed sphere C104": cube(104).diffcov.grid()}
    if (llc := model_file("ecco_llc90_DERIVED.nc")) is not None:
        found["LLC90"] = llc.diffcov.grid("SSH")
    return found


def smoothing(grid, members):
    """A call of about `STEPS` steps, so that its fixed costs weigh the same, and its updates."""
    noise = np.random.default_rng(0).normal(size=(members, *grid.mask.shape))
    field = xr.DataArray(noise, dims=("member", *grid.mask.dims))
    length, steps = 1000, STEPS
    for _ in range(2):
        length *= STEPS / steps
        operator = field.diffcov.operator(horizontal=f"{length} km", grid=grid, solver="chebyshev")
        operator.smooth(field)
        steps = int(re.search(r"(\d+) steps", repr(operator))[1])
    return partial(operator.smooth, field), members * steps * int(grid.mask.sum())


def main():
    xdc.set_options(threads=1)
    print(f"smooth by a Chebyshev series of about {STEPS} steps, one core of {machine()}")
    for members in (1, 32):
        calls, work = {}, {}
        for name, grid in grids().items():
            calls[name], work[name] = smoothing(grid, members)
        times = {name: time / work[name] for name, time in best_times(calls).items()}
        for name, time in times.items():
            ratio = f"{time / times['eORCA1']:.2f} times eORCA1; at most 1.5" * (name != "eORCA1")
            report(f"{name}, {members} fields", f"{time * 1e9:.3f} ns", ratio)


if __name__ == "__main__":
    main()
