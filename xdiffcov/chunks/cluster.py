"""What a dask cluster has to offer, to the caller and within a task."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dask.base import get_scheduler

from xdiffcov.errors import REPORT
from xdiffcov.runtime import threads
from xdiffcov.runtime.host import HOST, Host


def _client() -> Any:
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def has_cluster() -> bool:
    """Whether dask would send its tasks to a distributed cluster."""
    return _client() is not None


def task_bytes() -> float:
    """What one task of a cluster may hold, or 0 if no worker has a known limit.

    A worker spills at 70 % of its memory and is killed at 95 %, so a task must fit in between.
    """
    workers = client.scheduler_info().get("workers", {}) if (client := _client()) else {}
    return min(((w["memory_limit"] or 0) / w["nthreads"] for w in workers.values()), default=0) / 5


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
        with threads.serial(not all_cores):
            yield
    finally:
        HOST.reset(before[0])
        REPORT.reset(before[1])
