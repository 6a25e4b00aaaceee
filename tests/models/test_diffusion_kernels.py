"""Weaver and Courtier (2000), Fig. 1 and section 4.1."""

import numpy as np
import pint
import pytest

import xdiffcov as xdc
from tests.synthetic import RADIUS, great_circle, lat_lon, plane

# κ_p T / a^2p from the figure's caption, and the correlation at 1000 km of the Legendre series.
FIGURE_1 = {
    (3.08e-3,): 0.135649,
    (0, 3.02e-6): 0.0407312,
    (1.54e-3, 1.39e-6): 0.0805328,
    (0, 0, 3.78e-9): 0.00873695,
}


def legendre_series(scaled, distance):
    n = np.arange(107.0)
    spectrum = (2 * n + 1) * np.exp(-sum(c * (n * (n + 1)) ** p for p, c in enumerate(scaled, 1)))
    return np.polynomial.legendre.legval(np.cos(distance / RADIUS), spectrum) / spectrum.sum()


def from_caption(scaled):
    return xdc.GDE.from_coefficients([c * RADIUS ** (2 * p) for p, c in enumerate(scaled, 1)])


def shape(field, at, **options):
    """The correlation with one point, scaled to 1 there: the variance is uniform around it."""
    found = field.diffcov.correlation(at=at, normalization="analytic", **options)
    return found / found.sel(at)


@pytest.mark.parametrize("scaled", FIGURE_1)
def test_figure_1_within_a_hundredth_at_one_degree_and_second_order(scaled):
    assert legendre_series(scaled, 1e6) == pytest.approx(FIGURE_1[scaled], abs=1e-6)
    errors = []
    for step in (1.0, 0.5):
        field = lat_lon(step, -45, 45)
        at = {"lon": 200 + step / 2, "lat": step / 2}
        found = shape(field, at, horizontal=from_caption(scaled))
        distance = great_circle(field.lon, field.lat, at["lon"], at["lat"]).transpose(*found.dims)
        errors.append(np.abs(found.values - legendre_series(scaled, distance.values)).max())
    assert errors[0] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("scaled", FIGURE_1)
def test_figure_1_has_a_daley_length_of_500_km(scaled):
    assert float(from_caption(scaled).length.split()[0]) == pytest.approx(500e3, abs=700)


@pytest.mark.parametrize("weights", [[1], [0, 1], [3, 1], [0, 0, 1], [1, 0, 0, 2]])
def test_gde_is_tuned_to_its_daley_length_in_both_directions(weights):
    field = plane(161, 161, depth=np.arange(161.0))
    across = shape(field[0], {"x": 80e3, "y": 80e3}, horizontal=xdc.GDE("12 km", weights))[80]
    down = shape(field[:, 0, 0], {"depth": 80}, vertical=xdc.GDE("12 m", weights))
    for line in (across.values, down.values):
        assert (2 - line[79] - line[81]) ** -0.5 == pytest.approx(12, rel=0.005)


def test_coefficients_take_units():
    given = xdc.GDE.from_coefficients(["2 km**2", pint.UnitRegistry().Quantity(3, "km**4")])
    assert given.weights == pytest.approx(xdc.GDE.from_coefficients([2e6, 3e12]).weights)


def test_explicit_stepping_is_the_papers_scheme():
    field = plane(128, 128)
    grid = field.diffcov.grid(periodic=("x", "y"))
    found = field.diffcov.smooth(horizontal="4 km", solver="explicit", grid=grid)
    wave = 4 * np.sin(np.pi * np.arange(128) / 128) ** 2
    gain = (1 - 16 / 2 / 64 * (wave[:, None] + wave)) ** 64  # M = 4 (L/e)² steps
    np.testing.assert_allclose(found, np.fft.ifft2(gain * np.fft.fft2(field)).real, atol=1e-13)


@pytest.mark.parametrize("weights", [[1], [0, 1], [1, 1, 1]])
def test_explicit_stepping_is_near_the_series_in_three_dimensions(weights):
    field = plane(20, 20, depth=np.arange(12.0))
    models = {"horizontal": xdc.GDE("3 km", weights), "vertical": xdc.GDE("2 m", weights)}
    series = field.diffcov.smooth(**models)
    stepped = field.diffcov.smooth(**models, solver="explicit")
    assert 1e-7 < abs(stepped - series).max() < 0.02 * abs(series).max()
