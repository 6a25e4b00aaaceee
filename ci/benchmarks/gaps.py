"""Filling eORCA1's temperature, a third of it hidden, beside the nearest value and griddata."""

import time

import numpy as np
from common import eorca1, machine, report
from scipy import interpolate, ndimage

import xdiffcov  # noqa: F401  (registers the accessor)


def clouds(wet, size, seed):
    """A third of the wet cells, where noise that was smoothed over `size` cells is highest."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=wet.shape), size)
    return wet & (noise > np.quantile(noise[wet], 2 / 3))


def discs(wet, size, seed):
    """A third of the wet cells, under discs with a radius of `size` cells."""
    rng, hidden = np.random.default_rng(seed), np.zeros_like(wet)
    rows, columns = np.indices(wet.shape)
    while hidden.sum() < wet.sum() / 3:
        row, column = rng.integers(wet.shape)
        hidden |= wet & ((rows - row) ** 2 + (columns - column) ** 2 <= size**2)
    return hidden


def by_griddata(ds, method):
    """On the indices of the array. The nearest value serves outside the hull of the data."""
    values = ds.tos.values.copy()
    known, gaps = ~np.isnan(values), np.isnan(values) & ds.sea.values
    for each in dict.fromkeys([method, "nearest"]):
        if (left := gaps & np.isnan(values)).any():
            points = np.argwhere(known), values[known], np.argwhere(left)
            values[left] = interpolate.griddata(*points, method=each)
    return values


def main():
    print(f"eORCA1's temperature with a third hidden, three draws, on {machine()}")
    ds = eorca1().isel(time_counter=0)
    truth, wet = ds.tos.values, ds.tos.notnull().values
    methods = {
        "nearest value": lambda ds: by_griddata(ds, "nearest"),
        "griddata, linear": lambda ds: by_griddata(ds, "linear"),
        "griddata, cubic": lambda ds: by_griddata(ds, "cubic"),
        "fill": lambda ds: ds.diffcov.fill("tos", mask="sea").values,
    }
    for patches, size in ((clouds, 2), (clouds, 4), (clouds, 8), (discs, 8)):
        squares, seconds = dict.fromkeys(methods, 0.0), dict.fromkeys(methods, np.inf)
        for seed in range(3):
            hidden = patches(wet, size, seed)
            holed = ds.assign(tos=ds.tos.where(~hidden), sea=ds.tos.notnull())
            for name, method in methods.items():
                start = time.perf_counter()
                filled = method(holed)
                seconds[name] = min(seconds[name], time.perf_counter() - start)
                squares[name] += np.nanmean((filled - truth)[hidden] ** 2) / 3
        for name, square in squares.items():
            ratio = np.sqrt(square / squares["nearest value"])
            what = f"{patches.__name__} of {size} cells, {name}, {seconds[name]:.2f} s"
            report(what, f"{square**0.5:.3f} K, {ratio:.2f}", "at most 0.55" * (name == "fill"))


if __name__ == "__main__":
    main()
