"""The three ways to divide a domain into parts: by level, by columns, or not at all."""

import uuid
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.base import Direction, FilterFactory, Settings, factory_for
from xdiffcov.filters.parts import Part, find
from xdiffcov.filters.series import Bounds, use_bounds, use_one_bound
from xdiffcov.filters.stage import STAGES, Stage
from xdiffcov.grid.patch import Patch
from xdiffcov.grid.region import Window, is_large
from xdiffcov.grid.sections import column_patch, level_key, level_patch, volume_patch
from xdiffcov.models.base import Model
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import Cache, digest

_COLUMN_CELLS = 16_384  # cells in a group of columns: few enough to stay in the cache


def stage_for(
    model: Model,
    domain: Domain,
    direction: Direction,
    settings: Settings,
    bounds: Bounds | None = None,
) -> Stage:
    """The stage of a model. `bounds` are for the horizontal stage of a tile."""

    def build(key: str) -> Stage:
        factory = factory_for(model, domain, direction, settings)
        if direction == "horizontal" and bounds is not None:
            use_bounds(factory, bounds)
        if (
            direction == "vertical"
            and settings.solver != "explicit"
            and (domain.place or is_large(domain.mesh.shape))
        ):
            use_one_bound(factory)
        kind = (ColumnStage, LevelStage, VolumeStage)[factory.ndim - 1]
        return kind(domain, factory, settings.tol, key)

    if domain.place is not None:  # a tile is used once
        return build(uuid.uuid4().hex)
    # It is shared, so that new vertical lengths need no new probes.
    key = digest(domain.key, direction, model, settings)
    stage = STAGES.get(key, partial(build, key))
    stage.part(stage.numbers[0])  # meet any error in the request now, and not in a task
    return stage


class LevelStage(Stage):
    """A filter for each level, which it shares with the level before if the two are alike."""

    def __init__(self, domain: Domain, factory: FilterFactory, tol: float, key: str) -> None:
        super().__init__(domain, factory, tol, key)
        self._latest: Cache[tuple[int, Part]] = Cache(1)

    def numbers_in(self, window: Window) -> list[int]:
        if window.positions is None:
            return [level for level in window.levels if self._sizes[level]]
        wet = window.cut(self.domain.wet).any(axis=1)
        return (window.levels.start + np.flatnonzero(wet)).tolist()

    def _build(self, number: int) -> Part:
        mesh, levels, wet = self.domain.mesh, self.domain.levels, self.domain.wet
        alike = self.factory.same_on_levels and len(self.numbers) > 1
        token = level_key(levels, wet, number) if alike else number

        def build() -> tuple[int, Part]:
            return number, _with_copies(self, level_patch(mesh, levels, wet, number), token)

        level, part = self._latest.get(token, build, least=1) if alike else build()
        return part.shifted((number - level) * len(mesh))

    def _places(self, number: int, window: Window) -> tuple[IntArray, IntArray]:
        mesh = self.domain.mesh
        owners = window.take(mesh.owner)
        start = (number - window.levels.start) * len(owners)
        return start + np.arange(len(owners)), number * len(mesh) + owners

    @cached_property
    def _sizes(self) -> list[int]:
        copies = self.domain.mesh.copies
        return [
            int(np.count_nonzero(wet) - np.count_nonzero(wet[copies])) for wet in self.domain.wet
        ]

    def _size(self, number: int) -> int:
        return self._sizes[number]

    def _rows(self, number: int, window: Window) -> slice:
        return slice(number - window.levels.start, number - window.levels.start + 1)


class VolumeStage(Stage):
    """One filter that joins all levels."""

    def numbers_in(self, window: Window) -> list[int]:
        return [0] if window.cut(self.domain.wet).any() else []

    def _build(self, number: int) -> Part:
        domain = self.domain
        assert domain.levels is not None
        return _with_copies(self, volume_patch(domain.mesh, domain.levels, domain.wet), number)

    def _places(self, number: int, window: Window) -> tuple[IntArray, IntArray]:
        mesh = self.domain.mesh
        cells = (np.array(window.levels)[:, None] * len(mesh) + window.take(mesh.owner)).ravel()
        return np.arange(len(cells)), cells


def _with_copies(stage: Stage, patch: Patch, token: Hashable) -> Part:
    """The part on a patch of distinct cells, which also writes to their copies."""
    mesh = stage.domain.mesh
    cells = patch.level * len(mesh) + patch.position
    copies = twins = mesh.copies
    if len(copies):
        rows = np.unique(patch.level)[:, None] * len(mesh)
        copies, twins = (rows + copies).ravel(), find(cells, (rows + mesh.owner[copies]).ravel())
    return Part(stage.factory.build(patch), cells, copies[twins >= 0], twins[twins >= 0], token)


class ColumnStage(Stage):
    """A filter for each group of consecutive columns. A copy is filtered like any other column."""

    @property
    def _width(self) -> int:
        return max(1, _COLUMN_CELLS // len(self.domain.wet))

    def numbers_in(self, window: Window) -> list[int]:
        wet = np.flatnonzero(window.cut(self.domain.wet).any(axis=0))
        positions = wet if window.positions is None else window.positions[wet]
        return np.unique(positions // self._width).tolist()

    def _positions(self, number: int) -> IntArray:
        start = number * self._width
        return np.arange(start, min(start + self._width, len(self.domain.mesh)))

    def _build(self, number: int) -> Part:
        domain, none = self.domain, np.zeros(0, np.int64)
        assert domain.levels is not None
        patch = column_patch(domain.levels, domain.wet, self._positions(number))
        cells = patch.level * len(domain.mesh) + patch.position
        return Part(self.factory.build(patch), cells, none, none, number)

    def part_in(self, number: int, window: Window) -> Part:
        if window.positions is None:
            return self.part(number)
        own, held = self._positions(number), self._held(number, window)
        if len(held) < len(own):
            return super().part_in(number, window)
        part = self.part(number)
        level, position = np.divmod(part.cells, len(self.domain.mesh))
        return replace(part, cells=level * len(window.positions) + position - own[0] + held[0])

    def _held(self, number: int, window: Window) -> IntArray:
        """The columns of a block that belong to a group."""
        assert window.positions is not None
        ends = number * self._width, (number + 1) * self._width
        return np.arange(*np.searchsorted(window.positions, ends))

    def _places(self, number: int, window: Window) -> tuple[IntArray, IntArray]:
        assert window.positions is not None
        levels, held = np.array(window.levels)[:, None], self._held(number, window)
        places = levels * len(window.positions) + held
        return places.ravel(), (levels * len(self.domain.mesh) + window.positions[held]).ravel()
