"""Split a sea surface temperature into scales above and below 300 km."""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
smooth = ds.diffcov.smooth("tos", horizontal="300 km")
area = ds.diffcov.grid("tos").area
for field in (ds.tos, smooth):
    print(f"area mean {float(field.weighted(area).mean()):.5f} {field.units}")

figure, axes = plt.subplots(2, figsize=(9, 7.5), layout="constrained")
xdc.plot.field(smooth, ax=axes[0], cmap="turbo").set_title("Smoothed")
rest = (ds.tos - smooth).assign_attrs(units="K")
xdc.plot.field(rest, ax=axes[1], cmap="RdBu_r", vmin=-2, vmax=2).set_title("What was taken off")
figure.savefig("smooth_sst.png")
