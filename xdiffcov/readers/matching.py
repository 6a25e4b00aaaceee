"""Matching a field with the cells of an unstructured mesh that names their dimension otherwise."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xdiffcov.grid.surface import Surface, norm
from xdiffcov.readers.chart import scale_of
from xdiffcov.readers.conventions import is_level, is_time, named_dims
from xdiffcov.readers.listed import Listed, listed_pair
from xdiffcov.readers.mesh_formats import MeshVariables
from xdiffcov.readers.meshes import meshes_in, size_of
from xdiffcov.readers.metadata import Metadata, attribute, floats
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.roles import System
from xdiffcov.runtime.arrays import IntArray

Variables = dict[Hashable, xr.Variable]
_AS_IN_SCRIP = {"origGridDims": "grid_dims", "elementMask": "grid_imask"}


def meshes_of_file(
    metadata: Metadata, variables: Variables, attrs: Mapping[Hashable, Any]
) -> list[MeshVariables]:
    """The meshes in a file given for a field, be it only a list of centres."""

    def seen_along(**sizes: int) -> Metadata:
        zeros = np.broadcast_to(0.0, tuple(sizes.values()))
        probe = xr.DataArray(zeros, dims=tuple(sizes), attrs=metadata.field.attrs)
        return Metadata(probe).joined(variables, attrs)

    if meshes := meshes_in(seen_along()):
        return meshes
    variables = {n: v.isel(dict.fromkeys(filter(is_time, v.dims), 0)) for n, v in variables.items()}
    lines = {str(v.dims[0]): len(v) for v in variables.values() if v.ndim == 1}
    found = (listed_pair(seen_along(**{dim: n}), Overrides()) for dim, n in lines.items())
    fitting = [own for own in found if own and lines[own.dim] in metadata.field.shape]
    return [MeshVariables(own.dim, own.pair, own.pair) for own in fitting]


def list_as_array(metadata: Metadata, given: Variables) -> Variables:
    """A SCRIP or ESMF file of rows and columns as CF has them, for a field that has those too."""
    variables = given
    if "origGridDims" in given and "centerCoords" in given and given["centerCoords"].ndim == 2:
        sizes = given["centerCoords"].sizes
        columns = given["centerCoords"].transpose(*sorted(sizes, key=sizes.__getitem__))
        variables = dict(zip(("grid_center_lon", "grid_center_lat"), columns, strict=False))
        variables |= {new: given[old] for old, new in _AS_IN_SCRIP.items() if old in given}
    field, needed = metadata.field, ("grid_dims", "grid_center_lon", "grid_center_lat")
    if not all(name in variables for name in needed):
        return given
    dims = named_dims(field.dims) or field.dims[-2:]
    shape = tuple(field.sizes[dim] for dim in dims)
    stated, *centres = (variables[name] for name in needed)
    if len(shape) != 2 or not np.array_equal(stated.values, shape[::-1]):
        return given
    if any(centre.shape != (shape[0] * shape[1],) for centre in centres):
        return given
    listed, found = variables["grid_center_lat"].dims, {}
    for name, old in variables.items():
        if old.dims[:1] == listed:
            values = old.values.reshape(*shape, *old.shape[1:])
            found[name] = xr.Variable((*dims, *old.dims[1:]), values, dict(old.attrs))
    for word, standard in (("lat", "latitude"), ("lon", "longitude")):
        found[f"grid_center_{word}"].attrs |= {
            "standard_name": standard,
            "bounds": f"grid_corner_{word}",
        }
    return found


def match_cells(
    metadata: Metadata, meshes: list[MeshVariables]
) -> tuple[dict[Hashable, IntArray], dict[Hashable, str]]:
    """The indices that put a mesh on the cells of a field, and the field's name for them.

    Both are empty if no dimension fits.
    """
    sizes, own = metadata.field.sizes, listed_pair(metadata, Overrides())
    fitting = [(mesh, mesh.dim) for mesh in meshes if sizes.get(mesh.dim) == size_of(mesh)][:1]
    spare = [own.dim] if own else [str(d) for d in sizes if not (is_time(d) or is_level(d))]
    fitting = fitting or [(m, dim) for m in meshes for dim in spare if sizes[dim] == size_of(m)]
    if len(pairs := sorted({(dim, mesh.dim) for mesh, dim in fitting})) > 1:
        options = " or ".join(f"{dim!r} with {theirs!r}" for dim, theirs in pairs)
        raise ValueError(
            f"{metadata.label} fits its mesh in more than one way, by size: {options}. Rename the "
            "field's dimension to the mesh's."
        )
    if own is None or own.system is not System.SPHERE:
        return {}, {mesh.dim: dim for mesh, dim in fitting}
    for mesh in [mesh for mesh, _ in fitting] or [mesh for mesh in meshes if not mesh.on_nodes]:
        if mesh.places is None or not _is_spherical(mesh):
            return {}, {mesh.dim: own.dim} if fitting else {}
        if (index := _by_position(own, mesh)) is not None:
            if np.array_equal(index, np.arange(size_of(mesh))):
                return {}, {mesh.dim: own.dim}
            if not mesh.on_nodes:
                return {mesh.dim: index}, {mesh.dim: own.dim}
    if fitting:
        raise ValueError(
            f"The mesh given for {metadata.label} has as many cells, but they are not at its "
            f"{own.pair.x.name!r} and {own.pair.y.name!r}. Give the mesh of this run, or leave "
            "grid= out to use the centres alone."
        )
    return {}, {}


def _is_spherical(mesh: MeshVariables) -> bool:
    return (attribute(mesh.nodes.y, "units") or mesh.units).lower().startswith(("deg", "rad"))


def _by_position(own: Listed, mesh: MeshVariables) -> IntArray | None:
    """The cell of the mesh at each of the field's centres, if each has one of its own."""
    assert mesh.places is not None
    sphere, scale = Surface(1.0), scale_of(System.SPHERE, mesh.places.y, mesh.units)
    y, x = (scale * floats(array, [mesh.dim]) for array in mesh.places)
    ours, theirs = sphere.points(*own.values()), sphere.points(x, y)
    if len(ours) == len(theirs) and not (norm(ours - theirs) > 1e-6).any():
        return np.arange(len(ours))
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        return None
    gaps, index = scipy.spatial.KDTree(theirs).query(ours, 2)
    distinct = np.bincount(index[:, 0]).max() == 1
    return index[:, 0] if distinct and np.median(gaps[:, 0] / gaps[:, 1]) < 0.2 else None
