"""Arrays that tasks write and read chunk by chunk, each chunk with a checksum."""

import zlib
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xdiffcov.chunks.sizing import rechunked
from xdiffcov.runtime.arrays import IntArray, canonical
from xdiffcov.runtime.cache import digest


def regular(values: Any, sides: Sequence[int]) -> da.Array:
    """An array in chunks of one shape, as a store needs them."""
    if not isinstance(values, da.Array):
        return da.from_array(values, tuple(sides))
    return rechunked(values, da.core.normalize_chunks(tuple(sides), values.shape))


def checksums(values: da.Array, name: str) -> da.Array:
    """One for each chunk of the variable of this name. None is zero."""
    chunks, meta = (1,) * values.ndim, np.empty((0,) * values.ndim, np.int64)
    found = values.map_blocks(_of_chunk, name, chunks=chunks, meta=meta, token="diffcov-checksum")
    return rechunked(found, [(count,) for count in values.numblocks])


def _of_chunk(block: np.ndarray, name: str, block_id: tuple[int, ...] = ()) -> IntArray:
    return np.full((1,) * block.ndim, _checksum(block, name, block_id), np.int64)


def _checksum(block: np.ndarray, name: str, index: tuple[int, ...]) -> int:
    """Part of the format."""
    return 2**32 + zlib.crc32(canonical(block), zlib.crc32(_label(name, index).encode()))


def _label(name: str, index: tuple[int, ...]) -> str:
    return "/".join([name, *map(str, index)])


def verified(
    stored: xr.Variable, name: str, sides: Sequence[int], sums: IntArray, file: str
) -> da.Array:
    """A variable of a file, whose chunks are compared with their `checksums` as they are read."""
    chunks = da.core.normalize_chunks(tuple(sides), stored.shape)
    if tuple(map(len, chunks)) != sums.shape or not sums.all():
        raise ValueError(f"checksums of {name!r} are missing")
    reader = _Reader(stored, name, tuple(sides), sums, file)
    key = f"diffcov-read-{digest(file, name, chunks, sums)}"
    meta = np.empty((0,) * stored.ndim, stored.dtype)
    whole = da.from_array(reader, chunks, name=f"{key}-all", getitem=_Reader.chunk, meta=meta)
    # Without this step dask would merge a later slice with the read, which needs whole chunks.
    return whole.map_blocks(np.asarray, name=key, meta=meta)


class _Reader:
    def __init__(
        self, stored: xr.Variable, name: str, sides: tuple[int, ...], sums: IntArray, file: str
    ) -> None:
        self.shape, self.dtype, self.ndim = stored.shape, stored.dtype, stored.ndim
        self._stored, self._name, self._sides, self._sums = stored, name, sides, sums
        self._file = file

    def chunk(self, where: tuple[slice, ...]) -> np.ndarray:
        index = tuple(part.start // side for part, side in zip(where, self._sides, strict=True))
        try:
            block = self._stored[where].values
        except (MemoryError, OSError):
            raise
        except Exception as error:  # zarr's codecs share no base class
            raise self._damaged(index) from error
        if _checksum(block, self._name, index) != self._sums[index]:
            raise self._damaged(index)
        return block

    def _damaged(self, index: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"{self._file!r} is damaged, or was replaced after it was opened: its chunk "
            f"{_label(self._name, index)} is lost or does not match its checksum. Open it again, "
            "copy it again, or write it again with Operator.save."
        )
