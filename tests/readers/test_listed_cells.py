"""Grids on one dimension: bare centres, HEALPix, stacked arrays and cubed spheres of polygons."""

from functools import cache

import healpy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import xdiffcov as xdc
from tests import synthetic
from tests.synthetic import RADIUS, assert_close, great_circle, healpix_noise, listed, octahedral

SPHERE = 4 * np.pi * RADIUS**2


@cache
def globe(name):
    """A field, its mesh file if it needs one, and its longitudes and latitudes."""
    if name == "healpix":
        return healpix_noise(4), None, *healpy.pix2ang(16, np.arange(3072), True, lonlat=True)
    mesh = synthetic.scrip_cube(24)
    field = listed(mesh.grid_center_lon.values, mesh.grid_center_lat.values)
    field = octahedral(28) if name == "octahedral" else field
    place = field.lon.values, field.lat.values
    return (
        (field.drop_vars(["lon", "lat"]), mesh, *place)
        if name == "scrip"
        else (field, None, *place)
    )


GLOBES = pytest.mark.parametrize("name", ["octahedral", "ncol", "healpix", "scrip"])


@GLOBES
def test_a_gaussian_is_round_at_poles_edges_and_corners(name):
    field, mesh, lon, lat = globe(name)
    grid = field.diffcov.grid(grid=mesh)
    assert float(grid.area.sum()) == pytest.approx(SPHERE, rel=1e-6)
    assert synthetic.gaussian_error(field, grid, lon, lat) < 0.015


@GLOBES
def test_the_mean_is_kept_and_the_adjoint_holds(name):
    field, mesh, _, lat = globe(name)
    x = field.where(np.abs(lat - 20) > 9)
    grid = x.diffcov.grid(grid=mesh)
    operator, y = x.diffcov.operator(horizontal="900 km", grid=grid), np.cos(7 * x)
    assert float((operator.smooth(y) * grid.area).sum()) == pytest.approx(
        float((y * grid.area).sum())
    )
    forward, backward = operator.sqrt(x) * y, x * operator.sqrt_adjoint(y)
    assert float(forward.sum()) == pytest.approx(float(backward.sum()), rel=1e-9)


def leak(field, inside, mesh=None):
    """The most that reaches the other cells from those `inside`."""
    result = (0 * field + inside).diffcov.smooth(horizontal="3000 km", grid=mesh)
    return float(abs(result).where(inside == 0).max())


@GLOBES
def test_nothing_crosses_land(name):
    field, mesh, lon, lat = globe(name)
    away = great_circle(lon, lat, 30, 50) - 3e6
    assert (
        leak(field.where(np.abs(away) > 3e5), xr.DataArray(1.0 * (away < 0), dims=field.dims), mesh)
        == 0
    )


@pytest.mark.parametrize("name", ["octahedral", "ncol", "healpix"])
def test_nothing_crosses_land_that_was_left_out(name):
    field, _, lon, lat = globe(name)
    away = great_circle(lon, lat, 30, 50) - 3e6
    sea = np.abs(away) > 3e5
    assert leak(field[sea], xr.DataArray(1.0 * (away[sea] < 0), dims=field.dims)) == 0


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize("name", ["healpix", "scrip"])
def test_land_that_meets_at_corners_is_a_wall_on_any_level(name, deep):
    field, mesh, *_ = globe(name)
    if name == "healpix":
        i, j, face = healpy.pix2xyf(16, np.arange(3072), nest=True)
    else:
        face, i, j = np.indices((6, 24, 24)).reshape(3, -1)
    steps = xr.DataArray(np.where(face == 0, abs(i - 7) + abs(j - 7), 99), dims=field.dims)
    walled = field.where(steps != 6)
    if deep:
        depth = xr.DataArray([5.0, 15], dims="depth", attrs={"units": "m"})
        walled = xr.concat([field, walled], depth)
    result = (0 * walled + (steps < 6)).diffcov.smooth(horizontal="3000 km", grid=mesh)
    outside = abs(result).where(steps > 6).max(field.dims)
    assert (outside > 0).values.tolist() == ([True, False] if deep else False)


