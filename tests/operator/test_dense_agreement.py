import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import Box, dense, matrix_function, unit_diagonal


def gaussian_root(eigenvalue):
    return np.exp(-eigenvalue / 4)


def smoothing_matrix(box, operator):
    fields = xr.concat([box.label(unit) for unit in np.eye(len(box.volume))], "member")
    matrix = operator.smooth(fields).values.reshape(len(fields), -1)[:, box.wet.ravel()].T
    return np.sqrt(box.volume)[:, None] * matrix / np.sqrt(box.volume)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-11])
@pytest.mark.parametrize("boundary", ["no-flux", "absorbing"])
@pytest.mark.parametrize("periodic", [False, True])
def test_smoothing_in_two_dimensions_is_the_matrix_function(tol, boundary, periodic):
    box = Box(9, 11, periodic=periodic)
    operator = box.operator(horizontal="2 km", tol=tol, boundary=boundary)
    root = matrix_function(gaussian_root, box.matrix(2e3, absorbing=boundary == "absorbing"))
    assert np.linalg.norm(smoothing_matrix(box, operator) - root @ root, 2) <= tol


@pytest.mark.parametrize("tol", [1e-6, 1e-11])
@pytest.mark.parametrize("directions", [("horizontal",), ("vertical",), ("horizontal", "vertical")])
def test_lengths_varying_in_three_dimensions_over_topography(tol, directions):
    box = Box(6, 7, nz=5)
    rng = np.random.default_rng(1)
    options, root = {}, np.eye(len(box.volume))
    for direction in directions:
        length = (9 if direction == "vertical" else 1500) * rng.uniform(0.5, 1.5, box.wet.shape)
        options[direction] = xr.DataArray(length, dims=box.dims, attrs={"units": "m"})
        root = matrix_function(gaussian_root, box.matrix(length, direction == "vertical")) @ root
    operator = box.operator(**options, tol=tol, normalization="exact")
    assert np.linalg.norm(smoothing_matrix(box, operator) - root @ root.T, 2) <= tol
    assert np.abs(dense(operator) - unit_diagonal(root @ root.T)).max() <= tol


def test_absorbing_walls_in_three_dimensions():
    box = Box(6, 7, nz=5, land=0.1)
    options = {"horizontal": "700 m", "vertical": "1 m", "boundary": "absorbing", "tol": 1e-10}
    across, down = (
        matrix_function(gaussian_root, box.matrix(length, vertical, absorbing=True))
        for length, vertical in ((700.0, False), (1.0, True))
    )
    expected = down @ across @ across @ down
    assert np.linalg.norm(smoothing_matrix(box, box.operator(**options)) - expected, 2) <= 1e-10


def test_gde_from_coefficients_is_the_matrix_function():
    box = Box(9, 11)
    model = xdc.GDE.from_coefficients([4e5, 3e11, 2e17])
    covariance = matrix_function(
        lambda k: np.exp(-4e5 * k - 3e11 * k**2 - 2e17 * k**3), box.matrix(1.0)
    )
    operator = box.operator(horizontal=model, normalization="exact")
    assert np.abs(dense(operator) - unit_diagonal(covariance)).max() <= 1e-6


def test_factors_are_the_papers():
    box = Box(6, 7, nz=5)
    root = matrix_function(gaussian_root, box.matrix(9.0, True))
    root = root @ matrix_function(gaussian_root, box.matrix(1500.0))
    factors = box.operator(horizontal="1.5 km", vertical="9 m").normalization
    np.testing.assert_allclose(box.vector(factors) ** 2, box.volume / np.diag(root @ root.T), 1e-5)
    assert factors.units == "m^1.5"
