import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.flows import largest


def assert_parts_add_up(ds, vector, **options):
    found = ds.diffcov.helmholtz(vector, **options)
    for letter, name in zip("uv", vector.names, strict=True):
        total = found[f"{letter}_rotational"] + found[f"{letter}_divergent"]
        assert total.count() > total.size / 4
        assert float(abs(total - ds[name]).max()) < 1e-5 * float(abs(ds[name]).max())
    return found


def test_mitgcm_keeps_the_divergence_over_partial_cells(model_file):
    ds = model_file("mitgcm_global4deg.nc").isel(time=0, Z=slice(9, 12)).astype(float)
    rng = np.random.default_rng(0)
    ds["UVEL"], ds["VVEL"] = (x + rng.normal(size=x.shape) for x in (ds.UVEL, ds.VVEL))

    def divergence(flow):
        x, y = (flow.UVEL * ds.hFacW * ds.dyG).fillna(0), (flow.VVEL * ds.hFacS * ds.dxG).fillna(0)
        outflow = np.roll(x, -1, 2) - x.values + np.roll(y, -1, 1) - y.values
        return ds.THETA.copy(data=outflow) / (ds.rA * ds.hFacC.where(ds.hFacC > 0))

    smooth = ds.diffcov.smooth(xdc.Vector("UVEL", "VVEL"), horizontal="600 km")
    expected = ds.assign(d=divergence(ds)).diffcov.smooth("d", horizontal="600 km")
    assert abs(divergence(smooth) - expected).max() < 1e-6 * abs(divergence(ds)).max()
    np.testing.assert_array_equal(smooth.UVEL.notnull(), ds.hFacW > 0)


def test_a_flow_without_divergence_keeps_none_across_the_fold_of_orca2(model_file):
    mesh = model_file("nemo_orca2_mesh_mask.nc4").isel(t=0, z=0)
    ds = xr.Dataset({"uoce": 0.0 * mesh.umask, "voce": 0.0 * mesh.vmask})
    vector = xdc.Vector("uoce", "voce", divergent=0)
    flow = ds.diffcov.sample(vector, seed=0, grid=mesh, horizontal="400 km").isel(member=0)
    smooth = flow.diffcov.smooth(vector, grid=mesh, horizontal="500 km")
    x, y = (smooth.uoce * mesh.e2u).fillna(0).values, (smooth.voce * mesh.e1v).fillna(0).values
    assert np.abs(np.diff(x, axis=1)[1:-1] + np.diff(y, axis=0)[:-1, 1:]).max() < 1e-5 * x.max()
    np.testing.assert_allclose(smooth.uoce[147, 2:90], -smooth.uoce[147, 179:91:-1])
    assert smooth.uoce[147].std() > 0.05


@pytest.mark.parametrize("model", ["500 km", xdc.LowPass("2500 km")], ids=str)
def test_gaps_beside_coasts_and_a_fold_do_not_magnify_a_flow(model_file, model):
    mesh, rng = model_file("nemo_orca2_mesh_mask.nc4").isel(t=0, z=0), np.random.default_rng(0)
    ds = xr.Dataset({"uoce": 0.0 * mesh.umask, "voce": 0.0 * mesh.vmask})
    vector = xdc.Vector("uoce", "voce", divergent=0.5)
    flow = ds.diffcov.sample(vector, seed=0, grid=mesh, horizontal="2000 km").isel(member=0)
    C = ds.diffcov.operator(vector, grid=mesh, horizontal=model)
    holed = flow.where(xr.DataArray(rng.random(mesh.umask.shape) > 0.3, dims=mesh.umask.dims))
    found, expected = C.smooth(holed), C.smooth(flow)
    assert largest(((found - expected) ** 2).mean()) < 0.1**2
    assert largest(found) < 1.2 * largest(expected)


def test_nemo_velocities_from_two_files(model_file):
    files = [model_file(f"nemo42_gyre_grid_{point}.nc") for point in "UV"]
    ds, mesh = xr.merge(files, compat="override"), model_file("nemo42_gyre_mesh_mask.nc")
    vector = xdc.Vector("uoce", "voce")
    smooth = ds.diffcov.smooth(vector, grid=mesh, horizontal="200 km", vertical="10 m")
    assert smooth.voce.dims == ds.voce.dims
    np.testing.assert_array_equal(smooth.voce.notnull(), mesh.vmask)
    assert 0 < smooth.uoce.std() < ds.uoce.where(smooth.uoce.notnull()).std()
    assert_parts_add_up(ds, vector, grid=mesh)


def test_roms_velocities_are_paired_in_a_whole_dataset(model_file):
    ds = model_file("roms_nordic4km.nc").isel(ocean_time=[0], s_rho=[-2, -1])
    smooth = ds.diffcov.smooth(xdc.Vector("u", "v"), horizontal="8 km")
    assert not (smooth.u.notnull() & (ds.mask_u < 0.5)).any()
    assert largest(ds.diffcov.smooth(horizontal="8 km")[["u", "v"]] - smooth) == 0
    assert_parts_add_up(ds, xdc.Vector("u", "v"))


