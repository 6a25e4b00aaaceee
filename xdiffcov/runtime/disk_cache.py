"""Keeping values that memory has no room for in a dask worker's scratch directory."""

import io
import mmap
import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress
from typing import IO, Any

from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.options import dask_worker

_ALIGNMENT = 64  # bytes: that of the kernels' vectors


class DiskCache:
    """Values whose arrays lie in one nameless file, from which only those that are used are read.

    Outside a worker, or without room on its disk, nothing is kept. The file goes with the shelf.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[bytes, int, int, list[slice]] | None] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, key: Hashable, value: Any) -> bool:
        """Keep `value` with what its caches hold now, if `key` is new. Says whether it did."""
        if key in self._entries or (worker := dask_worker()) is None:
            return False
        with self._lock, suppress(OSError):
            if key not in self._entries:
                self._entries[key] = None
                self._entries[key] = self._write(value, worker.local_directory)
        return self._entries[key] is not None

    def get(self, key: Hashable) -> Any:
        """A copy of the value for `key`, or None."""
        if (entry := self._entries.get(key)) is None or self._file is None:
            return None
        outline, start, size, places = entry
        view = memoryview(
            mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_COPY, offset=start)
        )
        return pickle.loads(outline, buffers=[view[place] for place in places])

    def _write(self, value: Any, folder: str) -> tuple[bytes, int, int, list[slice]] | None:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, thing: Any) -> Any:
                if isinstance(thing, Cache):
                    return thing.with_contents()
                return super().reducer_override(thing)

        outline, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        Pickler(outline, protocol=5, buffer_callback=buffers.append).dump(value)
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        places, size = [], 0
        for buffer in buffers:
            places.append(slice(size, size + buffer.raw().nbytes))
            size = _rounded(places[-1].stop, _ALIGNMENT)
        start = _rounded(self._file.seek(0, io.SEEK_END), mmap.ALLOCATIONGRANULARITY)
        # dask spills to the same disk, and must keep most of it.
        if 3 * (start + size) > shutil.disk_usage(folder).free:
            return None
        for place, buffer in zip(places, buffers, strict=True):
            self._file.seek(start + place.start)
            self._file.write(buffer.raw())
        self._file.truncate(start + size)
        self._file.flush()
        return outline.getvalue(), start, size, places


def _rounded(size: int, unit: int) -> int:
    return -(-size // unit) * unit
