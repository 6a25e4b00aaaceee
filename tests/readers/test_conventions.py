"""Each model's own metrics win over its coordinates, however the file was saved."""

import cf_xarray  # noqa: F401
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import RADIUS, assert_close, great_circle, lat_lon, plane

NY, NX, DX, DY = 10, 12, 9e3, 13e3
LON, LAT = np.meshgrid(10 + 0.1 * np.arange(NX), 0.1 * np.arange(NY))
WET = np.ones((NY, NX), bool)
WET[3:6, 4:7] = False
VALUES = np.random.default_rng(0).normal(size=(NY, NX))
ONE = np.ones((NY, NX))


def build(dims, **variables):
    fields = {k: (dims, *v) if isinstance(v, tuple) else (dims, v) for k, v in variables.items()}
    return xr.Dataset({**fields, "field": (dims, VALUES)})


def nemo():
    sizes = {f"e{n}{p}": size * ONE for n, size in ((1, DX), (2, DY)) for p in "tuv"}
    return build(("y", "x"), glamt=LON, gphit=LAT, tmask=WET.astype("i1"), **sizes)


def roms():
    names = {"lon_rho": LON, "lat_rho": LAT, "mask_rho": 1.0 * WET}
    return build(("eta_rho", "xi_rho"), pm=(ONE / DX, {"units": "meter-1"}), pn=ONE / DY, **names)


def mom6():
    sizes = {"dxt": DX * ONE, "dyt": DY * ONE, "areacello": DX * DY * ONE}
    ds = build(("yh", "xh"), geolon=LON, geolat=LAT, wet=np.where(WET, 1, np.nan), **sizes)
    for dims, point in ((("yh", "xq"), "Cu"), (("yq", "xh"), "Cv")):
        ds[f"dx{point}"], ds[f"dy{point}"] = (dims, DX * ONE), (dims, DY * ONE)
    return ds


def mom5():
    sizes = {"dxt": DX * ONE, "dyt": DY * ONE, "area_t": DX * DY * ONE}
    return build(("yt_ocean", "xt_ocean"), geolon_t=LON, geolat_t=LAT, kmt=5.0 * WET, **sizes)


def pop():
    sizes = {"DXT": 100 * DX * ONE, "DYT": 100 * DY * ONE}
    area = 1e4 * DX * DY * ONE, {"units": "centimeter^2"}
    return build(("nlat", "nlon"), TLONG=LON, TLAT=LAT, KMT=7 * WET, TAREA=area, **sizes)


def mitgcm():
    ds = build(("YC", "XC"), rA=DX * DY * ONE, hFacC=1.0 * WET)
    for dims, names in ((("YC", "XG"), ("dxC", "dyG")), (("YG", "XC"), ("dxG", "dyC"))):
        ds[names[0]], ds[names[1]] = (dims, DX * ONE), (dims, DY * ONE)
    return ds.assign_coords(XC=LON[0], YC=LAT[:, 0], XG=LON[0] - 0.05, YG=LAT[:, 0] - 0.05)


def wrf():
    factors = {"MAPFAC_MX": 1e4 / DX * ONE, "MAPFAC_MY": 1e4 / DY * ONE}
    ds = build(("south_north", "west_east"), XLONG=LON, XLAT=LAT, **factors)
    return ds.assign(field=ds.field.where(WET)).assign_attrs(DX=1e4, DY=1e4)


def on_a_plane(values, wet):
    field = plane(*values.shape).copy(data=values).where(wet)
    return field.assign_coords(
        x=field.x.copy(data=DX * np.arange(values.shape[1])),
        y=field.y.copy(data=DY * np.arange(len(values))),
    )


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("make", [nemo, roms, mom6, mom5, pop, mitgcm, wrf])
def test_staggered_metrics_and_masks_are_used(make, turned):
    ds = make()
    dims = ds.field.dims
    found = (ds.transpose() if turned else ds).diffcov.smooth("field", horizontal="20 km")
    expected = on_a_plane(VALUES, WET).diffcov.smooth(horizontal="20 km")
    np.testing.assert_allclose(found.transpose(*dims), expected, atol=1e-6)


def test_a_separate_mesh_and_a_closed_face():
    mesh = nemo().drop_vars("field")
    mesh["umask"] = ("y", "x"), WET & np.roll(WET, -1, axis=1) & (np.arange(NX) != 8)
    data = xr.Dataset({"field": (("y", "x"), 0 * ONE + (np.arange(NX) > 8))})
    assert_close(
        data.diffcov.smooth("field", horizontal="30 km", grid=mesh), data.field.where(WET), 1e-12
    )


def test_fields_on_u_points_take_their_own_mask():
    ds = roms()
    wet = WET[:, 1:] & WET[:, :-1]
    ds["u"], ds["mask_u"] = (("eta_u", "xi_u"), VALUES[:, 1:]), (("eta_u", "xi_u"), 1.0 * wet)
    found = ds.diffcov.smooth(horizontal="20 km")
    expected = on_a_plane(VALUES[:, 1:], wet).diffcov.smooth(horizontal="20 km")
    np.testing.assert_allclose(found.u, expected, atol=1e-6)
    xr.testing.assert_identical(found.pm, ds.pm)


def test_s_levels_get_their_depths_from_formula_terms():
    ds, s = roms(), (np.arange(5) - 4.5) / 5
    terms = "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc"
    ds.coords["s_rho"] = (
        "s_rho",
        s,
        {"standard_name": "ocean_s_coordinate_g2", "formula_terms": terms},
    )
    ds = ds.assign(Cs_r=("s_rho", s), hc=10.0, zeta=0 * ds.pm, h=(ds.field.dims, 50 + 100 * LAT))
    ds["field"] = ds.field.expand_dims(s_rho=5)
    volume = ds.diffcov.grid("field").volume.sum("s_rho")
    np.testing.assert_allclose(volume, DX * DY * ds.h * WET, rtol=1e-9)


