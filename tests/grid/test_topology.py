import numpy as np
import pytest
import xarray as xr

from tests.synthetic import RADIUS, assert_close, great_circle, lat_lon, plane, tripolar


def gaussian_error(found, lon, lat, length):
    """Against the Gaussian of the distance from the cell where the correlation peaks."""
    peak = found.argmax(...)
    distance = great_circle(lon, lat, float(lon[peak]), float(lat[peak]))
    return float(abs(found - np.exp(-(distance**2) / (2 * length**2))).max())


def test_eorca1_cells_and_area(eorca1):
    grid = eorca1.diffcov.grid("tos")
    assert grid.mask.sum() == 65_183
    assert float(grid.area.sum()) == pytest.approx(3.631e14, abs=0.0005e14)
    for words in ("periodic in x", "F-point", "'bounds_lon'", "'area', which is absent", "assumed"):
        assert words in repr(grid)


def test_eorca1_without_bounds_has_nearly_the_same_cells(eorca1):
    ratio = eorca1.tos.diffcov.grid().area / eorca1.diffcov.grid("tos").area
    assert abs(ratio - 1).quantile(0.99) < 0.01


@pytest.mark.parametrize(("row", "column"), [(329, 95), (160, 0)], ids=["fold", "seam"])
def test_eorca1_correlation_crosses(eorca1, row, column):
    found = eorca1.diffcov.correlation("tos", at={"y": row, "x": column}, horizontal="300 km")
    assert found[row, 359 - column] > 0.85
    assert gaussian_error(found, eorca1.nav_lon, eorca1.nav_lat, 300e3) < 0.03


def test_eorca1_correlation_stops_at_panama(eorca1):
    found = eorca1.diffcov.correlation("tos", at={"lon": -79.5, "lat": 8}, horizontal="300 km")
    caribbean = (abs(eorca1.nav_lon + 79) < 3) & (abs(eorca1.nav_lat - 11.5) < 2)
    assert found.max() == pytest.approx(1, abs=0.02)
    assert found.where(caribbean).count() > 20
    assert abs(found.where(caribbean)).max() < 1e-9


def test_the_main_job(eorca1):
    found = eorca1.diffcov.apply("tos", horizontal="300 km")
    assert (found.dims, found.dtype) == (eorca1.tos.dims, np.float32)
    assert found.notnull().equals(eorca1.tos.notnull())
    assert_close(
        found,
        eorca1.assign(tos=eorca1.tos.astype(float)).diffcov.apply("tos", horizontal="300 km"),
        1e-5,
    )


def test_orca2_has_a_t_point_fold(iris_file):
    ds = iris_file("orca2_votemper.nc")
    grid = ds.diffcov.grid("votemper")
    assert "T-point" in repr(grid)
    assert (grid.mask.sum(), (grid.area > 0).sum()) == (16_431, 16_396)
    found = ds.diffcov.correlation("votemper", at={"dim0": 146, "dim1": 45}, horizontal="300 km")
    assert found[146, 135] > 0.6
    np.testing.assert_array_equal(found[147, 1:], found[147, :0:-1])
    assert gaussian_error(found, ds.nav_lon, ds.nav_lat, 300e3) < 0.06


@pytest.mark.parametrize("pivot", ["T", "F"])
@pytest.mark.parametrize("halo", [False, True])
def test_both_folds_give_the_gaussian_of_distance(pivot, halo):
    field = tripolar(40, 180, pivot, halo)
    grid = field.diffcov.grid()
    assert f"{pivot}-point" in repr(grid)
    found = field.diffcov.correlation(at={"lon": 90, "lat": 89}, horizontal="200 km")
    assert gaussian_error(found, field.lon, field.lat, 200e3) < 0.01
    smoothed = field.diffcov.smooth(horizontal="200 km")
    assert float(((smoothed - field) * grid.area).sum() / grid.area.sum()) == pytest.approx(
        0, abs=1e-13
    )


@pytest.mark.parametrize("pivot", ["T", "F"])
def test_halo_copies_change_nothing(pivot):
    plain, padded = (tripolar(20, 60, pivot, halo) for halo in (False, True))
    padded[5, 0], padded[5, -2] = padded[5, 0] + 1, padded[5, -2] - 1  # averaged on the way in
    padded[7, 0] = np.nan
    found = padded.diffcov.smooth(horizontal="300 km")
    assert_close(found[:-1, 1:-1], plain.diffcov.smooth(horizontal="300 km"), 1e-9)
    np.testing.assert_array_equal(found[:, :2], found[:, -2:])


def test_a_global_grid_covers_the_sphere_and_a_cut_of_it_is_not_periodic():
    field = lat_lon(5.0)
    assert float(field.diffcov.grid().area.sum()) == pytest.approx(4 * np.pi * RADIUS**2)
    assert "periodic in lon" in repr(field.diffcov.grid())
    assert "closed edges" in repr(field[:, :-1].diffcov.grid())
    assert "closed edges" in repr(field.diffcov.grid(periodic=False))


@pytest.mark.parametrize(
    "save",
    [
        lambda x: x[::-1],
        lambda x: x.T,
        lambda x: x.roll(lon=17, roll_coords=True),
        lambda x: x.pad(lon=(0, 1), mode="wrap"),
    ],
)
def test_storage_order_changes_no_result(save):
    field = lat_lon(4.0, -60, 60)
    field = field.where(field < 1.2)
    saved = save(field)
    if saved.sizes["lon"] > 90:
        saved["lon"] = ("lon", np.append(field.lon, field.lon[0] + 360), field.lon.attrs)
    found = saved.diffcov.apply(horizontal="700 km").sel(lon=field.lon, lat=field.lat)
    assert_close(found, field.diffcov.apply(horizontal="700 km"), 1e-6)


def test_overrides_name_what_is_not_detected():
    field = plane(9, 9)
    bare = xr.Dataset({"u": (("a", "b"), field.values)})
    bare["east"], bare["north"] = (
        ("b", field.x.values, {"units": "m"}),
        ("a", field.y.values, {"units": "m"}),
    )
    grid = bare.diffcov.grid("u", x="east", y="north")
    found = bare.diffcov.smooth("u", horizontal="2 km", grid=grid)
    np.testing.assert_allclose(found, field.diffcov.smooth(horizontal="2 km"))


def test_masks_from_variables_in_two_and_three_dimensions():
    field = plane(9, 9, depth=np.array([1.0, 5, 9]))
    for wet in (field[0].drop_vars("depth") < 1, field < 1):
        ds = xr.Dataset(
            {"u": field.where(wet, 1e20), "sea": wet.assign_attrs(standard_name="sea_binary_mask")}
        )
        expected = field.where(wet).diffcov.smooth(horizontal="2 km", vertical="3 m")
        for mask in (None, "sea", wet.astype(int), wet.where(wet)):
            found = ds.diffcov.smooth("u", horizontal="2 km", vertical="3 m", mask=mask)
            assert_close(found, expected, 1e-12)
