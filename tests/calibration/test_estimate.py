import dask
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, fft_ensemble, plane


@pytest.mark.parametrize("formula", ["gaussian", "parabolic"])
@pytest.mark.parametrize("angle", [0, 30, -55])
def test_200_members_give_the_ellipse(formula, angle):
    found = (280 + 2 * fft_ensemble(200, 96, 10e3, 4e3, angle)).diffcov.estimate(formula=formula)
    assert float(found.length_major.median()) == pytest.approx(10e3, rel=0.05)
    assert float(found.length_minor.median()) == pytest.approx(4e3, rel=0.05)
    assert float(found.angle.median()) == pytest.approx(angle, abs=2)
    assert float(found["std"].mean()) == pytest.approx(2, rel=0.03)
    assert not found.flag.any()


@pytest.mark.parametrize("smooth", [None, "12 km"])
def test_ten_members_have_little_bias(smooth):
    many = fft_ensemble(400, 64, 6e3, 4e3).coarsen(member=10).construct(member=("case", "member"))
    found = many.diffcov.estimate(smooth=smooth)
    for average in (np.mean, np.median):
        assert average(found.length_x) == pytest.approx(6e3, rel=0.05)
        assert average(found.length_y) == pytest.approx(4e3, rel=0.05)
    assert (float(found.length_x.std()) < 900) == bool(smooth)


def test_the_round_trip_on_eorca1(eorca1):
    lat, lon = (np.radians(eorca1[name].astype(float)) for name in ("nav_lat", "nav_lon"))
    major = (300 + 100 * np.cos(lat) * np.cos(lon)).drop_attrs().assign_attrs(units="km")
    angle = (40 * np.sin(2 * lon) * np.cos(lat)).drop_attrs()
    model = xdc.Aspect(major, "180 km", angle)
    ensemble = eorca1.diffcov.sample("tos", 128, 0, horizontal=model, normalization="analytic")
    found = ensemble.diffcov.estimate(grid=eorca1.diffcov.grid("tos"))
    wet = eorca1.tos[0].notnull()
    assert (np.isfinite(found.length_major) == wet).all()
    offshore = wet.rolling(x=11, y=11, center=True, min_periods=1).min() > 0
    for region in (offshore, offshore & (lat > 1.4)):
        assert float((found.length_major / major).where(region).median()) == pytest.approx(
            1e3, rel=0.08
        )
        assert float(found.length_minor.where(region).median()) == pytest.approx(180e3, rel=0.08)
        assert float(abs(found.angle - angle).where(region).median()) < 8


def test_lazy_levels_give_the_same_in_one_pass():
    box = Box(9, 12, nz=4, periodic=True)
    ensemble = box.operator(horizontal="2 km", vertical="9 m").sample(9, seed=0).astype("float32")
    reads = []
    lazy = ensemble.chunk(member=2, depth=3, x=5)
    lazy = lazy.copy(
        data=lazy.data.map_blocks(lambda b: reads.append(1) or b, meta=lazy.data._meta)
    )
    found = lazy.diffcov.estimate(grid=box.grid, smooth="2 km")
    assert not reads
    (found,) = dask.compute(found, scheduler="synchronous")
    assert len(reads) == lazy.data.npartitions
    xr.testing.assert_allclose(
        found, ensemble.diffcov.estimate(grid=box.grid, smooth="2 km"), rtol=1e-6, atol=1e-15
    )
    assert_close(found["std"], ensemble.std("member", ddof=1), 1e-6)


def test_the_vertical_length():
    depth = np.cumsum(np.linspace(1, 3, 30))
    root = np.linalg.cholesky(np.exp(-((depth[:, None] - depth) ** 2) / 128) + 1e-9 * np.eye(30))
    noise = np.random.default_rng(0).normal(size=(300, 30, 16))
    ensemble = (
        plane(4, 4, depth=depth)
        .expand_dims(member=300)
        .copy(data=(root @ noise).reshape(300, 30, 4, 4))
    )
    np.testing.assert_allclose(ensemble.diffcov.estimate().length_z.mean(["x", "y"]), 8, rtol=0.05)


def test_on_triangles(triangles):
    ensemble = triangles.diffcov.sample(
        "field", 100, 0, horizontal=xdc.Aspect("200 km", "100 km", 20)
    )
    found = ensemble.diffcov.estimate(grid=triangles.diffcov.grid("field"))
    inner = (abs(triangles.lon) < 6) & (abs(triangles.lat) < 6)
    assert float(found.length_major[inner].median()) == pytest.approx(200e3, rel=0.08)
    assert float(found.angle[inner].median()) == pytest.approx(20, abs=3)


def test_limits_and_cells_without_spread_are_flagged_and_usable():
    ensemble = fft_ensemble(3, 32, 9e3, 2e3)
    ensemble[:, :5, :5], ensemble[1, 20, 20] = 7, np.nan
    found = ensemble.diffcov.estimate(min_length="1500 m", max_length="8 km", max_anisotropy=3)
    assert ((found.flag & 8) > 0).sum() == 26
    assert all((found.flag & bit).any() for bit in (1, 2, 4))
    assert found.length_minor.min() > 1499.99
    assert found.length_major.max() < 8000.01
    assert (found.length_major / found.length_minor).max() < 3.0001
    assert np.isfinite(ensemble[0].diffcov.apply(horizontal=xdc.Aspect.from_dataset(found))).all()


def test_era5_gives_a_working_operator(model_file):
    ds = model_file("era5_eda_members_DERIVED.nc").isel(time=0)
    found = ds.diffcov.estimate("t", dim="number", smooth="1000 km")
    assert all(np.isfinite(values).all() for values in found.values())
    assert 5e4 < found.length_major.median() < 1e6
    options = {"horizontal": xdc.Aspect.from_dataset(found), "vertical": found.length_z}
    result = ds.diffcov.correlation("t", {"lon": 30, "lat": 45, "isobaricInhPa": 500}, **options)
    assert float(result.max()) == pytest.approx(1, abs=0.01)


def test_too_few_members_are_refused():
    with pytest.raises(ValueError, match="at least three members"):
        fft_ensemble(2, 8, 2e3, 2e3).diffcov.estimate()
    with pytest.raises(ValueError, match="dim="):
        fft_ensemble(5, 8, 2e3, 2e3).diffcov.estimate("number")
