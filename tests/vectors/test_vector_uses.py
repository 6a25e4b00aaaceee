import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.flows import basin, largest, on_globe, rotation
from tests.synthetic import tripolar

CASES = {
    "globe": (lambda: on_globe(rotation(), 6, pole_rows=True), "700 km", {"lon": 30, "lat": 84}),
    "basin": (lambda: basin(60, 70), "1 km", {"xq": 5000, "yh": 6500}),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    make, length, at = CASES[request.param]
    return make(), length, at


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("divergent", [None, 0.2])
def test_lazy_data_stays_lazy_and_gives_the_same(case, divergent):
    (ds, length, _), vector = case, xdc.Vector("u", "v", divergent=divergent)
    lazy = ds.assign({name: ds[name].chunk(35) for name in "uv"})
    C, eager = (x.diffcov.operator(vector, horizontal=length) for x in (lazy, ds))
    with dask.config.set(scheduler=refuse):
        results = C.smooth(lazy), C.apply(lazy), C.sample(2, seed=1)
    for found, expected in zip(
        results, (eager.smooth(ds), eager.apply(ds), eager.sample(2, 1)), strict=True
    ):
        assert found.u.chunks[-2:] == lazy.u.chunks
        xr.testing.assert_allclose(found.compute(), expected, atol=1e-9)


def test_helmholtz_is_lazy(case):
    ds, vector = case[0], xdc.Vector("u", "v")
    lazy = ds.assign({name: ds[name].expand_dims(time=2).chunk(time=1) for name in "uv"})
    found = lazy.diffcov.helmholtz(vector)
    assert found.vorticity.chunks[0] == (1, 1)
    xr.testing.assert_allclose(found.isel(time=1), ds.diffcov.helmholtz(vector))


@pytest.mark.parametrize("divergent", [None, 0.2])
def test_a_saved_operator_gives_the_same(case, divergent, tmp_path):
    ds, length, at = case
    C = ds.diffcov.operator(xdc.Vector("u", "v", divergent=divergent), horizontal=length)
    C.save(tmp_path / "flow.nc")
    opened = xdc.open_operator(tmp_path / "flow.nc")
    xr.testing.assert_allclose(opened.apply(ds), C.apply(ds), atol=1e-12)
    xr.testing.assert_allclose(opened.correlation(at), C.correlation(at), atol=1e-12)


@pytest.mark.parametrize("method", ["3dvar", "psas"])
def test_one_observation_of_a_component_spreads_by_the_correlation(case, method):
    (ds, length, at), vector = case, xdc.Vector("u", "v")
    C, background = ds.diffcov.operator(vector, horizontal=length), ds[["u", "v"]]
    table = pd.DataFrame([{**at, "variable": "u", "value": float(ds.u.sel(at)) + 1, "error": 2}])
    found = xdc.analyse(background, xdc.Covariance(C, 2), table, method)
    column = C.correlation({**at, "variable": "u"})
    assert largest(found.increment - column / (1 + float(column.u.sel(at)))) < 1e-6
    assert largest(found.analysis - found.increment - background) < 1e-12


def test_a_vector_is_a_part_of_a_covariance_across_a_fold():
    field = tripolar(12, 32, "T", halo=True)
    ds, vector = (
        xr.Dataset(dict.fromkeys("uvt", 0 * field)),
        xdc.Vector("u", "v", axes="grid", divergent=0.1),
    )
    flow, scalar = (ds.diffcov.operator(name, horizontal="500 km") for name in (vector, "t"))
    parts = {vector: xdc.Covariance(flow, {"u": 1, "v": 2}), "t": xdc.Covariance(scalar)}
    B = xdc.MultivariateCovariance(parts)
    x, y, once = B.sample(seed=0), B.sample(seed=1), scalar.grid.area > 0
    products = [(B.apply(a) * b * once).to_array().sum() for a, b in ((x, y), (y, x))]
    np.testing.assert_allclose(*products, rtol=1e-10)
    place = {name: float(field[name][10, 9]) for name in ("lon", "lat")}
    table = pd.DataFrame([{**place, "variable": "v", "value": 1, "error": 1}])
    increment = xdc.analyse(ds, B, table).increment
    assert increment.v[10, 9] > 0.5
    np.testing.assert_allclose(increment.v[12, 2:-1], -increment.v[10, :1:-1][1:], atol=1e-9)
    assert not increment.t.fillna(0).any()


def test_a_low_and_a_high_pass_add_up_and_the_spectrum_is_the_energy_of_the_first(case):
    ds, vector = case[0], xdc.Vector("u", "v")
    wavelength = "8 km" if "wet" in ds else "9000 km"
    low, high = (
        ds.diffcov.smooth(vector, horizontal=kind(wavelength))
        for kind in (xdc.LowPass, xdc.HighPass)
    )
    assert largest(low + high - ds) < 1e-5
    if "wet" in ds:  # the mean over the cells, of which each has half of its four faces
        energy = sum(float((x**2).sum()) for x in low.values()) / (2 * int(ds.wet.sum()))
    else:
        energy = float((low.u**2 + low.v**2).weighted(ds.diffcov.grid(vector).area).mean()) / 2
    found = ds.diffcov.spectrum(vector, [wavelength])
    assert found.variance.item() == pytest.approx(energy, rel=2e-3)
    assert found.variance.units == "m2 s-2"


def test_no_flow_passes_between_regions():
    ds = basin()
    ds["side"] = (ds.xh > 5000) * ds.wet
    ds["u"] = ds.u.where(ds.xq > 5000, 0 * ds.u)
    ds["v"] = ds.v.where(ds.xh > 5000, 0 * ds.v)
    smooth = ds.diffcov.smooth(xdc.Vector("u", "v"), horizontal="3 km", regions="side")
    assert smooth.u.sel(xq=5000).isnull().all()
    assert abs(smooth.v.sel(xh=slice(5000))).max() == 0 < smooth.v.max()


def test_a_large_lazy_wind_is_filtered_without_reading_its_grid():
    ds, vector = on_globe(rotation(), 6), xdc.Vector("u", "v")
    lazy = ds.chunk(lon=30)
    with xdc.set_options(max_client_cells=100), dask.config.set(scheduler=refuse):
        C = lazy.diffcov.operator(vector, horizontal="700 km")
        smooth, sample = C.smooth(lazy), C.sample(seed=0)
        assert "not yet read" in repr(C._scalar)
    eager = ds.diffcov.operator(vector, horizontal="700 km")
    xr.testing.assert_allclose(smooth.compute(), eager.smooth(ds), atol=1e-6)
    xr.testing.assert_allclose(sample.compute(), eager.sample(seed=0), atol=0.05)


@pytest.mark.parametrize("staggered", [True, False])
@pytest.mark.parametrize("model", ["1 km", "2 cells", xdc.Matern("2.3 km", 3)], ids=str)
def test_flows_from_potentials_have_unit_variance_on_coarse_cells(model, staggered):
    ds = basin(44, 44, island=False)
    ds = ds if staggered else xr.Dataset(dict.fromkeys("uv", 0.0 * ds.wet))
    C = ds.diffcov.operator(xdc.Vector("u", "v", divergent=0.3), horizontal=model)
    impulse = 0 * ds[["u", "v"]]
    impulse["v"][22, 22] = 1
    variance = float((C.sqrt_adjoint(impulse) ** 2).to_array().sum())
    assert variance == pytest.approx(1, abs=0.004)
