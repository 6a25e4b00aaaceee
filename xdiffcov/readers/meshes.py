"""Reading an unstructured mesh, whatever its format."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse, spatial

from xdiffcov.grid.surface import Surface
from xdiffcov.grid.unstructured import Unstructured
from xdiffcov.readers.conventions import Point
from xdiffcov.readers.earth import read_radius
from xdiffcov.readers.horizontal import read_area
from xdiffcov.readers.mesh_formats import MESH_FORMATS, MeshVariables
from xdiffcov.readers.metadata import Metadata, Pair, attribute, floats
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.readers.roles import System
from xdiffcov.readers.staggered_grid import StaggeredGrid, find_convention
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor


def find_mesh(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The unstructured mesh that a field lives on, or None."""
    if (mesh := next(filter(None, (find(metadata) for find in MESH_FORMATS)), None)) is None:
        return None
    dims, convention = (mesh.dim,), find_convention(metadata, overrides.convention)
    staggered = StaggeredGrid(metadata, convention, dims, Point.T) if convention else None
    if staggered and not staggered.model_dims[Point.T]:  # on the dual mesh
        staggered = replace(staggered, point=Point.F)
    return Placement(dims, staggered, partial(_read, metadata, overrides, mesh, staggered))


def _read(
    metadata: Metadata, overrides: Overrides, mesh: MeshVariables, staggered: StaggeredGrid | None
) -> Unstructured:
    dims = (mesh.dim,)
    y, x = mesh.nodes if mesh.polygons is not None else mesh.centres or mesh.nodes
    units = attribute(x, "units").lower() or mesh.units
    length = factor(units, "m") or (not units and float(abs(y).max()) > 90.001)
    system = System.PLANE if length else System.SPHERE
    notes, radius = {"coordinates": system.note(y, x)}, None
    if system is System.SPHERE:
        radius, notes["earth"] = read_radius(metadata, overrides)
    surface, scale = Surface(radius), float(length) or factor(units, "degree") or 1.0

    def points(pair: Pair, *dims: Hashable) -> FloatArray:
        return surface.points(*(scale * floats(a, dims or a.dims) for a in (pair.x, pair.y)))

    if mesh.polygons is None:
        vertex = next(dim for dim in mesh.nodes.y.dims if dim not in metadata.field.dims)
        nodes, polygons = _merge_vertices(points(mesh.nodes, mesh.dim, vertex))
        notes["metrics"] = f"from the vertices {mesh.nodes.x.name!r} and {mesh.nodes.y.name!r}"
    else:
        nodes = points(mesh.nodes)
        polygons = _indices(mesh.polygons, len(nodes), mesh.start_index, metadata.label)
        notes["metrics"] = f"from the polygons {mesh.polygons.name!r}"
    notes["topology"] = f"unstructured, with values on the {'nodes' if mesh.on_nodes else 'faces'}"
    area, notes["area"] = read_area(metadata, overrides, dims, staggered)
    own = mesh.nodes if mesh.on_nodes else mesh.centres
    axes = system.axes(*own) if own and own.y.dims == dims else {}
    centres = None if mesh.centres is None or mesh.on_nodes else points(mesh.centres)
    geometry = surface, mesh.on_nodes, nodes, centres, polygons
    return Unstructured(dims, axes, *geometry, area, notes)


def _indices(polygons: xr.DataArray, nodes: int, start: int | None, label: str) -> IntArray:
    """Polygons that count nodes from 0, padded with -1."""
    values = polygons.values.astype(float)
    used = (values >= 0) & (values != polygons.attrs.get("_FillValue", -1))
    start = values[used].max(initial=0) == nodes if start is None else start
    start = int(polygons.attrs.get("start_index", start))
    values = np.where(used, values - start, -1).astype(np.int64)
    if values.max(initial=0) >= nodes or ((values >= 0).sum(axis=1) < 3).any():
        raise ValueError(
            f"The polygons {polygons.name!r} of {label} have under three corners, or name nodes "
            f"beyond the {nodes:,} that there are. Check their start_index and _FillValue."
        )
    return values


def _merge_vertices(vertices: FloatArray) -> tuple[FloatArray, IntArray]:
    """Nodes and polygons from (cells, corners, 3), in which a shared node recurs with rounding."""
    known = np.isfinite(vertices[..., 0])
    flat, back = np.unique(vertices[known], axis=0, return_inverse=True)
    size = np.nanmax(np.nanmax(vertices, axis=1) - np.nanmin(vertices, axis=1), axis=1)
    pairs = spatial.KDTree(flat).query_pairs(0.01 * np.quantile(size, 0.01), output_type="ndarray")
    near = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(flat), len(flat)))
    count, node = sparse.csgraph.connected_components(near, directed=False)
    nodes = np.empty((count, 3))
    nodes[node] = flat
    polygons = np.full(known.shape, -1)
    polygons[known] = node[back.ravel()]
    return nodes, polygons
