"""Running a function of whole levels over fields in memory or lazy ones."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import prod
from typing import TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.runtime.arrays import FloatArray, is_lazy

OnLevel: TypeAlias = Callable[[int, FloatArray], Sequence[FloatArray]]
"""From the number of a level and its values (positions, fields) to results of that form."""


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
