"""Large lazy meshes, read tile by tile, against the same in memory. "Large" is made small here."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.synthetic import assert_close, healpix_noise, listed, octahedral
from xdiffcov.chunks import tiled
from xdiffcov.grid import curve, region
from xdiffcov.readers.description import Description


@pytest.fixture
def lazily(monkeypatch):
    """Makes meshes large, and computes a function of data in chunks without a whole level."""

    def compute(function, data, chunks):
        with monkeypatch.context() as patch:
            patch.setattr(Description, "whole", lambda *_: pytest.fail("a whole level"))
            result = function(data.chunk(chunks))
            assert isinstance(result.data, da.Array)
            return result.compute(scheduler="synchronous")

    monkeypatch.setattr(region, "LARGE_LEVEL", 300)
    monkeypatch.setattr(region, "TILE_SIDE", 56)
    monkeypatch.setattr(curve, "_PATCHES", 2)
    monkeypatch.setattr(tiled, "_FEWEST", 8)
    return compute


def strip(rows=8, columns=500):
    """Jittered centres in no order, along so much of the equator that tiles see little of it."""
    rng = np.random.default_rng(0)
    j, i = np.indices((rows, columns)).reshape(2, -1)
    lon, lat = 0.1 * (np.array([i + j % 2 / 2, 0.87 * j]) + rng.uniform(-0.05, 0.05, (2, len(i))))
    return listed(lon, lat)[rng.permutation(len(i))]


def with_land(field):
    return field.where(np.random.default_rng(1).random(field.shape) > 0.1)


def holed():
    field = strip()
    return field[(np.hypot(field.lon % 3 - 1.5, field.lat - 0.3) > 0.2).values]


def repeated():
    field = strip()
    return xr.concat([field, field[::9] + 1], "ncol")


def reduced():
    field = octahedral(64)
    return field[((abs(field.lat) < 12) & ((field.lon % 40 > 7) | (field.lat > 0))).values]


MESHES = {
    "centres": (lambda: with_land(strip()), "15 km"),
    "holes": (holed, "15 km"),
    "repeated": (repeated, "15 km"),
    "reduced": (reduced, "200 km"),
    "nested": (lambda: with_land(healpix_noise(4)), "400 km"),
    "part of rings": (lambda: healpix_noise(6, "ring")[22_000:27_000], "120 km"),
}


def thirds(field):
    return {dim: size // 3 + 1 for dim, size in field.sizes.items()}


@pytest.mark.parametrize("mesh", MESHES)
def test_smoothing_equals_that_of_a_mesh_that_is_not_large(mesh, request):
    field, length = MESHES[mesh][0](), MESHES[mesh][1]

    def smooth(field):
        return field.diffcov.smooth(horizontal=length, solver="chebyshev")

    expected = smooth(field)
    assert_close(request.getfixturevalue("lazily")(smooth, field, thirds(field)), expected, 1e-11)


@pytest.mark.parametrize(
    ("mesh", "call"),
    [
        ("centres", "apply"),
        ("repeated", "sample"),
        ("part of rings", "normalization"),
        ("repeated", "area"),
    ],
)
def test_all_results_equal_those_in_memory(mesh, call, lazily):
    field, length = MESHES[mesh][0]().rename(call), MESHES[mesh][1]
    field = field[:-1]  # so that no small mesh like it is remembered

    def result(field):
        if call == "area":
            return field.diffcov.grid().area
        more = {"members": 2, "seed": 3} if call == "sample" else {}
        return getattr(field.diffcov, call)(horizontal=length, solver="chebyshev", **more)

    tolerance = 1e-12 if call == "area" else 1e-6  # probes are in single precision
    assert_close(lazily(result, field, thirds(field)), result(field), tolerance)


def test_levels_times_and_varying_lengths_equal_those_in_memory(lazily):
    surface = strip(10, 300)
    depth = xr.DataArray([5.0, 15, 30], dims="depth", attrs={"units": "m", "positive": "down"})
    field = (surface * np.cos(depth)).assign_coords(depth=depth).where(surface.lon > depth / 4)
    field = xr.concat([field, field**2], "time").rename("field")
    length = (14 + 3 * np.sin(surface.lon)).assign_attrs(units="km")

    def smooth(field):
        return field.diffcov.smooth(horizontal=length, vertical="10 m", solver="chebyshev")

    assert_close(lazily(smooth, field, {"time": 1, "depth": 2, "ncol": 700}), smooth(field), 1e-10)


def polygons(kind, rows=7, columns=450):
    """Such a strip with its connectivity, and a slit that only that shows."""
    rng, nodes = np.random.default_rng(0), strip(rows, columns)
    number = np.lexsort((nodes.lon.values, np.round(nodes.lat.values / 0.087)))
    first = np.arange(rows * columns).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    first = first[(first[:, 0] // columns != 3) | (first[:, 0] % 40 > 8)]
    square = (first[:, 0] % columns > 300) & (kind in ("mixed", "bounds"))
    above = columns, columns + 1
    shapes = [0, 1, *above[::-1]], [0, 1, above[1], above[1]], [0, *above[::-1], columns]
    starts = first[square], first[~square], first[~square]
    faces = rng.permutation(number[np.vstack([a + b for a, b in zip(starts, shapes, strict=True)])])
    lon, lat = nodes.lon.values[faces], nodes.lat.values[faces]
    field = nodes if kind == "nodes" else listed(lon.mean(axis=1), lat.mean(axis=1))
    mesh = xr.Dataset()
    if kind == "bounds":
        for name, corners in (("lon", lon), ("lat", lat)):
            mesh.coords[name] = field[name].assign_attrs(bounds=f"{name}_bounds").variable
            mesh[f"{name}_bounds"] = ("ncol", "corner"), corners + rng.normal(0, 1e-6, lon.shape)
    else:
        for name in ("lon", "lat"):
            mesh[f"node_{name}"] = "node", nodes[name].values, nodes[name].attrs
        faces[faces[:, 3] == faces[:, 2], 3] = -2
        mesh["faces"] = ("face", "corner"), faces + 1
        names = {"node_coordinates": "node_lon node_lat", "face_node_connectivity": "faces"}
        mesh["mesh"] = (), 0, names | {"cf_role": "mesh_topology"}
    return with_land(field).reset_coords(drop=True), mesh


@pytest.mark.parametrize("kind", ["nodes", "triangles", "mixed", "bounds"])
def test_polygons_in_tiles_equal_a_mesh_that_is_not_large(kind, request):
    field, mesh = polygons(kind)

    def smooth(field):
        return field.diffcov.smooth(horizontal="12 km", grid=mesh, solver="chebyshev")

    expected = smooth(field)
    assert_close(request.getfixturevalue("lazily")(smooth, field, thirds(field)), expected, 1e-11)


@pytest.mark.parametrize("kind", ["nodes", "mixed"])
def test_samples_on_polygons_equal_those_in_memory(kind, lazily):
    field, mesh = polygons(kind, columns=401)

    def sample(field):
        return field.diffcov.sample(horizontal="10 km", grid=mesh, members=2, seed=0)

    assert_close(lazily(sample, field, thirds(field)), sample(field), 1e-6)


def test_errors_name_cells_of_the_whole_mesh(lazily):
    field = strip()
    length = xr.full_like(field, 15).where(np.arange(field.size) != 3210).assign_attrs(units="km")
    with pytest.raises(ValueError, match="ncol=3210"):
        field.chunk(2000).diffcov.smooth(horizontal=length)


def test_correlations_are_those_of_a_mesh_that_is_not_large(request):
    field, options = strip(8, 200), {"horizontal": "15 km", "normalization": "exact"}
    expected = field.diffcov.correlation(at={"lon": 9, "lat": 0.3}, **options)
    lazily, field = request.getfixturevalue("lazily"), field.rename(lon="longitude")
    index = int(expected.argmax("ncol"))
    for at in ({"lon": 9, "lat": 0.3}, {"ncol": index}):
        found = lazily(lambda data, at=at: data.diffcov.correlation(at, **options), field, 500)
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_point_on_land_is_refused_on_a_large_mesh(lazily):
    field = strip()
    field = field.where((field.lon < 10) | (field.lon > 30)).chunk(2000)
    for lon in (10.5, 20):
        with pytest.raises(ValueError, match="on land"):
            field.diffcov.correlation({"lon": [5, lon], "lat": 0.3}, horizontal="15 km")
