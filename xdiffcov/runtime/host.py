"""The limits of the process that runs a task, which a cluster sets for its workers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from xdiffcov.runtime.options import OPTIONS


@dataclass(frozen=True)
class Host:
    """Its `memory` in bytes, and a `folder` for what does not fit in that, if it has one."""

    memory: float = float("inf")
    folder: str | None = None


HOST: ContextVar[Host] = ContextVar("host", default=Host())  # noqa: B039  (a Host cannot change)


def cache_bytes() -> float:
    """What one stage may keep between calls."""
    return min(OPTIONS["max_memory"], HOST.get().memory) / 8


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which takes a fifth of the time of compiling."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
