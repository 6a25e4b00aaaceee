import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import Box, lat_lon, plane


@pytest.fixture
def ds():
    return Box(8, 9, nz=3).ds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizontal": 300}, r"'field'.*no units.*\"300 km\""),
        ({"horizontal": "300"}, "no units"),
        ({"horizontal": "0 km"}, "not positive"),
        ({"horizontal": "-3 km"}, "not positive"),
        ({"horizontal": "nan km"}, "not positive and finite"),
        ({"horizontal": "3 kg"}, "not a unit of distance"),
        ({"horizontal": "3 percent"}, "not a unit of distance"),
        ({"horizontal": "far"}, "not a number with units"),
        ({"horizontal": "50 hPa"}, "'field'.*is a pressure"),
        ({"horizontal": "3 degrees"}, "is an angle"),
        ({"vertical": "50 hPa"}, r"is a pressure.*'20 m'"),
        ({"horizontal": xr.DataArray(np.ones(9), dims="x")}, "no units"),
        ({"horizontal": xr.DataArray(np.zeros(9), dims="x", attrs={"units": "m"})}, "wet cells"),
        ({"horizontal": xr.DataArray(np.ones(5), dims="x", attrs={"units": "m"})}, "another grid"),
        ({}, "Give horizontal=, vertical= or both"),
        ({"horizontal": "1 km", "boundary": "open"}, "Choose from.*no-flux"),
        ({"horizontal": "1 km", "solver": "magic"}, "Choose from.*chebyshev"),
        ({"horizontal": "1 km", "normalization": "best"}, "Choose from.*probing"),
        ({"horizontal": "1 km", "tol": 0}, "out of range"),
        ({"horizontal": "1 km", "mask": "absent"}, "no variable 'absent'"),
        ({"horizontal": "1 km", "mask": xr.DataArray(np.zeros(9), dims="x")}, "all land"),
        ({"horizontal": "1 km", "mask": xr.DataArray(np.ones(4), dims="x")}, "another grid"),
    ],
)
def test_bad_options_name_the_cause(ds, options, message):
    with pytest.raises(ValueError, match=message):
        ds.diffcov.apply("field", **options)


@pytest.mark.parametrize("weights", [[], [0], [1, -1], [np.nan], 3])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="non-negative"):
        xdc.GDE("1 km", weights)


def test_unknown_variable_lists_the_known(ds):
    with pytest.raises(KeyError, match=r"no variable 'tos'.*'field'"):
        ds.diffcov.apply("tos", horizontal="1 km")


def test_no_grid():
    with pytest.raises(ValueError, match=r"'u' has no recognisable horizontal grid.*grid="):
        xr.DataArray(np.ones((4, 4)), dims=("a", "b"), name="u").diffcov.apply(horizontal="1 km")


def test_no_levels():
    with pytest.raises(ValueError, match="no recognisable vertical axis"):
        plane(4, 4).diffcov.apply(vertical="1 m")


@pytest.mark.parametrize("other", [plane(8, 7), plane(8, 8, spacing=2e3), plane(8, 8)[::-1]])
def test_field_on_another_grid(other):
    with pytest.raises(ValueError, match="'field' is on another grid"):
        plane(8, 8).diffcov.operator(horizontal="1 km").apply(other)


@pytest.mark.parametrize("name", ["area", "dz", "x_bounds"])
def test_missing_metrics_on_wet_cells(ds, name):
    ds[name] = ds[name].copy()
    ds[name].values.flat[0] = np.nan
    with pytest.raises(ValueError, match=rf"'field'.*'{name}'.*mask="):
        ds.diffcov.smooth("field", horizontal="1 km")


def test_area_in_the_wrong_units(ds):
    ds["area"] = ds.area.assign_attrs(units="km2")
    with pytest.raises(ValueError, match="Correct its units"):
        ds.diffcov.grid("field")


@pytest.mark.parametrize("chunks", [None, {"x": 3}])
@pytest.mark.parametrize(
    ("value", "method", "cause"),
    [(np.nan, "apply", "missing"), (np.inf, "apply", "infinite"), (-np.inf, "smooth", "infinite")],
)
def test_values_that_are_not_finite(chunks, value, method, cause):
    field = plane(8, 8)
    operator = field.diffcov.operator(horizontal="1 km")
    field[2:4, 1] = value
    with pytest.raises(ValueError, match=rf"'field' has 2 {cause} values on wet cells.*mask="):
        getattr(operator, method)(field.chunk(chunks) if chunks else field).compute()


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"lon": 22, "lat": 2}, "on land.*nearest is at lon=26, lat=2"),
        ({"lon": 100, "lat": 70}, "outside the grid"),
        ({"lon": 100}, "does not fix a horizontal position"),
        ({"lon": 100, "lat": 0, "height": 3}, "cannot use 'height'"),
        ({"lon": [1, 2], "lat": [1, 2, 3]}, "arrays of one length"),
        ({"lon": 0, "lat": 100}, "swapped"),
    ],
)
def test_bad_points(at, message):
    field = lat_lon(4.0, -40, 40)
    with pytest.raises(ValueError, match=message):
        field.where(field.lon > 24).diffcov.correlation(at=at, horizontal="500 km")


@pytest.mark.parametrize(
    "call",
    [
        lambda accessor: accessor.smooth(horizontal="1e12 km", mask=plane(40, 40) < 1),
        lambda accessor: accessor.smooth(horizontal="1e12 km", solver="chebyshev"),
        lambda accessor: accessor.smooth(horizontal="1e6 km", solver="explicit"),
        lambda accessor: accessor.sample(members=10**12, horizontal="2 km"),
        lambda accessor: accessor.normalization(
            method="monte-carlo", samples=10**12, horizontal="2 km"
        ),
    ],
)
def test_absurd_requests_are_refused(call):
    with pytest.raises(xdc.LimitError, match="set_options"):
        call(plane(40, 40).diffcov)


def test_an_endless_length_gives_the_mean_where_that_is_cheap():
    field = plane(40, 40)
    np.testing.assert_allclose(field.diffcov.smooth(horizontal="1e12 km"), field.mean(), atol=1e-5)


def test_limits_can_be_moved():
    field = plane(40, 40)
    for limit in ("max_work", "max_memory"):
        with xdc.set_options(**{limit: 1000}), pytest.raises(xdc.LimitError, match=limit):
            field.diffcov.smooth(horizontal="2 km")
    assert field.diffcov.smooth(horizontal="2 km").notnull().all()
