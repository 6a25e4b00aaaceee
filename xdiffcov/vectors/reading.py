"""From a Vector and the variables around it to its layout."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.errors import GridWarning, warn
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.grid.samples import anywhere
from xdiffcov.operator.tiled import grid_for
from xdiffcov.vectors import frames
from xdiffcov.vectors.cells import Cells
from xdiffcov.vectors.collocated import Collocated
from xdiffcov.vectors.components import Components
from xdiffcov.vectors.layout import Layout, plain
from xdiffcov.vectors.staggered import Staggered
from xdiffcov.vectors.vector import NotAsVectorError, Vector

_MOST_SKEW = 3  # degrees


def read_layout(dataset: xr.Dataset, vector: Vector, grid: Any = None, **overrides: Any) -> Layout:
    """Where a vector's components lie. The overrides are those of the grid of its cells."""
    components = Components(dataset, vector, grid)
    return (_on_faces if components.staggered else _at_one_point)(components, overrides)


def _at_one_point(components: Components, overrides: dict[str, Any]) -> Layout:
    (u, v), vector, axes = components.fields, components.vector, components.axes
    grid = grid_for(u, components.dataset, components.grid, **overrides)
    domain = grid._known
    if not domain.mesh.dims:
        raise NotAsVectorError(f"{vector} has no horizontal grid. Filter each component.")
    if axes is None and frames.axes_matter(domain):
        raise NotAsVectorError(
            f"Nothing says whether {u.name!r} and {v.name!r} are eastward and northward or along "
            "the grid, and here that matters. Give the Vector axes='geographic' or axes='grid'."
        )
    if axes == "geographic" and not domain.mesh.surface.geographic:
        raise NotAsVectorError(
            f"{vector} is eastward and northward, but its rotated grid names no pole. Open the "
            "Dataset with its grid mapping, or give axes='grid'."
        )
    if vector.staggered is None and axes != "geographic":
        _warn_if_coasts_differ(components, domain)
    labels = grid._labels.like(u), grid._labels.like(v)
    return Collocated(replace(vector, axes=axes, staggered=False), labels, grid)


def _warn_if_coasts_differ(components: Components, domain: Domain) -> None:
    """The land of a C grid's u is not that of its v, though the two may share their dimensions."""
    mesh, (u, v) = domain.mesh, components.fields
    if domain.place or not frames.has_axes(mesh) or "missing values" not in domain.notes["mask"]:
        return
    first = {dim: 0 for dim in u.dims if dim not in mesh.dims}
    gaps = [plain(field).isel(first).transpose(*mesh.dims).isnull().values for field in (u, v)]
    if (gaps[0] & ~gaps[1]).any() and (gaps[1] & ~gaps[0]).any():
        warn(
            f"{u.name!r} and {v.name!r} are missing in different cells, as on a C grid, but are "
            "taken to lie at one point, and are used only where both have values. Give the Vector "
            "staggered=True, or staggered=False if that is right.",
            GridWarning,
        )


def _on_faces(components: Components, overrides: dict[str, Any]) -> Layout:
    vector, cells = components.vector, Cells(components)
    ahead = cells.ahead((False, False))
    grid, metadata = cells.read(ahead, overrides)
    domain = grid._known
    if not frames.has_axes(mesh := domain.mesh):
        raise NotAsVectorError(f"{vector} is staggered, but not on rows and columns.")
    if vector.axes == "geographic" and frames.is_turned(domain):
        raise ValueError(f"{vector} is on a C grid, so it is along that grid. Leave out axes=.")
    signs, transposed = frames.orientation(domain, cells.stored)
    if transposed:
        raise NotAsVectorError(
            f"The names {mesh.dims[-2:]} do not say which way x runs on the turned grid of "
            f"{vector}. Rename the dimensions of the cells and the faces to begin with x and y."
        )
    if (truly := cells.ahead(tuple(sign < 0 for sign in signs))) != ahead:
        grid, metadata = cells.read(truly, overrides)
    _warn_if_skewed(vector, domain)
    shut, provisional = [cells.masked(metadata, axis) for axis in (0, 1)], False
    if "missing values" in grid._known.notes["mask"]:
        u, labels = components.fields[0], cells.labels[0]
        missing = [np.isnan(seen if labels.levels else seen[None]) for seen in cells.seen]
        missing = [part if domain.place else np.asarray(part) for part in missing]
        shut = [a | b for a, b in zip(missing, shut, strict=True)]
        chunks = u.variable.chunksizes.items()
        in_parts = any(len(sizes) > 1 for dim, sizes in chunks if dim not in labels.sizes)
        provisional = in_parts and any(map(anywhere, missing))
    vector = replace(vector, axes="grid", staggered=True)
    return Staggered(vector, cells.labels, grid, truly, (shut[0], shut[1]), provisional)


def _warn_if_skewed(vector: Vector, cells: Domain) -> None:
    """The circulation about a corner takes each face's normal for the way between its cells."""
    mesh = cells.mesh
    assert isinstance(mesh, QuadMesh)
    if mesh.skew is None:
        return
    skew = np.quantile(np.abs(mesh.skew[cells.wet.any(axis=0)]), 0.9)
    if (angle := np.degrees(np.arcsin(skew))) > _MOST_SKEW:
        warn(
            f"{vector} is on a C grid, whose lines are taken to cross at right angles, but a tenth "
            f"of its cells are {angle:.0f}° or more from that. Its vorticity and its filters are "
            "wrong there. Pass the model's own mesh as grid=, or move the flow to the centres.",
            GridWarning,
        )
