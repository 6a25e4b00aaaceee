import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import lat_lon, plane


def smooth(lon, lat):
    lon, lat = np.radians(lon * 1.0), np.radians(lat * 1.0)
    return np.cos(lat) * np.sin(lon + 1) + np.sin(lat)


def anywhere(count, south=-90, north=90):
    rng = np.random.default_rng(0)
    return {"lon": rng.uniform(-180, 180, count), "lat": rng.uniform(south, north, count)}


def test_eorca1_up_to_the_fold_and_the_coasts(eorca1):
    wet, at = eorca1.tos[0].notnull(), anywhere(20_000)
    H = xdc.Interpolation(eorca1.diffcov.grid("tos"), at)
    error = abs(H.apply(smooth(eorca1.nav_lon, eorca1.nav_lat).where(wet)) - smooth(**at))
    assert error.max() < 0.015
    assert error.median() < 1e-4
    assert (H.reason[at["lat"] > 85] == "").all()
    assert (H.reason[(abs(at["lon"] - 10) < 10) & (abs(at["lat"] - 20) < 8)] == "on land").all()
    area = np.cos(np.radians(at["lat"]))
    assert area[H.reason == ""].sum() / area.sum() == pytest.approx(3.631 / 5.101, abs=0.01)
    np.testing.assert_allclose(H.matrix.sum(axis=1), H.reason == "")


@pytest.mark.parametrize("caps", [False, True])
def test_over_the_poles(caps):
    field, at = lat_lon(3, -90 - 1.5 * caps, 90 + 1.5 * caps), anywhere(5000)
    found = xdc.Interpolation(field.diffcov.grid(), at).apply(
        0 * field + smooth(field.lon, field.lat)
    )
    np.testing.assert_allclose(found, smooth(**at), atol=0.002 if caps else 0.03)


def test_a_station_at_a_pole_gets_the_value_of_the_pole_row():
    field = xr.DataArray(
        np.zeros((7, 12)), {"lat": np.arange(-90, 91.0, 30), "lon": range(0, 360, 30)}
    )
    field = field + field.lat
    H = xdc.Interpolation(field.diffcov.grid(), {"lon": [0, 139.3], "lat": [90, -90]})
    np.testing.assert_allclose(H.apply(field), [90, -90])


def test_on_triangles(triangles):
    at = {name: values / 18 for name, values in anywhere(500).items()}
    at["lon"][0] = 40
    H = xdc.Interpolation(triangles.diffcov.grid("field"), at)
    assert H.reason[0] == "outside the grid"
    np.testing.assert_allclose(
        H.apply(smooth(triangles.lon, triangles.lat))[1:], smooth(**at)[1:], atol=1e-4
    )


def test_nothing_is_taken_from_across_a_corner_of_land():
    field = plane(4, 4, wet=np.kron(np.eye(2), np.ones((2, 2))) > 0)
    found = xdc.Interpolation(field.diffcov.grid(), {"x": 1400, "y": 1400}).apply(field)
    assert found.item() == pytest.approx(float(field[1, 1]))


def test_in_terrain_following_levels(model_file):
    ds = model_file("roms_nordic4km.nc").isel(ocean_time=0)
    grid = ds.diffcov.grid("temp")
    depth = grid.mask.copy(data=grid._domain.levels.depth.reshape(grid.mask.shape))
    deep = (ds.h.rolling(eta_rho=3, xi_rho=3, center=True).min() > 60).values & grid.mask.values[0]
    at = {"lon": ds.lon_rho.values[deep] + 0.01, "lat": ds.lat_rho.values[deep], "depth": 40}
    np.testing.assert_allclose(xdc.Interpolation(grid, at).apply(depth), 40, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "variable", "at"),
    [
        ("mitgcm_global4deg.nc", "THETA", {"XC": 203.0, "YC": 5.0, "Z": -100.0}),
        (
            "era5_eda_members_DERIVED.nc",
            "t",
            {"longitude": 7.0, "latitude": 5.0, "isobaricInhPa": 700},
        ),
    ],
)
def test_the_grids_own_coordinates_match_xarray(model_file, name, variable, at):
    ds = model_file(name)
    found = xdc.Interpolation(ds.diffcov.grid(variable), at).apply(ds[variable])
    np.testing.assert_allclose(found[..., 0], ds[variable].interp(at), rtol=1e-6)


def test_argo_improves_levitus_where_it_was_withheld(model_file):
    argo = model_file("argo_5900865_prof.nc")
    region = {"XAXLEVITR": slice(95, 130), "YAXLEVITR": slice(-25, 0)}
    background = model_file("levitus_climatology.cdf").TEMP.sel(region)
    names = {"lon": "LONGITUDE", "lat": "LATITUDE", "depth": "PRES", "value": "TEMP_ADJUSTED"}
    table = xr.Dataset({new: argo[old] for new, old in names.items()}).assign(error=1.0)
    withheld = np.arange(80) % 5 == 2
    C = background.diffcov.operator(horizontal="150 km", vertical="50 m")
    result = xdc.analyse(background, xdc.Covariance(C, 1), table.isel(N_PROF=~withheld))
    assert isinstance(result.observations.index, pd.MultiIndex)
    check = table.isel(N_PROF=withheld)
    H = xdc.Interpolation(C.grid, check)
    before, after = (
        float(np.sqrt(((H.apply(x) - check.value.values.ravel()) ** 2).mean()))
        for x in (background, result.analysis)
    )
    assert after < 0.9 * before, (before, after)


def test_a_single_row_and_a_single_profile():
    row = plane(1, 9)
    found = xdc.Interpolation(row.diffcov.grid(), {"x": [0, 2500, 8000], "y": 0}).apply(row)
    np.testing.assert_allclose(found, row[0].interp(x=[0, 2500, 8000]))
    profile = xr.DataArray([1.0, 3, 9], {"depth": ("depth", [5.0, 15, 30], {"units": "m"})})
    found = xdc.Interpolation(profile.diffcov.grid(), {"depth": [0, 10, 20]}).apply(profile)
    np.testing.assert_allclose(found, [1, 2, 5])
