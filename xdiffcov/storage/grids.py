"""The parts of a grid as records, and back. docs/format.md specifies them.

The names in quotes and the parameters of each reader are the format: never rename them.
"""

from typing import Any

from xdiffcov.domain.domain import Domain
from xdiffcov.grid.array_mesh import ArrayMesh
from xdiffcov.grid.levels import Levels
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.panel_mesh import PanelMesh
from xdiffcov.grid.panels import Panels
from xdiffcov.grid.quad_mesh import QuadMesh
from xdiffcov.grid.surface import Surface
from xdiffcov.grid.topology import Fold, Topology
from xdiffcov.grid.triangle_mesh import TriangleMesh, single_column
from xdiffcov.runtime.arrays import FloatArray, IntArray
from xdiffcov.storage.tree import Kind, Readers, Record


class _Extended(Kind):
    """A kind whose `optional` fields are left out at their defaults, as older releases need."""

    def __init__(self, name: str, cls: type, /, *fields: str, optional: dict[str, Any]) -> None:
        super().__init__(name, cls, *fields, *optional)
        self._defaults = optional

    def write(self, value: Any) -> Record:
        record = super().write(value)
        for field, default in self._defaults.items():
            if isinstance(record.fields[field], type(default)) and record.fields[field] == default:
                del record.fields[field]
        return record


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
    record = Record("Mesh", **MESH.write(mesh).fields, topology=topology, triangles=triangles)
    if isinstance(mesh, PanelMesh):
        record.fields["panels"] = mesh.panels
    if isinstance(mesh, QuadMesh) and mesh.skewed:
        record.fields["skew"] = mesh.skew
    return record


def read_mesh(
    topology: Topology | None,
    triangles: IntArray | None,
    panels: Panels | None = None,
    skew: FloatArray | None = None,
    **fields: Any,
) -> Mesh:
    cells = {MESH.arguments[name]: value for name, value in fields.items()}
    if topology is not None:
        return ArrayMesh(**cells, topology=topology, skew=skew)
    if panels is not None:
        return PanelMesh(**cells, panels=panels, skew=skew)
    return single_column() if triangles is None else TriangleMesh(**cells, triangles=triangles)


_SEAMS = "shape", "period", "folds", "caps", "cut"
_LEVELS = "dim", "unit", "depth", "thickness", "partial", "openings"
KINDS = [
    Kind("Surface", Surface, "radius", "geographic"),
    Kind("Faces", Faces, "first", "second", "width", "distance", "origin"),
    _Extended("Topology", Topology, *_SEAMS, optional={"repeats": ((), ())}),
    Kind("Panels", Panels, "shape", "joins"),
    Kind("Fold", Fold, "rows", "columns"),
    _Extended("Levels", Levels, *_LEVELS, optional={"regions": None}),
]
READERS: Readers = {"Domain": DOMAIN.read, "Mesh": read_mesh}
