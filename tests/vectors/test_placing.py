"""Where components lie, when their own coordinates and values are all that says so."""

import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.cubes import mitgcm
from tests.flows import RADIUS, basin, flow_on, largest, rotation

FLOW = xdc.Vector("u", "v")


def component(name, lon, lat, dims, places):
    lon, lat = np.meshgrid(lon, lat)
    coords = {
        places.format("lon"): (dims, lon, {"units": "degrees_east"}),
        places.format("lat"): (dims, lat, {"units": "degrees_north"}),
    }
    return flow_on(xr.DataArray(0 * lon, coords, dims), lon, lat, rotation())[name]


@pytest.mark.parametrize("side", [slice(1, -1), slice(1, None), slice(-1), slice(None)])
def test_cells_without_coordinates_lie_between_the_points_of_u(side):
    x, y = np.arange(13.0), 40 + np.arange(11.0)
    u = component("u", x[side], y[1:] - 0.5, ("eta_u", "xi_u"), "{}_u")
    v = component("v", x[1:] - 0.5, y[side], ("eta_v", "xi_v"), "{}_v")
    ds = xr.Dataset({"u": u, "v": v})
    found = ds.diffcov.helmholtz(FLOW)
    np.testing.assert_allclose(found.lon[0], x[1:] - 0.5, atol=1e-3)
    assert abs(found.divergence).max() * RADIUS < 1e-3
    smooth = ds.diffcov.smooth(FLOW, horizontal="100 km")
    assert largest(smooth - ds.chunk(xi_u=5).diffcov.smooth(FLOW, horizontal="100 km")) < 1e-12


@pytest.mark.parametrize(("halo", "first"), [(0, "U"), (1, "U"), (2, "U"), (0, "T"), (2, "V")])
def test_nemo_files_without_their_mesh_are_a_c_grid_round_the_globe(halo, first):
    x, y = np.arange(60 + halo) * 6.0, np.arange(-30.0, 31, 6)
    files = {}
    for name, point, east, north in (("u", "T", 0, 0), ("u", "U", 3, 0), ("v", "V", 0, 3)):
        field = component(name, x + east, y + north, ("y", "x"), "nav_{}")
        files[point] = field.to_dataset(name=f"{point.lower()}o")
        files[point].attrs["description"] = f"ocean {point} grid variables"
    ds = xr.merge([files.pop(first), *files.values()], compat="override")
    divergence = ds.diffcov.helmholtz(xdc.Vector("uo", "vo")).divergence
    assert divergence[1:].notnull().all()
    assert abs((divergence.lon - x + 180) % 360 - 180).max() < 0.05
    assert abs(divergence.lat.T - y).max() < 0.05
    assert abs(divergence).max() * RADIUS < 3e-3


def test_a_flow_crosses_the_poles_of_a_c_grid_with_two_dimensional_coordinates():
    x, y = np.arange(0.0, 361, 6), np.arange(-90.0, 91, 6)
    u = component("u", x, y[1:] - 3, ("eta_u", "xi_u"), "{}_u")
    ds = xr.Dataset({"u": u, "v": component("v", x[1:] - 3, y, ("eta_v", "xi_v"), "{}_v")})
    assert largest(ds.diffcov.smooth(FLOW, horizontal="200 km") - ds) < 2e-3


def test_components_with_different_coasts_draw_a_warning():
    x = np.arange(9.0)
    ds = xr.Dataset({name: component(name, x, x, ("j", "i"), "{}") for name in "uv"})
    ds["u"][4, 3:5] = ds["v"][3:5, 4] = np.nan
    with pytest.warns(xdc.GridWarning, match="staggered=True"):
        ds.diffcov.smooth(FLOW, horizontal="100 km")
    ds.diffcov.smooth(xdc.Vector("u", "v", staggered=False), horizontal="100 km")


@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_a_polar_raster_that_is_stored_backwards_keeps_its_vorticity(shift):
    x, y = np.meshgrid(np.arange(-5.5, 6) + shift, np.arange(-5.5, 6) - shift)
    places = {"lon": np.degrees(np.arctan2(x, -y)), "lat": 90 - np.hypot(x, y)}
    ds = xr.Dataset({"u": (("y", "x"), -y), "v": (("y", "x"), x)})
    ds = ds.assign_coords({name: (("y", "x"), values) for name, values in places.items()})
    found = ds.isel(y=slice(None, None, -1)).diffcov.helmholtz(xdc.Vector("u", "v", axes="grid"))
    np.testing.assert_allclose(found.vorticity * RADIUS, 2 * 180 / np.pi, 0.02)


@pytest.mark.parametrize("faces", [slice(5, 15), slice(2, 13), slice(4, 15), slice(3, 12)], ids=str)
def test_faces_that_were_cut_otherwise_than_their_cells_are_refused(faces):
    with pytest.raises(ValueError, match="Cut u, v and the cells alike"):
        basin().isel(xh=slice(3, 13), xq=faces).diffcov.smooth(FLOW, horizontal="2 km")


def test_components_on_each_others_faces_are_refused():
    with pytest.raises(ValueError, match=r"Give Vector\('a', 'b'\)"):
        basin().rename(u="a", v="b").diffcov.smooth(xdc.Vector("b", "a"), horizontal="2 km")


