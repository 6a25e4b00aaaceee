"""Reading an unstructured mesh, whatever its format."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse, spatial

from xdiffcov.domain.arrays import changes_along
from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.unstructured import Unstructured
from xdiffcov.readers.chart import Chart, system_of
from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.listed import cell_area, model_on
from xdiffcov.readers.mesh_formats import MESH_FORMATS, MeshVariables
from xdiffcov.readers.metadata import Metadata, Pair
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.runtime.arrays import FloatArray, IntArray


def meshes_in(metadata: Metadata) -> list[MeshVariables]:
    """The meshes among the variables, whether or not the field lives on one."""
    return [mesh for listing in MESH_FORMATS for mesh in listing(metadata)]


def size_of(mesh: MeshVariables) -> int:
    """How many values a field on this mesh has."""
    listing = mesh.nodes.y if mesh.polygons is None or mesh.on_nodes else mesh.polygons
    return listing.sizes[mesh.dim]


def find_mesh(metadata: Metadata, overrides: Overrides) -> Placement | None:
    """The unstructured mesh that a field lives on, or None."""
    for mesh in meshes_in(metadata):
        if mesh.polygons is None and not overrides.bounds:
            continue
        if metadata.field.sizes.get(mesh.dim) == size_of(mesh):
            named = mesh.nodes if mesh.polygons is not None else mesh.centres or mesh.nodes
            system = system_of(metadata, overrides, named, mesh.units)
            chart = Chart.of(metadata, overrides, system, named, mesh.units)
            read = partial(_read, metadata, overrides, mesh, chart)
            fixed = tuple(str(d) for d in mesh.nodes.y.dims if not is_time(d))
            moving = tuple(d for d in changes_along(mesh.nodes, fixed) if d in metadata.field.dims)
            staggered = model_on(metadata, overrides, mesh.dim)
            return Placement((mesh.dim,), staggered, read, moving, chart.coords)
    return None


def _read(
    metadata: Metadata, overrides: Overrides, mesh: MeshVariables, chart: Chart
) -> Unstructured:
    if mesh.refusal:
        raise ValueError(f"The mesh of {metadata.label} {mesh.refusal}.")
    notes, surface = dict(chart.notes), chart.surface

    def points(pair: Pair, *dims: Hashable) -> FloatArray:
        return surface.points(*chart.place(pair, *dims))

    if mesh.polygons is None:
        vertex = [dim for dim in mesh.nodes.y.dims if dim not in metadata.field.dims][-1]
        nodes, polygons = _merge_vertices(points(mesh.nodes, mesh.dim, vertex))
        notes["metrics"] = f"from the vertices {mesh.nodes.x.name!r} and {mesh.nodes.y.name!r}"
    else:
        nodes = points(mesh.nodes, next(mesh.on_either()).dim)
        polygons = _indices(mesh, mesh.polygons, len(nodes), metadata.label)
        unshared = len(polygons) > 1 and np.bincount(polygons[polygons >= 0]).max() == 1
        if (mesh.repeats or unshared) and not mesh.on_nodes:
            nodes, polygons = _merge_vertices(np.vstack([nodes, [np.nan] * 3])[polygons])
        notes["metrics"] = f"from the polygons {mesh.polygons.name!r}"
    notes["topology"] = f"unstructured, with values on the {'nodes' if mesh.on_nodes else 'faces'}"
    area, notes["area"] = cell_area(metadata, overrides, mesh.dim, surface)
    own = mesh.places
    axes = chart.axes(own) if own and own.y.name != own.x.name else {}
    centres = None if mesh.centres is None or mesh.on_nodes else points(mesh.centres, mesh.dim)
    geometry = surface, mesh.on_nodes, nodes, centres, polygons
    return Unstructured((mesh.dim,), axes, *geometry, area, notes)


def _indices(mesh: MeshVariables, polygons: xr.DataArray, nodes: int, label: str) -> IntArray:
    """Polygons that count nodes from 0, padded with -1."""
    values, start = polygons.values.astype(float), mesh.start_index
    used = (values >= 0) & ~np.isin(values, numbers(polygons.attrs.get("_FillValue")))
    if mesh.counts is not None:
        used &= np.arange(values.shape[1]) < mesh.counts.values[:, None]
    start = values[used].max(initial=0) == nodes if start is None else start
    start = next((int(n) for n in numbers(polygons.attrs.get("start_index")) if n in (0, 1)), start)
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
