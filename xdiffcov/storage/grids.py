"""The parts of a grid as records, and back. docs/format.md specifies them.

The keywords of each record and the parameters of each reader are the format: never rename them.
"""

from collections.abc import Hashable, Mapping

import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Fold, Topology
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.storage.tree import Readers, Record


def write_domain(domain: Domain) -> Record:
    return Record(
        "Domain",
        mesh=write_mesh(domain.mesh),
        levels=None if domain.levels is None else write_levels(domain.levels),
        wet=domain.wet,
        blank=domain.blank,
        coords=domain.coords,
        axes=domain.axes,
        notes=domain.notes,
        provisional=domain.provisional,
        key="",
        moving=domain.moving,
    )


def read_domain(
    mesh: Mesh,
    levels: Levels | None,
    wet: BoolArray,
    blank: IntArray,
    coords: Mapping[Hashable, xr.Variable],
    axes: Mapping[str, Hashable],
    notes: Mapping[str, str],
    provisional: bool,
    key: str,
    moving: tuple[str, ...],
) -> Domain:
    return Domain(mesh, levels, wet, blank, coords, axes, notes, provisional, key, moving)


def write_mesh(mesh: Mesh) -> Record:
    return Record(
        "Mesh",
        dims=mesh.dims,
        shape=mesh.shape,
        surface=write_surface(mesh.surface),
        points=mesh.points,
        owner=mesh.owner,
        area=mesh.area,
        faces=write_faces(mesh.faces),
        order=mesh.order,
        topology=None if mesh.topology is None else write_topology(mesh.topology),
        triangles=mesh.triangles,
    )


def read_mesh(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    surface: Surface,
    points: FloatArray,
    owner: IntArray,
    area: FloatArray,
    faces: Faces,
    order: IntArray,
    topology: Topology | None,
    triangles: IntArray | None,
) -> Mesh:
    return Mesh(dims, shape, surface, points, owner, area, faces, order, topology, triangles)


def write_surface(surface: Surface) -> Record:
    return Record("Surface", radius=surface.radius, geographic=surface.geographic)


def read_surface(radius: float | None, geographic: bool) -> Surface:
    return Surface(radius, geographic)


def write_faces(faces: Faces) -> Record:
    ends = {"first": faces.first, "second": faces.second}
    return Record("Faces", **ends, width=faces.width, distance=faces.distance, origin=faces.origin)


def read_faces(
    first: IntArray, second: IntArray, width: FloatArray, distance: FloatArray, origin: IntArray
) -> Faces:
    return Faces(first, second, width, distance, origin)


def write_topology(topology: Topology) -> Record:
    return Record(
        "Topology",
        shape=topology.shape,
        period=topology.period,
        folds=tuple(map(write_fold, topology.folds)),
        caps=topology.caps,
        cut=topology.cut,
    )


def read_topology(
    shape: tuple[int, int],
    period: tuple[int | None, int | None],
    folds: tuple[Fold, ...],
    caps: tuple[int, ...],
    cut: int | None,
) -> Topology:
    return Topology(shape, period, folds, caps, cut)


def write_fold(fold: Fold) -> Record:
    return Record("Fold", rows=fold.rows, columns=fold.columns)


def read_fold(rows: int, columns: int) -> Fold:
    return Fold(rows, columns)


def write_levels(levels: Levels) -> Record:
    return Record(
        "Levels",
        dim=levels.dim,
        unit=levels.unit,
        depth=levels.depth,
        thickness=levels.thickness,
        partial=levels.partial,
        openings=levels.openings,
    )


def read_levels(
    dim: str,
    unit: str,
    depth: FloatArray,
    thickness: FloatArray,
    partial: bool,
    openings: FloatArray | None,
) -> Levels:
    return Levels(dim, unit, depth, thickness, partial, openings)


READERS: Readers = {
    "Domain": read_domain,
    "Mesh": read_mesh,
    "Surface": read_surface,
    "Faces": read_faces,
    "Topology": read_topology,
    "Fold": read_fold,
    "Levels": read_levels,
}