def turned(angle, dims=("y", "x", "y_v", "x_u"), staggered=True):
    """A divergence of 2e-5 and a vorticity of 6e-5, on a grid whose x is `angle` from east."""

    def field(function, dims, rows, columns, places):
        z = 1e4 * (np.arange(columns) - columns / 2 + 1j * (np.arange(rows)[:, None] - rows / 2))
        place = z * np.exp(1j * np.radians(angle)) * 180 / np.pi / RADIUS
        coords = {
            f"lon{places}": (dims, place.real, {"units": "degrees_east"}),
            f"lat{places}": (dims, place.imag, {"units": "degrees_north"}),
        }
        return xr.DataArray(function((1e-5 + 3e-5j) * z), coords, dims)

    y, x, y_v, x_u = dims
    if not staggered:
        parts = {"u": np.real, "v": np.imag}
        return xr.Dataset({name: field(f, (y, x), 14, 18, "") for name, f in parts.items()})
    u, v = field(np.real, (y, x_u), 14, 19, "_u"), field(np.imag, (y_v, x), 15, 18, "_v")
    return xr.Dataset({"u": u, "v": v, "t": field(np.abs, (y, x), 14, 18, "")})


@pytest.mark.parametrize("angle", [80, 260])
@pytest.mark.parametrize("names", ["uv", "uvt"])
def test_a_c_grid_whose_x_runs_north_or_south_keeps_its_axes(angle, names):
    ds = turned(angle).expand_dims(time=1)
    ds = ds if "t" in names else ds.drop_vars(["t", "lon", "lat"])
    found = ds.diffcov.helmholtz(FLOW)
    np.testing.assert_allclose(found.divergence, 2e-5, 0.01)
    np.testing.assert_allclose(found.vorticity[0, 1:-1, 1:-1], 6e-5, 0.01)
    at = {"lon": float(ds.lon_u[3, 12]), "lat": float(ds.lat_u[3, 12])}
    assert ds.diffcov.correlation(FLOW, at, horizontal="20 km").u[3, 12] > 0.99


@pytest.mark.parametrize("angle", [80, 260])
def test_x_is_the_last_dimension_of_a_turned_grid_whose_names_do_not_tell(angle):
    vector = xdc.Vector("u", "v", axes="grid")
    found = turned(angle, "abcd", staggered=False).diffcov.helmholtz(vector)
    np.testing.assert_allclose(found.divergence, 2e-5, 0.01)
    np.testing.assert_allclose(found.vorticity, 6e-5, 0.01)
    with pytest.raises(ValueError, match="Rename the dimensions"):
        turned(angle, "abcd").diffcov.helmholtz(vector)


@pytest.mark.filterwarnings("ignore:.*right angles")
def test_components_without_coordinates_are_on_the_faces_of_their_cells():
    ds, size = mitgcm(8, 1).isel(k=0).drop_vars(["hFacC", "dxG", "dyG", "drF"]), (6, 8, 8)
    noise = np.random.default_rng(0).normal(size=(2, *size))
    ds = ds.assign(u=(("face", "j", "i_g"), noise[0]), v=(("face", "j_g", "i"), noise[1]))
    ds = ds.drop_vars("THETA").rename(XC="lon", YC="lat")
    divergence = ds.diffcov.helmholtz(FLOW).divergence
    area = ds.diffcov.grid(FLOW).area
    assert area.sum() == pytest.approx(4 * np.pi * RADIUS**2, 0.02)
    assert divergence.notnull().all()
    assert abs((divergence * area).sum()) < 1e-12 * abs(divergence * area).sum()


def test_faces_without_coordinates_move_with_their_cells():
    ds = turned(0).drop_vars(["lon_u", "lat_u", "lon_v", "lat_v"])
    wider = ds.assign_coords(lon=2 * ds.lon, lat=2 * ds.lat)
    moving = xr.concat([ds, wider], "time", data_vars="all", coords="different", compat="equals")
    divergence = moving.diffcov.helmholtz(FLOW).divergence
    np.testing.assert_allclose(divergence.mean(["y", "x"]), [2e-5, 1e-5], 0.01)


def test_a_skewed_c_grid_draws_a_warning():
    ds = turned(0)
    ds = ds.assign_coords({f"lon{p}": ds[f"lon{p}"] + ds[f"lat{p}"] / 2 for p in ("", "_u", "_v")})
    with pytest.warns(xdc.GridWarning, match="27° or more"):
        ds.diffcov.smooth(FLOW, horizontal="20 km")


def test_a_flow_enters_a_polar_cap_through_the_edge_that_the_arrays_leave_out():
    x, y = np.arange(0.0, 361, 6), np.arange(48.0, 91, 3)
    u = component("u", x, y[1:] - 1.5, ("eta_u", "xi_u"), "{}_u")
    ds = xr.Dataset({"u": u, "v": component("v", x[1:] - 3, y[1:], ("eta_v", "xi_v"), "{}_v")})
    assert abs(ds.diffcov.smooth(FLOW, horizontal="300 km").v - ds.v).max() < 0.005


def test_nx_and_ny_name_the_axes_of_a_turned_grid_that_is_stored_transposed():
    ds = turned(80, ("ny", "nx", "ny_v", "nx_u")).transpose("nx", "nx_u", ...)
    np.testing.assert_allclose(ds.diffcov.helmholtz(FLOW).divergence, 2e-5, 0.01)
