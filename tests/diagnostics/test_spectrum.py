import matplotlib.pyplot as plt
import numpy as np
import pint
import pytest
import xarray as xr
from scipy import special

import xdiffcov as xdc
from tests.synthetic import RADIUS, assert_close, lat_lon, plane, tripolar

WET = np.random.default_rng(1).random((3, 20, 24)) > np.array([0.1, 0.2, 1])[:, None, None]


def gain(wavenumber, wavelength):
    """The manual's formula."""
    with np.errstate(divide="ignore"):
        return special.erfc(1.8214 * np.log2(wavenumber * wavelength / (2 * np.pi)) / 0.5) / 2


def test_it_is_that_of_an_fft_on_a_periodic_plane():
    field, wavelengths = plane(48, 64) + 100, np.array([4e3, 9e3, 20e3, 50e3])
    found = field.diffcov.spectrum(
        [f"{w} m" for w in wavelengths], grid=field.diffcov.grid(periodic=["x", "y"])
    )
    power = np.abs(np.fft.fft2(field - field.mean(), norm="forward")) ** 2
    ky, kx = (2 * np.sin(np.pi * np.fft.fftfreq(n)) / 1e3 for n in field.shape)

    def variance(lengths):
        return np.array([(power * gain(np.hypot(ky[:, None], kx), w) ** 2).sum() for w in lengths])

    np.testing.assert_allclose(found["variance"], variance(wavelengths), rtol=1e-4)
    slope = (variance(wavelengths / 1.00001) - variance(wavelengths)) * wavelengths / 1e-5
    np.testing.assert_allclose(found["density"], slope, rtol=2e-3)


@pytest.mark.parametrize("latitudes", [np.arange(-89, 90, 2), np.arange(-90, 91, 2)])
@pytest.mark.parametrize("island", [False, True])
def test_it_is_that_of_spherical_harmonics(latitudes, island):
    coords = {"lat": latitudes * 1.0, "lon": np.arange(0.0, 360, 2)}
    colatitude, longitude = np.radians(90 - coords["lat"])[:, None], np.radians(coords["lon"])
    waves = {(2, 0): 3.0, (5, 3): 2.0, (12, 7): 1.0}
    values = sum(
        a
        * np.sqrt(4 * np.pi * (1 + (m > 0)))
        * special.sph_harm_y(n, m, colatitude, longitude).real
        for (n, m), a in waves.items()
    )
    if island:  # rows are then not uniform, so a factorization takes the place of the transform
        values[3, 5] = np.nan
    wavelengths = np.array([1500e3, 3200e3, 5000e3, 7300e3, 11000e3, 30000e3])
    found = xr.DataArray(values, coords).diffcov.spectrum([f"{w} m" for w in wavelengths])
    expected = sum(
        a**2 * gain(np.sqrt(n * (n + 1)) / RADIUS, wavelengths) ** 2 for (n, _), a in waves.items()
    )
    np.testing.assert_allclose(found["variance"], expected, rtol=0.01, atol=1e-3)


