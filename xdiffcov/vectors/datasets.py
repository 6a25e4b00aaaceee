"""Vectors in whole Datasets and on moving grids, and components without their partners."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.lengths import length_field
from xdiffcov.models.base import Anisotropy, Model
from xdiffcov.operator.datasets import slices_along
from xdiffcov.operator.operator import Operator
from xdiffcov.readers.conventions import is_level
from xdiffcov.readers.mask import wet_where
from xdiffcov.readers.metadata import Metadata
from xdiffcov.vectors import naming
from xdiffcov.vectors.components import Components
from xdiffcov.vectors.vector import NotAsVectorError, Vector

OnVector = Callable[[xr.Dataset, Vector, Any], xr.Dataset]
_REACH = 3  # lengths


def following_the_grid(
    function: OnVector, dataset: xr.Dataset, vector: Vector, options: Any
) -> xr.Dataset:
    """A function of a vector, slice by slice if its coordinates change along a dimension."""
    components = Components(dataset, vector, options.get("grid"))
    if not (moving := components.moving):
        return function(dataset, vector, options)
    slices = slices_along(moving[0], components.fields[0], dataset, options)
    results = [following_the_grid(function, part, vector, own) for _, part, own in slices]
    whole = xr.concat(results, moving[0], data_vars="all", coords="minimal", compat="override")
    coords = {name: dataset[name].variable for name in whole.coords if name in dataset.variables}
    whole = whole.assign_coords(coords)
    ordered = (name for name in vector.names if name in whole)
    return whole.assign(
        {name: whole[name].variable.transpose(*dataset[name].dims) for name in ordered}
    )


def paired(
    function: OnVector, dataset: xr.Dataset, fields: Mapping[Hashable, Any], options: Any
) -> dict[Hashable, xr.Variable]:
    """The results for those of some fields, each with its keywords, that make up vectors."""
    results: dict[Hashable, xr.Variable] = {}
    for vector in naming.pairs_in(dataset, list(fields)):
        if fields[vector.u].get("horizontal") is None:
            continue
        try:
            own = fields[vector.u]
            if Components(dataset, vector, own["grid"]).staggered:
                own = own | {
                    "mask": _mask_of_cells(dataset[vector.u], dataset, options.get("mask"))
                }
            found = following_the_grid(function, dataset, vector, own)
        except NotAsVectorError as error:
            warn(f"{vector.u!r} and {vector.v!r} are filtered as scalars. {error}", GridWarning)
        else:
            results |= {name: found[name].variable for name in vector.names}
    return results


def _mask_of_cells(u: xr.DataArray, dataset: xr.Dataset, mask: Any) -> Any:
    """A mask with levels serves the faces of a surface wherever any level is wet."""
    if mask is None or mask is False or any(map(is_level, u.dims)):
        return mask
    wet = wet_where(Metadata(u, dataset).get(mask))
    return wet.any([dim for dim in wet.dims if is_level(dim)])


def warn_if_lone(field: xr.DataArray, operator: Operator) -> None:
    """Warn of a component that is filtered as a scalar where its axes turn within reach."""
    component, model = naming.component_of(field), operator._definition.horizontal
    if component is None or model is None:
        return
    if isinstance(handle := operator._handle, TiledHandle):
        model = handle.grid.pilot_parameters.definition.horizontal or model
    elif handle.deferred:
        return  # a large lazy grid is not read for the sake of a warning
    domain = operator.grid._known
    place = "a pole" if _near_pole(domain, model) else None
    wet = np.asarray(domain.wet.any(axis=0))
    if naming.axes_of(field, None) != "geographic" and domain.mesh.at_turned_seam(wet):
        place = "a fold or the edge of a face"
    if place:
        warn(
            f"{label_of(field)} looks like a component of a vector, and its grid has {place}, "
            "where the axes turn and a lone component comes out wrong. Filter it with its "
            "partner, as xdiffcov.Vector(u, v).",
            GridWarning,
        )


def _near_pole(domain: Domain, model: Model) -> bool:
    mesh, wet = domain.mesh, domain.wet.any(axis=0)
    if mesh.surface.radius is None:
        return False
    nearest = np.flatnonzero(wet)[np.argmax(np.abs(mesh.points[wet, 2]))]
    latitude = np.radians(mesh.surface.coordinates(mesh.points[nearest])[1])
    size = np.sqrt(np.median(mesh.area[wet]))
    given, length = vars(model).get("length"), 3 * size
    if given is not None:
        given = given.major if isinstance(given, Anisotropy) else given
        values, in_cells = length_field(given, domain, "horizontal", "The horizontal length")
        length = np.nanmax(values) * (size if in_cells else 1)
    return bool((np.pi / 2 - abs(latitude)) * mesh.surface.radius < _REACH * length)
