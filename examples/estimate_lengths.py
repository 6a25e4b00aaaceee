"""Estimate ellipses from an ensemble that follows the isotherms, and use them."""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
atlantic = ds.tos[0].isel(x=slice(205, 285), y=slice(205, 268))
front = atlantic.diffcov.smooth(horizontal="200 km")
truth = xdc.Aspect.along_contours(front, major="350 km", minor="130 km")
ensemble = atlantic.diffcov.sample(members=40, seed=0, horizontal=truth)

found = ensemble.diffcov.estimate(smooth="150 km")
for name in ("length_major", "length_minor"):
    print(f"median {name}: {float(found[name].median()) / 1e3:.0f} km")
model = xdc.Aspect.from_dataset(found)
correlation = atlantic.diffcov.correlation({"lon": -45, "lat": 42}, horizontal=model)

figure, axes = plt.subplots(1, 2, figsize=(12, 4), width_ratios=[1.5, 1], layout="constrained")
xdc.plot.ellipses(found, 70, ax=axes[0]).set_title("Lengths from 40 members")
xdc.plot.correlation(correlation, ax=axes[1]).set_title("A correlation built from them")
figure.savefig("estimate_lengths.png")
