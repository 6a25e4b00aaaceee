"""Lengths that depend on direction (Weaver and Courtier 2000, section 5.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdiffcov.domain.arrays import label_of
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame, tensors
from xdiffcov.models.base import Anisotropy
from xdiffcov.readers.choose import domain_for
from xdiffcov.runtime.signatures import renamed, suggests_keywords
from xdiffcov.units import Quantity, convert, dequantify, describe, parse_length

_WEAK = 0.05  # of the rms speed: below it a direction is not trusted


@suggests_keywords
@dataclass(frozen=True, repr=False)
class Aspect(Anisotropy):
    """An ellipse, to give as the horizontal length of any diffusion model.

    Parameters
    ----------
    major, minor : str, pint.Quantity or DataArray
        The Daley lengths along `angle` and across it. Either may be the longer.
    angle : float, str or DataArray
        Degrees anticlockwise from east, whichever way the grid runs; from x on a plane.

    See Also
    --------
    DataArrayAccessor.estimate : Finds the ellipses of an ensemble.

    Notes
    -----
    The operator -L²∇² becomes ``-∇·(T ∇)``, with ``T = R diag(major², minor²) Rᵀ`` for the
    rotation R by `angle`.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, section 5.3.

    Examples
    --------
    >>> xdc.Aspect("400 km", "100 km", angle=30)
    Aspect(major='400 km', minor='100 km', angle=30)
    """

    major: Quantity
    minor: Quantity
    angle: float | Quantity = 0.0

    def __post_init__(self) -> None:
        major = parse_length(self.major, "Aspect's major")
        minor = parse_length(self.minor, "Aspect's minor")
        if major.unit != minor.unit and {major.unit, minor.unit} != {"m", "degree"}:
            raise ValueError(
                f"Aspect's axes {describe(self.major)} and {describe(self.minor)} are of different "
                "kinds. Give both as distances, or both in cells."
            )
        angle = self._degrees
        if isinstance(angle, float) and not np.isfinite(angle):
            raise ValueError(f"Aspect's angle is {angle}. Give a finite number of degrees.")

    @property
    def _degrees(self) -> float | xr.DataArray:
        return convert(self.angle, "degree", "Aspect's angle")

    @classmethod
    def from_tensor(
        cls, xx: float | Quantity, xy: float | Quantity, yy: float | Quantity
    ) -> "Aspect":
        """The ellipse of a tensor of squared lengths, with x east and y north.

        Parameters
        ----------
        xx, xy, yy : float, str, pint.Quantity or DataArray
            In m² if they have no units.

        Returns
        -------
        Aspect
            Its axes are the square roots of the eigenvalues.

        Raises
        ------
        ValueError
            If the tensor is not positive definite.

        Examples
        --------
        >>> xdc.Aspect.from_tensor("5 km**2", "4 km**2", "5 km**2")
        Aspect(major='3000 m', minor='1000 m', angle=45.0)
        """
        parts = _aligned(*(convert(c, "m**2", "A tensor's component") for c in (xx, xy, yy)))
        major, minor, angle = tensors.axes(*parts)
        if bad := int(np.sum(minor <= 0)):
            raise ValueError(
                f"The tensor is not positive definite at {bad:,} points. It needs xx > 0 and "
                "xy² < xx·yy: reduce xy, or mask those points."
            )
        return cls(_length(major**0.5, "m"), _length(minor**0.5, "m"), _angle(angle))

    @classmethod
    @renamed("found", "estimate")
    def from_dataset(cls, estimate: xr.Dataset) -> "Aspect":
        """The ellipses of a result of ``diffcov.estimate`` or of `transport`.

        Parameters
        ----------
        estimate : Dataset
            With "length_major", "length_minor" and "angle".

        Returns
        -------
        Aspect
            One ellipse for each cell.
        """
        if missing := [n for n in ("length_major", "length_minor", "angle") if n not in estimate]:
            raise ValueError(f"The Dataset lacks {missing}. Give a result of diffcov.estimate.")
        return cls(estimate["length_major"], estimate["length_minor"], estimate["angle"])

    @classmethod
    def along_vectors(
        cls, eastward: xr.DataArray, northward: xr.DataArray, major: Quantity, minor: Quantity
    ) -> "Aspect":
        """Ellipses that point along a vector field, such as a current.

        Parameters
        ----------
        eastward, northward : DataArray
            The components, at the cell centres.
        major, minor : str, pint.Quantity or DataArray
            The Daley lengths along the vectors and across them.

        Returns
        -------
        Aspect
            Below a twentieth of the rms speed the ellipses shrink to circles of the `minor` length.
        """
        cls(major, minor)
        u, v = _aligned(*(dequantify(c).drop_attrs(deep=False) for c in (eastward, northward)))
        speed = np.hypot(u, v)
        strength = (speed / (_WEAK * float((speed**2).mean()) ** 0.5 or 1)).clip(max=1)
        long, short = parse_length(major), parse_length(minor)
        if long.unit != short.unit:
            raise ValueError("Give major and minor in units of one kind, such as km and m.")
        length = short.value + strength * (long.value - short.value)
        return cls(_length(length, long.unit), minor, _angle(np.arctan2(v, u)))

    @classmethod
    def along_contours(
        cls,
        field: xr.DataArray,
        major: Quantity,
        minor: Quantity,
        grid: Grid | xr.Dataset | None = None,
    ) -> "Aspect":
        """Ellipses that follow the contours of a field, such as a front or the bathymetry.

        Parameters
        ----------
        field : DataArray
            Only the direction and the relative size of its gradient matter.
        major, minor : str, pint.Quantity or DataArray
            The Daley lengths along the contours and across them.
        grid : Grid or Dataset, optional
            The grid or the mesh file, if the field does not describe its own.

        Returns
        -------
        Aspect
            Where the field is flat the ellipses shrink to circles of the `minor` length.
        """
        domain = domain_for(field, None, grid)
        frame.require_north(domain.mesh, "An Aspect")
        values = np.broadcast_to(domain.field(field, label_of(field)), domain.wet.shape)
        levels = zip(domain.wet, values, strict=True)
        slopes = np.array([[m @ v for m in frame.gradient(domain.mesh, wet)] for wet, v in levels])
        east, north = (
            domain.label(np.where(domain.wet, slope, np.nan).reshape(domain.shape), None, {})
            for slope in slopes.swapaxes(0, 1)
        )
        return cls.along_vectors(-north, east, major, minor)


def _aligned(*parts: Any) -> list[Any]:
    """The parts, if those that are fields lie on one grid."""
    fields = [part for part in parts if isinstance(part, xr.DataArray)]
    try:
        xr.align(*fields, join="exact")
        nested = all(set(f.dims) <= set(max(fields, key=np.ndim).dims) for f in fields)
    except ValueError:
        nested = False
    if not nested:
        raise ValueError(
            f"The components {describe(fields)} are on different grids. Interpolate them to the "
            "cell centres."
        )
    return list(parts)


def _length(value: Any, unit: str) -> Quantity:
    if isinstance(value, xr.DataArray):
        return value.rename("length").drop_attrs(deep=False).assign_attrs(units=unit)
    return f"{value:.15g} {unit}"


def _angle(radians: Any) -> Any:
    angle = np.degrees(radians)
    if isinstance(angle, xr.DataArray):
        return angle.rename("angle").drop_attrs(deep=False).assign_attrs(units="degree")
    return float(angle)
