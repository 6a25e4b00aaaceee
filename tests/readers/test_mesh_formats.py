"""One mesh is one grid, in whichever format it is stored."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial import ConvexHull

import xdiffcov as xdc
from tests.synthetic import RADIUS, assert_close, gaussian_error, lat_lon, listed, scrip_cube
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


def mpas():
    """Padded with a node that is not the cell's, as counted by nEdgesOnCell."""
    return {
        "lonVertex": ("nVertices", np.radians(LON)),
        "latVertex": ("nVertices", np.radians(LAT)),
        "verticesOnCell": (("nCells", "maxEdges"), np.c_[SQUARES + 1, np.ones((9, 2), int)]),
        "nEdgesOnCell": ("nCells", np.full(9, 4)),
    }


def scrip():
    """In radians, padded with the last corner."""
    corners, radians = SQUARES[:, [0, 1, 2, 3, 3]], {"units": "radians"}
    return {
        "grid_center_lon": ("grid_size", np.radians(LON[FIRST] + 0.5), radians),
        "grid_center_lat": ("grid_size", np.radians(LAT[FIRST] + 0.5), radians),
        "grid_corner_lon": (("grid_size", "grid_corners"), np.radians(LON[corners]), radians),
        "grid_corner_lat": (("grid_size", "grid_corners"), np.radians(LAT[corners]), radians),
    }


def esmf():
    return {
        "nodeCoords": (("nodeCount", "coordDim"), np.c_[LON, LAT], {"units": "degrees"}),
        "elementConn": (("elementCount", "maxNodePElement"), np.c_[SQUARES + 1, [np.nan] * 9]),
        "numElementConn": ("elementCount", np.full(9, 4, "i1")),
    }


def ragged_esmf():
    """One long list of polygons, each with its own copies of the nodes."""
    nodes = ("nodeCount", "coordDim"), np.c_[LON, LAT][SQUARES.ravel()]
    return esmf() | {"nodeCoords": nodes, "elementConn": ("connectionCount", np.arange(1, 37))}


def bare_radians():
    """Counted from 1, with a last node that no cell uses, and without any attributes."""
    return {
        "lam": ("node", np.radians([*LON, 0])),
        "phi": ("node", np.radians([*LAT, 0])),
        "squares": (("cell", "corner"), SQUARES + 1),
    }


def find_bare_radians(metadata):
    nodes = Pair(metadata.get("phi"), metadata.get("lam"))
    yield MeshVariables("cell", nodes, None, metadata.get("squares"), False, "radian", 1)


@pytest.mark.parametrize(
    "variables", [ugrid, cell_bounds, mpas, scrip, esmf, ragged_esmf, bare_radians]
)
def test_each_row_of_the_table_gives_the_areas_of_the_sphere(variables, monkeypatch):
    row = find_bare_radians if variables is bare_radians else lambda metadata: ()
    monkeypatch.setattr(meshes, "MESH_FORMATS", (*MESH_FORMATS, row))
    ds = xr.Dataset({"field": ("cell", np.ones(9)), **variables()})
    south = np.radians(LAT[FIRST])
    expected = 6_371_000.0**2 * np.radians(1) * (np.sin(south + np.radians(1)) - np.sin(south))
    np.testing.assert_allclose(ds.diffcov.grid("field").area, expected, rtol=1e-4)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("variables", [cell_bounds, mpas, scrip, esmf, ragged_esmf])
def test_a_mesh_file_is_matched_by_size_and_may_have_a_time(variables, timed):
    field, mesh = xr.DataArray(np.arange(9.0) ** 2, dims="ncol"), xr.Dataset(variables())
    expected = field.diffcov.smooth(horizontal="80 km", grid=xr.Dataset(ugrid()))
    assert expected.std() < 0.9 * field.std()
    if timed:
        mesh = xr.concat([mesh, mesh], "time", data_vars="all")
    assert_close(field.diffcov.smooth(horizontal="80 km", grid=mesh), expected, 1e-3)


def test_a_field_that_does_not_fit_its_mesh_is_told_the_sizes():
    mesh = xr.Dataset(mpas())
    with pytest.raises(xdc.NoGridError, match=r"'nCells': 9.*'nEdges': 24"):
        xr.DataArray(np.ones(24), dims="nEdges").diffcov.grid(grid=mesh)
    with pytest.raises(ValueError, match="more than one way"):
        xr.DataArray(np.ones((9, 9)), dims=("a", "b")).diffcov.grid(grid=mesh)


