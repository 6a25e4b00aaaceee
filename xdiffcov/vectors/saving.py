"""A vector's layout in the file of an operator. docs/format.md specifies it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.grid import Grid
from xdiffcov.domain.labels import Labels
from xdiffcov.operator.operator import Operator
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.storage.locations import Address, Options
from xdiffcov.storage.operators import Saved, check_savable, write_operator
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.hodge import Hodge
from xdiffcov.vectors.layout import Layout
from xdiffcov.vectors.staggered import Staggered
from xdiffcov.vectors.vector import Vector


def save_vector(layout: Layout, scalar: Operator, path: Address, options: Options) -> None:
    """Write the cells, the model and the factors of the joined field, and the layout."""
    scalar = Operator(scalar._handle.ready(), scalar._method)
    definition, labels, factors = scalar._definition, layout.labels[0], scalar._pipeline.factors
    if isinstance(definition.horizontal, Hodge):
        definition = replace(definition, horizontal=definition.horizontal.model)
    check_savable(definition)
    shown = xr.DataArray(np.nan, name="normalization")
    values: FloatArray = np.ones((1, 1))  # potentials have no factors
    if layout.vector.divergent is None:
        shown, values = scalar.normalization.compute(), factors.values()
    description = {**vars(layout.vector), "labels": [*map(_described, layout.labels)]}
    cells = layout.centres
    if isinstance(layout, Staggered):
        pairs = zip(layout.shut, layout.arrangement.shapes, strict=True)
        shut = (np.broadcast_to(np.asarray(a), (len(a), *shape)) for a, shape in pairs)
        description |= {"ahead": layout.ahead, "shut": tuple(a.reshape(len(a), -1) for a in shut)}
        cells = replace(cells, provisional=layout.joined.provisional)
    found = values, factors.method, factors.samples, factors.error
    saved = Saved(definition, cells, *found, labels.order, labels.dtype.name)
    write_operator(path, saved._replace(vector=description), shown, options)


def _described(labels: Labels) -> dict[str, Any]:
    names = {"sizes": labels.sizes, "levels": labels.levels, "placing": labels.placing}
    return {**names, "coords": labels.coords, "order": labels.order}


def saved_layout(saved: Saved) -> Layout:
    """The reverse of `save_vector`."""
    fields, dtype = dict(saved.vector or {}), np.dtype(saved.dtype)
    u, v = (Labels(**each, dtype=dtype) for each in fields.pop("labels"))
    if fields["staggered"]:
        ahead, shut = fields.pop("ahead"), fields.pop("shut")
        shut = shut[0].reshape(-1, *u.layout[1:]), shut[1].reshape(-1, *v.layout[1:])
        return Staggered(Vector(**fields), (u, v), Grid(saved.domain), ahead, shut)
    u, v = (replace(saved.domain.labels, order=each.order, dtype=dtype) for each in (u, v))
    return Collocated(Vector(**fields), (u, v), Grid(saved.domain))
