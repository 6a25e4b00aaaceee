"""``.diffcov`` on Datasets and DataArrays.

The rest of the package is imported on first use, which keeps ``import xdiffcov`` quick.
"""

# None is Hashable too, so the overloads for a name and for none overlap.
# mypy: disable-error-code="overload-overlap"

from collections.abc import Callable, Hashable, Mapping
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack, cast, overload

import xarray as xr

from xdiffcov.operator.keywords import (
    DEFAULTS,
    EstimateKeywords,
    FilterKeywords,
    GridKeywords,
    NormalizationMethod,
    OperatorKeywords,
)
from xdiffcov.runtime.signatures import Public, spelled_out, unexpected_keyword

if TYPE_CHECKING:
    from xdiffcov.domain.grid import Grid
    from xdiffcov.operator.operator import Operator

Pick: TypeAlias = Callable[["Operator"], Callable[[xr.DataArray], xr.DataArray]]
"""Picks a method of an operator."""


def _keywords(method: Public) -> Public:
    """Show a method's typed ``**options`` as keywords of its own, and refuse any other."""
    signature = spelled_out(method, DEFAULTS)

    @wraps(method)
    def call(*args: Any, **keywords: Any) -> Any:
        for keyword in keywords:
            if keyword not in signature.parameters:
                raise unexpected_keyword(call, keyword)
        return method(*args, **keywords)

    call.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Public, call)


def _filtered(
    pick: Pick, field: xr.DataArray, dataset: xr.Dataset | None, options: OperatorKeywords
) -> xr.DataArray:
    """A field, through an operation of the operator on its own grid."""
    from xdiffcov.domain.grid import Grid
    from xdiffcov.operator.build import operator_for
    from xdiffcov.operator.datasets import slice_by_slice

    operator = operator_for(field, dataset, **options)
    if isinstance(options.get("grid"), Grid) or not operator._moving:
        return pick(operator)(field)
    each = partial(_filtered, pick)
    return slice_by_slice(each, operator._moving[0], field, dataset, options)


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

    @_keywords
    def operator(self, **options: Unpack[OperatorKeywords]) -> "Operator":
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

    @_keywords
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
        """
        from xdiffcov.domain.grid import Grid
        from xdiffcov.readers.choose import domain_for

        given: dict[str, Any] = {k: v for k, v in overrides.items() if v is not DEFAULTS.get(k)}
        return Grid(domain_for(self._field, self._dataset, **given))

    @_keywords
    def apply(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The correlation operator times this field. The keywords are those of `operator`."""
        return _filtered(lambda C: C.apply, self._field, self._dataset, options)

    @_keywords
    def smooth(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The local mean, which keeps the overall mean. The keywords are those of `operator`."""
        return _filtered(lambda C: C.smooth, self._field, self._dataset, options)

    @_keywords
    def correlation(
        self, at: Mapping[Hashable, Any], **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray:
        """The correlation with the cell nearest to `at`. See `Operator.correlation`."""
        return self.operator(**options).correlation(at)

    @_keywords
    def sample(
        self, members: int = 1, seed: int | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray:
        """Correlated noise of unit variance, along "member". See `Operator.sample`."""
        return self.operator(**options).sample(members, seed)

    @_keywords
    def normalization(
        self,
        *,
        method: NormalizationMethod | None = None,
        samples: int | None = None,
        seed: int = 0,
        normalization: NormalizationMethod | xr.DataArray | None = None,
        **options: Unpack[FilterKeywords],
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
        normalization : str or DataArray, optional
            The same as `method`, so that the keywords of `operator` serve here too.
        """
        from xdiffcov.normalization.methods import Method
        from xdiffcov.operator.build import operator_for

        if normalization is not None and method is not None:
            raise ValueError("method= and normalization= mean the same here. Give only one.")
        chosen: Any = normalization if method is None else method
        if not isinstance(normalization, xr.DataArray):
            chosen = Method(Method.name if chosen is None else chosen, samples, seed)
        operator = operator_for(self._field, self._dataset, normalization=chosen, **options)
        return operator.normalization

    @_keywords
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

    @_keywords
    def operator(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> "Operator":
        """The correlation operator on a variable's grid."""
        return self._on(name).operator(**options)

    @_keywords
    def grid(self, name: Hashable, **overrides: Unpack[GridKeywords]) -> "Grid":
        """A variable's grid, as read from the metadata."""
        return self._on(name).grid(**overrides)

    @overload
    def apply(self, name: None = None, **options: Unpack[OperatorKeywords]) -> xr.Dataset: ...
    @overload
    def apply(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @_keywords
    def apply(
        self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray | xr.Dataset:
        """The correlation operator times a variable or, as a Dataset, times every field."""
        return self._filtered(lambda C: C.apply, name, options)

    @overload
    def smooth(self, name: None = None, **options: Unpack[OperatorKeywords]) -> xr.Dataset: ...
    @overload
    def smooth(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @_keywords
    def smooth(
        self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray | xr.Dataset:
        """The local mean of a variable or, as a Dataset, of every field."""
        return self._filtered(lambda C: C.smooth, name, options)

    @_keywords
    def correlation(
        self, name: Hashable, at: Mapping[Hashable, Any], **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray:
        """The correlation with the cell nearest to `at`."""
        return self._on(name).correlation(at, **options)

    @_keywords
    def sample(
        self,
        name: Hashable,
        members: int = 1,
        seed: int | None = None,
        **options: Unpack[OperatorKeywords],
    ) -> xr.DataArray:
        """Correlated noise of unit variance on a variable's grid."""
        return self._on(name).sample(members, seed, **options)

    @_keywords
    def normalization(
        self,
        name: Hashable,
        *,
        method: NormalizationMethod | None = None,
        samples: int | None = None,
        seed: int = 0,
        normalization: NormalizationMethod | xr.DataArray | None = None,
        **options: Unpack[FilterKeywords],
    ) -> xr.DataArray:
        """The factors that give unit variance."""
        return self._on(name).normalization(
            method=method, samples=samples, seed=seed, normalization=normalization, **options
        )

    @_keywords
    def estimate(
        self, name: Hashable, dim: str = "member", **options: Unpack[EstimateKeywords]
    ) -> xr.Dataset:
        """The standard deviation and the correlation lengths of an ensemble."""
        return self._on(name).estimate(dim, **options)

    def _filtered(
        self, pick: Pick, name: Hashable | None, options: OperatorKeywords
    ) -> xr.DataArray | xr.Dataset:
        from xdiffcov.operator.datasets import fields_to_filter

        dataset = self._dataset
        if name is not None:
            return _filtered(pick, self._on(name)._field, dataset, options)
        fields = fields_to_filter(dataset, options).items()
        return dataset.assign(
            {key: _filtered(pick, dataset[key], dataset, own).variable for key, own in fields}
        )
