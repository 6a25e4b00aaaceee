import tracemalloc

import pytest

import xdiffcov as xdc


@pytest.mark.parametrize("limits", [{}, {"max_work": 1e20, "max_memory": 5e9}])
def test_absurd_explicit_stepping_is_refused_before_its_table_is_made(eorca1, limits):
    eorca1.diffcov.smooth("tos", horizontal="30 km", solver="explicit")
    tracemalloc.start()
    try:
        with xdc.set_options(**limits), pytest.raises(xdc.LimitError, match="another solver"):
            eorca1.diffcov.smooth("tos", horizontal="100000 km", solver="explicit")
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()
