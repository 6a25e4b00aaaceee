"""Perturbations for an ensemble, longer and stronger in the tropics."""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
tropics = np.exp(-((ds.nav_lat / 20) ** 2))
zonal = (200 + 600 * tropics).assign_attrs(units="km")
C = ds.diffcov.operator("tos", horizontal=xdc.Aspect(zonal, "200 km"))
B = xdc.Covariance(C, std=(0.3 + 0.5 * tropics).assign_attrs(units="K"))
members = B.sample(members=100, seed=0)

figure, axes = plt.subplots(2, figsize=(9, 7.5), layout="constrained")
xdc.plot.field(members[0], ax=axes[0], cmap="RdBu_r", vmin=-2, vmax=2).set_title("One member")
spread = members.std("member", keep_attrs=True).rename("spread")
xdc.plot.field(spread, ax=axes[1]).set_title("The spread of 100 members")
figure.savefig("perturbations.png")
