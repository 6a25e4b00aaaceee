"""Coordinates in which a metric is isotropic (Pannekoucke, Emili and Thual 2013, section 3).

The equations are linear, and are solved directly: the paper's pseudo-time steps converge slowly.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from xdiffcov.errors import ConvergenceError
from xdiffcov.grid import tensors
from xdiffcov.grid.plane import Plane
from xdiffcov.models.deformed import Deformation, label_shift, metric_on_plane
from xdiffcov.readers.metric_tensor import label_metric
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.runtime.signatures import renamed, suggests_keywords

Method: TypeAlias = Literal["global", "local", "small"]
METHODS = get_args(Method)


@suggests_keywords
@renamed("found", "estimate")
def isotropize(
    estimate: xr.Dataset,
    method: Method = "global",
    *,
    periodic: bool | Sequence[Hashable] = False,
    tol: float = 1e-8,
) -> Deformation:
    """The deformation of a plane after which a metric is isotropic.

    Parameters
    ----------
    estimate : Dataset
        With "metric_xx", "metric_xy" and "metric_yy" on one level, as from ``diffcov.estimate``.
    method : {"global", "local", "small"}
        One length everywhere (Eq. 26), which needs zero curvature; a length that may vary (Eq. 27);
        or the first-order form for small deformations (Eq. 28).
    periodic : bool or sequence of str
        The dimensions that wrap around. True means both. Their periods do not change, so a mean
        anisotropy stays along them.
    tol : float
        The largest relative residual that is accepted.

    Returns
    -------
    Deformation
        With the `lengths` in the new coordinates, the `curvature` and the `residual`.

    Raises
    ------
    ConvergenceError
        If the residual is over `tol`.

    See Also
    --------
    Deformed : The model that uses the result.

    Notes
    -----
    A map with the Jacobian J turns the metric g into ``J⁻ᵀ g J⁻¹``. The map is sought for which
    that is a multiple of the identity, by one sparse factorization.

    References
    ----------
    Pannekoucke, Emili and Thual (2013), Q. J. R. Meteorol. Soc. 140, 1387-1398, section 3.

    Examples
    --------
    >>> axes = {name: (name, np.arange(9.0), {"units": "m"}) for name in "yx"}
    >>> one = xr.DataArray(np.ones((9, 9)), axes)
    >>> estimate = xr.Dataset({"metric_xx": one / 16, "metric_xy": 0 * one, "metric_yy": one})
    >>> round(float(xdc.isotropize(estimate).lengths.length_x.mean()), 6)
    2.0
    """
    if method not in METHODS:
        raise ValueError(f"There is no method {method!r}. Choose from {METHODS}.")
    if periodic is True and isinstance(estimate, xr.Dataset) and "metric_xx" in estimate:
        periodic = estimate["metric_xx"].dims
    domain, metric = metric_on_plane(estimate, periodic)
    if domain.levels is not None:
        raise ValueError(f"The metric has levels. Select one along {domain.levels.dim!r}.")
    plane, metric = Plane.of(domain.mesh, domain.wet), metric[0]
    symbols = _christoffel(plane, metric)
    if method == "local":
        shift, residual = _conformal(plane, metric)
    else:
        shift, residual = _flattening(plane, metric, symbols, method == "small")
    if not residual <= tol:
        raise ConvergenceError(
            f"The isotropization did not converge: its residual is {residual:.2g}, over tol={tol}. "
            "Smooth the metric, or raise tol."
        )
    dx, dy = label_shift(domain, shift - shift.mean(axis=0))
    after = tensors.congruent(metric, np.linalg.inv(Deformation(dx, dy, periodic)._jacobian))
    values = _curvature(plane, metric, symbols).reshape(domain.shape)
    lengths = label_metric(domain, after)
    curvature = domain.label(values, "curvature", {"units": "1"})
    return Deformation(dx, dy, periodic, lengths=lengths, curvature=curvature, residual=residual)


def _christoffel(plane: Plane, metric: FloatArray) -> FloatArray:
    """Γ[cell, upper, lower, lower]."""
    slope = plane.gradient(metric)
    first_kind = (slope + slope.swapaxes(2, 3) - np.moveaxis(slope, 3, 1)) / 2
    return np.einsum("nlm,nmij->nlij", np.linalg.inv(metric), first_kind)


def _curvature(plane: Plane, metric: FloatArray, symbols: FloatArray) -> FloatArray:
    slope = plane.gradient(symbols)
    riemann = slope[:, :, 1, 1, 0] - slope[:, :, 0, 1, 1]
    riemann += np.einsum("nk,nmk->nm", symbols[:, :, 1, 1], symbols[:, :, 0])
    riemann -= np.einsum("nk,nmk->nm", symbols[:, :, 0, 1], symbols[:, :, 1])
    return np.einsum("nm,nm->n", metric[:, 0], riemann) / np.linalg.det(metric)


def _solve(
    matrix: sparse.sparray, right: FloatArray, fixed: BoolArray | None = None, values: Any = 0
) -> tuple[FloatArray, float]:
    """The solution that has `values` on the `fixed` cells, and its residual.

    With no fixed cell it is known only up to a constant, and so is the right-hand side.
    """
    count, scale = matrix.shape[0], abs(matrix.diagonal()).mean()
    matrix, right = matrix / scale, right.reshape(count, -1) / scale
    if fixed is None or not fixed.any():
        corner = sparse.csr_array(([1.0], ([0], [0])), (1, count))
        matrix = sparse.block_array([[matrix, np.full((count, 1), 1 / count)], [corner, None]])
        right = np.pad(right, ((0, 1), (0, 0)))
    else:
        matrix = sparse.diags_array(1.0 * ~fixed) @ matrix + sparse.diags_array(1.0 * fixed)
        right = np.where(fixed[:, None], values, right)
    solution = splu(sparse.csc_array(matrix)).solve(right)
    residual = np.linalg.norm(matrix @ solution - right) / (np.linalg.norm(right) or 1)
    return solution[:count], float(residual)


def _edges(plane: Plane, axis: int) -> BoolArray:
    index = np.indices(plane.counts[::-1])[1 - axis].ravel()
    return np.isin(index, [0, plane.counts[axis] - 1]) & (not plane.periodic[axis])


def _integral(plane: Plane, slope: FloatArray) -> FloatArray:
    """The fields of zero mean whose gradients are closest to slope[cell, field, direction]."""
    steps = [plane.steps(axis) for axis in (0, 1)]
    right: Any = sum(steps[a].T @ (plane.means(a) @ slope[..., a]) for a in (0, 1))
    fields = _solve(steps[0].T @ steps[0] + steps[1].T @ steps[1], right)[0]
    return fields - fields.mean(axis=0)


def _flattening(
    plane: Plane, metric: FloatArray, symbols: FloatArray, small: bool
) -> tuple[FloatArray, float]:
    """Eq. 26, or Eq. 28 if `small`."""
    trace = np.einsum("nlkk->nl", symbols)
    matrix = -(plane.steps(0).T @ plane.steps(0) + plane.steps(1).T @ plane.steps(1))
    for axis in () if small else (0, 1):
        matrix = matrix - sparse.diags_array(trace[:, axis]) @ plane.derivative(axis)
    edges = _edges(plane, 0) | _edges(plane, 1)
    return _solve(matrix, trace, edges, _developed(plane, metric) if edges.any() else 0)


def _developed(plane: Plane, metric: FloatArray) -> FloatArray:
    """Boundary values: Eq. 13 integrated, with the rotation that makes it a gradient."""
    values, vectors = np.linalg.eigh(metric)
    root = (vectors * np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)
    root /= np.sqrt(np.linalg.det(root).mean())
    slope = plane.gradient(root)
    curl = slope[:, :, 1, 0] - slope[:, :, 0, 1]
    system = np.stack([root[:, 1, ::-1], -root[:, 0, ::-1]], axis=1) * [1, -1]
    turn = _integral(plane, np.linalg.solve(system, curl[..., None]).swapaxes(1, 2))[:, 0]
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    return _integral(plane, np.moveaxis(rotation, 2, 0) @ root - np.eye(2))


def _conformal(plane: Plane, metric: FloatArray) -> tuple[FloatArray, float]:
    """Eq. 27, solved for the map itself and not for its inverse.

    The coordinates of a conformal map are harmonic in the metric, which is a linear equation. A
    bounded plane goes to a rectangle, whose sides are in the ratio that makes the map conformal.
    """
    conductivity = np.linalg.inv(metric) * np.sqrt(np.linalg.det(metric))[:, None, None]
    # The trapezoidal rule gives the cells of an edge half the weight.
    share = [1 - _edges(plane, axis) / 2 for axis in (0, 1)]
    cross = share[0] * share[1] * conductivity[:, 0, 1]
    steps, means = ([method(a) for a in (0, 1)] for method in (plane.steps, plane.means))
    centred = [sparse.diags_array(1 / share[a]) @ means[a].T @ steps[a] for a in (0, 1)]
    direct = [means[a] @ (share[1 - a] * conductivity[:, a, a]) for a in (0, 1)]
    matrix = sum(
        steps[a].T @ sparse.diags_array(direct[a]) @ steps[a]
        + centred[a].T @ sparse.diags_array(cross) @ centred[1 - a]
        for a in (0, 1)
    )
    right = [-(steps[a].T @ direct[a] + centred[1 - a].T @ cross) for a in (0, 1)]
    solved = [_solve(matrix, right[a], _edges(plane, a)) for a in (0, 1)]
    shift = np.hstack([solution for solution, _ in solved])
    energy = np.array([direct[a].sum() - right[a] @ shift[:, a] for a in (0, 1)])
    bounded = ~np.array(plane.periodic)
    stretch = (energy[::-1] / energy) ** (bounded / 2 / max(bounded.sum(), 1))
    return (plane.points + shift) * stretch - plane.points, max(residual for _, residual in solved)
