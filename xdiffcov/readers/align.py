"""Matching a model's mesh file with output that names, cuts or orders its dimensions otherwise."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.surface import Surface, norm
from xdiffcov.readers.conventions import LEVEL_DIMS, TIME_DIMS
from xdiffcov.readers.coordinates import Coordinates, find_coordinates
from xdiffcov.readers.metadata import Metadata
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.staggered_grid import (
    POINTS,
    coordinate_gap,
    find_convention,
    named_dims,
    names_of,
)
from xdiffcov.readers.vertical import find_vertical
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.units import factor

Variables = dict[Hashable, xr.Variable]
_SAMPLE = 500


def with_mesh(metadata: Metadata, mesh: xr.Dataset, overrides: Overrides) -> Metadata:
    """`metadata` and the variables of `mesh`, on the dimensions of the field."""
    once = {
        d: 0 for d, n in mesh.sizes.items() if n == 1 and re.fullmatch(TIME_DIMS, str(d).lower())
    }
    variables = {
        k: v.isel(once, missing_dims="ignore") for k, v in mesh.variables.items() if k not in once
    }
    own = find_coordinates(metadata, Overrides(convention=False))
    variables, across = _horizontal(metadata, own, variables, mesh.attrs, overrides)
    variables = _vertical(metadata, across, variables, mesh.attrs)
    return metadata.joined(variables, mesh.attrs)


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


def _coordinates_of(variables: Variables, attrs: Any, overrides: Overrides) -> list[Coordinates]:
    """The mesh's coordinates at each point that shares the dimensions of its cell centres."""
    planes = [v for v in variables.values() if v.ndim > 1 and named_dims(v.dims)]
    probe = Metadata(xr.DataArray(0.0)).joined(variables, attrs)
    if convention := find_convention(probe, overrides.convention):
        names = probe.named(
            " ".join(names_of(convention, r, "t") for r in ("dx", "area", "mask", "lon"))
        )
        planes = [variables[name] for name in names if variables[name].ndim > 1] or planes
    planes = planes or [v for v in variables.values() if v.ndim > 1]
    if not planes:
        return []
    dims = named_dims(planes[0].dims) or planes[0].dims[-2:]
    field = xr.DataArray(np.broadcast_to(0.0, [planes[0].sizes[d] for d in dims]), dims=dims)
    probe = Metadata(field).joined(variables, attrs)
    points = POINTS if convention else [None]
    found = [
        find_coordinates(probe, Overrides(convention=overrides.convention, point=p)) for p in points
    ]
    return [c for c in found if c is not None and not c.remark]


def _horizontal(
    metadata: Metadata,
    own: Coordinates | None,
    variables: Variables,
    attrs: Any,
    overrides: Overrides,
) -> tuple[Variables, tuple[str, ...]]:
    field = metadata.field
    options = _coordinates_of(variables, attrs, overrides)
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
    shape, mesh_shape = (
        [table[d] for d in pair] for table, pair in ((field.sizes, across), (sizes, dims))
    )
    if own is None or own.kind != options[0].kind or (own.y.ndim == 1 and options[0].y.ndim > 1):
        if shape == mesh_shape:
            return _select(variables, {}, names), across
    else:
        own = replace(own, dims=(across[0], across[1]))
        for option in options:
            if (found := _indexers(own, option)) is not None:
                order = dims if not found[1] else dims[::-1]
                moved = {
                    d: i
                    for d, i in zip(order, found[0], strict=True)
                    if not np.array_equal(i, np.arange(sizes[d]))
                }
                return _select(variables, moved, dict(zip(order, across, strict=True))), across
        theirs = options[0].y.rename(
            {k: v for k, v in names.items() if k in options[0].y.dims and k != v}
        )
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
    y, x = found.values(found.y, 0), found.values(found.x, 1)
    return Surface(None if found.kind == "plane" else 1.0).points(
        x, y[:, None] if y.ndim == 1 else y
    )


