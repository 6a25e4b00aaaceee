"""Large lazy grids, read tile by tile, against the same in memory. "Large" is made small here."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split
from distributed import Client

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, lat_lon, plane, tripolar
from xdiffcov.chunks import tile_job, tiled
from xdiffcov.grid import region, structured
from xdiffcov.operator import build
from xdiffcov.runtime.cache import Cache


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(region, "LARGE_LEVEL", 300)
    monkeypatch.setattr(region, "TILE_SIDE", 48)
    monkeypatch.setattr(tiled, "_FEWEST", 8)
    monkeypatch.setattr(build, "_OPERATORS", Cache(6))  # those made before were not large


@pytest.fixture
def lazily(small_is_large, monkeypatch):
    """Computes a function of data in about so many chunks, and fails if a whole level is read."""

    def compute(function, data, chunks):
        with monkeypatch.context() as patch:
            patch.setattr(structured.Horizontal, "mesh", lambda *_: pytest.fail("a whole level"))
            result = function(data.chunk(chunks))
            assert isinstance(result.data, da.Array)
            return result.compute()

    return compute


def islands(field, seed=0):
    wet = np.random.default_rng(seed).random(field.shape[-2:]) > 0.15
    wet[: len(wet) // 2, : wet.shape[1] // 3] = False  # whole tiles of land
    return field.where(wet)


def with_poles(step):
    coords = {"lat": np.arange(-90, 90.1, step), "lon": np.arange(0, 360.0, step)}
    lat, lon = np.radians(coords["lat"])[:, None], np.radians(coords["lon"])
    return xr.DataArray(np.cos(lat) * np.sin(9 * lon) + np.sin(7 * lat), coords, name="field")


def sheared(ny, nx):
    j, i = 1e3 * np.mgrid[:ny, :nx]
    coords = {"x": (("j", "i"), i + 0.6 * j, {"units": "m"}), "y": (("j", "i"), j, {"units": "m"})}
    return islands(xr.DataArray(plane(ny, nx).values, coords, ("j", "i"), name="field"))


def rejoined(field):
    return xr.concat([field.isel(lon=slice(40)), field.isel(lon=slice(38, None))], "lon")


def projected():
    field = islands(plane(50, 60, 25e3))
    return field.assign_coords(x=field.x - 5e5).assign_attrs(crs="EPSG:3413")


GRIDS = {
    "plane": (lambda: islands(plane(70, 90)), "2 km"),
    "globe": (lambda: islands(lat_lon(3, -75, 75)), "400 km"),
    "poles": (lambda: with_poles(10), "500 km"),
    "reversed": (lambda: islands(lat_lon(3, -60, 60))[::-1, ::-1].T, "400 km"),
    "rejoined": (lambda: rejoined(islands(lat_lon(4, -60, 60))), "500 km"),
    "F fold": (lambda: tripolar(30, 100, "F"), "90 km"),
    "T fold and halo": (lambda: tripolar(30, 100, "T", halo=True), "90 km"),
    "fold first": (lambda: tripolar(30, 100, "F", halo=True)[::-1], "90 km"),
    "sheared": (lambda: sheared(60, 70), "2 km"),
    "projected": (projected, "50 km"),
}


def thirds(field):
    return {dim: size // 3 + 1 for dim, size in field.sizes.items()}


@pytest.mark.parametrize("grid", GRIDS)
def test_smoothing_equals_that_of_a_grid_read_whole(grid, request):
    field, length = GRIDS[grid][0](), GRIDS[grid][1]

    def smooth(field):
        return field.diffcov.smooth(horizontal=length, solver="chebyshev")

    expected = smooth(field)
    assert_close(request.getfixturevalue("lazily")(smooth, field, thirds(field)), expected, 1e-12)


@pytest.mark.parametrize(("dtype", "rounding"), [("f8", 1e-12), ("f4", 2e-6)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_halo_is_thinner_where_cells_are_large(dtype, rounding, order, request, monkeypatch):
    rows = np.cumsum(np.geomspace(1e3, 8e3, 600))
    field = islands(plane(600, 24, 8e3)).assign_coords(y=("y", rows, {"units": "m"}))
    field, built = field[::order].astype(dtype), []

    def smooth(field):
        return field.diffcov.smooth(horizontal="40 km", solver="chebyshev")

    def filter_piece(job, chains, grid, felt, *others, plain=tile_job.Job._filter_piece):
        built.append(len(felt[0]))
        return plain(job, chains, grid, felt, *others)

    expected = smooth(field)
    monkeypatch.setattr(tile_job.Job, "_filter_piece", filter_piece)
    monkeypatch.setattr(tile_job, "_MOST_CELLS", 24 * 380)
    monkeypatch.setattr(tile_job, "_MOST_GROWTH", 1.9)
    assert_close(request.getfixturevalue("lazily")(smooth, field, {"y": 300}), expected, rounding)
    assert len(built) > 2
    assert max(built) < 440


@pytest.mark.parametrize("grid", ["globe", "T fold and halo", "reversed"])
@pytest.mark.parametrize("call", ["apply", "sample", "normalization", "area", "mask"])
def test_all_results_equal_those_in_memory(grid, call, lazily):
    field, length = GRIDS[grid][0](), GRIDS[grid][1]
    options = {"horizontal": length, "solver": "chebyshev"}

    def result(field):
        if call in ("area", "mask"):
            return getattr(field.diffcov.grid(), call).astype(float)
        more = {"members": 2, "seed": 3} if call == "sample" else {}
        return getattr(field.diffcov, call)(**options, **more)

    assert_close(lazily(result, field, thirds(field)), result(field), 1e-9)


def test_factors_by_blocks_are_those_of_the_whole_level(request):
    field, options = islands(plane(40, 110)), {"horizontal": "1.5 km", "method": "exact"}
    expected = field.diffcov.normalization(**options)
    lazily = request.getfixturevalue("lazily")
    assert_close(lazily(lambda f: f.diffcov.normalization(**options), field, 37), expected, 1e-5)


@pytest.mark.parametrize("at", [{"lon": [200, 359], "lat": [10, 40]}, {"lon": 181, "lat": 46}])
def test_correlations_equal_those_in_memory_and_agree_with_exact_ones(at, request):
    field = lat_lon(3, -60, 60).where(lambda f: (f.lon > 90) | (f.lat > 0))

    def correlation(field):
        return field.diffcov.correlation(at=at, horizontal="400 km")

    exact = field.diffcov.correlation(at=at, horizontal="400 km", normalization="exact")
    found = request.getfixturevalue("lazily")(correlation, field, 25)
    assert_close(found, correlation(field), 1e-9)
    assert_close(found, exact, 0.01)
    with pytest.raises(ValueError, match="land"):
        field.chunk(25).diffcov.correlation(at={"lon": 40, "lat": -30}, horizontal="400 km")


def test_a_point_between_two_cells_takes_the_same_one_in_tiles_as_in_memory(lazily):
    field = lat_lon(3, -30, 30)
    at = {"lon": field.lon.values[10:110:5] + 1.5, "lat": field.lat.values[9]}

    def correlation(field):
        return field.diffcov.correlation(at=at, horizontal="300 km", normalization="analytic")

    assert_close(lazily(correlation, field, 33), correlation(field), 1e-9)


def test_lazy_factors_state_their_error(small_is_large):
    field = islands(plane(60, 70)).chunk(30)
    found, exact = (
        field.diffcov.normalization(horizontal="3 km", method=m) for m in ("probing", "exact")
    )
    assert 0.5 < float(((found / exact - 1) ** 2).mean()) ** 0.5 / found.estimated_error < 2


def lengths(field):
    return (2 + np.sin(field.x / 9e3) * np.cos(field.y / 7e3)).assign_attrs(units="km")


MODELS = {
    "lengths": lambda f: {"horizontal": lengths(f).chunk(17)},
    "ellipses": lambda f: {"horizontal": xdc.Gaussian(xdc.Aspect("4 km", "1 km", 30))},
    "sum": lambda f: {
        "horizontal": xdc.Mixture(["1 km", lengths(f)], [lengths(f).drop_attrs(), 3])
    },
    "band": lambda f: {"horizontal": xdc.BandPass("6 km", "15 km")},
    "matern": lambda f: {"horizontal": xdc.Matern("2 km", 4)},
    "walls": lambda f: {"horizontal": "2 km", "boundary": "absorbing"},
    "long": lambda f: {"horizontal": "15 km"},
}


@pytest.mark.parametrize("model", MODELS)
def test_models_give_what_they_give_on_a_grid_read_whole(model, request):
    field = islands(plane(60, 110))
    options = MODELS[model](field) | {"solver": "chebyshev"}
    expected, lazily = field.diffcov.smooth(**options), request.getfixturevalue("lazily")
    assert_close(lazily(lambda f: f.diffcov.smooth(**options), field, 30), expected, 1e-12)


@pytest.mark.parametrize("levels", [1, 3, -1])
@pytest.mark.parametrize("call", ["smooth", "apply"])
def test_levels_with_partial_cells_equal_those_in_memory(call, levels, lazily):
    ds = Box(30, 52, nz=4).ds

    def result(ds):
        return getattr(ds.diffcov, call)("field", horizontal="1.5 km", vertical="8 m")

    assert_close(lazily(result, ds, {"y": 17, "x": 30, "depth": levels}), result(ds), 1e-9)


FILES = [
    ("nemo_orca2_mesh_mask.nc4", "e3t_0", "400 km", {"z": slice(20, 24)}),
    ("cmip6_ecearth_orca1_deptho.nc", "deptho", "100 km", {}),
    ("cmip6_cesm2_pop_tos.nc", "tos", "60 km", {}),
    ("mitgcm_global4deg.nc", "THETA", "600 km", {}),
    ("mom6_nwa12_regional.nc", "ssh_max", "20 km", {"time": slice(2)}),
    ("roms_nordic4km.nc", "temp", "8 km", {"ocean_time": 0}),
    ("roms_nordic4km.nc", "u", "8 km", {"ocean_time": 0}),
    ("pop_gx3_grid.nc", "HT", "400 km", {}),
    ("wrfout_mercator.nc", "T", "2 cells", {"Time": 0}),
]


@pytest.mark.filterwarnings("ignore::xdiffcov.GridWarning")
@pytest.mark.parametrize(("file", "name", "length", "part"), FILES)
def test_model_files_give_what_they_give_whole(file, name, length, part, model_file, request):
    ds = model_file(file).isel(part)
    ds[name] = ds[name].astype(float)

    def smooth(ds):
        return ds.diffcov.smooth(name, horizontal=length, solver="chebyshev")

    expected, lazily = smooth(ds), request.getfixturevalue("lazily")
    request.getfixturevalue("monkeypatch").setattr(region, "TILE_SIDE", 200)
    chunks = {dim: size // 2 + 1 for dim, size in ds.sizes.items()}
    assert_close(lazily(smooth, ds, chunks), expected, 1e-11)


def test_values_on_a_tile_of_land_are_refused(small_is_large):
    field = islands(plane(70, 90))
    both = xr.concat([field, field.fillna(0)], "time").chunk(time=1, y=20, x=20)
    with pytest.raises(ValueError, match="taken for land"):
        both.diffcov.smooth(horizontal="1 km")[:, :10, :10].compute()


def test_errors_name_cells_of_the_whole_grid(small_is_large):
    field = plane(70, 400)
    length = lengths(field).where((field.x != 333e3) | (field.y != 50e3))
    with pytest.raises(ValueError, match="y=50, x=333"):
        field.chunk(35).diffcov.smooth(horizontal=length)


def test_workers_of_a_cluster_filter_tiles_under_names_that_say_so(small_is_large):
    field, options = tripolar(24, 80, "T", halo=True), {"horizontal": "110 km"}
    with Client(n_workers=2, processes=False, protocol="inproc://", dashboard_address=None):
        result = field.chunk(j=13, i=30).diffcov.apply(**options)
        names = {key_split(key) for key in result.data.dask}
        assert_close(result.compute(), field.diffcov.apply(**options), 1e-9)
    assert {"diffcov-filter", "diffcov-normalize"} <= names


@pytest.mark.parametrize("most", [100, 10**7])
@pytest.mark.parametrize("chunks", [{"depth": 1}, {"depth": 2, "x": 25}])
def test_factors_have_the_chunks_of_the_field_and_so_fit_its_store(small_is_large, chunks, most):
    field = plane(20, 70, depth=np.arange(3.0)).chunk(chunks)
    options = {"horizontal": "2 km", "vertical": "1 m", "normalization": "analytic"}
    with xdc.set_options(max_client_cells=most):
        assert field.diffcov.operator(**options).normalization.chunks == field.chunks


def test_lazy_coordinates_may_differ_by_rounding_and_no_more(small_is_large):
    field = tripolar(16, 80).chunk(41)
    operator = field.diffcov.operator(horizontal="50 km")
    rounded = field.assign_coords(lat=field.lat.astype("float32"))
    np.testing.assert_array_equal(operator.smooth(rounded), operator.smooth(field))
    with pytest.raises(ValueError, match="'lat' has other values"):
        operator.smooth(field.assign_coords(lat=field.lat + 1e-3))
