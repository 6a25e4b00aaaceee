"""A mesh of 5 million cells from Zarr to Zarr, on two workers of 2 GB each.

The cells are bare centres on a Fibonacci spiral, so that every chunk circles the globe. The field
is a spherical harmonic, which smoothing damps by a known factor. Name another number of cells to
run that.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from tiles import RADIUS, on_cluster, peak_gigabytes

CHUNK = 500_000


def degree_of(cells):
    """Of the harmonic, which keeps about 60 % at a length of four cells."""
    return round(np.sqrt(cells / (4 * np.pi)) / 4)


def write_mesh(path, cells):
    import dask.array as da

    number, degree = da.arange(cells, chunks=CHUNK), degree_of(cells)
    lat, lon = np.arcsin((2 * number + 1) / cells - 1), number * np.pi * (3 - 5**0.5) % (2 * np.pi)
    coords = {
        "lon": ("cell", np.degrees(lon), {"units": "degrees_east"}),
        "lat": ("cell", np.degrees(lat), {"units": "degrees_north"}),
    }
    field = "cell", (np.cos(lat) ** degree * np.cos(degree * lon)).astype("f4")
    xr.Dataset({"wave": field}, coords).to_zarr(path, zarr_format=2)


def main(folder):
    from common import machine, report

    import xdiffcov  # noqa: F401

    ds = xr.open_zarr(f"{folder}/in")
    angle, degree = 4 * np.sqrt(4 * np.pi / ds.wave.size), degree_of(ds.wave.size)

    def job():
        result = ds.diffcov.smooth("wave", horizontal=f"{angle * RADIUS} m")
        result.reset_coords(drop=True).to_zarr(f"{folder}/out", zarr_format=2)

    (seconds, workers, restarts), own = on_cluster(job), peak_gigabytes()
    expected = np.exp(-degree * (degree + 1) * angle**2 / 2) * ds.wave
    error = float(abs(xr.open_zarr(f"{folder}/out").wave - expected).max())
    print(f"One field in float32 and chunks of {CHUNK:,}, on {machine()}")
    report(f"{ds.wave.size / 1e6:g} million cells, two workers of 2 GB", f"{seconds:.0f} s", "")
    report("restarts", str(restarts), "none")
    report("peak memory of a worker", f"{workers:.2f} GB", "under 2")
    report("of the client, with the scheduler", f"{own:.2f} GB", "")
    report("largest error against the closed form", f"{error:.4f}", "under 0.01")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(f"{folder}/in", int(sys.argv[1]) if sys.argv[1:] else 5_000_000)
        code = f"import large_mesh; large_mesh.main({folder!r})"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)
