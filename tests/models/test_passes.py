import numpy as np
import pytest

import xdiffcov as xdc
from tests.synthetic import assert_close, lat_lon, plane

WET = np.random.default_rng(1).random((24, 30)) > 0.1
SCALES = xdc.LowPass("12 km"), xdc.BandPass("5 km", "12 km"), xdc.HighPass("5 km")


def gains(model, wavelengths):
    """Of cosines along a periodic channel, 1200 km long, of cells of 1 km."""
    field = plane(3, 1200)
    waves = field.expand_dims(wavelength=wavelengths)
    waves = 0 * waves + np.cos(2e-3 * np.pi * waves.x / waves.wavelength)
    result = waves.diffcov.smooth(horizontal=model, grid=field.diffcov.grid(periodic="x"))
    return ((result * waves).mean(("x", "y")) / (waves**2).mean(("x", "y"))).values


@pytest.mark.parametrize(
    ("model", "wavelengths", "expected"),
    [
        (xdc.LowPass("100 km"), [1200, 150, 100, 200 / 3, 10], [1, 1, 0.5, 0, 0]),
        (xdc.LowPass("100 km", width=1), [200, 100, 50], [1, 0.5, 0]),
        (xdc.HighPass("100 km"), [1200, 150, 100, 200 / 3, 10], [0, 0, 0.5, 1, 1]),
        (xdc.BandPass("60 km", "200 km"), [300, 200, 120, 60, 40], [0, 0.5, 1, 0.5, 0]),
        (xdc.BandPass("100 km", "150 km"), [200, 150, 120, 100, 80], [0, 0.5, 0.99, 0.5, 0]),
    ],
    ids=repr,
)
def test_the_gain_is_half_at_a_cut_off_and_flat_beyond(model, wavelengths, expected):
    np.testing.assert_allclose(gains(model, wavelengths), expected, atol=0.01)


@pytest.mark.parametrize("gaps", [0, 0.6])
def test_the_scales_add_up_to_the_field(gaps):
    field = plane(24, 30, wet=WET) + 280
    field = field.where(np.random.default_rng(2).random(field.shape) >= gaps)
    mask = field.copy(data=WET)
    low, band, high = (field.diffcov.smooth(horizontal=model, mask=mask) for model in SCALES)
    assert_close(low + band + high, field, 1e-12)
    assert abs(low - 280).max() < 3
    assert low.std() < 0.5


def test_levels_split_by_scale_too():
    field = plane(20, 20, depth=np.arange(5.0, 300, 10))
    field[3, 2, 2] = np.nan
    low, high = (
        field.diffcov.smooth(vertical=kind("80 m"), mask=False)
        for kind in (xdc.LowPass, xdc.HighPass)
    )
    assert_close(low + high, field, 1e-12)
    assert low.var() / field.var() == pytest.approx(0.25, abs=0.03)  # of the Nyquist wavenumber


def test_a_vertical_high_pass_combines_with_a_horizontal_mean():
    field = plane(8, 8, depth=np.arange(5.0, 200, 10))
    both = field.diffcov.smooth(horizontal="2 km", vertical=xdc.HighPass("80 m"))
    in_turn = field.diffcov.smooth(horizontal="2 km").diffcov.smooth(vertical=xdc.HighPass("80 m"))
    assert_close(both, in_turn, 1e-5)


@pytest.mark.parametrize("model", [xdc.HighPass("3 cells"), xdc.BandPass("3 km", "6 km")], ids=repr)
def test_chunks_change_nothing(model):
    field = plane(8, 900).where(lambda x: x < 2)
    lazy = field.chunk(x=450).diffcov.smooth(horizontal=model, mask=False)
    assert lazy.chunks == ((8,), (450, 450))
    assert_close(lazy.compute(), field.diffcov.smooth(horizontal=model, mask=False), 1e-12)


def test_a_harmonic_has_the_gain_of_its_degree():
    field = lat_lon(2)
    wave = 0 * field + np.cos(np.radians(field.lat)) ** 8 * np.cos(8 * np.radians(field.lon))
    model = xdc.LowPass(f"{2 * np.pi * 6371 / np.sqrt(8 * 9)} km")
    assert_close(wave.diffcov.smooth(horizontal=model), wave / 2, 0.03)


@pytest.mark.parametrize("model", SCALES, ids=repr)
def test_a_saved_filter_gives_the_same(model, tmp_path):
    field = plane(24, 30, wet=WET)
    operator = field.diffcov.operator(horizontal=model)
    operator.save(tmp_path / "op.nc")
    assert_close(xdc.open_operator(tmp_path / "op.nc").smooth(field), operator.smooth(field), 1e-12)


def test_the_manual_s_equivalent_of_the_taper_of_gcm_filters():
    from gcm_filters import Filter, FilterShape, GridType

    taper = Filter(20, 1, FilterShape.TAPER, grid_type=GridType.REGULAR).filter_spec
    wavenumber = np.linspace(0, 1, 300)
    theirs = np.polynomial.chebyshev.chebval(2 * wavenumber**2 / taper.s_max - 1, taper.p)
    ours = xdc.LowPass(f"{1.52 * 20} m", width=0.9).power_spectrum(wavenumber)
    np.testing.assert_allclose(ours, theirs, atol=0.05)


def test_noise_of_one_band_has_unit_variance():
    noise = plane(24, 30).diffcov.sample(200, seed=0, horizontal=SCALES[1])
    assert float(noise.var()) == pytest.approx(1, abs=0.05)
    assert abs(noise.diffcov.smooth(horizontal=xdc.LowPass("30 km"))).max() < 0.3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: xdc.LowPass(500), "wavelength 500 has no units"),
        (lambda: xdc.HighPass("500 km", width=0), "width, in octaves"),
        (lambda: xdc.BandPass("500 km", "100 km"), "shorter first"),
        (lambda: xdc.BandPass("5 cells", "100 km"), "one kind"),
        (lambda: xdc.Mixture(["10 km", xdc.HighPass("5 km")]), "removes"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
