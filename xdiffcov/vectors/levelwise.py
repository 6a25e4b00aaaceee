"""Running a function of one level over fields: on whole levels, or on the tiles of a grid."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.definition import Definition
from xdiffcov.operator.fields import grid_last, without_spare_level
from xdiffcov.runtime.arrays import FloatArray, is_lazy
from xdiffcov.vectors.layout import AXIS

OnLevel: TypeAlias = Callable[[int, FloatArray], Sequence[FloatArray]]
"""From the number of a level and its values (positions, fields) to results of that form."""
OnTile: TypeAlias = Callable[[Domain, Definition, int, FloatArray], Sequence[FloatArray]]
"""The same with one result, given a tile and the models on it."""


def by_level(
    function: OnLevel,
    field: xr.Variable,
    vertical: Sequence[str],
    across: Sequence[str],
    outputs: Sequence[Mapping[str, int]],
) -> list[xr.Variable]:
    """The results, each with the sizes of its entry in `outputs` in place of `across`."""
    count = field.sizes[vertical[0]] if vertical else 1
    numbers = xr.Variable(vertical, np.arange(count) if vertical else 0)
    field = field.transpose(..., *vertical, *across)
    if is_lazy(field):
        field = field.chunk({**dict.fromkeys(vertical, 1), **dict.fromkeys(across, -1)})
    # The results' dimensions get names of their own, since their sizes may differ from the input's.
    names = [[f"{dim}_{k}" for dim in sizes] for k, sizes in enumerate(outputs)]
    shapes = [tuple(sizes.values()) for sizes in outputs]
    sizes = {
        d: n
        for dims, shape in zip(names, shapes, strict=True)
        for d, n in zip(dims, shape, strict=True)
    }
    found = xr.apply_ufunc(
        partial(_on_block, function, len(across), shapes),
        field,
        numbers,
        input_core_dims=[across, []],
        output_core_dims=names,
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes},
        output_dtypes=[field.dtype] * len(outputs),
    )
    results = zip(found if len(outputs) > 1 else [found], outputs, strict=True)
    return [xr.Variable((*r.dims[: -len(dims)], *dims), r.data) for r, dims in results]


def by_tile(
    function: OnTile,
    name: str,
    handle: TiledHandle[Any],
    steps: int,
    field: xr.Variable,
    count: int,
) -> xr.Variable:
    """The result for a lazy joined field, with `count` entries along `AXIS`.

    It may depend on cells up to so many `steps` away.
    """
    labels, field = handle.labels, field.transpose(..., AXIS).chunk({AXIS: -1})
    dims, x = grid_last(field.dims, field.data, labels)
    on_tile = partial(_on_tile, function)
    if AXIS in labels.dims:  # the faces of a C grid have it already
        axis = x.ndim - len(labels.layout)
        y = handle.locally(on_tile, name, np.expand_dims(x, axis), 1, steps).squeeze(axis)
    else:
        y = handle.locally(on_tile, name, x, count, steps)
    return xr.Variable(dims, without_spare_level(y, labels))


def _on_tile(
    function: OnTile, domain: Domain, definition: Definition, x: FloatArray, count: int
) -> FloatArray:
    shape, levels = (count, *domain.mesh.shape), np.arange(len(domain.wet))
    on_level, axes = partial(function, domain, definition), (-len(shape), -len(shape) - 1)
    return np.swapaxes(_on_block(on_level, len(shape), [shape], x.swapaxes(*axes), levels), *axes)


def _on_block(
    function: OnLevel,
    ndim: int,
    shapes: list[tuple[int, ...]],
    block: FloatArray,
    numbers: np.ndarray,
) -> tuple[FloatArray, ...] | FloatArray:
    leading, levels = block.shape[:-ndim], np.ravel(numbers)
    values = block.reshape(-1, len(levels), prod(block.shape[-ndim:]))
    results = [np.empty((*values.shape[:2], prod(shape)), block.dtype) for shape in shapes]
    for row, level in enumerate(levels):
        found = function(int(level), values[:, row].T.astype(float))
        for result, part in zip(results, found, strict=True):
            result[:, row] = part.T
    shaped = tuple(r.reshape(*leading, *shape) for r, shape in zip(results, shapes, strict=True))
    return shaped if len(shaped) > 1 else shaped[0]
