"""Keeping values that memory has no room for in the scratch folder of a worker."""

import io
import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import cloudpickle

from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.host import HOST

_ALIGNMENT = 64  # bytes: that of the kernels' vectors


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        plain = super().reducer_override
        return thing.with_contents() if isinstance(thing, Cache) else plain(thing)


class DiskCache:
    """Values whose arrays are mapped from files, so that only those in use take memory.

    Outside a worker, or without room on its disk, nothing is kept. The files go with the cache.
    """

    def __init__(self) -> None:
        self._outlines: dict[Hashable, tuple[bytes, list[int]] | None] = {}
        self._files: Any = None
        self._size, self._lock = 0, threading.Lock()

    def put(self, key: Hashable, value: Any) -> bool:
        """Keep `value` with what its caches hold now, if `key` is new. Says whether it did."""
        with self._lock:
            if key in self._outlines or (folder := HOST.get().folder) is None:
                return False
            self._outlines[key] = None
            with suppress(OSError):
                self._write(key, value, folder)
            return self._outlines[key] is not None

    def get(self, key: Hashable) -> Any:
        """The value for `key`, whose arrays must not be changed, or None."""
        if (outline := self._outlines.get(key)) is None:
            return None
        data, start, buffers = self._files[repr(key)], 0, []
        for size in outline[1]:
            buffers.append(data[start : start + size])
            start += size + -size % _ALIGNMENT
        return pickle.loads(outline[0], buffers=buffers)

    def _write(self, key: Hashable, value: Any, folder: str) -> None:
        import zict

        outline, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        _Pickler(outline, protocol=5, buffer_callback=buffers.append).dump(value)
        sizes = [buffer.raw().nbytes for buffer in buffers]
        # The worker spills to the same disk, and must keep most of it.
        if 3 * (self._size + sum(sizes)) > shutil.disk_usage(folder).free:
            return
        if self._files is None:
            self._files = zict.File(tempfile.mkdtemp(dir=folder), memmap=True)
            weakref.finalize(self, shutil.rmtree, self._files.directory, ignore_errors=True)
        padded = ((b.raw(), bytes(-n % _ALIGNMENT)) for b, n in zip(buffers, sizes, strict=True))
        self._files[repr(key)] = [frame for pair in padded for frame in pair]
        self._outlines[key], self._size = (outline.getvalue(), sizes), self._size + sum(sizes)
