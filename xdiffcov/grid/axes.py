"""The cells along the two axes of a grid whose coordinates are one-dimensional."""

from typing import Protocol

import numpy as np

from xdiffcov.grid import scale_factors
from xdiffcov.grid.projection import Projection
from xdiffcov.grid.scale_factors import Axis
from xdiffcov.grid.surface import Surface, wrap
from xdiffcov.grid.topology import Topology, without_repeats
from xdiffcov.runtime.arrays import FloatArray, IntArray

TOUCHING = 0.75  # cells narrower than this share of their spacing are a subsample
_POLAR_GAP = 0.3  # of a row; that of Gaussian latitudes is 0.27


class Axes(Protocol):
    """What is needed of `structured.Horizontal`."""

    @property
    def dims(self) -> tuple[str, str]: ...
    @property
    def surface(self) -> Surface: ...
    @property
    def projection(self) -> Projection | None: ...
    @property
    def centres(self) -> tuple[FloatArray, FloatArray]: ...
    @property
    def bounds(self) -> tuple[FloatArray, FloatArray] | None: ...


def ordered_axes(
    source: Axes, topology: Topology, label: str
) -> tuple[list[IntArray], list[FloatArray]]:
    """The indices that put each axis in order, without repeats, and its values in that order."""
    rows, columns = (without_repeats(topology.shape[a], topology.repeats[a])[0] for a in (0, 1))
    columns = np.roll(columns, -(topology.cut or 0))  # a region split by the ends, in one piece
    y, x = source.centres[0][rows], source.centres[1][columns]
    x = np.unwrap(x, period=360) if source.surface.radius and not source.projection else x
    for dim, axis in zip(source.dims, (y, x), strict=True):
        steps = np.diff(axis)
        if not (np.isfinite(axis).all() and ((steps > 0).all() or (steps < 0).all())):
            raise ValueError(
                f"The coordinate along {dim!r} of {label} has missing or repeated values, or is "
                f"out of order. Mend it, for example with .sortby({dim!r})."
            )
    return [rows, columns], [y, x]


def measure_axes(
    source: Axes, topology: Topology, label: str, notes: dict[str, str]
) -> tuple[Axis, Axis]:
    """The whole of y and x, with their bounds if those fit."""
    order, (y, x) = ordered_axes(source, topology, label)
    spherical = source.surface.radius is not None
    steps = np.abs(np.concatenate([np.diff(y), np.diff(x)]))
    lone = float(np.median(steps)) if len(steps) else 1.0
    span = abs(x[-1] - x[0]) + abs(x[-1] - x[max(len(x) - 2, 0)])
    whole = spherical and topology.period[1] == len(x) and abs(span - 360) < 360 / len(x)
    lap = 360 if whole else None
    edges = scale_factors.axis_edges(y, lone), scale_factors.axis_edges(x, lone, lap)
    if whole:  # Gaussian latitudes would leave a hole at each pole, which bends kernels there
        short = 90 - np.abs(edges[0]) < _POLAR_GAP * np.abs(np.diff(edges[0]))
        np.copyto(edges[0], 90 * np.sign(edges[0]), where=short & (np.abs(edges[0]) < 90))
    if source.bounds is not None:
        y_edges, x_edges = source.bounds[0][order[0]], source.bounds[1][order[1]]
        if spherical:
            x_edges = wrap(x_edges, x[:, None])
        if _tile(y_edges, y, edges[0]) and _tile(x_edges, x, edges[1]):
            edges = _along(y_edges, y), _along(x_edges, x)
        else:
            notes["metrics"] = f"from the cell centres, which contradict those {notes['metrics']}"
    y_axis, x_axis = (Axis.of(*axis) for axis in zip((y, x), edges, strict=True))
    back = [np.zeros(size, int) for size in topology.shape]  # repeats need no sizes of their own
    for table, index in zip(back, order, strict=True):
        table[index] = np.arange(len(index))
    return y_axis.at(back[0]), x_axis.at(back[1])


def _along(bounds: FloatArray, centres: FloatArray) -> FloatArray:
    """Bounds in the direction in which their centres run."""
    return np.sort(bounds)[:, :: 1 if centres[-1] >= centres[0] else -1]


def _tile(bounds: FloatArray, centres: FloatArray, halfway: FloatArray) -> bool:
    """Whether bounds hold their centres and leave no gaps. Missing ones are refused later."""
    if np.isnan(bounds).any():
        return True
    width = np.abs(np.diff(bounds))[:, 0]
    inside = np.abs(bounds.mean(axis=1) - centres) <= 0.51 * width
    ratio = np.median(width / np.abs(np.diff(halfway))[:, 0]) if len(centres) > 1 else 1
    return bool(inside.all() and (width > 0).all() and TOUCHING < ratio < 1 / TOUCHING)