@pytest.mark.parametrize("name", ["octahedral", "ncol", "healpix"])
def test_a_regional_cut_is_the_globe_with_the_rest_masked(name):
    field, _, lon, lat = globe(name)
    kept = (lat > 5) & (lat < 70) & (np.cos(np.radians(lon)) > 0.3)
    cut, masked = field[kept], field.where(kept)
    np.testing.assert_allclose(cut.diffcov.grid().area, masked.diffcov.grid().area[kept], rtol=0.05)
    smooth = [x.diffcov.smooth(horizontal="1500 km") for x in (cut, masked)]
    assert_close(smooth[0], smooth[1][kept], 0.03)


@pytest.mark.parametrize("step", [1.0, 1e-4])
def test_a_small_region_of_hexagons_has_their_area(step):
    row, column = np.indices((12, 12)).reshape(2, -1) - 6
    x, y = column + row / 2 + 0.01 * row, row * np.sqrt(0.75) + 0.01 * column
    area = listed(179.9 + step * x, step * y).diffcov.grid().area
    expected = (np.sqrt(0.75) - 0.0051) * (RADIUS * np.radians(step)) ** 2
    np.testing.assert_allclose(area, expected, rtol=0.01)


def test_the_order_of_the_cells_and_repeats_change_nothing():
    field = globe("ncol")[0]
    order = np.random.default_rng(0).permutation(np.r_[: field.size, :40])
    expected = field.diffcov.smooth(horizontal="900 km")
    assert_close(field[order].diffcov.smooth(horizontal="900 km"), expected[order], 1e-6)


def test_the_wet_cells_of_rows_that_bend_are_no_reduced_grid(model_file):
    ds = model_file("ecco_llc90_DERIVED.nc")
    lon, lat, area = (ds[name].values[ds.Depth.values > 0] for name in ("XC", "YC", "rA"))
    found = listed(lon, lat).diffcov.grid().area.values
    assert found.sum() == pytest.approx(area.sum(), rel=2e-3)
    assert np.mean(np.abs(found / area - 1) > 0.2) < 2e-3


def test_bounds_that_do_not_share_nodes_still_join_the_rings():
    field = octahedral(12)
    half = 180 / field.groupby("lat").count().sel(lat=field.lat).values[:, None]
    ds = field.to_dataset()
    ds["lon_bnds"] = ("values", "nv"), field.lon.values[:, None] + half * [-1, 1, 1, -1]
    ds["lat_bnds"] = ("values", "nv"), field.lat.values[:, None] + 3.65 * np.array([-1, -1, 1, 1])
    ds.lon.attrs["bounds"], ds.lat.attrs["bounds"] = "lon_bnds", "lat_bnds"
    expected = octahedral(12).diffcov.smooth(horizontal="2000 km")
    assert_close(ds.diffcov.smooth("field", horizontal="2000 km"), expected, 1e-6)


def test_areas_in_steradians_weigh_the_mean():
    ds = globe("ncol")[0].to_dataset()
    ds["area"] = "ncol", np.full(ds.field.size, 4 * np.pi / ds.field.size), {"units": "steradian"}
    ds.field.attrs["cell_measures"] = "area: area"
    smooth = ds.diffcov.smooth("field", horizontal="900 km")
    assert float(smooth.mean()) == pytest.approx(float(ds.field.mean()))


@pytest.mark.parametrize("shape", ["stations", "track", "line", "few"])
def test_points_that_cover_no_surface_are_sent_to_analyse(shape):
    lon, lat = np.random.default_rng(0).uniform(0, 30, (2, 400))
    along = np.linspace(0, 30, 400)
    places = {
        "track": (along, 5 * np.sin(along / 3)),
        "line": (along, 0 * along),
        "few": (lon[:5], lat[:5]),
    }
    field = listed(*places.get(shape, (lon, lat)), "n")
    with pytest.raises(xdc.NoGridError, match=r"'lon' and 'lat' place .* points .*analyse"):
        field.diffcov.smooth(horizontal="300 km")
    profiles = field.expand_dims(depth=4).assign_coords(
        depth=("depth", [1.0, 2, 3, 4], {"units": "m"})
    )
    assert_close(profiles.diffcov.smooth(vertical="2 m"), profiles, 1e-9)


