"""The methods of ``.diffcov`` that filter a field.

The rest of the package is imported on first use, which keeps ``import xdiffcov`` quick.
"""

# None is Hashable too, so the overloads for a name and for none overlap.
# mypy: disable-error-code="overload-overlap"

import re
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, TypeAlias, Unpack, cast, overload

import xarray as xr

from xdiffcov.operator.keywords import DEFAULTS, OperatorKeywords
from xdiffcov.runtime.signatures import Public, spelled_out, unexpected_keyword
from xdiffcov.vectors.vector import Vector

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

    call.__qualname__ = re.sub("Operators|Correlations", "Accessor", method.__qualname__)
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
    """The methods of `DataArrayAccessor` that filter a field."""

    def __init__(self, field: xr.DataArray, dataset: xr.Dataset | None = None) -> None:
        self._field, self._dataset = field, dataset

    @keywords
    def apply(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The correlation operator times this field: a sum weighted by correlations.

        Parameters
        ----------
        **options
            As for `operator`.

        Returns
        -------
        DataArray
            As from `Operator.apply`.
        """
        return _filtered(lambda C: C.apply, self._field, self._dataset, options)

    @keywords
    def smooth(self, **options: Unpack[OperatorKeywords]) -> xr.DataArray:
        """The local mean of this field. Missing values are left out, and stay missing.

        Parameters
        ----------
        **options
            As for `operator`.

        Returns
        -------
        DataArray
            Like this field, and lazy if it is.
        """
        return _filtered(lambda C: C.smooth, self._field, self._dataset, options)


class DatasetOperators:
    """The methods of `DatasetAccessor` that filter a field."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _field(self, name: Hashable) -> xr.DataArray:
        from xdiffcov.readers.metadata import variable

        if isinstance(name, Vector):
            raise TypeError(f"This method takes one variable, not {name}. Name each component.")
        return variable(self._dataset, name)

    @overload
    def apply(
        self, name: Vector | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.Dataset: ...
    @overload
    def apply(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @keywords
    def apply(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Result:
        """The correlation operator times a variable, a vector or every field.

        Parameters
        ----------
        name : str or Vector, optional
            By default every field that is on a grid.
        **options
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        DataArray or Dataset
            The first for one variable.
        """
        return self._filtered(lambda C: C.apply, name, options)

    @overload
    def smooth(
        self, name: Vector | None = None, **options: Unpack[OperatorKeywords]
    ) -> xr.Dataset: ...
    @overload
    def smooth(self, name: Hashable, **options: Unpack[OperatorKeywords]) -> xr.DataArray: ...
    @keywords
    def smooth(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Result:
        """The local mean of a variable, a vector or every field.

        Parameters
        ----------
        name : str or Vector, optional
            By default every field that is on a grid.
        **options
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        DataArray or Dataset
            The first for one variable.
        """
        return self._filtered(lambda C: C.smooth, name, options)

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
