"""Opening an operator that was saved."""

from dataclasses import replace
from typing import Any

import numpy as np

from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.models.base import SpectralModel
from xdiffcov.operator.build import operator_of
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.operator.stored import restored_handle, same_cells
from xdiffcov.operator.tiled import TiledGrid
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.storage.locations import Address, Options
from xdiffcov.storage.operators import Saved, SavedTiles, other_grid, read_operator
from xdiffcov.vectors.build import assembled
from xdiffcov.vectors.hodge import Hodge
from xdiffcov.vectors.operator import VectorOperator
from xdiffcov.vectors.saving import saved_layout


@suggests_keywords
def open_operator(
    path: Address, grid: Grid | None = None, *, storage_options: Options = None
) -> Operator | Any:
    """Open an operator that `Operator.save` wrote. It needs no grid file and no new normalization.

    Parameters
    ----------
    path : str, Path or Zarr store
        A netCDF file or a Zarr store, which may be behind an fsspec URL.
    grid : Grid, optional
        Refuse the file unless it was made on this grid. Without it, each field is still checked
        against the saved dimensions and coordinates.
    storage_options : mapping, optional
        For fsspec, such as credentials.

    Returns
    -------
    Operator or VectorOperator
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file holds no operator, or one of another grid than `grid`.

    See Also
    --------
    Operator.save : Writes the file.

    Examples
    --------
    >>> import tempfile
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     field.diffcov.operator(horizontal="200 km").save(f"{folder}/op.nc")
    ...     C = xdc.open_operator(f"{folder}/op.nc")
    >>> C.apply(field).dims
    ('lat', 'lon')
    """
    saved = read_operator(path, grid, storage_options)
    operator = _scalar(saved) if saved.vector is None else _vector(saved)
    if isinstance(saved, SavedTiles) and grid is not None and not same_cells(operator.grid, grid):
        raise other_grid(path, operator.grid)
    return operator


def _scalar(saved: Saved | SavedTiles) -> Operator:
    if isinstance(saved, SavedTiles):
        return Operator(restored_handle(saved), saved.method)
    return _restored(saved, replace(saved.domain.labels, order=saved.dims))


def _vector(saved: Saved | SavedTiles) -> VectorOperator:
    layout, definition = saved_layout(saved), saved.definition
    if layout.vector.staggered and isinstance(definition.horizontal, SpectralModel):
        saved = saved._replace(
            definition=replace(definition, horizontal=Hodge(definition.horizontal))
        )
    if isinstance(saved, Saved):
        return assembled(
            layout, _restored(saved._replace(domain=layout.joined), layout.joined.labels)
        )
    joined = layout.joined_grid
    assert isinstance(joined, TiledGrid)
    return assembled(layout, _scalar(saved._replace(grid=joined._tiles, dims=joined.dims)))


def _restored(saved: Saved, labels: Labels) -> Operator:
    pipeline = Pipeline(saved.domain, saved.definition, saved.method)
    pipeline.factors.samples, pipeline.factors.error = saved.samples, saved.error
    pipeline.factors.set_values(saved.factors)
    labels = replace(labels, dtype=np.dtype(saved.dtype))
    return operator_of(saved.definition, pipeline, labels, saved.key)
