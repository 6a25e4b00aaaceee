"""Kernels are round on grids whose lines do not cross at right angles."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.cubes import RADIUS, cosines, heat_kernel, sheared
from tests.synthetic import assert_close
from xdiffcov.domain.interpolation import interpolation


def response(field, index, **keywords):
    impulse = 0 * field
    impulse[index] = 1
    smooth = impulse.diffcov.smooth(**keywords)
    return smooth / smooth[index]


def gaussian(field, index, along=4e3, across=4e3):
    x, y = field.x - field.x[index].item(), field.y - field.y[index].item()
    return np.exp(-((x / along) ** 2 + (y / across) ** 2) / 2)


@pytest.mark.parametrize(("shear", "height"), [(0.06, 1), (0.5, 1), (-0.6, 0.8), (2.6, 1)])
@pytest.mark.parametrize(
    ("model", "along"),
    [("4 km", 4e3), (xdc.Aspect("6 km", "4 km", 0), 6e3)],
)
def test_kernels_have_their_shape_on_a_sheared_plane(shear, height, model, along):
    field, index = sheared(41, 101, shear, height), (20, 50)
    assert (
        abs(response(field, index, horizontal=model) - gaussian(field, index, along)).max() < 0.015
    )
    np.testing.assert_allclose(field.diffcov.grid().area, 1e6 * height)


def test_a_recursive_filter_does_not_sweep_along_skewed_lines():
    field, index = sheared(41, 61, 0.5), (20, 30)
    found = response(field, index, horizontal=xdc.RecursiveGaussian("5 km", 6))
    assert abs(found - gaussian(field, index, 5e3, 5e3)).max() < 0.02


def test_a_kernel_is_round_across_a_seam():
    field = sheared(33, 40, 0.5)
    grid = field.diffcov.grid(periodic=True)
    middle = response(field, (16, 20), horizontal="4 km", grid=grid)
    found = response(field, (16, 0), horizontal="4 km", grid=grid)
    np.testing.assert_allclose(np.roll(found, 20, axis=1), middle, atol=1e-9)


@pytest.mark.parametrize("index", [(45, 180), (25, 30), (70, 250)])
def test_a_gaussian_is_round_on_a_sinusoidal_projection(index):
    lat = np.arange(20, 65, 0.5)[:, None]
    lon = np.arange(-70, 70, 0.5) / np.cos(np.radians(lat))
    coords = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat + 0 * lon)}
    field, length = xr.DataArray(np.ones(lon.shape), coords, ("j", "i")), RADIUS * np.radians(2)
    found = response(field, index, horizontal=f"{length} m")
    assert abs(found - heat_kernel(cosines(field, index), length)).max() < 0.015


@pytest.mark.parametrize("shear", [0.5, -0.5, 2.3])
@pytest.mark.parametrize("model", ["5 km", xdc.Aspect("8 km", "3 km", 70)])
def test_nothing_passes_between_land_cells_that_touch_at_a_corner(shear, model):
    j, i = np.indices((12, 12))
    # The wall lies on the lower level alone, so the grid's own triangles cross it.
    levels = [sheared(12, 12, shear), sheared(12, 12, shear, wet=i != j)]
    field = xr.concat(levels, xr.DataArray([5, 15], dims="depth", attrs={"units": "m"}))
    found = (0 * field + (i > j)).diffcov.smooth(horizontal=model)
    assert found[0].values[i < j].max() > 0.1
    assert not found[1].values[i < j].any()


def test_a_channel_one_cell_wide_diffuses_at_its_true_length():
    field = sheared(61, 9, 0.75)
    field = field.where((field.i == 4) | (field.j < 6))
    found = response(field, (35, 4), horizontal="6 km")[15:, 4]
    assert abs(found - np.exp(-((1.25 * np.arange(-20, 26) / 6) ** 2) / 2)).max() < 0.015


def test_partial_cells_keep_the_mean_and_the_bounds():
    rng = np.random.default_rng(0)
    field = sheared(12, 14, 1.4, wet=rng.random((12, 14)) > 0.1).expand_dims(depth=[5.0])
    field.depth.attrs["units"] = "m"
    thickness = field.copy(data=rng.uniform(0.5, 10, field.shape))
    grid = field.diffcov.grid(thickness=thickness)
    found = field.diffcov.smooth(horizontal="2 km", grid=grid)
    assert abs(((found - field) * grid.area * thickness).sum()) < 1e-9 * grid.area.sum()
    assert field.min() - 1e-3 <= found.min() <= found.max() <= field.max() + 1e-3


def test_an_absorbing_wall_is_the_mirror_of_the_kernel():
    field, index = sheared(30, 81, 0.5), (4, 40)
    found = response(field, index, horizontal="4 km", boundary="absorbing")
    image = gaussian(field, index) * np.exp(-2 * (field.y + 500) * 4500 / 4e3**2)
    expected = gaussian(field, index) - image
    assert abs(found - expected / expected[index]).max() < 0.02


def test_chunks_and_a_saved_operator_give_the_same(tmp_path):
    field = sheared(12, 400, 2.6)
    operator = field.diffcov.operator(horizontal="0.5 km", normalization="analytic")
    expected = operator.apply(field)
    assert_close(operator.apply(field.chunk(i=200)), expected, 1e-12)
    operator.save(tmp_path / "sheared.nc")
    assert_close(xdc.open_operator(tmp_path / "sheared.nc").apply(field), expected, 1e-12)


def test_a_plane_is_interpolated_exactly_where_the_nearest_centre_is_of_another_cell():
    field = sheared(20, 30, 3.4)
    j, i = np.random.default_rng(0).uniform(0, [19, 29], (200, 2)).T
    at = {"x": 1e3 * (i + 3.4 * j), "y": 1e3 * j}
    domain = field.diffcov.grid()._domain
    matrix, _ = interpolation(domain, at)
    np.testing.assert_allclose(matrix @ field.x.transpose(*domain.dims).values.ravel(), at["x"])


def test_a_few_skewed_cells_leave_a_grid_orthogonal(eorca1):
    assert "skew" not in repr(eorca1.diffcov.grid("tos"))
    assert "skew" in repr(sheared(8, 8, 0.1).diffcov.grid())
