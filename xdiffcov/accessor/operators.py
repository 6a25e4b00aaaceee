"""The methods of ``.diffcov`` that build an operator.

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
    FilterKeywords,
    NormalizationMethod,
    OperatorKeywords,
)
from xdiffcov.runtime.signatures import Public, spelled_out, unexpected_keyword
from xdiffcov.vectors.vector import Vector

if TYPE_CHECKING:
    from xdiffcov.operator.operator import Operator
    from xdiffcov.vectors.operator import VectorOperator

At: TypeAlias = Mapping[Hashable, Any]
Result: TypeAlias = xr.DataArray | xr.Dataset
Pick: TypeAlias = Callable[[Any], Callable[[Any], Any]]
"""Picks a method of an operator."""


def keywords(method: Public) -> Public:
    """Show a method's typed ``**options`` as keywords of its own, and refuse any other."""
    signature = spelled_out(method, DEFAULTS)

    @wraps(method)
    def call(*args: Any, **given: Any) -> Any:
        for keyword in given:
            if keyword not in signature.parameters:
                raise unexpected_keyword(call, keyword)
        return method(*args, **given)

    call.__qualname__ = method.__qualname__.replace("Operators.", "Accessor.")
    call.__signature__ = signature  # type: ignore[attr-defined]
    return cast(Public, call)


def _filtered(
    pick: Pick, field: xr.DataArray, dataset: xr.Dataset | None, options: OperatorKeywords
) -> xr.DataArray:
    """A field, through an operation of the operator on its own grid."""
    from xdiffcov.domain.grid import Grid
    from xdiffcov.operator.build import operator_for
    from xdiffcov.operator.datasets import slice_by_slice
    from xdiffcov.vectors.datasets import warn_if_lone

    operator = operator_for(field, dataset, **options)
    warn_if_lone(field, operator)
    if isinstance(options.get("grid"), Grid) or not operator._moving:
        return pick(operator)(field)
    each = partial(_filtered, pick)
    return slice_by_slice(each, operator._moving[0], field, dataset, options)


class DataArrayOperators:
    """The methods of `DataArrayAccessor` that build an operator."""

    def __init__(self, field: xr.DataArray, dataset: xr.Dataset | None = None) -> None:
        self._field, self._dataset = field, dataset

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

    @keywords
    def apply(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The correlation operator times this field. The keywords are those of `operator`."""
        return _filtered(lambda C: C.apply, self._field, self._dataset, options)

    @keywords
    def smooth(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The local mean, which keeps the overall mean. The keywords are those of `operator`."""
        return _filtered(lambda C: C.smooth, self._field, self._dataset, options)

    @keywords
    def correlation(self, at: At, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The correlation with the cell nearest to `at`. See `Operator.correlation`."""
        return self.operator(**options).correlation(at)

    @keywords
    def sample(
        self, members: int = 1, seed: int | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.DataArray:
        """Correlated noise of unit variance, along "member". See `Operator.sample`."""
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


class DatasetOperators:
    """The methods of `DatasetAccessor` that build an operator."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _field(self, name: Hashable) -> xr.DataArray:
        from xdiffcov.readers.metadata import variable

        return variable(self._dataset, name)

    @overload
    def operator(self, name: Vector, **options: Unpack[OperatorKeywords]) -> "VectorOperator": ...
    @overload
    def operator(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> "Operator": ...
    @keywords
    def operator(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> Any:
        """The correlation operator on a variable's grid, or that of a `Vector`."""
        if not isinstance(name, Vector):
            return DataArrayOperators(self._field(name), self._dataset).operator(**options)
        from xdiffcov.vectors.build import vector_operator

        return vector_operator(self._dataset, name, **options)

    @overload
    def apply(
        self, name: Vector | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.Dataset: ...
    @overload
    def apply(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @keywords
    def apply(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Result:
        """The correlation operator times a variable or, as a Dataset, a vector or every field."""
        return self._filtered(lambda C: C.apply, name, options)

    @overload
    def smooth(
        self, name: Vector | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.Dataset: ...
    @overload
    def smooth(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @keywords
    def smooth(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Result:
        """The local mean of a variable or, as a Dataset, of a vector or of every field."""
        return self._filtered(lambda C: C.smooth, name, options)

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
        """The correlation with the cell nearest to `at`."""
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
        """Correlated noise of unit variance on a variable's grid."""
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
        """The factors that give unit variance. Those of a vector are a Dataset."""
        chosen = _method(method, samples, seed, normalization)
        return self.operator(name, normalization=chosen, **options).normalization

    def _filtered(self, pick: Pick, name: Hashable | None, options: OperatorKeywords) -> Result:
        from xdiffcov.operator.datasets import fields_to_filter
        from xdiffcov.vectors.build import vector_operator
        from xdiffcov.vectors.datasets import following_the_grid, paired

        def of_vector(dataset: xr.Dataset, vector: Vector, options: Any) -> xr.Dataset:
            return pick(vector_operator(dataset, vector, **options))(dataset)

        dataset = self._dataset
        if isinstance(name, Vector):
            return following_the_grid(of_vector, dataset, name, options)
        if name is not None:
            return _filtered(pick, self._field(name), dataset, options)
        fields = fields_to_filter(dataset, options)
        results = paired(of_vector, dataset, fields, options)
        for key in (key for key in fields if key not in results):
            results[key] = _filtered(pick, dataset[key], dataset, fields[key]).variable
        return dataset.assign(results)
