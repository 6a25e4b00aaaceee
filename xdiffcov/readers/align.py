"""Matching a model's mesh file with output that names, cuts or orders its dimensions otherwise."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.surface import Surface, norm, quick_tree
from xdiffcov.readers.axis_labels import match_axes
from xdiffcov.readers.conventions import Names, Point, is_level, is_panel, is_time, named_dims
from xdiffcov.readers.coordinates import Coordinates, find_coordinates
from xdiffcov.readers.interleaving import coordinate_gap
from xdiffcov.readers.listed import listed_pair
from xdiffcov.readers.matching import Variables, list_as_array, match_cells, meshes_of_file
from xdiffcov.readers.meshes import meshes_in
from xdiffcov.readers.metadata import LEVEL_NUMBER, Metadata, attribute
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.panels import match_panels
from xdiffcov.readers.roles import LON, System
from xdiffcov.readers.staggered_grid import find_convention
from xdiffcov.readers.supergrid import supergrid_cells
from xdiffcov.readers.vertical import find_vertical
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor

_SAMPLE = 500


def with_mesh(metadata: Metadata, mesh: xr.Dataset, overrides: Overrides) -> Metadata:
    """`metadata` and the variables of `mesh`, on the dimensions of the field."""
    once = {dim: 0 for dim, size in mesh.sizes.items() if size == 1 and is_time(dim)}
    kept = (name for name in mesh.variables if name not in once)
    variables = {name: mesh.variables[name].isel(once, missing_dims="ignore") for name in kept}
    variables = supergrid_cells(metadata, list_as_array(metadata, variables))
    if meshes := meshes_of_file(metadata, variables, mesh.attrs):
        indexers, names = match_cells(metadata, meshes)
        if not names and (
            find_coordinates(metadata, overrides) or listed_pair(metadata, overrides)
        ):
            warn(
                f"The mesh given for {metadata.label} lists cells that are not the field's, and is "
                "not used. Give the mesh of this run, or leave grid= out.",
                GridWarning,
            )
        first = {d: 0 for d in mesh.dims if is_time(d) and d not in metadata.field.dims}
        variables, across = _select(variables, indexers | first, names), tuple(names.values())
    else:
        variables = _select(variables, *match_panels(metadata, variables))
        # A field without arrays of longitudes is matched by its axes, which all faces share.
        placed = any(array.ndim > 1 for array in metadata.candidates(LON))
        faces = {dim: 0 for dim in metadata.field.dims if is_panel(dim) and not placed}
        seen = _select(variables, faces, {})
        options = _coordinates_of(seen, mesh.attrs, overrides, metadata.field.shape)
        variables, across = _on_cells(metadata, variables, options)
    return metadata.joined(_on_levels(metadata, variables, across), mesh.attrs)


def on_own_mesh(metadata: Metadata) -> Metadata:
    """`metadata`, with a mesh in the field's own Dataset on the dimension of its size."""
    meshes, field = meshes_in(metadata), metadata.field
    if not meshes or any(mesh.dim in field.dims for mesh in meshes):
        return metadata
    if not attribute(field, "mesh") and metadata.candidates(LON):
        return metadata
    variables = _select(metadata.variables, *match_cells(metadata, meshes))
    return Metadata(field).joined(variables, metadata.attrs)


def _select(variables: Variables, indexers: dict[Any, Any], names: dict[Any, Any]) -> Variables:
    """Variables after `isel`, with dimensions renamed. Coordinates named after those go."""
    found = {}
    for name, variable in variables.items():
        if name in variable.dims and variable.ndim > 1:
            continue
        cut = variable.to_base_variable().isel(indexers, missing_dims="ignore")
        dims = [names.get(dim, dim) for dim in cut.dims]
        found[name] = xr.Variable(dims, cut._data, cut.attrs, cut.encoding)
    return found


