"""In an environment without extras, the core works and each other feature names its extra."""

import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

import xdiffcov as xdc

package = Path(xdc.__file__).parent
assert package.is_relative_to(Path(sys.prefix)), f"{package} is not the installed copy"
assert (package / "py.typed").exists()
assert version("xdiffcov") == xdc.__version__

coords = {"lat": np.arange(20.0), "lon": np.arange(20.0)}
field = xr.DataArray(np.ones((20, 20)), coords, name="field")
np.testing.assert_allclose(field.chunk(lat=10).diffcov.smooth(horizontal="300 km"), 1)
operator = field.diffcov.operator(horizontal="300 km", normalization="analytic")

levels = field.expand_dims(depth=[5.0, 15.0])
by_pressure = {"lon": [1.0], "lat": [1.0], "pressure [dbar]": [10.0], "temp": [3.0]}
FEATURES = [
    ("plot", lambda: xdc.plot.field(field)),
    ("io", lambda: operator.save("operator.nc")),
    ("io", lambda: operator.save("operator.zarr")),
    ("density", lambda: xdc.potential_density(10 * levels, 35 * levels)),
    ("density", lambda: xdc.observations(by_pressure, "temp", error=1.0)),
]
for extra, feature in FEATURES:
    try:
        feature()
    except ImportError as error:
        if f"xdiffcov[{extra}]" not in str(error):
            raise
    else:
        raise AssertionError(f"A feature of the extra {extra!r} ran without it.")
