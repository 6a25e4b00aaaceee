"""Against values recomputed from the papers by numerical integration."""

import numpy as np
import pint
import pytest
import xarray as xr
from scipy import integrate, special

import xdiffcov as xdc

RADIUS = 6371e3
KM = 1e3


@pytest.mark.parametrize(
    ("coefficients", "daley", "variance", "correlations"),
    [
        ([3.08e-3], 500.289, 325.009, [0.882624, 0.606881, 0.135649, 0.0111670, 0.000338587]),
        ([0, 3.02e-6], 500.212, 510.3, [0.881061, 0.588263, 0.0407312, -0.0477036, 0.00350941]),
        (
            [1.54e-3, 1.39e-6],
            500.539,
            409.917,
            [0.88172, 0.5952, 0.0805328, -0.0179407, 3.53351e-4],
        ),
        (
            [0, 0, 3.78e-9],
            500.323,
            573.584,
            [0.880712, 0.583272, 0.00873695, -0.0675417, 0.0190699],
        ),
    ],
)
def test_weaver_and_courtier_figure_1(coefficients, daley, variance, correlations):
    model = xdc.GDE.from_coefficients(
        [c * RADIUS ** (2 * p) for p, c in enumerate(coefficients, 1)]
    )
    found = model.correlation(KM * np.array([250, 500, 1000, 1500, 2000]), radius="6371 km")
    np.testing.assert_allclose(found, correlations, atol=1e-6)
    assert model.daley_length(radius=RADIUS) / KM == pytest.approx(daley, abs=1e-3)
    assert 4 * np.pi * RADIUS**2 * model.variance(radius=RADIUS) == pytest.approx(
        variance, abs=1e-3
    )


def test_a_gaussian_is_slightly_longer_on_the_sphere():
    assert xdc.Gaussian("500 km").daley_length(radius=RADIUS) == pytest.approx(500_257, abs=1)


@pytest.mark.parametrize(
    ("ndim", "order", "alpha", "l1", "largest", "at_length"),
    [
        (1, 1, 1.57080, 0.338766, 0.215726, 0.450280),
        (1, 2, 0.392699, 0.135194, 0.0911901, 0.526299),
        (1, 3, 0.220893, 0.0850425, 0.0578210, 0.552288),
        (2, 2, 0.636620, 0.192606, 0.127873, 0.501423),
        (2, 3, 0.282942, 0.104351, 0.0708170, 0.541709),
        (3, 2, 1.57080, 0.338766, 0.215726, 0.450280),
        (3, 3, 0.392699, 0.135194, 0.0911901, 0.526299),
    ],
)
def test_yaremchuk_and_smith_table_1(ndim, order, alpha, l1, largest, at_length):
    model = xdc.Matern.from_gaussian("1 m", order)
    assert model.power_spectrum(1.0, ndim) == pytest.approx((1 + alpha) ** -order, rel=1e-5)
    assert model.correlation(1, ndim) == pytest.approx(at_length, abs=1e-6)
    r = np.arange(5e-4, 20, 1e-3)
    misfit = np.abs(model.correlation(r, ndim) - np.exp(-(r**2) / 2))
    assert misfit.sum() / np.exp(-(r**2) / 2).sum() == pytest.approx(l1, abs=2e-6)
    assert misfit.max() == pytest.approx(largest, abs=2e-6)


