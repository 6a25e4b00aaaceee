"""The region that each horizontal chunk needs, and the chunks that are worth their halos."""

from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np

from xdiffcov.chunks.sizing import at_least, chunk_bytes
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.steps import Step
from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.region import Region
from xdiffcov.runtime.arrays import BoolArray, IntArray

_NEGLIGIBLE = 1e-14  # of a response's peak: a halo that misses this changes only rounding
_MOST_STRIPS = 16  # along one axis; measuring each costs as much as filtering a field
_FIELDS = 8  # that should share a chunk, for the kernel's sake
_MOST_GROWTH = 1.2, 4  # of the work by halos, with room to merge all chunks and without
_SHALLOW = 12  # a halo that is not worth measuring

Chunks: TypeAlias = tuple[tuple[int, ...], ...]


class Tile(NamedTuple):
    """The cells of one horizontal chunk, and the region with its halo."""

    own: Region
    region: Region


@dataclass(frozen=True)
class Halo:
    """Which cells a result depends on: those within `depth` steps over a mesh, and their copies.

    If a `stage` is given, its `step` may be felt over less than that.
    """

    mesh: Mesh
    depth: int
    stage: Stage | None = None
    step: Step | None = None

    def plan(self, chunks: Chunks, itemsize: int) -> tuple[Chunks, list[Tile]]:
        """Horizontal chunks, merged until halos add little work, and their tiles."""
        felt, merged = {}, list(chunks)
        for axis, sizes in enumerate(chunks):
            if self.stage and len(sizes) > 1 and self.depth > max(_SHALLOW, min(sizes) / 10):
                merged[axis] = at_least(sizes, max(2 * _SHALLOW, sum(sizes) // _MOST_STRIPS))
                felt[axis] = self._felt(axis, merged[axis])
        roomy = itemsize * len(self.mesh) * _FIELDS <= chunk_bytes()
        while True:
            tiles = [Tile(own, self._region(own, felt)) for own in regions_of(tuple(merged))]
            growth = np.array([[list(map(len, part)) for part in tile] for tile in tiles], float)
            if growth[:, 1].prod(axis=1).sum() <= _MOST_GROWTH[not roomy] * len(self.mesh):
                return tuple(merged), tiles
            axis = int(np.argmax(growth[:, 1].sum(axis=0) / growth[:, 0].sum(axis=0)))
            merged[axis] = at_least(merged[axis], 2 * min(merged[axis]))

    def _region(self, own: Region, felt: dict[int, tuple[IntArray, BoolArray]]) -> Region:
        core, widest = self.mesh.around(own, 0), self.mesh.around(own, self.depth)
        region = list(widest)
        for axis, (strip, reached) in felt.items():
            near = np.flatnonzero(reached[np.unique(strip[core[axis]])].any(axis=0))
            region[axis] = np.union1d(core[axis], np.intersect1d(near, widest[axis]))
        return self.mesh.around(tuple(region), 0)

    def _felt(self, axis: int, strips: tuple[int, ...]) -> tuple[IntArray, BoolArray]:
        """The strip of each index along an axis, and where each is felt, as [strip, index]."""
        stage, step, strip = self.stage, self.step, np.repeat(np.arange(len(strips)), strips)
        assert stage is not None
        assert step is not None
        key = step, axis, strips
        return strip, stage.halos.get(key, lambda: _spread(stage, step, axis, strip))


def regions_of(chunks: Chunks) -> list[Region]:
    """The cells of each horizontal chunk, in dask's order."""
    edges = (pairwise(accumulate(sizes, initial=0)) for sizes in chunks)
    return list(product(*([np.arange(*ends) for ends in axis] for axis in edges)))


def _spread(stage: Stage, step: Step, axis: int, strip: IntArray) -> BoolArray:
    """Fill each strip with noise, filter it, and see how far that gets.

    The degree of a series is set by the smallest cell, and values move more slowly elsewhere.
    """
    mesh, seen = stage.domain.mesh, set()
    felt = np.zeros((strip.max() + 1, len(strip)), bool)
    for part in map(stage.part, stage.numbers):
        if part.token not in seen:
            seen.add(part.token)
            index = np.unravel_index(part.cells % len(mesh), mesh.shape)[axis]
            noise = np.random.default_rng(0).normal(size=(part.size, 1))
            chosen = part.filter if step.term is None else part.filter.terms[step.term]
            probes = noise * (strip[index, None] == np.arange(len(felt)))
            responses = np.abs(chosen.multiply(step.product, probes))
            for row, response in zip(felt, responses.T, strict=True):
                row[index[response > _NEGLIGIBLE * response.max()]] = True
    return felt