def test_healpix_agrees_with_the_spherical_harmonics_of_healpy():
    field, length = healpix_noise(5, "ring"), 1200e3
    field = field.copy(data=healpy.smoothing(field.values, sigma=0.04))  # of limited bandwidth
    expected = field.copy(data=healpy.smoothing(field.values, sigma=length / RADIUS))
    assert_close(field.diffcov.smooth(horizontal=f"{length} m"), expected, 0.015)


@pytest.mark.parametrize("told", ["ring", "xdggs", "nside", "keyword"])
def test_each_description_of_healpix_is_one_grid(told):
    nested = healpix_noise(3)
    expected, bare, keywords = (
        nested.diffcov.smooth(horizontal="2000 km"),
        nested.drop_vars(["crs", "cell"]),
        {},
    )
    if told == "ring":
        order = healpy.ring2nest(8, np.arange(768))
        field, expected = healpix_noise(3, "ring").copy(data=nested.values[order]), expected[order]
    elif told == "xdggs":
        attrs = {"grid_name": "healpix", "level": 3, "indexing_scheme": "nested"}
        field = bare.assign_coords(cell_ids=("cell", np.arange(768, dtype="u8"), attrs))[::-1]
        expected = expected[::-1]
    elif told == "nside":
        attrs = {"grid_mapping_name": "healpix", "healpix_nside": 8, "healpix_order": "nest"}
        field = bare.assign_coords(crs=((), 0, attrs))
    else:
        field, keywords = bare, {"healpix": "nested"}
    grid = field.diffcov.grid(**keywords)
    assert_close(field.diffcov.smooth(horizontal="2000 km", grid=grid), expected, 1e-9)
    np.testing.assert_allclose(grid.area, SPHERE / 768)


def test_healpix_that_cannot_be_placed_says_what_it_lacks():
    field = healpix_noise(3)
    with pytest.raises(xdc.NoGridError, match="healpix='nested'"):
        field.drop_vars("crs").diffcov.grid()
    with pytest.raises(ValueError, match="number the pixels"):
        field.drop_vars("cell")[:192].diffcov.grid()
    with pytest.raises(ValueError, match="level=n"):
        field.drop_vars("crs")[192:384].diffcov.grid(healpix="nested")
    with pytest.raises(ValueError, match="'spiral'"):
        field.diffcov.grid(healpix="spiral")


@pytest.mark.parametrize("change", ["sorted", "cut"])
def test_healpix_that_lost_its_numbers_is_placed_by_its_centres(change):
    field, _, lon, lat = globe("healpix")
    field = field.drop_vars("cell").assign_coords(lon=("cell", lon), lat=("cell", lat))
    with pytest.raises(ValueError, match="the other order"):
        field.diffcov.grid(healpix="ring")
    field = field.sortby("lat") if change == "sorted" else field[:768]
    found, expected = (
        each.diffcov.smooth(horizontal="1500 km") for each in (field, field.drop_vars("crs"))
    )
    assert_close(found, expected, 1e-12)


@pytest.mark.parametrize("step", [2, 4])
def test_healpix_picked_with_a_step_warns(step):
    with pytest.warns(xdc.GridWarning, match="scattered"):
        healpix_noise(3)[::step].diffcov.grid()


def test_a_reduced_grid_may_be_indexed_or_gathered():
    field = octahedral(12)
    gathered = field.assign_coords(values=("values", np.arange(field.size), {"compress": "j i"}))
    for form in (field.set_index(values=["lat", "lon"]), gathered):
        np.testing.assert_allclose(form.diffcov.grid().area, field.diffcov.grid().area)


def arrays():
    band = synthetic.lat_lon(10, -60, 60)
    band = band.where((band < 0.8) & (band.lon != 95) & (band.lat != 15))
    flat = synthetic.plane(9, 12, spacing=5e5)
    return {"band": band, "plane": flat.where(flat < 1), "fold": synthetic.tripolar(8, 24)}


