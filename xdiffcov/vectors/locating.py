"""Finding the points of one component that are nearest to those that a user names."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xdiffcov.domain.domain import Domain
from xdiffcov.domain.locate import locate
from xdiffcov.grid.array_mesh import ArrayMesh
from xdiffcov.grid.mesh import Faces, Mesh
from xdiffcov.grid.panel_mesh import PanelMesh
from xdiffcov.grid.topology import Topology
from xdiffcov.operator.correlations import levels_of, searched_tiles
from xdiffcov.operator.operator import Operator
from xdiffcov.operator.tiled import TiledGrid, locate_in_tiles
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.vectors.face_mesh import FaceDomain
from xdiffcov.vectors.layout import Layout
from xdiffcov.vectors.staggered import Staggered


def locate_component(
    layout: Layout, scalar: Operator, axis: int, at: Mapping[Hashable, Any]
) -> tuple[IntArray, list[Any], bool]:
    """Positions on the grid of `scalar`, their `levels_of`, and whether `at` holds arrays."""
    if isinstance(at, Mapping):
        own, given = layout.aliases(axis), at.items()
        at = {own.get(key, key): value for key, value in given if own.get(key) not in at}
    if (tiles := searched_tiles(scalar._handle)) is None:
        level, cells, several = locate(domain := layout.domains[axis], at)
    elif isinstance(layout, Staggered):
        assert isinstance(layout.cells, TiledGrid)
        domain = (view := partial(_component, layout, axis))(tiles.pilot)
        level, cells, several = locate_in_tiles(tiles, at, view, layout.cells._tiles)
    else:
        domain, (level, cells, several) = tiles.pilot, locate_in_tiles(tiles, at)
    if isinstance(layout, Staggered):
        index: Any = axis, *np.unravel_index(cells, layout.arrangement.shapes[axis])
        cells = np.asarray(np.ravel_multi_index(index, tuple(layout.sizes.values())))
    return cells, levels_of(level, len(cells), scalar._definition, domain, at), several


def _component(layout: Staggered, axis: int, tile: Domain) -> Domain:
    """Of a tile of the faces, as much of `Staggered.domains` as it takes to find places."""
    assert isinstance(tile, FaceDomain)
    assert tile.place is not None
    mesh, labels, centres = tile.mesh, layout.labels[axis], tile.mesh.grid.centres
    own, at = tile.own, tile.own.positions(axis)
    # Each point reaches as far as its face is long or wide.
    each, sizes = np.arange(len(at)), centres.mesh.faces
    reach = np.fmax(sizes.width, sizes.distance)[mesh.face[at]]
    owner = np.searchsorted(at, mesh.owner[at])
    geometry = mesh.points[at], owner, mesh.area[at], Faces(each, each, reach, reach, each), each
    cells = labels.horizontal, own.shapes[axis], mesh.surface, *geometry
    points: Mesh
    if (place := centres.place) and place.topology.panel_axis:  # each cell has one of the points
        points = PanelMesh(*cells, place.cut)
    else:
        rows, columns = layout.arrangement.shapes[axis]
        region = tuple(i[:n] for i, n in zip(tile.place.region[1:], own.shapes[axis], strict=True))
        place = replace(tile.place, topology=Topology((rows, columns)), region=region)
        points = ArrayMesh(*cells, place.cut)
    dims = dict(zip(centres.dims, labels.dims, strict=True))
    axes = {k: dims[str(v)] for k, v in centres.axes.items() if dims.get(str(v)) in labels.coords}
    levels, more = layout.levels_at(axis, tile, at)
    parts = tile.wet[:, at], each[:0], labels.coords, {**axes, **more}, tile.notes
    return Domain(points, levels, *parts, tile.provisional, tile.key, place=place)
