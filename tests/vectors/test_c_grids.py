import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import xdiffcov as xdc
from tests.flows import RADIUS, basin, divergence, largest, matrix_of, rotation, unit_vectors

FLOW = xdc.Vector("u", "v")


def curl(ds):
    """On the inner corners of a basin. It is NaN on coasts."""
    return (np.diff(ds.v.values[..., 1:-1, :]) - np.diff(ds.u.values[..., 1:-1], axis=-2)) / 1e3


def test_smoothing_is_the_exponential_of_the_vector_laplacian():
    ds = basin(10, 12)
    known = [ds[name].notnull().values for name in "uv"]
    unit = np.eye(sum(k.sum() for k in known))
    impulses = ds[["u", "v"]].expand_dims(member=len(unit)).copy(deep=True)
    impulses.u.values[:, known[0]], impulses.v.values[:, known[1]] = np.hsplit(
        unit, [known[0].sum()]
    )
    rows = np.hstack(
        [np.nan_to_num(f(impulses)).reshape(len(unit), -1) for f in (divergence, curl)]
    )
    C = ds.diffcov.operator(FLOW, horizontal="2 km", tol=1e-9)
    np.testing.assert_allclose(matrix_of(C.smooth, ds), expm(-2e6 * rows @ rows.T), atol=1e-9)


@pytest.mark.parametrize("solver", ["chebyshev", "implicit"])
@pytest.mark.parametrize("model", ["3 km", xdc.Matern("3 km", 3)], ids=str)
def test_the_divergence_of_the_smoothed_flow_is_the_smoothed_divergence(model, solver):
    ds = basin()
    smooth = ds.diffcov.smooth(FLOW, horizontal=model, solver=solver)
    ds["spreading"] = ds.wet.copy(data=divergence(ds))
    expected = ds.diffcov.smooth("spreading", horizontal=model, tol=1e-10).fillna(0)
    assert abs(divergence(smooth) - expected).max() < 1e-6 * abs(ds.spreading).max()
    assert smooth.isnull().equals(ds[["u", "v"]].isnull())


def test_reversed_and_one_sided_arrays_give_the_same_flow():
    ds = basin()
    expected = ds.diffcov.smooth(FLOW, horizontal="2 km")
    reverse = {"yh": slice(None, None, -1), "yq": slice(None, None, -1)}
    for cut in (reverse, {"xq": slice(1, None), "yq": slice(-1)}):
        part = ds.isel(cut).transpose("xh", "xq", ...)
        assert largest(part.diffcov.smooth(FLOW, horizontal="2 km") - expected) < 1e-6
        found, whole = part.diffcov.helmholtz(FLOW), ds.diffcov.helmholtz(FLOW)
        assert largest(found - whole) < 1e-8


@pytest.mark.parametrize("cut", [slice(None), slice(1, None), slice(1, -1)], ids=str)
def test_a_uniform_flow_crosses_open_edges_and_noise_there_is_damped(cut):
    noise = basin(20, 24, island=False, rim=False).isel(xq=cut, yq=cut)
    uniform = noise.assign(u=0 * noise.u + 3, v=0 * noise.v - 2)
    C = noise.diffcov.operator(FLOW, horizontal="4 km")
    assert largest(C.smooth(uniform) - uniform) < 1e-5
    assert largest(C.smooth(noise)) < 0.8


def test_closed_edges_are_walls():
    ds = basin(island=False, rim=False)
    smooth = ds.diffcov.smooth(xdc.Vector("u", "v", closed=True), horizontal="2 km")
    assert smooth.u.isel(xq=[0, -1]).isnull().all()


def test_rotation_over_the_poles_comes_back_on_a_c_grid():
    lines = {"lat": np.arange(-88.0, 90, 4), "lon": np.arange(2.0, 360, 4)}
    lines |= {"lat_v": np.arange(-86.0, 90, 4), "lon_u": np.arange(0.0, 360, 4)}
    units = {"lat": "degrees_north", "lon": "degrees_east"}
    ds = xr.Dataset(coords={k: (k, v, {"units": units[k[:3]]}) for k, v in lines.items()})
    for name, (y, x), axis in (("u", ("lat", "lon_u"), 1), ("v", ("lat_v", "lon"), 2)):
        frame = unit_vectors(lines[x], lines[y][:, None])
        ds[name] = (y, x), (rotation()(frame[0]) * frame[axis]).sum(-1)
    gain = np.exp(-((500e3 / RADIUS) ** 2))
    assert largest(ds.diffcov.smooth(FLOW, horizontal="500 km") - gain * ds) < 0.003


@pytest.mark.parametrize("size", [(9, 11), (24, 28)])
def test_the_correlation_is_symmetric_with_unit_variance_beside_coasts(size):
    ds = basin(*size)
    C = ds.diffcov.operator(FLOW, horizontal="3 km")
    matrix = matrix_of(C.apply, ds)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-10)
    assert np.sqrt(np.mean((matrix.diagonal() ** 0.5 - 1) ** 2)) < 0.004
    assert xdc.adjoint_error(C.sqrt, C.sqrt_adjoint, ds[["u", "v"]]) < 1e-12
    again = ds.diffcov.operator(FLOW, horizontal="3 km", normalization=C.normalization)
    assert largest(again.apply(ds) - C.apply(ds)) < 1e-12
    found = C.correlation({"xq": 3000, "yh": 2500})
    assert float(found.u.sel(xq=3000, yh=2500)) == pytest.approx(1, abs=0.02)


