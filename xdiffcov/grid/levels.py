"""The vertical geometry of a grid."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.samples import Verdicts, sample_columns
from xdiffcov.grid.scale_factors import axis_edges
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.runtime.nested import replaced

UNREAD = "cannot be read"
"""How the note on levels begins if their metadata had to be set aside."""


@dataclass(frozen=True, eq=False)
class Levels:
    """Arrays of shape (levels, 1), or (levels, positions) where they vary from place to place.

    Until `fit_levels`, those of a large grid keep its rows and columns, and may be lazy.

    Attributes
    ----------
    unit : "m" or "Pa"; "cell" if the file does not say how far apart the levels are.
    depth : The centres, growing downwards: depth, minus the height, or pressure.
    partial : Whether thickness varies because the bottom cuts cells off. A face is then as high as
        the thinner of its two cells, and otherwise as their mean.
    openings : The height of every face of the mesh at each level, if the model gives it.
    regions : A label for each cell, if it changes within columns. Nothing passes between labels.
    """

    dim: str
    unit: str
    depth: FloatArray
    thickness: FloatArray
    partial: bool = True
    openings: FloatArray | None = None
    regions: IntArray | None = None

    def __len__(self) -> int:
        return len(self.depth)

    @property
    def downward(self) -> bool:
        """Whether the first level is the uppermost."""
        top = sample_columns(self.depth[:2])
        return not np.nansum(np.sign(top[-1] - top[0])) < 0

    def at(self, cells: IntArray, faces: IntArray) -> "Levels":
        """Those of a tile with some of the mesh's cells and faces."""

        def cut(values: Any) -> Any:
            return values if values is None or values.shape[1] == 1 else values[:, cells]

        openings = None if self.openings is None else self.openings[:, faces]
        parts = {"depth": self.depth, "thickness": self.thickness, "regions": self.regions}
        return replace(self, openings=openings, **{name: cut(own) for name, own in parts.items()})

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
        steps = np.diff(depth, axis=0) if len(depth) > 1 else np.ones_like(depth)
        steps = np.concatenate([steps[:1], steps, steps[-1:]])
        thickness = np.abs(steps[1:] + steps[:-1])[: len(depth)] / 2
    return Levels(dim, unit, depth, thickness, partial=False)


@dataclass(frozen=True, eq=False)
class Thickness:
    """Values as (levels, positions or 1), and a note on their source.

    Attributes
    ----------
    chosen, by_model : Whether the user named them, or the model's convention.
    changing : Whether they are the first of several in time.
    bottom : The thickness of the deepest wet cell of each column, if that is given apart.
    volumes : Whether the values are still to be divided by the areas of the cells.
    """

    values: FloatArray
    note: str
    chosen: bool
    by_model: bool
    changing: bool
    bottom: FloatArray | None = None
    volumes: bool = False

    @property
    def follows_terrain(self) -> bool:
        """Whether all levels thicken together, rather than being cut off by the bottom."""
        sample = sample_columns(self.values)
        sample = sample[:, (sample[:-1] > 0).all(axis=0)][:-1]
        if sample.size == 0:
            return False
        return bool(np.mean(np.abs(sample / np.median(sample, axis=1)[:, None] - 1) > 0.1) > 0.4)

    def on(self, wet: BoolArray) -> FloatArray:
        """The values for this mask, whose levels run downwards."""
        if self.bottom is None:
            return self.values
        deepest = wet & ~np.concatenate([wet[1:], np.zeros_like(wet[:1])])
        partial = deepest & (self.bottom > 0) & (self.bottom < 1.3 * self.values)
        return np.where(partial, self.bottom, self.values)


def touching(thickness: FloatArray, depth: FloatArray) -> bool:
    """Whether cells this thick fill the space between their centres, as picked levels do not."""
    if len(depth) < 2:
        return True
    thickness, depth = sample_columns(thickness), sample_columns(depth)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (thickness[1:] + thickness[:-1]) / 2 / np.abs(np.diff(depth, axis=0))
    return bool(np.median(np.nan_to_num(ratio, posinf=1).max(axis=1)) > 0.75)


