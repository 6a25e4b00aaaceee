"""Real files, with the counts that their sources give."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import assert_close, great_circle

ORCA2 = "nemo_orca2_mesh_mask.nc4"
# File, variable, mesh file, distinct wet columns, words of the topology, a length in km.
FILES = [
    (ORCA2, "mbathy", None, 16398, "2 repeated, T-point north fold", 500),
    ("nemo42_gyre_grid_T.nc", "toce", "nemo42_gyre_mesh_mask.nc", 600, "closed", 300),
    ("nemo40_gyre_domain_cfg.nc", "e3t_0", None, 600, "closed", 300),
    ("roms_nordic4km.nc", "temp", None, 466, "closed", 12),
    ("mom6_nwa12_regional.nc", "ssh_max", None, 8509, "closed", 30),
    ("mitgcm_global4deg.nc", "THETA", None, 2315, "periodic in XC", 900),
    ("pop_gx3_grid.nc", "HT", None, 7911, "periodic in nlon", 700),
    ("cmip6_ecearth_orca1_deptho.nc", "deptho", None, 65292, "F-point north fold", 300),
    ("cmip6_cesm2_pop_tos.nc", "tos", None, 86096, "periodic in nlon", 300),
    ("levitus_climatology.cdf", "TEMP", None, 42164, "periodic in XAXLEVITR", 300),
    ("wrfout_mercator.nc", "T", None, 48 * 48, "closed", 40),
    ("era5_eda_members_DERIVED.nc", "t", None, 59 * 120 + 2, "pole at latitude=60", 900),
    ("fesom_pi_sst.nc", "sst", "fesom_pi_mesh.nc", 3140, "", 900),
    ("orca2_votemper.nc", "votemper", None, 16396, "T-point north fold", 500),
    ("ostia_monthly.nc", "surface_temperature", None, 5721, "periodic in longitude", 200),
    ("rotated_pole.nc", "air_pressure_at_sea_level", None, 22 * 36, "closed", 600),
    ("hybrid_height.nc", "air_potential_temperature", None, 10_000, "closed", 0.4),
    ("A1B_north_america.nc", "air_temperature", None, 37 * 49, "closed", 500),
    ("atlantic_profiles.nc", "theta", None, 48, "closed", 300),
    ("space_weather.nc", "TEC", None, 31 * 31, "closed", 900),
    ("toa_brightness_stereographic.nc", "data", None, 160 * 256 - 3152, "closed", 120),
]
IRIS = {row[0] for row in FILES[13:]}


@pytest.fixture
def opened(iris_file, model_file):
    def load(name, variable, mesh=None):
        ds = (iris_file if name in IRIS else model_file)(name)
        ds = ds.isel(Time=0) if "wrf" in name else ds  # its grid moves
        if "ecearth" in name:  # its land is filled with zeros
            return ds, ds.diffcov.grid(variable, mask=ds.deptho > 0)
        return ds, ds.diffcov.grid(variable, grid=mesh and model_file(mesh))

    return load


@pytest.mark.parametrize("row", FILES, ids=lambda row: row[0])
def test_the_grid_is_read_and_the_mean_is_kept(opened, row, tmp_path):
    name, variable, mesh, count, topology, length = row
    ds, grid = opened(name, variable, mesh)
    assert (grid.area > 0).sum() == count
    assert topology in repr(grid)
    operator = ds.diffcov.operator(variable, horizontal=f"{length} km", grid=grid)
    x = ds[variable].astype(float)
    assert_close(operator.smooth(0 * x + 3), (0 * x + 3).where(grid.mask.variable), 1e-11)
    size = (grid.volume if len(grid.dims) > grid.area.ndim else grid.area).variable
    once = operator.smooth(x)
    assert float((operator.smooth(once) * size).sum()) == pytest.approx(
        float((once * size).sum()), rel=1e-10
    )
    once.to_netcdf(tmp_path / "result.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "result.nc")[variable], once)


@pytest.mark.parametrize(
    ("name", "variable", "places", "length", "limit"),
    [
        (ORCA2, "mbathy", [(-140, -30), (80, -40), (170, 86)], 450, 0.07),
        (
            "cmip6_ecearth_orca1_deptho.nc",
            "deptho",
            [(-179, 35), (73, -30), (73, 89), (-160, 84), (-155, 78)],
            230,
            0.06,
        ),
        ("cmip6_cesm2_pop_tos.nc", "tos", [(-40, 25), (200, 40), (180, 86)], 250, 0.04),
        ("pop_gx3_grid.nc", "HT", [(-39, 28), (220, -30)], 600, 0.1),
        ("mitgcm_global4deg.nc", "THETA", [(2, -50), (230, -30)], 800, 0.08),
        ("levitus_climatology.cdf", "TEMP", [(20, -52), (180, 88)], 250, 0.05),
        ("era5_eda_members_DERIVED.nc", "t", [(0, 0), (0, 90), (30, -84)], 900, 0.04),
        ("mom6_nwa12_regional.nc", "ssh_max", [None], 35, 0.03),
        ("wrfout_mercator.nc", "T2", [None], 45, 0.03),
        ("toa_brightness_stereographic.nc", "data", [None], 120, 0.03),
        ("rotated_pole.nc", "air_pressure_at_sea_level", [(-10, 52)], 700, 0.04),
        ("fesom_pi_sst.nc", "sst", [(-35, 40)], 900, 0.08),
    ],
)
def test_open_water_has_the_gaussian_of_distance(opened, name, variable, places, length, limit):
    """The limit is about a quarter of (spacing / length)²."""
    ds, grid = opened(name, variable, "fesom_pi_mesh.nc" if "fesom" in name else None)
    mesh, wet = grid._domain.mesh, grid._domain.wet[0]
    lon, lat = mesh.surface.coordinates(mesh.points)
    operator = ds.diffcov.operator(
        variable, horizontal=f"{length} km", grid=grid, normalization="analytic"
    )
    for place in places:
        if place is None:  # as far from any edge as can be
            cell = ndimage.distance_transform_edt(np.pad(wet.reshape(mesh.shape), 1))[
                1:-1, 1:-1
            ].argmax()
            place = lon[cell], lat[cell]
        found = operator.correlation({"lon": place[0], "lat": place[1]})
        found = found.transpose(*grid.dims).values.reshape(-1, len(mesh))[0]
        peak = np.nanargmin(np.where(wet, great_circle(lon, lat, *place), np.nan))
        expected = np.exp(-((great_circle(lon, lat, lon[peak], lat[peak]) / length / 1e3) ** 2) / 2)
        assert np.abs(found / found[peak] - expected)[wet].max() < limit, place


def test_cell_areas_survive_vertices_that_do_not_tile(opened, eorca1):
    """EC-Earth's ORCA1 is the northern part of eORCA1, with a halo."""
    found = opened("cmip6_ecearth_orca1_deptho.nc", "deptho")[1].area.values[:-1, 1:-1]
    expected = eorca1.diffcov.grid("tos").area.values[-291:]
    both = (found > 0) & (expected > 0)
    assert np.quantile(np.abs(found[both] / expected[both] - 1), 0.999) < 0.1


