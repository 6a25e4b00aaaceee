"""Graphs whose rows are uniform, which a transform along the rows turns into chains."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.solvers.base import Evaluator
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Spectrum

_EQUAL = 1e-10


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of `width` cells, after and before single cells at the poles if there are `caps`.

    `modes` is the graph of (row, wavenumber), in which a cap is a row like any other.
    """

    width: int
    periodic: bool
    caps: tuple[bool, bool]
    modes: Graph


def uniform_rows(graph: Graph) -> Rows | None:
    """The rows of a graph in which nothing varies along them, as on a globe without land."""
    matrix, count = graph.conductance, len(graph)
    around = matrix.indices[matrix.indptr[count // 2] : matrix.indptr[count // 2 + 1]]
    width = int(np.abs(around - count // 2).max(initial=0))
    if width < 8 or count < 3 * width or count % width > 2:
        return None
    degree = np.diff(matrix.indptr)
    caps = bool(degree[0] == width), bool(degree[-1] == width)
    if count % width != sum(caps):
        return None
    # Each cap is repeated along a row of its own, and shares its size out.
    cell = np.pad(np.arange(count), [((width - 1) * caps[0], (width - 1) * caps[1])], "edge")
    cell = cell.reshape(-1, width)
    share = np.where(cell[:, 0] == cell[:, 1], width, 1)[:, None]
    size, sink = graph.size[cell] / share, graph.sink[cell] / share
    if not (_uniform(size) and _uniform(sink)):
        return None
    along, onward = (
        matrix[first.ravel(), second.ravel()].reshape(first.shape)
        for first, second in ((cell, np.roll(cell, -1, axis=1)), (cell[:-1], cell[1:]))
    )
    periodic = bool(along[:, -1].any())
    complete = 2 * (np.count_nonzero(along) + np.count_nonzero(onward)) == matrix.nnz
    if not (complete and _uniform(onward) and _uniform(along if periodic else along[:, :-1])):
        return None
    angle = np.pi * (2 * np.arange(width // 2 + 1) if periodic else np.arange(width)) / width
    sink = sink[:, :1] + along[:, :1] * (2 * np.sin(angle / 2)) ** 2
    onward = np.repeat(onward[:, :1], len(angle), axis=1)
    for present, row in zip(caps, (0, -1), strict=True):
        if present:  # every wave but the mean is zero at a pole
            sink[1 if row == 0 else -2, 1:] += onward[row, 1:]
            onward[row, 1:] = 0
    offsets = [len(angle), -len(angle)]
    links = sparse.diags_array([onward.ravel()] * 2, offsets=offsets, format="csr")
    links.eliminate_zeros()
    modes = Graph(np.repeat(size[:, 0], len(angle)), links, sink.ravel())
    return Rows(width, periodic, caps, modes)


def _uniform(values: FloatArray) -> bool:
    return bool((np.abs(values - values[:, :1]) <= _EQUAL * np.abs(values[:, :1])).all())


class Zonal(Evaluator):
    """Runs an evaluator on the modes of uniform rows, with one transform there and one back."""

    name = "implicit by FFT"
    reach = None

    def __init__(self, rows: Rows, inner: Evaluator) -> None:
        self._rows, self._inner = rows, inner
        self.steps, self.error, self.nbytes = inner.steps, inner.error, inner.nbytes
        self.work = (1 + rows.periodic) * (inner.work + 40 * len(rows.modes))

    def for_spectrum(self, spectrum: Spectrum, tol: float) -> "Zonal | None":
        inner = self._inner.for_spectrum(spectrum, tol)
        return None if inner is None else Zonal(self._rows, inner)

    def __call__(self, x: FloatArray) -> FloatArray:
        width, (first, last), members = self._rows.width, self._rows.caps, x.shape[1]
        field = np.pad(x.astype(float), [((width - 1) * first, (width - 1) * last), (0, 0)], "edge")
        field = field.reshape(-1, width, members)
        if self._rows.periodic:
            waves = np.ascontiguousarray(fft.rfft(field, axis=1))
            waves = self._inner(waves.view(float).reshape(-1, 2 * members))
            field = fft.irfft(waves.view(complex).reshape(len(field), -1, members), width, axis=1)
        else:
            waves = self._inner(fft.dct(field, axis=1).reshape(-1, members))
            field = fft.idct(waves.reshape(field.shape), axis=1)
        flat = field.reshape(-1, members)
        return flat[(width - 1) * first : len(flat) - (width - 1) * last].astype(x.dtype)
