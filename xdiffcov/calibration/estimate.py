"""Variances and lengths from an ensemble (Pannekoucke, Emili and Thual 2013, section 4.2)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtri

from xdiffcov.calibration.moments import Estimator, Flag, Request, limits_on
from xdiffcov.calibration.tiled import OnTiles, suits
from xdiffcov.chunks.ensembles import like, map_levels, shifted, whole_levels
from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.grid.frame import require_north
from xdiffcov.models.base import check_number
from xdiffcov.operator.build import operator_for
from xdiffcov.operator.fields import Unpacked
from xdiffcov.operator.tiled import tiles_for
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.metric_tensor import with_lengths
from xdiffcov.runtime.arrays import AnyArray, FloatArray, is_lazy
from xdiffcov.runtime.cache import digest

FORMULAS = ("gaussian", "parabolic")


def _correction(members: int, filtered: bool) -> float:
    """The factor on the metric that takes out the bias of a small ensemble.

    The sample's squared length is the true one times a ratio of χ² variables. A filter averages
    the metric, so its mean must be right. Otherwise the length is skewed, and the factor lies
    halfway between those that make its mean and its median right.
    """
    mean = (members - 2) / max(members - 3, 0.5)
    median = np.sqrt(fdtri(members - 1, members - 2, 0.5) * (members - 1) / (members - 2))
    return 1 / mean if filtered else float(mean * median)


def estimate(
    field: xr.DataArray,
    dataset: xr.Dataset | None,
    dim: str,
    *,
    formula: str = "gaussian",
    smooth: Any = None,
    min_length: Any = None,
    max_length: Any = None,
    max_anisotropy: float = 8.0,
    grid: Any = None,
    mask: Any = None,
) -> xr.Dataset:
    """See ``diffcov.estimate``."""
    label = label_of(field)
    if field.sizes.get(dim, 0) < 3:
        raise ValueError(
            f"{label} has the dimensions {dict(field.sizes)}. Estimating lengths needs at least "
            f"three members along {dim!r}. Name the ensemble's dimension with dim=."
        )
    if formula not in FORMULAS:
        raise ValueError(f"There is no formula {formula!r}. Choose from {FORMULAS}.")
    check_number(max_anisotropy, "max_anisotropy", 1, inclusive=True)
    members, limits = field.sizes[dim], (min_length, max_length)
    request = Request(members, formula, _correction(members, smooth is not None), max_anisotropy)
    whole = partial(domain_for, field, dataset, grid, mask=mask)
    tiles = tiles_for(field, dataset, grid, mask=mask)
    in_tiles = tiles if tiles and suits(tiles) else None
    known = in_tiles.pilot if in_tiles else whole()
    if dim in known.dims or not known.mesh.dims:
        raise ValueError(f"{label} needs a horizontal grid, and members along another dimension.")
    require_north(known.mesh, "An estimate")
    steps = (
        OnTiles(in_tiles, whole, request, limits) if in_tiles else _OnLevels(known, request, limits)
    )
    labels = steps.labels
    parts = steps.raw(Unpacked(field.transpose(dim, ...), labels).values)

    others = [name for name in field.dims if name not in (dim, *labels.dims)]
    coords = {k: v.variable for k, v in field.coords.items() if set(v.dims) <= set(others)}
    order = [name for name in field.dims if name != dim]

    def labelled(values: AnyArray) -> xr.DataArray:
        values = values if labels.levels else values.squeeze(len(others))
        return xr.DataArray(values, {**coords, **labels.coords}, (*others, *labels.dims))

    if smooth is not None:
        smoother = operator_for(field, dataset, horizontal=smooth, grid=steps.grid)
        for k in (1, 2, 3, 5)[: 3 + (labels.layout[0] > 1)]:
            parts[k] = smoother.smooth(labelled(parts[k])).data.reshape(parts[k].shape)
    xx, xy, yy, zz, flag = map(labelled, steps.bounded(parts))
    found = with_lengths(xx, xy, yy)
    units = getattr(field.data, "units", None) or field.attrs.get("units")
    found["std"] = labelled(parts[0]).assign_attrs(long_name="ensemble standard deviation")
    found["std"].attrs.update({"units": str(units)} if units else {})
    if known.levels is not None:
        attrs = {"long_name": "vertical Daley length", "units": known.levels.unit}
        found["length_z"] = (zz**-0.5).assign_attrs(attrs)
    found["flag"] = flag.fillna(0).astype(np.int8)
    found["flag"].attrs["flag_masks"] = np.array(list(Flag), np.int8)
    found["flag"].attrs["flag_meanings"] = " ".join(Flag.__members__)
    found = labels.restacked(found)
    return found.transpose(*order).assign_attrs(diffcov_members=members, diffcov_formula=formula)


class _OnLevels:
    """The two steps of `OnTiles`, on blocks of whole levels."""

    def __init__(self, domain: Domain, request: Request, limits: tuple[Any, Any]) -> None:
        self.grid, self.labels = Grid(domain), domain.labels
        area = domain.mesh.area[domain.wet.any(axis=0)].sum()
        self._job = Estimator(domain, request, limits_on(domain, limits), area)
        self._key = digest(domain.key, request, self._job.limits)

    def raw(self, x: AnyArray) -> list[AnyArray]:
        job, key, count = self._job, self._key, len(self._job.domain.mesh)
        x, levels = whole_levels(x, x.ndim - len(self.labels.layout))
        below, width = shifted(x, 1) if is_lazy(x) else _Below(x), 3 * count + len(job.pairs.first)
        sums = map_levels(
            Estimator.sums, job, key, width, x, below, levels, x[:1], below[:1], total=True
        )
        raw = map_levels(Estimator.raw, job, key, 6 * count, sums, shifted(sums, 1), levels)
        self._raw, self._levels = raw, levels
        *parts, squares = self._split(raw)
        return self._shaped([*parts, job.vertical_metric(squares)])

    def bounded(self, parts: list[AnyArray]) -> list[AnyArray]:
        job, mesh = self._job, self._job.domain.mesh
        flat = [part.reshape(*self._raw.shape[:-1], -1) for part in parts]
        joined = like(np.concatenate(flat, axis=-1), self._raw)
        final = map_levels(Estimator.bounded, job, self._key, 5 * len(mesh), joined, self._levels)
        return self._shaped(self._split(final))

    def _split(self, joined: AnyArray) -> list[AnyArray]:
        count = len(self._job.domain.mesh)
        return [joined[..., start : start + count] for start in range(0, joined.shape[-1], count)]

    def _shaped(self, parts: list[AnyArray]) -> list[AnyArray]:
        return [part.reshape(*part.shape[:-1], *self._job.domain.mesh.shape) for part in parts]


class _Below:
    """The members of an array in memory at the next level, one at a time."""

    def __init__(self, x: FloatArray) -> None:
        self._x = x

    def __getitem__(self, members: Any) -> FloatArray:
        return shifted(self._x[members], 1)
