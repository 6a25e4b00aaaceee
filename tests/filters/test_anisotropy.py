import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import (
    Box,
    assert_close,
    boxes,
    dense,
    ellipse,
    lat_lon,
    local_offsets,
    plane,
    tripolar,
)

METHODS = ["probing", "monte-carlo", "exact", "analytic", "smoothed"]


def kernel(field, at, **options):
    found = field.diffcov.correlation(at, normalization="analytic", **options)
    return found / found.max()


@pytest.mark.parametrize("angle", [0, 7, 14, 22.5, 30, 45, 63, 80, 90, 110, 135, 171])
def test_a_thin_ellipse_is_the_exact_gaussian_at_any_angle(angle):
    field = plane(161, 161)
    found = field.diffcov.correlation(
        {"x": 80e3, "y": 80e3},
        horizontal=xdc.Aspect("16 km", "4 km", angle),
        normalization="analytic",
    )
    assert abs(found - ellipse(field.x - 80e3, field.y - 80e3, 16e3, 4e3, angle)).max() < 0.02


@pytest.mark.parametrize(
    "flip", [{}, {"lat": slice(None, None, -1)}, {"lon": slice(None, None, -1)}]
)
def test_the_angle_is_geographic_however_the_array_runs(flip):
    field = lat_lon(0.5, -20, 20).isel(flip).T
    found = kernel(field, {"lon": 0.25, "lat": 0.25}, horizontal=xdc.Aspect("600 km", "200 km", 30))
    x, y = local_offsets(field.lon, field.lat, 0.25, 0.25)
    assert abs(found - ellipse(x, y, 600e3, 200e3, 30)).max() < 0.02


@pytest.mark.parametrize(("lon", "lat"), [(-40, 45), (0, 70), (-150, 76), (-180, 50), (73, 85.5)])
def test_eorca1_has_the_ellipse_of_a_latitude_longitude_grid(eorca1, lon, lat):
    aspect = xdc.Aspect("220 km", "110 km", 40)
    found = eorca1.diffcov.correlation(
        "tos", {"lon": lon, "lat": lat}, horizontal=aspect, normalization="analytic"
    )
    peak = found.isel(found.argmax(...))
    regular = lat_lon(0.25, lat - 9, min(lat + 9, 89)).isel(
        lon=slice(None, None, 1 + (lat > 60) * 3)
    )
    regular = regular.assign_coords(lon=regular.lon + float(peak.nav_lon) - 0.125)
    regular = regular.assign_coords(lat=regular.lat + float(peak.nav_lat) - lat - 0.125)
    at = {"lon": float(peak.nav_lon), "lat": float(peak.nav_lat)}
    expected = kernel(regular, at, horizontal=aspect)
    near = (found > 0.05).values
    step = float(regular.lon[1] - regular.lon[0])
    index = [
        (found.nav_lat.values[near] - float(regular.lat[0])) / 0.25,
        (found.nav_lon.values[near] - float(regular.lon[0])) % 360 / step,
    ]
    expected = ndimage.map_coordinates(expected.values, index, mode="grid-wrap")
    assert np.abs(found.values[near] / float(peak) - expected).max() < 0.06


def test_figure_5_has_the_lengths_of_the_paper():
    field = lat_lon(0.5, -40.25, 40.25)
    share = (abs(field.lat) / 20).clip(max=1)
    zonal = (4 * np.sqrt(4 - 3 * share)).assign_attrs(units="degrees")
    meridional = (4 * np.sqrt(0.25 + 0.75 * share)).assign_attrs(units="degrees")
    operator = field.diffcov.operator(
        horizontal=xdc.Aspect(zonal, meridional), normalization="smoothed"
    )
    for lat, lengths in ((0, (8, 2)), (28, (4, 4))):
        found = operator.correlation({"lon": 180.25, "lat": lat})
        found = found / found.sel(lon=180.25, lat=lat)
        east = float(found.sel(lon=181.25, lat=lat))
        north = float(found.sel(lon=180.25, lat=[lat - 0.5, lat + 0.5]).mean())
        steps = np.array([np.cos(np.radians(lat)), 0.5])
        np.testing.assert_allclose(steps / np.sqrt(-2 * np.log([east, north])), lengths, rtol=0.08)


def test_a_circle_is_the_isotropic_operator():
    box = Box(12, 14, nz=3, periodic=True)
    for boundary in ("no-flux", "absorbing"):
        round_, plain = (
            box.operator(horizontal=length, boundary=boundary).smooth(box.ds.field)
            for length in (xdc.Aspect("2 km", "2 km", 33), "2 km")
        )
        assert_close(round_, plain, 0.02)


