"""The variance of a sketch, and its error, from sums of basis vectors that lie far apart.

A probe is the sum, with random signs, of the vectors of one kind that have one colour. The squares
of the responses add up to the variance, plus cross terms between the vectors of each probe. A few
probes are run twice with other signs, and the difference measures those terms at every cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.basis import Layer, Probe, fields, layers_of
from xdiffcov.normalization.estimate import Estimate, Request
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.solvers.stencil import lanes

ACCURACY = 0.0025
"""The relative rms error of the factors that the default promises, or else warns."""

_AIM = 0.8 * ACCURACY  # leaves room for the error of the error estimate
_WORST = 0.017  # of white noise at the worst cell; the true error there is about half of that
_AMPLE = 6  # probes of noise for each cell of a group
_SPACING = {2: 1.1, 3: 1.0}  # of the groups, in grains, by dimension
_LAYER_RATIO = 3.0  # of the spacings of two layers, at most
_STRETCH = 1.5  # of extent over grain, up to which more colours are cheaper than another layer
_COLOURS = {2: (21, 35, 24), 3: (90, 94, 56)}  # of cells, constants and slopes, by dimension
_LAYERED = 1.4  # times as many for the constants, where the tails call for several layers
_TWINS = 16  # probes for each that is run twice
_SMALL = 10_000  # cells, on which twice the probes take only a moment
_MOST_PROBES = 512
_SPARE_WORK = 1e11  # what the default may spend beyond those to reach its aim
_WIDTH = lanes(np.float32)


@dataclass(frozen=True)
class _Kind:
    """Some modes of each group of a layer, and the number of colours for each of them."""

    layer: int
    modes: range
    colours: int

    @property
    def twins(self) -> int:
        return -(-self.colours * len(self.modes) // _TWINS)

    @property
    def probes(self) -> int:
        return self.colours * len(self.modes) + self.twins


class _Tally:
    """Each kind's part of the variance and the square of its error, as [kind, cell].

    Attributes
    ----------
    spent : The probes so far.
    white : Those among them that probe what the groups leave. Infinite without groups.
    """

    def __init__(self, request: Request, sketch: Sketch) -> None:
        self._request, self._sketch = request, sketch
        self._layers, self._kinds = _design(request, sketch)
        self.spent = sum(kind.probes for kind in self._kinds)
        self.white = self._kinds[0].colours if len(self._layers) > 1 else np.inf
        request.check_work(self.spent, sketch.work)
        self._shares, self._noise = _measure(request, sketch, self._layers, self._kinds, 0)
        self._add_up()

    def _add_up(self) -> None:
        variance = self._shares.sum(axis=0, dtype=float)
        self.variance = variance * self._sketch.weight
        # A factor has half the relative error of its variance.
        usable = self.variance > self._sketch.floor
        self._scale = np.divide(0.5, variance, where=usable, out=np.zeros(len(variance)))
        self._errors = np.array([self._mean_square(noise) for noise in self._noise])
        self.error = float(np.sqrt(self._errors.sum() + self._sketch.error**2))

    def _mean_square(self, noise: FloatArray) -> float:
        return float(np.mean(noise * self._scale**2))

    def weakest(self) -> tuple[int, _Kind] | None:
        """The kind that gains most from another run, and that run. None once the aim is reached."""
        # More colours help steeply, but noise gains only as the root of its probes.
        growth = [1.4 if self.white < np.inf else 1.65] + [1.65] * (len(self._kinds) - 1)
        runs = [
            _filled([replace(kind, colours=int(factor * kind.colours) + 1)])[0]
            for kind, factor in zip(self._kinds, growth, strict=True)
        ]
        if self.error <= _AIM:
            return (0, runs[0]) if self._worst() > _WORST else None
        gains = self._errors / [run.probes for run in runs]
        if self.white < np.inf:
            gains[0] /= 1 + self.white / runs[0].colours
        return int(gains.argmax()), runs[gains.argmax()]

    def _worst(self) -> float:
        """The error of white noise where a bay or a strait makes the groups leave most to it."""
        if self.white == np.inf:
            return 0.0
        # Where probes far outnumber the cells of a group, those have one each and less error.
        members = len(self.variance) / len(self._layers[1].identity)
        crowding = min(_AMPLE * members / self.white, 1) ** 1.5
        return float((self._shares[0] * self._scale).max() * np.sqrt(2 / self.white) * crowding)

    def repeat(self, number: int, kind: _Kind) -> None:
        """Run a kind again. The best mean of two runs weighs each by the other's error."""
        quiet = replace(self._request, advance=bool)
        (share,), (noise,) = _measure(quiet, self._sketch, self._layers, [kind], self.spent)
        self._kinds[number], self.spent = kind, self.spent + kind.probes
        old = self._mean_square(noise) / (self._mean_square(noise) + self._errors[number] + 1e-300)
        if number == 0 and self.white < np.inf:
            old, self.white = self.white / (self.white + kind.colours), self.white + kind.colours
        self._shares[number] = old * self._shares[number] + (1 - old) * share
        self._noise[number] = old**2 * self._noise[number] + (1 - old) ** 2 * noise
        self._add_up()


