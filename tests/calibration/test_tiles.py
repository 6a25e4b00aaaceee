"""Estimates on tiles, against the same in memory."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.chunks.test_tiles import lengths, small_is_large, with_poles  # noqa: F401
from tests.synthetic import Box, plane, tripolar
from xdiffcov.grid import structured

pytestmark = pytest.mark.usefixtures("small_is_large")


def ensemble(field, **sizes):
    """Members that are correlated along every axis, and alike on a few cells."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(6, *sizes.values(), *field.shape))
    for axis in range(-field.ndim, 0):
        noise = noise + np.roll(noise, 1, axis)
    noise[..., rng.random(field.shape) < 0.05] = 1
    return (0 * field + xr.DataArray(noise, dims=("member", *sizes, *field.dims))).rename("field")


def case(name):
    if name == "levels":
        ds = Box(14, 40, nz=3).ds
        longest = lengths(ds.field).chunk(9)
        return ds.assign(field=ensemble(ds.field)), {"smooth": "1 km", "max_length": longest}
    if name == "fold":
        field = ensemble(tripolar(12, 44, "T", halo=True), time=2)
        return field.to_dataset(), {"min_length": "0.7 cells"}
    return ensemble(with_poles(9)).to_dataset(), {}


@pytest.mark.parametrize("name", ["levels", "fold", "poles"])
def test_an_estimate_on_tiles_equals_that_in_memory(name, monkeypatch):
    ds, options = case(name)
    expected = ds.diffcov.estimate("field", **options)
    monkeypatch.setattr(structured.Horizontal, "mesh", lambda *_: pytest.fail("a whole level"))
    lazy = ds.chunk({dim: size // 2 + 1 for dim, size in ds.field.sizes.items()})
    found = lazy.diffcov.estimate("field", **options).compute()
    assert (expected.flag & 8).any()
    xr.testing.assert_identical(found.flag, expected.flag)
    for key in set(expected) - {"angle", "flag"}:  # a circle has no angle
        slack = 1e-9 * float(abs(expected[key]).median())
        xr.testing.assert_allclose(found[key], expected[key], rtol=1e-7, atol=slack)


def test_unknown_lengths_on_a_large_level_are_the_median_of_their_square():
    found = ensemble(plane(16, 24)).diffcov.estimate(min_length="1 m", max_length="1e9 km")
    square = found.isel(y=slice(12), x=slice(12, 24))
    unknown = square.flag & 8 > 0
    expected = square.length_minor.where(~unknown).median()
    assert unknown.any()
    np.testing.assert_allclose(square.length_minor.values[unknown], expected, rtol=1e-6)


def test_a_fill_value_in_one_member_is_noticed_on_tiles():
    field = ensemble(plane(16, 24))
    field[{"member": 4, "y": 9, "x": 20}] = -9999
    with pytest.warns(xdc.GridWarning, match="-9999"):
        field.chunk(member=3, x=12).diffcov.estimate().compute()
