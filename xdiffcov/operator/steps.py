"""What an operator does to one block (fields, levels, positions) of a window."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.filters.noise import SAMPLES, normal
from xdiffcov.grid.window import Window, merge_copies
from xdiffcov.normalization.estimate import Estimate
from xdiffcov.operator import validation
from xdiffcov.runtime import threads
from xdiffcov.runtime.arrays import FloatArray

if TYPE_CHECKING:
    from xdiffcov.operator.pipeline import Pipeline


@dataclass(frozen=True)
class Input:
    """Of the array that the user gave: its name for messages, and whether it was lazy."""

    label: str = "The field"
    lazy: bool = False

    def allows_land(self, domain: Domain) -> bool:
        """Whether values on land can be ignored, and are not a sign that the mask is wrong."""
        return not (self.lazy and domain.provisional)


def whole(pipeline: "Pipeline", x: FloatArray, window: Window, name: str, *args: Any) -> FloatArray:
    pipeline.check_method(name.strip("_"))
    return getattr(pipeline, name)(x.reshape(-1, *pipeline.domain.layout), *args)


def merge(pipeline: "Pipeline", x: FloatArray, window: Window) -> FloatArray:
    return merge_copies(x, window, pipeline.domain.mesh, pipeline.domain.blank)


def screen(
    pipeline: "Pipeline", x: FloatArray, window: Window, given: Input, gaps: bool
) -> FloatArray:
    domain = pipeline.domain
    validation.screen(x, window.cut(domain.wet), given.label, gaps, given.allows_land(domain))
    return x


def vertical(pipeline: "Pipeline", x: FloatArray, window: Window, *args: Any) -> FloatArray:
    assert pipeline.vertical is not None
    pipeline.check_method(args[0].split("_")[-1])
    return pipeline.vertical.run(x, window, *args)


def estimate(pipeline: "Pipeline", window: Window) -> Estimate:
    # With one level this is the only task that can run, so it takes all cores.
    with threads.serial(len(window.levels) < len(pipeline.domain.wet)):
        return pipeline.level_variance(window)


def level_variance(pipeline: "Pipeline", x: FloatArray, window: Window) -> FloatArray:
    return x if pipeline.method is None else estimate(pipeline, window).variance


def scale(pipeline: "Pipeline", variance: FloatArray, window: Window) -> FloatArray:
    if pipeline.method is None:
        return window.cut(pipeline.normalize())
    return pipeline.scale_from(variance[0], window)


def factors(pipeline: "Pipeline", scale: FloatArray, window: Window) -> FloatArray:
    return scale * np.sqrt(pipeline.extent(window))


def noise(
    pipeline: "Pipeline", members: FloatArray, window: Window, seed: int, component: int
) -> FloatArray:
    mesh = pipeline.domain.mesh
    wet = window.cut(pipeline.domain.wet)
    values, numbers = np.zeros_like(members), members[:, 0, 0].astype(np.int64)
    for row, level in enumerate(window.levels):
        cells = level * len(mesh) + mesh.rank[window.owners(mesh)[wet[row]]]
        values[:, row, wet[row]] = normal(seed, (SAMPLES, component), numbers, cells)
    return values
