"""How the tasks of a graph get the pipeline that they share."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Generic, TypeVar

import dask
import dask.array as da
from dask.delayed import Delayed

from xdiffcov.chunks.cluster import in_task, shared
from xdiffcov.chunks.halos import Chunks, Halo, Tile
from xdiffcov.chunks.windows import OnBlock, Prepared, map_windows
from xdiffcov.domain.labels import Labels
from xdiffcov.filters.base import Product
from xdiffcov.filters.definition import Definition
from xdiffcov.filters.recursive import RecursiveFactory
from xdiffcov.filters.steps import Chain, Step
from xdiffcov.grid.region import Window
from xdiffcov.runtime.arrays import FloatArray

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

    def check(self, chain: Chain) -> None:
        """Refuse steps that the models do not have, if that is known yet."""
        if not self.deferred:
            self.pipeline.check(chain)

    @property
    def sweeps(self) -> bool:
        """Whether the horizontal filters run along lines, and so need no halo."""
        stage = None if self.deferred else self.pipeline.horizontal
        return stage is not None and isinstance(stage.factory, RecursiveFactory)

    def plan(self, filters: list[Step], chunks: Chunks, itemsize: int) -> tuple[Chunks, list[Tile]]:
        """Horizontal chunks that suit these horizontal steps, or an input, and their tiles."""
        whole = tuple((sum(sizes),) for sizes in chunks), list[Tile]()
        if self.deferred:
            return whole
        stage, mesh = self.pipeline.horizontal, self.pipeline.domain.mesh
        if stage is None or not filters:
            return Halo(mesh, 0).plan(chunks, itemsize)
        if stage.reach is None:
            return whole
        roots = 1 if filters[0].product in (Product.SQRT, Product.SQRT_ADJOINT) else 2
        return Halo(mesh, roots * stage.reach, stage, filters[0]).plan(chunks, itemsize)

    def fuses(self, x: da.Array) -> bool:
        """Whether one task can take a chunk of x through all steps."""
        return prod(x.numblocks[-len(self.labels.layout) :]) == 1

    def run(
        self, chains: Sequence[Chain], name: str, x: da.Array, tiles: Sequence[Tile] = ()
    ) -> da.Array:
        """Each chunk of x through some chains."""
        return self.map(partial(_run, chains), name, x, tiles)

    def map(
        self, function: OnBlock, name: str, x: da.Array, tiles: Sequence[Tile] = ()
    ) -> da.Array:
        """`function` on each chunk of x. With `tiles` it sees their halos too."""
        vertical = x.ndim - len(self.labels.layout)
        by_level = self.definition.vertical is None
        return map_windows(function, name, self.node(), x, vertical, tiles, by_level)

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


def _run(chains: Sequence[Chain], pipeline: Prepared, x: FloatArray, window: Window) -> FloatArray:
    return pipeline.run_chains(chains, x, window)


def _read(request: Handle[Prepared]) -> Prepared:
    with in_task():
        return request.pipeline
