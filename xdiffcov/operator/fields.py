"""Taking the labels off a field, and putting the right ones on a result."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xdiffcov import units
from xdiffcov.domain.arrays import PACKING, decoded, label_of
from xdiffcov.domain.fills import packed_fills
from xdiffcov.domain.labels import Labels, float_type
from xdiffcov.domain.valid_range import VALID
from xdiffcov.filters.steps import Input
from xdiffcov.runtime.arrays import AnyArray, is_lazy
from xdiffcov.runtime.options import check_memory

_OUTDATED = (*PACKING, *VALID, "actual_range")
_STILL_TRUE = ("coordinates", "grid_mapping", "cell_measures")  # of the encoding


def still_true(result: xr.DataArray, same_quantity: bool) -> xr.DataArray:
    """Drop from a copy of a field the metadata that its new values outdate."""
    dropped = (*_OUTDATED, *(() if same_quantity else ("standard_name",)))
    attrs = result.attrs.items()
    result.attrs = {k: v for k, v in attrs if k not in dropped and not k.startswith("diffcov_")}
    result.encoding = {k: v for k, v in result.encoding.items() if k in _STILL_TRUE}
    return result


class Unpacked:
    """A field as a plain array (..., levels, *horizontal), and the way back."""

    def __init__(self, field: xr.DataArray, labels: Labels) -> None:
        if not isinstance(field, xr.DataArray):
            raise TypeError(
                f"The operator takes a DataArray, not a {type(field).__name__}. Select a variable, "
                "or use as_linear_operator() for plain vectors."
            )
        label = label_of(field)
        if field.dtype.kind not in "fiub":
            raise ValueError(f"{label} is of type {field.dtype}. Give a field of real numbers.")
        labels.check(field, label)
        check_size(field, label)
        self._field, self._labels = decoded(field), labels
        data, self._unit = units.split(self._field)
        data = data.astype(float_type(self._field.dtype), copy=False)
        self._order, self.values = grid_last(field.dims, data, labels)
        self.input = Input(label, is_lazy(data), fills=packed_fills(self._field))

    def repack(self, values: AnyArray, record: dict[str, Any], same_quantity: bool) -> xr.DataArray:
        """`values` with the field's labels, less those that no longer hold, and with `record`."""
        field, values = self._field, without_spare_level(values, self._labels)
        values = values.transpose(tuple(self._order.index(dim) for dim in field.dims))
        result = field.copy(deep=False, data=units.join(values, self._unit))
        return still_true(result, same_quantity).assign_attrs(record)


def check_size(field: xr.DataArray | xr.Variable, label: str) -> None:
    """Refuse to filter a field in memory that is over the limit."""
    if not is_lazy(field):
        size = field.size * float_type(field.dtype).itemsize
        check_memory(size, f"Filtering {label}", "Chunk it with dask")


def grid_last(
    dims: Sequence[Hashable], values: AnyArray, labels: Labels
) -> tuple[tuple[Hashable, ...], AnyArray]:
    """`dims` with the grid's last, and the values as (..., levels or 1, *horizontal)."""
    order = *(dim for dim in dims if dim not in labels.sizes), *labels.dims
    values = values.transpose(tuple(map(dims.index, order)))
    return order, values if labels.levels else values[..., None, *_all(labels)]


def without_spare_level(values: AnyArray, labels: Labels) -> AnyArray:
    """Such values on the dimensions that they have."""
    return values if labels.levels else values[..., 0, *_all(labels)]


def _all(labels: Labels) -> list[slice]:
    return [slice(None)] * len(labels.sizes)
