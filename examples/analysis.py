"""A twin experiment: 5,000 observations correct a sea surface temperature."""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xdiffcov as xdc

ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
truth = ds.tos[0]
B = xdc.Covariance(ds.diffcov.operator("tos", horizontal="400 km"), std=1.0)
background = truth + B.sample(seed=0)[0]

rng = np.random.default_rng(0)
table = pd.DataFrame({"lon": rng.uniform(-180, 180, 5000), "lat": rng.uniform(-60, 60, 5000)})
seen = xdc.Interpolation(B.correlation.grid, table).apply(truth).fillna(0)
table = table.assign(value=seen + 0.3 * rng.normal(size=5000), error=0.3)

result = xdc.analyse(background, B, table)
print(result)

figure, axes = plt.subplots(2, figsize=(9, 7.5), layout="constrained")
for ax, name, state in zip(
    axes, ("Background", "Analysis"), (background, result.analysis), strict=True
):
    error = (state - truth).rename("error").assign_attrs(units="K")
    xdc.plot.field(error, ax=ax, cmap="RdBu_r", vmin=-3, vmax=3)
    ax.set_title(f"{name}: rms error {float(error.std()):.2f} K")
axes[1].set_title(axes[1].get_title() + ", with observations from 60°S to 60°N")
figure.savefig("analysis.png")