@pytest.mark.parametrize("form", ["stacked", "dropped", "reset", "gathered"])
@pytest.mark.parametrize("name", ["band", "plane", "fold"])
def test_a_stacked_array_is_the_grid_that_it_was(name, form):
    field = arrays()[name]
    expected = field.diffcov.smooth(horizontal="900 km").stack(z=field.dims)
    stacked = field.stack(z=field.dims)
    kept = np.flatnonzero(stacked.notnull() | (form == "stacked"))
    ds = stacked[kept].to_dataset()
    if form == "reset":
        ds = ds.reset_index("z")
    elif form == "gathered":
        coords = {**field.coords, "z": ("z", kept, {"compress": " ".join(field.dims)})}
        ds = xr.Dataset({"field": ("z", ds.field.values)}, coords)
    lost = name == "fold" and form in ("dropped", "reset")  # the places of the land cells
    assert_close(
        ds.diffcov.smooth("field", horizontal="900 km"), expected[kept], 0.03 if lost else 1e-9
    )


def test_a_stack_of_other_dimensions_is_no_grid():
    field = synthetic.lat_lon(20).expand_dims(start=[0, 1, 2], member=[0, 1])
    stacked = field.stack(case=["start", "member"])
    assert stacked.diffcov.grid().dims == ("lat", "lon")
    assert stacked.diffcov.grid(lon="lon", lat="lat").dims == ("lat", "lon")


def test_a_stacked_grid_keeps_its_index_and_saves_its_lengths(tmp_path):
    field = synthetic.lat_lon(20).stack(z=["lat", "lon"])
    length = (0 * field + 3e6).assign_attrs(units="m")
    operator = field.diffcov.operator(horizontal=xdc.Gaussian(length))
    operator.save(tmp_path / "op.nc")
    assert_close(xdc.open_operator(tmp_path / "op.nc").apply(field), operator.apply(field), 1e-12)
    estimate = operator.sample(members=5, seed=0).diffcov.estimate()
    for result in (operator.grid.area, estimate.length_major):
        assert result.unstack("z").sizes == {"lat": 9, "lon": 18}


def test_a_sample_on_a_stacked_grid_can_be_unstacked():
    field = arrays()["plane"]
    sample = (
        field.stack(z=field.dims).dropna("z").diffcov.sample(members=2, seed=0, horizontal="900 km")
    )
    assert (sample.unstack("z").notnull() == field.notnull()).all()


@pytest.mark.parametrize("stacked", [False, True])
def test_observations_around_a_pole_are_on_the_grid(stacked):
    field = synthetic.lat_lon(10).stack(z=["lat", "lon"]) if stacked else octahedral(8)
    lon, lat = np.random.default_rng(0).uniform([0, 80], [360, 90], (300, 2)).T
    table = pd.DataFrame({"lon": lon, "lat": lat, "value": 1.0, "error": 1.0})
    covariance = xdc.Covariance(field.diffcov.operator(horizontal="3000 km"), 1.0)
    assert len(xdc.analyse(0 * field, covariance, table).rejected) == 0


@pytest.mark.parametrize("name", ["healpix", "stacked"])
def test_lengths_are_estimated_and_observations_are_fitted(name):
    if name == "stacked":
        field, mesh = synthetic.lat_lon(4, -50, 50).stack(z=["lat", "lon"]), None
    else:
        field, mesh, *_ = globe(name)
    grid = field.diffcov.grid(grid=mesh)
    operator = field.diffcov.operator(horizontal="1500 km", grid=grid)
    estimate = operator.sample(members=30, seed=0).diffcov.estimate("member", grid=grid)
    assert float((estimate.length_major * estimate.length_minor).median()) ** 0.5 == pytest.approx(
        1.5e6, rel=0.1
    )
    table = pd.DataFrame({"lon": [45.0], "lat": 35.0, "value": 2.0, "error": 1.0})
    result = xdc.analyse(0 * field, xdc.Covariance(operator, 1.0), table)
    assert float(result.analysis.max()) == pytest.approx(1, abs=0.05)
    image = xdc.plot.field(result.analysis, grid=grid).collections[0].get_array()
    pyplot.close("all")
    assert image.max() == pytest.approx(1, abs=0.05)
    assert np.isfinite(image.filled(np.nan)).mean() > 0.97