def test_the_rotated_pole_puts_its_origin_in_england(iris_file):
    ds = iris_file("rotated_pole.nc")
    found = ds.diffcov.correlation(
        "air_pressure_at_sea_level", {"lon": -2.5, "lat": 52.5}, horizontal="300 km"
    )
    peak = found.isel(found.argmax(...))
    assert (float(peak.grid_longitude), float(peak.grid_latitude)) == pytest.approx(
        (360, 0), abs=1.2
    )


def test_orca2_from_bounds_agrees_with_its_mesh_away_from_straits(iris_file, model_file):
    ds = iris_file("orca2_votemper.nc")
    derived = ds.diffcov.smooth("votemper", horizontal="400 km")
    staggered = ds.diffcov.smooth("votemper", horizontal="400 km", grid=model_file(ORCA2))
    difference = abs(derived - staggered)
    assert difference.quantile(0.99) < 0.05
    assert difference.median() < 0.005


@pytest.mark.parametrize(
    ("name", "variable"),
    [("cmip6_ecearth_orca1_deptho.nc", "deptho"), ("nemo42_gyre_grid_T.nc", "toce")],
)
def test_land_filled_with_zeros_is_noticed(model_file, name, variable):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model_file(name).diffcov.grid(variable)
    assert any("filled with zeros" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "variable", "horizontal", "vertical"),
    [
        ("levitus_climatology.cdf", "TEMP", "300 km", "50 m"),
        ("era5_eda_members_DERIVED.nc", "t", "600 km", "200 hPa"),
        ("roms_nordic4km.nc", "salt", "10 km", "20 m"),
        ("wrfout_mercator.nc", "T", "40 km", "500 m"),
    ],
)
def test_defaults_work_in_three_dimensions(model_file, name, variable, horizontal, vertical):
    ds = model_file(name).isel(ZAXLEVITR=slice(3), missing_dims="ignore")
    found = ds.diffcov.apply(variable, horizontal=horizontal, vertical=vertical)
    assert found.dims == ds[variable].dims
    assert found.notnull().mean() > 0.6


@pytest.mark.parametrize(
    ("name", "fields", "metadata"),
    [
        ("roms_nordic4km.nc", ["temp", "salt", "zeta"], ["pm", "mask_rho", "h"]),
        ("mitgcm_global4deg.nc", ["THETA", "SALT"], ["rA", "hFacC"]),
        ("wrfout_mercator.nc", ["T", "T2"], ["MAPFAC_M", "MAPFAC_U"]),
        ("mom6_nwa12_regional.nc", ["ssh_max"], ["dxt", "areacello", "wet_u"]),
    ],
)
def test_a_whole_dataset_is_smoothed_but_for_its_metadata(model_file, name, fields, metadata):
    ds = model_file(name)
    found = ds.diffcov.smooth(horizontal="3 cells")
    for field in fields:
        xr.testing.assert_equal(found[field], ds.diffcov.smooth(field, horizontal="3 cells"))
    for variable in metadata:
        xr.testing.assert_identical(found[variable], ds[variable])


def test_a_moving_grid_is_followed(model_file):
    ds = model_file("wrfout_mercator.nc")
    found = ds.diffcov.smooth("T2", horizontal="40 km")
    assert_close(found[3], ds.isel(Time=3).diffcov.smooth("T2", horizontal="40 km"), 1e-7)
    with pytest.raises(ValueError, match="moves"):
        ds.diffcov.operator("T2", horizontal="40 km").apply(ds.T2)
    assert isinstance(ds.diffcov.grid("T2"), xdc.Grid)


def test_cells_joined_with_an_overlap_do_not_take_the_faces_of_others(model_file):
    """This file has as many faces as cells, so one more cell looks like the layout of ROMS."""
    ds = model_file("roms_nordic4km.nc").isel(ocean_time=0, s_rho=[0, 1])
    joined = {"xi_rho": np.r_[:21, 20:31]}
    found = ds.isel(joined).diffcov.smooth("temp", horizontal="12 km")
    expected = ds.diffcov.smooth("temp", horizontal="12 km").isel(joined)
    np.testing.assert_allclose(found, expected, atol=1e-4)
