"""Where each format keeps an unstructured mesh. Supporting another format is one more entry."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.listed import has_list
from xdiffcov.readers.metadata import Metadata, Pair, attribute, both
from xdiffcov.readers.roles import LAT, LON


@dataclass(frozen=True, eq=False)
class MeshVariables:
    """The variables of a mesh, for values on its faces or on its nodes.

    Attributes
    ----------
    dim : The dimension of those values.
    nodes : Their coordinates or, without `polygons`, those of the corners of each face.
    centres : The coordinates of the faces.
    polygons : The indices of the nodes of each face, as (faces, corners).
    units : Of coordinates that have none.
    start_index : Of polygons that have none. None to tell it from the highest index.
    counts : How many corners of each polygon are in use, where the others hold anything.
    repeats : Whether a node may be listed more than once.
    refusal : Why this mesh cannot be used, and what to do.
    """

    dim: str
    nodes: Pair
    centres: Pair | None
    polygons: xr.DataArray | None = None
    on_nodes: bool = False
    units: str = ""
    start_index: int | None = None
    counts: xr.DataArray | None = None
    repeats: bool = False
    refusal: str = ""

    @property
    def places(self) -> Pair | None:
        """The coordinates of the values."""
        return self.nodes if self.on_nodes else self.centres

    def on_either(self) -> Iterator["MeshVariables"]:
        """This mesh for values on its nodes, and for values on its faces."""
        yield replace(self, dim=str(_first(self.nodes.y, 1).dims[0]), on_nodes=True)
        yield self


def _first(array: xr.DataArray, ndim: int) -> xr.DataArray:
    """A variable without the dimensions that joining files has given it."""
    extra = sorted(array.dims, key=lambda dim: not is_time(dim))[: max(array.ndim - ndim, 0)]
    return array.isel(dict.fromkeys(extra, 0))


def _whole(metadata: Metadata, name: Hashable, ndim: int = 1) -> xr.DataArray | None:
    """A variable, unless a selection, as of one column, has left it fewer dimensions than this."""
    array = metadata.optional(name)
    return array if array is not None and sum(not is_time(d) for d in array.dims) >= ndim else None


def _named(metadata: Metadata, y: Hashable, x: Hashable, ndim: int = 1) -> Pair | None:
    return both(_whole(metadata, y, ndim), _whole(metadata, x, ndim))


def _ugrid(metadata: Metadata) -> Iterator[MeshVariables]:
    """A topology variable names the others in its attributes."""
    named, location = (attribute(metadata.field, key) for key in ("mesh", "location"))
    meshes = [
        n for n, v in metadata.variables.items() if attribute(v, "cf_role") == "mesh_topology"
    ]
    for name in sorted(meshes, key=lambda name: name != named):
        attrs = {key: str(value) for key, value in metadata.variables[name].attrs.items()}
        nodes = _pair(metadata, attrs.get("node_coordinates", ""))
        centres = _pair(metadata, attrs.get("face_coordinates", ""))
        polygons = _whole(metadata, attrs.get("face_node_connectivity"), 2)
        if nodes is None or polygons is None:
            continue
        polygons = _first(polygons, 2)
        corners_first = polygons.shape[0] < polygons.shape[-1] > 8
        stated = attrs.get("face_dimension")
        faces = stated if stated in polygons.dims else polygons.dims[corners_first]
        mesh = MeshVariables(str(faces), nodes, centres, polygons.transpose(faces, ...))
        for option, other in zip(mesh.on_either(), ("face", "node"), strict=True):
            if location not in (other, "edge") or option.dim in metadata.field.dims:
                yield option


def _pair(metadata: Metadata, names: str) -> Pair | None:
    """Two coordinates, named with x first unless their attributes say otherwise."""
    arrays = [a for name in names.split() if (a := _whole(metadata, name)) is not None]
    if len(arrays) < 2:
        return None
    words = f"{attribute(arrays[0], 'standard_name')} {attribute(arrays[0], 'units')}".lower()
    y_first = any(word in words for word in ("latitude", "north", "projection_y"))
    return Pair(arrays[0], arrays[1]) if y_first else Pair(arrays[1], arrays[0])


def _mpas(metadata: Metadata) -> Iterator[MeshVariables]:
    planar = str(metadata.attrs.get("on_a_sphere")).strip().upper() == "NO"
    y, x, units = ("y", "x", "m") if planar else ("lat", "lon", "radian")
    nodes, centres = (_named(metadata, y + place, x + place) for place in ("Vertex", "Cell"))
    polygons, counts = _whole(metadata, "verticesOnCell", 2), _whole(metadata, "nEdgesOnCell")
    if nodes is None or polygons is None or counts is None:
        return
    counts, refusal = _first(counts, 1), ""
    if planar and str(metadata.attrs.get("is_periodic")).strip().upper() == "YES":
        refusal = "is a periodic plane. Give the field with only xCell and yCell, as x= and y="
    polygons = _first(polygons, 2).transpose(counts.dims[0], ...)
    mesh = MeshVariables(str(counts.dims[0]), nodes, centres, polygons, False, units, 1, counts)
    yield from replace(mesh, refusal=refusal).on_either()


def _icon(metadata: Metadata) -> Iterator[MeshVariables]:
    nodes, centres = _named(metadata, "vlat", "vlon"), _named(metadata, "clat", "clon")
    if nodes and centres and (polygons := _whole(metadata, "vertex_of_cell", 2)) is not None:
        dim = _first(centres.y, 1).dims[0]
        polygons = _first(polygons, 2).transpose(dim, ...)
        yield from MeshVariables(str(dim), nodes, centres, polygons, False, "radian", 1).on_either()


def _scrip(metadata: Metadata) -> Iterator[MeshVariables]:
    corners = _named(metadata, "grid_corner_lat", "grid_corner_lon", 2)
    centres = _named(metadata, "grid_center_lat", "grid_center_lon")
    if corners and centres and sum(not is_time(dim) for dim in centres.y.dims) == 1:
        yield MeshVariables(str(_first(centres.y, 1).dims[0]), corners, centres, units="degree")


def _esmf(metadata: Metadata) -> Iterator[MeshVariables]:
    """Coordinates are the two columns of one variable, and polygons may be one long list."""
    nodes, centres = (_columns(_whole(metadata, n, 2)) for n in ("nodeCoords", "centerCoords"))
    polygons, counts = (_whole(metadata, name) for name in ("elementConn", "numElementConn"))
    if nodes is None or polygons is None or counts is None:
        return
    counts = _first(counts, 1)
    dim = str(counts.dims[0])
    if polygons.dims == (dim,):
        return
    if dim not in polygons.dims:
        polygons, each = _first(polygons, 1).compute(), counts.values.astype(int)
        index = np.minimum(
            (each.cumsum() - each)[:, None] + np.arange(each.max()), len(polygons) - 1
        )
        polygons = polygons[xr.Variable((dim, "corner"), index)]
    mesh = MeshVariables(dim, nodes, centres, _first(polygons, 2).transpose(dim, ...))
    mesh = replace(mesh, units="degree", start_index=1, counts=counts, repeats=True)
    yield from mesh.on_either()


def _columns(table: xr.DataArray | None) -> Pair | None:
    if table is None:
        return None
    axis = "coordDim" if "coordDim" in table.dims else table.dims[-1]
    return Pair(table.isel({axis: 1}), table.isel({axis: 0}))


def _cell_bounds(metadata: Metadata) -> Iterator[MeshVariables]:
    """Longitudes and latitudes on one dimension, with three or more bounds for each cell."""
    for y in metadata.candidates(LAT, "clat") if has_list(metadata) else ():
        for x in metadata.candidates(LON, "clon"):
            dims = [dim for dim in y.dims if y.ndim == 1 or not is_time(dim)]
            corners = metadata.corners(y, x)
            if corners and len(dims) == 1 and x.dims == y.dims and x.name != y.name:
                spare = [n for dim, n in corners.y.sizes.items() if dim not in metadata.field.dims]
                if len(spare) == 1 and spare[0] >= 3:
                    units = attribute(y, "units").lower() or "degree"
                    yield MeshVariables(str(dims[0]), corners, Pair(y, x), units=units)


MESH_FORMATS = (_ugrid, _mpas, _icon, _scrip, _esmf, _cell_bounds)
"""Each lists the meshes that it finds. The first on a dimension of the field is taken."""
