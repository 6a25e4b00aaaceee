"""Arrays as everyday xarray calls and models' own habits leave them."""

from types import SimpleNamespace

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.cubes import cosines, heat_kernel
from xdiffcov.grid import axes
from xdiffcov.grid.topology import Fold, Topology

RADIUS = 6_371_000.0
SPHERE = 4 * np.pi * RADIUS**2


def field_on(lat, lon, arrays=False):
    values = np.random.default_rng(0).random((len(lat), len(lon)))
    values[np.abs(lat) == 90] = 0.3
    field = xr.DataArray(values, {"lat": ("y", lat), "lon": ("x", lon)}, ("y", "x"), "f")
    if arrays:
        lat, lon = xr.broadcast(field.lat, field.lon)
        field = field.assign_coords(lat=lat.variable, lon=lon.variable)
    return field


GRIDS = {
    "region": (np.arange(20.0), np.arange(30.0)),
    "globe": (np.linspace(-90, 90, 19), np.arange(0.0, 360, 12)),
    "halo": (np.linspace(-50, 50, 20), np.arange(-12.0, 361, 12)),
    "split": (np.arange(20.0), np.roll(np.arange(30.0), 7)),
}


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize("name", GRIDS)
def test_rows_and_columns_repeated_at_joins_are_copies(name, arrays):
    field = field_on(*GRIDS[name], arrays)
    length = "300 km" if name in ("region", "split") else "3000 km"
    rows, columns = np.r_[:9, 8 : len(field)], np.r_[:13, 10:21, 20 : field.shape[1]]
    joined = field.isel(y=rows, x=columns)
    expected = field.diffcov.smooth(horizontal=length).isel(y=rows, x=columns)
    xr.testing.assert_allclose(joined.diffcov.smooth(horizontal=length), expected, atol=1e-5)
    assert joined.diffcov.grid().area.sum() == pytest.approx(float(field.diffcov.grid().area.sum()))


@pytest.mark.parametrize("shift", [1, 2, 3, 11, -1])
def test_a_halo_that_was_rolled_into_the_array_is_still_a_copy(shift):
    field = field_on(*GRIDS["halo"])
    expected = field.diffcov.smooth(horizontal="3000 km").roll(x=shift, roll_coords=True)
    found = field.roll(x=shift, roll_coords=True).diffcov.smooth(horizontal="3000 km")
    xr.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_region_holds_every_copy_of_the_cells_around_it():
    repeats = ((4, 3),), ((6, 4), (7, 5))
    topology = Topology((9, 14), (None, 10), (Fold(15, 11),), repeats=repeats)
    owner = topology.shifted(0, 0)
    for cell in range(len(owner)):
        rows, columns = topology.around(tuple(np.divmod([cell], 14)), 2)
        held = (rows[:, None] * 14 + columns).ravel()
        near = topology.step(np.array(cell), *np.mgrid[-2:3, -2:3])
        assert set(np.flatnonzero(np.isin(owner, near))) <= set(held)


def test_coordinates_rounded_into_steps_are_no_copies():
    with pytest.raises(ValueError, match="repeated values"):
        field_on(np.arange(9.0), np.round(np.arange(40) / 20, 1)).diffcov.grid()


@pytest.mark.parametrize("factor", [2, 3, 5])
def test_longitudes_averaged_across_the_dateline_are_put_back(factor):
    path = f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
    ds = xr.load_dataset(path)[["tos"]].isel(time_counter=0)
    windows = {"x": factor, "y": factor}
    coarse = ds.coarsen(windows).mean()
    turn = np.exp(1j * np.radians(ds.nav_lon.variable)).coarsen(windows, "mean")
    right = coarse.assign_coords(nav_lon=(turn.dims, np.angle(turn.values, deg=True)))
    found, expected = (d.diffcov.grid("tos").area for d in (coarse, right))
    assert found.sum() == pytest.approx(float(expected.sum()), rel=1e-3)
    np.testing.assert_allclose(*(a.where(a.nav_lat < 80) for a in (found, expected)), rtol=0.15)


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize(("start", "west"), [(170.5, -180), (179.5, -180), (-34.5, 0), (-0.5, 0)])
def test_a_coarsened_region_across_the_jump_is_as_one_without_it(start, west, arrays):
    lon = start + np.arange(36.0)
    fields = (field_on(np.arange(36.0), x, arrays) for x in ((lon - west) % 360 + west, lon))
    found, expected = (f.coarsen(x=3, y=3).mean().diffcov.grid().area.values for f in fields)
    np.testing.assert_allclose(found, expected, rtol=0.02)  # an edge is extrapolated


