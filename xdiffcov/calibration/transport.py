"""The metric and the variance of errors that a flow carries (Pannekoucke et al. 2013, Eq. 35)."""

from datetime import timedelta
from typing import TypeAlias

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame, tensors
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.point_location import Enclosing
from xdiffcov.grid.surface import norm
from xdiffcov.readers.metric_tensor import label_metric, read_metric
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.runtime.options import check_work
from xdiffcov.runtime.progress import progress
from xdiffcov.runtime.signatures import renamed, suggests_keywords
from xdiffcov.units import Quantity, convert, describe

Duration: TypeAlias = Quantity | float | timedelta | np.timedelta64
_CELLS, _STRAIN = 3.0, 0.3  # the most that one step may cover
_MOST_ANISOTROPY = 1e6  # beyond it, rounding would make the tensor indefinite


@suggests_keywords
@renamed("found", "estimate")
def transport(
    estimate: xr.Dataset,
    eastward: float | Quantity,
    northward: float | Quantity,
    duration: Duration | None = None,
    *,
    dim: str = "time",
    grid: Grid | xr.Dataset | None = None,
) -> xr.Dataset:
    """The metric, the lengths and the standard deviation after a flow has carried them.

    Each cell is followed back along its trajectory, so the tensor is interpolated only once.

    Parameters
    ----------
    estimate : Dataset
        With "metric_xx", "metric_xy" and "metric_yy", as from ``diffcov.estimate``. Its "std" and
        "length_z" are carried unchanged.
    eastward, northward : DataArray, str or float
        The velocity at the cell centres, in m/s unless it has units. Each level moves on its own.
    duration : str, pint.Quantity or timedelta
        Such as "6 hours". For a flow that changes it is the span of its times by default.
    dim : str
        The dimension along which the flow changes, if it does. It is linear between its times.
    grid : Grid or Dataset, optional
        The grid or the mesh file, if `estimate` does not describe its own.

    Returns
    -------
    Dataset
        Like `estimate`. "inflow" marks cells whose water came from land or from beyond the grid,
        and which took the nearest wet cell's values.

    See Also
    --------
    Aspect.from_dataset : Makes a length of the result.

    Notes
    -----
    The metric becomes ``Fᵀ g F``, where g is the metric at the start of a cell's trajectory and F
    is the derivative of that start by the cell's position.

    References
    ----------
    Pannekoucke, Emili and Thual (2013), Q. J. R. Meteorol. Soc. 140, 1387-1398, Eq. 35.

    Examples
    --------
    >>> axes = {name: (name, np.arange(9.0), {"units": "m"}) for name in "yx"}
    >>> one = xr.DataArray(np.ones((9, 9)), axes)
    >>> estimate = xr.Dataset({"metric_xx": one, "metric_xy": 0 * one, "metric_yy": one})
    >>> sheared = xdc.transport(estimate, 0.1 * one.y.drop_attrs(), 0, "10 s")
    >>> round(float(sheared.length_major[4, 4]), 3)
    1.618
    """
    domain, metric = read_metric(estimate, grid)
    frame.require_north(domain.mesh, "Transport")
    times, velocity = _velocity(domain, eastward, northward, dim)
    seconds = times[-1] if duration is None else _seconds(duration)
    if not np.isfinite(seconds) or (duration is None and len(times) == 1):
        raise ValueError(f"duration={describe(duration)} is not valid. Give one such as '6 hours'.")
    if len(times) > 1 and not 0 <= seconds <= times[-1] * (1 + 1e-9):
        raise ValueError(f"The flow covers {times[-1]:g} s, not {seconds:g} s. Shorten duration=.")
    names = [name for name in ("std", "length_z") if name in estimate]
    scalars = np.zeros((*domain.wet.shape, len(names) + 1))
    for k, name in enumerate(names):
        scalars[..., k] = domain.field(estimate[name], name) ** 2
    moved = np.full_like(metric, np.nan)
    with progress(len(metric), "Transport") as advance:
        for level, wet in enumerate(domain.wet):
            if wet.any():
                flow = _Flow(domain.mesh, wet, times, velocity[:, level])
                carried = flow.carry(metric[level], scalars[level], seconds)
                moved[level, wet], scalars[level, wet] = carried
            advance(1)
    result = label_metric(domain, moved)
    scalars = np.sqrt(np.where(domain.wet[..., None], scalars, np.nan)).reshape(*domain.shape, -1)
    for k, name in enumerate(names):
        result[name] = domain.label(scalars[..., k], name, estimate[name].attrs)
    result["inflow"] = domain.label(scalars[..., -1] > 0, "inflow", {})
    return result


