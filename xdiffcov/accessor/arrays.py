"""``.diffcov`` on DataArrays: the operators, and what else can be asked of a field."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import xarray as xr

from xdiffcov.accessor.correlations import DataArrayCorrelations
from xdiffcov.accessor.operators import keywords
from xdiffcov.operator.keywords import (
    DEFAULTS,
    EstimateKeywords,
    GridKeywords,
    SliceKeywords,
)

if TYPE_CHECKING:
    from xdiffcov.domain.grid import Grid
    from xdiffcov.models.base import Length, Model
    from xdiffcov.units import Quantity

Wavelengths: TypeAlias = "Sequence[Quantity] | Quantity | None"


@xr.register_dataarray_accessor("diffcov")
class DataArrayAccessor(DataArrayCorrelations):
    """Correlation operators on the grid of a DataArray.

    A DataArray cannot hold cell bounds or see the other variables of its file. Use
    ``ds.diffcov``, which has the same methods with a name first, where the file has them.

    See Also
    --------
    DatasetAccessor : The same for the variables of a Dataset.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> round(float(field.diffcov.smooth(horizontal="200 km").min()), 9)
    1.0
    >>> field.diffcov.sample(3, horizontal="200 km").dims
    ('member', 'lat', 'lon')
    """

    @keywords
    def grid(self, **overrides: Unpack[GridKeywords]) -> "Grid":
        """The grid as read from the metadata. Each keyword overrides one thing that is detected.

        Parameters
        ----------
        grid : Dataset, optional
            The model's separate mesh file.
        mask, regions : str or DataArray, optional
            As for `operator`. ``mask=False`` ignores the mask in the file.
        lon, lat, x, y, z : str or DataArray, optional
            Coordinates. ``z=False`` treats levels like any other dimension.
        area, thickness : str, DataArray or False, optional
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

        Returns
        -------
        Grid
            To look at, or to pass as ``grid=``.

        Raises
        ------
        NoGridError
            If nothing places the field in space.

        Examples
        --------
        >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
        >>> field.diffcov.grid(radius="3390 km").dims
        ('lat', 'lon')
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
        grid, mask
            As for `operator`.
        formula : {"gaussian", "parabolic"}
            The shape that turns the correlation of two neighbours into a length.
        smooth : length or model, optional
            Filters the sampling noise out of the tensor. About two correlation lengths serve well.
        min_length, max_length : length, optional
            By default a third of a cell, and the width of the grid.
        max_anisotropy : float
            The largest ratio of the two axes, 8 by default.

        Returns
        -------
        Dataset
            Lazy if the field is. It has "std", the tensor "metric_xx", "metric_xy" and
            "metric_yy", "length_x", "length_y", "length_major", "length_minor", "angle", and with
            levels "length_z". "flag" marks where a limit acted, or where the level's median
            stands in for a cell without spread.

        See Also
        --------
        Aspect.from_dataset : Makes a length of the result.

        Notes
        -----
        The metric g is the tensor with which the correlation starts as ``1 - rᵀ g r / 2``. It is
        corrected for the bias of a small ensemble.

        References
        ----------
        Pannekoucke, Emili and Thual (2013), Q. J. R. Meteorol. Soc. 140, 1387-1398,
        section 4.2.

        Examples
        --------
        >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
        >>> ensemble = field.diffcov.sample(50, seed=0, horizontal="200 km")
        >>> ensemble.diffcov.estimate().length_x.dims
        ('lat', 'lon')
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

        Returns
        -------
        DataArray
            Like this field, and lazy if it is.

        Examples
        --------
        >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
        >>> field[4, 4] = np.nan
        >>> round(float(field.diffcov.fill(mask=False)[4, 4]), 3)
        1.0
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

        Examples
        --------
        >>> field = xr.DataArray(np.eye(9), {"lat": range(9), "lon": range(9)})
        >>> field.diffcov.spectrum(["500 km", "700 km"]).density.dims
        ('wavelength',)
        """
        from xdiffcov.diagnostics.spectrum import spectrum

        return spectrum(self._field, self._dataset, wavelengths, width, **options)