@pytest.mark.parametrize(
    ("imaginary", "ndim", "correlations", "norm"),
    [
        (False, 1, [0.870150, 0.582899, 0.0141640, -0.139672], 0.8),
        (False, 2, [0.859780, 0.610988, 0.159208, -0.0702824], 0.908017),
        (False, 3, [0.746754, 0.510378, 0.167256, -0.0256055], 1.00531),
        (True, 1, [0.951071, 0.845182, 0.600424, 0.252355], 3),
        (True, 2, [0.890269, 0.726245, 0.443096, 0.148214], 6.79854),
        (True, 3, [0.689080, 0.477302, 0.232544, 0.0585098], 9.42478),
    ],
)
def test_quadratic(imaginary, ndim, correlations, norm):
    model = xdc.Quadratic("1 m-1", pint.Quantity(2000, "1/km"), imaginary)
    np.testing.assert_allclose(model.correlation([0.25, 0.5, 1, 2], ndim), correlations, atol=1e-6)
    assert 1 / model.variance(ndim) == pytest.approx(norm, abs=1e-5)
    if not imaginary:
        assert model.correlation([1.01722, 1.31032, 1.5708][ndim - 1], ndim) == pytest.approx(
            0, abs=1e-5
        )


@pytest.mark.parametrize(
    ("gamma", "daley", "centre", "correlations", "kurtosis"),
    [
        (0.1, 0.740818, 0.194392, [0.463156, 0.0968550], 4.47547),
        (0.2, 0.548812, 0.237431, [0.349680, 0.0728901], 6.67662),
        (0.3, 0.406570, 0.289999, [0.265456, 0.0558440], 9.96035),
    ],
)
def test_hypergaussian(gamma, daley, centre, correlations, kurtosis):
    model = xdc.HyperGaussian(f"{daley} m", gamma)
    np.testing.assert_allclose(model.correlation([1, 2]), correlations, atol=1e-6)
    assert model.variance() == pytest.approx(centre, abs=1e-6)
    r = np.geomspace(1e-5, 1e4, 4000)
    m0, m2, m4 = (np.sum(model.correlation(r) * r ** (p + 2)) for p in (0, 2, 4))
    assert m0 * (3 / 8 * m4) / (m2 / 2) ** 2 == pytest.approx(kurtosis, rel=1e-5)


def test_splines():
    angle = np.radians([0, 10, 30, 60, 90, 120, 180])
    dilogarithm = (1 - np.pi**2 / 6 + special.spence((1 - np.cos(angle)) / 2)) / (4 * np.pi)
    cubic = [0.0321584, 0.0315595, 0.0270852, 0.0145317, -0.000891062, -0.0150357, -0.0282552]
    for model, expected in ((xdc.Spline(2), dilogarithm), (xdc.Spline(3), cubic)):
        found = model.variance(radius=1) * model.correlation(angle, radius=1)
        np.testing.assert_allclose(found, expected, atol=1e-7)
    general = xdc.Spline.from_coefficients([2, 0.5, 0.1])
    assert general.power_spectrum(3) == pytest.approx((2 + 6 + 14.4) ** -2)


SMOOTH = [
    xdc.Gaussian("2 km"),
    xdc.GDE("2 km", [1, 2]),
    xdc.Matern("2 km", 5),
    xdc.Matern("2 km", 40),
    xdc.HyperGaussian("2 km", 0.2),
]


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("model", SMOOTH, ids=repr)
def test_a_length_is_the_daley_length(model, ndim):
    assert model.daley_length(ndim) == pytest.approx(2 * KM)
    assert 1 - model.correlation(10, ndim) == pytest.approx(10**2 / (2 * (2 * KM) ** 2), rel=1e-3)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    "model",
    [
        *SMOOTH,
        xdc.Quadratic("1 1/km", "0 1/km"),
        xdc.Quadratic("1 1/km", ratio=1, imaginary=True),
        xdc.Mixture(["1 km", xdc.Matern("3 km", 4)], [1, 2]),
        xdc.SideLobes(xdc.HyperGaussian("2 km", 0.1)),
        xdc.CustomSpectrum("1 km", lambda x: (1 + x) / np.cosh(x)),
    ],
    ids=repr,
)
def test_the_spectrum_is_the_transform_of_the_covariance(model, ndim):
    r, k = np.geomspace(1e-6, 3e5, 901), 4e-4
    wave = [2 * np.cos(k * r), 2 * np.pi * r * special.j0(k * r), 4 * np.pi * r * np.sin(k * r) / k]
    found = integrate.simpson(r * wave[ndim - 1] * model.correlation(r, ndim), x=np.log(r))
    assert found * model.variance(ndim) == pytest.approx(model.power_spectrum(k, ndim), rel=2e-3)


