"""Holding a mesh against its own geometry."""

from dataclasses import dataclass

import numpy as np

from xdiffcov.grid.mesh import Mesh
from xdiffcov.grid.surface import norm
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray

_TORN = 8  # times the usual step, and the next one: no grid is stretched so abruptly
_MISPLACED = 20  # times the usual step: more than models bend their grids over land
_MOST_COVER = (
    1.02  # of the sphere; the areas of a coarse grid, or for another radius, are not exact
)


@dataclass(frozen=True, eq=False)
class Area:
    """Cell areas in m², flat. `chosen` if the user named them."""

    values: FloatArray
    note: str
    chosen: bool


def trusted_area(
    given: Area | None, geometric: FloatArray, wet: BoolArray, label: str, notes: dict[str, str]
) -> FloatArray:
    """The given areas, unless they are those of the finer grid that this one was picked from."""
    if given is None:
        return geometric
    usable = wet & (given.values > 0) & (geometric > 0)
    ratio = np.median(given.values[usable] / geometric[usable]) if usable.any() else 1
    if not given.chosen and 1 / 500 < ratio < 0.55:
        notes["area"] = f"from the metrics; that {given.note} is {ratio:.2g} times too small"
        return geometric
    if not 1 / 30 < ratio < (30 if given.chosen else 3):
        raise ValueError(
            f"The cell area of {label} ({given.note}) is {ratio:.3g} times what its coordinates "
            "imply. Correct its units, or pass area=False to diffcov.grid() to compute one."
        )
    return given.values


def check_mesh(mesh: Mesh, wet: BoolArray, label: str, notes: dict[str, str]) -> None:
    """Refuse a mesh with a wet cell or face of no usable size, or more area than its sphere."""
    faces = mesh.faces
    bad = wet & ~((mesh.area > 0) & (mesh.area < 1e20))
    bad[mesh.copies] = False
    if not _are_sound(_extremes(faces.width), _extremes(faces.distance)).all():
        bad[faces.first[~_are_sound(faces.width, faces.distance)]] = True
    if bad.any():
        first = _place(mesh, int(bad.argmax()))
        raise ValueError(
            f"The grid of {label} has missing (NaN), zero or negative metrics on {bad.sum():,} wet "
            f"cells, the first at {first} ({notes['coordinates']}; metrics {notes['metrics']}; "
            f"area {notes['area']}). Mend those variables, leave the cells out with mask=, or "
            "pass area=False, bounds=False or metrics=False to diffcov.grid() to ignore them."
        )
    sphere = 4 * np.pi * (mesh.surface.radius or np.inf) ** 2
    if (area := mesh.area[wet].sum()) > _MOST_COVER * sphere:
        raise ValueError(
            f"The wet cells of {label} cover {area:.3g} m², and the whole sphere has {sphere:.3g} "
            f"m² ({notes['coordinates']}; area {notes['area']}). Cells overlap or are misplaced: "
            "mend the coordinates, or pass radius=, area=False or metrics=False to "
            f"diffcov.grid().{_on_faces(mesh)}"
        )


def _are_sound(width: FloatArray, distance: FloatArray) -> BoolArray:
    return (width >= 0) & (width < 1e15) & (distance > 0) & (distance < 1e15)


def _extremes(values: FloatArray) -> FloatArray:
    """The least and the greatest, which are NaN if any is."""
    return np.array([values.min(), values.max()] if len(values) else [1.0, 1.0])


def check_centres(
    mesh: Mesh,
    neighbours: IntArray,
    wet: BoolArray,
    label: str,
    notes: dict[str, str],
    refuse: bool,
) -> None:
    """Warn of wet neighbours that lie far apart, in `notes`, and `refuse` those very far apart."""
    faces = mesh.faces
    shortest, longest = _extremes(faces.distance)
    if longest <= _TORN * shortest:
        return

    def inner(chosen: IntArray) -> IntArray:
        return chosen[(faces.second[chosen] >= 0) & wet[faces.second[chosen]]]

    count = len(faces.second)
    if not len(some := inner(np.arange(0, count, max(count // 10_000, 1)))):
        return
    usual = np.median(faces.distance[some])
    long = inner(np.flatnonzero(faces.distance > _TORN * usual))
    side, first = np.divmod(faces.origin[long], len(mesh))
    second = faces.second[long]
    # On a stretched grid, one of the two steps that go on in the same line is about as long.
    beyond = np.stack([neighbours[side ^ 1, first], neighbours[side, second]])
    steps = norm(mesh.points[beyond] - mesh.points[np.stack([first, second])])
    steps = np.where((beyond >= 0) & wet[beyond] & (steps > 0), steps, np.inf)
    if (torn := faces.distance[long] > _TORN * steps.min(axis=0)).any():
        notes["warning"] = (
            f"The grid of {label} has {torn.sum():,} pairs of neighbours that lie far apart, the "
            f"first at {_place(mesh, first[torn][0])} ({notes['coordinates']}). Longitudes may "
            "have been averaged across the dateline, or cuts joined that do not meet. Mend the "
            f"coordinates, or leave the cells out with mask=.{_on_faces(mesh)}"
        )
        if refuse and faces.distance[long[torn]].max() > _MISPLACED * usual:
            raise ValueError(notes["warning"])


def _on_faces(mesh: Mesh) -> str:
    """A hint for an array that may hold a cubed sphere."""
    longer = len(mesh.shape) == 2 and max(mesh.shape) == 6 * min(mesh.shape)
    return " If it holds the six faces of a cube, give them a dimension of their own." * longer


def _place(mesh: Mesh, position: int) -> str:
    index = mesh.indices(position)
    return ", ".join(f"{dim}={i}" for dim, i in zip(mesh.dims, index, strict=True))
