"""Probes, and the sums of the squares of the responses to them.

A probe is the sum, with random signs, of the vectors of one kind that have one colour. The squares
of the responses add up to the variance, plus cross terms between the vectors of each probe. A few
probes are run twice with other signs, and the difference measures those terms at every cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from xdiffcov.filters.sketch import Sketch
from xdiffcov.kernels.modes import sum_products
from xdiffcov.normalization.basis import WIDTH, Groups, Layer, fields
from xdiffcov.normalization.estimate import Request
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray

_TWINS = 16  # probes for each that is run twice
_MOST_TWINS = 4  # of a kind, since what they measure is averaged over all cells
_SIGNS = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1]])  # in a probe and in its twin, by two bits
_BYTE_SIGNS = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.float32) * 2 - 1


@dataclass(frozen=True)
class Kind:
    """Some modes of each group of a layer, and the number of colours for each of them.

    Without modes, it is so many probes of white noise, for what the groups leave. That comes first
    in any list of kinds.
    """

    layer: int
    modes: range
    colours: int

    @property
    def distinct(self) -> int:
        return self.colours * max(len(self.modes), 1)

    @property
    def twins(self) -> int:
        return min(-(-self.colours * len(self.modes) // _TWINS), _MOST_TWINS)

    @property
    def probes(self) -> int:
        return self.distinct + self.twins


class _Column(NamedTuple):
    """A probe of a `kind`, by its `number` among all kinds, or the `twin` of that probe."""

    kind: int
    number: int
    twin: int = 0


def measure(
    request: Request, sketch: Sketch, layers: Sequence[Layer], kinds: Sequence[Kind], run: int
) -> tuple[FloatArray, FloatArray]:
    """Each kind's part of the variance as [kind, cell], and the square of its error."""
    numbers = np.cumsum([0, *(kind.distinct for kind in kinds)]).tolist()
    columns, codes = _columns(kinds, numbers), _codes(request, layers, kinds, numbers, run)
    white = 0 if kinds[0].modes else kinds[0].colours
    weight = np.broadcast_to(np.float32(sketch.weight), len(sketch.graph))
    scale = 1 / np.sqrt(weight)

    def probes(start: int) -> FloatArray:
        batch, lanes = columns[start : start + WIDTH], min(white - start, WIDTH)
        used = {kinds[column.kind].layer for column in batch if kinds[column.kind].modes}
        amounts = {layer: _signs(batch, numbers[-1]).take(codes[layer], axis=0) for layer in used}
        if lanes > 0:
            assert layers[1].groups is not None
            amounts[0] = _white(request, layers[1].groups, (run, 0, start), lanes)
        return fields(layers, amounts, scale)

    def respond(start: int) -> list[tuple[FloatArray, FloatArray]]:
        sums, changes = _sums(sketch, probes(start), columns[start : start + WIDTH])
        terms = [(shares[kind], total) for kind, total in sums.items()]
        if start < white:
            terms.append((noise[0], sums[0] ** 2 / min(white - start, WIDTH)))
        for kind, change in changes:
            represented = kinds[kind].distinct / kinds[kind].twins
            terms.append((noise[kind], change**2 * (represented / 2)))
        return terms

    shares, noise = np.zeros((2, len(kinds), len(sketch.graph)), np.float32)
    starts = range(0, len(columns), WIDTH)
    for terms in threads.imap(respond, starts):  # in a fixed order, whatever the threads
        for total, term in terms:
            total += term
        request.advance(1 / len(starts))
    if white:  # its error is the scatter between its batches
        shares[0] /= white
        others, squares = -(-white // WIDTH) - 1, shares[0] ** 2
        scatter = np.maximum(noise[0] / white - squares, 0)
        noise[0] = scatter / others if others else squares * (2 / (white + 2))
    return shares * weight, noise * weight**2


def _columns(kinds: Sequence[Kind], numbers: list[int]) -> list[_Column]:
    """The noise, then the probes that are run twice, each with its twin, and all the others."""
    white: list[_Column] = []
    pairs, singles = white.copy(), white.copy()
    for index, kind in enumerate(kinds):
        own = range(numbers[index], numbers[index + 1])
        twice = [own[int((k + 0.5) * len(own) / kind.twins)] for k in range(kind.twins)]
        pairs += [_Column(index, number, twin) for number in twice for twin in (0, 1)]
        (singles if kind.modes else white).extend(_Column(index, n) for n in own if n not in twice)
    odd = len(white) % 2  # no batch may end within a pair
    return white + singles[:odd] + pairs + singles[odd:]


def _codes(
    request: Request, layers: Sequence[Layer], kinds: Sequence[Kind], numbers: list[int], run: int
) -> dict[int, IntArray]:
    """For each vector of a layer, four times the number of its probe plus two random bits.

    A vector that is in no probe has the number after the last. A slope is felt farthest along
    itself, so a group's shade says which of its slopes goes to which of its colour's probes.
    """
    codes = {}
    coloured = [(kind, first) for kind, first in zip(kinds, numbers, strict=False) if kind.modes]
    for number, same in groupby(coloured, lambda pair: pair[0].layer):
        own, layer = list(same), layers[number]
        wanted = [(kind.colours, len(kind.modes)) for kind, _ in own]
        colourings = layer.distances.spread(wanted, layer.spacing, request.ndim)
        bits = request.bits((run, number), layer.identity)
        code = np.full((len(bits), request.ndim + 1 if number else 1), 4 * numbers[-1])
        for (kind, first), shaded in zip(own, colourings, strict=True):
            shade = shaded % len(kind.modes)
            for mode in kind.modes:
                probe = first + shaded - shade + (shade + mode) % len(kind.modes)
                code[:, mode] = 4 * probe + (bits >> 2 * mode & 3)
        codes[number] = code.ravel()
    return codes


def _signs(batch: Sequence[_Column], count: int) -> FloatArray:
    """What a vector with each code adds to each lane, out of `count` probes."""
    table = np.zeros((count + 1, 4, WIDTH), np.float32)
    _, numbers, twins = np.transpose(batch)
    table[numbers, :, np.arange(len(batch))] = _SIGNS[twins]
    return table.reshape(-1, WIDTH)


def _white(request: Request, groups: Groups, stream: tuple[int, ...], lanes: int) -> FloatArray:
    """Random signs as [cell, lane], in so many `lanes`.

    The cells of a run take the rows of a Hadamard matrix, so that their cross terms cancel.
    """
    common, own = request.bits(stream, np.stack([groups.leader, request.cells]))
    bits = (common ^ -(own >> WIDTH & 1)).astype(np.uint16) ^ _hadamard().take(groups.place)
    z = _BYTE_SIGNS.take(bits.view(np.uint8), axis=0).reshape(-1, WIDTH)
    z[:, lanes:] = 0
    return z


@cache
def _hadamard() -> IntArray:
    """Its rows, as bits. SciPy imports its linear algebra only when that is used."""
    return ((scipy.linalg.hadamard(WIDTH) < 0) @ 2 ** np.arange(WIDTH)).astype(np.uint16)


def _sums(
    sketch: Sketch, z: FloatArray, batch: Sequence[_Column]
) -> tuple[dict[int, FloatArray], list[tuple[int, FloatArray]]]:
    """The squared responses to z summed by kind, and how each twin's differs, with its kind."""
    first = np.ascontiguousarray(sketch.root(z))
    second = first if sketch.then is None else np.ascontiguousarray(sketch.then(first))
    kinds = sorted({column.kind for column in batch})
    twins = [lane for lane, column in enumerate(batch) if column.twin]
    mix = np.zeros((len(kinds) + len(twins), WIDTH), np.float32)
    for lane, column in enumerate(batch):
        mix[kinds.index(column.kind), lane] = not column.twin
    for row, lane in enumerate(twins, len(kinds)):
        mix[row, lane - 1 : lane + 1] = 1, -1
    sums = np.empty((len(mix), len(z)), np.float32)
    sum_products(first, second, mix, sums)
    changes = [(batch[lane].kind, sums[row]) for row, lane in enumerate(twins, len(kinds))]
    return dict(zip(kinds, sums, strict=False)), changes