def test_a_field_with_centres_of_its_own_is_matched_by_them():
    mesh = scrip_cube(6)
    field = listed(mesh.grid_center_lon.values, mesh.grid_center_lat.values)
    area = field.diffcov.grid(grid=mesh).area
    for picked in (np.arange(216)[::-1], np.arange(30, 100)):
        np.testing.assert_allclose(field[picked].diffcov.grid(grid=mesh).area, area[picked])
    with pytest.raises(ValueError, match="they are not at its 'lon'"):
        field.assign_coords(lon=field.lon + 7).diffcov.grid(grid=mesh)


def test_the_masks_of_scrip_and_esmf_are_read():
    field, wet = xr.DataArray(np.ones(9), dims="n"), np.arange(9) % 4 > 0
    for mesh in (
        scrip() | {"grid_imask": ("grid_size", 1 * wet)},
        esmf() | {"elementMask": ("elementCount", 1 * wet)},
    ):
        np.testing.assert_array_equal(field.diffcov.grid(grid=xr.Dataset(mesh)).mask, wet)


def test_a_scrip_file_of_rows_and_columns_serves_an_array():
    field = lat_lon(20, -60, 60)
    lon, lat = (axis.reshape(-1, 1) for axis in np.meshgrid(field.lon, field.lat))
    mesh = xr.Dataset({"grid_dims": ("grid_rank", [18, 6])})
    for name, centre, way in (("lon", lon, [-10, 10, 10, -10]), ("lat", lat, [-10, -10, 10, 10])):
        mesh[f"grid_center_{name}"] = "grid_size", centre[:, 0], {"units": "degrees"}
        mesh[f"grid_corner_{name}"] = ("grid_size", "grid_corners"), centre + way
    bare = xr.DataArray(field.values, dims=("nj", "ni"))
    found = bare.diffcov.smooth(horizontal="3000 km", grid=mesh)
    np.testing.assert_allclose(found, field.diffcov.smooth(horizontal="3000 km"), atol=0.02)


@pytest.mark.parametrize("kind", ["scrip", "esmf"])
def test_the_mask_of_a_listed_array_follows_a_field_that_was_rolled(kind):
    field = lat_lon(20, -60, 60)
    lon, lat = (axis.ravel() for axis in np.meshgrid(field.lon, field.lat))
    wet = 1 * ((lon > 100) | (lat > 0))
    mesh = {"grid_dims": ("rank", [18, 6]), "grid_imask": ("n", wet)}
    mesh |= {"grid_center_lon": ("n", lon), "grid_center_lat": ("n", lat)}
    if kind == "esmf":
        mesh = {"origGridDims": ("rank", [18, 6]), "elementMask": ("n", wet)}
        mesh["centerCoords"] = ("n", "two"), np.c_[lon, lat]
    field = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")[::-1]
    mask = field.diffcov.grid(grid=xr.Dataset(mesh)).mask
    assert (mask == ((field.lon % 360 > 100) | (field.lat > 0))).all()


def test_a_mesh_of_other_cells_is_not_passed_over_in_silence():
    with pytest.warns(xdc.GridWarning, match="not used"):
        lat_lon(20).diffcov.grid(grid=scrip_cube(4))


def test_an_icon_grid_file_gives_a_round_kernel():
    corners = [(0, a, b * (1 + 5**0.5) / 2) for a in (1, -1) for b in (1, -1)]
    nodes = np.vstack([np.roll(corners, turn, axis=1) for turn in range(3)])
    for _ in range(4):
        middles = nodes[ConvexHull(nodes).simplices][:, [[0, 1], [1, 2], [2, 0]]].mean(axis=2)
        nodes = np.vstack([nodes, np.unique(middles.reshape(-1, 3), axis=0)])
        nodes /= np.linalg.norm(nodes, axis=1, keepdims=True)
    lon, lat = np.arctan2(nodes[:, 1], nodes[:, 0]), np.arcsin(nodes[:, 2])
    hull = ConvexHull(nodes)
    x, y, z = hull.equations[:, :3].T
    mesh = xr.Dataset({"vertex_of_cell": (("nv", "cell"), hull.simplices.T + 1)})
    places = {"vlon": lon, "vlat": lat, "clon": np.arctan2(y, x), "clat": np.arcsin(z)}
    for name, values in places.items():
        mesh.coords[name] = "vertex" if name[0] == "v" else "cell", values, {"units": "radian"}
    field = xr.DataArray(np.ones(len(x)), dims="ncells")
    grid = field.diffcov.grid(grid=mesh)
    assert float(grid.area.sum()) == pytest.approx(4 * np.pi * RADIUS**2)
    assert gaussian_error(field, grid, *np.degrees([mesh.clon, mesh.clat])) < 0.015


