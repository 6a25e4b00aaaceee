"""Process-wide settings: threads, progress bars, and the limits on work and memory."""

import os
import sys
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, Never

from xdiffcov.errors import LimitError


def _available_memory() -> float:
    """The machine's memory, or the lower limit of this process or of its container."""
    if sys.platform == "win32":
        return 16e9
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return float(min(limit for limit in limits if limit > 0))


_KEEP: Any = ...


OPTIONS: dict[str, Any] = {
    "threads": None,
    "progress": None,
    "max_work": 1e13,
    "max_memory": _available_memory(),
    "max_client_cells": 2e7,
}


class set_options:
    """Change settings for good, or for the length of a ``with`` block.

    Parameters
    ----------
    threads : int or None
        Threads for in-memory data. The default, None, takes every core that the process may use,
        or ``NUMBA_NUM_THREADS`` if that is less. Results do not depend on it.
    progress : bool or None
        Whether long computations show a bar, if tqdm is installed. The default, None, shows one in
        a terminal or a notebook.
    max_work : float
        The most cell updates (wet cells × solver steps × fields) that one in-memory call, one
        dask task or one normalization may take. The default, 1e13, is about an hour on one core.
    max_memory : float
        The most bytes that one result or one solver may need. The default is the machine's memory,
        or the limit of the process or its container.
    max_client_cells : float
        The grid of a lazy field with more cells than this, 2e7 by default, is read by a dask task
        and not by the caller. Faults in such a grid surface when the result is computed.
    **unknown
        Any other name raises a ValueError that lists the options.

    See Also
    --------
    LimitError : Raised by a request beyond `max_work` or `max_memory`.

    Examples
    --------
    >>> with xdc.set_options(threads=1, max_work=1e15):
    ...     pass
    """

    def __init__(
        self,
        *,
        threads: int | None = _KEEP,
        progress: bool | None = _KEEP,
        max_work: float = _KEEP,
        max_memory: float = _KEEP,
        max_client_cells: float = _KEEP,
        **unknown: Never,
    ) -> None:
        if unknown:
            raise ValueError(f"There is no option {min(unknown)!r}. Choose from {list(OPTIONS)}.")
        given = threads, progress, max_work, max_memory, max_client_cells
        settings = {k: v for k, v in zip(OPTIONS, given, strict=True) if v is not _KEEP}
        for name, value in settings.items():
            free = name == "progress" or (name == "threads" and value is None)
            if not (free or (isinstance(value, Real) and value >= 1)):
                raise ValueError(f"{name}={value!r} is not a number of at least 1.")
        self._before = {name: OPTIONS[name] for name in settings}
        OPTIONS.update(settings)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        OPTIONS.update(self._before)


def check_work(updates: float, request: str, remedy: str) -> None:
    """Refuse a request of more cell updates than the limit."""
    if updates > OPTIONS["max_work"]:
        raise LimitError(
            f"{request} would take {updates:.2g} cell updates, over the limit of "
            f"{OPTIONS['max_work']:.2g}. {remedy}, or raise the limit with "
            "xdiffcov.set_options(max_work=...)."
        )


def check_memory(size: float, request: str, remedy: str) -> None:
    """Refuse a request of more bytes than the limit."""
    if size > OPTIONS["max_memory"]:
        raise LimitError(
            f"{request} would need {size / 1e9:.3g} GB of memory, over the limit of "
            f"{OPTIONS['max_memory'] / 1e9:.3g} GB. {remedy}, or raise the limit with "
            "xdiffcov.set_options(max_memory=...)."
        )
