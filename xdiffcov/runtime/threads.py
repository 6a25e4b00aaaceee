"""Spreading serial, GIL-free kernels over cores, at one level of nesting only."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

from xdiffcov.runtime.options import OPTIONS

Item = TypeVar("Item")
Result = TypeVar("Result")

_PIECE = 2**18  # values in one pass over memory that repay waking a thread

_serial: ContextVar[bool] = ContextVar("serial", default=False)


def count() -> int:
    """How many threads the caller may use."""
    if _serial.get():
        return 1
    if OPTIONS["threads"] is not None:
        return int(OPTIONS["threads"])
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    return max(1, min(cores, int(os.environ.get("NUMBA_NUM_THREADS", cores))))


@contextmanager
def serial(wanted: bool = True) -> Iterator[None]:
    """Use one thread inside the block: dask, or an outer loop, already fills the cores."""
    token = _serial.set(wanted)
    try:
        yield
    finally:
        _serial.reset(token)


@lru_cache(maxsize=1)
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    # Keyed on the process, since a forked child inherits the pool but none of its threads.
    return ThreadPoolExecutor(workers, "xdiffcov", initializer=_serial.set, initargs=(True,))


def imap(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`function` of each item, in order.

    Few items are in flight at a time, which bounds memory and lets Ctrl-C stop the rest.
    """
    workers = count()
    if workers == 1 or len(items) < 2:
        return map(function, items)
    return _in_pool(function, items, workers)


def _in_pool(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    pool = _pool(workers, os.getpid())
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def each(function: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Call `function` on each item for its effect."""
    deque(imap(function, items), maxlen=0)


def in_pieces(function: Callable[[slice], Result], length: int, weight: int = 1) -> list[Result]:
    """`function` of consecutive slices of a long axis, with `weight` values at each index."""
    pieces = max(min(count(), length, length * weight // _PIECE), 1)
    if pieces == 1:
        return [function(slice(0, length))]
    edges = [length * k // pieces for k in range(pieces + 1)]
    return list(imap(function, [slice(*ends) for ends in pairwise(edges)]))
