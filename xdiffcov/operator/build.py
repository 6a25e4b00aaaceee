"""From a field and the user's keywords to an operator, reusing what was built before."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from math import prod
from typing import Any

import xarray as xr

from xdiffcov.chunks.cluster import token
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tile_job import Parameters
from xdiffcov.chunks.tiled import TiledHandle, surveyed
from xdiffcov.domain.arrays import changes_along, label_of
from xdiffcov.domain.labels import Labels
from xdiffcov.domain.tiles import Tiles
from xdiffcov.filters.base import Settings
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.series import is_local
from xdiffcov.models.aspect import Aspect
from xdiffcov.models.mixture import as_model
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.pipeline import Pipeline, prepared
from xdiffcov.operator.tiled import tiles_for
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import grid_dims
from xdiffcov.readers.unplaced import no_horizontal_grid
from xdiffcov.runtime.arrays import is_lazy
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.runtime.nested import leaves, replaced
from xdiffcov.runtime.options import OPTIONS

# Every key is a hash of contents, so changing a mask or a length in place makes a new entry.
_OPERATORS: Cache[Operator] = Cache(6)


def operator_for(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    *,
    horizontal: Any = None,
    vertical: Any = None,
    grid: Any = None,
    mask: Any = None,
    regions: Any = None,
    boundary: str = "no-flux",
    normalization: Any = "probing",
    tol: float = 1e-6,
    solver: str = "auto",
) -> Operator:
    """The operator on the grid of `field`. ``diffcov.operator`` documents the keywords."""
    with _naming(field):
        given = {"horizontal": horizontal, "vertical": vertical}
        models = [v if v is None else as_model(v, f"The {k} length") for k, v in given.items()]
    if horizontal is None and vertical is None:
        raise ValueError(
            f"{label_of(field)} has no length to be filtered with. Give horizontal=, vertical= or "
            "both, for example horizontal='300 km'."
        )
    definition = Definition(models[0], models[1], Settings(boundary, tol, solver))
    if not isinstance(normalization, xr.DataArray | Method):
        normalization = Method(normalization)
    return defined_operator(field, dataset, grid, mask, regions, definition, normalization)


def defined_operator(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any,
    mask: Any,
    regions: Any,
    definition: Definition,
    normalization: Method | xr.DataArray,
) -> Operator:
    """The operator of a definition: in tiles, left to a task, or built here."""
    arguments = field, dataset, grid, mask, regions, definition, normalization
    if _suits_tiles(definition) and (tiles := tiles_for(field, dataset, grid, regions, mask=mask)):
        _check_directions(field, definition, tiles.labels)
        with _naming(field):
            if (operator := _on_tiles(tiles, arguments)) is not None:
                return operator
    if (labels := _large_lazy_grid(field, dataset, grid, mask, definition)) is None:
        return _read_and_assemble(*arguments)
    _check_directions(field, definition, labels)
    # The copy keeps the result from depending on what the caller changes before computing it.
    build = partial(_in_task, *deepcopy(arguments))
    handle = Handle(definition, labels.like(field), token(build.args), build)
    return Operator(handle, normalization if isinstance(normalization, Method) else None)


def _suits_tiles(definition: Definition) -> bool:
    """Whether each cell's result follows from those nearby, and one bound for each level."""
    solver, models = definition.settings.solver, (definition.horizontal, definition.vertical)
    alone = solver == "explicit" and definition.vertical is not None  # its step suits all columns
    return all(map(is_local, models)) and solver != "implicit" and not alone


