"""How the tasks of a graph get the pipeline that they share."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, Self, TypeVar

import dask
from dask.base import tokenize
from dask.delayed import Delayed

from xdiffcov.chunks.cluster import in_task
from xdiffcov.domain.domain import Domain
from xdiffcov.domain.labels import Labels
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.steps import Chain
from xdiffcov.grid.region import Window
from xdiffcov.normalization.factors import Factors
from xdiffcov.runtime.arrays import FloatArray


class Prepared(Protocol):
    """What tasks need of `operator.pipeline.Pipeline`."""

    domain: Domain
    horizontal: Stage | None
    factors: Factors

    def without_scale(self) -> Self: ...

    def check(self, chain: Chain) -> None: ...

    def run_chains(
        self, chains: Sequence[Chain], block: FloatArray, window: Window
    ) -> FloatArray: ...


Ready = TypeVar("Ready", bound=Prepared, covariant=True)


class Handle(Generic[Ready]):
    """A pipeline, or a call that builds one from a grid too large for the caller to read.

    `key` is a hash of its contents, under which it enters a graph.
    """

    def __init__(
        self,
        definition: Definition,
        labels: Labels,
        key: str,
        pipeline: Ready | Callable[[], Ready],
    ) -> None:
        self.definition, self.labels, self.key, self._given = definition, labels, key, pipeline
        self.deferred = callable(pipeline)
        self._built: Ready | None = None

    @property
    def pipeline(self) -> Ready:
        """The pipeline, which is built here if it was deferred.

        No lock is held meanwhile: in a task, building waits for other tasks that may need it.
        """
        if self._built is None:
            self._built = self._given() if callable(self._given) else self._given
        return self._built

    def ready(self) -> "Handle[Ready]":
        """This handle with its pipeline built."""
        return Handle(self.definition, self.labels, self.key, self.pipeline)

    def node(self) -> Delayed:
        """The pipeline as one node of a graph."""
        name = f"diffcov-{self.key}"
        if not self.deferred:
            return shared(self.pipeline.without_scale(), name)
        unread = Handle(self.definition, self.labels, self.key, self._given)
        request = shared(unread, f"diffcov-request-{self.key}")
        return dask.delayed(_read, pure=True)(request, dask_key_name=name)


def _read(request: Handle[Prepared]) -> Prepared:
    with in_task():
        return request.pipeline


def shared(value: object, name: str) -> Delayed:
    """A value that many tasks use. dask does not look inside, where it would load lazy arrays."""
    return dask.delayed(value, name=name, traverse=False)


def token(*things: object) -> str:
    """A name for values that may be lazy, without computing them."""
    return tokenize(things)