@pytest.mark.parametrize(
    "name", ["e3sm_ne30pg2_scrip", "ugrid_csne30_mesh", "ifs_n48_reduced_DERIVED"]
)
def test_real_global_meshes_give_round_kernels(name, model_file):
    ds = model_file(f"{name}.nc")
    size = ds.sizes.get("grid_size", ds.sizes.get("nMesh2_face"))
    field = xr.DataArray(np.ones(size), dims="ncol") if size else ds.u10
    grid = field.diffcov.grid(grid=ds if size else None)
    mesh = grid._domain.mesh
    assert float(grid.area.sum()) == pytest.approx(4 * np.pi * RADIUS**2)
    assert gaussian_error(field, grid, *mesh.surface.coordinates(mesh.points)) < 0.015


def test_mpas_has_its_own_areas_and_conductances_and_its_bottom(model_file):
    mesh = model_file("mpas_qu1920_mesh.nc")
    mesh["maxLevelCell"] = "nCells", np.arange(162) % 4
    field = xr.DataArray(np.ones((1, 162, 3)), dims=("Time", "nCells", "nVertLevels"))
    grid = field.diffcov.grid(grid=mesh)
    np.testing.assert_array_equal(grid.mask.sum("nVertLevels"), mesh.maxLevelCell)
    grid = field.diffcov.grid(grid=mesh, mask=False)
    np.testing.assert_allclose(grid.area, RADIUS**2 * mesh.areaCell, rtol=1e-6)
    faces = grid._domain.mesh.faces
    expected = np.sort(mesh.dvEdge / mesh.dcEdge)
    np.testing.assert_allclose(np.sort(faces.width / faces.distance), expected, rtol=1e-6)


CELLS, LEVELS, EDGES = "nCells", "nVertLevels", "nVertLevelsP1"
HEIGHTS = np.array([0.0, 10, 20, 30]) * np.arange(1, 10)[:, None]
SIGMA = {
    "standard_name": "ocean_sigma/general_coordinate",
    "formula_terms": "sigma: nVertLevels depth: h",
}


@pytest.mark.parametrize(
    "levels",
    [
        {"zgrid": ((CELLS, EDGES), HEIGHTS + 500, {"units": "m MSL"})},
        {"layerThickness": (("Time", CELLS, LEVELS), [np.diff(HEIGHTS)] * 2)},
        {"z_ifc": ((CELLS, "half"), HEIGHTS[:, ::-1])},
        {"z_mc": ((CELLS, LEVELS), HEIGHTS[:, 1:])},
        {
            LEVELS: ((LEVELS, CELLS), np.tile([[-1], [-3], [-5]], 9) / 6, SIGMA),
            "h": (CELLS, HEIGHTS[:, -1]),
        },
    ],
)
def test_the_levels_of_mpas_icon_and_fvcom(levels):
    of_mpas = levels.keys() & {"zgrid", "layerThickness"}
    mesh = xr.Dataset(mpas()) if of_mpas else xr.Dataset(cell_bounds()).rename(cell=CELLS)
    ds = mesh.assign(levels | {"field": (("Time", CELLS, LEVELS), np.ones((2, 9, 3)))})
    grid = ds.diffcov.grid("field")
    np.testing.assert_allclose(grid.volume / grid.area, np.diff(HEIGHTS).T)


def test_the_sea_floor_of_mpas_holds_between_levels_and_after_a_cut():
    count = np.arange(9) % 3 + 2
    wet = np.arange(5) < count[:, None]
    ds = xr.Dataset(mpas()).assign(maxLevelCell=(CELLS, count), w=((CELLS, EDGES), 1.0 * wet))
    ds["heat"] = (CELLS, LEVELS), np.where(wet[:, :4], 1, -1e34)
    np.testing.assert_array_equal(ds.diffcov.grid("w").mask.T, wet)
    for level in (2, slice(2, 4)):
        mask = ds.isel({LEVELS: level}).diffcov.grid("heat").mask
        np.testing.assert_array_equal(mask.T, wet[:, :4][:, level])


