"""From a field and the user's keywords to an operator, reusing what was built before."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import is_dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import changes_along, label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, Settings, factory_for
from xdiffcov.filters.stage import Stage
from xdiffcov.models.mixture import as_model
from xdiffcov.models.recursive import RecursiveGaussian
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.deferred import DeferredOperator, Outline, Remote, Request
from xdiffcov.operator.labels import Template
from xdiffcov.operator.operator import Definition, Operator
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.overrides import Overrides
from xdiffcov.readers.read import grid_dims, no_horizontal_grid
from xdiffcov.runtime.arrays import FloatArray, is_lazy
from xdiffcov.runtime.cache import Cache, digest
from xdiffcov.runtime.options import OPTIONS
from xdiffcov.units import dequantify, factor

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
    arguments = field, dataset, grid, mask, definition, normalization
    return _deferred(*arguments) or _read_and_assemble(*arguments)


def _deferred(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any,
    mask: Any,
    definition: Definition,
    normalization: Any,
) -> Operator | None:
    """An operator whose grid a task will read, if the field is lazy and its grid is large."""
    if not (
        is_lazy(field)
        and field.size > OPTIONS["max_client_cells"]
        and (grid is None or isinstance(grid, xr.Dataset))
    ):
        return None
    levels, across = grid_dims(field, dataset, grid, Overrides(mask=mask))
    sizes = {dim: field.sizes[dim] for dim in (*([levels] if levels else []), *across)}
    if prod(sizes.values()) <= OPTIONS["max_client_cells"] or not across:
        return None
    if not levels and isinstance(definition.horizontal, RecursiveGaussian):
        return None  # its chunks exchange states along lines, where they would now be merged
    _check_directions(field, definition, across, levels)

    from dask.base import tokenize

    # The copy keeps the result from depending on what the caller changes before computing it.
    arguments = deepcopy((field, dataset, grid, mask, definition, normalization))
    coords = {
        name: variable
        for name, variable in field.coords.variables.items()
        if variable.ndim and set(variable.dims) <= set(sizes)
    }
    placing = [
        c for c in field.coords.values() if set(across) < set(c.dims) and levels not in c.dims
    ]
    outline = Outline(levels, sizes, coords, changes_along(placing, across))
    request = Request(partial(_in_task, *arguments))
    remote = Remote(outline, definition, request, tokenize(arguments))
    method = normalization if isinstance(normalization, Method) else None
    return DeferredOperator(definition, remote, method, Template.of(field, outline))


def _in_task(*arguments: Any) -> Operator:
    """Build an operator with its lazy parameters loaded first.

    Loading them later would wait for the cluster while holding a lock that its tasks may need.
    """
    *sources, definition, normalization = arguments
    return _read_and_assemble(*sources, *_loaded(deepcopy((definition, normalization))))


def _loaded(thing: Any) -> Any:
    """Load every DataArray within nested parameters, in place."""
    if isinstance(thing, xr.DataArray):
        thing.load()
    elif isinstance(thing, list | tuple) or (is_dataclass(thing) and not isinstance(thing, type)):
        for part in thing if isinstance(thing, list | tuple) else vars(thing).values():
            _loaded(part)
    return thing


def _read_and_assemble(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    grid: Any,
    mask: Any,
    definition: Definition,
    normalization: Any,
) -> Operator:
    domain = domain_for(field, dataset, grid, mask=mask)
    _check_directions(field, definition, domain.mesh.dims, domain.levels)
    with _naming(field):
        return assemble(domain, definition, normalization, Template.of(field, domain))


def _check_directions(
    field: xr.DataArray, definition: Definition, across: tuple[str, ...], levels: Any
) -> None:
    if definition.horizontal is not None and not across:
        raise no_horizontal_grid(label_of(field), field.dims)
    if definition.vertical and definition.horizontal and definition.horizontal._extent(2)[1] == 3:
        raise ValueError(
            f"{label_of(field)} cannot be filtered. {definition.horizontal!r} already acts "
            "vertically. Leave out vertical=."
        )
    if definition.vertical is not None and levels is None:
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


def assemble(
    domain: Domain, definition: Definition, normalization: Any, template: Template
) -> Operator:
    """The operator of a definition on a domain. `normalization` is a name, a Method or factors."""
    if not isinstance(normalization, xr.DataArray | Method):
        normalization = Method(normalization)
    key = digest(domain.key, definition, normalization)

    def build() -> Operator:
        pipeline = build_pipeline(domain, definition, key)
        if isinstance(normalization, Method):
            pipeline.method = normalization
        else:
            pipeline.method = None
            pipeline.set_factors(_given_factors(normalization, pipeline))
        return Operator(definition, pipeline, template)

    return _OPERATORS.get((key, template), build)


def build_pipeline(domain: Domain, definition: Definition, key: str) -> Pipeline:
    """A new pipeline. Its stages are shared, so new vertical lengths need no new probes."""
    settings = definition.settings

    def stage(direction: Direction) -> Stage | None:
        if (model := getattr(definition, direction)) is None:
            return None
        built = Stage.shared(
            digest(domain.key, direction, model, settings),
            lambda: (domain, factory_for(model, domain, direction, settings), settings.tol),
        )
        built.part(built.numbers[0])  # meet any error in the request now, and not in a task
        return built

    return Pipeline(domain, stage("horizontal"), stage("vertical"), settings.tol, key)


def _given_factors(factors: xr.DataArray, pipeline: Pipeline) -> FloatArray:
    wanted = pipeline.factor_units
    units = str(dequantify(factors).attrs.get("units", wanted))
    scale = 1.0 if units == wanted else factor(units, wanted)
    if scale is None:
        raise ValueError(
            f"The normalization is in {units!r}, and this operator's is in {wanted!r}. Compute it "
            "with the same horizontal= and vertical=."
        )
    values = pipeline.domain.field(factors, "The normalization", positive=True)
    return np.asarray(scale * values)
