import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, great_circle, lat_lon, plane, tripolar


def globe(step):
    """With a row at each pole."""
    coords = {"lat": np.linspace(-90, 90, int(180 / step) + 1), "lon": np.arange(0, 360, step)}
    values = np.random.default_rng(0).normal(size=[len(axis) for axis in coords.values()])
    return xr.DataArray(values, coords)


@pytest.mark.parametrize("members", [1, 11])
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize(
    ("field", "length", "route"),
    [
        (globe(10), "2000 km", "implicit by FFT"),
        (globe(10)[3:], "2000 km", "implicit by FFT"),
        (lat_lon(8), xdc.Matern("2000 km", 3), "implicit by FFT"),
        (plane(12, 17), xdc.GDE("3 km", [0, 1]), "implicit by FFT"),
        (tripolar(12, 36), "300 km", "implicit,"),
        (Box(15, 17).ds.field, xdc.HyperGaussian("2 km", 0.1), "implicit,"),
    ],
    ids=["poles", "one pole", "no poles", "plane", "fold", "coasts"],
)
def test_solvers_agree(field, length, route, tol, members):
    x = field * xr.DataArray(np.arange(1.0, members + 1), dims="member")
    first, second = (
        field.diffcov.operator(horizontal=length, solver=solver, tol=tol)
        for solver in ("implicit", "chebyshev")
    )
    assert route in repr(first)
    assert abs(first.smooth(x) - second.smooth(x)).max() < 2 * tol * abs(x).max()


def test_a_correlation_beside_the_pole_is_the_gaussian_of_distance():
    field = globe(0.5)
    operator = field.diffcov.operator(horizontal="300 km", normalization="analytic")
    found = operator.correlation({"lon": 40, "lat": 88})
    assert "implicit by FFT" in repr(operator)
    assert (
        abs(found - np.exp(-((great_circle(field.lon, field.lat, 40, 88) / 300e3) ** 2) / 2)).max()
        < 0.01
    )


def test_auto_leaves_the_series_only_when_it_is_long():
    field = Box(40, 40, land=0.05).ds.field
    assert "chebyshev" in repr(field.diffcov.operator(horizontal="5 km"))
    operator = field.diffcov.operator(horizontal="300 km")
    assert "implicit" in repr(operator)
    assert_close(operator.smooth(field.chunk(x=9, y=13)), operator.smooth(field), 1e-12)


def test_a_factorization_beyond_the_memory_is_refused():
    field = Box(40, 41).ds.field
    with xdc.set_options(max_memory=1e5), pytest.raises(xdc.LimitError, match="factorization"):
        field.diffcov.operator(horizontal="7 km", solver="implicit")