def test_centres_that_cannot_be_put_back_are_refused():
    field = field_on(*GRIDS["region"], arrays=True)
    lat = field.lat.copy(deep=True)
    lat[8, 9] = -60
    with pytest.raises(ValueError, match="lie far apart"):
        field.assign_coords(lat=lat.variable).diffcov.grid()


def test_cuts_that_do_not_meet_are_reported():
    with pytest.warns(xdc.GridWarning, match="cuts joined that do not meet"):
        field_on(*GRIDS["region"], arrays=True).isel(x=np.r_[:9, 20:30]).diffcov.grid()


def test_more_area_than_the_sphere_has_is_refused():
    field = field_on(*GRIDS["globe"])
    area = xr.full_like(field, 1.2 * SPHERE / field.size).assign_attrs(units="m2")
    with pytest.raises(ValueError, match=r"the whole sphere has 5\.1e"):
        field.diffcov.grid(area=area)


def test_a_periodic_plane_is_the_same_on_axes_and_on_arrays():
    def smooth(arrays):
        field = field_on(np.arange(9.0), np.arange(12.0), arrays).rename(
            lat="northing", lon="easting"
        )
        field.northing.attrs["units"] = field.easting.attrs["units"] = "m"
        return field.diffcov.smooth(horizontal="2 m", grid=field.diffcov.grid(periodic=["x", "y"]))

    np.testing.assert_allclose(smooth(True), smooth(False), atol=1e-6)


@pytest.mark.parametrize(
    ("attrs", "radius"),
    [
        ({"semi_major_axis": 3389500.0}, 3389500),
        ({"semi_major_axis": np.array([6371229.0]), "inverse_flattening": 0}, 6371229),
        ({"semi_major_axis": 3396190.0, "semi_minor_axis": 3376200.0}, 3389526.667),
        ({"semi_major_axis": 6378137.0, "inverse_flattening": 298.257}, RADIUS),
        ({"proj4": "+proj=longlat +R=1737400"}, 1737400),
    ],
)
def test_the_radius_of_a_grid_mapping(attrs, radius):
    mapping = (), 0, {"grid_mapping_name": "latitude_longitude", **attrs}
    area = field_on(*GRIDS["globe"]).assign_coords(crs=mapping).diffcov.grid().area
    assert area.sum() == pytest.approx(4 * np.pi * radius**2)


