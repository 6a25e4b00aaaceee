import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, boxes, dense, ellipse, plane

DEPTH = 10 * np.arange(0.5, 61)
AT = {"x": 200e3, "y": 200e3, "depth": 305}


def sloping(east, north):
    field = plane(41, 41, 1e4, DEPTH)
    height = field.depth - 305 - east * (field.x - 200e3) - north * (field.y - 200e3)
    return field, height.broadcast_like(field).drop_attrs()


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("slope", [(5e-4, 0), (0, -1e-3), (1.3e-3, 0.6e-3), (2e-4, -3e-4)])
def test_planar_surfaces_give_the_sheared_gaussian(slope, flip):
    field, height = (a.isel(depth=slice(None, None, flip)) for a in sloping(*slope))
    model = xdc.Isopycnal(1026 + 0.002 * height, "40 km", "30 m")
    found = field.diffcov.correlation(AT, horizontal=model, normalization="analytic")
    expected = ellipse(field.x - 200e3, field.y - 200e3, 40e3, 40e3, 0) * np.exp(
        -(height**2) / 1800
    )
    assert abs(found - expected).max() < 0.05


@pytest.mark.parametrize("method", ["analytic", "smoothed"])
def test_an_ellipse_lies_in_the_surface(method):
    field, height = sloping(7e-4, 3e-4)
    model = xdc.Isopycnal(height, xdc.Aspect("50 km", "25 km", 30), "30 m")
    found = field.diffcov.correlation(AT, horizontal=model, normalization=method)
    expected = ellipse(field.x - 200e3, field.y - 200e3, 50e3, 25e3, 30) * np.exp(
        -(height**2) / 1800
    )
    assert abs(found - expected).max() < 0.05


@pytest.mark.parametrize("stable", [1, 0])
def test_flat_surfaces_and_neutral_water_give_the_separable_model(stable):
    field = plane(8, 10, depth=np.geomspace(1, 50, 6))
    density = stable * field.depth + (1 - stable) * field.x + 0 * field
    tilted = field.diffcov.operator(horizontal=xdc.Isopycnal(density, "2 km", "9 m"), tol=1e-9)
    separable = field.diffcov.operator(horizontal="2 km", vertical="9 m", tol=1e-9)
    np.testing.assert_allclose(dense(tilted), dense(separable), atol=1e-6)
    assert tilted.normalization.attrs["units"] == "m^1.5"


@given(boxes(levels=4, largest=7), st.integers(0, 99), st.sampled_from([0, 0.3, 5]), st.booleans())
def test_any_density_gives_a_correlation_that_stays_in_its_basin(box, seed, stability, elliptic):
    rng = np.random.default_rng(seed)
    noise = box.label(rng.normal(size=len(box.volume)).round(seed % 3))
    along = xdc.Aspect("3 km", "1 km", noise * 90) if elliptic else "2 km"
    model = xdc.Isopycnal(noise + stability * noise.depth, along, "3 m", max_slope=0.1)
    operator = box.operator(horizontal=model)
    matrix = dense(operator)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-9)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    stiffness = operator._pipeline.horizontal.part(0).filter.graph.stiffness().toarray()
    assert np.linalg.eigvalsh(stiffness).min() >= -1e-12 * stiffness.max()
    basin = ndimage.label(box.wet)[0][box.wet]
    assert box.periodic or not matrix[basin[:, None] != basin].any()
    x = box.ds.field
    assert box.vector(operator.smooth(x)) @ box.volume == pytest.approx(box.vector(x) @ box.volume)


@pytest.mark.parametrize("method", ["probing", "monte-carlo", "exact"])
def test_normalizations_and_chunks(method):
    box = Box(12, 60, nz=4, seed=4, land=0.1)
    x = box.ds.field
    model = xdc.Isopycnal(x + x.depth, "600 m", "5 m")
    lazy = box.operator(horizontal=model, normalization=method).apply(x.chunk(x=30, depth=1))
    operator = box.operator(horizontal=model, normalization=method)
    assert_close(lazy, operator.apply(x), 1e-12)
    exact = box.operator(horizontal=model, normalization="exact").normalization
    limit = {"probing": 0.0025, "monte-carlo": 0.04, "exact": 1e-9}[method]
    assert float(((operator.normalization / exact - 1) ** 2).mean()) ** 0.5 < limit


@pytest.mark.parametrize(
    ("name", "variables", "region", "lengths"),
    [
        (
            "levitus_climatology.cdf",
            ("TEMP", "SALT"),
            {"XAXLEVITR": slice(220, 280), "YAXLEVITR": slice(-15, 30)},
            ("4 degrees", "20 m"),
        ),
        ("mitgcm_global4deg.nc", ("THETA", "SALT"), {}, ("8 degrees", "40 m")),
    ],
)
def test_correlations_follow_the_thermocline(model_file, name, variables, region, lengths):
    ds = model_file(name).sel(region)
    density = xdc.potential_density(ds[variables[0]], ds[variables[1]])
    lon, lat = np.meshgrid([230, 250], [-8, 0, 8, 16])
    at = {"lon": lon, "lat": lat, "depth": 100 if region else 170}
    spreads = []
    for options in (
        {"horizontal": xdc.Isopycnal(density, *lengths)},
        dict(zip(("horizontal", "vertical"), lengths, strict=True)),
    ):
        weight = ds.diffcov.correlation(variables[0], at, normalization="analytic", **options)
        cells = weight.dims[1:]
        own = density.isel(weight.argmax(cells)).squeeze().reset_coords(drop=True)
        variance = (weight * (density.squeeze() - own) ** 2).sum(cells) / weight.sum(cells)
        spreads.append(float(variance.mean()) ** 0.5)
    assert spreads[0] < 0.9 * spreads[1]


def test_bad_densities_are_refused():
    field = plane(9, 9, depth=np.arange(3.0))
    for density, message in [
        (plane(8, 9, depth=np.arange(3.0)), "density is on another grid"),
        (field.where(field < 1), "density is missing"),
        (field[0], "lacks the levels"),
    ]:
        with pytest.raises(ValueError, match=message):
            field.diffcov.smooth(horizontal=xdc.Isopycnal(density, "2 km", "1 m"))
    model = xdc.Isopycnal(field, "2 km", "1 m")
    with pytest.raises(ValueError, match="Leave out vertical"):
        field.diffcov.smooth(horizontal=model, vertical="1 m")
    with pytest.raises(ValueError, match="needs levels"):
        field[0].diffcov.smooth(horizontal=model)
    with pytest.warns(xdc.GridWarning, match="negative"):
        field.diffcov.smooth(horizontal=xdc.Isopycnal(0 * field - field.depth, "2 km", "1 m"))
