"""The variance of a sketch and its error, with more probes where the first ones fall short."""

from dataclasses import replace

import numpy as np

from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.basis import within
from xdiffcov.normalization.design import design, filled
from xdiffcov.normalization.estimate import Estimate, Request
from xdiffcov.normalization.probes import Kind, measure
from xdiffcov.runtime.arrays import FloatArray, IntArray

ACCURACY = 0.0025
"""The relative rms error of the factors that the default promises, or else warns."""

_AIM = 0.8 * ACCURACY  # leaves room for the error of the error estimate
_CROSSED = 0.001  # rms of the cross terms in 3D, where the worst cell has over 15 times as much
_GRAVE = 0.005  # the standard error of white noise that any one cell may keep
_DOUBT = 0.004  # the same as judged from the first few probes, which may be unlucky
_MARGIN = 1.3  # grains around those cells, beyond which a wall hardly changes the noise's share
_FEWEST_MORE = 64  # probes that repay cutting them out
_MOST_PROBES = 512
_SPARE_WORK = 1e11  # what the default may spend beyond those to reach its aim


class _Tally:
    """Each kind's part of the variance and the square of its error, as [kind, cell].

    Where there are groups, the first kind is the white noise that probes what they leave.

    Attributes
    ----------
    spent : The probes so far on the whole grid.
    """

    def __init__(self, request: Request, sketch: Sketch) -> None:
        self._request, self._sketch = replace(request, advance=bool), sketch
        self._layers, self._kinds = design(request, sketch)
        self.spent = sum(kind.probes for kind in self._kinds)
        self._grouped, self._white = len(self._layers) > 1, self._kinds[0].colours
        request.check_work(self.spent, sketch.work)
        self._shares, self._noise = measure(request, sketch, self._layers, self._kinds, 0)
        self._add_up()

    @property
    def variance(self) -> FloatArray:
        return self._shares.sum(axis=0, dtype=float)

    def _add_up(self) -> None:
        variance = self.variance
        # A factor has half the relative error of its variance.
        usable = variance > self._sketch.floor
        self._scale = np.divide(0.5, variance, where=usable, out=np.zeros(len(variance)))
        self._errors = np.array([self._mean_square(noise) for noise in self._noise])
        self.error = float(np.sqrt(self._errors.sum() + self._sketch.error**2))

    def _mean_square(self, noise: FloatArray) -> float:
        return float(np.mean(noise * self._scale**2))

    def again(self, number: int) -> Kind:
        """The next run of a kind. More colours help steeply, but noise gains only as their root."""
        kind, growth = self._kinds[number], 1.4 if self._grouped and number == 0 else 1.65
        return filled([replace(kind, colours=int(growth * kind.colours) + 1)])[0]

    def weakest(self) -> int | None:
        """The kind that gains most from another run. None once the aims are reached."""
        gains = self._errors / [self.again(n).probes for n in range(len(self._kinds))]
        if self.error <= _AIM:
            if self._request.ndim < 3 or self._errors[1:].sum() <= _CROSSED**2:
                return None
            gains[0] = 0
        elif self._grouped:
            gains[0] /= 1 + self._white / self.again(0).colours
        return int(gains.argmax())

    def repeat(self, number: int) -> None:
        """Run a kind again. The best mean of two runs weighs each by the other's error."""
        kind = self.again(number)
        (share,), (noise,) = measure(self._request, self._sketch, self._layers, [kind], self.spent)
        self._kinds[number], self.spent = kind, self.spent + kind.probes
        old = self._mean_square(noise) / (self._mean_square(noise) + self._errors[number] + 1e-300)
        if number == 0 and self._grouped:
            old = self._white / (self._white + kind.colours)
            self._white += kind.colours
        self._blend(number, slice(None), old, share, noise)
        self._add_up()

    def _blend(
        self, number: int, at: IntArray | slice, old: float, share: FloatArray, noise: FloatArray
    ) -> None:
        self._shares[number, at] = old * self._shares[number, at] + (1 - old) * share
        self._noise[number, at] = old**2 * self._noise[number, at] + (1 - old) ** 2 * noise

    def doubt(self, white: int | None = None) -> FloatArray:
        """The error of white noise at each cell. In a bay or a strait, groups leave much to it."""
        if not self._grouped:
            return np.zeros(len(self._scale))
        white = white or self._white
        error = self._shares[0] * np.sqrt(2 / white)
        if white > _FEWEST_MORE:  # enough batches to tell where signs cancel
            error = np.minimum(error, 2 * np.sqrt(self._noise[0]))
        return error * self._scale

    def mend(self, spare: float) -> bool:
        """Probe doubtful groups with more noise on their own, for the work of `spare` probes.

        False if they cannot be cut out.
        """
        sketch, white = self._sketch, self._white
        doubtful: IntArray = np.flatnonzero(self.doubt() > _DOUBT)
        while len(doubtful) and white < _MOST_PROBES:
            single, groups = self._layers[0], self._layers[1].groups
            assert groups is not None
            core = groups.around(doubtful)
            away = single.distances.away_from(core, _MARGIN * sketch.grain)
            cells = groups.around(np.flatnonzero(away < np.inf))
            if sketch.restrict is None or (part := sketch.restrict(cells)) is None:
                return white > self._white
            kind = Kind(0, range(0), max(white, _FEWEST_MORE))
            if (spare := spare - kind.probes * part.work / sketch.work) < 0:
                break
            layers, run = within(self._layers, cells), self.spent + white
            found = measure(self._request.on(cells), part, layers, [kind], run)
            share, noise = np.take(found, np.searchsorted(cells, core), axis=2)[:, 0]
            self._blend(0, core, white / (white + kind.colours), share, noise)
            white += kind.colours
            doubtful = core[self.doubt(white)[core] > _GRAVE]
        if white > self._white:
            self._add_up()
        return True


def survey(request: Request, sketch: Sketch) -> Estimate:
    """The variance from at most `samples` probes, or by default from enough for `ACCURACY`."""
    tally = _Tally(request, sketch)
    affordable = _SPARE_WORK / (max(sketch.work, 1e6) * request.repeats)
    usual = max(_MOST_PROBES, 2 * tally.spent)
    most = request.samples or np.clip(affordable, usual, 8 * usual)
    while (kind := tally.weakest()) is not None and tally.spent + tally.again(kind).probes <= most:
        tally.repeat(kind)
    while request.samples is None and not tally.mend(most - tally.spent):
        if tally.doubt().max() <= _GRAVE or tally.spent + tally.again(0).probes > most:
            break
        tally.repeat(0)
    return Estimate(tally.variance, tally.spent, tally.error)
