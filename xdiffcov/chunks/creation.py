"""New lazy fields, in the chunks of the field that an operator was built from."""

from math import prod
from typing import Any

import dask.array as da
import numpy as np

from xdiffcov.chunks.sizing import rechunked
from xdiffcov.domain.labels import Labels
from xdiffcov.runtime.arrays import AnyArray
from xdiffcov.solvers.stencil import lanes


def _chunks(labels: Labels) -> tuple[Any, ...]:
    """Those of the labels, with up to a batch of fields in each."""
    assert labels.chunks is not None
    chunks = labels.chunks if labels.levels else ((1,), *labels.chunks)
    field_bytes = labels.dtype.itemsize * prod(map(max, chunks))
    return int(np.clip(2**27 // field_bytes, 1, lanes(labels.dtype))), *chunks


def chunked(values: AnyArray, labels: Labels) -> da.Array:
    """Fields (count, levels, *horizontal), from memory or from other chunks."""
    if isinstance(values, da.Array):
        return rechunked(values, (values.chunks[0], *_chunks(labels)[1:]))
    return da.from_array(values, _chunks(labels), name=False)


def member_numbers(members: int, labels: Labels) -> da.Array:
    """Fields that hold the number of their member in every cell."""
    batch, *chunks = _chunks(labels)
    numbers = da.arange(members, dtype=labels.dtype, chunks=batch)
    numbers = numbers[(..., *(None,) * len(chunks))]
    return da.broadcast_to(numbers, (members, *labels.layout), (numbers.chunks[0], *chunks))
