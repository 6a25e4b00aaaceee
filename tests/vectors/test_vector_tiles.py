"""Vectors on large lazy grids, read tile by tile, against the same in memory."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from zarr.storage import MemoryStore

import xdiffcov as xdc
from tests.chunks.test_mesh_tiles import lazily, strip  # noqa: F401
from tests.chunks.test_tiles import small_is_large  # noqa: F401
from tests.flows import basin, divergence, largest
from tests.synthetic import tripolar
from tests.vectors.test_placing import component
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


def operator_of(case, ds, **more):
    _, given, length = CASES[case]
    options = {"horizontal": length, "solver": "chebyshev", "mask": "wet" if "wet" in ds else None}
    return ds.diffcov.operator(xdc.Vector("u", "v", **given, **more), **options)


@pytest.mark.parametrize("case", [case for case in CASES if "T fold" not in case])
def test_means_equal_those_in_memory(case, compare):
    compare(lambda ds: operator_of(case, ds).smooth(ds), CASES[case][0]())


@pytest.mark.parametrize("case", ["faces at an F fold", "transports on outer faces"])
def test_means_around_gaps_equal_those_in_memory(case, compare):
    ds, rng = CASES[case][0](), np.random.default_rng(0)
    holed = ds.assign({name: ds[name].where(rng.random(ds[name].shape) > 0.2) for name in "uv"})
    compare(lambda x: operator_of(case, x).smooth(x), holed)


def test_a_mixture_on_faces_equals_that_in_memory(compare):
    ds = basin(12, 110)
    model = xdc.Mixture(["1 km", "1.5 km"], [ds.xh / 1e5, 0.5])
    options = {"horizontal": model, "normalization": "analytic"}
    compare(lambda x: x.diffcov.sample(xdc.Vector("u", "v"), 1, 0, **options), ds)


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


def over_the_poles():
    lines = {"lat": np.arange(-87.0, 90, 6), "lon": np.arange(2.0, 360, 4)}
    lines |= {"lat_v": np.arange(-84.0, 90, 6), "lon_u": np.arange(0.0, 360, 4)}
    units = {"lat": "degrees_north", "lon": "degrees_east"}
    ds = xr.Dataset(coords={k: (k, v, {"units": units[k[:3]]}) for k, v in lines.items()})
    return ds.assign(u=0 * ds.lat + ds.lon_u / 90, v=ds.lat_v / 90 + 0 * ds.lon)


def curvilinear_cap():
    x, y = np.arange(0.0, 361, 3), np.arange(51.0, 91, 3)
    u = component("u", x, y - 1.5, ("eta_u", "xi_u"), "{}_u")
    return xr.Dataset({"u": u, "v": component("v", x[1:] - 1.5, y, ("eta_v", "xi_v"), "{}_v")})


@pytest.mark.parametrize(
    ("make", "length"), [(over_the_poles, "300 km"), (curvilinear_cap, "50 km")]
)
def test_a_pole_is_a_corner_of_tiles_that_hold_only_some_of_its_cells(make, length, compare):
    vector, options = xdc.Vector("u", "v", divergent=0), {"solver": "chebyshev"}
    compare(lambda ds: ds.diffcov.sample(vector, 1, 0, horizontal=length, **options), make())


def with_levels(ds, cells):
    """Three levels over a rough bottom, whose last cells are cut off."""
    depth = xr.Variable("depth", [5.0, 15, 25], {"units": "m", "positive": "down"})
    bottom = cells.copy(data=np.random.default_rng(2).uniform(12, 50, cells.shape))
    thickness = (bottom.variable - depth + 5).clip(0, 10).transpose("depth", ...)
    ds = ds.assign({name: ds[name].expand_dims(depth=3) for name in "uv"})
    ds = ds.assign(wet=cells.variable & (thickness > 1), thkcello=thickness)
    ds["wet"] = ds.wet.transpose("depth", ...)
    ds.thkcello.attrs = {"standard_name": "cell_thickness", "units": "m"}
    return ds.assign_coords(depth=depth)


POTENTIALS = [
    ("along the grid", {"j": [15, 3], "i": [60, 70], "variable": "v"}),
    ("faces at an F fold", {"j": [15, 15], "i": [20, 60], "variable": "v"}),
    ("faces at a T fold", {"lon": -134.8, "lat": 88.9, "variable": "u"}),
    ("transports on outer faces", {"x": 110_000, "y": 0, "variable": "u"}),
    ("one opening", {"x": 3000, "y": 64_000, "variable": "v"}),
]


@pytest.mark.parametrize(("case", "at"), POTENTIALS)
def test_flows_from_potentials_equal_those_in_memory(case, at, compare):
    def everything(ds):
        C = operator_of(case, ds, divergent=0.3)
        results = {"": C.sample(2, seed=3), "applied ": C.apply(ds), "column ": C.correlation(at)}
        variables = {f"{k}{name}": x[name].variable for k, x in results.items() for name in "uv"}
        return xr.Dataset(variables)

    compare(everything, CASES[case][0]())


@pytest.mark.parametrize("staggered", [True, False])
def test_tasks_save_and_open_potentials_with_levels_and_lengths(staggered, compare, tmp_path):
    ds = basin(12, 70) if staggered else pair(basin(12, 70).wet * 0.0).assign(wet=basin(12, 70).wet)
    ramp = 1 + (ds.xh + ds.yh).transpose("yh", "xh") / 1e5
    lengths = {
        "horizontal": ramp.assign_attrs(units="km"),
        "vertical": (9 * ramp).assign_attrs(units="m"),
    }

    def sample(ds):
        C = ds.diffcov.operator(xdc.Vector("u", "v", divergent=0.2), mask="wet", **lengths)
        if ds.chunks:
            C.save(tmp_path / "flow.zarr")
            C = xdc.open_operator(tmp_path / "flow.zarr")
        return C.sqrt(C.sqrt_adjoint(C.sample(seed=1)))

    compare(sample, with_levels(ds.fillna(0), ds.wet))


def test_tiles_make_a_flow_without_divergence_and_no_task_holds_a_level(small_is_large):  # noqa: F811
    ds, sizes = basin(12, 400), []
    lazy = ds.chunk(xh=50, xq=50)
    C = lazy.diffcov.operator(xdc.Vector("u", "v", divergent=0), horizontal="1 km")
    with Callback(posttask=lambda _, result, *__: sizes.append(getattr(result, "shape", ())[-1:])):
        sample = C.sample(seed=0).persist(scheduler="synchronous", optimize_graph=False)
    assert max(sizes) < (200,)
    assert np.abs(divergence(sample)).max() < 1e-14 < 0.5 < sample.u.std()


@pytest.mark.parametrize("divergent", [None, 0.3])
def test_flows_on_a_mesh_equal_those_in_memory(divergent, lazily):  # noqa: F811
    def flow(field):
        ds, vector = pair(field.compute()), xdc.Vector("u", "v", divergent=divergent)
        ds = ds.chunk(field.chunksizes) if field.chunks else ds
        C = ds.diffcov.operator(vector, horizontal="15 km", normalization="analytic")
        if field.chunks:
            C.save(store := MemoryStore())
        again = xdc.open_operator(store) if field.chunks else C
        column = C.correlation({"lon": 20, "lat": 0.3, "variable": "u"})
        return C.apply(ds).u + column.v + again.apply(ds).v

    field = strip()
    xr.testing.assert_allclose(lazily(flow, field, {"ncol": 900}), flow(field), 0, 1e-9)


@pytest.mark.parametrize("levels", [False, True])
def test_a_chunk_of_land_may_lie_beside_water(levels, small_is_large):  # noqa: F811
    ds = basin(12, 160)
    ds["wet"] = ds.wet & (ds.xh > 56_000)
    ds = with_levels(ds.fillna(0), ds.wet) if levels else ds
    options = {"horizontal": "1 km", "solver": "chebyshev", "mask": "wet"}
    found, expected = (
        x.diffcov.apply(xdc.Vector("u", "v"), **options) for x in (ds.chunk(xh=55, xq=55), ds)
    )
    xr.testing.assert_allclose(found, expected, 0, 1e-10)
