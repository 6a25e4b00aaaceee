"""Every kind of grid hands out the cells and faces of any region."""

import numpy as np
import pytest
import xarray as xr

from tests.cubes import cube
from tests.synthetic import healpix_noise, lat_lon, octahedral, tripolar
from xdiffcov.domain.grid import Grid
from xdiffcov.grid.region import positions_in, take, within

GRIDS = {
    "periodic": lambda: lat_lon(3, -45, 45),
    "fold": lambda: tripolar(60, 120),
    "cube": lambda: cube(40),
    "reduced": lambda: octahedral(24),
    "healpix": lambda: healpix_noise(5),
}


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize("where", [0, 0.45, 0.9])
def test_a_tile_smooths_its_middle_as_the_whole_grid_does(kind, where):
    field = GRIDS[kind]()
    field = field.where(np.random.default_rng(0).random(field.shape) > 0.05)
    options = {"horizontal": "150 km", "tol": 1e-10}
    domain = field.diffcov.grid()._domain
    mesh = domain.mesh
    own = tuple(np.array([round(where * (size - 1))]) for size in mesh.shape)
    own = mesh.around(own, 1)
    wider, region = mesh.around(own, 17), mesh.around(own, 15)
    tile = domain.tile(wider).tile(within(region, wider))

    cells = positions_in(region, mesh.shape)
    assert len(cells) < len(mesh)
    assert tile.mesh.indices(len(cells) - 1) == mesh.indices(cells[-1])
    np.testing.assert_array_equal(tile.mesh.area, mesh.area[cells])
    part = xr.DataArray(take(field.values, region), dims=field.dims)
    found = take(part.diffcov.smooth(grid=Grid(tile), **options).values, within(own, region))
    expected = take(field.diffcov.smooth(**options).values, own)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, atol=1e-7)