def _on_tiles(tiles: Tiles[None], arguments: tuple[Any, ...]) -> Operator | None:
    """The operator, after one pass over the grid. None if whole levels serve better."""
    field, dataset, grid, *others = arguments
    definition, normalization = others[-2:] = deepcopy(others[-2:])
    method = normalization if isinstance(normalization, Method) else None
    if not tiles.pilot.mesh.tiles_alike(bool(leaves(definition, Aspect))):
        return None
    given = Parameters(definition, None if method else normalization)
    key = token(tiles.key, replaced(given, xr.DataArray, token), method)
    tiled, reach = tiles.with_parameters(given, key), None
    if (
        definition.horizontal is not None
        and (reach := surveyed(tiled, OPTIONS["max_memory"])) is None
    ):
        return None
    whole = partial(_in_task, *deepcopy((field, dataset)), grid, *deepcopy(others))
    return Operator(
        TiledHandle(tiled, reach, method, partial(prepared, method=method), whole), method
    )


def _large_lazy_grid(
    field: xr.DataArray, dataset: xr.Dataset | None, grid: Any, mask: Any, definition: Definition
) -> Labels | None:
    """The labels of a grid that a task should read, and not the caller."""
    most = OPTIONS["max_client_cells"]
    if not (
        is_lazy(field) and field.size > most and (grid is None or isinstance(grid, xr.Dataset))
    ):
        return None
    levels, across = grid_dims(field, dataset, grid, Overrides(mask=mask))
    sizes = {dim: field.sizes[dim] for dim in (*([levels] if levels else []), *across)}
    if prod(sizes.values()) <= most or not across:
        return None
    if not levels and isinstance(definition.horizontal, RecursiveGaussian):
        return None  # its chunks exchange states along lines, where they would now be merged
    coords = {k: v.variable for k, v in field.coords.items() if v.ndim and {*v.dims} <= {*sizes}}
    timed = [c for c in field.coords.values() if set(across) < set(c.dims) and levels not in c.dims]
    return Labels(sizes, levels, coords, tuple(coords), changes_along(timed, across))


def _in_task(*arguments: Any) -> Pipeline:
    """Build a pipeline with its lazy parameters loaded first.

    Loading them later would wait for the cluster while holding a lock that its tasks may need.
    """
    loaded = replaced(arguments[-2:], xr.DataArray, xr.DataArray.compute)
    return _read_and_assemble(*arguments[:-2], *loaded)._pipeline


def _read_and_assemble(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any,
    mask: Any,
    regions: Any,
    definition: Definition,
    normalization: Method | xr.DataArray,
) -> Operator:
    domain = domain_for(field, dataset, grid, regions, mask=mask)
    labels, key = domain.labels.like(field), digest(domain.key, definition, normalization)
    _check_directions(field, definition, labels)

    def build() -> Operator:
        method = normalization if isinstance(normalization, Method) else None
        factors = normalization if isinstance(normalization, xr.DataArray) else None
        pipeline = prepared(domain, definition, factors, method=method)
        return operator_of(definition, pipeline, labels, key)

    with _naming(field):
        return _OPERATORS.get((key, labels.order, labels.dtype, labels.chunks), build)


def operator_of(definition: Definition, pipeline: Pipeline, labels: Labels, key: str) -> Operator:
    """The operator of a pipeline that is ready. `key` is a hash of its contents."""
    return Operator(Handle(definition, labels, key, pipeline), pipeline.factors.method)


def _check_directions(field: xr.DataArray, definition: Definition, labels: Labels) -> None:
    if definition.horizontal is not None and not labels.horizontal:
        raise no_horizontal_grid(label_of(field), field.dims)
    if definition.vertical and definition.joins_levels:
        raise ValueError(
            f"{label_of(field)} cannot be filtered. {definition.horizontal!r} already acts "
            "vertically. Leave out vertical=."
        )
    if definition.vertical is not None and labels.levels is None:
        raise ValueError(
            f"{label_of(field)} has no recognisable vertical axis on its dimensions {field.dims}. "
            "Leave out vertical=, give it a depth, height or pressure coordinate with units, or "
            "name one with diffcov.grid(z=...)."
        )


@contextmanager
def _naming(field: xr.DataArray) -> Iterator[None]:
    """Put the variable's name before errors from layers that do not know it."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{label_of(field)} cannot be filtered. {error}",)
        raise