def test_v_on_a_global_wrf_grid_whose_map_factor_is_zero_at_the_poles():
    lon, step = np.arange(-175.0, 180, 10), RADIUS * np.radians(10)
    ds = xr.Dataset(attrs={"DX": step, "DY": step})
    for p, dim, lat in (
        ("M", "south_north", lon[9:-9]),
        ("V", "south_north_stag", np.r_[-90:91:10.0]),
    ):
        dims, (x, y) = (dim, "west_east"), np.meshgrid(lon, lat)
        ds[f"MAPFAC_{p}X"] = dims, np.where(abs(y) < 90, 1 / np.cos(np.radians(y)), 0)
        ds[f"MAPFAC_{p}Y"] = dims, np.ones_like(y)
        ds = ds.assign_coords({f"XLONG_{p}": (dims, x), f"XLAT_{p}": (dims, y)})
    plain = field_on(lat, lon)
    ds["V"] = dims, plain.values
    area = ds.diffcov.grid("V").area
    np.testing.assert_allclose(area, plain.diffcov.grid().area, rtol=0.01)
    expected = plain.diffcov.smooth(horizontal="2000 km")
    with pytest.warns(xdc.GridWarning, match="component of a vector"):
        found = ds.diffcov.smooth("V", horizontal="2000 km")
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("dropped", [[], ["ULONG", "ULAT"]])
def test_grid_loc_puts_a_field_of_pop_on_its_point(dropped):
    dims, (lon, lat) = ("nlat", "nlon"), np.meshgrid(np.arange(12.0), np.arange(40.0, 50))
    wet = np.ones(lon.shape, int)
    places = {"TLONG": lon, "TLAT": lat, "ULONG": lon + 0.5, "ULAT": lat + 0.5}
    ds = xr.Dataset({"KMT": (dims, wet), "KMU": (dims, wet * (lon < 9))})
    ds = ds.assign_coords({name: (dims, values) for name, values in places.items()})
    ds["UVEL"], ds["SSH"] = ((dims, 1.0 + lon, {"grid_loc": loc}) for loc in ("2220", "2110"))
    ds = ds.drop_vars(dropped)
    u, t = ds.diffcov.grid("UVEL"), ds.diffcov.grid("SSH")
    assert (u.mask.sum(), t.mask.sum()) == (90, 120)
    ratio = np.cos(np.radians(44.5)) / np.cos(np.radians(44))
    assert u.area.values[4, 4] / t.area.values[4, 4] == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize("shift", [1, 7, -1])
def test_rows_that_were_rolled_are_refused(shift):
    with pytest.raises(ValueError, match="roll it back"):
        field_on(*GRIDS["region"], arrays=True).roll(y=shift, roll_coords=True).diffcov.grid()


def test_faces_that_were_not_reversed_with_their_cells_are_not_used():
    lon, lat = np.meshgrid(np.arange(12.0), np.arange(9.0))
    wet, rho, u = lon + lat > 3, ("eta_rho", "xi_rho"), ("eta_u", "xi_u")
    ds = xr.Dataset({"mask_rho": (rho, wet), "mask_u": (u, wet[:, :-1]), "zeta": (rho, lon)})
    ds = ds.assign(lon_u=(u, lon[:, 1:] - 0.5), lat_u=(u, lat[:, 1:]))
    ds = ds.assign_coords(lon_rho=(rho, lon), lat_rho=(rho, lat))
    found = ds.isel(xi_rho=slice(None, None, -1)).diffcov.smooth("zeta", horizontal="200 km")
    expected = ds.diffcov.smooth("zeta", horizontal="200 km")
    np.testing.assert_allclose(found[:, ::-1], expected, atol=1e-4)


def gaussian_globe():
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))
    return field_on(lat, np.arange(128) * 360 / 128)


def test_gaussian_latitudes_leave_no_hole_at_the_poles():
    field, length = gaussian_globe(), 4 * 2 * np.pi * RADIUS / 128
    assert field.diffcov.grid().area.sum() == pytest.approx(SPHERE, rel=1e-12)
    lat, lon = xr.broadcast(field.lat, field.lon)
    for row in (0, 2, 62):
        at = {"lon": 0, "lat": lat[row, 0].item()}
        found = field.diffcov.correlation(at, horizontal=f"{length} m")
        cosine = cosines(SimpleNamespace(lon=lon, lat=lat), (row, 0))
        assert np.abs(found - heat_kernel(cosine, length)).max() < 0.015


def test_an_operator_saved_with_such_holes_is_still_of_its_grid(tmp_path, monkeypatch):
    field = gaussian_globe()
    with monkeypatch.context() as patch:
        patch.setattr(axes, "_POLAR_GAP", 0)
        holed = field.rename(lon="longitude").diffcov.operator(horizontal="900 km")
        assert holed.grid.area.sum() < (1 - 1e-5) * SPHERE
        holed.save(tmp_path / "holed.nc")
    opened = xdc.open_operator(tmp_path / "holed.nc", grid=field.diffcov.grid())
    np.testing.assert_array_equal(opened.grid.area, holed.grid.area)
