"""Opening an operator that was saved."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from xdiffcov.domain.grid import Grid
from xdiffcov.operator.build import operator_of
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.storage.operators import read_operator


@suggests_keywords
def open_operator(path: "str | os.PathLike[str]", grid: Grid | None = None) -> Operator:
    """Open an operator that `Operator.save` wrote. It needs no grid file and no new normalization.

    Parameters
    ----------
    path : str or Path
        A netCDF file or a zarr store.
    grid : Grid, optional
        Refuse the file unless it was made on this grid. Without it, each field is still checked
        against the saved dimensions and coordinates.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, xdiffcov as xdc
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     field.diffcov.operator(horizontal="200 km").save(f"{folder}/op.nc")
    ...     C = xdc.open_operator(f"{folder}/op.nc")
    >>> C.apply(field).dims
    ('lat', 'lon')
    """
    saved = read_operator(Path(path).expanduser(), None if grid is None else grid._domain)
    pipeline = Pipeline(saved.domain, saved.definition, saved.method)
    pipeline.factors.samples, pipeline.factors.error = saved.samples, saved.error
    pipeline.factors.set_values(saved.factors)
    labels = replace(saved.domain.labels, order=saved.dims, dtype=np.dtype(saved.dtype))
    return operator_of(saved.definition, pipeline, labels, saved.key)
