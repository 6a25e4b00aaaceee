"""``.diffcov`` on Datasets and DataArrays: the operators, and what else can be asked of a field."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import xarray as xr

from xdiffcov.accessor.operators import DataArrayOperators, DatasetOperators, keywords
from xdiffcov.operator.keywords import (
    DEFAULTS,
    EstimateKeywords,
    GridKeywords,
    SliceKeywords,
)
from xdiffcov.vectors.vector import Vector

if TYPE_CHECKING:
    from xdiffcov.domain.grid import Grid
    from xdiffcov.models.base import Length, Model
    from xdiffcov.units import Quantity

Wavelengths: TypeAlias = "Sequence[Quantity] | Quantity | None"


@xr.register_dataarray_accessor("diffcov")
class DataArrayAccessor(DataArrayOperators):
    """Correlation operators on the grid of a DataArray.

    A DataArray cannot hold cell bounds or see the other variables of its file. Use
    ``ds.diffcov``, which has the same methods with a name first, where the file has them.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xdiffcov
    >>> coords = {"lat": np.arange(-20.0, 21), "lon": np.arange(0.0, 41)}
    >>> field = xr.DataArray(np.full((41, 41), 3.0), coords)
    >>> round(float(field.diffcov.smooth(horizontal="300 km").max()), 9)
    3.0
    """

    @keywords
    def grid(self, **overrides: Unpack[GridKeywords]) -> "Grid":
        """The grid as read from the metadata. Each keyword overrides one thing that is detected.

        Parameters
        ----------
        grid : Dataset, optional
            The model's separate mesh file.
        lon, lat, x, y, z : str or DataArray, optional
            Coordinates. ``z=False`` treats levels like any other dimension.
        mask, area, thickness : str, DataArray or False, optional
            False ignores the one in the file.
        bounds : bool
            False ignores cell bounds.
        periodic : bool, str or sequence of str, optional
            The dimensions that wrap around. True means the zonal one.
        fold : bool, optional
            Whether the last row is folded onto itself.
        radius : str or pint.Quantity, optional
            Of the planet.
        convention : str or False, optional
            The model whose names the variables have, such as "NEMO". False uses CF's rules alone.
        point : {"t", "u", "v", "f"}, optional
            Where on that model's staggered grid the field lives.
        metrics : bool
            False ignores the model's own cell sizes, and derives them from the coordinates.
        crs : str, int, pyproj.CRS or False, optional
            The coordinate system of x and y, such as "EPSG:3413". False takes them for a plane.
        healpix : {"nested", "ring"}, optional
            The order of HEALPix cells, where the file does not say.
        regions : str or DataArray, optional
            As for `operator`.
        """
        from xdiffcov.operator.tiled import grid_for

        given: dict[str, Any] = {k: v for k, v in overrides.items() if v is not DEFAULTS.get(k)}
        return grid_for(self._field, self._dataset, **given)

    @keywords
    def estimate(self, dim: str = "member", **options: Unpack[EstimateKeywords]) -> xr.Dataset:
        """The standard deviation and the correlation lengths of an ensemble, in one pass.

        Parameters
        ----------
        dim : str
            The dimension of the members, of which there must be at least three.
        formula : {"gaussian", "parabolic"}
            The shape that turns the correlation of two neighbours into a length.
        smooth : length or model, optional
            Filters the sampling noise out of the tensor. About two correlation lengths serve well.
        min_length, max_length : length, optional
            By default a third of a cell, and the width of the grid.
        max_anisotropy : float
            The largest ratio of the two axes, 8 by default.
        grid, mask
            As for `operator`.

        Returns
        -------
        Dataset
            Lazy if the field is. It has "std", the tensor "metric_xx", "metric_xy" and
            "metric_yy", "length_x", "length_y", "length_major", "length_minor", "angle", and with
            levels "length_z". "flag" marks where a limit acted, or where the level's median
            stands in for a cell without spread.
        """
        from xdiffcov.calibration.estimate import estimate

        return estimate(self._field, self._dataset, dim, **options)

    @keywords
    def fill(
        self,
        *,
        horizontal: "Length | Model | None" = None,
        max_distance: "Quantity | None" = None,
        **options: Unpack[SliceKeywords],
    ) -> xr.DataArray:
        """This field with its gaps on wet cells filled, level by level. Its values stay.

        Parameters
        ----------
        horizontal : length or model, optional
            Gaps get the conditional mean under this model. By default, the smoothest surface.
        max_distance : length, optional
            Cells that are farther than this from any value, by water, stay missing.
        grid, mask, regions
            As for `operator`. With ``mask=False`` land is filled too.
        """
        from xdiffcov.diagnostics.fill import fill

        return fill(self._field, self._dataset, horizontal, max_distance, **options)

    @keywords
    def spectrum(
        self,
        wavelengths: Wavelengths = None,
        *,
        width: float = 0.5,
        **options: Unpack[SliceKeywords],
    ) -> xr.Dataset:
        """The variance by scale, level by level.

        Parameters
        ----------
        wavelengths : sequence of lengths, optional
            By default two to the octave, from four cells to half the size of the grid.
        width : float
            As for `LowPass`.
        grid, mask, regions
            As for `operator`.

        Returns
        -------
        Dataset
            Along "wavelength", the "variance" of what `LowPass` leaves, and its derivative by
            1/wavelength, the "density". It is lazy if the field is.
        """
        from xdiffcov.diagnostics.spectrum import spectrum

        return spectrum(self._field, self._dataset, wavelengths, width, **options)


@xr.register_dataset_accessor("diffcov")
class DatasetAccessor(DatasetOperators):
    """Correlation operators on the grid of a Dataset's variables.

    Each method takes a variable's name or a `Vector`, and then the arguments of
    `DataArrayAccessor`.
    """

    def _on(self, name: Hashable) -> DataArrayAccessor:
        return DataArrayAccessor(self._field(name), self._dataset)

    @keywords
    def grid(self, name: Hashable, **overrides: Unpack[GridKeywords]) -> "Grid":
        """A variable's grid, as read from the metadata, or that of a vector's cells."""
        if isinstance(name, Vector):
            from xdiffcov.domain.grid import Grid
            from xdiffcov.vectors.reading import read_layout

            given: dict[str, Any] = {k: v for k, v in overrides.items() if v is not DEFAULTS.get(k)}
            return Grid(read_layout(self._dataset, name, **given).centres)
        return self._on(name).grid(**overrides)

    @keywords
    def estimate(
        self, name: Hashable, dim: str = "member", **options: Unpack[EstimateKeywords]
    ) -> xr.Dataset:
        """The standard deviation and the correlation lengths of an ensemble."""
        return self._on(name).estimate(dim, **options)

    @keywords
    def fill(
        self,
        name: Hashable,
        *,
        horizontal: "Length | Model | None" = None,
        max_distance: "Quantity | None" = None,
        **options: Unpack[SliceKeywords],
    ) -> xr.DataArray:
        """A variable with its gaps on wet cells filled."""
        if isinstance(name, Vector):
            raise TypeError(f"fill takes one variable, not {name}. Fill each component.")
        return self._on(name).fill(horizontal=horizontal, max_distance=max_distance, **options)

    @keywords
    def spectrum(
        self,
        name: Hashable,
        wavelengths: Wavelengths = None,
        *,
        width: float = 0.5,
        **options: Unpack[SliceKeywords],
    ) -> xr.Dataset:
        """The variance of a variable by scale, or the kinetic energy of a `Vector`."""
        if isinstance(name, Vector):
            from xdiffcov.diagnostics.energy import energy_spectrum

            return energy_spectrum(self._dataset, name, wavelengths, width, **options)
        return self._on(name).spectrum(wavelengths, width=width, **options)

    @keywords
    def helmholtz(self, vector: Vector, **options: Unpack[SliceKeywords]) -> xr.Dataset:
        """A flow as ``k × ∇ψ + ∇χ``, level by level.

        Parameters
        ----------
        vector : Vector
        grid, mask, regions
            As for `operator`.

        Returns
        -------
        Dataset
            "vorticity", "divergence", "streamfunction" ψ, "velocity_potential" χ, and the parts
            "u_rotational", "v_rotational", "u_divergent" and "v_divergent", which add up to the
            flow. On a C grid the vorticity and ψ lie on the corners. It is lazy if the flow is.

        Notes
        -----
        The divergent part does not cross coasts, and χ is zero on open edges. The harmonic
        remainder, such as the flow around an island or through a region, is in the rotational part
        and in ψ, which has a constant of its own on each coast.
        """
        from xdiffcov.vectors.datasets import following_the_grid
        from xdiffcov.vectors.helmholtz import helmholtz

        if not isinstance(vector, Vector):
            raise TypeError(f"helmholtz takes two components, not {vector!r}. Give Vector(u, v).")
        return following_the_grid(helmholtz, self._dataset, vector, options)
