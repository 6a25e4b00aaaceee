"""What a dask cluster has to offer, to the caller and within a task."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.base import get_scheduler, tokenize
from dask.delayed import Delayed

from xdiffcov.errors import REPORT
from xdiffcov.runtime import threads
from xdiffcov.runtime.allocator import reusing_memory
from xdiffcov.runtime.host import HOST, Host


def _client() -> Any:
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def has_cluster() -> bool:
    """Whether dask would send its tasks to a distributed cluster."""
    return _client() is not None


def worker_memory() -> float | None:
    """The bytes that each thread of a cluster has, if its workers have a known limit."""
    workers = client.scheduler_info().get("workers", {}) if (client := _client()) else {}
    shares = ((worker["memory_limit"] or 0) / worker["nthreads"] for worker in workers.values())
    return min(shares, default=0) or None


@contextmanager
def in_task(all_cores: bool = False) -> Iterator[None]:
    """Keep to one core, since dask fills the others, and to the limits of the worker."""
    host, report = Host(), REPORT.get()
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a worker
            worker = distributed.get_worker()
            host = Host(worker.memory_manager.memory_limit or host.memory, worker.local_directory)
            report = distributed.warn
    before = HOST.set(host), REPORT.set(report)
    try:
        with threads.serial(not all_cores), reusing_memory(host.memory):
            yield
    finally:
        HOST.reset(before[0])
        REPORT.reset(before[1])


def shared(value: object, name: str) -> Delayed:
    """A value that many tasks use. dask does not look inside, where it would load lazy arrays."""
    return dask.delayed(value, name=name, traverse=False)


def token(*things: object) -> str:
    """A name for values that may be lazy, without computing them."""
    return tokenize(things)