def test_a_mask_that_says_land_but_marks_water_is_read_by_its_values():
    field = lat_lon(10, -60, 60)
    wet = field.lon + 0 * field > 100
    ds = xr.Dataset(
        {"sst": field.where(wet), "lsm": (1 * wet).assign_attrs(standard_name="land_binary_mask")}
    )
    assert (ds.diffcov.grid("sst").mask == wet).all()


def base():
    field = lat_lon(5, -70, 70)
    return field.where(np.sin(field.lon / 20) * np.cos(field.lat / 9) < 0.6)


def with_units(name, units):
    return lambda f: f.assign_coords({name: f[name].assign_attrs(units=units)})


def with_mask(convert):
    return lambda f: f.fillna(7).assign_coords(mask=convert(f.notnull()))


FORMS = {
    "transposed": lambda f: f.T,
    "descending": lambda f: f[::-1],
    "from -180": lambda f: f.assign_coords(lon=(f.lon + 180) % 360 - 180).sortby("lon"),
    "wrapped": lambda f: f.roll(lon=20, roll_coords=True),
    "cyclic": lambda f: xr.concat([f, f[:, :1].assign_coords(lon=[362.5])], "lon"),
    "bool mask": with_mask(lambda wet: wet),
    "0/1 mask": with_mask(lambda wet: wet.astype("i1")),
    "1/NaN mask": with_mask(lambda wet: wet.where(wet)),
    "float32": lambda f: f.assign_coords(lon=f.lon.astype("f4"), lat=f.lat.astype("f4")),
    "big-endian": lambda f: f.astype(">f8"),
    "degree_E": with_units("lon", "degree_E"),
    "degrees": with_units("lat", "degrees"),
    "no units": lambda f: f.drop_attrs(),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_result_does_not_depend_on_how_the_file_was_saved(form):
    expected = base().diffcov.apply(horizontal="900 km")
    found = FORMS[form](base()).diffcov.apply(horizontal="900 km")
    found = found.assign_coords(lon=found.lon % 360).drop_duplicates("lon")
    assert_close(found.sortby(["lat", "lon"]), expected, 1e-6)


@pytest.mark.filterwarnings("ignore:Variable.s. referenced in bounds")
@pytest.mark.parametrize("decode_coords", [True, "all"])
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_packed_files_and_their_results_read_back(engine, decode_coords, tmp_path):
    def through(ds, name, **options):
        if engine == "zarr":
            ds.to_zarr(tmp_path / name, zarr_format=2, **options)
        else:
            ds.to_netcdf(tmp_path / name, **options)
        return xr.load_dataset(tmp_path / name, engine=engine, decode_coords=decode_coords)

    ds = base().round(2).to_dataset().cf.add_bounds(["lat", "lon"])
    packing = {"field": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -999}}
    found = through(ds, "in", encoding=packing).diffcov.apply("field", horizontal="900 km")
    assert_close(found, ds.diffcov.apply("field", horizontal="900 km"), 1e-6)
    np.testing.assert_array_equal(through(found.to_dataset(), "out").field, found)


@pytest.mark.parametrize(
    ("units", "scale", "length"),
    [("METERS", 1, "9 m"), ("millibars", 1, "9 hPa"), ("km", -1e-3, "9 m")],
)
def test_levels_in_any_spelling_and_direction(units, scale, length):
    field = plane(2, 3, depth=np.array([5.0, 11, 20, 35]))
    other = field.rename(depth="lev").assign_coords(
        lev=("lev", scale * field.depth.values, {"units": units})
    )
    np.testing.assert_allclose(
        other[::-1].diffcov.smooth(vertical=length)[::-1],
        field.diffcov.smooth(vertical="9 m"),
        atol=1e-6,
    )


def test_a_regional_cut_is_not_periodic_and_areas_add_up():
    assert "closed edges" in repr(base()[:, 10:60].diffcov.grid())
    assert float(lat_lon(3, -91.5, 91.5).diffcov.grid().area.sum()) == pytest.approx(
        4 * np.pi * RADIUS**2
    )


def test_a_correlation_near_the_pole_is_the_gaussian_of_distance():
    field = lat_lon(0.5, -90.25, 90.25)
    found = field.diffcov.correlation(
        {"lon": 0.25, "lat": 88}, horizontal="300 km", normalization="analytic"
    )
    distance = great_circle(field.lon, field.lat, 0.25, 88)
    assert abs(found - np.exp(-(distance**2) / (2 * 300e3**2))).max() < 0.01


def test_u_points_beside_one_column_of_centres_have_no_grid():
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(4.0))
    cells = "eta_rho", "xi_rho"
    ds = xr.Dataset({"lon_rho": (cells, lon), "lat_rho": (cells, lat)})
    ds["u"] = ("eta_rho", "xi_u"), np.ones((4, 4))
    for column in (0, [0]):
        with pytest.raises(xdc.NoGridError):
            ds.isel(xi_rho=column).diffcov.grid("u")


def test_a_lone_roms_field_warns_that_it_cannot_see_its_mask():
    field = roms().set_coords(["lon_rho", "lat_rho"]).field
    with pytest.warns(xdc.GridWarning, match="mask_rho") as caught:
        field.diffcov.grid()
    assert caught[0].filename == __file__
