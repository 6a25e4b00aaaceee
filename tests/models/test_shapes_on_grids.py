import numpy as np
import pytest
import xarray as xr
from scipy import special

import xdiffcov as xdc
from tests.synthetic import (
    RADIUS,
    Box,
    assert_close,
    dense,
    great_circle,
    lat_lon,
    matrix_function,
    plane,
    unit_diagonal,
)


def shapes(length, inverse):
    return [
        xdc.Matern(length, 3),
        xdc.Matern(length, 4),
        xdc.Quadratic(inverse, ratio=1),
        xdc.Quadratic(inverse, ratio=2, imaginary=True),
        xdc.HyperGaussian(length, 0.1),
        xdc.Mixture([length, xdc.Matern(length, 5)], [1, 3]),
        xdc.SideLobes(length),
        xdc.CustomSpectrum(length, lambda x: 3 / np.cosh(x)),
    ]


@pytest.mark.parametrize("model", shapes("8 km", "0.0625 1/km"), ids=repr)
def test_kernels_match_their_closed_forms(model):
    field = plane(257, 257)
    found = field.diffcov.correlation(
        {"x": 128e3, "y": 128e3}, horizontal=model, normalization="analytic"
    )
    distance = np.hypot(field.x - 128e3, field.y - 128e3).drop_attrs()
    near = np.s_[128:200:2, 128:200:2]
    assert found.max() == pytest.approx(1, abs=0.02)
    assert abs(found[near] / found.max() - model.correlation(distance[near])).max() < 0.005


@pytest.mark.parametrize("model", shapes("8 m", "0.0625 1/m"), ids=repr)
def test_vertical_kernels_match_their_closed_forms(model):
    if isinstance(model, xdc.SideLobes):  # its own Daley length is √3 times shorter
        model = xdc.SideLobes(f"{8 * 3**0.5} m")
    depth = np.arange(0.5, 301)
    profile = xr.DataArray(np.zeros(301), {"depth": ("depth", depth, {"units": "m"})})
    found = profile.diffcov.correlation({"depth": 150.5}, vertical=model)
    np.testing.assert_allclose(found, model.correlation(depth - 150.5, ndim=1), atol=0.005)


@pytest.mark.parametrize("solver", ["chebyshev", "implicit"])
@pytest.mark.parametrize("model", shapes("1500 m", "0.6666666666666666 1/km"), ids=repr)
def test_against_a_dense_matrix_function(model, solver):
    box = Box(9, 11, seed=3)
    expected = unit_diagonal(matrix_function(lambda x: model.spectrum(x, 2), box.matrix(1500.0)))
    lone = np.diag(box.matrix(1500.0)) == 0
    found = dense(box.operator(horizontal=model, solver=solver, tol=1e-6))
    keep = np.ix_(~lone, ~lone)
    np.testing.assert_allclose(found[keep], expected[keep], atol=5e-5)


@pytest.mark.parametrize("order", [2, 3])
def test_a_spline_matches_its_series(order):
    field = lat_lon(2)
    found = field.diffcov.correlation(
        {"lon": 31, "lat": 41}, horizontal=xdc.Spline(order), normalization="analytic"
    )
    angle = great_circle(field.lon, field.lat, 31, 41).transpose(*found.dims).drop_attrs() / RADIUS
    expected = 1 - np.pi**2 / 6 + special.spence((1 - np.cos(angle)) / 2)
    expected = expected if order == 2 else xdc.Spline(3).correlation(angle, radius=1)
    assert abs(found - expected).max() < 0.005


@pytest.mark.parametrize("solver", ["chebyshev", "implicit"])
def test_a_spline_loses_the_constant_of_each_basin(solver):
    wet = np.ones((12, 24), bool)
    wet[5], wet[8:11, 3:6] = False, False
    wet[9, 4] = True
    operator = lat_lon(15, wet=wet).diffcov.operator(horizontal=xdc.Spline(2), solver=solver)
    matrix = dense(operator)
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-9)
    assert np.count_nonzero(np.linalg.eigvalsh(matrix) < 1e-9) == 2


