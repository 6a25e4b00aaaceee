"""Probing only where a level differs from the first, whose variance serves everywhere else."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdiffcov.filters.parts import find
from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.distances import Distances
from xdiffcov.normalization.estimate import Estimate, Request, pooled
from xdiffcov.normalization.survey import survey
from xdiffcov.runtime.arrays import FloatArray, IntArray

_SAME = 1e-6  # thicknesses in proportion, as far as a file in float32 can say
_MOST = 0.85  # of the cells, beyond which cutting them out saves nothing


@dataclass(frozen=True, eq=False)
class Signature:
    """A level's `cells`, each with a number that changes with its row of the diffusion operator."""

    cells: IntArray
    values: FloatArray

    @classmethod
    def of(cls, request: Request, sketch: Sketch) -> "Signature":
        graph, root = sketch.graph, np.sqrt(sketch.graph.size)
        random = 1 + request.bits((), request.cells) / 2.0**63
        row = graph.diagonal + graph.conductance @ (random / root) / root
        return cls(request.cells, 1 + row)


def updated(
    request: Request, sketch: Sketch, first: Signature, known: Callable[[], Estimate]
) -> Estimate | None:
    """The variance of a level, given that `known` of the `first`. None if they share too little."""
    assert sketch.restrict is not None
    values, place = Signature.of(request, sketch).values, find(first.cells, request.cells)
    changed = (place < 0) | (np.abs(values - first.values[place]) > _SAME * np.abs(values))
    if changed.mean() > _MOST / 4:
        return None
    if not changed.any():
        return Estimate(known().variance[place], known().samples, known().error)
    reach = sketch.reach
    away = Distances.of(sketch.graph).away_from(np.flatnonzero(changed), 2 * reach)
    cells = np.flatnonzero(away <= 2 * reach)  # the walls of the cut must be out of reach too
    if len(cells) > _MOST * len(away) or (part := sketch.restrict(cells)) is None:
        return None
    fresh, stale = survey(request.on(cells), part), away <= reach
    variance = known().variance[place]
    variance[stale] = fresh.variance[stale[cells]]
    return pooled(variance, [fresh, known()], [int(stale.sum()), int((~stale).sum())])
