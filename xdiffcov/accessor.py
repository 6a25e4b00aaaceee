"""``.diffcov`` on Datasets and DataArrays.

The rest of the package is imported on first use, which keeps ``import xdiffcov`` quick.
"""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from xdiffcov.domain.grid import Grid
    from xdiffcov.operator.operator import Operator


@xr.register_dataarray_accessor("diffcov")
class DataArrayAccessor:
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

    def __init__(self, field: xr.DataArray, dataset: xr.Dataset | None = None) -> None:
        self._field, self._dataset = field, dataset

    def operator(self, **options: Any) -> "Operator":
        """The correlation operator on this field's grid. Repeating a call reuses it.

        Parameters
        ----------
        horizontal, vertical : length or model
            At least one. A length is the Daley length of a Gaussian: a string such as "300 km",
            "4 degrees", "5 cells" or "50 hPa", a pint quantity, or a DataArray with units.
        grid : Grid or Dataset, optional
            A grid from `grid`, or the model's separate mesh file.
        mask : str or DataArray, optional
            True on wet cells. By default a mask variable, or else the cells that have values.
        boundary : {"no-flux", "absorbing"}
            At coasts, the edges of the grid, and the top and bottom of columns.
        normalization : str or DataArray
            A method of `normalization`, "probing" by default, or factors from it.
        tol : float
            The largest error in the model's spectrum, relative to its peak. Default 1e-6.
        solver : {"auto", "chebyshev", "implicit", "explicit"}
            "auto" picks the cheaper of a Chebyshev series and the implicit solver's factorization.
            "explicit" is Weaver and Courtier's time stepping. Its error is not set by `tol`.
        """
        from xdiffcov.operator.build import operator_for

        return operator_for(self._field, self._dataset, **options)

    def grid(self, *, grid: "Grid | xr.Dataset | None" = None, **overrides: Any) -> "Grid":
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
        """
        from xdiffcov.domain.grid import Grid
        from xdiffcov.readers.choose import domain_for

        return Grid(domain_for(self._field, self._dataset, grid, **overrides))

    def apply(self, **options: Any) -> xr.DataArray:
        """The correlation operator times this field. The keywords are those of `operator`."""
        return self._filtered("apply", options)

    def smooth(self, **options: Any) -> xr.DataArray:
        """The local mean, which keeps the overall mean. The keywords are those of `operator`."""
        return self._filtered("smooth", options)

    def _filtered(self, method: str, options: dict[str, Any]) -> xr.DataArray:
        from xdiffcov.operator.datasets import filtered

        return filtered(self._field, self._dataset, method, options)

    def correlation(self, at: Mapping[Hashable, Any], **options: Any) -> xr.DataArray:
        """The correlation with the cell nearest to `at`. See `Operator.correlation`."""
        return self.operator(**options).correlation(at)

    def sample(self, members: int = 1, seed: int | None = None, **options: Any) -> xr.DataArray:
        """Correlated noise of unit variance, along "member". See `Operator.sample`."""
        return self.operator(**options).sample(members, seed)

    def normalization(
        self,
        *,
        method: str | None = None,
        samples: int | None = None,
        seed: int = 0,
        **options: Any,
    ) -> xr.DataArray:
        """The factors that give unit variance, to look at or to pass as ``normalization=``.

        Parameters
        ----------
        method : {"probing", "monte-carlo", "exact", "analytic", "smoothed"}
            "probing" by default.
        samples : int, optional
            The number of samples for "monte-carlo" (512), or the most probes for "probing".
        seed : int
            The factors depend on it, and not on the number of threads.
        **options
            As for `operator`.
        """
        from xdiffcov.normalization.methods import Method

        chosen = options.pop("normalization", None)
        if chosen is not None and method is not None:
            raise ValueError("method= and normalization= mean the same here. Give only one.")
        if not isinstance(chosen, xr.DataArray):
            name = next((name for name in (method, chosen) if name is not None), Method.name)
            chosen = Method(name, samples, seed)
        return self.operator(normalization=chosen, **options).normalization

    def estimate(self, dim: str = "member", **options: Any) -> xr.Dataset:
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


@xr.register_dataset_accessor("diffcov")
class DatasetAccessor:
    """Correlation operators on the grid of a Dataset's variables.

    Each method takes a variable's name, and then the arguments of `DataArrayAccessor`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _on(self, name: Hashable) -> DataArrayAccessor:
        from xdiffcov.readers.metadata import variable

        return DataArrayAccessor(variable(self._dataset, name), self._dataset)

    def operator(self, name: Hashable, **options: Any) -> "Operator":
        """The correlation operator on a variable's grid."""
        return self._on(name).operator(**options)

    def grid(self, name: Hashable, **overrides: Any) -> "Grid":
        """A variable's grid, as read from the metadata."""
        return self._on(name).grid(**overrides)

    def apply(self, name: Hashable | None = None, **options: Any) -> Any:
        """The correlation operator times a variable or, as a Dataset, times every field."""
        return self._each("apply", options) if name is None else self._on(name).apply(**options)

    def smooth(self, name: Hashable | None = None, **options: Any) -> Any:
        """The local mean of a variable or, as a Dataset, of every field."""
        return self._each("smooth", options) if name is None else self._on(name).smooth(**options)

    def correlation(
        self, name: Hashable, at: Mapping[Hashable, Any], **options: Any
    ) -> xr.DataArray:
        """The correlation with the cell nearest to `at`."""
        return self._on(name).correlation(at, **options)

    def sample(
        self, name: Hashable, members: int = 1, seed: int | None = None, **options: Any
    ) -> xr.DataArray:
        """Correlated noise of unit variance on a variable's grid."""
        return self._on(name).sample(members, seed, **options)

    def normalization(self, name: Hashable, **options: Any) -> xr.DataArray:
        """The factors that give unit variance."""
        return self._on(name).normalization(**options)

    def estimate(self, name: Hashable, dim: str = "member", **options: Any) -> xr.Dataset:
        """The standard deviation and the correlation lengths of an ensemble."""
        return self._on(name).estimate(dim, **options)

    def _each(self, method: str, options: dict[str, Any]) -> xr.Dataset:
        from xdiffcov.operator.datasets import filtered_dataset

        return filtered_dataset(self._dataset, method, options)
