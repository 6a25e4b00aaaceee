"""Correlations on the eORCA1 grid of NEMO, drawn to demo.png."""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
print(ds.diffcov.grid("tos"))
result = ds.diffcov.apply("tos", horizontal="300 km")
C = ds.diffcov.operator("tos", horizontal="300 km")
print(C)
print(f"C x runs from {float(result.min()):.0f} to {float(result.max()):.0f} {result.units}")

POINTS = {
    "Open water, at the dateline": (179, 30),
    "Against a coast, Bass Strait": (147, -39.5),
    "At Panama": (-80, 6.5),
    "Across the north fold": (80, 85.5),
}
figure, axes = plt.subplot_mosaic(
    [list(POINTS), ["factors"] * 4],
    figsize=(12, 7.4),
    height_ratios=[1, 1.75],
    layout="constrained",
)
for title, (lon, lat) in POINTS.items():
    correlation = C.correlation(at={"lon": lon, "lat": lat})
    style = {"cmap": "Blues", "vmin": 0, "colorbar": lat > 80}
    xdc.plot.correlation(correlation, grid=C.grid, ax=axes[title], **style).set_title(title)
factors = (C.normalization / 1e3).assign_attrs(units="km")
xdc.plot.field(factors, grid=C.grid, ax=axes["factors"], vmin=300)
axes["factors"].set_title("Normalization factors: 752 km in open water, less at coasts")
figure.suptitle('ds.diffcov.operator("tos", horizontal="300 km") on eORCA1', family="monospace")
figure.savefig("demo.png", dpi=90)
print("Wrote demo.png")
