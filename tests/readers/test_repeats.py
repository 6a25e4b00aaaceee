"""Longitudes and latitudes with a dimension that places nothing, against those without it."""

import numpy as np
import pytest
import xarray as xr

from tests.cubes import cube
from tests.synthetic import assert_close, octahedral

OPTIONS = {"horizontal": "2000 km"}
GRIDS = {
    "a list": lambda: octahedral(12),
    "a face": lambda: cube(8, ("tile", "a", "b"))[2],
    "a cube": lambda: cube(8, ("file", "a", "b")),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("count", [1, 2, 6])
@pytest.mark.parametrize("turned", [False, True])
def test_runs_joined_by_concat_are_each_on_the_grid(grid, count, turned):
    field = GRIDS[grid]().rename("t")
    runs = [(field + k).reset_coords() for k in range(count)]
    joined = xr.concat(runs, "run", data_vars="all")
    joined = joined.transpose(..., "run") if turned else joined
    expected = field.diffcov.smooth(**OPTIONS) + count - 1
    for ds in (joined, joined.chunk(run=1), joined.set_coords(["lon", "lat"])):
        assert_close(ds.diffcov.smooth("t", **OPTIONS).isel(run=-1), expected, 1e-5)


def test_a_list_of_cells_may_be_an_array_of_one_row():
    field = octahedral(12).rename("t")
    wet = field.lat.values < 50
    listed = field.where(wet).reset_coords().assign(mask=(field.dims, 1 * wet))
    domain = listed.rename_dims({field.dims[0]: "ni"}).expand_dims("nj")
    assert domain.diffcov.grid("t").mask.dims == ("ni",)
    found, expected = (ds.diffcov.smooth("t", **OPTIONS) for ds in (domain, listed))
    np.testing.assert_allclose(found[0], expected)


def test_a_section_keeps_its_one_row():
    section = cube(40)[0, :1]
    assert section.diffcov.grid().mask.dims == ("y", "x")