def test_side_lobes_and_variance_shares():
    r = xr.DataArray(np.linspace(0, 5, 11), dims="r", attrs={"units": "km"})
    np.testing.assert_allclose(
        xdc.SideLobes("1 km").correlation(r), (1 - r**2 / 2) * np.exp(-(r**2) / 2), atol=1e-12
    )
    mixed = xdc.Mixture(["1 km", "3000 m"], [1, 3], "variance").correlation(r)
    np.testing.assert_allclose(mixed, np.exp(-(r**2) / 2) / 4 + 3 / 4 * np.exp(-(r**2) / 18))


def test_converters():
    assert xdc.Gaussian.from_filter_scale("1200 km").daley_length() == pytest.approx(
        1.2e6 / 12**0.5
    )
    assert xdc.Gaussian.from_e_folding("5 km").correlation("5 km") == pytest.approx(np.exp(-1))
    assert xdc.Matern.from_divand("5 km").correlation("5 km") == pytest.approx(special.k1(1))
    z = 1e-3  # Gaspari and Cohn 1999, Eq. 4.10, for a half-width of 1 km
    fall = 5 / 3 * z**2 - 5 / 8 * z**3
    assert 1 - xdc.Gaussian.from_gaspari_cohn("2 km").correlation(1) == pytest.approx(
        fall, rel=1e-3
    )


@pytest.mark.parametrize(
    ("truth", "guess"),
    [
        (xdc.Matern("240 km", 3), xdc.Matern("20 km", 3)),
        (xdc.Quadratic("0.003 1/km", "0.011 1/km"), xdc.Quadratic("0.01 1/km", "0.005 1/km")),
        (xdc.HyperGaussian("90 km", 0.25), xdc.HyperGaussian("300 km", 0.05)),
        (
            xdc.Mixture(["50 km", "300 km"], [2, 3], "variance"),
            xdc.Mixture(["80 km", "200 km"], None, "variance"),
        ),
    ],
    ids=repr,
)
def test_a_fit_recovers_the_model(truth, guess):
    r = np.linspace(0, 1e6, 60)
    noisy = truth.correlation(r) + np.random.default_rng(0).normal(0, 0.003, len(r))
    noisy[7] = np.nan
    np.testing.assert_allclose(guess.fit(r, noisy).correlation(r), truth.correlation(r), atol=0.005)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: xdc.Matern("1 km", 1).variance(2), "infinite variance"),
        (lambda: xdc.Matern("1 km", 2).variance(2), "from_gaussian"),
        (lambda: xdc.Matern("1 km", "4"), "order"),
        (lambda: xdc.Quadratic("1 1/km", "1 1/km").daley_length(), "no finite Daley"),
        (lambda: xdc.Quadratic("100 km", "1 1/km"), "inverse length"),
        (lambda: xdc.Quadratic("1 1/km", "1 1/hPa"), "one kind"),
        (lambda: xdc.Spline(1), "infinite variance"),
        (lambda: xdc.Spline.from_coefficients([-1, 1]), "positive"),
        (lambda: xdc.HyperGaussian("1 km", -0.1), "gamma"),
        (lambda: xdc.Mixture(["1 km"], [1, 2]), "a weight each"),
        (lambda: xdc.Mixture(["1 km"], [-1]), "at least 0"),
        (lambda: xdc.CustomSpectrum("1 km", np.cos), "not negative"),
        (lambda: xdc.Gaussian("1 km").correlation("3 hPa"), "convert"),
        (lambda: xdc.Gaussian("1 km").fit([1, 2], [4, 3]), "variance first"),
    ],
)
def test_bad_parameters(call, words):
    with pytest.raises(ValueError, match=words):
        call()
