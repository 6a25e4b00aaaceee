"""Where each format keeps an unstructured mesh. Supporting another format is one more entry."""

from dataclasses import dataclass

import xarray as xr

from xdiffcov.errors import NoGridError
from xdiffcov.readers.metadata import Metadata, Pair, attribute
from xdiffcov.readers.roles import LAT, LON


@dataclass(frozen=True, eq=False)
class MeshVariables:
    """The variables of a mesh, and the dimension of the field on it.

    Attributes
    ----------
    nodes : Their coordinates or, without `polygons`, those of the corners of each face.
    centres : The coordinates of the faces.
    polygons : The indices of the nodes of each face, as (faces, corners).
    on_nodes : Whether the field is on the nodes, rather than on the faces.
    units : Of coordinates that have none.
    start_index : Of polygons that have none. None to tell it from the highest index.
    """

    dim: str
    nodes: Pair
    centres: Pair | None
    polygons: xr.DataArray | None = None
    on_nodes: bool = False
    units: str = ""
    start_index: int | None = None


def _ugrid(metadata: Metadata) -> MeshVariables | None:
    """A topology variable names the others in its attributes."""
    named = attribute(metadata.field, "mesh")
    meshes = [n for n, v in metadata.variables.items() if v.attrs.get("cf_role") == "mesh_topology"]
    for name in sorted(meshes, key=lambda name: name != named):
        attrs = metadata.variables[name].attrs
        nodes = _pair(metadata, attrs.get("node_coordinates", ""))
        centres = _pair(metadata, attrs.get("face_coordinates", ""))
        polygons = metadata.optional(attrs.get("face_node_connectivity"))
        if nodes is None or polygons is None:
            continue
        corners_first = polygons.shape[0] < polygons.shape[-1] > 8
        faces = attrs.get("face_dimension", polygons.dims[-1 if corners_first else 0])
        polygons = polygons.transpose(faces, ...)
        if found := _matched(metadata.field, nodes, centres, polygons, by_size=bool(named)):
            return found
    if named and named not in metadata.variables and not metadata.candidates(LON):
        raise NoGridError(
            f"{metadata.label} is on the unstructured mesh {named!r}, which is in another file. "
            "Pass that Dataset as grid=."
        )
    return None


def _cell_bounds(metadata: Metadata) -> MeshVariables | None:
    """Longitudes and latitudes on one dimension, with three or more bounds for each cell."""
    for y in metadata.candidates(LAT):
        for x in metadata.candidates(LON):
            corners = metadata.corners(y, x)
            listed = y.ndim == 1 and x.dims == y.dims and x.name != y.name
            if listed and corners and all(array.size >= 3 * y.size for array in corners):
                return MeshVariables(str(y.dims[0]), corners, Pair(y, x))
    return None


def _pair(metadata: Metadata, names: str) -> Pair | None:
    """Two coordinates, named with x first unless their attributes say otherwise."""
    arrays = [metadata.get(name) for name in names.split() if name in metadata.variables]
    if len(arrays) < 2:
        return None
    words = f"{attribute(arrays[0], 'standard_name')} {attribute(arrays[0], 'units')}".lower()
    y_first = any(word in words for word in ("latitude", "north", "projection_y"))
    return Pair(arrays[0], arrays[1]) if y_first else Pair(arrays[1], arrays[0])


def _matched(
    field: xr.DataArray, nodes: Pair, centres: Pair | None, polygons: xr.DataArray, by_size: bool
) -> MeshVariables | None:
    """The mesh, if `field` is on its nodes or faces. `by_size` lets their names differ."""
    places = {True: dict(nodes.y.sizes), False: {polygons.dims[0]: len(polygons)}}
    for by_name in (True, False) if by_size else (True,):
        for on_nodes, sizes in places.items():
            for dim, count in field.sizes.items():
                if count == sizes.get(dim) if by_name else count in sizes.values():
                    return MeshVariables(str(dim), nodes, centres, polygons, on_nodes)
    return None


MESH_FORMATS = (_ugrid, _cell_bounds)
"""Each gives the mesh that a field lives on, or None. The first that finds one is taken."""
