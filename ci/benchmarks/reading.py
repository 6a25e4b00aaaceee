"""Reading a curvilinear grid with bounds and coasts: time and memory against its size."""

import time

import numpy as np
import xarray as xr
from common import alone, coasts, machine, report

import xdiffcov  # noqa: F401


def dataset(rows, columns):
    """A periodic grid with wavy rows, in float32, as models write them."""

    def place(row, column):
        lon = 360 * column / columns
        return np.broadcast_arrays(lon, -78 + 160 * row / rows + 3 * np.sin(np.radians(lon)))

    row, column = np.ogrid[:rows, :columns]
    corners = place(
        row[..., None] + [-0.5, -0.5, 0.5, 0.5], column[..., None] + [-0.5, 0.5, 0.5, -0.5]
    )
    ds = xr.Dataset({"tos": (("y", "x"), np.where(coasts(rows, columns), 1, np.nan))})
    for name, way, centre, corner in zip(
        ("lon", "lat"), ("east", "north"), place(row, column), corners, strict=True
    ):
        attrs = {"units": f"degrees_{way}", "bounds": f"{name}_bounds"}
        ds.coords[name] = ("y", "x"), centre.astype("f4"), attrs
        ds[f"{name}_bounds"] = ("y", "x", "corner"), corner.astype("f4")
    return ds


def run(rows, columns):
    dataset(40, 60).diffcov.grid("tos")
    ds = dataset(rows, columns)
    start = time.perf_counter()
    ds.diffcov.grid("tos")
    return time.perf_counter() - start


if __name__ == "__main__":
    print(f"diffcov.grid, on {machine()}")
    for scale in (1, 2, 4):
        seconds, peak = alone(run, 510 * scale, 720 * scale)
        target = f"peak {peak:.2f} GB" + "; under 5 s" * (scale == 2)
        report(f"{720 * scale} x {510 * scale}", f"{seconds:.1f} s", target)
