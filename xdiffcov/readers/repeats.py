"""Freeing longitudes and latitudes of the dimensions that merely repeat them.

``xr.concat`` spreads them over the members that it joins, and some files hold a list of cells as
an array of one row. Such a dimension would be taken for the rows of the grid.
"""

from collections.abc import Hashable

import numpy as np

from xdiffcov.domain.arrays import static
from xdiffcov.readers.conventions import is_panel, is_time, named_dims
from xdiffcov.readers.listed import Listed
from xdiffcov.readers.metadata import Metadata, Pair
from xdiffcov.readers.roles import LAT, LON, System

_MOST_REPEATS = 1000
_SEEN = 32  # cells along each other dimension


def without_repeats(metadata: Metadata) -> Metadata:
    """`metadata`, with its longitudes and latitudes on only the dimensions that place cells."""
    ys, xs = ([a for a in metadata.candidates(role) if a.ndim > 1] for role in (LAT, LON))
    pairs = (Pair(y, x) for y in ys for x in xs if set(y.dims) == set(x.dims) and y.name != x.name)
    if (pair := next(pairs, None)) is None:
        return metadata
    spatial = [dim for dim in pair.y.dims if not is_time(dim)]
    long = [dim for dim in spatial if pair.y.sizes[dim] > 1]
    named = named_dims(spatial) or ()
    doubtful = (dim for dim in long if dim not in named and not is_panel(dim))
    repeated = [dim for dim in doubtful if len(long) > 1 and _repeats(pair, dim)]
    rest = [dim for dim in long if dim not in repeated]
    single = [dim for dim in spatial if dim not in long]
    if single and len(rest) < 2:  # a section keeps its one row
        listed = len(rest) == 1 and Listed(System.SPHERE, pair, str(rest[0])).covers_a_surface()
        single = single if listed else []
    if not (repeated or single):
        return metadata
    found = metadata.joined({}, {})
    for name, variable in metadata.variables.items():
        if set(variable.dims) == set(pair.y.dims):  # areas and masks too, but those may differ
            spare = single + repeated * (name in (pair.y.name, pair.x.name))
            found.variables[name] = variable.isel(dict.fromkeys(spare, 0))
    return found


def _repeats(pair: Pair, dim: Hashable) -> bool:
    """Whether the first cells are at several places, and at the same ones all along `dim`."""
    if pair.y.sizes[dim] > _MOST_REPEATS:
        return False
    others = [d for d in pair.y.dims if d != dim and not is_time(d)]
    first = dict.fromkeys(others, slice(_SEEN))
    seen = [static(array.isel(first), (dim, *others)) for array in pair]
    places = np.stack([array.values for array in seen], axis=-1).reshape(len(seen[0]), -1, 2)
    known = places[:, np.isfinite(places[0]).all(axis=1)]
    return bool((known == known[0]).all() and (known != known[:, :1]).any())
