"""Reading an unstructured mesh, whatever its format."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, is_long, static
from xdiffcov.domain.valid_range import numbers
from xdiffcov.grid.polygons import at_corners
from xdiffcov.grid.unstructured import Places, Unstructured
from xdiffcov.readers.chart import Chart, system_of
from xdiffcov.readers.conventions import is_time
from xdiffcov.readers.listed import cell_area, model_on
from xdiffcov.readers.mesh_formats import MESH_FORMATS, MeshVariables
from xdiffcov.readers.metadata import Metadata, Pair
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.placement import Placement
from xdiffcov.runtime.arrays import AnyArray, is_lazy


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
            return Placement((mesh.dim,), staggered, read, moving, chart.coords, divisible=True)
    return None


def _read(
    metadata: Metadata, overrides: Overrides, mesh: MeshVariables, chart: Chart
) -> Unstructured:
    if mesh.refusal:
        raise ValueError(f"The mesh of {metadata.label} {mesh.refusal}.")
    notes, surface, field = dict(chart.notes), chart.surface, metadata.field
    lazily = is_lazy(field) and is_long(field, (mesh.dim,))

    def held(array: xr.DataArray) -> xr.DataArray:
        """Lazy in the chunks of the field, if that may be read in tiles."""
        if not lazily:
            return array.compute()
        chunks = dict.fromkeys(array.dims, -1) | {mesh.dim: field.variable.chunksizes[mesh.dim]}
        return array.reset_coords(drop=True).chunk({dim: chunks[dim] for dim in array.dims})

    def places(pair: Pair, *dims: Hashable) -> Places:
        own = (held(static(array, dims)) for array in pair)
        return chart.place(Pair(*own), *dims, lazily=lazily)

    if mesh.polygons is None:
        vertex = [dim for dim in mesh.nodes.y.dims if dim not in field.dims][-1]
        (x, y), polygons = places(mesh.nodes, mesh.dim, vertex), None
        notes["metrics"] = f"from the vertices {mesh.nodes.x.name!r} and {mesh.nodes.y.name!r}"
    else:
        x, y = places(mesh.nodes, next(mesh.on_either()).dim)
        counts = None if mesh.counts is None else held(mesh.counts).data
        polygons = _indices(mesh, held(mesh.polygons), counts, len(x), metadata.label)
        if not mesh.on_nodes and (mesh.repeats or _share_no_node(polygons, len(x))):
            x, y, polygons = at_corners(x, polygons), at_corners(y, polygons), None
        notes["metrics"] = f"from the polygons {mesh.polygons.name!r}"
    notes["topology"] = f"unstructured, with values on the {'nodes' if mesh.on_nodes else 'faces'}"
    area, notes["area"] = cell_area(metadata, overrides, mesh.dim, surface)
    own = mesh.places
    axes = chart.axes(own) if own and own.y.name != own.x.name else {}
    centres = None if mesh.centres is None or mesh.on_nodes else places(mesh.centres, mesh.dim)
    geometry = surface, mesh.on_nodes, (x, y), centres, polygons
    return Unstructured((mesh.dim,), axes, *geometry, area, notes)


def _indices(
    mesh: MeshVariables, polygons: xr.DataArray, counts: AnyArray | None, nodes: int, label: str
) -> AnyArray:
    """Polygons that count nodes from 0, padded with -1."""
    values, start = polygons.data, mesh.start_index
    used = values >= 0
    for fill in numbers(polygons.attrs.get("_FillValue")):
        used = used & (values != fill)
    if counts is not None:
        used = used & (np.arange(values.shape[1]) < counts[:, None])
    values = np.where(used, values, 0).astype(np.int64)
    highest = int(values.max())
    start = highest == nodes if start is None else start
    start = next((int(n) for n in numbers(polygons.attrs.get("start_index")) if n in (0, 1)), start)
    values = np.where(used, values - start, -1)
    if highest - start >= nodes or ((values >= 0).sum(axis=1) < 3).any():
        raise ValueError(
            f"The polygons {polygons.name!r} of {label} have under three corners, or name nodes "
            f"beyond the {nodes:,} that there are. Check their start_index and _FillValue. Cut a "
            "mesh with isel, since where() spreads all its variables over the cells."
        )
    return values.astype(np.int32)


def _share_no_node(polygons: AnyArray, nodes: int) -> bool:
    if not 3 < 3 * len(polygons) <= nodes:
        return False
    polygons = np.asarray(polygons)
    return bool(np.bincount(polygons[polygons >= 0]).max() == 1)
