import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import (
    Box,
    assert_close,
    boxes,
    chunkings,
    dense,
    great_circle,
    lat_lon,
    plane,
    tripolar,
)
from xdiffcov.chunks import lines
from xdiffcov.filters import mixture, multigrid

# Table 1 of Purser et al. (2001).
TABLE = np.array(
    [
        [1, 1 / 12, 1 / 90, 1 / 560, 1 / 3150, 1 / 16632],
        [0, 1, 1 / 6, 7 / 240, 41 / 7560, 479 / 453600],
        [0, 0, 1, 1 / 4, 13 / 240, 139 / 12096],
        [0, 0, 0, 1, 1 / 3, 31 / 360],
        [0, 0, 0, 0, 1, 5 / 12],
        [0, 0, 0, 0, 0, 1],
    ]
)


def response(count, cells, order, passes=1):
    """The impulse response of Eq. 3.9 on a periodic line, by FFT."""
    weights = np.cumprod(cells**2 / (2 * passes) / np.arange(1, 7))
    second = (2 * np.sin(np.pi * np.fft.rfftfreq(count))) ** 2
    spectrum = np.polynomial.polynomial.polyval(second, [1, *(weights @ TABLE)[:order]]) ** -passes
    return np.fft.irfft(spectrum, count)


def model(cells, order=4, passes=1):
    return xdc.RecursiveGaussian(f"{cells} km", order, passes)


@pytest.mark.parametrize(
    ("order", "cells", "alphas", "peak", "error"),
    [
        (1, 1, [0.267949], 0.57735, 0.338581),
        (1, 10, [0.868226], 0.0705346, 0.410803),
        (2, 2, [0.902607, -0.224503], 0.238949, 0.165702),
        (2, 10, [1.70909, -0.733272], 0.0456453, 0.136025),
        (4, 1, [0.626705, -0.21145, 0.0413864, -0.00369634], 0.426801, 0.0845863),
        (4, 4, [2.48232, -2.37265, 1.03293, -0.172498], 0.101758, 0.0250432),
        (4, 10, [3.32484, -4.16274, 2.32572, -0.489175], 0.0405919, 0.0221307),
        (6, 2, [1.95096, -1.7676, 0.939067, -0.304753, 0.05666, -0.00467049], 0.201245, 0.0111936),
        (6, 10, [4.86792, -9.91509, 10.8148, -6.66172, 2.19698, -0.303028], 0.0400192, 0.00444855),
    ],
)
def test_coefficients_and_errors_are_the_recomputed_ones(order, cells, alphas, peak, error):
    field = plane(3, 201)
    operator = field.diffcov.operator(horizontal=model(cells, order))
    found = operator.correlation({"x": 1e5, "y": 1e3})[1]
    gaussian = np.exp(-((np.arange(201) - 100) ** 2) / (2 * cells**2))
    assert float(abs(found - gaussian).max()) == pytest.approx(error, rel=1e-5)
    np.testing.assert_allclose(operator.normalization, 1e3 / peak, rtol=1e-5)
    poles = operator._pipeline.horizontal.part(0).filter.axes[1].sweep(False).decay[:, 0, 100]
    poles = np.concatenate([poles, poles[abs(poles.imag) > 1e-12].conj()])
    np.testing.assert_allclose(-np.poly(poles).real[1:], alphas, rtol=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("order", "cells"), [*((n, 5) for n in range(1, 7)), (6, 500), (4, 0.5)])
def test_ends_match_a_padded_line_or_an_fft(order, cells, periodic):
    field = plane(23, 40 if cells < 99 else 3000)
    grid = field.diffcov.grid(periodic=["x", "y"] if periodic else False)
    operator = field.diffcov.operator(horizontal=model(cells, order), grid=grid)
    matrices = []
    for count in field.shape:
        kernel = response(count if periodic else 2**16, cells, order)
        matrices.append(kernel[abs(np.arange(count)[:, None] - np.arange(count))] / kernel[0])
    expected = field.copy(data=matrices[0] @ field.values @ matrices[1])
    assert_close(operator.apply(field), expected, 1e-10)
    assert_close(operator.sqrt(operator.sqrt_adjoint(field)), expected, 1e-10)


