"""Correlations on three kinds of grid, and vectors, drawn to demo.png."""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdiffcov as xdc

plt.rcParams.update({"font.size": 9, "axes.titlesize": 9.5})
figure = plt.figure(figsize=(12, 6.6), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=[1, 1.25])
coast, fold, corner, pixels = top.subplots(1, 4)
globe, basin = bottom.subplots(1, 2, width_ratios=[1.45, 1])


def show(C, ax, title, lon, lat):
    correlation = C.correlation(at={"lon": lon, "lat": lat})
    style = {"cmap": "Blues", "vmin": 0, "colorbar": ax is pixels}
    xdc.plot.correlation(correlation, grid=C.grid, ax=ax, **style).set_title(title)


# The tripolar grid of NEMO, as its file describes it.
ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
C = ds.diffcov.operator("tos", horizontal="300 km")
print(C.grid, C, sep="\n")
show(C, coast, "eORCA1: Panama, 300 km", -80, 6.5)
show(C, fold, "eORCA1: the north fold, 300 km", 80, 85.5)

# Six faces, of which only the longitudes and latitudes are known.
a, b = np.meshgrid(*[np.tan(np.radians(np.arange(-44, 45, 2)))] * 2)
x, y, z = np.stack([np.roll([s + 0 * a, a, b], k, axis=0) for k in range(3) for s in (1, -1)], 1)
dims = "tile", "j", "i"
lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
cube = xr.DataArray(np.zeros(x.shape), {"lon": (dims, lon), "lat": (dims, lat)}, dims)
C = cube.diffcov.operator(horizontal="1000 km")
print(C.grid)
show(C, corner, "Cubed sphere C45: a corner, 1000 km", 45, 35)

sky = xr.DataArray(np.zeros(12 * 16**2), dims="cell")
C = sky.diffcov.operator(horizontal="1200 km", grid=sky.diffcov.grid(healpix="nested"))
print(C.grid)
show(C, pixels, "HEALPix 16: the pole, 1200 km", 0, 89)

noise = ds.diffcov.sample("tos", seed=0, horizontal="300 km")
xdc.plot.field(noise, ax=globe, cmap="RdBu_r", vmin=-3, vmax=3)
globe.set_title("eORCA1: a random field of unit variance, 300 km")

# A flow without divergence follows the coasts.
gulf = ds.isel(time_counter=0, x=slice(188, 240), y=slice(195, 240))
gulf["u"] = gulf["v"] = gulf.tos.drop_attrs(deep=False)
flow = xdc.Vector("u", "v", axes="geographic", divergent=0)
xdc.plot.arrows(gulf.diffcov.sample(flow, seed=0, horizontal="400 km"), ax=basin)
basin.set_title("eORCA1: a random flow without divergence, 400 km")

figure.savefig("demo.png", dpi=90)
print("Wrote demo.png")