@dataclass(frozen=True, eq=False)
class Vertical:
    """What the metadata says of the levels. `edges` says where their own thickness is from."""

    levels: Levels
    name: Hashable
    note: str
    edges: str = "the centres"
    thickness: Thickness | None = None


def numbered_levels(dim: str, count: int, name: Hashable, fault: str = "") -> Vertical:
    """Levels of which only the order is known. `fault` says what is wrong with their metadata."""
    levels = from_axis(dim, "cell", np.arange(count, dtype=float), None)
    note = f"{UNREAD}: {fault}" if fault else f"{name!r} has no units of length or pressure"
    return Vertical(levels, name, note, "equal levels, assumed")


def fit_levels(
    source: Vertical, mesh: Mesh, wet: BoolArray, label: str, verdicts: Verdicts
) -> tuple[Levels, str]:
    """The levels of `source`, the same on all copies of a cell and checked, and a note on them."""
    source = replaced(source, np.ndarray, lambda a: a.reshape(len(a), -1) if a.ndim == 3 else a)
    levels, origin, given = source.levels, source.edges, source.thickness
    if given is not None and given.volumes:
        with np.errstate(divide="ignore", invalid="ignore"):
            given = replace(given, values=given.values / mesh.area[mesh.owner])
    if given is not None:
        values, stated = given.on(wet), given
        doubtful = not given.chosen and not verdicts(
            "touching", partial(touching, values, levels.depth)
        )
        if doubtful or (given.changing and verdicts("dried", _faulty(values, wet).any)):
            origin, given = f"{origin} ({given.note} does not fit these cells)", None
        else:
            levels = replace(
                levels,
                thickness=values,
                partial=not verdicts("terrain", lambda: stated.follows_terrain),
            )
            origin = given.note
    note = f"{source.note}, thickness from {origin}"
    if len(mesh.copies):
        own = [v[:, mesh.owner] if v.shape[1] > 1 else v for v in (levels.depth, levels.thickness)]
        levels = replace(levels, depth=own[0], thickness=own[1])
    bad = _faulty(levels.thickness, wet)
    if given is not None and bad.any():
        raise ValueError(
            f"The levels of {label} ({note}) have a missing (NaN), zero or negative thickness on "
            f"{bad.sum():,} wet cells. Mend it, leave the cells out with mask=, or pass "
            "thickness=False to diffcov.grid()."
        )
    steps = np.diff(levels.depth, axis=0) * (
        1 if verdicts("downward", lambda: levels.downward) else -1
    )
    for level in np.flatnonzero(~(steps > 0).all(axis=1)):
        bad[level + 1] |= wet[level + 1] & wet[level] & ~(steps[level] > 0)
    fault = f"the {source.note} is missing or out of order on {bad.sum():,} wet cells"
    if verdicts("unread", bad.any):
        equal = numbered_levels(levels.dim, len(levels), source.name, fault)
        return equal.levels, f"{equal.note}, thickness from {equal.edges}"
    if bad.any():
        raise ValueError(f"In one tile of {label}, {fault}. Mend it, or leave them out with mask=.")
    return levels, note


def levels_warning(note: str, label: str) -> str | None:
    """What to tell the user, if the note on some levels says that they were set aside."""
    if not note.startswith(UNREAD):
        return None
    note = note.rsplit(", thickness from", 1)[0]
    return (
        f"The levels of {label} {note}. They weigh the same everywhere, and a vertical length must "
        "be in cells. Mend them, or pass z= or z=False to diffcov.grid()."
    )


def _faulty(thickness: FloatArray, wet: BoolArray) -> BoolArray:
    return wet & ~((thickness > 0) & (thickness < 1e15))