def test_the_wind_of_a_moving_wrf_nest_crosses_its_edges(model_file):
    ds = model_file("wrfout_mercator.nc").isel(Time=[0, 3], bottom_top=5, bottom_top_stag=5)
    ds["U"], ds["V"] = 0 * ds.U + 8, 0 * ds.V - 6
    smooth = ds.diffcov.smooth(xdc.Vector("U", "V"), horizontal="30 km")
    assert smooth.U.count() == ds.U.size
    assert smooth.XLAT_U.equals(ds.XLAT_U)
    assert largest(smooth - ds) < 0.1
    for wind in (xdc.Vector("U", "V"), xdc.Vector("U10", "V10")):
        found, expected = (x.diffcov.helmholtz(wind) for x in (ds.reset_coords(), ds))
        np.testing.assert_array_equal(found.divergence, expected.divergence)
    energy = ds.diffcov.spectrum(xdc.Vector("U", "V")).variance
    assert energy.dims == ("Time", "wavelength")
    np.testing.assert_allclose(energy, 50, 0.02)


def test_llc90_keeps_transports_without_divergence_across_its_faces(model_file):
    ds = model_file("ecco_llc90_DERIVED.nc")
    transport, mask = xdc.Vector("TrspX", "TrspY"), ds.Depth > 0
    smooth = ds.diffcov.smooth(transport, mask=mask, horizontal="300 km").astype(float)
    x, y = smooth.TrspX.fillna(0).values, smooth.TrspY.fillna(0).values
    assert (np.diff(x)[:, :-1] + np.diff(y, axis=1)[..., :-1]).std() < 1e-3 * x.std()
    found = assert_parts_add_up(ds, transport, mask=mask)
    assert found.streamfunction.units == "m3 s-1"
    assert found.u_divergent.std() < 0.02 * found.u_rotational.std()
    stress = ds.diffcov.smooth(xdc.Vector("oceTAUX", "oceTAUY"), mask=mask, horizontal="300 km")
    curl = assert_parts_add_up(ds, xdc.Vector("oceTAUX", "oceTAUY"), mask=mask).vorticity
    assert curl.units == "N m-3"
    assert xr.corr(stress.oceTAUX, ds.oceTAUX) > 0.9
    alone = stress.diffcov.helmholtz(xdc.Vector("oceTAUX", "oceTAUY")).vorticity
    beside = stress.diffcov.helmholtz(xdc.Vector("oceTAUX", "oceTAUY"), grid=ds).vorticity
    assert xr.corr(alone, beside) > 0.99


def test_an_observation_lands_on_its_face_of_nemos_turned_gyre(model_file):
    ds = xr.merge([model_file(f"nemo42_gyre_grid_{p}.nc") for p in "UV"], compat="override")
    mesh, vector = model_file("nemo42_gyre_mesh_mask.nc"), xdc.Vector("uoce", "voce")
    ds = 0 * ds[["uoce", "voce"]].isel(time_counter=0)
    table = {"lon": float(mesh.glamu[0, 5, 20]), "lat": float(mesh.gphiu[0, 5, 20]), "depth": 5}
    table |= {"variable": "uoce", "value": 2.0, "error": 1.0}
    for flow in (ds, ds.transpose()):
        C = flow.diffcov.operator(vector, grid=mesh, horizontal="200 km")
        increment = xdc.analyse(flow, xdc.Covariance(C), table).increment.uoce
        assert float(increment.isel(depthu=0, y=5, x=20)) == pytest.approx(1, abs=0.02)


def test_the_cut_edge_of_orca2s_arctic_is_open(model_file):
    mesh = model_file("nemo_orca2_mesh_mask.nc4").isel(t=0, z=0)
    ds = xr.Dataset({"uoce": 0.0 * mesh.umask, "voce": 0.0 * mesh.vmask})
    vector, north = xdc.Vector("uoce", "voce", divergent=0), {"y": slice(105, None)}
    flow = ds.diffcov.sample(vector, seed=0, grid=mesh, horizontal="1500 km").isel(north)
    divergent = flow.diffcov.helmholtz(vector, grid=mesh.isel(north)).v_divergent
    assert abs(divergent).max() < 1e-6 < abs(flow.voce[0, 0]).max()


def test_the_faces_of_orca2_pass_the_adjoint_test_with_their_halo_and_fold(model_file):
    mesh = model_file("nemo_orca2_mesh_mask.nc4").isel(t=0, z=0)
    ds = xr.Dataset({"uoce": 0.0 * mesh.umask, "voce": 0.0 * mesh.vmask}).astype(float)
    C = ds.diffcov.operator(xdc.Vector("uoce", "voce"), grid=mesh, horizontal="400 km")
    assert xdc.adjoint_error(C.apply, C.apply, ds, grid=C) < 1e-13
