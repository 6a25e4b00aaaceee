"""Cubed spheres and LLC are one grid, however their faces are saved."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.cubes import RADIUS, cosines, cube, cube_points, degrees, heat_kernel, mitgcm
from tests.synthetic import assert_close, ellipse, lat_lon, local_offsets
from xdiffcov.domain.interpolation import interpolation

SPHERE = 4 * np.pi * RADIUS**2
LENGTH = "2500 km"


def response(field, index, **keywords):
    """The smoothed impulse at a cell, over its value there."""
    impulse = 0 * field
    impulse[index] = 1
    smooth = impulse.diffcov.smooth(**keywords).values
    return smooth / smooth[index]


def smoothed(field):
    return field.diffcov.smooth(horizontal=LENGTH)


@pytest.fixture(scope="module")
def llc(model_file):
    return model_file("ecco_llc90_DERIVED.nc")


@pytest.mark.parametrize("index", [(0, 0, 0), (1, 2, 3), (0, 0, 5), (3, 23, 12), (2, 12, 12)])
def test_a_gaussian_is_round_at_corners_edges_and_poles(index):
    field, length = cube(24), 4 * RADIUS * np.pi / 48
    found = response(field, index, horizontal=f"{length} m")
    assert np.abs(found - heat_kernel(cosines(field, index), length)).max() < 0.015


@pytest.mark.parametrize("size", [4, 13])
def test_areas_from_centres_sum_to_the_sphere(size):
    assert cube(size).diffcov.grid().area.sum() == pytest.approx(SPHERE, rel=1e-9)


def test_areas_of_some_faces_sum_to_their_share():
    assert cube(24)[:2].diffcov.grid().area.sum() == pytest.approx(SPHERE / 3, rel=1e-3)


def test_directions_follow_the_lines_of_each_face_up_to_its_rim():
    at = (2 * np.arange(16) + 1) / 16 - 1
    steps = [cube_points(at + x, at + y) - cube_points(at, at) for x, y in 1e-7 * np.eye(2)]
    expected = np.stack(steps, axis=3).reshape(-1, 2, 3)
    expected /= np.linalg.norm(expected, axis=2, keepdims=True)
    np.testing.assert_allclose(cube(16).diffcov.grid()._domain.mesh.directions, expected, atol=1e-6)


def test_the_mean_is_kept_and_the_adjoint_is_the_transpose():
    ds = mitgcm()
    operator = ds.diffcov.operator("THETA", horizontal=LENGTH, normalization="analytic")
    volume, x = operator.grid.area * ds.hFacC, ds.THETA
    for level in range(3):
        change = ((operator.smooth(x) - x) * volume)[level].sum()
        assert abs(change) < 1e-9 * volume[level].sum()
    y = x.copy(data=np.random.default_rng(2).normal(size=x.shape))
    assert (operator.sqrt(x) * y).sum() == pytest.approx((x * operator.sqrt_adjoint(y)).sum())


def test_the_order_of_dimensions_faces_and_rows_changes_nothing():
    field = cube(8)
    field = field.assign_coords({dim: np.arange(n) for dim, n in field.sizes.items()})
    keywords = {"horizontal": LENGTH, "members": 1, "seed": 0, "normalization": "analytic"}
    shuffled = field.isel(tile=[3, 1, 0, 5, 4, 2], y=np.s_[::-1]).transpose("x", "tile", "y")
    found = shuffled.diffcov.sample(**keywords).sortby(["tile", "y"])
    expected = field.diffcov.sample(**keywords)
    assert_close(found.transpose(*expected.dims), expected, 1e-5)


def in_one_array(ds, along):
    """The faces side by side, as in MITgcm's binary files and GEOS's restarts."""
    faces = [ds.isel(face=k, drop=True) for k in range(6)]
    return xr.concat(faces, along, data_vars="minimal", coords="minimal", compat="override")


@pytest.mark.parametrize("along", ["i", "j"])
def test_faces_side_by_side_in_one_array_are_a_cube(along, tmp_path):
    ds = mitgcm().drop_vars(["dxG", "dyG"])
    strip, options = in_one_array(ds, along), {"horizontal": LENGTH, "vertical": "10 m"}
    if along == "i":  # its faces are transposed, which decides ties between paths along a coast
        ds, along = ds.rename(i="j", j="i"), "j"
    for model in (LENGTH, xdc.Aspect("3000 km", "1500 km", 30)):
        expected = in_one_array(ds.diffcov.smooth("THETA", horizontal=model).to_dataset(), along)
        found = strip.diffcov.smooth("THETA", horizontal=model)
        assert found.dims == strip.THETA.dims
        np.testing.assert_allclose(found, expected.THETA, atol=1e-6)

    strip.diffcov.operator("THETA", **options).save(tmp_path / "strip.nc")
    found = xdc.open_operator(tmp_path / "strip.nc").smooth(strip.THETA.chunk(12))
    expected = in_one_array(ds.diffcov.smooth("THETA", **options).to_dataset(), along)
    np.testing.assert_allclose(found, expected.THETA, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*right angles")
@pytest.mark.parametrize("along", ["i", "j"])
@pytest.mark.parametrize("staggered", [False, True])
def test_a_flow_along_faces_in_one_array_is_that_on_a_cube(along, staggered):
    ds = mitgcm().drop_vars(["dxG", "dyG"]).isel(k=0)
    u, v = ds.THETA, ds.THETA**2
    ds = ds.assign(u=u, v=v)
    if staggered:
        ds = ds.assign(u=(("face", "j", "i_g"), u.values), v=(("face", "j_g", "i"), v.values))
    strip = in_one_array(ds.drop_vars(["u", "v"]), along)
    axis = "ji".index(along)
    strip = strip.assign({n: (ds[n].dims[1:], np.concatenate(ds[n].values, axis)) for n in "uv"})
    flow = xdc.Vector("u", "v", axes="grid")
    if staggered and along == "i":
        with pytest.raises(ValueError, match="dimension of their own"):
            strip.diffcov.smooth(flow, horizontal=LENGTH)
        return
    expected, found = (data.diffcov.smooth(flow, horizontal=LENGTH) for data in (ds, strip))
    for name in "uv":
        np.testing.assert_allclose(found[name], np.concatenate(expected[name], axis), atol=1e-4)


def test_a_long_channel_is_no_cube():
    field = lat_lon(5, -30, 30).isel(lat=slice(12))
    lon, lat = (a.values for a in xr.broadcast(field.lat, field.lon)[::-1])
    field = xr.DataArray(
        field.values, {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}, ("y", "x")
    )
    assert field.shape == (12, 72)
    assert "periodic in x" in repr(field.diffcov.grid())


def test_tiles_joined_by_concat_are_one_grid_under_any_name():
    field = cube(8, ("tile", "grid_yt", "grid_xt"))
    tiles = [tile.reset_coords().rename(lon="grid_lont", lat="grid_latt") for tile in field]
    joined = xr.concat(tiles, "file").diffcov.smooth("field", horizontal=LENGTH)
    np.testing.assert_allclose(joined, smoothed(field), atol=1e-12)


def test_numbers_that_claim_to_be_degrees_need_the_grid_file():
    field, edges = cube(8, ("tile", "grid_yt", "grid_xt")), np.linspace(-1, 1, 9)
    corners = degrees(cube_points(edges, edges), ("tile", "grid_y", "grid_x"))
    mesh = xr.Dataset({f"grid_{name}": values for name, values in corners.items()})
    mesh = mesh.assign(grid_lont=field.lon.variable, grid_latt=field.lat.variable)
    units = {"grid_xt": "degrees_E", "grid_yt": "degrees_N"}
    axes = {dim: (dim, np.arange(1.0, 9), {"units": unit}) for dim, unit in units.items()}
    history = field.reset_coords(drop=True).assign_coords(axes)
    for part in (history, history[2]):
        with pytest.raises(ValueError, match="only number"):
            smoothed(part)
    noise = history.diffcov.sample(horizontal=LENGTH, grid=mesh.assign_coords(axes), seed=0)
    assert noise.diffcov.grid(grid=mesh.assign_coords(axes)).area.sum() == pytest.approx(SPHERE)
    grid = history.diffcov.operator(horizontal=LENGTH, grid=mesh).grid
    assert "from the corners" in repr(grid)
    assert grid.area.sum() == pytest.approx(SPHERE)


@pytest.mark.parametrize("part", [{"tile": [0, 1, 2]}, {"tile": [0, 3]}, {"x": np.s_[:5]}])
def test_a_part_of_the_grid_is_the_whole_with_land_for_the_rest(part):
    field = cube(8)
    kept = xr.zeros_like(field, bool)
    kept[part] = True
    assert_close(smoothed(field[part]), smoothed(field.where(kept))[part], 0.03)


def test_longitudes_that_were_averaged_across_their_jump_are_put_back():
    field = cube(48)
    field = field.assign_coords(lon=(field.lon + 190) % 360 - 180)[[1, 3, 4]]
    area = field.coarsen(x=2, y=2).mean().diffcov.grid().area
    np.testing.assert_allclose(area, cube(24)[[1, 3, 4]].diffcov.grid().area, rtol=0.05)


def test_faces_whose_columns_were_rolled_are_refused():
    with pytest.raises(ValueError, match="far apart"):
        cube(32)[:2].roll(x=5, roll_coords=True).diffcov.grid()


@pytest.mark.filterwarnings("ignore:The coordinates of The field change")
@pytest.mark.parametrize("dim", ["time", "step"])
def test_a_moving_nest_is_not_a_grid_of_faces(dim):
    j, i = np.indices((6, 6))
    lon = i + np.array([0, 3, 6.0])[:, None, None]  # the last one touches the first
    coords = {"lon": ((dim, "y", "x"), lon), "lat": ((dim, "y", "x"), j + 0 * lon)}
    field = xr.DataArray(np.random.default_rng(0).normal(size=lon.shape), coords, (dim, "y", "x"))
    found = field.diffcov.smooth(horizontal="200 km")
    assert_close(found[2], field[2].diffcov.smooth(horizontal="200 km"), 1e-12)


def test_faces_that_overlap_warn():
    edges, dims = np.linspace(-1, 1, 9), ("tile", "y", "x")
    field = xr.DataArray(np.ones((2, 9, 9)), degrees(cube_points(edges, edges)[:2], dims), dims)
    with pytest.warns(xdc.GridWarning, match="overlap"):
        field.diffcov.grid()


def test_a_model_closes_sides_on_turned_seams():
    ds = mitgcm().isel(k=0, drop=True).drop_vars("drF")
    open_ = np.stack([ds.hFacC.values > 0] * 2).astype(float)
    open_[0, :, :, 0] = open_[1, :, 0] = 0  # every seam is the west or the south side of a face
    ds["maskW"], ds["maskS"] = (("face", "j", "i_g"), open_[0]), (("face", "j_g", "i"), open_[1])
    ds["THETA"] = ds.face + 0 * ds.THETA
    found = ds.diffcov.smooth("THETA", horizontal=LENGTH)
    assert abs(found - ds.face).max() < 1e-9


def test_a_mesh_in_another_file_is_matched_by_the_labels_of_its_faces():
    ds = mitgcm()
    part = ds.isel(face=[4, 0, 1])
    found = part.THETA.rename(face="tile").diffcov.smooth(horizontal=LENGTH, grid=ds)
    np.testing.assert_allclose(found, part.diffcov.smooth("THETA", horizontal=LENGTH), atol=1e-12)
    with pytest.raises(ValueError, match="no labels"):
        part.THETA.drop_vars("face").diffcov.smooth(horizontal=LENGTH, grid=ds)


@pytest.mark.parametrize("change", [{"j": np.s_[::-1]}, {"k": 2}])
def test_a_mesh_follows_the_numbers_of_rows_and_levels(change):
    ds = mitgcm().assign_coords(j=range(8), i=range(8), k=range(3))
    field = ds.THETA.reset_coords(drop=True).isel(change)
    mask = field.diffcov.grid(grid=ds.drop_vars("THETA")).mask
    np.testing.assert_array_equal(mask, ds.hFacC.isel(change) > 0)


def test_an_ellipse_keeps_its_shape_across_a_turned_seam():
    field, index = cube(48), (3, 0, 24)
    found = response(field, index, horizontal=xdc.Aspect("1300 km", "850 km", 30))
    x, y = local_offsets(
        field.lon.values, field.lat.values, *(field[c][index].item() for c in ("lon", "lat"))
    )
    assert np.abs(found - ellipse(x, y, 1300e3, 850e3, 30))[cosines(field, index) > 0].max() < 0.03


def test_an_analysis_fits_observations_at_a_corner_and_a_pole():
    field = cube(12)
    places = {"lon": ("obs", [45.0, 0]), "lat": ("obs", [-35.26, 90])}
    table = xr.Dataset({"value": ("obs", [1.0, -1]), "error": ("obs", [0.01, 0.01])}, places)
    covariance = xdc.Covariance(field.diffcov.operator(horizontal=LENGTH), std=1.0)
    analysis = xdc.analyse(0 * field, covariance, table).analysis
    np.testing.assert_allclose([analysis.max(), analysis.min()], [1, -1], atol=0.01)


def test_chunks_and_a_saved_operator_give_the_same(tmp_path):
    field = cube(24)
    operator = field.diffcov.operator(horizontal="150 km", normalization="analytic")
    expected = operator.apply(field)
    assert_close(operator.apply(field.chunk(tile=1, y=12)), expected, 1e-12)
    operator.save(tmp_path / "cube.nc")
    assert_close(xdc.open_operator(tmp_path / "cube.nc").apply(field), expected, 1e-12)


def test_points_everywhere_are_interpolated():
    field, points = cube(24), np.random.default_rng(0).normal(size=(9000, 3))
    points = np.vstack([points, [1, 1, 1], [0, 0, 1], [1, -1, 0]])
    points /= np.linalg.norm(points, axis=1)[:, None]
    at = {name: values for name, (_, values, _) in degrees(points, "n").items()}
    matrix, reason = interpolation(field.diffcov.grid()._domain, at)
    assert not reason.any()
    assert np.abs(matrix @ np.sin(np.radians(field.lat.values.ravel())) - points[:, 2]).max() < 2e-3


@pytest.mark.filterwarnings("ignore:Duplicate dimension")
def test_geos_is_one_sphere(model_file):
    ds = model_file("geos_c12.nc4")
    assert ds.diffcov.grid("T").area.sum() == pytest.approx(SPHERE, rel=1e-6)
    with pytest.raises(ValueError, match="only number"):
        ds.PHIS.reset_coords(drop=True).diffcov.grid()
    field = ds.PHIS[0].rename(lons="lon", lats="lat")
    length = 4 * np.sqrt(field.diffcov.grid().area.max().item())
    for index in ((0, 0, 0), (2, 6, 6), (4, 11, 3)):
        found = response(field, index, horizontal=f"{length} m")
        assert np.abs(found - heat_kernel(cosines(field, index), length)).max() < 0.015


@pytest.mark.filterwarnings("ignore:Duplicate dimension")
def test_geos_has_gaussian_correlations_everywhere(model_file):
    field = model_file("geos_c12.nc4").PHIS[0].rename(lons="lon", lats="lat")
    length = 4 * np.sqrt(SPHERE / field.size)
    at = {name: field[name].values.ravel() for name in ("lon", "lat")}
    found = field.diffcov.correlation(at, horizontal=f"{length} m", normalization="exact")
    expected = [heat_kernel(cosines(field, index), length) for index in np.ndindex(field.shape)]
    assert np.abs(found.values - expected).max() < 0.015


def test_the_pacific_does_not_feel_the_caribbean(llc):
    caribbean = (abs(llc.XC + 78) < 4) & (abs(llc.YC - 13) < 3.5)
    found = llc.assign(SSH=1.0 * caribbean).diffcov.smooth("SSH", horizontal="300 km")
    assert found.where(caribbean).mean() > 0.5
    assert abs(found.where((abs(llc.XC + 85) < 6) & (abs(llc.YC - 4) < 4))).max() < 1e-9


def test_llc_is_round_across_a_turned_seam(llc):
    field, index = llc.SSH.rename(XC="lon", YC="lat"), (7, 0, 85)
    found = response(field, index, horizontal="440 km", grid=llc)
    assert np.nanmax(np.abs(found - heat_kernel(cosines(field, index), 440e3))) < 0.015


@pytest.mark.parametrize("junk", [0, np.nan])
def test_blank_tiles_of_land_change_nothing(llc, junk):
    blank = ~(llc.Depth > 0).coarsen(i=15, j=15).max().values.repeat(15, 1).repeat(15, 2).astype(
        bool
    )
    spoilt = llc.copy(deep=True)
    for name in ("XC", "YC", "rA", "dxC", "dyC", "dxG", "dyG"):
        spoilt[name].values[blank] = junk
    found, expected = (ds.diffcov.smooth("SSH", horizontal="300 km") for ds in (spoilt, llc))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_lone_component_stays_on_its_side_of_turned_seams(llc):
    llc = llc.assign(oceTAUX=(llc.tile > 6) + 0 * llc.oceTAUX)
    with pytest.warns(xdc.GridWarning, match="Vector"):
        found = llc.diffcov.smooth("oceTAUX", horizontal="300 km")
    assert abs(found - llc.oceTAUX).isel(tile=[0, 1, 3, 4, 8, 9, 11, 12]).max() < 1e-5