@pytest.mark.parametrize("build", [mpas, ugrid, esmf, scrip])
def test_a_mesh_that_lost_a_dimension_says_that_there_is_no_grid(build):
    mesh, field = xr.Dataset(build()), xr.DataArray(np.ones(9), dims="ncol")
    area = field.diffcov.grid(grid=mesh).area
    np.testing.assert_allclose(field.diffcov.grid(grid=mesh.transpose()).area, area)
    for dim in mesh.dims:
        with pytest.raises(xdc.NoGridError):
            field.diffcov.grid(grid=mesh.isel({dim: 0}))


def test_land_may_have_no_corners():
    mesh = scrip_cube(6)
    field = xr.DataArray(np.random.default_rng(0).normal(size=216), dims="ncol")
    field[:20] = np.nan
    expected = field.diffcov.smooth(horizontal="3000 km", grid=mesh)
    mesh.grid_corner_lon[:20] = np.nan
    assert_close(field.diffcov.smooth(horizontal="3000 km", grid=mesh), expected, 1e-6)
    mesh.grid_corner_lon[:] = np.nan
    with pytest.raises(ValueError, match="missing"):
        field.diffcov.grid(grid=mesh)


def test_the_land_of_icon_is_in_wet_c():
    wet = np.arange(9) > 2
    ds = xr.Dataset(cell_bounds()).assign(to=("cell", 5.0 * wet), wet_c=("cell", 1.0 * wet))
    np.testing.assert_array_equal(ds.diffcov.grid("to").mask, wet)


def planar(mixed=False, columns=4, scale=1e3, attrs=None):
    """An impulse on right triangles of 1 km, of which every other pair may be one square."""
    j, i = np.mgrid[:41, :41]
    first = (j * 41 + i)[:-1, :-1].reshape(-1, 1)
    whole = (first[:, 0] % 2 == 0) & mixed
    shapes = (
        (first[whole], [0, 1, 42, 41]),
        (first[~whole], [0, 1, 42, 0]),
        (first[~whole], [0, 42, 41, 0]),
    )
    polygons = np.vstack([start + shape for start, shape in shapes])
    polygons[polygons[:, 3] == polygons[:, 0], 3] = -999
    topology = {
        "cf_role": "mesh_topology",
        "node_coordinates": "x y",
        "face_node_connectivity": "p",
    }
    ds = xr.Dataset({"mesh": ((), 0, topology)})
    ds["p"] = ("face", "corner"), polygons[:, :columns], {"_FillValue": -999}
    for name, values in (("x", i), ("y", j)):
        ds[name] = "node", scale * values.ravel(), {"units": "m"} if attrs is None else attrs
    x, y = (np.nanmean(np.where(polygons < 0, np.nan, a.ravel()[polygons]), axis=1) for a in (i, j))
    ds["face_x"], ds["face_y"] = ("face", scale * x), ("face", scale * y)
    ds.mesh.attrs["face_coordinates"] = "face_x face_y"
    cell = np.hypot(x - 20, y - 20).argmin()
    ds["f"] = "face", 1.0 * (np.arange(len(x)) == cell), {"mesh": "mesh", "location": "face"}
    return ds, np.hypot(x - x[cell], y - y[cell])


@pytest.mark.parametrize(("mixed", "columns"), [(False, 3), (False, 4), (True, 4)])
def test_padded_triangles_and_mixed_meshes_give_round_kernels(mixed, columns):
    ds, distance = planar(mixed, columns)
    kernel = ds.diffcov.smooth("f", horizontal="4 km")
    assert np.abs(kernel / kernel.max() - np.exp(-(distance**2) / 32)).max() < 0.015


def test_padding_changes_nothing_where_the_file_gives_no_centres():
    plain, padded = (planar(columns=n)[0].drop_vars(["face_x", "face_y"]) for n in (3, 4))
    expected = plain.diffcov.smooth("f", horizontal="4 km")
    assert_close(padded.diffcov.smooth("f", horizontal="4 km"), expected, 1e-12)


def test_joining_files_along_time_leaves_the_mesh_as_it_is():
    ds = planar()[0]
    joined = xr.concat([ds, ds], "time", data_vars="all")
    expected = ds.diffcov.smooth("f", horizontal="4 km")
    for form in (joined, joined.transpose(..., "time"), joined.chunk(time=1)):
        assert_close(form.diffcov.smooth("f", horizontal="4 km").isel(time=1), expected, 1e-12)


