"""Projected grids and rasters, against the closed form on the sphere."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr

import xdiffcov as xdc
from xdiffcov.grid.projection import _datum_shift

RADIUS = 6_371_000.0
SINUSOIDAL = f"+proj=sinu +R={RADIUS}"
PARALLEL, ORIGIN = "standard_parallel", "latitude_of_projection_origin"
DATA = Path(os.environ.get("XDIFFCOV_TEST_DATA", "absent"))


def degrees(crs, field):
    x, y = np.meshgrid(field.x, field.y)
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


def raster(crs, lon, lat, step, size=45):
    """Random values around a place, on x and y without attributes, north up."""
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    offsets = step * (np.arange(size) - size // 2)
    values = np.random.default_rng(0).random((size, size))
    return xr.DataArray(values, {"y": y - offsets, "x": x + offsets}, name="z")


def in_metres(field):
    return field.assign_coords({d: field[d].assign_attrs(units="m") for d in "xy"})


def arcs(lon, lat, lon0, lat0):
    return pyproj.Geod(a=RADIUS, b=RADIUS).inv(lon, lat, lon0 + 0 * lon, lat0 + 0 * lat)[2]


def areas(field, **overrides):
    return field.diffcov.grid(**overrides).area.values


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "step"),
    [
        ("EPSG:3857", 10, 60, 2e4),
        ("EPSG:6933", 100, 45, 2e4),
        ("EPSG:3413", 0, 90, 2.5e4),
        ("EPSG:3031", 120, -60, 2.5e4),
        ("EPSG:2263", -74, 40.7, 100),
        ("EPSG:4326", 20, 40, 0.1),
        (SINUSOIDAL, 50, 45, 1e4),
    ],
)
def test_a_geotiff_has_a_gaussian_of_true_distance(crs, lon, lat, step, tmp_path):
    raster(crs, lon, lat, step, 61).rio.write_crs(crs).rio.to_raster(tmp_path / "z.tif")
    with rioxarray.open_rasterio(tmp_path / "z.tif") as field:
        distance = arcs(*degrees(crs, field), lon, lat)
        length = 4 * max(distance[30, 31], distance[31, 30])
        found = field.diffcov.correlation(
            {"lon": lon, "lat": lat}, horizontal=f"{length} m", normalization="analytic"
        )
    expected = np.exp(-((distance / length) ** 2) / 2)
    np.testing.assert_allclose(found / found.max(), expected, atol=0.015)


def test_integers_with_nodata_in_several_bands_keep_their_true_mean(tmp_path):
    field = (100 * raster(3857, 10, 70, 5e4)).astype("int16").expand_dims(band=[1, 2]).copy()
    field[:, :9] = -9999
    field.rio.write_crs(3857).rio.write_nodata(-9999).rio.to_raster(tmp_path / "z.tif")
    weight = np.cos(np.radians(degrees(3857, field)[1])) ** 2
    for options in ({}, {"masked": True}, {"chunks": {"x": 20}}):
        with rioxarray.open_rasterio(tmp_path / "z.tif", **options) as opened:
            result = opened.diffcov.smooth(horizontal="60 km").compute()
        assert result.rio.crs == 3857
        assert (result.isnull().values == (field < 0)).all()
        total = (result * weight).sum()
        assert total == pytest.approx(float((field.where(field >= 0) * weight).sum()), rel=1e-5)


def spellings():
    crs = pyproj.CRS(3413)
    cf = {k: v for k, v in crs.to_cf().items() if k != "crs_wkt" and "_name" not in k}
    cf["grid_mapping_name"] = "polar_stereographic"
    proj = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +datum=WGS84"
    usual = [cf, {"crs_wkt": crs.to_wkt()}, {"proj4text": proj}, {"crs": "+init=epsg:3413"}]
    return [*usual, {"PROJ.4": proj}, {"proj:projjson": crs.to_json()}, {"spatial_epsg": 3413.0}]


@pytest.mark.parametrize("attrs", spellings())
def test_every_way_to_state_a_system_gives_the_same_grid(attrs):
    field = raster(3413, -20, 55, 2e4, 9)
    lon, lat = degrees(3413, field)
    expected = areas(field.assign_coords(lon=(field.dims, lon), lat=(field.dims, lat)))
    for ds in (
        xr.Dataset({"z": field.assign_attrs(grid_mapping="map"), "map": ((), 0, attrs)}),
        xr.Dataset({"z": field.assign_attrs(grid_mapping="map: x y"), "map": ((), 0, attrs)}),
        xr.Dataset({"z": field, "map": ((), 0, attrs)}),
        xr.Dataset({"z": field.assign_attrs(attrs)}),
        xr.Dataset({"z": field}, attrs=attrs),
    ):
        np.testing.assert_allclose(ds.diffcov.grid("z").area, expected, rtol=1e-6)
    for crs in ("EPSG:3413", 3413, pyproj.CRS(3413), field.rio.write_crs(3413).rio.crs):
        np.testing.assert_allclose(areas(field, crs=crs), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "proj", "attrs"),
    [
        ("lambert_conformal_conic", "lcc +lat_1=45 +lat_0=30", {PARALLEL: 45.0, ORIGIN: 30.0}),
        ("lambert_conformal_conic", "lcc +lat_1=45 +lat_0=45", {PARALLEL: 45}),
        ("lambert_conformal_conic", "lcc +lat_1=30 +lat_2=60", {PARALLEL: "30., 60."}),
        ("albers_conical_equal_area", "aea +lat_1=40 +lat_2=40", {PARALLEL: 40.0}),
        ("polar_stereographic", "stere +lat_0=-90 +lat_ts=-71", {PARALLEL: 71.0, ORIGIN: -90.0}),
        ("transverse_mercator", "tmerc +k=0.9", {"scale_factor_at_projection_origin": 0.9}),
        ("sinusoidal", "sinu", {"earth_radius": 6371.0}),
    ],
)
@pytest.mark.parametrize("meridian", ["central_meridian", "projection_origin"])
def test_no_parameter_of_cf_is_lost(kind, proj, attrs, meridian):
    crs = f"+proj={proj} +lon_0=20 +R={RADIUS}"
    field = in_metres(raster(crs, 30, -50 if "stere" in proj else 50, 1e4, size=5))
    named = {"grid_mapping_name": kind, f"longitude_of_{meridian}": 20, "earth_radius": RADIUS}
    mesh = field.assign_coords(crs=((), 0, named | attrs)).diffcov.grid()._domain.mesh
    expected = np.reshape(degrees(crs, field), (2, -1))
    np.testing.assert_allclose(mesh.surface.coordinates(mesh.points), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["crs_wkt", "proj4"])
def test_a_rotated_pole_may_be_given_as_text(form):
    proj = f"+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R={RADIUS}"
    text = pyproj.CRS(proj).to_wkt() if form == "crs_wkt" else proj
    field = xr.DataArray(np.ones((5, 5)), {"rlat": range(-2, 3), "rlon": range(-2, 3)})
    mesh = field.assign_coords(crs=((), 0, {form: text})).diffcov.grid()._domain.mesh
    np.testing.assert_allclose(mesh.surface.coordinates(mesh.points[12]), (10, 50))


def test_cf_gives_a_false_easting_in_the_units_of_x():
    field = raster(32633, 19, 50, 1e4, 9)
    attrs = {k: v for k, v in pyproj.CRS(32633).to_cf().items() if k != "crs_wkt"}
    km = field.assign_coords({d: (field[d] / 1e3).assign_attrs(units="km") for d in "xy"})
    km = km.assign_coords(crs=((), 0, attrs | {"false_easting": 500}))
    np.testing.assert_allclose(areas(km), areas(field, crs=32633), rtol=1e-6)


def test_crs_false_gives_the_plane_in_the_units_of_the_system():
    feet = raster(2263, -74, 40.7, 100, 9).rio.write_crs(2263)
    np.testing.assert_allclose(areas(feet, crs=False), (100 * 1200 / 3937) ** 2)
    field = in_metres(raster(3857, 0, 60, 1e3, 9))
    lon, lat = degrees(3857, field)
    both = field.assign_coords(lon=(field.dims, lon), lat=(field.dims, lat))
    np.testing.assert_allclose(areas(both, crs=False), 1e6)


@pytest.mark.parametrize(("crs", "width"), [(SINUSOIDAL, 2), (f"+proj=moll +R={RADIUS}", 1.85)])
def test_pixels_off_the_globe_are_left_out(crs, width):
    x, y = np.linspace(-width, width, 160) * 1e7, np.linspace(-0.99, 0.99, 80) * 1e7
    field = xr.DataArray(np.ones((80, 160)), {"y": y, "x": x}).rio.write_crs(crs)
    assert areas(field).sum() == pytest.approx(4 * np.pi * RADIUS**2, rel=0.02)
    area, wet = areas(field), field.diffcov.grid().mask.values
    assert not wet[0, 0]
    assert np.mean(np.abs(area[wet] / (x[1] - x[0]) / (y[1] - y[0]) - 1) < 0.01) > 0.995


def test_a_cylinder_closes_around_the_globe_wherever_it_starts():
    x = 2 * np.pi * 6378137 * (np.arange(60) + 0.5) / 60
    field = xr.DataArray(np.ones((9, 60)), {"y": x[:9], "x": x}).rio.write_crs(3857)
    grid = field.diffcov.grid()
    assert grid.mask.all()
    assert "periodic in x" in repr(grid)


def test_scan_angles_of_a_geostationary_satellite():
    height = 35786023.0
    attrs = {"grid_mapping_name": "geostationary", "perspective_point_height": height}
    attrs |= {"sweep_angle_axis": "x", "longitude_of_projection_origin": -75.0}
    angles = {d: (d, np.linspace(-1e-3, 1e-3, 21), {"units": "rad"}) for d in "yx"}
    field = xr.DataArray(np.ones((21, 21)), angles).assign_coords(imager=((), 0, attrs))
    np.testing.assert_allclose(areas(field), (1e-4 * height) ** 2, rtol=0.01)


@pytest.mark.parametrize("turned", [False, True])
def test_places_are_given_in_degrees_or_in_x_and_y_also_after_saving(turned, tmp_path):
    field = raster(3413, 30, 75, 360 * 60, 15).rio.write_crs(3413)
    lon, lat = (values[4, 9] for values in degrees(3413, field))
    on_map = {"x": float(field.x[9]), "y": float(field.y[4])}
    if turned:  # as rioxarray opens a raster whose transform has a rotation
        yc, xc = (c.variable for c in xr.broadcast(field.y, field.x))
        field = field.drop_vars(["x", "y"]).assign_coords(xc=xc, yc=yc)
        on_map = {f"{name}c": value for name, value in on_map.items()}
    field.diffcov.operator(horizontal="60 km", normalization="exact").save(tmp_path / "C.nc")
    C = xdc.open_operator(tmp_path / "C.nc")
    for place in ({"lon": lon, "lat": lat}, on_map):
        assert C.correlation(place)[4, 9] == pytest.approx(1)
        table = xr.Dataset({k: ("obs", [v]) for k, v in (place | {"value": 1, "error": 1}).items()})
        result = xdc.analyse(0 * field, xdc.Covariance(C, 1.0), table)
        assert result.analysis[4, 9] == pytest.approx(0.5, abs=1e-3)


def test_new_fields_keep_the_system_and_can_join_their_dataset():
    field = raster(3857, 0, 60, 1e4, 9).assign_attrs(grid_mapping="spatial_ref")
    ds = xr.Dataset({"z": field, "spatial_ref": ((), 0, pyproj.CRS(3857).to_cf())})
    noise = ds.diffcov.operator("z", horizontal="20 km").sample(seed=0)
    np.testing.assert_allclose(areas(noise), ds.assign(noise=noise).diffcov.grid("z").area)


def test_a_national_datum_is_shifted_without_a_grid_of_corrections():
    field = raster(27700, -1.5, 52.5, 30, 15).rio.write_crs(27700)
    found = field.diffcov.correlation({"lon": -1.5, "lat": 52.5}, horizontal="90 m")
    assert found.argmax(...) == {"y": 7, "x": 7}
    assert "grid" not in _datum_shift(pyproj.CRS(27700).to_wkt(), -1, 52).definition


def test_models_of_a_plane_work_and_warn_where_the_map_distorts():
    def correlation(field):
        shear = xdc.Deformation(in_metres(0 * field + 0.2 * field.y).assign_attrs(units="m"), zero)
        model = xdc.Deformed("3 km", shear)
        return field.diffcov.apply(horizontal=model, normalization="exact")

    for lat in (0, 60):
        plain = in_metres(raster(3857, 0, lat, 1e3, 12))
        zero = (0 * plain).assign_attrs(units="m")
        if lat:
            with pytest.warns(xdc.GridWarning, match="a metre is 0.49.* on the ground"):
                found = correlation(plain.rio.write_crs(3857))
        else:
            found = correlation(plain.rio.write_crs(3857))
        np.testing.assert_allclose(found, correlation(plain), rtol=1e-5)


def test_isotropize_turns_a_metric_from_east_and_north_to_the_map():
    one = xr.ones_like(raster(3413, 45, 70, 1e3, 9)).rio.write_crs(3413)  # here, east is along y
    metric = xr.Dataset({"metric_xx": one / 16e6, "metric_xy": 0 * one, "metric_yy": one / 1e6})
    np.testing.assert_allclose(xdc.isotropize(metric).jacobian[4, 4], np.diag([2, 0.5]), atol=0.01)


@pytest.mark.parametrize(
    ("attrs", "words"),
    [
        ({"grid_mapping": "lost"}, "'lost' is not there"),
        ({"crs": "+proj=nonsense"}, "unreadable"),
        ({"grid_mapping_name": "lambert_conformal_conic"}, "lacks the attribute"),
    ],
)
def test_a_system_that_cannot_be_read_is_reported(attrs, words):
    field = in_metres(raster(3857, 0, 60, 1e3, 9)).assign_attrs(attrs)
    with pytest.warns(xdc.GridWarning, match=f"{words}.*crs=False"):
        np.testing.assert_allclose(areas(field), 1e6)


@pytest.mark.parametrize("crs", ["EPSG:1", "polar", "EPSG:4978", "EPSG:4326", True])
def test_a_wrong_override_is_refused(crs):
    with pytest.raises(ValueError, match="is no horizontal coordinate system"):
        areas(in_metres(raster(3857, 0, 60, 1e3, 9)), crs=crs)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (raster(3857, 0, 60, 1e3, 9), r"x\(x\) without units.*crs='EPSG:3413'"),
        (raster(3857, 0, 60, 1e3, 9).rio.write_crs(3857).drop_vars(["x", "y"]), "but no x and y"),
        (xr.DataArray(np.ones((3, 4)), attrs={"coordinates": "u v"}), r"\['u', 'v'\]"),
    ],
)
def test_an_unreadable_file_is_described_with_the_override_that_helps(field, words):
    with pytest.raises(xdc.NoGridError, match=words):
        field.diffcov.smooth(horizontal="3 km")


def test_fields_made_on_the_plane_stay_on_it():
    field = raster(2263, -74, 40.7, 100, 9).rio.write_crs(2263)
    plane = field.diffcov.grid(crs=False)
    noise = field.diffcov.sample(seed=0, horizontal="50 m", grid=plane)
    np.testing.assert_array_equal(areas(noise), plane.area)


def test_a_place_with_units_on_axes_that_have_none():
    field = raster(2263, -74, 40.7, 100, 9).rio.write_crs(2263)
    at = {d: f"{float(field[d][2]) * 1.2 / 3937} km" for d in "xy"}
    assert field.diffcov.correlation(at, horizontal="50 m").argmax(...) == {"y": 2, "x": 2}


def test_pyproj_is_imported_only_for_a_projection():
    code = (
        "import sys, numpy as np, xarray as xr, xdiffcov\n"
        "axes = {d: (d, np.arange(5.0), {'units': 'm'}) for d in 'yx'}\n"
        "xr.DataArray(np.ones((5, 5)), axes).diffcov.grid()\n"
        "assert 'pyproj' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the real files")
def test_real_rasters_of_equal_area_have_their_nominal_areas():
    with xr.open_dataarray(DATA / "modis_sinusoidal.nc") as field:
        area = areas(field)
    np.testing.assert_allclose(area[area > 0], 231.65635826**2, rtol=1e-3)
    with rioxarray.open_rasterio(DATA / "raster_cog.tif") as field:
        area = areas(field)
    np.testing.assert_allclose(area[area > 0], 300**2, rtol=5e-3)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"chunks": {"x": 20}}])
def test_a_geotiff_keeps_single_precision(options, tmp_path):
    field = raster(3857, 10, 70, 5e4).astype("float32").rio.write_crs(3857)
    field.rio.write_nodata(-9999).rio.to_raster(tmp_path / "z.tif")
    with rioxarray.open_rasterio(tmp_path / "z.tif", **options) as opened:
        result = opened.diffcov.smooth(horizontal="60 km").compute()
    assert result.dtype == "float32"
    np.testing.assert_allclose(result[0], field.diffcov.smooth(horizontal="60 km"), atol=1e-6)


@pytest.mark.parametrize(("zone", "crs", "lat"), [(33, 32633, 60), (-33, 32733, -40)])
def test_a_zone_of_utm_may_be_given_by_its_number(zone, crs, lat):
    attrs = {"grid_mapping_name": "universal_transverse_mercator", "utm_zone_number": zone}
    field = in_metres(raster(crs, 17, lat, 100, 9)).assign_attrs(attrs)
    kernel = field.diffcov.correlation({"lon": 17, "lat": lat}, horizontal="200 m")
    assert kernel.values.argmax() == field.size // 2


@pytest.mark.parametrize("attrs", [{}, {"units": "km"}])
def test_an_earth_in_kilometres_puts_x_and_y_in_kilometres(attrs):
    proj = "+proj=stere +lat_0=90 +lat_ts=60 +x_0={} +a={} +b={}"
    field = raster(true := proj.format(5e4, 6378137, 6356752), 5, 52, 1e3, 9)
    radar = field.assign_coords({d: (d, field[d].values / 1e3, attrs) for d in "xy"})
    radar.attrs["proj4_params"] = proj.format(50, 6378.137, 6356.752)
    np.testing.assert_allclose(areas(radar), areas(field, crs=true), rtol=1e-6)


def test_a_grid_mapping_that_defines_nothing_is_reported():
    field = in_metres(raster(3857, 0, 60, 1e3, 9)).assign_attrs(grid_mapping="map")
    attrs = {"title": "Mercator", "source_projection": SINUSOIDAL}
    with pytest.warns(xdc.GridWarning, match="'map' defines a system"):
        np.testing.assert_allclose(areas(field.assign_coords(map=((), 0, attrs))), 1e6)