@pytest.mark.parametrize(("order", "passes"), [(1, 4), (2, 3), (4, 2)])
def test_repeated_passes(order, passes):
    field = plane(48, 48)
    options = {"grid": field.diffcov.grid(periodic=["x", "y"]), "tol": 1e-10}
    found = field.diffcov.correlation(
        {"x": 0, "y": 0}, horizontal=model(4, order, passes), normalization="exact", **options
    )
    kernel = response(48, 4, order, passes)
    np.testing.assert_allclose(found, np.outer(kernel, kernel) / kernel[0] ** 2, atol=1e-8)


def test_isotropy_improves_with_order_as_in_figures_2_and_3():
    """Along an axis and at 3-4-5 from it, at the same distances."""
    errors = []
    for order, passes in ((1, 1), (2, 1), (1, 4), (4, 1), (6, 1)):
        field = plane(121, 121)
        impulse = 0 * field + ((field.x == 6e4) & (field.y == 6e4))
        kernel = impulse.diffcov.smooth(horizontal=model(10, order, passes)).values
        k = np.arange(1, 8)
        errors.append(
            [
                abs(a[60, 60 + 5 * k] - a[60 + 3 * k, 60 + 4 * k]).max() / abs(a[60, 60])
                for a in (kernel, ndimage.laplace(kernel))
            ]
        )
    errors = np.array(errors)
    assert (np.diff(errors[[0, 1, 3, 4], 0]) < 0).all()
    assert errors[3, 0] < errors[2, 0] / 2
    assert errors[4, 1] < errors[3, 1] < errors[1, 1]


@given(boxes(), st.integers(1, 6), st.integers(1, 3), st.booleans(), st.data())
def test_invariants_over_land_and_uneven_cells(box, order, passes, absorbing, data):
    x = box.ds.field
    length = (1 + x.fillna(0) ** 2).assign_attrs(units="km")
    operator = box.operator(
        horizontal=xdc.RecursiveGaussian(length, order, passes),
        vertical=xdc.RecursiveGaussian("9 m", order) if "depth" in x.dims else None,
        boundary="absorbing" if absorbing else "no-flux",
        normalization="analytic",
    )
    y = box.label(np.random.default_rng(1).normal(size=len(box.volume)))
    forward, backward = operator.sqrt(x), operator.sqrt_adjoint(y)
    scale = float(abs(forward).sum())
    assert float((forward * y).sum()) == pytest.approx(
        float((x * backward).sum()), abs=1e-12 * scale
    )
    assert_close(operator.sqrt(backward), operator.apply(y), 1e-12)
    if not absorbing:
        assert_close(operator.smooth(0 * x + 3), 0 * x + 3, 1e-11)
        assert box.vector(operator.smooth(x)) @ box.volume == pytest.approx(
            box.vector(x) @ box.volume
        )
    lazy = x.chunk(data.draw(chunkings(x)))
    for method in (operator.apply, operator.smooth):
        assert_close(method(lazy).compute(scheduler="synchronous"), method(x), 1e-11)


def test_land_splits_a_line():
    wet = np.ones((9, 21), bool)
    wet[:, 10] = False
    matrix = dense(plane(9, 21, wet=wet).diffcov.operator(horizontal=model(5)))
    west = np.nonzero(wet)[1] < 10
    assert not matrix[np.ix_(west, ~west)].any()
    np.testing.assert_allclose(np.diag(matrix), 1)


def test_no_task_holds_a_whole_line(monkeypatch):
    field = lat_lon(2, -60, 60).astype("float32")
    field = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[361.0])], "lon")
    operator = field.diffcov.operator(horizontal=model(900), normalization="analytic")
    seen, plain = set(), lines._sweep
    monkeypatch.setattr(lines, "_sweep", lambda s, x, *a: seen.add(x.shape[-2:]) or plain(s, x, *a))
    assert_close(operator.apply(field.chunk(lat=20, lon=45)), operator.apply(field), 1e-5)
    assert seen == {(20, 45)}


@pytest.mark.parametrize(("south", "lat"), [(-70, 45.5), (-90, 88.5)])
def test_on_a_sphere_it_is_the_gaussian_of_distance(south, lat):
    field = lat_lon(1, south, -south)
    operator = field.diffcov.operator(horizontal=model(500, 6), normalization="analytic")
    found = operator.correlation({"lon": 0.5, "lat": lat})
    expected = np.exp(-(great_circle(field.lon, field.lat, 0.5, lat) ** 2) / (2 * 500e3**2))
    assert abs(found / found.max() - expected).max() < 0.02
    assert ("FFT" in repr(operator)) == (south == -90)


