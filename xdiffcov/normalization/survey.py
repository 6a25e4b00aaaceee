"""The variance of a sketch, and its error, from sums of basis vectors that lie far apart.

A probe is the sum, with random signs, of the vectors of one kind that have one colour. The squares
of the responses add up to the variance, plus cross terms between the vectors of each probe. A few
probes are run twice with other signs, and the difference measures those terms at every cell.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.basis import WIDTH, Layer, Probe, fields
from xdiffcov.normalization.design import Kind, design, filled
from xdiffcov.normalization.estimate import Estimate, Request
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray, IntArray

ACCURACY = 0.0025
"""The relative rms error of the factors that the default promises, or else warns."""

_AIM = 0.8 * ACCURACY  # leaves room for the error of the error estimate
_DOUBT = 0.006  # the standard error of white noise that any one cell may keep
_AMPLE = 6  # probes of noise for each cell of a group
_MOST_PROBES = 512
_SPARE_WORK = 1e11  # what the default may spend beyond those to reach its aim


class _Tally:
    """Each kind's part of the variance and the square of its error, as [kind, cell].

    Attributes
    ----------
    spent : The probes so far.
    white : Those among them that probe what the groups leave. Infinite without groups.
    """

    def __init__(self, request: Request, sketch: Sketch) -> None:
        self._request, self._sketch = request, sketch
        self._layers, self._kinds = design(request, sketch)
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

    def weakest(self) -> tuple[int, Kind] | None:
        """The kind that gains most from another run, and that run. None once the aim is reached."""
        # More colours help steeply, but noise gains only as the root of its probes.
        growth = [1.4 if self.white < np.inf else 1.65] + [1.65] * (len(self._kinds) - 1)
        runs = [
            filled([replace(kind, colours=int(factor * kind.colours) + 1)])[0]
            for kind, factor in zip(self._kinds, growth, strict=True)
        ]
        if self.error <= _AIM:
            return (0, runs[0]) if self.doubt().max() > _DOUBT else None
        gains = self._errors / [run.probes for run in runs]
        if self.white < np.inf:
            gains[0] /= 1 + self.white / runs[0].colours
        return int(gains.argmax()), runs[gains.argmax()]

    def doubt(self) -> FloatArray:
        """The error of white noise at each cell. In a bay or a strait, groups leave much to it."""
        if self.white == np.inf:
            return np.zeros(len(self.variance))
        # Where probes far outnumber the cells of a group, those have one each and less error.
        members = len(self.variance) / len(self._layers[1].identity)
        crowding = min(_AMPLE * members / self.white, 1) ** 1.5
        return self._shares[0] * self._scale * (np.sqrt(2 / self.white) * crowding)

    def mended(self) -> FloatArray | None:
        """The variance, with doubtful cells probed again on their own. None if that is no gain."""
        sketch = self._sketch
        if sketch.restrict is None:
            return None
        doubt = self.doubt()
        doubtful = np.flatnonzero(doubt > _DOUBT / 1.2)  # the doubt is itself noisy
        away = self._layers[0].distances.away_from(doubtful, sketch.reach)
        cells, samples = np.flatnonzero(away < np.inf), 2 * self.spent
        everywhere = max(self.white * ((doubt.max() / _DOUBT) ** 2 - 1), 2 * WIDTH) * sketch.work
        if 2 * len(cells) > len(away) or (part := sketch.restrict(cells)) is None:
            return None
        if samples * part.work > everywhere:
            return None
        request = replace(self._request.on(cells), samples=samples, advance=bool)
        variance = self.variance.copy()
        variance[doubtful] = _Tally(request, part).variance[np.searchsorted(cells, doubtful)]
        return variance

    def repeat(self, number: int, kind: Kind) -> None:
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
        if tally.error <= _AIM and (variance := tally.mended()) is not None:
            return Estimate(variance, tally.spent, tally.error)
        tally.repeat(*run)
    return Estimate(tally.variance, tally.spent, tally.error)


def _measure(
    request: Request, sketch: Sketch, layers: list[Layer], kinds: Sequence[Kind], run: int
) -> tuple[FloatArray, FloatArray]:
    """Each kind's part of the variance as [kind, cell], and the square of its error."""
    colourings = {
        layer: _colourings(layers, layer, [kind.colours for kind in same], request.ndim)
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
        batch = jobs[start : start + WIDTH]
        first = sketch.root(fields(layers, [probe for _, probe in batch]))
        second = first if sketch.then is None else sketch.then(first)
        paired = int(np.clip(len(pairs) - start, 0, WIDTH))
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
    starts = range(0, len(jobs), WIDTH)
    for terms in threads.imap(respond, starts):  # in a fixed order, whatever the threads
        for total, term in terms:
            total += term
        request.advance(1 / len(starts))
    return shares, noise


def _colourings(
    layers: list[Layer], layer: int, counts: list[int], ndim: int
) -> dict[int, IntArray]:
    if layer or len(layers) == 1:
        return layers[layer].distances.spread(counts, layers[layer].spacing, ndim)
    # What groups leave has responses that hardly pass them, so it is enough to take cells in turn.
    groups = layers[1].groups
    assert groups is not None
    turn = np.empty(len(groups.members), np.int32)
    turn[groups.members] = np.arange(len(turn), dtype=np.int32)
    return {count: turn % count for count in counts}


def _probes(
    request: Request, layer: Layer, kind: Kind, colour: IntArray, run: int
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
