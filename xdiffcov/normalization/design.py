"""The layers of groups for a sketch, and how many probes each kind of mode gets at first."""

from dataclasses import dataclass, replace

import numpy as np

from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.basis import WIDTH, Layer, layers_of
from xdiffcov.normalization.estimate import Request

_SPACING = {2: 1.1, 3: 1.0}  # of the groups, in grains, by dimension
_LAYER_RATIO = 3.0  # of the spacings of two layers, at most
_STRETCH = 1.5  # of extent over grain, up to which more colours are cheaper than another layer
_COLOURS = {2: (21, 35, 24), 3: (96, 146, 56)}  # of cells, constants and slopes, by dimension
_LAYERED = 1.4  # times as many for the constants, where the tails call for several layers
_TWINS = 16  # probes for each that is run twice
_SMALL = 10_000  # cells, on which twice the probes take only a moment


@dataclass(frozen=True)
class Kind:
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


def design(request: Request, sketch: Sketch) -> tuple[list[Layer], list[Kind]]:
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
    kinds = [Kind(layer, modes, max(round(n * plenty), 1)) for layer, modes, n in wanted]
    return layers, filled(kinds, request.samples)


def filled(kinds: list[Kind], budget: int | None = None) -> list[Kind]:
    """The kinds with colours in the same proportions, for a `budget` or for whole batches."""
    total = sum(kind.probes for kind in kinds)
    budget = budget or WIDTH * max(round(total / WIDTH), 1)
    factor = budget / total
    while True:
        scaled = [replace(k, colours=max(round(k.colours * factor), 1)) for k in kinds]
        if sum(kind.probes for kind in scaled) <= budget or factor * total < 1:
            return scaled
        factor *= 0.99
