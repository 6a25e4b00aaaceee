"""The methods of ``.diffcov`` that give an operator, or what follows from it alone."""

# A Vector is Hashable too, so its overloads overlap with those for a name.
# mypy: disable-error-code="overload-overlap"

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack, overload

import xarray as xr

from xdiffcov.accessor.operators import DataArrayOperators, DatasetOperators, Result, keywords
from xdiffcov.operator.keywords import FilterKeywords, NormalizationMethod, OperatorKeywords
from xdiffcov.vectors.vector import Vector

if TYPE_CHECKING:
    from xdiffcov.operator.operator import Operator
    from xdiffcov.vectors.operator import VectorOperator

At: TypeAlias = Mapping[Hashable, Any]


class DataArrayCorrelations(DataArrayOperators):
    """Those of `DataArrayAccessor`."""

    @keywords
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
        regions : str or DataArray, optional
            Labels, such as of basins. Nothing passes between cells with different labels.
        boundary : {"no-flux", "absorbing"}
            At coasts, the edges of the grid, and the top and bottom of columns.
        tol : float
            The largest error in the model's spectrum, relative to its peak. Default 1e-6.
        solver : {"auto", "chebyshev", "implicit", "explicit"}
            "auto" picks the cheaper of a Chebyshev series and the implicit solver's factorization.
            "explicit" is Weaver and Courtier's time stepping. Its error is not set by `tol`.
        normalization : str or DataArray
            A method of `normalization`, "probing" by default, or factors from it.

        Returns
        -------
        Operator
            For any field on this grid.

        Examples
        --------
        >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
        >>> field.diffcov.operator(horizontal=xdc.Matern("200 km", order=4)).inverse(field).dims
        ('lat', 'lon')
        """
        from xdiffcov.operator.build import operator_for

        return operator_for(self._field, self._dataset, **options)

    @keywords
    def correlation(self, at: At, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The correlation of every cell with the cell nearest to a point.

        Parameters
        ----------
        at : mapping
            Such as ``{"lon": -30, "lat": 40}``. See `Operator.correlation`.
        **options
            As for `operator`.

        Returns
        -------
        DataArray
            On this field's grid, and along "point" for arrays of points.
        """
        return self.operator(**options).correlation(at)

    @keywords
    def sample(
        self, members: int = 1, seed: int | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray:
        """Correlated noise of unit variance on this field's grid.

        Parameters
        ----------
        members, seed
            As for `Operator.sample`.
        **options
            As for `operator`.

        Returns
        -------
        DataArray
            Along "member".
        """
        return self.operator(**options).sample(members, seed)

    @keywords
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
        **options
            As for `operator`.

        Returns
        -------
        DataArray
            The factors Λ, with the attributes of `Operator.normalization`.
        """
        chosen = _method(method, samples, seed, normalization)
        return self.operator(normalization=chosen, **options).normalization


def _method(method: str | None, samples: int | None, seed: int, normalization: Any) -> Any:
    """What the arguments of ``diffcov.normalization`` make of the keyword of that name."""
    from xdiffcov.normalization.methods import Method

    if normalization is not None and method is not None:
        raise ValueError("method= and normalization= mean the same here. Give only one.")
    if isinstance(normalization, xr.DataArray | xr.Dataset):
        return normalization
    chosen = normalization if method is None else method
    return Method(Method.name if chosen is None else chosen, samples, seed)


class DatasetCorrelations(DatasetOperators):
    """Those of `DatasetAccessor`."""

    @overload
    def operator(self, name: Vector, **options: Unpack[OperatorKeywords]) -> "VectorOperator": ...
    @overload
    def operator(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> "Operator": ...
    @keywords
    def operator(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> Any:
        """The correlation operator on a variable's grid.

        Parameters
        ----------
        name : str or Vector
            The variable, or the two components.
        **options
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        Operator or VectorOperator
            The second for a vector.
        """
        if not isinstance(name, Vector):
            return DataArrayCorrelations(self._field(name), self._dataset).operator(**options)
        from xdiffcov.vectors.build import vector_operator

        return vector_operator(self._dataset, name, **options)

    @overload
    def correlation(
        self, name: Vector, at: At, **options: Unpack[OperatorKeywords]
    ) -> xr.Dataset: ...
    @overload
    def correlation(
        self, name: Hashable, at: At, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray: ...
    @keywords
    def correlation(self, name: Hashable, at: At, **options: Unpack[OperatorKeywords]) -> Result:
        """The correlation of every cell with the cell nearest to a point.

        Parameters
        ----------
        name : str or Vector
            The variable, or the two components.
        at, **options
            As for `DataArrayAccessor.correlation`.

        Returns
        -------
        DataArray or Dataset
            The second for a vector.
        """
        return self.operator(name, **options).correlation(at)

    @overload
    def sample(
        self,
        name: Vector,
        members: int = 1,
        seed: int | None = None,
        **options: Unpack[OperatorKeywords],
    ) -> xr.Dataset: ...
    @overload
    def sample(
        self,
        name: Hashable,
        members: int = 1,
        seed: int | None = None,
        **options: Unpack[OperatorKeywords],
    ) -> xr.DataArray: ...
    @keywords
    def sample(
        self,
        name: Hashable,
        members: int = 1,
        seed: int | None = None,
        **options: Unpack[OperatorKeywords],
    ) -> Result:
        """Correlated noise of unit variance on a variable's grid.

        Parameters
        ----------
        name : str or Vector
            The variable, or the two components.
        members, seed, **options
            As for `DataArrayAccessor.sample`.

        Returns
        -------
        DataArray or Dataset
            Along "member". The second for a vector.
        """
        return self.operator(name, **options).sample(members, seed)

    @keywords
    def normalization(
        self,
        name: Hashable,
        *,
        method: NormalizationMethod | None = None,
        samples: int | None = None,
        seed: int = 0,
        normalization: NormalizationMethod | Result | None = None,
        **options: Unpack[FilterKeywords],
    ) -> "xr.DataArray | Any":
        """The factors that give unit variance on a variable's grid.

        Parameters
        ----------
        name : str or Vector
            The variable, or the two components.
        method, samples, seed, normalization, **options
            As for `DataArrayAccessor.normalization`.

        Returns
        -------
        DataArray or Dataset
            The second for a vector.
        """
        chosen = _method(method, samples, seed, normalization)
        return self.operator(name, normalization=chosen, **options).normalization
