import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.flows import (
    RADIUS,
    flow_on,
    largest,
    matrix_of,
    on_globe,
    rotation,
    sectoral,
    unit_vectors,
)
from tests.synthetic import plane, tripolar

WIND = xdc.Vector("u", "v")


def along_the_grid(lon, lat):
    """The unit vectors of an array's columns and rows."""
    up = unit_vectors(lon, lat)[0]
    x = np.gradient(up, axis=-2, edge_order=2)
    x -= up * (x * up).sum(-1, keepdims=True)
    x /= np.linalg.norm(x, axis=-1, keepdims=True).clip(1e-30)
    return x, np.cross(up, x)


@pytest.mark.parametrize("pole_rows", [False, True])
def test_solid_body_rotation_comes_back_over_the_poles(pole_rows):
    ds = on_globe(rotation(), pole_rows=pole_rows)
    smooth = ds.diffcov.smooth(WIND, horizontal="500 km")
    assert largest(smooth - ds) < 0.01
    assert smooth.u.dims == ds.u.dims
    assert (smooth.v.units, smooth.v.diffcov_operation) == ("m s-1", "smooth")
    assert ds.v.attrs == {"units": "m s-1"}


@pytest.mark.parametrize("axes", ["geographic", "grid"])
def test_solid_body_rotation_comes_back_across_the_fold_of_eorca1(eorca1, axes):
    field = eorca1.tos[0, 230:].astype(float)
    lon, lat = field.nav_lon.values.astype(float), field.nav_lat.values.astype(float)
    frame = along_the_grid(lon, lat) if axes == "grid" else None
    ds = flow_on(field, lon, lat, rotation(), frame)
    smooth = ds.diffcov.smooth(xdc.Vector("u", "v", axes=axes), horizontal="500 km")
    # A mean beside a coast is that of the flow farther out, so only open water can come back.
    error = (smooth - ds).where(field.nav_lat > 88.5)
    assert error.u[-1].count() > 3
    assert largest(error) < 0.01


@pytest.mark.parametrize("axes", ["geographic", "grid"])
def test_solid_body_rotation_comes_back_on_a_cubed_sphere(axes):
    a = np.tan(np.pi / 2 * (np.arange(32) + 0.5) / 32 - np.pi / 4)
    face = np.stack(np.broadcast_arrays(1, a, a[:, None]), -1)
    faces = [np.roll(face * [s, s, 1], k, -1) for k in range(3) for s in (1, -1)]
    x, y, z = np.moveaxis(np.stack(faces), -1, 0)
    lon, lat = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    dims = "nf", "Ydim", "Xdim"
    field = xr.DataArray(0 * lon, {"lon": (dims, lon), "lat": (dims, lat)}, dims)
    lines = [np.gradient(unit_vectors(lon, lat)[0], axis=k, edge_order=2) for k in (2, 1)]
    lines = [line / np.linalg.norm(line, axis=-1, keepdims=True) for line in lines]
    ds = flow_on(field, lon, lat, rotation(), lines if axes == "grid" else None)
    smooth = ds.diffcov.smooth(xdc.Vector("u", "v", axes=axes), horizontal="500 km")
    assert largest(smooth - ds) < 0.01


@pytest.mark.parametrize("rotational", [True, False])
def test_vector_harmonics_are_damped_by_the_spectrum(rotational):
    def harmonic(up):
        slope = sectoral(up, 8)[1] / 8
        return np.cross(up, slope) if rotational else slope

    ds = on_globe(harmonic)
    gain = np.exp(-8 * 9 * (700e3 / RADIUS) ** 2 / 2)
    assert largest(ds.diffcov.smooth(WIND, horizontal="700 km") - gain * ds) < 0.006


def test_the_correlation_is_symmetric_with_unit_variance_and_has_a_root():
    ds = on_globe(rotation(), step=20)
    C = ds.diffcov.operator(WIND, horizontal="2500 km")
    matrix = matrix_of(C.apply, ds)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(matrix.diagonal(), 1, atol=1e-9)
    assert largest(C.sqrt(C.sqrt_adjoint(ds)) - C.apply(ds)) < 1e-10
    assert xdc.adjoint_error(C.sqrt_adjoint, C.sqrt, ds) < 1e-13
    at = {"lon": 40, "lat": 60}
    assert C.correlation(at).sel(at).to_array().values == pytest.approx([1, 1])
    assert C.correlation({**at, "variable": "v"}).sel(at).to_array().values == pytest.approx([0, 1])


def test_samples_have_unit_variance_and_are_one_vector_at_a_pole():
    ds = on_globe(rotation(), step=10, pole_rows=True)
    sample = ds.diffcov.sample(WIND, members=200, seed=0, horizontal="1500 km")
    assert (sample**2).mean().to_array().values == pytest.approx([1, 1], abs=0.06)
    assert float(np.hypot(sample.u, sample.v).sel(lat=90).std("lon").max()) < 1e-12
    assert largest(ds.diffcov.sample(WIND, 2, 0, horizontal="1500 km") - sample) < 1e-12


