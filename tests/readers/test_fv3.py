"""The files of FV3 and GEOS as they are written, against a cube with its own coordinates."""

import numpy as np
import pytest
import xarray as xr

from tests.cubes import RADIUS, cube, cube_points, degrees

SIZE, OPTIONS = 16, {"horizontal": "2500 km"}
CELLS = "tile", "grid_yt", "grid_xt"
FIELD = cube(SIZE, CELLS)
UNITS = {"grid_xt": "degrees_E", "grid_yt": "degrees_N"}
AXES = {dim: (dim, np.arange(1.0, SIZE + 1), {"units": unit}) for dim, unit in UNITS.items()}


def points(count, dims):
    return degrees(cube_points(*[np.linspace(-1, 1, count)] * 2), dims)


def grid_spec():
    corners = points(SIZE + 1, ("tile", "grid_y", "grid_x"))
    mesh = xr.Dataset({f"grid_{name}": values for name, values in corners.items()}, AXES)
    return mesh.assign(grid_lont=FIELD.lon.variable, grid_latt=FIELD.lat.variable)


def supergrid():
    fine = points(2 * SIZE + 1, ("tile", "nyp", "nxp"))
    area = ("tile", "ny", "nx"), np.ones((6, 2 * SIZE, 2 * SIZE)), {"units": "m2"}
    tiles = np.array([f"tile{n + 1}" for n in range(6)], "S")
    return xr.Dataset({"x": fine["lon"], "y": fine["lat"], "area": area}, {"tile": tiles})


FILES = {
    "history": lambda: xr.DataArray(FIELD.values, AXES, CELLS),
    "numbered": lambda: xr.DataArray(FIELD.values, AXES | {"tile": range(1, 7)}, CELLS),
    "restart": lambda: xr.DataArray(FIELD.values, dims=("tile", "yaxis_2", "xaxis_1")),
}


@pytest.mark.parametrize("mesh", [grid_spec, supergrid])
@pytest.mark.parametrize("kind", FILES)
def test_either_grid_file_serves_history_and_restarts(kind, mesh):
    operator = FILES[kind]().diffcov.operator(grid=mesh(), **OPTIONS)
    assert "from the corners" in repr(operator.grid)
    assert operator.grid.area.sum() == pytest.approx(4 * np.pi * RADIUS**2)
    expected = FIELD.diffcov.smooth(**OPTIONS)
    np.testing.assert_allclose(operator.smooth(FILES[kind]()), expected, atol=1e-3)


def test_a_supergrid_serves_one_face():
    found = FILES["restart"]()[2].diffcov.smooth(grid=supergrid().isel(tile=2), **OPTIONS)
    np.testing.assert_allclose(found, FIELD[2].diffcov.smooth(**OPTIONS), atol=1e-12)


def test_the_coordinates_in_a_file_are_not_filtered():
    ds = grid_spec().assign(t=FILES["history"]())
    xr.testing.assert_identical(ds.diffcov.smooth(**OPTIONS).drop_vars("t"), grid_spec())


@pytest.mark.parametrize("along", CELLS[1:])
@pytest.mark.parametrize("order", [CELLS[1:], CELLS[:0:-1]])
def test_tiles_may_be_joined_along_either_axis(along, order):
    strip = xr.concat(list(FIELD), along).transpose(*order)
    expected = xr.concat(list(FIELD.diffcov.smooth(**OPTIONS)), along).transpose(*order)
    np.testing.assert_allclose(strip.diffcov.smooth(**OPTIONS), expected, atol=1e-6)


def test_a_stacked_cube_is_placed_by_its_longitudes():
    stacked = FIELD.assign_coords(AXES).stack(cell=CELLS)
    stacked = stacked.drop_vars(["lon", "lat"]).assign_coords(lon=stacked.lon, lat=stacked.lat)
    found = stacked.diffcov.smooth(**OPTIONS).unstack()
    np.testing.assert_allclose(found, FIELD.diffcov.smooth(**OPTIONS), atol=2e-3)


def test_numbers_are_not_degrees_in_a_stack_or_in_a_restart_of_geos():
    axes = {"lat": np.arange(1.0, 6 * SIZE + 1), "lon": np.arange(1.0, SIZE + 1)}
    restart = xr.DataArray(FIELD.values.reshape(-1, SIZE), axes)
    for field in (restart, FILES["history"]().stack(cell=CELLS[1:])):
        with pytest.raises(ValueError, match="only number"):
            field.diffcov.smooth(**OPTIONS)
