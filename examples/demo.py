"""Correlations on the eORCA1 grid of NEMO, drawn to demo.png or to the path given."""

import sys
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdiffcov  # noqa: F401  (adds .diffcov)

ds = xr.open_dataset(Path(iris_sample_data.path, "NEMO", "nemo_1m_20150101-20150201_grid-T.nc"))
print(ds.diffcov.grid("tos"))
result = ds.diffcov.apply("tos", horizontal="300 km")
C = ds.diffcov.operator("tos", horizontal="300 km")
print(C)
print(f"C x runs from {float(result.min()):.0f} to {float(result.max()):.0f} {result.units}")

POINTS = {
    "Open water, Pacific": (-160, -25),
    "Against a coast, Bass Strait": (147, -39.5),
    "At Panama": (-80, 6.5),
    "Across the fold, Arctic": (80, 85.5),
}


def local_map(lon, lat, lon0, lat0):
    """East and north in km, on an orthographic map around (lon0, lat0); NaN far from it."""
    lon, lat, lat0 = np.radians(lon - lon0), np.radians(lat), np.radians(lat0)
    near = np.sin(lat) * np.sin(lat0) + np.cos(lat) * np.cos(lat0) * np.cos(lon) > 0.94
    east = np.cos(lat) * np.sin(lon)
    north = np.sin(lat) * np.cos(lat0) - np.cos(lat) * np.sin(lat0) * np.cos(lon)
    return np.where(near[..., None], 6371 * np.stack([east, north], axis=-1), np.nan)


figure, axes = plt.subplot_mosaic(
    [list(POINTS), ["factors"] * 4], figsize=(12, 7.6), height_ratios=[1, 1.5], layout="constrained"
)
for title, (lon, lat) in POINTS.items():
    correlation = C.correlation(at={"lon": lon, "lat": lat}).values
    cells = local_map(ds.bounds_lon.values, ds.bounds_lat.values, lon, lat)
    shown = np.isfinite(cells).all(axis=(2, 3)) & np.isfinite(correlation)
    patches = plt.matplotlib.collections.PolyCollection(
        cells[shown], array=correlation[shown], cmap="Blues", clim=(0, 1), edgecolors="face"
    )
    axis = axes[title]
    axis.add_collection(patches)
    fold = local_map(ds.bounds_lon.values[-1, :180, 2], ds.bounds_lat.values[-1, :180, 2], lon, lat)
    axis.plot(*fold.T, color="darkorange", linestyle="--", linewidth=1)
    axis.plot(0, 0, "w+")
    axis.set(xlim=(-1000, 1000), ylim=(-1000, 1000), aspect=1, title=title, facecolor="tan")
    axis.set(xlabel="km", xticks=[-600, 0, 600], yticks=[-600, 0, 600])
figure.colorbar(patches, ax=axis, label="correlation", shrink=0.8)

factors = axes["factors"].imshow(C.normalization.values[39:] / 1e3, origin="lower", aspect="auto")
axes["factors"].set(
    title="Normalization factors, by array index", facecolor="tan", xticks=[], yticks=[]
)
figure.colorbar(factors, ax=axes["factors"], label="km (752 in open water)")
figure.suptitle('ds.diffcov.operator("tos", horizontal="300 km") on eORCA1', family="monospace")

path = sys.argv[1] if len(sys.argv) > 1 else "demo.png"
figure.savefig(path, dpi=100)
print(f"Wrote {path}")
