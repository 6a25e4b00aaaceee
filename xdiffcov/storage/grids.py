"""The parts of a grid as records, and back. docs/format.md specifies them.

The keywords of each record, the names in `KINDS` and the parameters of each reader are the format:
never rename them.
"""

from collections.abc import Hashable, Mapping

import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.array_mesh import ArrayMesh
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Fold, Topology
from xdiffcov.grid.triangle_mesh import TriangleMesh, single_column
from xdiffcov.runtime.arrays import BoolArray, FloatArray, IntArray
from xdiffcov.storage.tree import Kind, Readers, Record


def write_domain(domain: Domain) -> Record:
    return Record(
        "Domain",
        mesh=write_mesh(domain.mesh),
        levels=domain.levels,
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
        surface=mesh.surface,
        points=mesh.points,
        owner=mesh.owner,
        area=mesh.area,
        faces=mesh.faces,
        order=mesh.order,
        topology=mesh.topology if isinstance(mesh, ArrayMesh) else None,
        triangles=mesh.triangles if isinstance(mesh, TriangleMesh) and mesh.dims else None,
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
    cells = dims, shape, surface, points, owner, area, faces, order
    if topology is not None:
        return ArrayMesh(*cells, topology)
    return single_column() if triangles is None else TriangleMesh(*cells, triangles)


KINDS = [
    Kind("Surface", Surface, "radius", "geographic"),
    Kind("Faces", Faces, "first", "second", "width", "distance", "origin"),
    Kind("Topology", Topology, "shape", "period", "folds", "caps", "cut"),
    Kind("Fold", Fold, "rows", "columns"),
    Kind("Levels", Levels, "dim", "unit", "depth", "thickness", "partial", "openings"),
]
READERS: Readers = {"Domain": read_domain, "Mesh": read_mesh}
