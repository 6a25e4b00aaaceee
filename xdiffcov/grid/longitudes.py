"""Longitudes that were averaged across their jump of 360°, as ``coarsen().mean()`` leaves them.

The mean of 179° and -179° is 0°. Latitudes have no jump, and stay as they are.
"""

import numpy as np

from xdiffcov.grid.surface import Surface, norm, wrap
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_UNIT = Surface(1.0)
_REACH = 4  # rows and columns around a cell from which its place is fitted
_CLOSE = 0.3  # of a step: a cell that is this near to its fitted place is in it


def _jump(lon: FloatArray) -> float:
    """The meridian at which longitudes start again."""
    known = lon[np.abs(lon) <= 1080]
    west, east = known.min(initial=np.inf), known.max(initial=-np.inf)
    if west >= 0 and east <= 360:
        return 0
    return 180 if west >= -180 and east <= 180 else (west + east) / 2 + 180


def mended_axis(lon: FloatArray) -> FloatArray:
    """An axis, with its one value that belongs at the jump put back there."""
    steps = np.abs(wrap(np.diff(lon)))
    if len(lon) < 4 or not np.isfinite(lon).all():
        return lon
    jump = _jump(lon)
    for cell in steps.argmax() + np.arange(2):
        others = np.delete(np.arange(len(lon)), cell)
        line = np.unwrap(lon[others], period=360)
        pair = np.clip(cell - 1, 0, len(others) - 2) + np.arange(2)
        slope = (np.diff(line[pair]) / np.diff(others[pair]))[0]
        place = line[pair[0]] + slope * (cell - others[pair[0]])
        in_order = (np.diff(line) * slope > 0).all()
        at_jump = abs(wrap(place - jump)) < abs(slope) / 2
        if in_order and at_jump and abs(wrap(lon[cell] - place)) > max(1.5 * abs(slope), 5):
            return np.where(np.arange(len(lon)) == cell, place, lon)
    return lon


def mended_array(lon: FloatArray, lat: FloatArray, wet: BoolArray) -> FloatArray:
    """Longitudes, with those put back at the jump that their neighbours place there.

    Land is often out of place in a sound file, so nothing moves unless a wet cell is.
    """
    suspect = _beside_jump(lon, lat)
    cells = np.flatnonzero(suspect & wet)
    if not len(cells) or not (_fitted(lon, lat, cells, ~suspect, wet)[1] > 3).any():
        return lon
    mended = lon.copy()
    for _ in range(3):  # each time, the cells that were settled take part in the next fit
        cells = np.flatnonzero(suspect)
        place, miss = _fitted(mended, lat, cells, ~suspect, wet)
        mended.flat[cells[miss > 1]] = place[miss > 1]
        suspect.flat[cells[(miss > 1) | (miss < 0.3)]] = False
    return mended


def _beside_jump(lon: FloatArray, lat: FloatArray) -> BoolArray:
    """The cells whose longitude, as a number, is many steps from that of a neighbour."""
    suspect = np.zeros(lon.shape, bool)
    if min(lon.shape) < 3:
        return suspect
    row, column = np.ix_(*(np.arange(0, size - 1, max(size // 40, 1)) for size in lon.shape))
    places = (row, column), (row + 1, column), (row, column + 1)
    here, *beside = (_UNIT.points(lon[at], lat[at]) for at in places)
    steps = np.degrees(norm(np.array(beside) - here).max(axis=0))
    if not (steps > 0).any():
        return suspect
    far = min(4 * np.median(steps[steps > 0]), 60)
    for axis in (0, 1):
        with np.errstate(invalid="ignore"):
            jumps = np.abs(np.diff(lon, axis=axis))
            j, i = np.nonzero(jumps > far)
            real = (jumps[j, i] * np.cos(np.radians(lat[j, i])) > far) | (jumps[j, i] > 60)
        j, i = j[real], i[real]
        suspect[j, i] = suspect[j + 1 - axis, i + axis] = True
    return suspect


def _fitted(
    lon: FloatArray, lat: FloatArray, cells: IntArray, sound: BoolArray, wet: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """The longitude of a quadratic through the sound cells around each, and how far off it is.

    That is a multiple of the fit's own error. It is NaN without enough cells, and 0 away from the
    jump. Of the fits to all those cells and to the wet ones, the closer is taken.
    """
    j, i = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1)
    terms = np.stack([1 + 0 * j, j, i, j * j, j * i, i * i], axis=1).astype(float)
    row, column = np.divmod(cells[:, None], lon.shape[1])
    at = (row + j).clip(0, len(lon) - 1), (column + i).clip(0, lon.shape[1] - 1)
    points = _UNIT.points(lon[at], lat[at])
    usable = (at[0] == row + j) & (at[1] == column + i) & sound[at] & np.isfinite(points[..., 0])
    points, own = np.nan_to_num(points), points[:, len(j) // 2]
    place, miss = np.full((2, len(cells)), np.nan)
    best, height, jump = np.full(len(cells), np.inf), lat.flat[cells], _jump(lon)
    for chosen in (usable, usable & wet[at]):
        weight = chosen * np.exp(-(j * j + i * i) / 3)
        normal = (terms.T * weight[:, None]) @ terms
        enough = np.linalg.eigvalsh(normal)[:, 0] > 1e-5
        normal[~enough] = np.eye(6)
        fit = np.linalg.solve(normal, terms.T @ (weight[..., None] * points))
        step = norm(fit[:, 1:3]).max(axis=1)
        squares = (weight * norm(terms @ fit - points) ** 2).sum(axis=1)
        # The second term is the variance of a fit that must reach far out from its cells.
        share = np.maximum(9 / weight.sum(axis=1).clip(1e-30), np.linalg.inv(normal)[:, 0, 0])
        error = np.maximum(np.sqrt(share * squares), _CLOSE * step)
        better = enough & (error < best) & (error > 0)
        # A block that held the jump has its centre within a step of it.
        east = wrap(_UNIT.coordinates(fit[:, 0])[0] - jump)
        reach = np.degrees(step) / np.cos(np.radians(height.clip(-89.9, 89.9)))
        found = jump + east.clip(-0.7 * reach, 0.7 * reach)
        gap = norm(_UNIT.points(jump + east, height) - own) * (np.abs(east) < 1.5 * reach)
        best[better], place[better] = error[better], found[better]
        miss[better] = gap[better] / error[better]
    return place, miss
