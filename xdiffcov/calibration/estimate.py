"""Variances and lengths from an ensemble (Pannekoucke, Emili and Thual 2013, section 4.2)."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtri

from xdiffcov.calibration.moments import Estimator, Flag
from xdiffcov.chunks.ensembles import like, map_levels, shifted, whole_levels
from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.filters.lengths import length_field
from xdiffcov.grid.frame import require_north
from xdiffcov.models.base import check_number
from xdiffcov.operator.build import operator_for
from xdiffcov.operator.fields import Unpacked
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


def _vertical_metric(domain: Domain, squares: AnyArray) -> AnyArray:
    """The mean of the squares per squared distance to the wet levels above and below."""
    if domain.levels is None or len(domain.levels) == 1:
        return squares * np.nan
    joined = np.pad(domain.wet[1:] & domain.wet[:-1], ((0, 1), (0, 0)))
    step = np.diff(domain.levels.depth, axis=0, append=np.nan)
    below = np.where(joined, squares / step**2, np.nan)
    above = np.where(np.arange(len(joined))[:, None] > 0, shifted(below, -1), np.nan)
    return np.where(np.isnan(above), below, np.where(np.isnan(below), above, (above + below) / 2))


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
    domain = domain_for(field, dataset, grid, mask=mask)
    if dim in domain.dims or not domain.mesh.dims:
        raise ValueError(f"{label} needs a horizontal grid, and members along another dimension.")
    require_north(domain.mesh, "An estimate")
    limits = _limit(min_length, domain, "min_length"), _limit(max_length, domain, "max_length")
    if limits[0] is not None and limits[1] is not None and (limits[0] > limits[1]).any():
        raise ValueError("min_length is above max_length. Swap them.")
    members, count = field.sizes[dim], len(domain.mesh)
    correction = _correction(members, smooth is not None)
    job = Estimator(domain, members, formula, correction, (*limits, max_anisotropy))

    x = Unpacked(field.transpose(dim, ...), domain.labels).values
    x, levels = whole_levels(x, x.ndim - len(domain.labels.layout))
    key = digest(domain.key, members, formula, job.correction, job.limits)
    below, width = shifted(x, 1) if is_lazy(x) else _Below(x), 3 * count + len(job.pairs.first)
    sums = map_levels(
        Estimator.sums, job, key, width, x, below, levels, x[:1], below[:1], total=True
    )
    raw = map_levels(Estimator.raw, job, key, 6 * count, sums, shifted(sums, 1), levels)
    parts = [raw[..., k * count : (k + 1) * count] for k in range(6)]
    parts[5] = _vertical_metric(domain, parts[5])

    others = [name for name in field.dims if name not in (dim, *domain.dims)]
    coords = {k: v.variable for k, v in field.coords.items() if set(v.dims) <= set(others)}
    order = [name for name in field.dims if name != dim]

    def labelled(values: AnyArray) -> xr.DataArray:
        values = values.reshape(*values.shape[:-2], *domain.shape)
        return xr.DataArray(values, {**coords, **domain.coords}, (*others, *domain.dims))

    if smooth is not None:
        smoother = operator_for(field, dataset, horizontal=smooth, grid=Grid(domain))
        for k in (1, 2, 3, 5)[: 3 + (len(domain.wet) > 1)]:
            parts[k] = smoother.smooth(labelled(parts[k])).data.reshape(parts[k].shape)
    joined = like(np.concatenate(parts, axis=-1), raw)
    final = map_levels(Estimator.bounded, job, key, 5 * count, joined, levels)
    xx, xy, yy, zz, flag = (labelled(final[..., k * count : (k + 1) * count]) for k in range(5))
    found = with_lengths(xx, xy, yy)
    units = getattr(field.data, "units", None) or field.attrs.get("units")
    found["std"] = labelled(parts[0]).assign_attrs(long_name="ensemble standard deviation")
    found["std"].attrs.update({"units": str(units)} if units else {})
    if domain.levels is not None:
        attrs = {"long_name": "vertical Daley length", "units": domain.levels.unit}
        found["length_z"] = (zz**-0.5).assign_attrs(attrs)
    found["flag"] = flag.fillna(0).astype(np.int8)
    found["flag"].attrs["flag_masks"] = np.array(list(Flag), np.int8)
    found["flag"].attrs["flag_meanings"] = " ".join(Flag.__members__)
    found = domain.labels.restacked(found)
    return found.transpose(*order).assign_attrs(diffcov_members=members, diffcov_formula=formula)


class _Below:
    """The members of an array in memory at the next level, one at a time."""

    def __init__(self, x: FloatArray) -> None:
        self._x = x

    def __getitem__(self, members: Any) -> FloatArray:
        return shifted(self._x[members], 1)


def _limit(length: Any, domain: Domain, role: str) -> FloatArray | None:
    if length is None:
        return None
    values, in_cells = length_field(length, domain, "horizontal", role)
    return values * np.sqrt(np.abs(domain.mesh.area[domain.mesh.owner])) if in_cells else values