def survey(request: Request, sketch: Sketch) -> Estimate:
    """The variance from at most `samples` probes, or by default from enough for `ACCURACY`."""
    tally = _Tally(request, sketch)
    affordable = _SPARE_WORK / (max(sketch.work, 1e6) * request.repeats)
    usual = max(_MOST_PROBES, 2 * tally.spent)
    most = request.samples or np.clip(affordable, usual, 8 * usual)
    while (run := tally.weakest()) and tally.spent + run[1].probes <= most:
        tally.repeat(*run)
    return Estimate(tally.variance, tally.spent, tally.error)


def _design(request: Request, sketch: Sketch) -> tuple[list[Layer], list[_Kind]]:
    """The layers that span the sketch's scales, and colours that usually reach the aim."""
    ndim, span = request.ndim, sketch.extent / sketch.grain
    extra = int(np.ceil(np.log(max(span / _STRETCH, 1)) / np.log(_LAYER_RATIO)))
    if request.samples and request.samples < 50 * (1 + extra):
        extra = 0
    room = span ** (ndim / 2)
    shares = [1, _LAYERED, 1] if extra else [1, room, room]
    single, constants, slopes = np.multiply(_COLOURS[ndim], shares)
    usual = single + (1 + extra) * (constants + ndim * slopes)
    # The more cells a length has, the more intricate a coast can be within a group.
    cells = np.sqrt(np.median(sketch.graph.diagonal[:: len(sketch.graph) // 500 + 1]) / (2 * ndim))
    plenty = np.interp(cells * sketch.grain, [2.5, 5, 10], [1, 1.15, 1.3])
    if len(sketch.graph) * request.repeats <= _SMALL:
        plenty *= 2
    if request.samples:
        plenty = request.samples / usual * (1 - 1 / _TWINS)
    # More probes can keep finer groups apart, which leave less to the single cells.
    finer = np.clip(plenty, 0.4, 2) ** (1 / ndim) * max(plenty / 2, 1) ** (0.5 / ndim)
    spacings = np.geomspace(sketch.grain, sketch.extent, extra + 1) * _SPACING[ndim] / finer
    layers = layers_of(sketch.graph, request.cells, request.points, spacings.tolist(), ndim)
    wanted = [(0, range(1), single if len(layers) > 1 else constants)]
    for number in range(1, len(layers)):
        wanted += [(number, range(1), constants), (number, range(1, ndim + 1), slopes)]
    kinds = [_Kind(layer, modes, max(round(n * plenty), 1)) for layer, modes, n in wanted]
    return layers, _filled(kinds, request.samples)


def _filled(kinds: list[_Kind], budget: int | None = None) -> list[_Kind]:
    """The kinds with colours in the same proportions, for a `budget` or for whole batches."""
    total = sum(kind.probes for kind in kinds)
    budget = budget or _WIDTH * max(round(total / _WIDTH), 1)
    factor = budget / total
    while True:
        scaled = [replace(k, colours=max(round(k.colours * factor), 1)) for k in kinds]
        if sum(kind.probes for kind in scaled) <= budget or factor * total < 1:
            return scaled
        factor *= 0.99


def _measure(
    request: Request, sketch: Sketch, layers: list[Layer], kinds: Sequence[_Kind], run: int
) -> tuple[FloatArray, FloatArray]:
    """Each kind's part of the variance as [kind, cell], and the square of its error."""
    colourings = {
        layer: _colourings(layers, layer, [kind.colours for kind in same])
        for layer, same in groupby(kinds, lambda kind: kind.layer)
    }
    pairs, singles = [], []
    for number, kind in enumerate(kinds):
        colour = colourings[kind.layer][kind.colours]
        probes, twins = _probes(request, layers[kind.layer], kind, colour, run)
        for index, probe in enumerate(probes):
            if index in twins:
                pairs += [(number, probe), (number, twins[index])]
            else:
                singles.append((number, probe))
    jobs = pairs + singles

    def respond(start: int) -> list[tuple[FloatArray, FloatArray]]:
        batch = jobs[start : start + _WIDTH]
        first = sketch.root(fields(layers, [probe for _, probe in batch], _WIDTH))
        second = first if sketch.then is None else sketch.then(first)
        paired = int(np.clip(len(pairs) - start, 0, _WIDTH))
        terms: list[tuple[FloatArray, FloatArray]] = []
        for column in range(0, paired, 2):
            one, other = (first[:, k] * second[:, k] for k in (column, column + 1))
            number = batch[column][0]
            represented = kinds[number].probes / kinds[number].twins - 1
            terms += [
                (shares[number], one),
                (noise[number], (one - other) ** 2 * (represented / 2)),
            ]
        for number, same in groupby(range(paired, len(batch)), lambda k: batch[k][0]):
            columns = list(same)
            chosen = slice(columns[0], columns[-1] + 1)
            terms.append(
                (shares[number], np.einsum("cp,cp->c", first[:, chosen], second[:, chosen]))
            )
        return terms

    shares, noise = np.zeros((2, len(kinds), len(sketch.graph)), np.float32)
    starts = range(0, len(jobs), _WIDTH)
    for terms in threads.imap(respond, starts):  # in a fixed order, whatever the threads
        for total, term in terms:
            total += term
        request.advance(1 / len(starts))
    return shares, noise


def _colourings(layers: list[Layer], layer: int, counts: list[int]) -> dict[int, IntArray]:
    if layer or len(layers) == 1:
        return layers[layer].distances.spread(counts, layers[layer].spacing)
    # What groups leave has responses that hardly pass them, so it is enough to take cells in turn.
    turn = np.empty(len(layers[0].identity), np.int32)
    turn[layers[1].members] = np.arange(len(turn), dtype=np.int32)
    return {count: turn % count for count in counts}


def _probes(
    request: Request, layer: Layer, kind: _Kind, colour: IntArray, run: int
) -> tuple[list[Probe], dict[int, Probe]]:
    """The probes of a kind, and for some of their numbers the same with other signs."""
    order = np.argsort(colour.astype(np.min_scalar_type(kind.colours)), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(colour, minlength=kind.colours))[:-1])
    bits = request.bits((run, kind.layer, kind.modes.start), layer.identity)
    stride = request.ndim + 1 if kind.layer else 1
    chosen = [(mode, some) for mode in kind.modes for some in groups]

    def probe(index: int, twin: int) -> Probe:
        mode, some = chosen[index]
        signs = (bits[some] >> (2 * mode + twin) & 1) * 2 - 1
        return Probe(kind.layer, some * stride + mode, signs)

    twice = ((np.arange(kind.twins) + 0.5) * len(chosen) / kind.twins).astype(int).tolist()
    return [probe(index, 0) for index in range(len(chosen))], {i: probe(i, 1) for i in twice}
