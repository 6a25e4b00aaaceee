import pickle

import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import RADIUS, Box, assert_close, lat_lon, plane

OWN = pint.UnitRegistry()


@pytest.fixture
def field():
    return lat_lon(4.0, -40, 40)


def test_other_dimensions_are_carried_along_in_any_order(field):
    stack = xr.concat([field * k for k in range(1, 4)], "member").expand_dims(time=[5, 6])
    stack = stack.transpose("lon", "member", "lat", "time")
    found = stack.diffcov.apply(horizontal="600 km")
    assert found.dims == stack.dims
    assert found.coords.to_dataset().identical(stack.coords.to_dataset())
    assert_close(found.isel(member=2, time=1), 3 * field.diffcov.apply(horizontal="600 km"), 1e-12)


@pytest.mark.parametrize(
    ("given", "result"), [("f4", "f4"), ("f8", "f8"), (">f4", "f4"), ("i2", "f8"), ("?", "f8")]
)
def test_float_precision_is_kept(field, given, result):
    accessor = field.astype(given).diffcov
    assert accessor.apply(horizontal="600 km").dtype == result
    assert accessor.smooth(horizontal="600 km").dtype == result
    assert accessor.sample(horizontal="600 km").dtype == result


@pytest.mark.parametrize(
    "length",
    [
        "600km",
        "6e5 METERS",
        f"{np.degrees(6e5 / RADIUS)} degrees",
        OWN.Quantity(600, "km"),
        xr.DataArray(600, attrs={"units": "km"}),
        xr.DataArray(np.full(20, 600.0), dims="lat").pint.quantify("km"),
        xdc.Gaussian("600 km"),
        xdc.GDE("600 km", [7]),
    ],
    ids=str,
)
def test_ways_to_write_one_length_agree(field, length):
    expected = field.diffcov.smooth(horizontal="600 km")
    assert_close(field.diffcov.smooth(horizontal=length), expected, 1e-9)


def test_cells_are_the_local_spacing_in_each_direction():
    even = plane(20, 30)
    stretched = even.assign_coords(x=("x", 5 * even.x.values, even.x.attrs))
    found = stretched.diffcov.smooth(horizontal="3 cells")
    np.testing.assert_allclose(found, even.diffcov.smooth(horizontal="3 km"), atol=1e-12)


@pytest.mark.parametrize(
    ("attrs", "length"),
    [({"units": "mb"}, "5000 Pa"), ({"units": "km", "positive": "up"}, "5e4 m"), ({}, "2 levels")],
)
def test_pressure_height_and_numbered_levels(attrs, length):
    level = np.arange(1000, 0, -25.0)
    profile = xr.DataArray(np.zeros(40), {"lev": ("lev", level, attrs)})
    found = profile.diffcov.correlation(at={"lev": 500}, vertical=length)
    np.testing.assert_allclose(found, np.exp(-((level - 500) ** 2) / 5000), atol=0.04)


@pytest.mark.parametrize("lazy", [False, True])
def test_pint_in_gives_pint_out(field, lazy):
    data = field.chunk(lat=5).data if lazy else field.values
    found = field.copy(data=OWN.Quantity(data, "degC")).diffcov.smooth(horizontal="600 km")
    assert found.data.units == OWN.degC
    assert (found.chunks is not None) == lazy
    expected = field.diffcov.smooth(horizontal="600 km")
    np.testing.assert_allclose(found.data.magnitude, expected, atol=1e-12)


def test_metadata_that_no_longer_holds_is_dropped(field):
    field.attrs = {"units": "DEG C!", "standard_name": "sst", "valid_range": [0, 1], "note": "x"}
    field.encoding = {"dtype": "int16", "scale_factor": 0.1}
    applied, smoothed = (
        getattr(field.diffcov, m)(horizontal="600 km") for m in ("apply", "smooth")
    )
    assert (applied.units, applied.note, applied.encoding) == ("DEG C!", "x", {})
    assert not {"standard_name", "valid_range"} & set(applied.attrs)
    assert smoothed.standard_name == "sst"
    assert applied.diffcov_horizontal == "Gaussian(length='600 km')"


