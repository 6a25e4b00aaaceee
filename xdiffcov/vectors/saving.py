"""A vector's layout in the file of an operator. docs/format.md specifies it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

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
    definition, labels, factors = scalar._definition, layout.labels[0], scalar._pipeline.factors
    if isinstance(definition.horizontal, Hodge):
        definition = replace(definition, horizontal=definition.horizontal.model)
    check_savable(definition)
    shown = xr.DataArray(np.nan, name="normalization")
    values: FloatArray = np.ones((1, 1))  # potentials have no factors
    if layout.vector.divergent is None:
        shown, values = scalar.normalization.compute(), factors.values()
    description = {**vars(layout.vector), "labels": [*map(_described, layout.labels)]}
    if isinstance(layout, Staggered):
        description |= {"ahead": layout.ahead, "shut": layout.shut}
    found = values, factors.method, factors.samples, factors.error
    saved = Saved(definition, layout.centres, *found, labels.order, labels.dtype.name)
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
        return Staggered(Vector(**fields), (u, v), saved.domain, ahead, shut)
    u, v = (replace(saved.domain.labels, order=each.order, dtype=dtype) for each in (u, v))
    return Collocated(Vector(**fields), (u, v), saved.domain)
