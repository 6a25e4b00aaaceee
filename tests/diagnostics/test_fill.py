import iris_sample_data
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import assert_close, plane, tripolar, ugrid
from xdiffcov.solvers.conditioning import NUGGET

FIELD = plane(20, 24)
X, Y = (0 * FIELD + FIELD[name] / 1e3 for name in "xy")
HOLE = np.hypot(X - 11, Y - 9) < 5


def test_a_cubic_comes_back_and_values_stay():
    cubic = (X**3 - 2 * X * Y**2 + 40 * Y + 7).assign_attrs(units="K")
    filled = cubic.where(~HOLE).diffcov.fill(mask=False)
    assert_close(filled, cubic, 1e-10)
    assert filled.where(~HOLE).equals(cubic.where(~HOLE))
    assert filled.units == "K"


@pytest.mark.parametrize("horizontal", [None, "2 km", xdc.Matern("3 km", 3)], ids=repr)
@pytest.mark.parametrize("barrier", ["mask", "regions"])
def test_nothing_crosses_land_and_an_empty_basin_stays_empty(horizontal, barrier):
    basin = (X > 10).astype(int) + (X > 20)
    wet = (X != 10) & (X != 20) if barrier == "mask" else X >= 0
    options = {"mask": wet} | ({"regions": basin} if barrier == "regions" else {})
    field = (100.0 * basin).where(basin < 2)
    filled = field.where(~HOLE).diffcov.fill(horizontal=horizontal, **options)
    assert_close(filled, field.where(wet), 1e-12)


def test_slopes_overshoot_less_at_a_coast():
    """The gap runs along a straight coast, from a front at y = 1 km to calm water."""
    front = (5.0 * (Y > 0)).where((Y < 2) | (Y > 16))
    coast, edge = front.diffcov.fill(mask=X > 21), front[:, 22:].diffcov.fill(mask=False)
    cubic = np.polyval(np.polyfit([0, 1, 17, 18], [0, 5, 5, 5], 3), np.arange(2, 17))
    np.testing.assert_allclose(edge[2:17, 0], cubic)
    assert coast.max() - 5 < (cubic.max() - 5) / 2


def test_every_slice_has_its_own_gaps_in_memory_and_in_chunks():
    fields = [plane(20, 24, depth=np.arange(3.0), seed=seed) for seed in range(4)]
    holed = xr.concat([f.where(f < 1) for f in fields], "time").astype(np.float32)
    holed[2, 1] = np.nan
    filled = holed.diffcov.fill(mask=False)
    assert filled.dtype == np.float32
    assert filled.isnull().sum() == filled[2, 1].isnull().sum() == 20 * 24
    assert_close(filled[3, 2], holed[3, 2].diffcov.fill(mask=False), 1e-6)
    chunked = holed.transpose("x", ...).chunk(x=7, depth=2, time=3)
    lazy = chunked.diffcov.fill(mask=False)
    assert lazy.chunks == chunked.chunks
    assert_close(lazy.compute().transpose(*filled.dims), filled, 1e-6)


@pytest.mark.parametrize(
    ("model", "nugget"),
    [(xdc.Matern("3 km", 3), 0), (xdc.Gaussian("2 km"), NUGGET), (xdc.Matern("3 km", 3.5), NUGGET)],
    ids=repr,
)
def test_with_a_model_it_is_the_conditional_mean(model, nugget):
    options = {"horizontal": model, "grid": FIELD.diffcov.grid(periodic=["x", "y"])}
    operator = FIELD.diffcov.operator(**options, normalization="exact", tol=1e-10)
    truth = operator.sample(seed=0)[0] + 15
    matrix, known = operator.as_linear_operator() @ np.eye(FIELD.size), ~HOLE.values.ravel()
    values = truth.values.ravel()[known]
    nugget *= model.variance() * float(operator.normalization.mean()) ** 2  # of the closed form
    weights = np.linalg.solve(
        matrix[known][:, known] + nugget * np.eye(known.sum()), values - values.mean()
    )
    filled = truth.where(~HOLE).diffcov.fill(**options).values.ravel()
    expected = values.mean() + matrix[~known][:, known] @ weights
    np.testing.assert_allclose(filled[~known], expected, atol=2e-3)
    np.testing.assert_array_equal(filled[known], values)


@pytest.mark.parametrize("reach", ["6.6 km", "6.6 cells"])
def test_far_cells_stay_empty(reach):
    holed = FIELD.where(np.hypot(X - 4, Y - 5) < 3)
    filled = holed.diffcov.fill(mask=False, max_distance=reach)
    distance = ndimage.distance_transform_edt(holed.isnull())
    assert filled.isnull().values[distance > 6.6].all()
    assert filled.notnull().values[distance < 6.6 / 1.03].all()
    assert_close(filled, holed.diffcov.fill(mask=False).where(filled.notnull()), 1e-12)


def test_the_distance_is_by_water():
    wet = (X != 5) | (Y > 15)
    filled = FIELD.where(X < 5).diffcov.fill(mask=wet, max_distance="4 km")
    assert filled.sel(x=6e3, y=17e3).notnull()
    assert filled.sel(x=6e3, y=3e3).isnull()


def test_a_gap_is_filled_across_a_fold():
    field = tripolar(24, 40, halo=True)
    smooth = field.copy(data=np.sin(np.radians(field.lon)) * np.cos(np.radians(field.lat)))
    filled = smooth.where(field.lat < 84).diffcov.fill(mask=False)
    assert (field.lat >= 84).sum() > 20
    assert_close(filled, smooth, 0.01)


def test_a_gap_is_filled_on_a_mesh():
    ds = ugrid(21)
    truth = ds["field"].copy(data=(ds.lon + 2 * ds.lat).values)
    ds["field"] = truth.where(np.hypot(ds.lon, ds.lat) > 1.5)
    assert_close(ds.diffcov.fill("field", mask=False), truth, 0.01)


def test_land_without_thickness_is_flooded(model_file):
    ds = model_file("mitgcm_global4deg.nc")
    ds["THETA"] = ds["THETA"].where(ds["maskC"])
    filled = ds.diffcov.fill("THETA", mask=False)
    assert filled.notnull().all()
    assert filled.where(ds["maskC"]).equals(ds["THETA"])


def test_land_without_coordinates_stays_empty(model_file):
    ds = model_file("mom6_nwa12_regional.nc").isel(time=0)
    with pytest.warns(xdc.GridWarning, match="no position"):
        filled = ds.diffcov.fill("ssh_max", mask=False)
    assert filled.isnull().equals(ds["geolon"].isnull().assign_coords(filled.coords))


def test_land_is_flooded_up_to_where_its_coordinates_jump():
    field = xr.open_dataset(f"{iris_sample_data.path}/orca2_votemper.nc").votemper
    with pytest.warns(xdc.GridWarning, match="no position"):
        filled = field.diffcov.fill(mask=False)
    assert filled.notnull().mean() > 0.98


def test_gaps_that_count_as_land_draw_a_warning():
    with pytest.warns(xdc.GridWarning, match="mask=False"):
        assert FIELD.where(~HOLE).diffcov.fill().isnull().equals(HOLE)
    with pytest.raises(ValueError, match="infinite"):
        FIELD.where(~HOLE, np.inf).diffcov.fill()
