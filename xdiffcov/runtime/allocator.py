"""Having glibc use freed memory again while tiles are worked on.

A tile makes and drops hundreds of arrays. By default most of them get fresh pages from the system,
and on dask's workers all do. Touching those takes longer than the arithmetic.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MB = 2**20
_SLACK = 250 * _MB  # that a process may grow before its free pages go back to the system

# Each setting's number for mallopt, its value for tiles, and where glibc settles by itself.
_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 256 * _MB, 64 * _MB),
    "MALLOC_TOP_PAD_": (-2, 64 * _MB, _MB // 8),
    "MALLOC_MMAP_THRESHOLD_": (-3, 32 * _MB, 32 * _MB),
}
_FIXED = _MB // 8  # what all are once the environment sets any, as dask does for its workers
_STATUS = Path("/proc/self/statm")


class _Glibc:
    """Its settings hold for the whole process, so the last thread to finish puts them back."""

    def __init__(self) -> None:
        self._library, self._lock = ctypes.CDLL(None), threading.Lock()
        self._users, self._trimmed = 0, _resident()

    def enter(self) -> None:
        with self._lock:
            self._users += 1
            for number, value, _ in _SETTINGS.values():
                self._library.mallopt(number, value)

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore()
            if (size := _resident()) > self._trimmed + _SLACK:
                self._library.malloc_trim(0)
                self._trimmed = _resident()
            self._trimmed = min(self._trimmed, size)

    def _restore(self) -> None:
        given = {name: int(os.environ[name]) for name in _SETTINGS if os.getenv(name, "").isdigit()}
        for name, (number, _, usual) in _SETTINGS.items():
            self._library.mallopt(number, given.get(name, _FIXED if given else usual))


def _resident() -> int:
    return int(_STATUS.read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


_GLIBC = _Glibc() if _STATUS.exists() and platform.libc_ver()[0] == "glibc" else None


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory at hand within the block. With another C library, do nothing."""
    if _GLIBC:
        _GLIBC.enter()
    try:
        yield
    finally:
        if _GLIBC:
            _GLIBC.leave()
