"""Valid ranges mark missing values, and fill values that are not declared are noticed."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import assert_close, fft_ensemble, plane

pytestmark = pytest.mark.filterwarnings("error::xdiffcov.GridWarning")

CLEAN = (10 + plane(8, 9)).round(2)
SEA = CLEAN.x > 1500
LENGTH = {"horizontal": "1 km"}


@pytest.mark.parametrize("chunks", [None, {"x": 4}])
@pytest.mark.parametrize(
    ("attrs", "junk"),
    [
        ({"valid_range": [-2.0, 40.0]}, -999),
        ({"valid_range": "-2, 40"}, 41),
        ({"valid_min": 0}, -1),
        ({"nodata": -9999}, -9999),
        ({"nodatavals": (0.0, 0.0)}, 0),
        ({"missing_value": "-999."}, -999),
        ({"valid_max": np.float32(40)}, np.inf),
    ],
)
def test_values_outside_the_valid_range_are_missing(attrs, junk, chunks):
    field = CLEAN.where(SEA, junk).assign_attrs(attrs)
    field = field.chunk(chunks) if chunks else field
    expected = CLEAN.where(SEA).diffcov.apply(**LENGTH)
    assert_close(field.diffcov.apply(**LENGTH), expected, 1e-6)
    whole = CLEAN.diffcov.operator(**LENGTH)
    assert_close(whole.smooth(field), whole.smooth(CLEAN.where(SEA)), 1e-6)


@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize(
    ("scale", "limits"),
    [(0.01, np.int16([-1000, 0])), (-0.01, np.int16([0, 1000])), (0.01, np.float32([5, 15]))],
)
def test_the_range_of_packed_values(scale, limits, decode):
    field = CLEAN.where(SEA, 15.01).where(CLEAN.x < 8000, 15)  # the limit itself is valid
    packing = {"scale_factor": scale, "add_offset": 15.0, "valid_range": limits}
    raw = ((field - 15) / scale).round().astype("i2").assign_attrs(packing).to_dataset()
    found = (xr.decode_cf(raw) if decode else raw).diffcov.smooth("field", **LENGTH)
    assert_close(found, field.where(SEA).diffcov.smooth(**LENGTH), 1e-6)


def test_a_packed_range_whose_scale_is_lost_drops_nothing():
    field = CLEAN.assign_attrs(valid_range=np.uint16([7500, 65535]))
    assert field.diffcov.smooth(**LENGTH).notnull().all()


def test_a_range_that_arithmetic_has_outdated_is_reported():
    with pytest.warns(xdc.GridWarning, match="left over"):
        (CLEAN - 10).assign_attrs(valid_min=0.0).diffcov.smooth(**LENGTH)


def test_an_estimate_leaves_out_invalid_values():
    members = fft_ensemble(8, 16, 2e3, 2e3)
    junk = members.where(members.x > 1500, -999).assign_attrs(valid_min=-50.0)
    xr.testing.assert_allclose(
        junk.diffcov.estimate(), members.where(members.x > 1500).diffcov.estimate()
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fill", [-999, -9999, -32767, -99.9, 9999, 1e20, -1e34, 9.96921e36])
def test_a_fill_value_that_is_not_declared_draws_a_warning(fill, dtype):
    with pytest.warns(xdc.GridWarning, match=r"fill value.*\.where\(field != "):
        CLEAN.where(SEA, fill).astype(dtype).diffcov.smooth(**LENGTH)


def test_a_fill_value_is_noticed_after_unpacking():
    raw = (100 * CLEAN).where(SEA, -32767).astype("i2").assign_attrs(scale_factor=0.01)
    with pytest.warns(xdc.GridWarning, match="-327.67"):
        xr.decode_cf(raw.to_dataset()).diffcov.smooth("field", **LENGTH)


@pytest.mark.parametrize("chunks", [None, {"time": 1, "x": 5}])
@pytest.mark.parametrize("method", ["smooth", "sqrt", "apply", "sqrt_adjoint"])
def test_one_fill_value_in_a_later_slice_is_noticed(method, chunks):
    field = xr.concat([CLEAN] * 3, "time")
    field[2, 4, 4] = -999
    operator = CLEAN.diffcov.operator(**LENGTH)
    with pytest.warns(xdc.GridWarning, match="-999"):
        getattr(operator, method)(field.chunk(chunks) if chunks else field).compute()


def test_an_estimate_notices_a_fill_value_in_a_later_chunk():
    members = fft_ensemble(8, 16, 2e3, 2e3)
    members[7, 3, 3] = -9999
    with pytest.warns(xdc.GridWarning, match="-9999"):
        members.chunk(member=4).diffcov.estimate().compute()


@pytest.mark.parametrize(
    "field",
    [
        CLEAN.copy(data=np.linspace(-999, 500, 72).round().reshape(8, 9)),
        CLEAN.copy(data=np.linspace(980, 999, 72).round().reshape(8, 9)),
        CLEAN.copy(data=np.linspace(1e19, 1e20, 72).reshape(8, 9)),
        xr.full_like(CLEAN, 999),
        CLEAN.where(SEA, -999).assign_coords(mask=SEA & CLEAN.notnull()),
    ],
    ids=["heights", "pressures", "molecules", "constant", "masked"],
)
def test_ordinary_values_draw_no_warning(field):
    assert field.diffcov.smooth(**LENGTH).count() >= 56
