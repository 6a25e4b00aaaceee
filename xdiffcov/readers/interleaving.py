"""How two sets of points of a staggered grid lie to each other, judged by their coordinates."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import is_tiled, static
from xdiffcov.grid.region import is_large
from xdiffcov.grid.samples import sample
from xdiffcov.grid.surface import norm, wrap
from xdiffcov.readers.metadata import planes
from xdiffcov.runtime.arrays import FloatArray, IntArray


def coordinate_gap(
    first: Iterable[xr.DataArray], second: Iterable[xr.DataArray], dims: tuple[str, ...]
) -> float:
    """The typical difference in degrees between two pairs of coordinates, from a sample."""
    total = 0.0
    for a, b in zip(first, second, strict=True):
        if is_tiled(a, dims) and is_tiled(b, dims):
            a, b = (xr.DataArray(sample(planes(x, dims)), dims=dims) for x in (a, b))
        steps = {d: slice(None, None, max(n // 50, 1)) for x in (a, b) for d, n in x.sizes.items()}
        a, b = (static(x.isel(steps, missing_dims="ignore"), dims).astype(float) for x in (a, b))
        gap = np.abs(wrap((a.variable - b.variable).values))
        total += float(np.quantile(np.nan_to_num(gap, nan=np.inf), 0.35, method="lower"))
    return total


def interleaved(own: list[xr.DataArray], other: list[xr.DataArray]) -> bool | None:
    """Whether most points of two arrays (y, x) are nearer to their namesakes than to the next.

    None if either is blank.
    """
    if _has_join(own) != _has_join(other):
        return False
    sizes = np.minimum(own[0].shape, other[0].shape)
    rows, columns = (np.arange(0, size - 1, max(size // 12, 1)) for size in sizes)
    if is_large(tuple(sizes)):  # their first rows and columns are sampled alike
        own, other = (
            [xr.DataArray(sample(planes(a, tuple(map(str, a.dims))))) for a in pair]
            for pair in (own, other)
        )
        rows = columns = np.arange(min(8, *(sizes - 1)))

    def at(pair: list[xr.DataArray], down: int = 0, across: int = 0) -> FloatArray:
        return np.stack([a.variable[rows + down, columns + across].values for a in pair], axis=-1)

    here, there = at(own).astype(float), at(other)
    if any(len(np.unique(side[np.abs(side) < 1e15])) <= 2 for side in (here, there)):
        return None
    offsets = np.stack([there, at(own, 1, 0), at(own, 0, 1)]) - here
    gap, *steps = norm(wrap(offsets) if not (np.abs(here) > 720).any() else offsets)
    return bool(2 * np.count_nonzero(gap > np.maximum(*steps)) <= gap.size)


def _has_join(pair: list[xr.DataArray]) -> bool:
    """Whether just one row or column repeats the one before, as where two cuts were joined."""
    rows, columns = pair[0].shape
    lines = np.s_[rows // 2, :], np.s_[:, columns // 2]
    steps = (np.diff([array.variable[line].values for array in pair]) for line in lines)
    return any(np.count_nonzero((step == 0).all(axis=0)) == 1 for step in steps)


def by_position(
    own: xr.Variable | None, other: xr.Variable | None
) -> tuple[IntArray, IntArray] | None:
    """Match two staggered axes by their values, which survives cuts, reversal and rolling."""
    if own is None or other is None or own is other or own.ndim != 1 or other.ndim != 1:
        return None
    if len(own) < 2 or "f" not in (own.dtype.kind, other.dtype.kind):
        return None
    turns = str(own.attrs.get("units", "")).lower().startswith("deg")
    values = np.unwrap(own.values.astype(float), period=360) if turns else own.values.astype(float)
    theirs, step = other.values.astype(float), np.gradient(values)
    known, order = np.unique(wrap(theirs) if turns else theirs, return_index=True)

    def nearest(sought: FloatArray) -> IntArray:
        after = np.searchsorted(known, wrap(sought) if turns else sought)
        options = order[np.stack([after - 1, after]) % len(order)]
        gap = theirs[options] - sought
        with np.errstate(divide="ignore", invalid="ignore"):  # where rows repeat at a join
            miss = np.nan_to_num(np.abs((wrap(gap) if turns else gap) / step), nan=1)
        return np.where(miss.min(axis=0) < 0.3, np.where(miss[0] <= miss[1], *options), -1)

    behind, ahead = nearest(values - step / 2), nearest(values + step / 2)
    return (behind, ahead) if (ahead >= 0).mean() >= 0.5 else None
