"""The layers of groups for a sketch, and how many probes each kind of mode gets at first."""

from dataclasses import replace

import numpy as np

from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.basis import WIDTH, Layer, layers_of
from xdiffcov.normalization.estimate import Request
from xdiffcov.normalization.probes import Kind
from xdiffcov.runtime.arrays import FloatArray

_SPACING = {2: 1.1, 3: 0.96}  # of the groups, in grains, by dimension
_LAYER_RATIO = 3.0  # of the spacings of two layers, at most
_STRETCH = 1.5  # of extent over grain, up to which more colours are cheaper than another layer
_COLOURS = {2: (32, 33, 21), 3: (64, 133, 65)}  # of noise, constants and slopes, by dimension
_INNER, _OUTER = (2.25, 1.4), (1.15, 1.1)  # times as many of the last two, with several layers
_SMALL = 20_000  # cells, on which twice the probes take only a moment
_PLAIN = 0.1  # of the coordinates stays unsmoothed, since smoothing levels a small lake


def design(request: Request, sketch: Sketch) -> tuple[list[Layer], list[Kind]]:
    """The layers that span the sketch's scales, and colours that usually reach the aim."""
    ndim, span = request.ndim, sketch.extent / sketch.grain
    extra = int(np.ceil(np.log(max(span / _STRETCH, 1)) / np.log(_LAYER_RATIO)))
    if request.samples and request.samples < 50 * (1 + extra):
        extra = 0
    diagonal = np.median(sketch.graph.diagonal[:: len(sketch.graph) // 500 + 1])
    cells = sketch.grain * np.sqrt(diagonal / (2 * ndim))  # in a grain
    # Groups of a few cells lie further apart than their spacing says, and need fewer colours.
    room = np.interp(cells, [2.5, 3.5], [1, 1.2]) if ndim == 2 else 1
    white, usual = _COLOURS[ndim][0], np.array(_COLOURS[ndim][1:])
    inner, outer = usual * _INNER, usual * (_OUTER if extra else max(room, span ** (ndim / 2)))
    plenty = 2 if len(sketch.graph) * request.repeats <= _SMALL else 1
    if request.samples:
        plenty = request.samples / (white + (extra * inner + outer) @ [1, ndim])
    # More probes can keep finer groups apart, which leave less to the noise.
    finer = np.clip(plenty, 0.4, 2) ** (1 / ndim) * max(plenty / 2, 1) ** (0.5 / ndim)
    # The more cells a length has, the more intricate a coast can be within a group.
    finer *= np.interp(cells, [6, 12], [1, 1.1])
    spacings = np.geomspace(sketch.grain, sketch.extent, extra + 1) * _SPACING[ndim] / finer
    points = _smoothed(request.points, sketch) if ndim == 3 else request.points
    layers = layers_of(sketch.graph, request.cells, points, spacings.tolist(), ndim)
    wanted = [(0, range(0), white) if len(layers) > 1 else (0, range(1), outer[0])]
    for number in range(1, len(layers)):
        constants, slopes = inner if number < len(layers) - 1 else outer
        wanted += [(number, range(1), constants), (number, range(1, ndim + 1), slopes)]
    kinds = [Kind(layer, modes, max(round(n * plenty), 1)) for layer, modes, n in wanted]
    return layers, filled(kinds, request.samples)


def _smoothed(points: FloatArray, sketch: Sketch) -> FloatArray:
    """Coordinates that bend with tilted surfaces, as the responses do, if the root averages."""
    if sketch.restrict is None or sketch.then or not np.isfinite(points).all():
        return points
    z, axes = np.ones((len(points), WIDTH), np.float32), points.shape[1]
    z[:, :axes] = centred = points - points[len(points) // 2]
    z = sketch.root(z)
    return _PLAIN * centred + z[:, :axes] * ((1 - _PLAIN) / z[0, -1])


def filled(kinds: list[Kind], budget: int | None = None) -> list[Kind]:
    """The kinds with colours in about the same proportions, for a `budget` or for whole batches.

    Noise gets batches of its own if it can, since its signs cancel best in those.
    """
    total = sum(kind.probes for kind in kinds)
    budget = budget or WIDTH * max(round(total / WIDTH), 1)
    batches = 0 if kinds[0].modes else budget / total * kinds[0].colours / WIDTH
    fixed = [replace(kinds[0], colours=WIDTH * round(batches))] if batches > 0.9 else []
    left = total - sum(kind.probes for kind in kinds[: len(fixed)])
    factor = 1.02 * (budget - sum(kind.probes for kind in fixed)) / max(left, 1)
    while True:
        rest = [replace(k, colours=max(round(k.colours * factor), 1)) for k in kinds[len(fixed) :]]
        if sum(kind.probes for kind in fixed + rest) <= budget or factor * total < 1:
            return fixed + rest
        factor *= 0.99
