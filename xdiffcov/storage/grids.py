"""The parts of a grid as records, and back. docs/format.md specifies them.

The names in quotes and the parameters of each reader are the format: never rename them.
"""

from typing import Any

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.array_mesh import ArrayMesh
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Fold, Topology
from xdiffcov.grid.triangle_mesh import TriangleMesh, single_column
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.storage.tree import Kind, Readers, Record

_LABELS = "coords", "axes", "notes", "provisional", "key", "moving"
DOMAIN = Kind("Domain", Domain, "mesh", "levels", "wet", "blank", *_LABELS)
MESH = Kind("Mesh", Mesh, "dims", "shape", "surface", "points", "owner", "area", "faces", "order")


def write_domain(domain: Domain) -> Record:
    record = DOMAIN.write(domain)
    record.fields.update(mesh=write_mesh(domain.mesh), key="")
    return record


def write_mesh(mesh: Mesh) -> Record:
    topology = mesh.topology if isinstance(mesh, ArrayMesh) else None
    triangles = mesh.triangles if isinstance(mesh, TriangleMesh) and mesh.dims else None
    return Record("Mesh", **MESH.write(mesh).fields, topology=topology, triangles=triangles)


def read_mesh(topology: Topology | None, triangles: IntArray | None, **fields: Any) -> Mesh:
    cells = {MESH.arguments[name]: value for name, value in fields.items()}
    if topology is not None:
        return ArrayMesh(**cells, topology=topology)
    return single_column() if triangles is None else TriangleMesh(**cells, triangles=triangles)


KINDS = [
    Kind("Surface", Surface, "radius", "geographic"),
    Kind("Faces", Faces, "first", "second", "width", "distance", "origin"),
    Kind("Topology", Topology, "shape", "period", "folds", "caps", "cut"),
    Kind("Fold", Fold, "rows", "columns"),
    Kind("Levels", Levels, "dim", "unit", "depth", "thickness", "partial", "openings"),
]
READERS: Readers = {"Domain": DOMAIN.read, "Mesh": read_mesh}
