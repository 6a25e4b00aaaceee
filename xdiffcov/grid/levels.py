"""The vertical geometry of a grid."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.arrays import FloatArray
from xdiffcov.grid.metrics import axis_edges


@dataclass(frozen=True, eq=False)
class Levels:
    """Arrays of shape (levels, 1), or (levels, positions) where they vary from place to place.

    Attributes
    ----------
    unit : "m" or "Pa"; "cell" if the file does not say how far apart the levels are.
    depth : The centres, growing downwards: depth, minus the height, or pressure.
    partial : Whether thickness varies because the bottom cuts cells off. A face is then as high as
        the thinner of its two cells, and otherwise as their mean.
    openings : The height of every face of the mesh at each level, if the model gives it.
    """

    dim: str
    unit: str
    depth: FloatArray
    thickness: FloatArray
    partial: bool = True
    openings: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.depth)

    @property
    def downward(self) -> bool:
        """Whether the first level is the uppermost."""
        return not np.nansum(np.sign(self.depth[min(1, len(self) - 1)] - self.depth[0])) < 0

    def between(self, near: FloatArray, far: FloatArray) -> FloatArray:
        """The height of faces between cells of these thicknesses."""
        return np.minimum(near, far) if self.partial else (near + far) / 2


def from_axis(dim: str, unit: str, depth: FloatArray, bounds: FloatArray | None) -> Levels:
    """Levels at the same `depth` everywhere, with the edges given or else halfway between."""
    if bounds is None:
        bounds = axis_edges(depth, lone_step=1.0)
        # The surface, the ground or the top of the atmosphere ends the outermost cell.
        if unit != "cell" and len(depth) > 1 and (depth >= 0).all():
            bounds = np.maximum(bounds, 0)
        elif unit != "cell" and len(depth) > 1 and (depth <= 0).all():
            bounds = np.minimum(bounds, 0)
    return Levels(dim, unit, depth[:, None], np.abs(np.diff(bounds)))


def from_depths(dim: str, unit: str, depth: FloatArray, bounds: FloatArray | None) -> Levels:
    """Terrain-following levels, from (levels, positions) and bounds (levels, positions, 2)."""
    if bounds is not None:
        thickness = np.abs(bounds[..., 1] - bounds[..., 0])
    else:
        thickness = np.abs(np.gradient(depth, axis=0)) if len(depth) > 1 else np.ones_like(depth)
    return Levels(dim, unit, depth, thickness, partial=False)