def test_undecoded_fill_values_are_land(field):
    raw = (100 * field).round().where(field < 1, -999).astype("i2")
    raw.attrs = {"_FillValue": np.int16(-999), "scale_factor": 0.01}
    expected = (raw * 0.01).where(field < 1).drop_attrs(deep=False)
    assert_close(*(x.diffcov.smooth(horizontal="600 km") for x in (raw, expected)), 1e-6)


def test_results_survive_netcdf(field, tmp_path):
    operator = field.diffcov.operator(horizontal="600 km")
    for result in (operator.apply(field), operator.normalization, operator.sample(2, 0)):
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataarray(tmp_path / "result.nc"), result)


def test_a_dataset_has_its_fields_filtered_and_the_rest_left():
    ds = Box(6, 7, nz=4).ds
    ds = ds.assign(
        top=ds.field.isel(depth=0, drop=True), count=("time", [1, 2]), mask=ds.field > -9
    )
    found = ds.diffcov.smooth(horizontal="2 km", vertical="9 m")
    assert_close(found.field, ds.diffcov.smooth("field", horizontal="2 km", vertical="9 m"), 0)
    assert_close(found.top, ds.diffcov.smooth("top", horizontal="2 km"), 0)
    xr.testing.assert_identical(*(x.drop_vars(["field", "top"]) for x in (found, ds)))


def test_points_give_a_dimension_and_longitudes_wrap(field):
    operator = field.diffcov.operator(horizontal="600 km", normalization="exact")
    found = operator.correlation(at={"lon": [-158, 10], "lat": 2})
    assert found.dims == ("point", "lat", "lon")
    assert found.units == "1"
    assert float(found[0].sel(lon=202, lat=2)) == pytest.approx(1)
    assert_close(found[1], operator.correlation(at={"longitude": 370.4, "latitude": 1}), 1e-12)


def test_repeated_calls_reuse_the_operator_but_never_a_stale_one(field):
    length = xr.full_like(field, 600).assign_attrs(units="km")
    ds = field.to_dataset().assign(mask=field < 9)
    seen = [ds.diffcov.operator("field", horizontal=length)]
    assert ds.copy(deep=True).diffcov.operator("field", horizontal=length.copy()) is seen[0]
    before = seen[0].smooth(field)
    ds.mask[3, 3] = False
    seen.append(ds.diffcov.operator("field", horizontal=length))
    length[5, 5] = 900
    seen.append(ds.diffcov.operator("field", horizontal=length))
    assert len(set(map(id, seen))) == 3
    assert not seen[1].grid.mask[3, 3]
    seen[0].grid.mask[...] = False
    assert_close(seen[0].smooth(field), before, 0)


def test_the_cache_is_bounded(field):
    first = field.diffcov.operator(horizontal="500 km")
    for length in range(501, 521):
        field.diffcov.operator(horizontal=f"{length} km")
    assert field.diffcov.operator(horizontal="500 km") is not first


def test_an_operator_can_be_pickled():
    box = Box(6, 7, nz=4)
    operator = box.operator(horizontal="2 km", vertical="9 m")
    copy = pickle.loads(pickle.dumps(operator))
    assert_close(copy.apply(box.ds.field), operator.apply(box.ds.field), 0)


def test_the_callers_data_is_never_written():
    field = plane(9, 9, depth=np.array([1.0, 5]))
    field.values.flags.writeable = False
    before = field.copy()
    operator = field.diffcov.operator(horizontal="2 km", vertical="1e-9 m")
    for method in (operator.apply, operator.smooth, operator.sqrt, operator.sqrt_adjoint):
        assert not np.shares_memory(method(field).values, field.values)
    xr.testing.assert_identical(field, before)
