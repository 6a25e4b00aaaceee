"""Correlations in deformed coordinates (Pannekoucke, Emili and Thual 2013, section 2)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.map_plane import ground_per_map
from xdiffcov.errors import ConvergenceError
from xdiffcov.grid import tensors
from xdiffcov.grid.plane import Plane
from xdiffcov.models.base import Length, Model, Parameters
from xdiffcov.models.mixture import as_model
from xdiffcov.readers.choose import domain_for
from xdiffcov.readers.metric_tensor import label_metric, read_metric
from xdiffcov.runtime.arrays import FloatArray
from xdiffcov.runtime.signatures import renamed, suggests_keywords
from xdiffcov.units import convert

_MOST_STEPS = 100
_CLOSE = 1e-7  # cells


def label_shift(domain: Domain, shift: FloatArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The dx and dy of a `Deformation`, from shift[cell, direction]."""
    dx, dy = shift.T.reshape(2, *domain.shape)
    return domain.label(dx, "dx", {"units": "m"}), domain.label(dy, "dy", {"units": "m"})


def metric_on_plane(
    estimate: xr.Dataset, periodic: bool | Sequence[Hashable]
) -> tuple[Domain, FloatArray]:
    """The plane of an estimate, and its metric in x and y, which a map turns and scales."""
    domain, metric = read_metric(estimate, periodic=periodic, crs=False)
    plane, true = Plane.of(domain.mesh, domain.wet), domain_for(estimate["metric_xx"], estimate)
    return domain, tensors.congruent(metric, ground_per_map(true, plane))


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Deformation(Parameters):
    """The map of a plane that takes each point (x, y) to (x + dx, y + dy).

    Parameters
    ----------
    dx, dy : DataArray
        On an evenly spaced plane, in metres unless they have units.
    periodic : bool or sequence of str
        The dimensions that wrap around. True means both.
    lengths : Dataset, optional
        From `isotropize`: the metric and the lengths in the new coordinates, at the old cells.
    curvature : DataArray, optional
        From `isotropize`: the Gauss curvature of the metric, which has no dimension. One length
        can serve everywhere only if it is zero.
    residual : float, optional
        From `isotropize`: the relative residual of the equations that it solved.

    Raises
    ------
    ValueError
        If the map folds over.

    See Also
    --------
    isotropize : Finds the one that makes a metric isotropic.

    References
    ----------
    Pannekoucke, Emili and Thual (2013), Q. J. R. Meteorol. Soc. 140, 1387-1398, section 2.

    Examples
    --------
    >>> axes = {name: (name, np.arange(9.0), {"units": "m"}) for name in "yx"}
    >>> zero = xr.DataArray(np.zeros((9, 9)), axes)
    >>> shear = xdc.Deformation(zero + 0.5 * zero.y, zero)
    >>> shear.jacobian.values[0, 0]
    array([[1. , 0.5],
           [0. , 1. ]])
    """

    dx: xr.DataArray
    dy: xr.DataArray
    periodic: bool | Sequence[Hashable] = False
    lengths: xr.Dataset | None = field(default=None, repr=False, kw_only=True)
    curvature: xr.DataArray | None = field(default=None, repr=False, kw_only=True)
    residual: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not all(isinstance(d, xr.DataArray) and d.ndim == 2 for d in (self.dx, self.dy)):
            raise ValueError("A Deformation is of a plane. Give dx and dy as DataArrays on (y, x).")
        if self.periodic is True:
            object.__setattr__(self, "periodic", tuple(self.dx.dims))
        if isinstance(self.lengths, dict):  # as a saved operator holds it
            object.__setattr__(self, "lengths", xr.Dataset(self.lengths))
        if folded := np.count_nonzero(~(np.linalg.det(self._jacobian) > 0)):
            raise ValueError(
                f"The deformation folds over on {folded:,} cells, where its Jacobian is not "
                "positive. Make the displacement smaller or smoother, or smooth the metric."
            )

    @cached_property
    def _domain(self) -> Domain:
        return domain_for(self.dx, None, periodic=self.periodic, crs=False)

    @cached_property
    def _plane(self) -> Plane:
        return Plane.of(self._domain.mesh, self._domain.wet)

    @property
    def _shift(self) -> FloatArray:
        parts = {"The Deformation's dx": self.dx, "The Deformation's dy": self.dy}
        return np.stack([self._domain.field(convert(v, "m", k), k)[0] for k, v in parts.items()], 1)

    @property
    def _jacobian(self) -> FloatArray:
        return np.eye(2) + self._plane.gradient(self._shift)

    @property
    def jacobian(self) -> xr.DataArray:
        """The derivative of each "new" coordinate by each "old" one, x first."""
        values = self._jacobian.reshape(*self._domain.shape, 2, 2)
        coords = {**self._domain.coords, "new": ["x", "y"], "old": ["x", "y"]}
        return xr.DataArray(values, coords, (*self._domain.dims, "new", "old"), "jacobian")

    def _origins(self, targets: FloatArray) -> FloatArray:
        """The points that map to `targets`, by Newton's method: iterating Eq. 5 can diverge."""
        plane, shift, slope = self._plane, self._shift, self._jacobian.reshape(-1, 4)
        corners = np.sort(plane.points[[0, -1]], axis=0)
        ends = np.where(plane.periodic, [[-np.inf], [np.inf]], corners)

        def misfit(points: FloatArray) -> tuple[FloatArray, FloatArray]:
            """The map goes on beyond a bounded edge with the Jacobian that it has there."""
            inside, matrix = points.clip(*ends), plane.interpolation(points)
            jacobian = (matrix @ slope).reshape(-1, 2, 2)
            image = inside + matrix @ shift + np.einsum("nij,nj->ni", jacobian, points - inside)
            return targets - image, jacobian

        points = targets.copy()
        for step in range(_MOST_STEPS):
            miss, jacobian = misfit(points)
            if (worst := np.abs(miss / plane.spacing).max()) < _CLOSE:
                return points
            change = np.linalg.solve(jacobian, miss[..., None])[..., 0]
            points += change * (0.5 if step < 8 or step > 30 else 1)
        raise ConvergenceError(
            f"The inverse of the deformation did not converge: it is {worst:.2g} cells off after "
            f"{_MOST_STEPS} steps. Make the displacement smoother."
        )

    def inverse(self) -> "Deformation":
        """The map that undoes this one, on the same grid.

        Returns
        -------
        Deformation
            Found by Newton's method, to 1e-7 of a cell.

        Raises
        ------
        ConvergenceError
            If the displacement is too rough for that.
        """
        shift = self._origins(self._plane.points) - self._plane.points
        return Deformation(*label_shift(self._domain, shift), self.periodic)

    @renamed("found", "estimate")
    def carry(self, estimate: xr.Dataset) -> xr.Dataset:
        """The metric, the lengths and `std` of a field after this map has moved it (Eq. 10).

        Parameters
        ----------
        estimate : Dataset
            With "metric_xx", "metric_xy" and "metric_yy", as from ``diffcov.estimate``.

        Returns
        -------
        Dataset
            The metric ``J⁻ᵀ g J⁻¹`` for the Jacobian J, its lengths, and "std" if that was given.
        """
        metric = metric_on_plane(estimate, self.periodic)[1]
        domain = domain_for(estimate["metric_xx"], estimate)
        self._domain.check(estimate["metric_xx"], "The metric")
        matrix = self._plane.interpolation(self._origins(self._plane.points))
        back = np.linalg.inv((matrix @ self._jacobian.reshape(-1, 4)).reshape(-1, 2, 2))
        moved = np.stack([matrix @ level.reshape(-1, 4) for level in metric]).reshape(metric.shape)
        back = back @ np.linalg.inv(ground_per_map(domain, self._plane))
        result = label_metric(domain, tensors.congruent(moved, back))
        if "std" in estimate:
            std = np.broadcast_to(domain.field(estimate["std"], "std"), domain.wet.shape) @ matrix.T
            std = std.clip(0).reshape(domain.shape)
            result["std"] = domain.label(std, "std", estimate["std"].attrs)
        return result


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Deformed(Model):
    """The correlation that `model` gives between the images of two points under a deformation.

    With a result of `isotropize`, an isotropic model then has the anisotropy that was estimated. A
    length that is a field is given at the cells of the grid, as `Deformation.lengths` is.

    Parameters
    ----------
    model : length or model
        The correlation in the new coordinates.
    deformation : Deformation
        The map to those coordinates.

    See Also
    --------
    Aspect : Anisotropy on any grid, without a map.

    References
    ----------
    Pannekoucke, Emili and Thual (2013), Q. J. R. Meteorol. Soc. 140, 1387-1398, section 2.

    Examples
    --------
    >>> axes = {name: (name, np.arange(9.0), {"units": "m"}) for name in "yx"}
    >>> zero = xr.DataArray(np.zeros((9, 9)), axes)
    >>> xdc.Deformed("2 m", xdc.Deformation(zero + 0.5 * zero.y, zero)).model
    Gaussian(length='2 m')
    """

    model: Length | Model
    deformation: Deformation

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model, "Deformed's length"))
        if not isinstance(self.deformation, Deformation):
            raise TypeError("Deformed needs a Deformation, such as a result of isotropize.")

    def _extent(self, ndim: int) -> tuple[int, int]:
        return cast(Model, self.model)._extent(ndim)
