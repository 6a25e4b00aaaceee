import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import block_diag

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, dense, fft_ensemble, plane, tripolar

METHODS = ["3dvar", "psas"]


def scattered(field, count, seed=0):
    """Observations inside a box, and their interpolation matrix from SciPy."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {d: rng.uniform(field[d].min(), field[d].max(), count) for d in field.dims}
    )
    identity = np.eye(field.size).reshape(*field.shape, -1)
    matrix = RegularGridInterpolator([field[d].values for d in field.dims], identity)(table.values)
    return table.assign(value=rng.normal(size=count), error=rng.uniform(0.2, 1, count)), matrix


def blue(covariance, matrix, table, background):
    gain = (
        covariance
        @ matrix.T
        @ np.linalg.inv(matrix @ covariance @ matrix.T + np.diag(table.error**2))
    )
    return gain @ (
        table.value.values - matrix @ background
    ), covariance - gain @ matrix @ covariance


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("depth", [None, np.array([90.0, 40, 15, 5])])
def test_the_analysis_is_the_dense_best_estimate(method, depth):
    field = plane(9, 11, depth=depth)
    C = field.diffcov.operator(horizontal="2 km", vertical=None if depth is None else "30 m")
    std = 1 + field**2 / 4
    table, matrix = scattered(field, 40)
    covariance = dense(C) * np.outer(std, std)
    expected, _ = blue(covariance, matrix, table, field.values.ravel())
    result = xdc.analyse(field, xdc.Covariance(C, std), table, method)
    assert result.converged
    np.testing.assert_allclose(result.increment.values.ravel(), expected, atol=1e-6)
    assert_close(result.analysis, field + result.increment, 1e-14)
    before = table.value - matrix @ field.values.ravel()
    np.testing.assert_allclose(result.observations["before"], before, atol=1e-12)
    np.testing.assert_allclose(result.observations["after"], before - matrix @ expected, atol=1e-6)
    least = before @ np.linalg.solve(
        matrix @ covariance @ matrix.T + np.diag(table.error**2), before
    )
    assert result.cost[[0, -1]] == pytest.approx(
        [((before / table.error) ** 2).sum() / 2, least / 2]
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_single_observation_gives_the_scaled_correlation_across_a_fold(method):
    field = tripolar(12, 40, "T", halo=True).expand_dims(time=1)
    C = field.diffcov.operator(horizontal="400 km")
    at = {name: float(field[name][11, 9]) for name in ("lon", "lat")}
    table = xr.Dataset({**at, "value": float(field[0, 11, 9]) + 1, "error": 1.0})
    result = xdc.analyse(field, xdc.Covariance(C, 2), table, method)
    assert result.increment.dims == field.dims
    assert_close(result.increment[0], 0.8 * C.correlation(at), 1e-7)


def test_the_perturbed_ensemble_gives_the_analysis_error():
    field = plane(6, 7)
    C = field.diffcov.operator(horizontal="2 km")
    table, matrix = scattered(field, 4)
    expected = np.diag(blue(dense(C), matrix, table, field.values.ravel())[1]) ** 0.5
    found = xdc.analyse(field, xdc.Covariance(C), table, "psas", members=200).error
    np.testing.assert_allclose(found.values.ravel(), expected, rtol=0.15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weak", [False, True])
def test_4dvar_is_the_kalman_smoother(method, weak):
    field, steps = plane(5, 8), 3
    C, short = (field.diffcov.operator(horizontal=length) for length in ("2 km", "1 km"))
    model = xdc.Linear(
        lambda x: 0.3 * x + 0.7 * x.roll(x=1), lambda y: 0.3 * y + 0.7 * y.roll(x=-1)
    )
    table, matrix = scattered(field, 30)
    table["step"] = np.arange(30) % (steps + 1)
    options = {"model": model, "model_error": xdc.Covariance(short, 0.3) if weak else None}
    result = xdc.analyse(field, xdc.Covariance(C), table, method, **options)

    step = np.kron(np.eye(5), 0.3 * np.eye(8) + 0.7 * np.roll(np.eye(8), 1, axis=0))
    # The filter carries all earlier states along, which makes it a smoother.
    mean, covariance = field.values.ravel(), dense(C)
    for k in range(steps + 1):
        if k:
            grow = np.vstack([np.eye(40 * k), np.pad(step, ((0, 0), (40 * k - 40, 0)))])
            added = block_diag(np.zeros((40 * k,) * 2), weak * 0.09 * dense(short))
            mean, covariance = grow @ mean, grow @ covariance @ grow.T + added
        rows = np.pad(matrix[table.step == k], ((0, 0), (40 * k, 0)))
        increment, covariance = blue(covariance, rows, table[table.step == k], mean)
        mean = mean + increment
    np.testing.assert_allclose(result.analysis.values.ravel(), mean, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_hybrid_of_two_variables_is_the_dense_best_estimate(method):
    field = plane(6, 7)
    C, wide = (field.diffcov.operator(horizontal=length) for length in ("1500 m", "4 km"))
    parts = {"t": xdc.Covariance(C), "s": xdc.Covariance(C, 0.2)}
    static = xdc.MultivariateCovariance(parts, xdc.Regression({"s": {"t": 0.5}}))
    members = static.sample(5, seed=1)
    B = 0.4 * static + 0.6 * xdc.EnsembleCovariance(members, wide)
    sample = np.cov(np.hstack([members[name].values.reshape(5, -1) for name in "ts"]).T)
    covariance = 0.4 * np.kron([[1, 0.5], [0.5, 0.29]], dense(C)) + 0.6 * sample * np.tile(
        dense(wide), (2, 2)
    )
    table, matrix = scattered(field, 12)
    table["variable"] = ["t", "s", "t"] * 4
    matrix = np.hstack([matrix * (table.variable == name).values[:, None] for name in "ts"])
    expected, _ = blue(covariance, matrix, table, np.tile(field.values.ravel(), 2))
    result = xdc.analyse(xr.Dataset({"t": field, "s": field}), B, table, method)
    np.testing.assert_allclose(result.increment.to_dataarray().values.ravel(), expected, atol=1e-6)


def test_every_adjoint():
    box = Box(7, 8, nz=3, seed=2)
    x, surface = box.ds.field, box.ds.field.isel(depth=0, drop=True).drop_attrs(deep=False)
    C = box.operator(horizontal=xdc.Mixture(["1 km", "2 km"], [x**2, 1]), vertical="5 m")
    one, flat = (
        xdc.Covariance(C, abs(x)),
        xdc.Covariance(surface.diffcov.operator(horizontal="1 km")),
    )
    balances = [xdc.Regression({"psi": {"chi": x}, "ssh": {"psi": x}}), xdc.Winds(box.grid)]
    several = xdc.MultivariateCovariance({"psi": one, "chi": one, "ssh": flat}, balances)
    ensemble = xdc.EnsembleCovariance(one.sample(4, seed=0), C)
    for B in (one, several, ensemble, 2 * one + ensemble):
        state = B.sample(2, seed=0).isel(member=0, drop=True)
        assert xdc.adjoint_error(B.sqrt_adjoint, B.sqrt, state) < 1e-12
        xr.testing.assert_allclose(B.sqrt(B.sqrt_adjoint(state)), B.apply(state), atol=1e-12)
    H = xdc.Interpolation(box.grid, scattered(x, 30)[0])
    assert xdc.adjoint_error(H.apply, H.adjoint, x) < 1e-12
    assert xdc.adjoint_error(C.smooth, C.smooth, x) > 1e-3


def test_the_dot_product_test_counts_copies_once():
    field = tripolar(12, 40, "T", halo=True)
    C = field.diffcov.operator(horizontal="400 km")
    assert xdc.adjoint_error(C.sqrt, C.sqrt_adjoint, field, grid=C.grid) < 1e-12


def test_winds_of_a_solid_rotation_on_a_folded_grid():
    field = tripolar(30, 120)
    lat = np.radians(field.lat).where(field.notnull())
    winds = xdc.Winds(field.diffcov.grid()).forward(
        xr.Dataset({"psi": -6371e3 * np.sin(lat), "chi": 0 * lat})
    )
    inner = np.s_[1:]
    assert abs(winds.u - np.cos(lat))[inner].quantile(0.99) < 0.01
    assert abs(winds.v)[inner].quantile(0.99) < 0.01


def test_unusable_observations_are_listed_with_their_reasons():
    wet = np.ones((2, 6, 7), bool)
    wet[:, :2, :2], wet[1, 4:, 4:] = False, False
    field = plane(6, 7, depth=np.array([5.0, 15]), wet=wet)
    table = pd.DataFrame(
        [
            (3e3, 3e3, 0, 1, ""),
            (1.6e3, 1e3, 7, 1, ""),
            (5e3, 5e3, 9, 1, ""),
            (1.4e3, 1e3, 7, 1, "on land"),
            (5e3, 5e3, 12, 1, "on land"),
            (9e3, 3e3, 7, 1, "outside the grid"),
            (3e3, 3e3, -8, 1, "outside the grid"),
            (np.nan, 3e3, 7, 1, "not finite"),
            (3e3, 3e3, 7, np.inf, "not finite"),
        ],
        list("abcdefghi"),
        ["x", "y", "depth", "value", "expected"],
    ).assign(error=1.0)
    result = xdc.analyse(field, xdc.Covariance(field.diffcov.operator(horizontal="2 km")), table)
    assert result.observations["reason"].tolist() == table.expected.tolist()
    assert list(result.rejected.index) == list("defghi")
    assert "2 on land" in repr(result)
    assert "<table>" in result._repr_html_()
    assert (result.analysis.notnull() == wet).all()


def test_failures_are_loud():
    field = plane(9, 9).assign_attrs(units="m")
    C = field.diffcov.operator(horizontal="2 km")
    B, table = xdc.Covariance(C), scattered(field, 30)[0]
    with pytest.warns(xdc.ConvergenceWarning):
        assert not xdc.analyse(field, B, table, max_iterations=2).converged
    for arguments, options, words in [
        ((field, B, table.drop(columns="error")), {}, "lack"),
        ((field, B, table.assign(error=0)), {}, "zero or negative"),
        ((field, B, table.drop(columns="x")), {}, "horizontal position"),
        ((field[1:], B, table), {}, "another grid"),
        ((field.where(field < 1), B, table), {}, "missing"),
        ((field, xdc.Covariance(C, "3 cm"), table), {}, "Convert"),
        ((field, B, table.assign(step=1)), {"model": (lambda x: x.roll(x=1),) * 2}, "dot-product"),
    ]:
        with pytest.raises(ValueError, match=words):
            xdc.analyse(*arguments, **options)
    with pytest.raises(ValueError, match="negative"):
        xdc.Covariance(C, field)


def test_the_gcv_score_is_its_dense_form():
    field = plane(9, 11)
    C = field.diffcov.operator(horizontal="2 km")
    table, matrix = scattered(field, 60)
    scaled = matrix / table.error.values[:, None]
    rest = np.linalg.inv(np.eye(60) + scaled @ dense(C) @ scaled.T)
    residual = rest @ (table.value / table.error - scaled @ field.values.ravel())
    expected = 60 * residual @ residual / np.trace(rest) ** 2
    assert xdc.gcv(field, xdc.Covariance(C), table, probes=60) == pytest.approx(expected, rel=1e-6)
    assert xdc.gcv(field, xdc.Covariance(C), table) == pytest.approx(expected, rel=0.1)


def test_tuning_finds_the_truth_of_a_twin_experiment():
    truth, rng = 2 * fft_ensemble(1, 80, 5e3, 5e3)[0], np.random.default_rng(0)
    row, column = rng.integers(80, size=(2, 2500))
    value = truth.values[row, column] + 0.5 * rng.normal(size=2500)
    table = pd.DataFrame({"x": 1e3 * column, "y": 1e3 * row, "value": value, "error": 0.5})

    def covariance(length):
        return xdc.Covariance(truth.diffcov.operator(horizontal=length))

    found = xdc.tune(0 * truth, covariance, table, ["2.5 km", "3.5 km", "5 km", "7 km", "10 km"])
    assert found.length == "5 km"
    assert 2 < found.ratio < 8
    assert found.error_factor == pytest.approx(1, abs=0.05)
    assert (xdc.analyse(0 * truth, found.covariance, table).analysis - truth).std() < 0.5 / 2


def test_pint_goes_in_and_comes_out():
    registry, field = pint.UnitRegistry(), plane(9, 9)
    B, table = (
        xdc.Covariance(field.diffcov.operator(horizontal="2 km"), "2 K"),
        scattered(field, 5)[0],
    )
    result = xdc.analyse(field.copy(data=registry.Quantity(field.values, "degC")), B, table)
    assert result.analysis.data.units == registry.degC
    assert result.increment.data.units == registry.delta_degC
    np.testing.assert_allclose(
        result.increment.data.magnitude, xdc.analyse(field, B, table).increment
    )
    product = B.apply(field.copy(data=registry.Quantity(field.values, "degC")))
    np.testing.assert_allclose(product.data.magnitude, B.apply(field))
