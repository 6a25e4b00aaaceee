"""From a Vector and the user's keywords to its operator."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.models.base import Anisotropy, Model, SpectralModel
from xdiffcov.models.mixture import Mixture, as_model
from xdiffcov.models.spline import Spline
from xdiffcov.operator.build import operator_for
from xdiffcov.operator.operator import Operator
from xdiffcov.readers.coordinates import find_coordinates
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import System
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.runtime.options import OPTIONS
from xdiffcov.vectors.collocated import Unread
from xdiffcov.vectors.components import Components
from xdiffcov.vectors.face_tiles import padded
from xdiffcov.vectors.hodge import Hodge
from xdiffcov.vectors.layout import Layout, chunked_like, stand_in
from xdiffcov.vectors.operator import VectorOperator
from xdiffcov.vectors.potentials import PotentialOperator
from xdiffcov.vectors.reading import read_layout
from xdiffcov.vectors.staggered import Staggered
from xdiffcov.vectors.vector import NotAsVectorError, Vector

DOMAIN_KEYWORDS = "mask", "regions"


def layout_for(dataset: xr.Dataset, vector: Vector, options: Any) -> Layout:
    """Where a vector lies, by those of the keywords that choose cells."""
    given = {key: options[key] for key in DOMAIN_KEYWORDS if options.get(key) is not None}
    return read_layout(dataset, vector, options.get("grid"), **given)


def vector_operator(dataset: xr.Dataset, vector: Vector, **options: Any) -> VectorOperator:
    """The operator of a vector. ``diffcov.operator`` documents the keywords."""
    if (unread := _unread(dataset, vector, options)) is not None:
        return unread
    layout = layout_for(dataset, vector, options)
    options = {k: v for k, v in options.items() if k not in ("grid", *DOMAIN_KEYWORDS)}
    if isinstance(factors := options.get("normalization"), xr.Dataset):
        if vector.divergent is not None:
            raise ValueError(
                f"{vector} takes no factors for each cell, which would make divergence. Leave out "
                "normalization= or divergent=."
            )
        parts = layout.take(factors)
        joined = abs(layout.join(parts)) if isinstance(layout, Staggered) else parts[0]
        options["normalization"] = xr.DataArray(joined).assign_attrs(factors[vector.u].attrs)
    if isinstance(layout, Staggered):
        options |= {key: _padded(options.get(key), layout) for key in ("horizontal", "vertical")}
        options["horizontal"] = _on_faces(vector, options)
    grid = layout.joined_grid
    return assembled(layout, operator_for(stand_in(layout, grid), None, grid=grid, **options))


def _unread(dataset: xr.Dataset, vector: Vector, options: dict[str, Any]) -> VectorOperator | None:
    """The operator of a large lazy vector whose axes follow from its coordinates alone."""
    components = Components(dataset, vector, options.get("grid"))
    u, v = components.fields
    simple = vector.divergent is None and not isinstance(options.get("normalization"), xr.Dataset)
    if not (simple and is_lazy(u) and u.size > OPTIONS["max_client_cells"]) or components.staggered:
        return None
    found = find_coordinates(Metadata(u, dataset), Overrides())
    if found is None or found.system is not System.SPHERE:
        return None
    places = [static(place, found.dims) for place in (found.x, found.y)]
    in_degrees = all(attribute(p, "units").lower()[:3] in ("deg", "") for p in places)
    if not in_degrees or (places[0].ndim > 1 and components.axes != "geographic"):
        return None
    scalar = operator_for(u, dataset, **options)
    if not scalar._handle.deferred:
        return None
    lon, lat = (
        chunked_like(p.variable.to_base_variable(), u.variable).astype(float) * (np.pi / 180)
        for p in places
    )
    labels = scalar._labels, scalar._labels.like(v)
    vector = replace(vector, axes="geographic", staggered=False)
    return VectorOperator(Unread(vector, labels, scalar, lon=lon, lat=lat), scalar)


def assembled(layout: Layout, scalar: Operator) -> VectorOperator:
    """The operator of a layout, from that of its joined field."""
    kind = VectorOperator if layout.vector.divergent is None else PotentialOperator
    return kind(layout, scalar)


def _on_faces(vector: Vector, options: dict[str, Any]) -> Hodge | None:
    """The horizontal model, if it is made of functions of the vector Laplacian."""
    if options["horizontal"] is None:
        return None
    model = as_model(options["horizontal"], "The horizontal length")
    if (refusal := _refusal(model)) is not None:
        raise NotAsVectorError(
            f"{vector} is on a C grid, which cannot take {model!r}: {refusal}, or average the "
            "components to the centres of the cells, where every model works."
        )
    for keyword, refused in (("boundary", "absorbing"), ("solver", "explicit")):
        if options.get(keyword) == refused:
            raise NotAsVectorError(
                f"{vector} is on a C grid, which has no {keyword}={refused!r}. Leave that out, or "
                "average the components to the centres of the cells."
            )
    assert isinstance(model, SpectralModel)
    return Hodge(model)


def _refusal(model: Model) -> str | None:
    """Why a model does not suit the faces, and what to use. None if it does."""
    if isinstance(model, Mixture) and not model.is_spectral:
        return next(filter(None, map(_refusal, model._models)), None)
    if isinstance(model, Spline):
        return "it sets apart the mean of a scalar, which a flow lacks. Use Matern"
    if not (isinstance(model, SpectralModel) and model.is_spectral):
        return "it is not a function of the Laplacian. Use one that is, such as Gaussian or Matern"
    if isinstance(model.length, Anisotropy):
        return (
            "a length that depends on direction would give divergence to a flow that has none. "
            "Use one length, which may vary from place to place"
        )
    return None


def _padded(thing: Any, layout: Staggered) -> Any:
    """A model whose fields on the cells have the shape of the padded faces."""
    if isinstance(thing, xr.DataArray):
        layout.grid._labels.check(thing, f"The length of {layout.vector}", complete=False)
        return padded(thing, layout.sizes)
    if isinstance(thing, list | tuple):
        return type(thing)(_padded(part, layout) for part in thing)
    if is_dataclass(thing) and not isinstance(thing, type) and max(layout.arrangement.extra) > 0:
        given = (field.name for field in fields(thing) if field.init)
        return replace(thing, **{name: _padded(vars(thing)[name], layout) for name in given})
    return thing