@given(boxes(), st.integers(0, 99), st.sampled_from(["no-flux", "absorbing"]))
def test_random_tensors_give_a_correlation_that_stays_in_its_basin(box, seed, boundary):
    rng, count = np.random.default_rng(seed), len(box.volume)
    major, minor = (box.label(10 ** rng.uniform(-1, top, count)) for top in (0.5, 0))
    aspect = xdc.Aspect(
        major.assign_attrs(units="km"),
        minor.assign_attrs(units="km"),
        box.label(rng.uniform(-400, 400, count)),
    )
    operator = box.operator(horizontal=aspect, boundary=boundary, normalization="analytic")
    matrix = dense(operator)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12 * matrix.max())
    assert np.linalg.eigvalsh(matrix).min() > -1e-12 * matrix.max()
    if not box.periodic:
        basin = ndimage.label(
            box.wet, np.pad([ndimage.generate_binary_structure(2, 1)], ((1, 1), (0, 0), (0, 0)))
        )[0][box.wet]
        assert not matrix[basin[:, None] != basin].any()
    if boundary == "no-flux":
        x = box.ds.field
        assert box.vector(operator.smooth(x)) @ box.volume == pytest.approx(
            box.vector(x) @ box.volume
        )


def test_a_channel_one_cell_wide_still_conducts():
    wet = np.zeros((3, 101), bool)
    wet[1] = True
    found = kernel(
        plane(3, 101, wet=wet), {"x": 50e3, "y": 1e3}, horizontal=xdc.Aspect("16 km", "4 km", 30)
    )
    length = 16 * 4 / np.hypot(16 * np.sin(np.pi / 6), 4 * np.cos(np.pi / 6))
    np.testing.assert_allclose(
        found[1], np.exp(-((np.arange(101) - 50) ** 2) / 2 / length**2), atol=0.01
    )


@pytest.mark.parametrize("pivot", ["F", "T"])
def test_chunks_change_nothing_across_a_fold(pivot):
    field = tripolar(70, 160, pivot, halo=True)
    operator = field.diffcov.operator(
        horizontal=xdc.Aspect("30 km", "10 km", 25), solver="chebyshev"
    )
    assert_close(operator.smooth(field.chunk(i=81, j=36)), operator.smooth(field), 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_every_normalization_gives_about_unit_variance(method):
    field = plane(60, 60)
    model = xdc.Matern(xdc.Aspect("6 cells", "3 cells", 20), 6)
    found = field.diffcov.correlation({"x": 3e4, "y": 3e4}, horizontal=model, normalization=method)
    assert float(found.max()) == pytest.approx(1, abs=0.15 if method == "monte-carlo" else 0.04)


def test_an_ellipse_on_triangles(triangles):
    found = triangles.diffcov.correlation(
        "field", {"lon": 0, "lat": 0}, horizontal=xdc.Aspect("300 km", "150 km", 60)
    )
    peak = int(found.argmax(...)["node"])
    x, y = local_offsets(triangles.lon, triangles.lat, triangles.lon[peak], triangles.lat[peak])
    assert abs(found - ellipse(x, y, 300e3, 150e3, 60)).max() < 0.03


def test_constructors_agree():
    field = plane(30, 30)
    front = (field.x * np.sin(0.5) - field.y * np.cos(0.5)).broadcast_like(field)
    cos, sin = np.cos(0.5), np.sin(0.5)
    expected = field.diffcov.smooth(horizontal=xdc.Aspect("4 km", "2 km", "0.5 radian"))
    for aspect in (
        xdc.Aspect.along_contours(front, "4 km", "2 km"),
        xdc.Aspect.along_vectors(0 * field + cos, 0 * field + sin, "4 km", "2 km"),
        xdc.Aspect.from_tensor(
            4e6 + 12e6 * cos**2, 0 * field + 12e6 * sin * cos, 4e6 + 12e6 * sin**2
        ),
    ):
        assert_close(field.diffcov.smooth(horizontal=aspect), expected, 1e-5)
    still = xdc.Aspect.along_contours(0 * field, "4 km", "2 km")
    assert_close(
        field.diffcov.smooth(horizontal=still), field.diffcov.smooth(horizontal="2 km"), 1e-5
    )


def test_bad_tensors_and_angles_are_refused():
    field = plane(9, 9, depth=np.arange(3.0))
    with pytest.raises(ValueError, match="not positive definite"):
        xdc.Aspect.from_tensor(1e6, 2e6, 1e6)
    with pytest.raises(ValueError, match="angle is on another grid"):
        field.diffcov.smooth(horizontal=xdc.Aspect("2 km", "1 km", plane(8, 9)))
    with pytest.raises(ValueError, match="angle is missing"):
        field.diffcov.smooth(horizontal=xdc.Aspect("2 km", "1 km", field.where(field < 1)))
    with pytest.raises(ValueError, match="different kinds"):
        xdc.Aspect("2 km", "1 cells")
    with pytest.raises(ValueError, match="is horizontal"):
        field.diffcov.smooth(vertical=xdc.Aspect("2 m", "1 m"))
    with pytest.raises(ValueError, match="different grids"):
        xdc.Aspect.along_vectors(field, xr.DataArray(np.ones(3), dims="i"), "2 km", "1 km")
