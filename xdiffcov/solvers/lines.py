"""Functions of the diffusion operator along the lines of an array, by recursive filters.

Appendices named here are those of Purser, Wu, Parrish and Roberts (2001).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xdiffcov.kernels.scans import admittance, factor, scan
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import AnyArray, FloatArray
from xdiffcov.solvers.fractions import Fractions
from xdiffcov.solvers.stencil import lanes

_LANES = lanes(float)
_THREAD_WORK = 100_000  # values that repay waking a thread


@dataclass(frozen=True, eq=False)
class Lines:
    """Parallel chains of cells, as arrays [line, cell]. One line stands for all if they are alike.

    Attributes
    ----------
    link : The conductance to the cell before; for the first cell, to the last.
    ends : [2, line, cell]: the conductance with which a line goes on for ever before the cell, or
        after it (Appendix B).
    """

    size: FloatArray
    link: FloatArray
    sink: FloatArray
    ends: FloatArray

    def merged(self) -> "Lines":
        """One line if the others are multiples of it, which gives the same symmetric operator."""
        for array in (self.size, self.link, self.sink, *self.ends):
            scaled = array / self.size[:, :1]
            if not (np.abs(scaled - scaled[:1]) <= 1e-11 * np.abs(scaled[:1])).all():
                return self
        return Lines(*(a[..., :1, :].copy() for a in (self.size, self.link, self.sink, self.ends)))

    def closed(self) -> "Lines":
        """These lines with walls at their ends."""
        return replace(self, ends=np.zeros_like(self.ends))

    @property
    def periodic(self) -> bool:
        return bool(self.link[:, 0].any())

    @property
    def bound(self) -> float:
        """A number that no eigenvalue exceeds."""
        total = self.link + np.roll(self.link, -1, axis=1) + self.ends.sum(axis=0) + self.sink
        return float(2 * (total / self.size).max())


@dataclass(frozen=True, eq=False)
class Sweep:
    """A matrix along each line, with arrays [pole, line, cell] as `kernels.scans` has them.

    Recursions pass between pieces of a line through `states`: complex [side, member, line, pole].
    """

    decay: AnyArray
    gain: AnyArray
    diagonal: FloatArray
    feed: AnyArray
    sides: tuple[bool, bool] = (True, True)

    @classmethod
    def of(cls, lines: Lines, function: Fractions) -> "Sweep":
        """The function of A, which is symmetric. Each fraction is a tridiagonal inverse."""
        decay, gain = np.empty((2, len(function.rates), *lines.size.shape), complex)
        ratio = np.sqrt(np.roll(lines.size, 1, axis=1) / lines.size)
        cyclic = lines.link[:, 0] > 0
        for pole, (rate, residue) in enumerate(zip(function.rates, function.residues, strict=True)):
            mass, link, ends = lines.size + rate * lines.sink, rate * lines.link, rate * lines.ends
            before, after = np.empty((2, *mass.shape), complex)
            admittance(mass, link, ends[0], cyclic, before)
            mirrored = (mass, np.roll(link, -1, axis=1), ends[1])
            admittance(*(np.ascontiguousarray(a[:, ::-1]) for a in mirrored), cyclic, after)
            decay[pole] = ratio * link / (link + np.roll(mass + before, 1, axis=1))
            gain[pole] = residue * lines.size / (mass + before + after[:, ::-1])
        diagonal = function.constant + gain.real.sum(axis=0)
        return cls(decay, gain, diagonal, np.ones_like(decay[:, 0]))

    def cholesky(self) -> "Sweep":
        """The lower factor of a matrix that all lines share, and that is not periodic."""
        for nugget in np.geomspace(1e-13, 1e-3, 21):
            diagonal, feed = self.diagonal.copy(), np.empty_like(self.feed)
            if factor(self.decay[:, 0], self.gain[:, 0], diagonal[0], feed, nugget):
                return Sweep(self.decay, self.gain, diagonal, feed, (True, False))
        raise ValueError("Rounding leaves this length no square root. Use a shorter one.")

    def transposed(self) -> "Sweep":
        return self if all(self.sides) else replace(self, sides=self.sides[::-1])

    @property
    def true_diagonal(self) -> FloatArray:
        """The diagonal of a symmetric sweep, with what comes back around a periodic line."""
        lap = self.decay.prod(axis=2, keepdims=True)
        return self.diagonal + 2 * (self.gain * lap / (1 - lap)).real.sum(axis=0)

    @property
    def lap(self) -> float:
        """The most that is left of a value once it has gone around a periodic line."""
        return float(np.abs(self.decay[:, self.decay[0, :, 0] != 0].prod(axis=2)).max(initial=0))

    def squared(self) -> Iterator["Sweep"]:
        """Sweeps that add up to the squares of a symmetric one's entries, if the `lap` is small.

        An entry is a sum over poles, and ``2 Re a Re b = Re ab + Re a b̄`` for each pair of them.
        """
        for pole, (decay, gain) in enumerate(zip(self.decay, self.gain, strict=True)):
            decays, gains = decay * self.decay[pole:], gain * self.gain[pole:]
            decays = np.concatenate([decays, decay * self.decay[pole:].conj()])
            gains = np.concatenate([gains, gain * self.gain[pole:].conj()])
            gains[:: len(gains) // 2] /= 2  # the other pairs come twice
            yield Sweep(decays, gains, self.diagonal**2 * (pole == 0), np.ones_like(decays[:, 0]))

    @cached_property
    def _packed(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        parts = np.stack([self.decay, self.gain], axis=-1).view(float)
        feed = np.ascontiguousarray(self.feed).view(float).ravel()
        if len(self.diagonal) == 1:
            return parts.ravel(), feed, self.diagonal.ravel()
        poles, lines, count = self.decay.shape
        spare = -lines % _LANES
        parts = np.pad(parts, ((0, 0), (0, spare), (0, 0), (0, 0)))
        parts = parts.reshape(poles, -1, _LANES, count, 4).transpose(1, 0, 3, 4, 2)
        diagonal = np.pad(self.diagonal, ((0, spare), (0, 0))).reshape(-1, _LANES, count)
        arrays = parts, diagonal.swapaxes(1, 2)
        pole_rows, own_rows = (np.ascontiguousarray(a).reshape(-1, _LANES) for a in arrays)
        return pole_rows, feed, own_rows

    def __call__(self, x: FloatArray, out: FloatArray) -> None:
        """Multiply whole lines x[member, line, cell]. `out` may be x."""
        states = None
        if self.decay[:, :, 0].any():  # one lap from rest tells what goes round (Appendix C)
            states = self.reconcile([self.piece(x, np.empty_like(x))], [x.shape[2]])[0]
        self.piece(x, out, states=states)

    def piece(
        self,
        x: FloatArray,
        out: FloatArray,
        corner: tuple[int, int] = (0, 0),
        states: AnyArray = None,
    ) -> AnyArray:
        """Multiply a piece that starts at a (line, cell), and return the states that leave it."""
        separate = int(len(self.diagonal) > 1)
        tile, lead = divmod(corner[0] * separate, _LANES)
        members, lines, _ = x.shape
        target = out
        if lead:  # the piece starts in the middle of a tile
            x = target = np.pad(x, ((0, 0), (lead, 0), (0, 0)))
        tiles, poles = -(-(lines + lead) // _LANES), len(self.decay)
        flat = np.zeros((2, members, tiles * _LANES, poles), complex)
        flat[:, :, lead : lead + lines] = 0 if states is None else states
        flat = flat.view(float).reshape(2, members, tiles, _LANES, poles, 2)
        packed = self._packed

        def run(span: AnyArray) -> None:
            own = slice(span[0], span[-1] + 1)
            chosen = slice(own.start * _LANES, own.stop * _LANES)
            state = flat[:, :, own].transpose(0, 1, 2, 4, 5, 3).copy()
            shape = self.decay.shape[2], corner[1], tile + int(span[0]), separate
            rows = state.reshape(*state.shape[:4], -1)
            scan(x[:, chosen], target[:, chosen], *packed, shape, self.sides, rows)
            flat[:, :, own] = state.transpose(0, 1, 2, 5, 3, 4)

        bands = min(threads.count(), tiles, x.size // _THREAD_WORK + 1)
        threads.each(run, np.array_split(np.arange(tiles), bands))
        if lead:
            out[...] = target[:, lead:]
        return flat.reshape(2, members, -1, 2 * poles).view(complex)[:, :, lead : lead + lines]

    def reconcile(
        self, leaving: Sequence[AnyArray], sizes: Sequence[int], first_line: int = 0
    ) -> list[AnyArray]:
        """The states that enter each piece, from those that leave it from rest (Appendix D)."""
        decay = self.decay
        if decay.shape[1] > 1:
            decay = decay[:, first_line : first_line + leaving[0].shape[2]]
        passed = np.multiply.reduceat(decay, np.cumsum([0, *sizes[:-1]]), axis=2).T
        entering = [np.empty_like(state) for state in leaving]
        for side, order in enumerate((range(len(sizes)), range(len(sizes))[::-1])):
            state = 0
            for number in order:
                state = passed[number] * state + leaving[number][side]
            state = state / (1 - passed.prod(axis=0)) if decay[:, :, 0].any() else 0
            for number in order:
                entering[number][side] = state
                state = passed[number] * state + leaving[number][side]
        return entering
