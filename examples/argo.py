# python argo.py 5900865_prof.nc: maps of the temperature at 100 m, and of its error.
import numpy as np  # noqa: I001
import xarray as xr
import xdiffcov as xdc
from data.floats import argo_file  # the one named, or else a made-up one

argo = xr.open_dataset(argo_file())
table = xdc.observations(argo, "TEMP", error="1 K").query("94 < depth < 106")
axes = [(k, np.arange(table[k].min() - 1, table[k].max() + 1, 0.2)) for k in ("lat", "lon")]
background = xr.DataArray(float(table["value"].mean()), axes, name="TEMP", attrs={"units": "degC"})
B = xdc.Covariance(background.diffcov.operator(horizontal="100 km"), std="1.5 K")
result = xdc.analyse(background, B, table, reject=5, members=50)
xdc.plot.field(result.analysis).figure.savefig("argo.png")
xdc.plot.field(result.error.rename("error")).figure.savefig("argo_error.png")
