"""Taking the labels off a field, and putting the right ones on a result."""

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
        dtype = float_type(field.dtype)
        if not is_lazy(field):
            check_memory(field.size * dtype.itemsize, f"Filtering {label}", "Chunk it with dask")
        self._field = field = decoded(field)
        self._order = (*(dim for dim in field.dims if dim not in labels.dims), *labels.dims)
        data, self._unit = units.split(field)
        data = data.transpose(field.get_axis_num(self._order))
        if labels.levels is None:
            data = data[(..., None, *(slice(None),) * len(labels.dims))]
        self.values: AnyArray = data.astype(float_type(field.dtype), copy=False)
        self.input = Input(label, is_lazy(data), fills=packed_fills(field))
        self._flat = labels.levels is None, len(labels.dims)

    def repack(self, values: AnyArray, record: dict[str, Any], same_quantity: bool) -> xr.DataArray:
        """`values` with the field's labels, less those that no longer hold, and with `record`."""
        field = self._field
        if self._flat[0]:
            values = values[(..., 0, *(slice(None),) * self._flat[1])]
        values = values.transpose(tuple(self._order.index(dim) for dim in field.dims))
        result = field.copy(deep=False, data=units.join(values, self._unit))
        return still_true(result, same_quantity).assign_attrs(record)
