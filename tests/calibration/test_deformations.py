import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import assert_close, dense, ellipse, fft_ensemble, lat_lon, plane

K = 2 * np.pi / 1e6
GRID = plane(81, 81, 1e6 / 81)
POINTS = np.stack(np.meshgrid(GRID.x, GRID.y), axis=-1)


def vortex(x, y, x0, y0):
    return np.exp(4.5 * (np.cos(K * (x - x0)) + np.cos(K * (y - y0)) - 2))


CASES = {
    "A": (lambda x, y: np.sinh(0.9 * (np.cos(2 * K * x) + np.cos(2 * K * y))), 2473.15, 2473.15),
    "B": (lambda x, y: vortex(x, y, 3e5, 4e5) - vortex(x, y, 6.5e5, 6e5), 6386.72, 6380.31),
}


def jacobian(function, points):
    return np.stack(
        [(function(points + h) - function(points - h)) / 100 for h in 50 * np.eye(2)], -1
    )


def experiment(case, length=lambda p: 50e3 + 0 * p[..., 0]):
    """The metric after the paper's wind-like deformation, the true inverse, and its lengths."""
    stream, c1, c2 = CASES[case]

    def forward(p):
        slope = jacobian(lambda q: stream(q[..., 0], q[..., 1]), p)
        return p + 1e6 * np.stack([-c1 * slope[..., 1], c2 * slope[..., 0]], axis=-1)

    origin = POINTS.copy()
    for _ in range(40):
        miss = (POINTS - forward(origin))[..., None]
        origin += 0.6 * np.linalg.solve(jacobian(forward, origin), miss)[..., 0]
    back = np.linalg.inv(jacobian(forward, origin))
    metric = back.swapaxes(2, 3) @ back / length(origin)[..., None, None] ** 2
    return dataset(GRID, metric), origin - POINTS, length(origin), forward(POINTS) - POINTS


def dataset(like, metric):
    names = {"metric_xx": (0, 0), "metric_xy": (0, 1), "metric_yy": (1, 1)}
    metric = np.broadcast_to(metric, (*like.shape, 2, 2))
    return xr.Dataset({k: like.copy(data=metric[..., i, j]) for k, (i, j) in names.items()})


def errors(deformation, truth):
    truth = truth - truth.mean(axis=(0, 1))
    found = np.stack([deformation.dx, deformation.dy], axis=-1)
    return np.linalg.norm(found - truth, axis=(0, 1)) / np.linalg.norm(truth, axis=(0, 1))


@pytest.mark.parametrize(("case", "limit", "small"), [("A", 0.01, 0.607), ("B", 0.02, 1.272)])
def test_global_isotropization_finds_the_inverse(case, limit, small):
    found, truth, _, forward = experiment(case)
    deformation = xdc.isotropize(found, periodic=True)
    assert errors(deformation, truth).max() < limit
    assert errors(deformation.inverse(), forward).max() < 1.5 * limit
    assert deformation.residual < 1e-10
    for name in ("length_x", "length_y"):
        np.testing.assert_allclose(deformation.lengths[name], 50e3, rtol=0.03)
    assert abs(deformation.curvature).mean() < 0.01
    assert errors(xdc.isotropize(found, "small", periodic=True), truth)[0] == pytest.approx(
        small, rel=0.01
    )


@pytest.mark.parametrize("periodic", [False, "x"])
def test_bounded_planes(periodic):
    found = experiment("B")[0].isel(y=slice(20, 70), x=slice(None) if periodic else slice(10, 60))
    for method in ("global", "local"):
        lengths = xdc.isotropize(found, method, periodic=periodic).lengths
        ratio = lengths.length_major / lengths.length_minor
        assert ratio.quantile(0.99) < 1.06
        assert method == "local" or lengths.length_x.std() < 0.01 * lengths.length_x.mean()


def test_the_local_case_of_the_paper():
    found, truth, length, _ = experiment(
        "A", lambda p: 50e3 * (1 + 0.5 * np.sin(K * p).prod(axis=-1))
    )
    deformation = xdc.isotropize(found, "local", periodic=True)
    assert errors(deformation, truth).max() < 0.02
    for name in ("length_major", "length_minor"):
        np.testing.assert_allclose(deformation.lengths[name], length, rtol=0.05)
    assert abs(deformation.curvature).max() > 0.1
    model = xdc.Deformed(deformation.lengths.length_x, deformation)
    members = GRID.diffcov.sample(200, 0, horizontal=model)
    assert float(abs(members.diffcov.estimate().length_x * found.metric_xx**0.5 - 1).mean()) < 0.06


def test_the_curvature_of_a_varying_length():
    wave = 0.3 * np.sin(K * POINTS[..., 0])
    length = 50e3 * np.exp(wave)
    found = dataset(GRID, np.eye(2) / length[..., None, None] ** 2)
    curvature = xdc.isotropize(found, "local", periodic=True).curvature
    np.testing.assert_allclose(curvature, -(length**2) * K**2 * wave, atol=1e-3)