@pytest.mark.parametrize("method", ["probing", "monte-carlo", "exact", "analytic", "smoothed"])
def test_every_normalization_gives_about_unit_variance(method):
    field = plane(60, 60)
    length = (4 + np.sin(field.x / 2e4)).assign_attrs(units="km")
    options = {"horizontal": xdc.RecursiveGaussian(length), "normalization": method}
    found = float(field.diffcov.correlation({"x": 3e4, "y": 3e4}, **options).sel(x=3e4, y=3e4))
    assert found == pytest.approx(1, abs={"monte-carlo": 0.15, "exact": 1e-5}.get(method, 0.02))


def test_in_the_vertical():
    field = plane(2, 2, depth=np.cumsum(np.linspace(1, 3, 150)))
    found = field.diffcov.correlation(
        {"x": 0, "y": 0, "depth": 150}, vertical=xdc.RecursiveGaussian("20 m", 6)
    )[:, 0, 0]
    assert abs(found - np.exp(-((field.depth - found.idxmax()) ** 2) / 800)).max() < 0.008


def test_midpoint_weights_are_table_2():
    np.testing.assert_allclose(multigrid.midpoint_weights(6)[3:] * 256, [150, -25, 3])
    np.testing.assert_allclose(multigrid.midpoint_weights(12)[6:8] * 524288, [320166, -76230])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("varying", [False, True])
def test_multigrid_matches_the_direct_sum(periodic, varying, monkeypatch):
    field = plane(151, 240)
    weights = [1, 40, 1000 + varying * field.x / 100 if varying else 1000]
    options = {"grid": field.diffcov.grid(periodic=periodic)}
    operator = field.diffcov.operator(
        horizontal=xdc.Mixture([model(3), model(20), model(70, 6)], weights), **options
    )
    assert "8 times coarser" in repr(operator)
    found = operator.apply(field)
    assert_close(operator.sqrt(operator.sqrt_adjoint(field)), found, 1e-10)
    assert float(operator.correlation({"x": 3e3, "y": 5e3}).max()) == pytest.approx(1, abs=1e-9)
    monkeypatch.setattr(mixture, "coarsened", lambda term: term)
    direct = xdc.Mixture([model(3.0), model(20), model(70, 6)], weights)
    assert_close(found, field.diffcov.apply(horizontal=direct, **options), 1e-3)


def test_as_the_component_of_a_hypergaussian():
    field = plane(201, 201)
    shape = xdc.HyperGaussian("10 km", 0.1, component=xdc.RecursiveGaussian)
    found = field.diffcov.correlation({"x": 1e5, "y": 1e5}, horizontal=shape)[100]
    expected = xdc.HyperGaussian("10 km", 0.1).correlation(field.x.values - 1e5)
    assert abs(found - expected).max() < 0.025


def test_what_it_cannot_serve_names_gaussian(triangles):
    for ds in (tripolar(12, 40).to_dataset(), triangles):
        with pytest.raises(ValueError, match="Use Gaussian"):
            ds.diffcov.smooth("field", horizontal=model(300))
    with pytest.raises(ValueError, match="Use Gaussian"):
        xdc.RecursiveGaussian(xdc.Aspect("2 km", "1 km"))
    with pytest.raises(ValueError, match="from 1 to 6"):
        model(3, 7)
    field = Box(5, 6).ds.field
    assert_close(field.diffcov.smooth(horizontal=model(1e-9)), field, 1e-9)


@pytest.mark.parametrize(
    "save", [lambda x: x[::-1].T, lambda x: x.assign_coords(lon=x.lon % 360).sortby("lon")]
)
def test_flipped_and_split_arrays(save):
    field = lat_lon(1, -8, 8)[:, :30]
    field = field.assign_coords(lon=field.lon - 10)
    options = {"horizontal": xdc.RecursiveGaussian("3 cells")}
    x = save(field)
    operator = x.diffcov.operator(**options)
    assert_close(operator.sqrt(operator.sqrt_adjoint(x)), operator.apply(x), 1e-11)
    assert_close(operator.apply(x.chunk(7)), operator.apply(x), 1e-11)
    assert_close(operator.smooth(x), save(field.diffcov.smooth(**options)), 1e-11)