@pytest.mark.parametrize("with_areas", [False, True])
def test_spectral_elements_give_a_gaussian_at_four_of_their_widest_gaps(with_areas):
    elements = 16
    nodes, weights = np.array([-1, -(5**-0.5), 5**-0.5, 1]), np.array([1, 5, 5, 1]) / 6
    half = np.pi / 4 / elements
    a, b = np.meshgrid(*[np.tan(half * np.add.outer(range(1 - elements, elements, 2), nodes))] * 2)
    size = np.outer(*[half * np.tile(weights, elements)] * 2)
    size *= (1 + a**2) * (1 + b**2) / (1 + a**2 + b**2) ** 1.5
    faces = [np.roll([s + 0 * a, a, b], k, axis=0) for k in range(3) for s in (1, -1)]
    points = np.stack(faces, axis=1).reshape(3, -1).round(12) + 0.0
    (x, y, z), shared = np.unique(points, axis=1, return_inverse=True)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    ds = listed(lon, lat).to_dataset(name="field")
    if with_areas:
        area = np.bincount(shared.ravel(), np.tile(size.ravel(), 6))
        ds["area"] = ds.field.dims, area, {"units": "radians^2"}
    widest = half * np.diff(nodes).max()
    assert synthetic.gaussian_error(ds.field, ds.diffcov.grid("field"), lon, lat, widest) < 0.015


def test_a_reduced_grid_as_cdo_writes_it_is_that_of_cfgrib():
    field = synthetic.octahedral(16)
    lat, counts = (values[::-1] for values in np.unique(field.lat, return_counts=True))
    attrs = {"CDI_grid_latitudes": "lat", "CDI_grid_reduced_points": "reduced_points"}
    coords = {"lat": ("lat", lat, {"units": "degrees_north"}), "reduced_points": counts}
    ds = xr.Dataset({"t": ("rgrid", field.values, attrs)}, coords)
    expected = field.diffcov.smooth(horizontal="1500 km").values
    np.testing.assert_allclose(ds.diffcov.smooth(horizontal="1500 km").t, expected, atol=1e-12)
    np.testing.assert_allclose(ds.t.diffcov.smooth(horizontal="1500 km", grid=ds), expected)
    plain = ds.drop_vars("reduced_points").assign(reduced_points=("lat", counts))
    joined = xr.concat([plain, plain], "time", data_vars="all").transpose(..., "time")
    np.testing.assert_allclose(joined.diffcov.smooth("t", horizontal="1500 km")[:, 1], expected)
    sample = ds.diffcov.sample("t", members=1, horizontal="1500 km")
    np.testing.assert_allclose(sample.longitude, field.lon)
    with pytest.raises(xdc.NoGridError):
        ds.isel(rgrid=slice(500)).diffcov.smooth("t", horizontal="1500 km")


def test_rings_whose_latitudes_carry_rounding_have_no_holes():
    exact = synthetic.octahedral(48)
    lon, lat = np.radians([exact.lon, exact.lat])
    x, y, z = np.float32([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    rounded = listed(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], dtype=float))
    found, expected = (f.diffcov.smooth(horizontal="1500 km").values for f in (rounded, exact))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_healpix_rings_of_any_side_have_no_holes():
    lon, lat = healpy.pix2ang(20, np.arange(4800), lonlat=True)
    field = xr.DataArray(np.zeros(4800), dims="cell")
    assert synthetic.gaussian_error(field, field.diffcov.grid(healpix="ring"), lon, lat) < 0.015


def test_a_rotated_reduced_grid_has_no_holes_at_its_poles():
    field = synthetic.octahedral(24)
    lon, lat = np.radians([field.lon, field.lat])
    z, y, x = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), -np.sin(lat)
    turned = listed(*np.degrees([np.arctan2(y, x), np.arcsin(z)]).round(5))
    found, expected = (f.diffcov.smooth(horizontal="1500 km").values for f in (turned, field))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(("lon", "lat"), [("longitudes", "latitudes"), ("lonCell", "latCell")])
def test_centres_without_units_place_a_field_and_are_not_filtered(lon, lat):
    field, scale = octahedral(12).rename("t"), np.radians(1) if lon == "lonCell" else 1
    centres = {lon: field.lon.values, lat: field.lat.values}
    mesh = xr.Dataset({name: (field.dims, scale * values) for name, values in centres.items()})
    result = mesh.assign(t=field.variable).diffcov.smooth(horizontal="2000 km")
    xr.testing.assert_identical(result.drop_vars("t"), mesh)
    np.testing.assert_allclose(result.t, field.diffcov.smooth(horizontal="2000 km"), atol=1e-9)