@pytest.mark.parametrize(
    ("field", "wavelengths"),
    [
        (plane(20, 24, depth=np.arange(3.0), wet=WET)[:2], ["9 km", "4 km", "30 km"]),
        (plane(20, 24, wet=WET[0]), ["5 cells", "11 cells"]),
        (
            lat_lon(6, wet=np.random.default_rng(0).random((30, 60)) > 0.1),
            ["30 degrees", "9000 km"],
        ),
        (tripolar(16, 24, halo=True), ["1500 km", "3000 km"]),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_it_is_the_variance_of_what_a_low_pass_leaves(field, wavelengths, gaps):
    grid = field.diffcov.grid()
    field = field.where(field < 1.5) if gaps else field
    found = field.diffcov.spectrum(wavelengths, grid=grid)["variance"]
    for number, wavelength in enumerate(wavelengths):
        low = field.diffcov.smooth(horizontal=xdc.LowPass(wavelength), grid=grid)
        expected = low.weighted(grid.area).var(grid.area.dims)
        np.testing.assert_allclose(found[..., number], expected, rtol=1e-4, atol=2e-6)


def test_cells_of_uneven_thickness_count_by_their_area():
    field = plane(20, 24, depth=np.array([5.0, 15]))
    grid = field.diffcov.grid(thickness=(5 + 0 * field + field.x / 5e3).assign_attrs(units="m"))
    low = field.diffcov.smooth(horizontal=xdc.LowPass("9 km"), grid=grid)
    found = field.diffcov.spectrum("9 km", grid=grid)["variance"][:, 0]
    np.testing.assert_allclose(found, low.var(["x", "y"]), rtol=1e-4)


@pytest.mark.parametrize("members", [2, 5, 10])
def test_members_share_a_factorization(members):
    field = lat_lon(3, wet=np.random.default_rng(0).random((60, 120)) > 0.1)
    scale = xr.DataArray(np.arange(1.0, members + 1), dims="member")
    found = (scale * field).diffcov.spectrum(["9000 km", "20000 km"])["variance"]
    expected = scale**2 * field.diffcov.spectrum(["9000 km", "20000 km"])["variance"]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_wide_range_of_wavelengths_in_two_bands_gives_the_same():
    field = plane(60, 70).pipe(lambda f: f.where(f < 2))
    wavelengths = [f"{km} km" for km in (4, 12, 40, 120, 400)]
    together = field.diffcov.spectrum(wavelengths)["variance"]
    alone = [field.diffcov.smooth(horizontal=xdc.LowPass(w)).var() for w in wavelengths]
    np.testing.assert_allclose(together, alone, rtol=1e-3, atol=1e-6)


def test_a_few_gaps_hardly_change_the_density():
    field = plane(20, 24)
    holed = field.where((field.x != 5e3) | (field.y != 5e3))
    found = xr.concat([field, holed, np.nan * field], "time").diffcov.spectrum(["5 km", "9 km"])
    np.testing.assert_allclose(found["density"][1], found["density"][0], rtol=0.03)
    assert found["density"][2].isnull().all()


def test_slices_keep_their_labels_and_their_laziness():
    fields = [plane(20, 24, depth=np.arange(3.0), wet=WET, seed=seed) for seed in range(10)]
    field = xr.concat(fields, "time").assign_coords(time=np.arange(10)).astype(np.float32)
    field = field.assign_attrs(units="m s-1").transpose("x", "depth", "time", "y")
    eager = field.diffcov.spectrum(pint.Quantity([5, 10], "km"))
    lazy = field.chunk(x=10, time=3, depth=2).diffcov.spectrum(["5 km", "10 km"])
    assert lazy["variance"].chunks == ((2, 1), (3, 3, 3, 1), (2,))
    xr.testing.assert_allclose(lazy.compute(), eager)
    assert eager["variance"].dtype == np.float32
    assert [eager[n].units for n in ("variance", "density", "wavelength")] == [
        "m2 s-2",
        "m3 s-2",
        "m",
    ]
    assert eager["variance"].sel(depth=2).isnull().all()
    alone = fields[4].diffcov.spectrum(["5 km", "10 km"])["variance"]
    assert_close(eager["variance"].sel(time=4), alone, 1e-5)


def test_the_density_peaks_at_a_wave_and_is_drawn():
    field = plane(64, 64)
    found = (0.01 * field + np.cos(2 * np.pi * (field.x + 500) / 16e3)).diffcov.spectrum()
    assert float(found["density"].idxmax()) == pytest.approx(16e3)
    ax = xdc.plot.spectrum(found)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), found["wavelength"] / 1e3)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("wavelengths", "words"),
    [([200, 400], "no units"), ([], "list of single"), (["5 cells", "9 km"], "all in cells")],
)
def test_bad_wavelengths_are_refused(wavelengths, words):
    with pytest.raises(ValueError, match=words):
        plane(9, 9).diffcov.spectrum(wavelengths)
