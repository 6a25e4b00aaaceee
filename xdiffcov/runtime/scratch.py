"""Small working arrays that are used again, since touching fresh pages costs more than a copy."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

import numpy as np

from xdiffcov.runtime.arrays import FloatArray

_BYTES = 2**22  # from this size on NumPy asks for huge pages, which are cheap to touch
_FREE: deque[np.ndarray] = deque(maxlen=16)


@contextmanager
def scratch(shape: tuple[int, ...], dtype: np.dtype) -> Iterator[FloatArray]:
    """An array of arbitrary values. No view of it may outlive the block."""
    size = prod(shape) * dtype.itemsize
    if size >= _BYTES:
        yield np.empty(shape, dtype)
        return
    try:
        buffer = _FREE.pop()
    except IndexError:
        buffer = np.empty(_BYTES, np.uint8)
    yield buffer[:size].view(dtype).reshape(shape)
    # Not reached after an error: interrupted threads may still be at work on the buffer.
    _FREE.append(buffer)
