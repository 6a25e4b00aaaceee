"""The implicit solver on global grids with pole rows: speed, set-up, and time against length."""

import time
from functools import partial

from common import alone, best_times, globe, machine, report
from main_job import peer

import xdiffcov as xdc


def set_up(step, land):
    field = globe(step, land)
    start = time.perf_counter()
    field.diffcov.smooth(horizontal="300 km")
    return time.perf_counter() - start


def main():
    xdc.set_options(threads=1)
    print(f"Global grids with pole rows, 300 km, one core of {machine()}")
    field = globe(0.5)
    operator = field.diffcov.operator(horizontal="300 km")
    # gcm-filters knows no cap, so it gets the rows between, with the first and last as land.
    inner = field.where(abs(field.lat) < 90)
    series = inner.diffcov.operator(horizontal="300 km", solver="chebyshev")
    other = peer(series)
    start = time.perf_counter()
    theirs = other.apply(inner, dims=inner.dims)
    took = time.perf_counter() - start
    ours = best_times({"ours": partial(operator.smooth, field)})["ours"]
    report(f"0.5 degrees, gcm-filters, {other.n_steps} steps", f"{took:.1f} s")
    report("0.5 degrees, implicit", f"{ours * 1e3:.0f} ms")
    report("against gcm-filters", f"{took / ours:.0f} x", "at least 100")
    difference = abs(theirs - inner.diffcov.smooth(horizontal="300 km")).max()
    report("largest difference on the same cells", f"{float(difference):.1e}")
    for step in (0.5, 0.25):
        for land in (False, True):
            seconds, peak = alone(set_up, step, land)
            what = f"{step} degrees, {'with' if land else 'no'} land, first call"
            report(
                what,
                f"{seconds:.1f} s",
                f"peak {peak:.2f} GB" + "; under 4" * (step < 0.5 and land),
            )
    field = globe(0.5, land=True)
    for cells in (2, 5, 20, 50, 200):
        operator = field.diffcov.operator(horizontal=f"{cells / 2} degrees")
        took = best_times({"": partial(operator.smooth, field)}, rounds=3)[""]
        report(
            f"0.5 degrees with land, {cells} cells",
            f"{took * 1e3:.0f} ms",
            repr(operator).splitlines()[1].split(": ")[-1],
        )


if __name__ == "__main__":
    main()
