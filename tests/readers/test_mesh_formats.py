"""One mesh is one grid, in whichever format it is stored."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov  # noqa: F401
from xdiffcov.readers import meshes
from xdiffcov.readers.mesh_formats import MESH_FORMATS, MeshVariables
from xdiffcov.readers.metadata import Pair

# Squares of one degree, three by three, across the date line.
LON, LAT = (a.ravel() for a in np.meshgrid([178.0, 179, -180, -179], [10.0, 11, 12, 13]))
FIRST = np.arange(16).reshape(4, 4)[:-1, :-1].ravel()
SQUARES = FIRST[:, None] + [0, 1, 5, 4]
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def ugrid():
    topology = {
        "cf_role": "mesh_topology",
        "node_coordinates": "node_lon node_lat",
        "face_node_connectivity": "squares",
    }
    return {
        "mesh": ((), 0, topology),
        "node_lon": ("node", LON, EAST),
        "node_lat": ("node", LAT, NORTH),
        "squares": (("corner", "cell"), SQUARES.T),
    }


def cell_bounds():
    return {
        "lon": ("cell", LON[FIRST] + 0.5, EAST | {"bounds": "lon_bounds"}),
        "lat": ("cell", LAT[FIRST] + 0.5, NORTH | {"bounds": "lat_bounds"}),
        "lon_bounds": (("cell", "corner"), LON[SQUARES]),
        "lat_bounds": (("cell", "corner"), LAT[SQUARES]),
    }


def bare_radians():
    """Counted from 1, with a last node that no cell uses, and without any attributes."""
    return {
        "lam": ("node", np.radians([*LON, 0])),
        "phi": ("node", np.radians([*LAT, 0])),
        "squares": (("cell", "corner"), SQUARES + 1),
    }


def find_bare_radians(metadata):
    nodes = Pair(metadata.get("phi"), metadata.get("lam"))
    return MeshVariables("cell", nodes, None, metadata.get("squares"), False, "radian", 1)


@pytest.mark.parametrize("variables", [ugrid, cell_bounds, bare_radians])
def test_each_row_of_the_table_gives_the_areas_of_the_sphere(variables, monkeypatch):
    monkeypatch.setattr(meshes, "MESH_FORMATS", (*MESH_FORMATS, find_bare_radians))
    ds = xr.Dataset({"field": ("cell", np.ones(9)), **variables()})
    south = np.radians(LAT[FIRST])
    expected = 6_371_000.0**2 * np.radians(1) * (np.sin(south + np.radians(1)) - np.sin(south))
    np.testing.assert_allclose(ds.diffcov.grid("field").area, expected, rtol=1e-4)
