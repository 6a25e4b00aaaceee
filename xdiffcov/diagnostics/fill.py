"""Filling the gaps of a field from the values around them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from xdiffcov.chunks.slices import map_slices
from xdiffcov.diagnostics.slices import admitted, horizontal_domain, level_of, wet_levels
from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.errors import GridWarning, warn
from xdiffcov.filters.base import Filter, Product, Settings
from xdiffcov.filters.lengths import length_field
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.stage_kinds import stage_for
from xdiffcov.filters.steps import Input
from xdiffcov.grid.patch import sample
from xdiffcov.grid.region import Window
from xdiffcov.grid.surface import norm
from xdiffcov.models.base import SpectralModel
from xdiffcov.models.mixture import as_model
from xdiffcov.operator.datasets import slice_by_slice
from xdiffcov.operator.fields import Unpacked
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.cache import digest
from xdiffcov.solvers import conditioning
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.series import Precision
from xdiffcov.solvers.stencil import lanes

_CURVATURE = Precision((0.0, 1.0), 2)  # the squared Laplacian
_STRIDE = 3  # cells that a straight leg of a path may span: its length is then right within 3 %


def fill(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    horizontal: Any,
    max_distance: Any,
    **options: Any,
) -> xr.DataArray:
    """See ``diffcov.fill``."""
    fixed = isinstance(options.get("grid"), Grid)
    read = _flooded if options.get("mask") is False and not fixed else horizontal_domain
    domain = read(field, dataset, **options)
    if domain.moving and not fixed:

        def each(piece: xr.DataArray, around: xr.Dataset | None, own: Any) -> xr.DataArray:
            return fill(piece, around, horizontal, max_distance, **own)

        return slice_by_slice(each, domain.moving[0], field, dataset, options)
    single = field.size == domain.wet.size and not (fixed or domain.wet.all())
    if single and domain.notes["mask"].startswith("from the missing values of "):
        warn(
            f"{label_of(field)} has no mask, so all its missing values count as land, and stay. "
            "Pass mask= with the wet cells, or mask=False to fill every cell.",
            GridWarning,
        )
    model, stage, reach = None, None, None
    precision: Precision | None = _CURVATURE
    if horizontal is not None:
        model = as_model(horizontal, "The horizontal length")
        stage = stage_for(model, domain, "horizontal", Settings())
        precision = model._precision(2) if isinstance(model, SpectralModel) else None
    if max_distance is not None:
        reach = length_field(max_distance, domain, "horizontal", "max_distance")
    unpacked = Unpacked(field, domain.labels)
    x, job = unpacked.values, _Filler(domain, unpacked.input, stage, precision, reach)
    key, vertical = (
        digest(domain.key, unpacked.input, model, reach),
        x.ndim - len(domain.labels.layout),
    )
    values = map_slices(job, key, x, vertical, columns=bool(stage and stage.factory.ndim == 3))
    record = {"diffcov_operation": "fill"} | ({"diffcov_horizontal": repr(model)} if model else {})
    return unpacked.repack(values, record, same_quantity=True)


def _flooded(field: xr.DataArray, dataset: xr.Dataset | None, **options: Any) -> Domain:
    """A domain without land, where models leave blank their thicknesses, and often much more."""
    derived = options | dict.fromkeys(("thickness", "area", "bounds", "metrics"), False)
    for overrides in (options | {"thickness": False}, derived):
        with suppress(ValueError):
            return horizontal_domain(field, dataset, **overrides)
    sea = horizontal_domain(field, dataset, **options | {"mask": None})
    mesh = sea.mesh
    points = pd.DataFrame(mesh.points).where(pd.Series(mesh.owner == np.arange(len(mesh))), axis=0)
    placed = (points.notna().all(axis=1) & ~points.duplicated(keep=False)).to_numpy()
    wet = np.asarray(sea.wet.any(axis=0))
    placed = (placed & ~sea.mesh.at_jumps(wet))[mesh.owner] | wet
    mask = xr.DataArray(placed.reshape(mesh.shape), dims=mesh.dims)
    # Without its model's names, the grid has no masks of faces to keep the sea in.
    places = {role: sea.axes[role] for role in ("lon", "lat") if role in sea.axes}
    domain = horizontal_domain(
        field, dataset, **derived | {"mask": mask, "convention": False}, **places
    )
    warn(
        f"{np.count_nonzero(~placed):,} land cells of {label_of(field)} have no position of their "
        "own, and stay missing. Give them coordinates to have them filled.",
        GridWarning,
    )
    return domain


def _coast(domain: Domain, level: int) -> BoolArray:
    """The cells of a level on either side of a coast."""
    faces, wet = domain.mesh.faces, domain.wet[level]
    across = (faces.second >= 0) & (wet[faces.first] != wet[faces.second])
    found = np.zeros(len(wet), bool)
    found[faces.first[across]] = found[faces.second[across]] = True
    return found


@dataclass(frozen=True, eq=False)
class _Filler:
    """Fills a block, under the model of a `stage` or else with the least curvature.

    `reach` is the distance beyond which cells stay missing, and whether it is in cells.
    """

    domain: Domain
    given: Input
    stage: Stage | None
    precision: Precision | None
    reach: tuple[FloatArray, bool] | None

    def __call__(self, block: FloatArray, levels: range) -> FloatArray:
        domain, window, mesh = self.domain, Window(levels), self.domain.mesh
        result = np.where(
            window.cut(domain.wet), admitted(domain, self.given, block, levels), np.nan
        )
        holed = np.isnan(result) & window.cut(domain.wet)
        rows = [(row, number) for row, number in wet_levels(domain, levels) if holed[:, row].any()]
        flat = result.reshape(len(result), -1)
        if self.stage is None:
            for row, number in rows:
                position, moments = level_of(domain, number)
                # The steep slopes of coastal water say little about the sea further on.
                taut = conditioning.tension_at(moments.graph, _coast(domain, number)[position])
                self._fill(flat, row * len(mesh) + position, moments.graph, None, taut)
        else:
            numbers = {n for _, k in rows for n in self.stage.numbers_in(Window(range(k, k + 1)))}
            for part in (self.stage.part_in(number, window) for number in sorted(numbers)):
                self._fill(flat, part.cells, part.filter.graph, part.filter)
        for row, number in rows if self.reach else ():
            self._leave_far_cells(result[:, row], holed[:, row], number)
        result[..., mesh.copies] = result[..., mesh.owner[mesh.copies]]
        # Copies of a cell that disagree were averaged for the solve. They too keep their values.
        places = np.arange(levels.start * len(mesh), levels.stop * len(mesh)).reshape(
            len(levels), -1
        )
        read = window.cut(domain.wet) & ~np.isin(places, domain.blank)
        return np.where(read & ~np.isnan(block), block, result)

    def _fill(
        self,
        fields: FloatArray,
        cells: IntArray,
        graph: Graph,
        model: Filter | None,
        tension: sparse.csr_array | None = None,
    ) -> None:
        """Fill some cells of fields[member, place] in place. Each basin has its own mean."""
        x = fields[:, cells].T.astype(float)
        known, basin = ~np.isnan(x), connected_components(graph.conductance != 0, directed=False)[1]
        total = sparse.csr_array((graph.size, (basin, np.arange(len(graph)))))
        with np.errstate(invalid="ignore"):
            mean = (total @ np.where(known, x, 0) / (total @ known))[basin]
        gaps, anomaly = ~known & ~np.isnan(mean), np.where(known, x - mean, 0)
        holed, precision = np.flatnonzero(gaps.any(axis=0)), self.precision

        def solve(members: IntArray) -> None:
            assert precision is not None
            own = gaps[:, members[0]]
            found = conditioning.by_precision(graph, precision, own, anomaly[:, members], tension)
            anomaly[np.ix_(own, members)] = found

        if model is None or conditioning.can_factor(graph, precision):
            alike: dict[bytes, list[int]] = {}  # members with the same gaps share a factorization
            for member in holed.tolist():
                alike.setdefault(np.packbits(gaps[:, member]).tobytes(), []).append(member)
            threads.each(solve, [np.array(members) for members in alike.values()])
        else:
            root, product = (
                np.sqrt(graph.size)[:, None],
                partial(model.multiply, Product.COVARIANCE),
            )
            for start in range(0, len(holed), lanes(float)):
                some = holed[start : start + lanes(float)]
                given = model.analytic_variance(), known[:, some], root * anomaly[:, some]
                anomaly[:, some] = conditioning.by_covariance(product, *given) / root
        fields[:, cells] = np.where(gaps, mean + anomaly, x).T

    def _leave_far_cells(self, fields: FloatArray, holed: BoolArray, number: int) -> None:
        """Blank what is out of reach of all values, by paths over the wet cells of one level."""
        assert self.reach is not None
        (limit, in_cells), mesh = self.reach, self.domain.mesh
        position, moments = level_of(self.domain, number)
        step = (moments.graph.conductance != 0) + sparse.eye_array(len(position), dtype=bool)
        legs = sparse.diags_array(holed[:, position].any(axis=0), dtype=bool, format="csr")
        for _ in range(_STRIDE):
            legs = legs @ step
        first, second = legs.nonzero()
        points = mesh.points[position]
        length = norm(mesh.shortest(points[first] - points[second]))
        length /= np.sqrt(mesh.area[position[first]]) if in_cells else 1
        paths = sparse.csr_array((length, (second, first)), legs.shape)
        limit = sample(limit, np.array(number), position) * (1 + 1e-9)
        for field, gaps in zip(fields, holed[:, position], strict=True):
            if gaps.any() and not gaps.all():
                sources = np.flatnonzero(~gaps)
                distance = dijkstra(paths, indices=sources, min_only=True, limit=limit.max())
                field[position[distance > limit]] = np.nan
