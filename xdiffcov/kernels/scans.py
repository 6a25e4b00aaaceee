"""Recursive filters as sums of complex first-order sections, a vector of lines at a time.

A first-order section keeps its accuracy at any length, where one recursion of high order does not.
"""

import cmath

import numpy as np

from xdiffcov.kernels.jit import jit
from xdiffcov.kernels.subnormals import flush_subnormals, restore_subnormals
from xdiffcov.kernels.vectors import add, entry, load, multiply, store, subtract, width
from xdiffcov.runtime.arrays import AnyArray, BoolArray, FloatArray

_MOST_LAPS = 3000
_TILES = 4  # vectors of lines that are copied together, for longer runs of memory


@jit
def _endless(mass: complex, link: complex) -> complex:
    """What a cell sees of an endless row of its own kind."""
    return 2 * link / (1 + cmath.sqrt(1 + 4 * link / mass))


@jit
def admittance(
    mass: AnyArray, link: AnyArray, ends: AnyArray, periodic: BoolArray, result: AnyArray
) -> None:
    """What each cell of a tridiagonal system sees of all cells before it, as [line, cell].

    `link` joins a cell to the one before, and `ends` to a copy of itself that goes on for ever.
    """
    count = mass.shape[1]
    for line in range(len(mass)):
        m, t = mass[line], link[line]
        before = m[-1] + _endless(m[-1], t[0])
        for _ in range(_MOST_LAPS if periodic[line] else 1):
            start = before
            for i in range(count):
                seen, end = t[i] * before / (t[i] + before), ends[line, i]
                if end != 0:
                    seen = _endless(m[i], end)
                result[line, i], before = seen, m[i] + seen
            if abs(before - start) <= 1e-15 * abs(before):
                break


@jit
def factor(
    decay: AnyArray, gain: AnyArray, diagonal: FloatArray, feed: AnyArray, nugget: float
) -> bool:
    """Turn the symmetric sections of one line into their Cholesky factor, in place.

    The matrix has ``Re Σ_p gain[p, i] Π decay[p, j+1 … i]`` at [i, j] below its diagonal, and the
    factor has that times `feed[p, j]` (Foreman-Mackey et al. 2017). Pivots of a long filter are
    lost in rounding, so the diagonal grows by the fraction `nugget`. False if that is too little.
    """
    poles = len(decay)
    plain, mixed = np.zeros((poles, poles), np.complex128), np.zeros((poles, poles), np.complex128)
    known = np.zeros(poles, np.complex128)
    for i in range(len(diagonal)):
        pivot = diagonal[i] * (1 + nugget)
        for p in range(poles):
            known[p] = 0
            for q in range(poles):
                plain[p, q] *= decay[p, i] * decay[q, i]
                mixed[p, q] *= decay[p, i] * decay[q, i].conjugate()
                known[p] += (plain[p, q] * gain[q, i] + mixed[p, q] * gain[q, i].conjugate()) / 2
            pivot -= (gain[p, i] * known[p]).real
        if not pivot > nugget * diagonal[i] / 2:
            return False
        diagonal[i] = np.sqrt(pivot)
        for p in range(poles):
            feed[p, i] = (1 - known[p]) / diagonal[i]
        for p in range(poles):
            for q in range(poles):
                plain[p, q] += feed[p, i] * feed[q, i]
                mixed[p, q] += feed[p, i] * feed[q, i].conjugate()
    return True


@jit
def scan(
    source: FloatArray,
    result: FloatArray,
    sections: FloatArray,
    feed: FloatArray,
    diagonal: FloatArray,
    shape: tuple[int, int, int, int],
    sides: tuple[bool, bool],
    states: FloatArray,
) -> None:
    """Multiply source[member, line, cell] by the diagonal and the chosen `sides`, lower and upper.

    `sections` holds decay and gain, each as real and imaginary part, by (tile, pole, cell), as one
    number for all lines or a row of one for each line of a tile. `feed` is by (pole, cell).
    `shape` is the length of whole lines, the first cell and first tile here, and 0 if lines share.
    `states` [side, member, tile, pole, part × lane] primes the recursions, and gets their ends.
    """
    mode = flush_subnormals()
    members, lines, count = source.shape
    length, offset, first_tile, separate = shape
    lanes = width(states)
    size = (count | 1) * lanes
    x, y = np.zeros(_TILES * size), np.zeros(_TILES * size)
    for start in range(0, lines, _TILES * lanes):
        taken = min(_TILES * lanes, lines - start)
        for member in range(members):
            _copy(source[member, start : start + taken], x, size, lanes, True)
            for part in range(-(-taken // lanes)):
                tile, base = start // lanes + part, part * size
                own = (first_tile + tile) * separate
                for i in range(count):
                    value = load(x, base + lanes * i)
                    weight = entry(diagonal, own * length + offset + i)
                    store(y, base + lanes * i, multiply(weight, value))
                for pole in range(states.shape[3]):
                    at = (own * states.shape[3] + pole) * length + offset
                    fed = pole * length + offset
                    for side in range(2):
                        if sides[side]:
                            state = states[side, member, tile, pole]
                            _section(
                                x[base:], y[base:], count, sections, at, feed, fed, state, side
                            )
            _copy(result[member, start : start + taken], y, size, lanes, False)
    restore_subnormals(mode)


@jit
def _copy(field: FloatArray, tiles: FloatArray, size: int, lanes: int, inward: bool) -> None:
    """Between field[line, cell] and tiles[tile, cell, lane], in the order that suits the field."""
    lines, count = field.shape
    run = 1 if abs(field.strides[0]) < abs(field.strides[1]) else 64
    for first in range(0, count, run):
        for tile in range(-(-lines // lanes)):
            for i in range(first, min(first + run, count)):
                at, cell = tile * size + lanes * i, np.uint64(i)
                for lane in range(min(lanes, lines - tile * lanes)):
                    line, slot = np.uint64(tile * lanes + lane), np.uint64(at + lane)
                    if inward:
                        tiles[slot] = field[line, cell]
                    else:
                        field[line, cell] = tiles[slot]


@jit
def _section(
    x: FloatArray,
    y: FloatArray,
    count: int,
    sections: FloatArray,
    at: int,
    feed: FloatArray,
    fed: int,
    state: FloatArray,
    backward: int,
) -> None:
    lanes = width(x)
    real, imaginary = load(state, 0), load(state, lanes)
    for step in range(count):
        i = count - 1 - step if backward else step
        a, b = entry(sections, 4 * (at + i)), entry(sections, 4 * (at + i) + 1)
        gain = entry(sections, 4 * (at + i) + 2), entry(sections, 4 * (at + i) + 3)
        inlet = entry(feed, 2 * (fed + i)), entry(feed, 2 * (fed + i) + 1)
        if backward:
            gain, inlet = inlet, gain
        else:
            turned = subtract(multiply(a, real), multiply(b, imaginary))
            real, imaginary = turned, add(multiply(a, imaginary), multiply(b, real))
        value, total = load(x, lanes * i), load(y, lanes * i)
        total = subtract(add(total, multiply(gain[0], real)), multiply(gain[1], imaginary))
        store(y, lanes * i, total)
        real = add(real, multiply(inlet[0], value))
        imaginary = add(imaginary, multiply(inlet[1], value))
        if backward:
            turned = subtract(multiply(a, real), multiply(b, imaginary))
            real, imaginary = turned, add(multiply(a, imaginary), multiply(b, real))
    store(state, 0, real)
    store(state, lanes, imaginary)
