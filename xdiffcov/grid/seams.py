"""Finding seams, folds and poles from the positions of cells alone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xdiffcov.grid.region import Region
from xdiffcov.grid.surface import Surface, norm, wrap
from xdiffcov.grid.topology import Fold, Repeats, Topology, without_repeats
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_MOST_HALO = 4  # repeated rows or columns
_SAME = 0.1  # of the local spacing: two centres this close are one place
_AGREEMENT = 0.8  # the share of cells that must show a pattern; some always lie on bent land


class Lines(NamedTuple):
    """Whole rows of a grid, the outer ones among them, or likewise whole columns.

    `points` and `wet` are as [line, cell], and `numbers` say which lines they are.
    """

    points: FloatArray
    wet: BoolArray
    numbers: IntArray

    def keeping(self, lines: IntArray, cells: IntArray) -> "Lines":
        """Those of the grid that has only these lines, and these cells along them."""
        kept: Any = np.ix_(held := np.isin(self.numbers, lines), cells)
        return Lines(self.points[kept], self.wet[kept], np.searchsorted(lines, self.numbers[held]))


def find_topology(
    rows: Lines, columns: Lines, periodic: tuple[bool, bool] | None, fold: bool | None
) -> Topology:
    """The topology of an array of centres. None asks to decide from the geometry.

    Models bend their grids freely over land, so wet cells decide wherever there are enough.
    """
    repeats = _repeats(columns), _repeats(rows)
    if not any(repeats):
        return _without_joins(rows, columns, periodic, fold)
    shape = columns.wet.shape[1], rows.wet.shape[1]
    j, i = (without_repeats(shape[axis], repeats[axis])[0] for axis in (0, 1))
    plain = _without_joins(rows.keeping(j, i), columns.keeping(i, j), periodic, fold)
    return replace(
        plain, shape=shape, caps=tuple(int(j[cap]) for cap in plain.caps), repeats=repeats
    )


def _repeats(given: Lines) -> Repeats:
    """The columns that lie on others, but for a halo at the ends. A few rows decide."""
    rows = np.unique(np.linspace(0, given.numbers[-1], 17).astype(int))
    lines = np.nan_to_num(given.points[np.searchsorted(given.numbers, rows)]).swapaxes(0, 1)
    size, flat = len(lines), lines.reshape(len(lines), -1)
    steps = norm(np.diff(flat, axis=0))
    if not steps.any():
        return ()
    # Columns without coordinates are all alike, and those of a stretched grid may be very close.
    placed = np.flatnonzero(np.diff(lines, axis=1).any(axis=(1, 2)) | (len(rows) == 1))
    beside = np.maximum(np.append(steps, 0), np.append(0, steps))
    slack = 0.02 * np.minimum(beside, np.median(steps[steps > 0]))
    order = placed[np.argsort(flat[placed] @ np.cos(np.arange(flat.shape[1])))]
    same = norm(np.diff(flat[order], axis=0)) <= np.maximum(slack[order[1:]], slack[order[:-1]])
    if not same.any():
        return ()
    groups = [sorted(g.tolist()) for g in np.split(order, np.flatnonzero(~same) + 1) if len(g) > 1]
    for halo in range(1, _MOST_HALO + 1):
        ends = [[column, size - halo + column] for column in range(halo)]
        groups = [g for g in groups if g not in ends] if all(e in groups for e in ends) else groups
    # Of the first and the last of each group, the originals are those that run on in order.
    options = [sorted((c, g[end]) for g in groups for c in g if c != g[end]) for end in (0, -1)]
    ways = [flat[without_repeats(size, tuple(pairs))[0]] for pairs in options]
    lengths = [norm(np.diff(way, axis=0)).sum() for way in ways]
    pairs = options[int(lengths[1] < lengths[0] - np.median(steps) / 2)]
    joins = np.count_nonzero(np.diff([copy for copy, _ in pairs]) > 1)
    return tuple(pairs) if joins <= size // 5 else ()  # more are coordinates that were rounded


def _without_joins(
    rows: Lines, columns: Lines, periodic: tuple[bool, bool] | None, fold: bool | None
) -> Topology:
    shape, (points, wet, _) = (columns.wet.shape[1], rows.wet.shape[1]), rows
    caps = tuple(row for row in (0, shape[0] - 1) if _is_cap(points, row))
    rings = slice(int(0 in caps), shape[0] - (shape[0] - 1 in caps))
    if periodic is None and not caps and (cut := _cut(points)) is not None:
        return Topology(shape, (None, shape[1]), cut=cut)
    period = [None if caps else _period(rows, slice(None)), _period(columns, rings)]
    for axis, wraps in enumerate(periodic or ()):
        period[axis] = (period[axis] or shape[axis]) if wraps else None
    folds = []
    if fold is not False and period[0] is None:
        if shape[0] - 1 not in caps and (last := _fold(points, wet, period[1])):
            folds.append(Fold(last.rows + 2 * (shape[0] - len(points)), last.columns))
        if 0 not in caps and (first := _fold(points[::-1], wet[::-1], period[1])):
            folds.append(Fold(2 * (len(points) - 1) - first.rows, first.columns))
    if fold and not folds:
        folds.append(Fold(2 * shape[0] - 1, shape[1] - 1))
    return Topology(shape, (period[0], period[1]), tuple(folds), caps)


def _most(agree: BoolArray, known: BoolArray, wet: BoolArray, fewest: int = 1) -> bool:
    voters = known & wet if (known & wet).sum() >= max(fewest, 3) else known
    return bool(voters.sum() >= fewest and agree[voters].mean() >= _AGREEMENT)


def _is_cap(points: FloatArray, row: int) -> bool:
    if min(points.shape[:2]) < 2:
        return False
    row, inner = (0, points[1]) if row == 0 else (-1, points[-2])
    return bool(np.all(norm(points[row] - points[row, 0]) < 1e-3 * norm(points[row] - inner)))


def is_split(columns: Lines) -> bool:
    """Whether the last row leads on to the first, and two rows in between lie apart."""
    return _cut(columns.points) is not None


def _cut(points: FloatArray) -> int | None:
    """The column after the one jump in rows whose last cell is a neighbour of their first."""
    rows = points[:: max(len(points) // 20, 1)]
    steps = np.median(np.nan_to_num(norm(np.roll(rows, -1, axis=1) - rows)), axis=0)
    if len(steps) < 4 or not 0 < steps[-1] < 1.5 * min(steps[0], steps[-2]):
        return None
    jumps = np.flatnonzero(steps > 1.8 * np.maximum(np.roll(steps, 1), np.roll(steps, -1)))
    return int(jumps[0]) + 1 if len(jumps) == 1 and (steps > 0).all() else None


def _period(lines: Lines, cells: slice) -> int | None:
    """The number of distinct lines, if at these cells the last one leads back to the first."""
    points, wet = lines.points[:, cells].swapaxes(0, 1), lines.wet[:, cells].T
    size = int(lines.numbers[-1]) + 1
    if size < 3:
        return None
    first, last = norm(points[:, 1] - points[:, 0]), norm(points[:, -1] - points[:, -2])
    for halo in range(1, min(_MOST_HALO, size - 3) + 1):
        gap = norm(points[:, :halo] - points[:, -halo:]).max(axis=1)
        either = np.count_nonzero(wet[:, :halo] | wet[:, -halo:], axis=1) > 0
        if _most(gap < _SAME * first, np.isfinite(gap) & (first > 0), either):
            return size - halo
    gap, step = norm(points[:, 0] - points[:, -1]), (first + last) / 2
    # The columns must run on across the gap, which rules out two sides of a narrow domain.
    onward = np.minimum(norm(points[:, 1] - points[:, -1]), norm(points[:, 0] - points[:, -2]))
    agree = (np.abs(gap - step) < 0.4 * step) & (onward > 1.2 * gap)
    return size if _most(agree, np.isfinite(gap) & (step > 0), wet[:, 0] & wet[:, -1]) else None


def _fold(points: FloatArray, wet: BoolArray, period: int | None) -> Fold | None:
    """The fold at the last rows, if they mirror each other or the last one faces itself."""
    rows, size = points.shape[:2]
    if rows < 3 or size < 4:
        return None
    top, column = points[-1], np.arange(size)
    step = norm(top - points[-2])
    spacing = np.append(norm(np.diff(top, axis=0)), np.nan)
    for below in range(-1, min(2 * _MOST_HALO, rows - 1)):
        # At -1 the fold lies beyond the last row: the cell one step on is that row's mirror image.
        sought = 2 * top - points[-2] if below < 0 else top
        slack = 0.4 * step if below < 0 else _SAME * np.fmax(np.fmin(step, spacing), 1e-3 * step)
        twins = points[rows - 1 - max(below, 0)]
        total = _mirror(sought, twins, slack, period, apart=below <= 0)
        if total is None:
            continue
        twin = total - column if period is None else (total - column) % period
        inside = (twin >= 0) & (twin < size) & (twin != column)
        gap = norm(sought - twins[np.where(inside, twin, 0)])
        if _most(gap < slack, inside & np.isfinite(gap) & (slack > 0), wet[-1], fewest=4):
            return Fold(2 * (rows - 1) - below, total)
    return None


def _mirror(
    sought: FloatArray, twins: FloatArray, slack: FloatArray, period: int | None, apart: bool
) -> int | None:
    """The commonest sum of a column and that of its nearest twin, over a sample of columns."""
    sample = np.flatnonzero(np.isfinite(sought[:, 0]) & (slack > 0))
    sample = sample[:: max(1, len(sample) // 64)]
    squares, step = np.zeros((2, len(sample), len(twins)))
    for one, other in zip(sought[sample].T, twins.T, strict=True):
        squares += np.square(np.subtract(one[:, None], other, out=step), out=step)
    squares[np.isnan(squares)] = np.inf
    if apart:
        column = np.arange(len(twins)) % (period or len(twins))
        squares[column[sample, None] == column] = np.inf
    sums = (sample + squares.argmin(axis=1))[squares.min(axis=1) < slack[sample] ** 2]
    return int(np.bincount(sums % period if period else sums).argmax()) if len(sums) else None


def geographic_ranks(surface: Surface, rows: Lines, columns: Lines, topology: Topology) -> Region:
    """Number the rows from the south and the columns from the west, from 0°E where they wrap."""
    x, y, _ = np.moveaxis(rows.points, -1, 0)
    north = np.where(columns.wet, columns.points[..., 1 if surface.radius is None else 2], np.nan)
    # On a sphere, this cross product has the sign of the shortest step in longitude.
    east = np.diff(x) if surface.radius is None else x[:, :-1] * y[:, 1:] - y[:, :-1] * x[:, 1:]
    j, i = (
        np.arange(size)[:: -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1]
        for size, steps in zip(topology.shape, (np.diff(north), east), strict=True)
    )
    if topology.cut is not None:
        start = topology.cut if i[0] == 0 else topology.cut - 1
        i = np.roll(i, -int(np.argmax(i == start)))
    elif topology.period[1] and surface.radius is not None:
        middle = rows.points[np.searchsorted(rows.numbers, j[len(j) // 2])]
        along = np.nan_to_num(wrap(surface.coordinates(middle[i])[0] + 1e-3, 180), nan=360)
        i = np.roll(i, -int(along.argmin()))
    return j.argsort(), i.argsort()
