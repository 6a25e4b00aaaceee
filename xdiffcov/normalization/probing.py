"""The default method: which variances are known, which are probed, and with what root."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from xdiffcov.filters.base import Filter
from xdiffcov.filters.sketch import Sketch
from xdiffcov.normalization.estimate import Estimate, Request, pooled
from xdiffcov.normalization.exact import one_by_one
from xdiffcov.normalization.survey import survey

_FEW = 512  # cells, which get a probe each
_FEWEST_SAMPLES = 8
_DIRECT = 1e-2  # the error of a root whose entries are squared, nearly all of which averages out

Shortcut = Callable[[Request, Sketch], Estimate | None]
"""Gives the variance of a sketch from that of one like it, if it can."""


def probing(request: Request, shortcut: Shortcut | None = None) -> Estimate:
    """The variance from at most `samples` probes, or by default from enough for `ACCURACY`."""
    term = request.filter
    if (known := term.known_variance()) is not None:
        return Estimate(known, 0, 0.0)
    if len(request.cells) <= (request.samples or _FEW):
        return one_by_one(request)
    if (request.samples or _FEW) < _FEWEST_SAMPLES:
        raise ValueError(
            f"samples={request.samples} is too few for probing. Give at least {_FEWEST_SAMPLES}."
        )
    if (direct := term.direct_variance(_DIRECT)) is not None:
        return Estimate(direct, 0, _DIRECT / 100)
    sketch = request.sketch()
    found = shortcut(request, sketch) if shortcut and sketch.restrict else None
    return _without_faint(request, sketch, found or survey(request, sketch))


def _without_faint(request: Request, sketch: Sketch, found: Estimate) -> Estimate:
    """Probe again, with the true root, the basins in which the sketch's error shows."""
    faint = found.variance < sketch.floor
    if not faint.any():
        return found
    basin = sparse.csgraph.connected_components(sketch.graph.conductance != 0, directed=False)[1]
    cells = np.flatnonzero(np.isin(basin, basin[faint]))
    term = request.filter.restrict(cells) if len(cells) < len(basin) else request.filter
    again, variance = replace(request.on(cells), filter=term, advance=bool), found.variance.copy()
    few = len(cells) <= (request.samples or _FEW)
    mended = one_by_one(again) if few else survey(again, Filter.sketch(term, request.ndim, 0))
    variance[cells] = mended.variance
    return pooled(variance, [found, mended], [len(basin) - len(cells), len(cells)])