def _coordinates_of(
    variables: Variables, attrs: Any, overrides: Overrides, shape: tuple[int, ...]
) -> list[Coordinates]:
    """The mesh's coordinates at each point that shares the dimensions of its cell centres.

    Where no convention says which those are, arrays that fit the field's `shape` come first.
    """
    probe = Metadata(xr.DataArray(0.0)).joined(variables, attrs)
    convention = find_convention(probe, overrides.convention)
    at = convention.t if convention else Names()
    own = [variables[name] for name in probe.named(at.dx, at.area, at.mask, at.lon)]
    named = [v for v in variables.values() if named_dims(v.dims)]
    named.sort(key=lambda v: not {v.sizes[dim] for dim in named_dims(v.dims) or ()} <= set(shape))
    planes = [v for v in (*own, *named, *variables.values()) if v.ndim > 1]
    if not planes:
        return []
    dims = named_dims(planes[0].dims) or planes[0].dims[-2:]
    field = xr.DataArray(np.broadcast_to(0.0, [planes[0].sizes[d] for d in dims]), dims=dims)
    probe = Metadata(field).joined(variables, attrs)
    model = Overrides(convention=overrides.convention)
    points = [point.name for point in Point] if convention else [None]
    found = [find_coordinates(probe, replace(model, point=point)) for point in points]
    return [_at_its_point(c) for c in found if c is not None and not c.remark]


def _at_its_point(found: Coordinates) -> Coordinates:
    """The model's coordinates of a staggered point, where a file marks only the cell centres'."""
    staggered = found.staggered
    own = staggered.coordinates(found.system, staggered.point) if staggered else None
    if staggered is None or own is None or staggered.point is Point.T:
        return found
    return replace(found, y=own.y, x=own.x)


def _on_cells(
    metadata: Metadata, variables: Variables, options: list[Coordinates]
) -> tuple[Variables, tuple[str, ...]]:
    """The mesh's variables on the field's rows and columns, and the dimensions of those."""
    field, own = metadata.field, find_coordinates(metadata, Overrides(convention=False))
    across = own.dims if own else named_dims(field.dims) or tuple(map(str, field.dims[-2:]))
    if not options:
        return variables, own.dims if own else across[-1:]
    sizes = {dim: size for v in variables.values() for dim, size in v.sizes.items()}
    dims = options[0].dims
    if set(across) == set(dims):
        across = dims
    elif set(across) <= set(sizes) and not set(dims) <= set(across):
        return variables, across  # staggered, on dimensions of their own
    names = dict(zip(dims, across, strict=False))
    shape, mesh_shape = [field.sizes[d] for d in across], [sizes[d] for d in dims]
    centres = options[0]
    # Beside longitudes on an array or on several faces, axes may be only nominal.
    ours, given = own.y.ndim if own else 0, centres.y.ndim
    nominal = (ours == 1 and given > 1) or (ours > 2 and given == 1)
    if own is None or own.system is not centres.system or nominal:
        index = match_axes(metadata, variables, names, own, centres)
        if shape == [len(index[d]) if d in index else sizes[d] for d in dims]:
            return _select(variables, index, names), across
    else:
        own = replace(own, dims=(across[0], across[1]))
        for option in options:
            if found := _indexers(own, option):
                moved = {d: i for d, i in found.items() if not np.array_equal(i, range(sizes[d]))}
                return _select(variables, moved, dict(zip(found, across, strict=True))), across
        theirs = xr.DataArray(centres.y.data, dims=[names.get(str(d), d) for d in centres.y.dims])
        if shape == mesh_shape and coordinate_gap([own.y], [theirs], across) < 1e-3:
            warn(
                f"The mesh given for {metadata.label} has its shape and its latitudes, but other "
                "longitudes. It is matched cell by cell: check that it is the right one.",
                GridWarning,
            )
            return _select(variables, {}, names), across
    raise ValueError(
        f"The mesh given for {metadata.label} is of another grid: its cells, on "
        f"{dict(zip(dims, mesh_shape, strict=True))}, are not those of the field, on "
        f"{dict(zip(across, shape, strict=True))}. Give the mesh of this run, cut as the field is."
    )


def _points(found: Coordinates) -> FloatArray:
    y, x = found.centres()
    surface = Surface(None if found.system is System.PLANE else 1.0)
    return surface.points(x, y[:, None] if y.ndim == 1 else y)