def _seconds(duration: Duration) -> float:
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if isinstance(duration, np.timedelta64):
        return float(duration / np.timedelta64(1, "s"))
    return float(convert(duration, "s", "The duration"))


def _velocity(
    domain: Domain, eastward: float | Quantity, northward: float | Quantity, dim: str
) -> tuple[FloatArray, FloatArray]:
    """Seconds from the start, and the velocity as [time, level, position, direction]."""
    parts = [convert(part, "m/s", "The velocity") for part in (eastward, northward)]
    moving = [p for p in parts if isinstance(p, xr.DataArray) and dim in p.dims]
    times = np.zeros(1)
    if moving:
        clock = xr.align(*moving, join="exact")[0][dim]
        numbers = clock.dtype.kind in "fiu"
        stamps = np.asarray(convert(clock, "s", f"The coordinate {dim!r}") if numbers else clock)
        times = np.array([_seconds(stamp - stamps[0]) for stamp in stamps])
        if dim not in moving[0].coords or (np.diff(times) <= 0).any():
            raise ValueError(f"The velocity needs a coordinate {dim!r} of increasing times.")
    velocity = np.empty((len(times), *domain.wet.shape, 2))
    for index, axis in np.ndindex(len(times), 2):
        part = parts[axis]
        if isinstance(part, xr.DataArray):
            part = part.isel({dim: index}, missing_dims="ignore")
        velocity[index, ..., axis] = domain.field(part, "The velocity")
    return times, velocity


class _Flow:
    """The velocity on one level, in Cartesian components, so that a pole is like any place."""

    def __init__(self, mesh: Mesh, wet: BoolArray, times: FloatArray, velocity: FloatArray) -> None:
        self._mesh, self._wet, self._times = mesh, wet, times
        self._enclosing = Enclosing(mesh, wet)
        self._frames = frame.east_north(mesh.surface, mesh.points)
        vectors = np.einsum("tna,nai->tni", velocity, self._frames)
        matrices = frame.gradient(mesh, wet)
        slopes = np.array([[matrix @ vector for matrix in matrices] for vector in vectors])
        slopes = np.einsum("tani,naj->tnij", slopes, self._frames)
        self._fields = np.concatenate([vectors[..., None], slopes], axis=-1)
        cells = norm(vectors[:, wet]) / np.sqrt(mesh.area[mesh.owner][wet])
        self._rate = max(cells.max() / _CELLS, np.abs(slopes[:, wet]).max() / _STRAIN)

    def _tendency(self, state: FloatArray, time: float) -> FloatArray:
        """Of a position and two vectors that the flow stretches, as the columns of state[point]."""
        index = np.interp(time, self._times, np.arange(len(self._times)))
        early, late = self._fields[int(index)], self._fields[int(np.ceil(index))]
        position, weight, _ = self._enclosing(self._on_surface(state[..., 0]))
        local = np.einsum("nc,nc...->n...", weight, (early + index % 1 * (late - early))[position])
        return np.concatenate([local[..., :1], local[..., 1:] @ state[..., 1:]], axis=-1)

    def _on_surface(self, points: FloatArray) -> FloatArray:
        radius = self._mesh.surface.radius
        return points if radius is None else points * radius / norm(points)[:, None]

    def carry(
        self, metric: FloatArray, scalars: FloatArray, seconds: float
    ) -> tuple[FloatArray, FloatArray]:
        """The metric and the scalars on the wet cells. The last scalar marks inflow."""
        wet, frames = self._wet, self._frames
        steps = max(int(np.ceil(abs(seconds) * self._rate)), 2 * len(self._times))
        check_work(2e4 * steps * wet.sum(), "This transport", "Check the velocity's units")
        state = np.dstack([self._mesh.points[wet], frames[wet].swapaxes(1, 2)])
        step = -seconds / steps
        for time in seconds + step * np.arange(steps):  # Runge and Kutta's fourth-order scheme
            slopes = [self._tendency(state, time)]
            for share in (0.5, 0.5, 1):
                ahead = share * step
                slopes.append(self._tendency(state + ahead * slopes[-1], time + ahead))
            state = state + step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
        position, weight, inside = self._enclosing(self._on_surface(state[..., 0]))
        origin = np.einsum("nc,ncij->nij", weight, tensors.congruent(metric, frames)[position])
        moved = tensors.congruent(origin, state[..., 1:])
        large, small, angle = tensors.axes(moved[:, 0, 0], moved[:, 0, 1], moved[:, 1, 1])
        carried = np.einsum("nc,nck->nk", weight, scalars[position])
        carried[:, -1] = ~inside
        small = np.maximum(small, large / _MOST_ANISOTROPY**2)
        return tensors.from_axes(large, small, angle), carried
