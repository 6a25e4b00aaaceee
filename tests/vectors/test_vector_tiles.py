"""Vectors on large lazy grids, read tile by tile, against the same in memory."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.chunks.test_tiles import small_is_large  # noqa: F401
from tests.flows import basin, largest
from tests.synthetic import tripolar
from xdiffcov.grid import structured
from xdiffcov.runtime.cache import Cache
from xdiffcov.vectors import staggered


def pair(field):
    noise = np.random.default_rng(1).normal(size=(2, *field.shape))
    return xr.Dataset({"u": field + noise[0], "v": field * noise[1]})


def at_fold(pivot):
    field = tripolar(16, 80, pivot, halo=pivot == "T")
    return pair(field.fillna(0)).assign(wet=field.notnull())


def transports():
    ds = basin(12, 110, rim=False)
    return ds.assign({name: ds[name].assign_attrs(units="Sv") for name in "uv"})


def one_opening():
    """The edge that the arrays leave out is a wall only if all of the opposite one is."""
    ds = basin(130, 14, rim=False).isel(xq=slice(1, None), yq=slice(1, None))
    ds["u"][:, -1] = ds["v"][-1] = np.nan
    ds["u"][20, -1] = 1
    return ds.drop_vars("wet")


CASES = {
    "along the grid": (lambda: pair(tripolar(16, 80, "T", halo=True)), {"axes": "grid"}, "50 km"),
    "faces at an F fold": (lambda: at_fold("F"), {"staggered": True}, "50 km"),
    "faces at a T fold": (lambda: at_fold("T"), {"staggered": True}, "50 km"),
    "transports on outer faces": (transports, {}, "1 km"),
    "one opening": (one_opening, {}, "1 km"),
}


@pytest.fixture
def compare(small_is_large, monkeypatch):  # noqa: F811
    """Checks a function of lazy data against the same in memory. No whole level may be read."""

    def check(function, ds):
        chunks = {dim: size // 2 + 1 for dim, size in ds.sizes.items() if size > 20}
        with monkeypatch.context() as patch:
            patch.setattr(structured.Horizontal, "mesh", lambda *_: pytest.fail("a whole level"))
            lazy = function(ds.chunk(chunks))
            assert isinstance(lazy.u.data, da.Array)
            found = lazy.compute()
        expected = function(ds)
        xr.testing.assert_allclose(found, expected, 0, 1e-11 * largest(expected))

    monkeypatch.setattr(staggered, "_DOMAINS", Cache(3))  # those made before were not large
    return check


def operator_of(case, ds):
    _, given, length = CASES[case]
    options = {"horizontal": length, "solver": "chebyshev", "mask": "wet" if "wet" in ds else None}
    return ds.diffcov.operator(xdc.Vector("u", "v", **given), **options)


@pytest.mark.parametrize("case", [case for case in CASES if "T fold" not in case])
def test_means_equal_those_in_memory(case, compare):
    compare(lambda ds: operator_of(case, ds).smooth(ds), CASES[case][0]())


def test_samples_equal_those_in_memory(compare):
    compare(lambda ds: operator_of("faces at a T fold", ds).sample(seed=3), at_fold("T"))


@pytest.mark.parametrize(
    ("case", "at"),
    [
        ("along the grid", {"j": [15, 3], "i": [60, 70], "variable": "v"}),
        ("faces at an F fold", {"j": [15, 15], "i": [20, 60], "variable": "v"}),
        ("faces at a T fold", {"lon": -134.8, "lat": 88.9}),
        ("transports on outer faces", {"x": 110_000, "y": 0}),
    ],
)
def test_correlations_equal_those_in_memory(case, at, compare):
    compare(lambda ds: operator_of(case, ds).correlation(at), CASES[case][0]())


def test_a_correlation_is_the_response_to_an_impulse_and_refuses_land(small_is_large):  # noqa: F811
    depth = xr.Variable("depth", [5.0, 15, 30], {"units": "m", "positive": "down"})
    ds = (0 * basin(12, 60)[["u", "v"]]).expand_dims(depth=3).assign_coords(depth=depth)
    ds.coords.update(basin(12, 60).coords)
    options = {"horizontal": "1 km", "vertical": "10 m", "normalization": "analytic"}
    C, eager = (x.diffcov.operator(xdc.Vector("u", "v"), **options) for x in (ds.chunk(31), ds))
    column = C.correlation({"x": 9400, "y": 4100, "depth": 14, "variable": "v"})
    ds["v"] = ds.v + (ds.xh == 9500) * (ds.yq == 4000) * (ds.depth == 15)
    xr.testing.assert_allclose(column, eager.apply(ds), atol=1e-5)
    with pytest.raises(ValueError, match=r"yh=4500.* is on land"):
        C.correlation({"x": 31_000, "y": 4500, "depth": 5})


@pytest.mark.parametrize("case", ["along the grid", "faces at an F fold", "one opening"])
def test_tasks_save_and_open_an_operator(case, compare, tmp_path):
    def apply(ds):
        C = operator_of(case, ds)
        if ds.chunks:
            C.save(tmp_path / "flow.zarr")
            C = xdc.open_operator(tmp_path / "flow.zarr", C.grid)
        return C.apply(ds)

    compare(apply, CASES[case][0]())
    with pytest.raises(ValueError, match="another grid"):
        xdc.open_operator(tmp_path / "flow.zarr", tripolar(12, 32, "T").diffcov.grid())
