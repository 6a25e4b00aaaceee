import numpy as np
import pytest
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, plane
from xdiffcov.filters import stage_kinds
from xdiffcov.operator import build


def rms(x):
    return float(np.sqrt((x**2).mean()))


def islands(size, scale):
    relief = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(size, size)), scale)
    return plane(size, size, wet=relief < 0.6 * relief.std())


def true_variance(operator, field, count):
    """At random wet cells, by one impulse each."""
    cells = np.random.default_rng(1).permutation(np.flatnonzero(field.notnull()))[:count]
    impulses = (0 * field).expand_dims(cell=count).copy()
    impulses.values.reshape(count, -1)[np.arange(count), cells] = 1
    return (operator.sqrt_adjoint(impulses) ** 2).sum(field.dims)


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
@pytest.mark.parametrize("model", ["0.4 km", "1.5 km", xdc.GDE("1 km", [0, 1])], ids=str)
def test_exact_factors_share_probes_and_meet_tol(model, tol):
    field = islands(130, 4)
    operator = field.diffcov.operator(horizontal=model, normalization="exact", tol=tol)
    assert operator.normalization.samples < field.count() / 2
    assert abs(true_variance(operator, field, 400) - 1).max() < tol


@pytest.mark.parametrize("samples", [25, 100, 400])
def test_monte_carlo_error_follows_its_law(samples):
    field = islands(130, 4)
    exact = field.diffcov.normalization(horizontal="1.5 km", method="exact")
    found = field.diffcov.normalization(horizontal="1.5 km", method="monte-carlo", samples=samples)
    assert found.estimated_error == pytest.approx((2 * samples) ** -0.5)
    assert rms(exact / found - 1) == pytest.approx((2 * samples) ** -0.5, rel=0.06)


def test_default_on_eorca1(eorca1):
    exact = eorca1.diffcov.normalization("tos", horizontal="300 km", method="exact")
    found = eorca1.diffcov.normalization("tos", horizontal="300 km")
    assert (found.method, found.units) == ("probing", "m")
    assert found.samples <= 160
    wet = exact.notnull().values
    for place in (wet & ~ndimage.binary_erosion(wet), wet & (np.arange(len(wet))[:, None] > 320)):
        assert rms((found / exact - 1).values[place]) < 0.0025  # at coasts, and at the fold
    assert rms(found / exact - 1) < 0.0025
    assert abs(found / exact - 1).max() < 0.02
    assert 0.5 < found.estimated_error / rms(found / exact - 1) < 2


def test_default_keeps_its_accuracy_at_long_lengths():
    field = islands(200, 12)
    operator = field.diffcov.operator(horizontal="20 km")
    assert operator.normalization.samples <= 512
    assert rms(true_variance(operator, field, 96) ** 0.5 - 1) < 0.0025


def test_too_few_probes_report_their_error():
    field = islands(130, 4)
    exact = field.diffcov.normalization(horizontal="1.5 km", method="exact")
    found = field.diffcov.normalization(horizontal="1.5 km", samples=24)
    assert found.samples <= 24
    assert 0.3 < found.estimated_error / rms(found / exact - 1) < 3


def test_default_warns_when_it_cannot_afford_its_accuracy(monkeypatch):
    monkeypatch.setattr("xdiffcov.normalization.design._COLOURS", {2: (2, 6, 3)})
    monkeypatch.setattr("xdiffcov.normalization.survey._MOST_PROBES", 16)
    monkeypatch.setattr("xdiffcov.normalization.survey._SPARE_WORK", 0)
    with pytest.warns(xdc.AccuracyWarning, match="samples="):
        islands(60, 4).diffcov.normalization(horizontal="2.9 km")


def test_analytic_factors_are_the_formula_and_right_in_open_water():
    field = plane(81, 81, depth=np.arange(61.0))
    flat = field[0].diffcov.normalization(horizontal="6 km", method="analytic")
    np.testing.assert_allclose(flat, np.sqrt(2 * np.pi) * 6e3)
    options = {"horizontal": xdc.GDE("6 km", [1, 1]), "vertical": xdc.GDE("5 m", [0, 1])}
    found = field.diffcov.correlation(
        at={"x": 4e4, "y": 4e4, "depth": 30}, normalization="analytic", **options
    )
    assert float(found.max()) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", ["probing", "monte-carlo", "exact", "analytic"])
def test_factors_depend_on_the_seed_and_not_on_threads(method, monkeypatch):
    ds = Box(70, 60, nz=3).ds

    def factors(threads, seed):
        monkeypatch.setattr(stage_kinds, "STAGES", build.Cache(1))
        monkeypatch.setattr(build, "_OPERATORS", build.Cache(1))
        with xdc.set_options(threads=threads):
            return ds.diffcov.normalization(
                "field", horizontal="1 km", vertical="5 m", method=method, seed=seed
            )

    assert factors(1, 5).equals(factors(3, 5))
    if method in ("probing", "monte-carlo"):
        assert not factors(1, 5).equals(factors(1, 6))


def test_factors_can_be_passed_back():
    ds, options = Box(9, 9, nz=3).ds, {"horizontal": "2 km", "vertical": "5 m"}
    factors = ds.diffcov.normalization("field", **options)
    found = ds.diffcov.apply("field", normalization=2 * factors, **options)
    assert_close(found, 4 * ds.diffcov.apply("field", **options), 1e-12)
    with pytest.raises(ValueError, match="same horizontal= and vertical="):
        ds.diffcov.apply("field", normalization=factors, horizontal="2 km")


def test_many_probes_leave_no_cell_behind(eorca1):
    exact = eorca1.diffcov.normalization("tos", horizontal="300 km", method="exact")
    found = eorca1.diffcov.normalization("tos", horizontal="300 km", samples=512)
    assert abs(found / exact - 1).max() < 0.005
