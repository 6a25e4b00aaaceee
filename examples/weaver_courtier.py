"""Figures 1 to 6 of Weaver and Courtier (2000), in spirit, on the tropical Pacific of eORCA1."""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
pacific = ds.tos[0].isel(x=slice(45, 220), y=slice(135, 240))
layout = [["1a", "1b", "."], ["2", "4", "4"], ["3", "5", "5"], ["6a", "6b", "6c"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(13, 13), layout="constrained")

for weights in ([1], [0, 1], [1, 0.6], [0, 0, 1]):
    model, label = xdc.GDE("500 km", weights), f"weights {weights}"
    xdc.plot.spectrum(model, ax=axes["1a"], label=label).set_title("1. Spectra")
    xdc.plot.profile(model, ax=axes["1b"], label=label).set_title("1. Kernels of one length")
figure.legend(*axes["1b"].get_legend_handles_labels(), loc=(0.72, 0.84), title="GDE of 500 km")

C = pacific.diffcov.operator(horizontal="4 degrees")
blues = {"cmap": "Blues", "vmin": 0, "vmax": 1}
xdc.plot.correlation(C.correlation({"lon": 180, "lat": 0}), ax=axes["2"], **blues)
axes["2"].set_title("2. Open water, 4°")
xdc.plot.correlation(C.correlation({"lon": 147, "lat": -5}), ax=axes["3"], **blues)
axes["3"].set_title("3. At a coast")
free = pacific.diffcov.normalization(horizontal="4 degrees", method="analytic")
difference = (1 - C.normalization / free).rename("relative difference").assign_attrs(units="1")
xdc.plot.field(difference, ax=axes["4"]).set_title("4. What coasts do to the normalization")

share = (abs(pacific.nav_lat) / 20).clip(max=1)
zonal, meridional = (
    (4 * np.sqrt(equator + (1 - equator) * share)).assign_attrs(units="degrees")
    for equator in (4, 0.25)
)
at = {"lon": [170, -155, -125], "lat": [0, 5, 15]}
three = pacific.diffcov.correlation(at, horizontal=xdc.Aspect(zonal, meridional)).sum(
    "point", min_count=1
)
xdc.plot.field(three, ax=axes["5"], **blues).set_title("5. Lengths of 8° by 2° at the equator")

# A made-up thermocline with a ridge at 10°N.
lat, lon, depth = np.arange(-10.0, 27), np.arange(235.0, 266), np.arange(2.5, 200, 5)
zero = xr.DataArray(
    np.zeros((len(depth), len(lat), len(lon))),
    {"depth": ("depth", depth, {"units": "m"}), "lat": lat, "lon": lon},
)
ridge = 110 - 65 * np.exp(-(((zero.lat - 10) / 6) ** 2))
temperature = zero + 20 - 8 * np.tanh((zero.depth - ridge) / 50)
temperature.sel(lon=250).rename("°C").drop_attrs(deep=False).plot.contourf(
    ax=axes["6a"], yincrease=False, levels=12, cmap="turbo"
)
axes["6a"].set_title("6. Temperature")
density = xdc.potential_density(temperature, zero + 35)
for key, title, options in (
    ("6b", "6. Level by level", {"horizontal": "4 degrees", "vertical": "10 m"}),
    ("6c", "6. Along isopycnals", {"horizontal": xdc.Isopycnal(density, "4 degrees", "10 m")}),
):
    correlation = zero.diffcov.correlation({"lon": 250, "lat": 8, "depth": 55}, **options)
    xdc.plot.section(correlation, ax=axes[key], **blues).set(title=title, ylim=(200, 0))
figure.savefig("weaver_courtier.png", dpi=90)