def test_a_deformation_carries_the_metric_by_equation_10():
    found, _, _, forward = experiment("B")
    deformation = xdc.Deformation(*(GRID.copy(data=forward[..., k]) for k in (0, 1)), periodic=True)
    carried = deformation.carry(dataset(GRID, np.eye(2) / 50e3**2))
    np.testing.assert_allclose(carried.length_x, found.metric_xx**-0.5, rtol=0.02)


def test_deformed_is_the_model_between_images(tmp_path):
    found, truth, _, _ = experiment("B")
    operator = GRID.diffcov.operator(
        horizontal=xdc.Deformed("50 km", xdc.isotropize(found, periodic=True))
    )
    offset = (POINTS + truth - (POINTS + truth)[36, 27] + 5e5) % 1e6 - 5e5
    result = operator.correlation({"x": GRID.x[27], "y": GRID.y[36]})
    np.testing.assert_allclose(
        result, ellipse(*np.moveaxis(offset, 2, 0), 50e3, 50e3, 0), atol=0.015
    )
    operator.save(tmp_path / "op.nc")
    assert_close(
        xdc.open_operator(tmp_path / "op.nc").apply(GRID.chunk(x=30)), operator.apply(GRID), 1e-12
    )


def test_deformed_has_an_exact_adjoint_and_unit_variance():
    field = plane(14, 16).isel(y=slice(None, None, -1))
    zero = (0 * field).drop_attrs(deep=False)
    model = xdc.Deformed("2 km", xdc.Deformation(zero + 0.4 * field.y.drop_attrs(), zero))
    matrix = dense(field.diffcov.operator(horizontal=model))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-13)
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-12)


def test_folds_and_failures_are_refused():
    with pytest.raises(ValueError, match="folds over"):
        xdc.Deformation(0 * GRID + 3e5 * np.sin(K * POINTS[..., 0]), 0 * GRID)
    with pytest.raises(xdc.ConvergenceError, match="did not converge"):
        xdc.isotropize(experiment("A")[0], periodic=True, tol=1e-20)
    with pytest.raises(ValueError, match="evenly spaced"):
        xdc.isotropize(dataset(lat_lon(30), np.eye(2)))
    with pytest.raises(ValueError, match="positive definite"):
        xdc.isotropize(dataset(GRID, np.array([[1.0, 2], [2, 1]])))


def test_transport_by_rotation_and_by_shear():
    field = plane(41, 41)
    x, y = (field.copy(data=a - 2e4) for a in np.meshgrid(field.x, field.y))
    start = dataset(field, np.diag([1 / 4e3**2, 1 / 1e3**2])).assign(std=np.sqrt(3e4 + x))
    turned = xdc.transport(start, -1e-4 * y, 1e-4 * x, "10000 s")
    np.testing.assert_allclose(turned.angle, np.degrees(1), rtol=1e-4)
    np.testing.assert_allclose(turned.length_major, 4e3, rtol=1e-4)
    inner = np.hypot(x, y) < 1.9e4
    assert_close(
        turned["std"].where(inner) ** 2, (3e4 + x * np.cos(1) + y * np.sin(1)).where(inner), 1e-4
    )
    assert turned.inflow[0, 0]
    assert not turned.inflow.where(inner, False).any()

    ramp = xr.DataArray([0, 2e-4], {"time": np.array(["2020-01-01T00", "2020-01-01T03"], "M8[ns]")})
    back = np.array([[1, -1.08], [0, 1]])
    expected = dataset(field, back.T @ np.diag([1 / 4e3**2, 1 / 1e3**2]) @ back)
    xr.testing.assert_allclose(
        xdc.transport(start, ramp * y, 0)[list(expected)], expected, rtol=1e-8, atol=0
    )


def test_a_solid_rotation_over_the_pole_keeps_the_ellipses():
    field = lat_lon(4)
    lon, lat = (np.radians(field[name]).drop_attrs() + 0 * field for name in ("lon", "lat"))
    start = dataset(field, np.eye(2) / 3e5**2)
    moved = xdc.transport(start, 30 * np.sin(lat) * np.cos(lon), -30 * np.sin(lon), "1 day")
    np.testing.assert_allclose(moved.length_major, 3e5, rtol=0.02)
    np.testing.assert_allclose(moved.length_minor, 3e5, rtol=0.02)


def test_transport_matches_an_advected_ensemble():
    members = fft_ensemble(400, 64, 5e3, 5e3)
    row, column = np.indices((64, 64))
    speed = 8 * np.sin(2 * np.pi * row / 64)
    moved = [
        ndimage.map_coordinates(m, [row, column - speed], mode="grid-wrap") for m in members.values
    ]
    grid = members.diffcov.grid(periodic=["x", "y"])
    expected = members.copy(data=moved).diffcov.estimate(grid=grid)
    start = members.diffcov.estimate(grid=grid)
    found = xdc.transport(start, members[0].copy(data=speed), 0, "1000 s", grid=grid)
    assert not found.inflow.any()
    for name in ("length_x", "length_y", "length_major", "std"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0.04)