def _indexers(own: Coordinates, mesh: Coordinates) -> tuple[list[Any], bool] | None:
    """The mesh's index for each row and column of the field, and whether the two are swapped.

    The field may be a window of the mesh, reversed, rolled or strided.
    """
    from scipy.spatial import KDTree

    ours, theirs = _points(own), _points(mesh)
    shape = ours.shape[:2]
    at = np.unravel_index(np.random.default_rng(0).integers(0, np.prod(shape), _SAMPLE), shape)
    sample = ours[at]
    # Output has holes where a processor held only land, filled with one value or none.
    _, back, repeats = np.unique(sample, axis=0, return_inverse=True, return_counts=True)
    usable = np.isfinite(sample[:, 0]) & (
        repeats[back.ravel()] <= 5 + 4 * _SAMPLE // np.prod(shape)
    )
    at, sample = (at[0][usable], at[1][usable]), sample[usable]
    steps = norm(np.diff(theirs[:: max(len(theirs) // 30, 1)], axis=1))
    slack = 0.1 * np.nanmedian(steps) if steps.size else 1e-6

    def agreement(cells: FloatArray, index: list[Any]) -> float:
        return float(np.mean(norm(cells[index[0][at[0]], index[1][at[1]]] - sample) <= slack))

    if not len(sample):
        return None
    plain = [np.arange(size) for size in shape]
    if shape == theirs.shape[:2] and agreement(theirs, plain) > 0.7:
        return plain, False
    known = np.flatnonzero(np.isfinite(theirs[..., 0]))
    tree = KDTree(theirs.reshape(-1, 3)[known], balanced_tree=False, compact_nodes=False)
    gap, nearest = tree.query(sample, distance_upper_bound=slack)
    if (near := np.isfinite(gap)).mean() < 0.7:
        return None
    places = np.unravel_index(known[nearest[near]], theirs.shape[:2])
    for swapped in (False, True):
        cells = theirs.swapaxes(0, 1) if swapped else theirs
        index = [_line(at[a][near], places[a ^ swapped], shape[a], cells.shape[a]) for a in (0, 1)]
        if agreement(cells, index) > 0.85:
            return index, swapped
    return None


def _line(ours: IntArray, theirs: IntArray, count: int, size: int) -> IntArray:
    """The indices ``(start + step * i) % size`` that most pairs follow."""
    steps = [
        sign * step for step in range(1, max(size // max(count - 1, 1), 1) + 1) for sign in (1, -1)
    ]
    votes = [np.bincount((theirs - step * ours) % size) for step in steps]
    best = int(np.argmax([vote.max() for vote in votes]))
    return (votes[best].argmax() + steps[best] * np.arange(count)) % size


def _vertical(
    metadata: Metadata, across: tuple[str, ...], variables: Variables, attrs: Any
) -> Variables:
    """The mesh's variables on the field's levels, or on its one level."""
    field = metadata.field
    dims = {d for v in variables.values() if v.ndim > 2 for d in v.dims} - set(across)
    dim = next((d for d in sorted(dims, key=str) if re.fullmatch(LEVEL_DIMS, str(d).lower())), None)
    if dim is None:
        return variables
    count = next(v.sizes[dim] for v in variables.values() if dim in v.dims)
    found = find_vertical(metadata, Overrides(), across, None)
    scalars = [
        c
        for c in field.coords.values()
        if c.ndim == 0 and ("positive" in c.attrs or "depth" in str(c.name))
    ]
    own = found[1] if found else scalars[0] if scalars else None
    spare = [
        d for d in field.dims if d not in across and not re.fullmatch(TIME_DIMS, str(d).lower())
    ]
    alike = [
        d for d in spare if field.sizes[d] == count and re.fullmatch(LEVEL_DIMS, str(d).lower())
    ]
    target = found[0] if found else alike[0] if alike else None
    names = {} if target is None else {dim: target}
    references = [
        v
        for k, v in variables.items()
        if v.dims == (dim,) and k in ("gdept_1d", "gdept_0", "nav_lev", dim)
    ]
    if own is not None and references:
        wanted = np.abs(np.atleast_1d(own.values).astype(float))
        for scale in {1.0, factor(str(own.attrs.get("units", "m")), "m") or 1.0}:
            for reference in references:
                gaps = np.abs(scale * wanted[:, None] - np.abs(reference.values))
                if (gaps.min(axis=1) <= 0.005 * scale * wanted).all():
                    index = gaps.argmin(axis=1)
                    whole = np.array_equal(index, np.arange(count)) and target is not None
                    return _select(
                        variables, {} if whole else {dim: index if target else index[0]}, names
                    )
    elif target is None or field.sizes[target] == count:
        return _select(variables, {}, names)
    # The field is on other levels, such as the tops of the cells. Only the masks can still hold.
    masks = {k: v for k, v in variables.items() if dim not in v.dims or "mask" in str(k).lower()}
    fits = target is not None and field.sizes[target] == count
    return _select(masks, {}, names if fits else {dim: f"mesh_{dim}"})
