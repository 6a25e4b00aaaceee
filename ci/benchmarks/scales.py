"""A spectrum of thirty wavelengths beside its longest filter alone."""

from functools import partial

import numpy as np
from common import best_times, eorca1, globe, machine, report

import xdiffcov as xdc


def main():
    print(f"Thirty wavelengths from 300 km, over the longest filter, on one core of {machine()}")
    xdc.set_options(threads=1)
    grids = {
        "eORCA1": eorca1(),
        "1° globe": globe(1).to_dataset(name="tos"),
        "1° globe with land": globe(1, land=True).to_dataset(name="tos"),
    }
    for name, ds in grids.items():
        for longest in (1000, 3000, 10_000):
            wavelengths = [f"{length} km" for length in np.geomspace(300, longest, 30)]
            calls = {
                "filter": partial(
                    ds.diffcov.smooth, "tos", horizontal=xdc.LowPass(wavelengths[-1])
                ),
                "spectrum": partial(ds.diffcov.spectrum, "tos", wavelengths),
            }
            times = best_times(calls, rounds=5)
            ratio = times["spectrum"] / times["filter"]
            what = f"{name}, to {longest:,} km, {1e3 * times['spectrum']:.0f} ms"
            report(what, f"{ratio:.1f} x", "at most 2")


if __name__ == "__main__":
    main()
