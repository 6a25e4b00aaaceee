"""Samples of a large level, by which questions about all of it are settled.

They are the same for an array in memory and a lazy one, which is streamed once for them.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, TypeVar, cast

import numpy as np

from xdiffcov.grid.region import Region, everywhere, is_large, take
from xdiffcov.runtime.arrays import AnyArray, FloatArray, IntArray, is_lazy
from xdiffcov.runtime.cache import Cache

_RIM = 12  # rows and columns in which a seam, a fold or a halo shows
_BANDS, _HALF = 17, 3  # across the interior, and the rows on either side of the middle of each
_LAZY: Cache[Any] = Cache(16)

Answer = TypeVar("Answer")


def bands(size: int) -> IntArray:
    """The sampled indices along an axis."""
    inner = np.linspace(0, size - 1, _BANDS).astype(int)[:, None] + np.arange(-_HALF, _HALF + 1)
    return np.unique(np.r_[:_RIM, size - _RIM : size, inner.ravel()].clip(0, size - 1))


def strips(values: AnyArray) -> tuple[np.ndarray, np.ndarray]:
    """The sampled rows of (rows, columns, ...) at full length, and likewise the columns."""
    rows, columns = map(bands, values.shape[:2])
    if not is_lazy(values):
        return values[rows], values[:, columns]

    def read() -> tuple[np.ndarray, np.ndarray]:
        count, width = max(len(rows), len(columns)), values.shape[1]
        across, down = values[np.resize(rows, count)], values[:, np.resize(columns, count)]
        both = np.asarray(np.concatenate([across, down.swapaxes(0, 1)], axis=1))
        return both[: len(rows), :width], both[: len(columns), width:].swapaxes(0, 1)

    return cast(tuple[np.ndarray, np.ndarray], _LAZY.get(("strips", values.name), read))


def sampled_region(shape: tuple[int, ...]) -> Region:
    """Where the bands of the rows and of the columns cross, on every panel."""
    return *everywhere(shape[:-2]), *map(bands, shape[-2:])


def sample(values: AnyArray, ndim: int = 2) -> np.ndarray:
    """That part of an array if a level, on its last `ndim` axes, is large. Otherwise all."""
    large = values.ndim >= 2 and is_large(values.shape[-ndim:])
    return _banded(values) if large else np.asarray(values)


def _banded(values: AnyArray) -> np.ndarray:
    rows, columns = map(bands, values.shape[-2:])
    if not is_lazy(values):
        return take(values, (rows, columns))
    if values.size == prod(values.shape[-2:]):
        level = strips(values[(0,) * (values.ndim - 2)] if values.ndim > 2 else values)[0]
        return level[:, columns].reshape(*values.shape[:-2], len(rows), -1)
    read = partial(np.asarray, values[..., rows, :][..., columns])
    return cast(np.ndarray, _LAZY.get(("sample", values.name), read))


def sample_columns(values: AnyArray) -> FloatArray:
    """Some water columns of (levels, positions), or of (levels, *horizontal) on a large grid."""
    flat = values if values.ndim == 2 else sample(values, values.ndim - 1).reshape(len(values), -1)
    return np.asarray(flat[:, :: max(flat.shape[1] // 5000, 1)])


def anywhere(flags: AnyArray) -> bool:
    """Whether any is true. Lazy flags (..., rows, columns) are read only if their sample fails."""
    return bool((is_lazy(flags) and sample(flags, flags.ndim).any()) or flags.any())


def throughout(flags: AnyArray) -> bool:
    """Likewise, whether all are."""
    return bool((not is_lazy(flags) or sample(flags, flags.ndim).all()) and flags.all())


class Verdicts(dict[str, Any]):
    """Answers about a whole grid. Its sample is asked first, and its tiles get the same ones."""

    def __call__(self, question: str, answer: Callable[[], Answer]) -> Answer:
        if question not in self:
            self[question] = answer()
        return cast(Answer, self[question])