@pytest.mark.parametrize("share", [0, 0.3])
def test_the_divergent_share_of_a_sample_is_the_one_asked_for(share):
    ds = on_globe(rotation(), step=4)
    vector = xdc.Vector("u", "v", divergent=share)
    sample = ds.diffcov.sample(vector, members=16, seed=0, horizontal="1400 km")
    parts = (sample.diffcov.helmholtz(WIND) ** 2).weighted(np.cos(np.radians(ds.lat))).mean()
    divergent, rest = parts.u_divergent + parts.v_divergent, parts.u_rotational + parts.v_rotational
    assert float(divergent / (divergent + rest)) == pytest.approx(share, abs=0.04)
    assert float(divergent + rest) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("pole_rows", [False, True])
def test_helmholtz_finds_the_potentials_of_harmonics(pole_rows):
    ds = on_globe(lambda up: np.cross(up, sectoral(up, 3)[1]) + sectoral(up, 2)[1], 3, pole_rows)
    up = unit_vectors(ds.lon.values, ds.lat.values[:, None])[0]
    psi, chi, found = sectoral(up, 3)[0], sectoral(up, 2)[0], ds.diffcov.helmholtz(WIND)
    np.testing.assert_allclose(found.streamfunction / RADIUS, psi, atol=0.01)
    np.testing.assert_allclose(found.velocity_potential / RADIUS, chi, atol=0.01)
    np.testing.assert_allclose(found.vorticity * RADIUS, -12 * psi, atol=0.12)
    np.testing.assert_allclose(found.divergence * RADIUS, -6 * chi, atol=0.12)
    np.testing.assert_allclose(found.u_rotational + found.u_divergent, ds.u, atol=1e-12)
    assert (found.vorticity.units, found.streamfunction.units) == ("s-1", "m2 s-1")


def test_a_whole_dataset_pairs_its_components_and_a_lone_one_warns():
    ds = on_globe(rotation(), step=6).rename(u="a", v="b")
    ds.a.attrs["standard_name"], ds.b.attrs["standard_name"] = "eastward_wind", "northward_wind"
    ds["t"] = ds.a.drop_attrs(deep=False)
    smooth = ds.diffcov.smooth(horizontal="500 km")
    assert largest(smooth[["a", "b"]] - ds) < 0.01
    with pytest.warns(xdc.GridWarning, match="a pole"):
        np.testing.assert_array_equal(ds.diffcov.smooth("a", horizontal="500 km"), smooth.t)
    ds.sel(lat=slice(-40, 40)).diffcov.smooth("a", horizontal="500 km")


@pytest.mark.parametrize(
    "name", ["{}850", "10{}", "water_{}", "{}-component_of_wind", "{}GRD_10m", "{}nod", "{}_10M"]
)
def test_the_names_of_common_products_are_paired_in_a_tree(name):
    u, v = name.format("u"), name.format("v")
    ds = on_globe(rotation(), 6).rename(u=u, v=v)
    tree = xr.DataTree.from_dict({"air": ds})
    smooth = tree.diffcov.smooth(horizontal="500 km")["air"].to_dataset()
    assert largest(smooth - ds) < 0.01
    named = tree.diffcov.smooth(xdc.Vector(f"air/{u}", f"air/{v}"), horizontal="500 km")
    xr.testing.assert_equal(named, smooth)


def test_axes_must_be_known_only_where_they_matter():
    folded = tripolar(12, 32).to_dataset(name="u").assign(v=tripolar(12, 32, seed=1))
    with pytest.raises(ValueError, match="axes="):
        folded.diffcov.smooth(WIND, horizontal="300 km")
    with pytest.raises(ValueError, match="wrong way round"):
        folded.diffcov.smooth(xdc.Vector("v", "u", axes="grid"), horizontal="300 km")
    flat = xr.Dataset({"u": plane(8, 9), "v": plane(8, 9, seed=1)})
    expected = flat.v.diffcov.smooth(horizontal="2 km")
    np.testing.assert_allclose(flat.diffcov.smooth(WIND, horizontal="2 km").v, expected, atol=1e-12)


def test_components_in_other_units_are_refused():
    ds = on_globe(rotation(), step=20)
    ds.v.attrs["units"] = "cm s-1"
    with pytest.raises(ValueError, match="Convert one"):
        ds.diffcov.smooth(WIND, horizontal="2500 km")


def test_arrows_point_east_and_north():
    ds = on_globe(rotation([0, 0, 1]), step=10)
    arrows = xdc.plot.arrows(ds, count=50).collections[-1]
    np.testing.assert_allclose(arrows.U, np.cos(np.radians(arrows.Y)), atol=1e-12)
    np.testing.assert_allclose(arrows.V, 0, atol=1e-12)


@pytest.mark.parametrize("pair", ["uoce voce", "SSU SSV", "ucomp vcomp", "iews inss", "U2M V2M"])
def test_a_models_names_on_longitudes_and_latitudes_are_one_vector(pair):
    ds = on_globe(rotation(), 6).rename(dict(zip("uv", pair.split(), strict=True)))
    smooth = ds.diffcov.smooth(horizontal="500 km")
    assert smooth.to_array().notnull().all()
    assert largest(smooth - ds) < 0.01


def test_the_adjoint_test_turns_the_copies_of_a_pole():
    ds = on_globe(rotation(), 6, True)
    C = ds.diffcov.operator(xdc.Vector("u", "v"), horizontal="1500 km")
    assert xdc.adjoint_error(C.apply, C.apply, ds, grid=C) < 1e-13
    assert xdc.adjoint_error(C.sqrt_adjoint, C.sqrt, ds, grid=C) < 1e-13
    assert xdc.adjoint_error(C.smooth, C.smooth, ds, grid=C) > 1e-3