def _indexers(own: Coordinates, mesh: Coordinates) -> dict[str, IntArray] | None:
    """For the field's rows and then its columns, the mesh's dimension and the indices along it.

    The field may be a window of the mesh, reversed, rolled or strided.
    """
    ours, theirs = _points(own), _points(mesh)
    shape = ours.shape[:2]
    at = np.unravel_index(np.random.default_rng(0).integers(0, np.prod(shape), _SAMPLE), shape)
    sample = ours[at]
    # Output has holes where a processor held only land, filled with one value or none.
    _, back, repeats = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    rare = repeats[back.ravel()] <= 5 + 4 * _SAMPLE // np.prod(shape)
    usable = np.isfinite(sample[:, 0]) & rare
    at, sample = (at[0][usable], at[1][usable]), sample[usable]
    steps = norm(np.diff(theirs[:: max(len(theirs) // 30, 1)], axis=1))
    slack = 0.1 * np.nanmedian(steps) if steps.size else 1e-6

    def agreement(cells: FloatArray, index: list[IntArray]) -> float:
        return float(np.mean(norm(cells[index[0][at[0]], index[1][at[1]]] - sample) <= slack))

    if not len(sample):
        return None
    plain: list[IntArray] = [np.arange(size) for size in shape]
    if shape == theirs.shape[:2] and agreement(theirs, plain) > 0.7:
        return dict(zip(mesh.dims, plain, strict=True))
    known = np.flatnonzero(np.isfinite(theirs[..., 0]))
    tree = quick_tree(theirs.reshape(-1, 3)[known])
    gap, nearest = tree.query(sample, distance_upper_bound=slack)
    if (near := np.isfinite(gap)).mean() < 0.7:
        return None
    places = np.unravel_index(known[nearest[near]], theirs.shape[:2])
    for swapped in (False, True):
        cells = theirs.swapaxes(0, 1) if swapped else theirs
        index = [_line(at[a][near], places[a ^ swapped], shape[a], cells.shape[a]) for a in (0, 1)]
        if agreement(cells, index) > 0.85:
            return dict(zip(mesh.dims[::-1] if swapped else mesh.dims, index, strict=True))
    return None


def _line(ours: IntArray, theirs: IntArray, count: int, size: int) -> IntArray:
    """The indices ``(start + step * i) % size`` that most pairs follow."""
    longest = max(size // max(count - 1, 1), 1)
    steps = [sign * step for step in range(1, longest + 1) for sign in (1, -1)]
    votes = [np.bincount((theirs - step * ours) % size) for step in steps]
    best = int(np.argmax([vote.max() for vote in votes]))
    return (votes[best].argmax() + steps[best] * np.arange(count)) % size


def _on_levels(metadata: Metadata, variables: Variables, across: tuple[str, ...]) -> Variables:
    """The mesh's variables on the field's levels, or on its one level."""
    field = metadata.field
    dims = {d for v in variables.values() if v.ndim > 2 for d in v.dims} - set(across)
    if (dim := min(filter(is_level, dims), key=str, default=None)) is None:
        return variables
    count = next(v.sizes[dim] for v in variables.values() if dim in v.dims)
    variables = {**variables, LEVEL_NUMBER: xr.Variable(dim, np.arange(1, count + 1))}
    spare = (d for d in field.dims if d not in across and not is_time(d))
    alike = (d for d in spare if field.sizes[d] == count and is_level(d))
    scalars = (c for c in field.coords.values() if c.ndim == 0)
    depths = (
        c for c in scalars if "positive" in c.attrs or "depth" in str(c.name) or c.name == dim
    )
    found = find_vertical(metadata, Overrides(), across, None)
    target, own = found or (next(alike, None), next(depths, None))
    names = {} if target is None else {dim: target}
    fits = target is not None and field.sizes[target] == count
    nominal = "gdept_1d", "gdept_0", "nav_lev", dim
    references = [v for name, v in variables.items() if v.dims == (dim,) and name in nominal]
    if own is None or not references:
        if target is None or fits:
            return _select(variables, {}, names)
    elif (index := _same_levels(own, references)) is not None:
        whole = target is not None and np.array_equal(index, np.arange(count))
        return _select(variables, {} if whole else {dim: index if target else index[0]}, names)
    # The field is on other levels, such as the tops of the cells. Only the masks can still hold.
    masks = {k: v for k, v in variables.items() if dim not in v.dims or "mask" in str(k).lower()}
    return _select(masks, {}, names if fits else {dim: f"mesh_{dim}"})


def _same_levels(own: xr.DataArray, references: list[xr.Variable]) -> IntArray | None:
    """The index of each of the field's depths in the first of the mesh's that has them all."""
    wanted = np.abs(np.atleast_1d(own.values).astype(float))
    for scale in {1.0, factor(str(own.attrs.get("units", "m")), "m") or 1.0}:
        for reference in references:
            gaps = np.abs(scale * wanted[:, None] - np.abs(reference.values))
            if (gaps.min(axis=1) <= 0.005 * scale * wanted).all():
                return gaps.argmin(axis=1)
    return None
