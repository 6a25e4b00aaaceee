import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import assert_close, lat_lon

pytestmark = pytest.mark.filterwarnings("error::xdiffcov.AccuracyWarning")

BACKGROUND = (0 * lat_lon(10, -40, 40) + 293.15).assign_attrs(units="K")
TABLE = pd.DataFrame({"lon": [15.0, 105, 205], "lat": 5.0, "value": 294.15, "error": 0.6}, [*"abc"])


@pytest.fixture(scope="module")
def B():
    return xdc.Covariance(BACKGROUND.diffcov.operator(horizontal="900 km"), std=0.8)


def test_a_fill_value_is_named_or_left_out(B):
    table = TABLE.assign(value=[294.15, -999, 294.15])
    with pytest.warns(xdc.AccuracyWarning, match=r"rows b \(value -999\)"):
        xdc.analyse(BACKGROUND, B, table)
    result = xdc.analyse(BACKGROUND, B, table, reject=5)
    assert result.rejected["reason"].to_dict() == {"b": "departure beyond 5 standard deviations"}
    assert_close(result.increment, xdc.analyse(BACKGROUND, B, TABLE.drop("b")).increment, 1e-9)


@pytest.mark.parametrize("count", [6, 300])
def test_the_limit_counts_background_and_observation_together(B, count):
    departure = np.resize([4.8, -4.8, 5.2, -5.2, 3.5, 30], count)  # √(0.8² + 0.6²) is 1
    table = pd.DataFrame({"lon": 5 + 10.0 * np.arange(count) % 360, "value": 293.15 + departure})
    result = xdc.analyse(BACKGROUND, B, table.assign(lat=5, error=0.6), reject=5)
    assert (result.observations["reason"] != "").tolist() == list(abs(departure) > 5)


def test_the_limit_follows_a_model(B):
    growth = xdc.Linear(lambda x: 3 * x, lambda y: 3 * y)
    table = TABLE.assign(value=8.0, step=[0, 1, 1])
    result = xdc.analyse(0 * BACKGROUND, B, table, model=growth, reject=5)
    assert list(result.rejected.index) == ["a"]


@pytest.mark.parametrize(
    ("units", "value", "error"), [("DEG C", 21, 0.6), ("°F", 69.8, 1.08), ("kelvin", 294.15, 0.6)]
)
def test_values_are_converted_to_the_units_of_the_background(B, units, value, error):
    expected = xdc.analyse(BACKGROUND, B, TABLE).increment
    frame = TABLE.assign(value=value, error=error)
    dataset = frame.to_xarray()
    dataset["value"].attrs["units"] = units
    for table in (xdc.observations(frame, "value", "error", units=units), dataset):
        assert_close(xdc.analyse(BACKGROUND, B, table).increment, expected, 1e-9)


def test_celsius_against_kelvin_is_never_silent(B):
    celsius = TABLE.assign(value=21)
    for background, table in [
        (BACKGROUND, celsius),
        (BACKGROUND.drop_attrs(deep=False), celsius.assign(units="C")),
    ]:
        with pytest.raises(ValueError, match="Celsius and kelvin"):
            xdc.analyse(background, B, table, reject=5)
    with pytest.raises(ValueError, match="'psu' cannot be converted to 'K'"):
        xdc.analyse(BACKGROUND, B, TABLE.assign(units="psu"))
    with pytest.warns(xdc.AccuracyWarning, match="no known unit"):
        xdc.analyse(BACKGROUND, B, TABLE.assign(units="warmths"))


def test_mixed_units_need_those_of_the_background(B):
    bare = BACKGROUND.drop_attrs(deep=False)
    xdc.analyse(bare, B, TABLE.assign(units=["K", "kelvin", ""]))
    with pytest.raises(ValueError, match="background has no units"):
        xdc.analyse(bare, B, TABLE.assign(units=["K", "mK", "K"]))


def test_an_error_keeps_its_units_until_it_meets_the_background(B):
    table = xdc.observations(TABLE.drop(columns="error"), "value", error="600 mK")
    np.testing.assert_allclose(xdc.analyse(BACKGROUND, B, table).observations["error"], 0.6)


def test_every_row_that_is_left_out_has_its_reason(B):
    frame = TABLE.assign(lat=[105, 5, 5], value_qc=[1, 4, 1])
    with pytest.warns(
        xdc.AccuracyWarning, match="105 in row a. Are longitude and latitude swapped"
    ):
        result = xdc.analyse(BACKGROUND, B, xdc.observations(frame, "value", "error"))
    assert result.rejected["reason"].tolist() == [
        "latitude beyond 90°",
        "quality flag 4 in value_qc",
    ]


def test_a_fill_value_is_no_longitude(B):
    result = xdc.analyse(BACKGROUND, B, TABLE.assign(lon=[-999, *TABLE["lon"][1:]]))
    assert result.rejected["reason"].tolist() == ["longitude beyond 720°"]
    assert_close(result.increment, xdc.analyse(BACKGROUND, B, TABLE[1:]).increment, 1e-9)


def test_a_profile_on_a_background_without_levels_draws_a_warning(B):
    with pytest.warns(xdc.AccuracyWarning, match="from 0 to 900 m"):
        xdc.analyse(BACKGROUND, B, TABLE.assign(depth=[0, 100, 900]))


def test_a_sounding_finds_levels_of_pressure():
    levels = xr.DataArray([85000.0, 50000], dims="plev", attrs={"units": "Pa"})
    background = BACKGROUND.expand_dims(plev=2).assign_coords(plev=levels)
    table = xdc.observations(TABLE.assign(**{"Pressure [hPa]": 500}), "value", "error")
    B = xdc.Covariance(background.diffcov.operator(horizontal="900 km"))
    assert (
        xdc.analyse(background, B, table).increment.max(["lat", "lon"]) > 0.5
    ).values.tolist() == [False, True]