def test_samples_without_divergence_have_none_and_unit_variance_in_open_water():
    ds = basin(40, 44, island=False)
    C = ds.diffcov.operator(xdc.Vector("u", "v", divergent=0), horizontal="4 km")
    sample = C.sample(48, seed=0)
    assert np.abs(divergence(sample)).max() < 1e-14
    assert sample.isel(member=0, drop=True).isnull().equals(ds[["u", "v"]].isnull())
    assert float((sample.u[:, 10:-10, 10:-10] ** 2).mean()) == pytest.approx(1, abs=0.12)
    assert xdc.adjoint_error(C.sqrt_adjoint, C.sqrt, ds[["u", "v"]]) < 1e-12


@pytest.mark.parametrize("rim", [True, False])
def test_helmholtz_puts_the_flow_about_an_island_in_the_streamfunction(rim):
    ds = basin(rim=rim)
    found = ds.diffcov.helmholtz(FLOW)
    rotational = xr.Dataset({"u": found.u_rotational, "v": found.v_rotational})
    divergent = xr.Dataset({"u": found.u_divergent, "v": found.v_divergent})
    assert largest(rotational + divergent - ds) < 1e-12
    assert np.abs(divergence(rotational)).max() < 1e-14
    assert np.nanmax(np.abs(curl(divergent))) < 1e-14
    np.testing.assert_allclose(found.divergence.fillna(0), divergence(ds), atol=1e-15)
    np.testing.assert_allclose(found.vorticity[1:-1, 1:-1], curl(ds), atol=1e-15)
    psi, chi = found.streamfunction.values, found.velocity_potential.values
    assert np.nanmax(np.abs(rotational.u + np.diff(psi, axis=0) / 1e3)) < 1e-10
    assert np.nanmax(np.abs(divergent.v[1:-1] - np.diff(chi, axis=0) / 1e3)) < 1e-10
    assert np.ptp(psi[4:8, 9]) < 1e-9 < abs(psi[4, 9] - psi[-4, 4])


def test_a_varying_length_keeps_a_uniform_flow_and_makes_no_divergence():
    ds = basin(20, 24, island=False, rim=False)
    length = (1 + ds.xh / 8000 + ds.yh / 9000).assign_attrs(units="km")
    C, uniform = ds.diffcov.operator(FLOW, horizontal=length), 0 * ds[["u", "v"]] + 1
    psi = np.random.default_rng(0).normal(size=(21, 25))
    eddies = ds.assign(u=ds.u.copy(data=-np.diff(psi, axis=0)), v=ds.v.copy(data=np.diff(psi)))
    assert largest(C.smooth(uniform) - uniform) < 1e-5
    assert np.abs(divergence(C.smooth(eddies))).max() < 1e-14


def test_a_mixture_with_varying_weights_is_the_weighted_sum_of_its_terms(tmp_path):
    ds = basin(10, 12)
    model = xdc.Mixture(["1 km", "3 km"], [ds.xh / 12_000, 1 - ds.xh / 12_000])
    C = ds.diffcov.operator(FLOW, horizontal=model, normalization="exact", tol=1e-9)
    # A face has the weights of the cell with its indices.
    share = ds[["u", "v"]].assign(u=0 * ds.u + (ds.xq + 500) / 12_000, v=0 * ds.v + ds.xh / 12_000)
    share = np.concatenate([x.values[x.notnull().values] for x in share.values()])
    expected = 0
    for length, weight in (("1 km", share), ("3 km", 1 - share)):
        term = matrix_of(ds.diffcov.operator(FLOW, horizontal=length, tol=1e-9).smooth, ds)
        expected = expected + np.sqrt(np.outer(weight, weight)) * term
    expected /= np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    C.save(tmp_path / "sum.nc")
    for operator in (C, xdc.open_operator(tmp_path / "sum.nc")):
        np.testing.assert_allclose(matrix_of(operator.apply, ds), expected, atol=1e-6)
    assert largest(C.sqrt(C.sqrt_adjoint(ds)) - C.apply(ds)) < 1e-12
    with pytest.raises(ValueError, match="would give divergence"):
        C.smooth(ds)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (xdc.Aspect("3 km", "1 km", 30), "depends on direction"),
        (xdc.Mixture(["1 km", xdc.Aspect("3 km", "1 km", 30)]), "depends on direction"),
        (xdc.RecursiveGaussian("3 km"), "not a function of the Laplacian"),
    ],
    ids=str,
)
def test_a_model_that_a_c_grid_cannot_have_is_refused(model, cause):
    with pytest.raises(ValueError, match=f"{cause}.*centres of the cells"):
        basin().diffcov.smooth(FLOW, horizontal=model)


@pytest.mark.parametrize("model", ["2 km", xdc.LowPass("12 km")], ids=str)
def test_gaps_in_a_uniform_flow_leave_it_as_it_is(model):
    ds, rng = basin(70, 70, island=False, rim=False), np.random.default_rng(0)
    ds = ds.assign(u=0 * ds.u + 3, v=0 * ds.v - 2)
    C, holed = ds.diffcov.operator(FLOW, horizontal=model), ds.copy(deep=True)
    for name in "uv":
        holed[name][30:40, 30:40] += np.where(rng.random((10, 10)) < 0.3, np.nan, 0)
    assert largest(C.smooth(holed) - ds) < 1e-3