def test_small_node_coordinates_without_units_are_not_silently_degrees():
    ds = planar(scale=1, attrs={"standard_name": "projection_x_coordinate"})[0]
    np.testing.assert_allclose(ds.diffcov.grid("f").area, 0.5)
    ds = planar(scale=1, attrs={})[0]
    with pytest.warns(xdc.GridWarning, match="taken for degrees"):
        ds.diffcov.grid("f")
    np.testing.assert_allclose(ds.diffcov.grid("f", crs=False).area, 0.5)


def test_a_projected_mesh_has_true_areas():
    ds = planar()[0].drop_vars(["face_x", "face_y"])
    north = 6378137 * np.log(np.tan(np.radians(75)))  # 60°N on web Mercator
    ds = ds.assign(y=ds.y.copy(data=ds.y.values + north - 2e4), crs=((), 0, {"epsg": 3857}))
    assert float(ds.diffcov.grid("f").area.mean()) == pytest.approx(5e5 / 4, rel=0.01)
    np.testing.assert_allclose(ds.diffcov.grid("f", crs=False).area, 5e5)


def test_a_mesh_file_serves_the_velocity_points_of_its_run(model_file):
    mesh, ds = model_file("nemo42_gyre_mesh_mask.nc"), model_file("nemo42_gyre_grid_U.nc")
    np.testing.assert_array_equal(ds.diffcov.grid("uoce", grid=mesh).mask, mesh.umask[0] > 0)


def test_a_scrip_file_with_rows_at_the_poles_damps_a_harmonic_as_the_sphere_does():
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 6.0), np.arange(-90, 91, 6.0)))
    cells, corners, degrees = "grid_size", ("grid_size", "grid_corners"), {"units": "degrees"}
    mesh = xr.Dataset(
        {
            "grid_center_lon": (cells, lon, degrees),
            "grid_center_lat": (cells, lat, degrees),
            "grid_corner_lon": (corners, lon[:, None] + [-3, 3, 3, -3], degrees),
            "grid_corner_lat": (corners, (lat[:, None] + [-3, -3, 3, 3]).clip(-90, 90), degrees),
        }
    )
    field = xr.DataArray(np.sin(np.radians(lat)), dims="ncol")
    found = field.diffcov.smooth(horizontal="3000 km", grid=mesh)
    np.testing.assert_allclose(found, np.exp(-((3000 / 6371) ** 2)) * field, atol=2e-3)


def test_nodes_that_a_ugrid_file_repeats_leave_no_crack():
    whole = xr.Dataset({"field": ("cell", np.arange(9.0)), **ugrid()})
    squares = SQUARES.copy()
    squares[4:] += len(LON)
    twice = {"node_lon": ("node", np.r_[LON, LON - 360], EAST)}
    twice |= {
        "node_lat": ("node", np.r_[LAT, LAT], NORTH),
        "squares": (("corner", "cell"), squares.T),
    }
    cracked = xr.Dataset({"field": whole.field, **ugrid() | twice})
    found, expected = (ds.diffcov.smooth("field", horizontal="150 km") for ds in (cracked, whole))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_levels_of_mpas_may_have_only_their_bottoms():
    floors = {"refBottomDepth": (LEVELS, [10.0, 30, 60, 100, 150])}
    mesh = xr.Dataset(mpas() | floors).assign(maxLevelCell=(CELLS, np.full(9, 5)))
    field = xr.DataArray(np.ones((9, 5)), dims=(CELLS, LEVELS))
    grid = field.diffcov.grid(grid=mesh)
    np.testing.assert_allclose((grid.volume / grid.area)[:, 0], [10, 20, 30, 40, 50])
    np.testing.assert_allclose(field.diffcov.smooth(vertical="20 m", grid=mesh), 1, rtol=1e-5)
    lost = pytest.warns(xdc.GridWarning, match="maxLevelCell")
    with lost, pytest.raises(ValueError, match="units of length"):
        mesh.assign(t=field).isel({LEVELS: slice(2, 5)}).diffcov.smooth("t", vertical="20 m")


def test_the_sea_floor_of_mpas_holds_however_fast_its_levels_grow():
    count, floors = np.arange(9) % 3 + 2, {"refBottomDepth": (LEVELS, [5.0, 20, 100, 1000])}
    mesh = xr.Dataset(mpas() | floors).assign(maxLevelCell=(CELLS, count))
    grid = xr.DataArray(np.ones((9, 4)), dims=(CELLS, LEVELS)).diffcov.grid(grid=mesh)
    np.testing.assert_array_equal(grid.mask.T, np.arange(4) < count[:, None])
