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


@pytest.mark.parametrize(
    ("case", "call"),
    [(case, "smooth") for case in CASES if "T fold" not in case]
    + [("faces at a T fold", "sample")],
)
def test_results_equal_those_in_memory(case, call, compare):
    make, given, length = CASES[case]
    ds, vector = make(), xdc.Vector("u", "v", **given)
    options = {"horizontal": length, "solver": "chebyshev", "mask": "wet" if "wet" in ds else None}
    options |= {"seed": 3} if call == "sample" else {}
    compare(lambda ds: getattr(ds.diffcov, call)(vector, **options), ds)
