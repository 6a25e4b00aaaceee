import numpy as np
import pytest

import xdiffcov as xdc
from tests.synthetic import assert_close, plane
from xdiffcov.filters.columns import TabulatedFactory


@pytest.mark.parametrize("method", ["probing", "analytic", "smoothed"])
@pytest.mark.parametrize("boundary", ["no-flux", "absorbing"])
def test_a_table_of_columns_gives_what_solving_each_does(method, boundary):
    bottom = np.random.default_rng(0).integers(0, 6, (20, 24))
    level = np.arange(6)[:, None, None]
    field = plane(
        20, 24, depth=np.geomspace(2, 60, 6), wet=(level < bottom) & (level >= bottom // 5)
    )
    length = (1 + field.depth / 4).assign_attrs(units="m")
    options = {"horizontal": "700 m", "normalization": method, "boundary": boundary, "tol": 1e-9}
    table, solved = (
        field.diffcov.operator(vertical=xdc.GDE(given, [1, 1]), **options)
        for given in (length, length.broadcast_like(field))
    )
    assert isinstance(table._pipeline.vertical.factory, TabulatedFactory)
    assert not isinstance(solved._pipeline.vertical.factory, TabulatedFactory)
    for name in ("apply", "smooth", "sqrt"):
        expected = getattr(solved, name)(field)
        assert_close(getattr(table, name)(field), expected, 1e-10)
        assert_close(getattr(table, name)(field.chunk(y=7, depth=2)), expected, 1e-10)


def test_a_table_of_columns_averages_around_missing_values():
    field = plane(20, 24, depth=np.geomspace(2, 60, 11))
    holed = field.where(np.random.default_rng(0).random(field.shape) > 0.05)
    length = (5 + 0 * field.depth).assign_attrs(units="m")
    table, solved = (
        field.diffcov.operator(vertical=given, tol=1e-9).smooth(holed)
        for given in (length, length.broadcast_like(field))
    )
    assert (table.isnull() == holed.isnull()).all()
    assert_close(table, solved, 1e-10)
