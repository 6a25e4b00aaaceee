"""Having glibc use freed memory again while a task runs.

A task makes and drops hundreds of arrays. By default many of them get fresh pages from the system,
and on dask's workers nearly all do. Touching those can take longer than the arithmetic.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

_MB = 2**20
_SLACK = 128 * _MB  # that a process may grow before its free pages go back to the system

# Each setting's number for mallopt, its value in a task, and where glibc settles by itself.
_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 2 * _SLACK, 64 * _MB),
    "MALLOC_TOP_PAD_": (-2, 64 * _MB, _MB // 8),
    "MALLOC_MMAP_THRESHOLD_": (-3, 8 * _MB, 32 * _MB),  # NumPy gives larger arrays huge pages
}
_FIXED = _MB // 8  # what the others stay at if the environment sets one, as dask does for workers
_STATUS = Path("/proc/self/statm")


class _Glibc:
    """Its settings hold for the whole process, so the last task to finish puts them back."""

    def __init__(self) -> None:
        self._library, self._lock = ctypes.CDLL(None), threading.Lock()
        self._tasks, self._trimmed = 0, _resident()
        given = {name: int(os.environ[name]) for name in _SETTINGS if os.getenv(name, "").isdigit()}
        self._settings = [
            (number, in_task, given.get(name, _FIXED if given else usual))
            for name, (number, in_task, usual) in _SETTINGS.items()
        ]

    @contextmanager
    def reusing(self, room: float) -> Iterator[None]:
        spare = _resident() < room
        self._count(spare)
        try:
            yield
        finally:
            self._count(-spare)
            if (size := _resident()) > min(self._trimmed + _SLACK, room):
                self._library.malloc_trim(0)
                self._trimmed = _resident()
            self._trimmed = min(self._trimmed, size)

    def _count(self, change: int) -> None:
        with self._lock:
            self._tasks += change
            for number, in_task, otherwise in self._settings:
                self._library.mallopt(number, in_task if self._tasks else otherwise)


def _resident() -> int:
    return int(_STATUS.read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


_GLIBC = _Glibc() if _STATUS.exists() and platform.libc_ver()[0] == "glibc" else None


def reusing_memory(limit: float) -> AbstractContextManager[None]:
    """Keep freed memory at hand within the block. With another C library, do nothing.

    A process with over half its `limit` keeps none, since dask would take that for data to spill.
    """
    return _GLIBC.reusing(limit / 2) if _GLIBC else nullcontext()
