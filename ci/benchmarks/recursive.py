"""RecursiveGaussian on 2048 x 2048 and one core, beside its alternatives, with each one's error."""

from functools import partial

import numpy as np
import xarray as xr
from common import best_times, machine, report
from scipy import fft, ndimage

import xdiffcov as xdc

SIZE = 2048


def by_fft(values, cells):
    wave = np.pi * np.arange(SIZE) / SIZE
    gain = np.exp(-((wave * cells) ** 2) / 2)
    return fft.idctn(fft.dctn(values) * gain[:, None] * gain)


def main():
    xdc.set_options(threads=1)
    coords = {name: (name, np.arange(SIZE) * 1e3, {"units": "m"}) for name in "yx"}
    field = xr.DataArray(np.random.default_rng(0).normal(size=(SIZE, SIZE)), coords)
    impulse = xr.zeros_like(field)
    impulse[SIZE // 2, SIZE // 2] = 1
    grid = field.diffcov.grid()
    print(f"{SIZE} x {SIZE}, smooth, one core of {machine()}; error of the kernel over its peak")
    for cells in (4, 32, 256):
        length = f"{cells} km"
        operator = partial(field.diffcov.operator, grid=grid)
        methods = {
            "order 4": operator(horizontal=xdc.RecursiveGaussian(length)).smooth,
            "order 6": operator(horizontal=xdc.RecursiveGaussian(length, 6)).smooth,
            "scipy.ndimage": lambda x, c=cells: ndimage.gaussian_filter(x.values, c),
            "FFT": lambda x, c=cells: by_fft(x.values, c),
            "Gaussian, implicit": operator(horizontal=length, solver="implicit").smooth,
        }
        if cells <= 32:
            methods["Gaussian, chebyshev"] = operator(horizontal=length, solver="chebyshev").smooth
        times = best_times({k: partial(call, field) for k, call in methods.items()}, rounds=3)
        line = np.exp(-((np.arange(SIZE) - SIZE // 2) ** 2) / (2 * cells**2))
        for name, call in methods.items():
            kernel = np.asarray(call(impulse))
            error = np.abs(kernel / kernel.max() - np.outer(line, line)).max()
            report(f"{cells} cells, {name}", f"{times[name] * 1e3:.0f} ms", f"error {error:.1g}")
        ratio = times["scipy.ndimage"] / times["order 4"]
        report("order 4 against scipy.ndimage", f"{ratio:.1f} x", "at least 5" * (cells == 32))


if __name__ == "__main__":
    main()
