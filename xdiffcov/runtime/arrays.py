"""Names for the kinds of array that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
AnyArray: TypeAlias = Any
"""A NumPy or a dask array."""


def is_lazy(array: AnyArray) -> bool:
    """Whether `array` is backed by dask. Asking does not import dask."""
    graph = getattr(array, "__dask_graph__", None)  # xarray takes far longer to tell its chunks
    return graph is not None and graph() is not None


def running_median(values: FloatArray) -> FloatArray:
    """Of five in a row, mirrored at the ends. That of SciPy 1.15.0 corrupts memory."""
    if not len(values):
        return values
    return np.median(sliding_window_view(np.pad(values, 2, "reflect"), 5), axis=1)


def canonical(array: np.ndarray) -> bytes:
    """The values in C order and little-endian, with one bit pattern for every NaN."""
    if array.dtype.kind == "f":
        array = np.where(np.isnan(array), np.nan, array)
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes()
