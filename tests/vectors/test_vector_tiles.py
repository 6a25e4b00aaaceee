"""Vectors on large lazy grids, read tile by tile, against the same in memory."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.chunks.test_tiles import islands, sheared, small_is_large, with_poles  # noqa: F401
from tests.flows import basin, largest
from tests.synthetic import lat_lon, tripolar
from xdiffcov.grid import structured
from xdiffcov.vectors import staggered


def pair(field, **vector):
    noise = np.random.default_rng(1).normal(size=(2, *field.shape))
    return xr.Dataset({"u": field + noise[0], "v": field * noise[1]}), vector


def faces(field, ahead=True):
    """A C grid with one u and one v for each cell of a field, which gives the mask."""
    ds, _ = pair(field.fillna(0))
    return ds.assign(wet=field.notnull()), {"staggered": True}


def open_basin(cut):
    ds = basin(40, 100, rim=False).isel(cut)
    return ds, {}


def walled_basin():
    """The edge that the arrays leave out is a wall only if all of the opposite one is."""
    ds = basin(130, 40, rim=False).isel(xq=slice(1, None), yq=slice(1, None))
    ds["u"][:, -1] = ds["v"][-1] = np.nan
    ds["u"][18, -1] = 1
    return ds.drop_vars("wet"), {}


def ringed(field):
    return field.assign_coords(x=field.x.assign_attrs(modulo=90e3))


CASES = {
    "poles": (lambda: pair(with_poles(10)), "500 km"),
    "along a fold": (lambda: pair(tripolar(30, 100, "T", halo=True), axes="grid"), "90 km"),
    "along a shear": (lambda: pair(sheared(40, 60), axes="grid"), "1 km"),
    "outer faces": (lambda: open_basin({}), "2 km"),
    "inner faces": (lambda: open_basin({"xq": slice(1, -1), "yq": slice(1, -1)}), "2 km"),
    "one opening": (walled_basin, "1 km"),
    "faces of a globe": (lambda: faces(islands(lat_lon(3, -75, 75))), "300 km"),
    "faces at an F fold": (lambda: faces(tripolar(40, 120, "F")), "50 km"),
    "faces at a T fold": (lambda: faces(tripolar(40, 120, "T", halo=True)), "50 km"),
}


@pytest.fixture
def compare(small_is_large, monkeypatch):  # noqa: F811
    """Checks a function of lazy data against the same in memory. No whole level may be read."""

    def check(function, ds, tolerance=1e-11):
        chunks = {dim: size // 3 + 1 for dim, size in ds.sizes.items()}
        with monkeypatch.context() as patch:
            patch.setattr(structured.Horizontal, "mesh", lambda *_: pytest.fail("a whole level"))
            lazy = function(ds.chunk(chunks))
            assert isinstance(lazy.u.data, da.Array)
            found = lazy.compute()
        expected = function(ds)
        xr.testing.assert_allclose(found, expected, 0, tolerance * largest(expected))

    monkeypatch.setattr(staggered, "_DOMAINS", type(staggered._DOMAINS)(3))
    return check


def options_for(ds, length):
    return {"horizontal": length, "solver": "chebyshev", "mask": "wet" if "wet" in ds else None}


@pytest.mark.parametrize("case", CASES)
def test_smoothing_equals_that_in_memory(case, compare):
    (ds, given), length = CASES[case][0](), CASES[case][1]
    vector = xdc.Vector("u", "v", **given)
    compare(lambda ds: ds.diffcov.smooth(vector, **options_for(ds, length)), ds)


@pytest.mark.parametrize("case", ["along a fold", "outer faces", "faces at a T fold"])
@pytest.mark.parametrize("call", ["apply", "sample", "normalization"])
def test_all_results_equal_those_in_memory(case, call, compare):
    (ds, given), length = CASES[case][0](), CASES[case][1]
    vector, more = xdc.Vector("u", "v", **given), {"seed": 3} if call == "sample" else {}
    options = options_for(ds, length) | more
    compare(lambda ds: getattr(ds.diffcov, call)(vector, **options), ds, 1e-9)
