"""Reading unstructured meshes: UGRID's, and CF's lists of cells with their vertices."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import static
from xdiffcov.errors import NoGridError
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.unstructured import Unstructured
from xdiffcov.readers.coordinates import read_radius
from xdiffcov.readers.horizontal import read_area
from xdiffcov.readers.metadata import Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import StaggeredGrid, find_convention
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor


@dataclass(frozen=True, eq=False)
class Layout:
    """The variables of a mesh, and the field's dimension on it.

    `nodes` are (y, x). Without `polygons`, they are the bounds of each of the `centres`.
    """

    dims: tuple[str]
    on_nodes: bool
    nodes: tuple[xr.DataArray, xr.DataArray]
    centres: tuple[xr.DataArray, xr.DataArray] | None
    polygons: xr.DataArray | None
    staggered: StaggeredGrid | None


def find_layout(metadata: Metadata, overrides: Overrides) -> Layout | None:
    """The unstructured mesh that a field lives on, or None."""
    found = _from_topology(metadata) or _from_bounds(metadata)
    if found is None:
        return None
    dim, on_nodes = found[:2]
    convention = find_convention(metadata, overrides.convention)
    staggered = StaggeredGrid(metadata, convention, (dim,), 0) if convention else None
    if staggered and staggered.dims_at(0) is None:
        staggered = StaggeredGrid(metadata, staggered.convention, (dim,), 3)
    return Layout((dim,), on_nodes, found[2], found[3], found[4], staggered)


def _pair(metadata: Metadata, names: str) -> tuple[xr.DataArray, xr.DataArray] | None:
    arrays = [metadata.get(name) for name in names.split() if name in metadata.variables]
    if len(arrays) < 2:
        return None
    words = f"{attribute(arrays[0], 'standard_name')} {attribute(arrays[0], 'units')}".lower()
    y_first = any(word in words for word in ("latitude", "north", "projection_y"))
    return (arrays[0], arrays[1]) if y_first else (arrays[1], arrays[0])


def _from_topology(metadata: Metadata) -> tuple | None:
    field, named = metadata.field, attribute(metadata.field, "mesh")
    meshes = [n for n, v in metadata.variables.items() if v.attrs.get("cf_role") == "mesh_topology"]
    for name in sorted(meshes, key=lambda name: name != named):
        attrs = metadata.variables[name].attrs
        nodes = _pair(metadata, attrs.get("node_coordinates", ""))
        if nodes is None or attrs.get("face_node_connectivity") not in metadata.variables:
            continue
        polygons = metadata.get(attrs["face_node_connectivity"])
        longest = max(polygons.dims, key=lambda dim: polygons.sizes[dim])
        faces = attrs.get(
            "face_dimension",
            longest if min(polygons.shape) < max(polygons.shape) > 8 else polygons.dims[0],
        )
        polygons = polygons.transpose(faces, ...)
        centres = _pair(metadata, attrs.get("face_coordinates", ""))
        sizes = {True: dict(nodes[0].sizes), False: {faces: len(polygons)}}
        for by_name in (True, False):  # a data file may have its own name for the dimension
            for on_nodes, size in sizes.items():
                for dim, count in field.sizes.items():
                    if (count == size.get(dim)) if by_name else (count in size.values() and named):
                        return str(dim), on_nodes, nodes, centres, polygons
    if named and named not in metadata.variables and not metadata.candidates("lon"):
        raise NoGridError(
            f"{metadata.label} is on the unstructured mesh {named!r}, which is in another file. "
            "Pass that Dataset as grid=."
        )
    return None


def _from_bounds(metadata: Metadata) -> tuple | None:
    for y in metadata.candidates("lat"):
        for x in metadata.candidates("lon"):
            bounds = metadata.bounds(y), metadata.bounds(x)
            listed = y.ndim == 1 and x.dims == y.dims and x.name != y.name
            if listed and all(b is not None and b.size >= 3 * y.size for b in bounds):
                return str(y.dims[0]), False, bounds, (y, x), None
    return None


def read_unstructured(metadata: Metadata, overrides: Overrides, layout: Layout) -> Unstructured:
    """The description of that mesh."""
    y, x = layout.nodes if layout.polygons is not None else layout.centres or layout.nodes
    units = attribute(x, "units").lower()
    length = factor(units, "m")
    if not length and not units and float(abs(y).max()) > 90.001:
        length = 1.0
    roles = ("y", "x") if length else ("lat", "lon")
    notes = {"coordinates": f"{roles[1]} from {x.name!r}, {roles[0]} from {y.name!r}"}
    radius = None
    if not length:
        radius, notes["earth"] = read_radius(metadata, overrides)
    surface, scale = Surface(radius), length or factor(units, "degree") or 1.0

    def points(pair: tuple[xr.DataArray, xr.DataArray], *dims: Hashable) -> FloatArray:
        return surface.points(
            *(scale * static(a, dims or a.dims).values.astype(float) for a in pair[::-1])
        )

    if layout.polygons is None:
        vertex = next(dim for dim in layout.nodes[0].dims if dim not in metadata.field.dims)
        nodes, polygons = _merge_vertices(points(layout.nodes, *layout.dims, vertex))
        notes["metrics"] = (
            f"from the vertices {layout.nodes[1].name!r} and {layout.nodes[0].name!r}"
        )
    else:
        nodes = points(layout.nodes)
        polygons = _indices(layout.polygons, len(nodes), metadata.label)
        notes["metrics"] = f"from the polygons {layout.polygons.name!r}"
    place = "nodes" if layout.on_nodes else "faces"
    notes["topology"] = f"unstructured, with values on the {place}"
    area, notes["area"] = read_area(metadata, overrides, layout.dims, layout.staggered)
    own = layout.nodes if layout.on_nodes else layout.centres
    fits = own is not None and own[0].dims == layout.dims
    axes = {roles[1]: own[1].name, roles[0]: own[0].name} if own and fits else {}
    centres = None if layout.centres is None or layout.on_nodes else points(layout.centres)
    geometry = surface, layout.on_nodes, nodes, centres, polygons
    return Unstructured(layout.dims, axes, *geometry, area, notes)


def _indices(polygons: xr.DataArray, nodes: int, label: str) -> IntArray:
    values = polygons.values.astype(float)
    used = (values >= 0) & (values != polygons.attrs.get("_FillValue", -1))
    start = polygons.attrs.get("start_index", values[used].max(initial=0) == nodes)
    values = np.where(used, values - int(start), -1).astype(np.int64)
    if values.max(initial=0) >= nodes or ((values >= 0).sum(axis=1) < 3).any():
        raise ValueError(
            f"The polygons {polygons.name!r} of {label} have under three corners, or name nodes "
            f"beyond the {nodes:,} that there are. Check their start_index and _FillValue."
        )
    return values


def _merge_vertices(vertices: FloatArray) -> tuple[FloatArray, IntArray]:
    """Nodes and polygons from (cells, corners, 3), in which a shared node recurs with rounding."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    known = np.isfinite(vertices[..., 0])
    flat, back = np.unique(vertices[known], axis=0, return_inverse=True)
    size = np.nanmax(np.nanmax(vertices, axis=1) - np.nanmin(vertices, axis=1), axis=1)
    pairs = KDTree(flat).query_pairs(0.01 * np.quantile(size, 0.01), output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), pairs.T), (len(flat), len(flat)))
    count, node = connected_components(near, directed=False)
    nodes = np.empty((count, 3))
    nodes[node] = flat
    polygons = np.full(known.shape, -1)
    polygons[known] = node[back.ravel()]
    return nodes, polygons