@pytest.mark.parametrize("solver", ["auto", "chebyshev", "implicit"])
@pytest.mark.parametrize("chunks", [None, {"x": 7, "depth": 2}])
@pytest.mark.parametrize(
    "models",
    [
        {"horizontal": xdc.Matern("4 km", 4)},
        {"horizontal": xdc.Matern("2 km", 3), "vertical": xdc.Matern("9 m", 3)},
        {"horizontal": xdc.Quadratic("0.4 1/km", "0.6 1/km"), "vertical": xdc.Matern("9 m", 2)},
    ],
    ids=["even", "odd", "quadratic"],
)
def test_the_inverse_undoes_apply(models, solver, chunks):
    box = Box(14, 20, nz=4, seed=5)
    operator = box.operator(**models, solver=solver)
    x = box.ds.field.chunk(chunks) if chunks else box.ds.field
    assert_close(operator.inverse(operator.apply(x)), box.ds.field, 1e-5)


def test_other_models_name_those_with_an_inverse():
    field = plane(9, 9)
    with pytest.raises(ValueError, match=r"Matern.*Quadratic"):
        field.diffcov.operator(horizontal="2 km").inverse(field)
    with pytest.raises(ValueError, match="cannot smooth"):
        field.diffcov.smooth(horizontal=xdc.SideLobes("2 km"))
    with pytest.raises(ValueError, match="sphere"):
        field.diffcov.apply(horizontal=xdc.Spline(2))


@pytest.mark.parametrize("lobes", [False, True])
def test_varying_weights_give_equation_5_6(lobes):
    box = Box(10, 12, seed=2, land=0.1)
    weight = box.label(np.random.default_rng(0).uniform(0, 1, len(box.volume)))
    model = xdc.Mixture(["800 m", "2500 m"], [weight, 1 - weight])
    expected = 0
    for length, share in ((800.0, weight), (2500.0, 1 - weight)):
        root, factor = np.sqrt(box.vector(share)), lobes / length**2
        term = matrix_function(
            lambda x, f=factor: (f * x if f else 1) * np.exp(-x / 2), box.matrix(length)
        )
        expected = expected + root[:, None] * term * root
    operator = box.operator(horizontal=xdc.SideLobes(model) if lobes else model)
    np.testing.assert_allclose(dense(operator), unit_diagonal(expected), atol=1e-4)
    x = box.ds.field
    assert operator.sqrt_adjoint(x).sizes["component"] == 2
    assert_close(operator.sqrt(operator.sqrt_adjoint(x)), operator.apply(x), 1e-12)


def test_a_varying_mixture_keeps_constants_and_the_mean_in_any_chunks():
    box = Box(30, 40, nz=3, seed=2)
    weight = box.label(np.random.default_rng(0).uniform(0, 1, len(box.volume)))
    operator = box.operator(
        horizontal=xdc.Mixture(["300 m", "500 m"], [weight, 1]),
        vertical=xdc.Mixture(["3 m", "9 m"], [1, weight], "variance"),
    )
    x = box.ds.field
    assert_close(operator.smooth(0 * x + 2), 0 * x + 2, 1e-12)
    assert box.vector(operator.smooth(x)) @ box.volume == pytest.approx(box.vector(x) @ box.volume)
    for method in (operator.apply, operator.smooth):
        assert_close(method(x.chunk(x=20, depth=1)), method(x), 1e-12)
    assert float(operator.sample(300, seed=0).var("member").mean()) == pytest.approx(1, abs=0.02)


def test_a_custom_spectrum_is_never_stale():
    rate = [0.5]
    field, model = plane(12, 12), xdc.CustomSpectrum("2 km", lambda x: np.exp(-rate[0] * x))
    assert_close(
        field.diffcov.smooth(horizontal=model), field.diffcov.smooth(horizontal="2 km"), 1e-9
    )
    rate[0] = 2
    assert_close(
        field.diffcov.smooth(horizontal=model), field.diffcov.smooth(horizontal="4 km"), 1e-5
    )


def test_smoothed_beats_analytic_where_the_length_varies():
    field = plane(48, 48)
    wave = np.sin(2 * np.pi * field.x / 48e3) * np.cos(2 * np.pi * field.y / 48e3)
    options = {
        "horizontal": (4 + 1.5 * wave).assign_attrs(units="km"),
        "grid": field.diffcov.grid(periodic=["x", "y"]),
    }
    exact, analytic, smoothed = (
        field.diffcov.normalization(method=method, **options)
        for method in ("exact", "analytic", "smoothed")
    )
    assert (smoothed / exact - 1).std() < 0.4 * (analytic / exact - 1).std()
