"""Large lazy grids of several faces, read tile by tile, against the same in memory."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.chunks.test_tiles import small_is_large  # noqa: F401
from tests.cubes import cosines, cube, heat_kernel, mitgcm
from tests.flows import largest
from tests.synthetic import assert_close
from xdiffcov.grid import panelled
from xdiffcov.grid.atlas import Atlas, PanelCut
from xdiffcov.readers import read
from xdiffcov.runtime.cache import Cache
from xdiffcov.vectors import staggered

SHORT = {"horizontal": "200 km", "solver": "chebyshev", "tol": 1e-4}
CHUNKS = {"tile": 1, "y": 25, "x": 30}


@pytest.fixture
def compare(small_is_large, monkeypatch):  # noqa: F811
    """Checks a function of lazy data against the same in memory. No whole level may be read."""

    def check(function, data, chunks=CHUNKS, tolerance=1e-11):
        with monkeypatch.context() as patch:
            patch.setattr(panelled.Panelled, "mesh", lambda *_: pytest.fail("a whole level"))
            lazy = function(data.chunk(chunks))
            assert lazy.__dask_graph__()
            found = lazy.compute()
        expected = function(data)
        scale = largest(expected) if isinstance(expected, xr.Dataset) else abs(expected).max()
        xr.testing.assert_allclose(found, expected, 0, tolerance * float(scale))
        return found

    monkeypatch.setattr(staggered, "_DOMAINS", Cache(3))  # those made before were not large
    monkeypatch.setattr(read, "_DOMAINS", Cache(3))
    return check


def coasts(size=48):
    field = cube(size)
    return field.where(np.sin(field.lon / 9) * np.cos(field.lat / 7) < 0.7)


def shuffled(field):
    """The same cube, with faces that are mirrored and transposed."""
    coords = {name: field[name].variable.copy() for name in ("lon", "lat")}
    for array in (field := field.copy(), *coords.values()):
        values = array.values
        values[1], values[4] = values[1, ::-1].copy(), values[4].T.copy()
    return field.assign_coords(coords)


GRIDS = {
    "cube": coasts,
    "mirrored faces": lambda: shuffled(coasts()),
    "three faces": lambda: coasts().isel(tile=[0, 1, 2]),
    "a belt": lambda: coasts().isel(tile=[0, 1, 3, 4]),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_region_holds_every_cell_within_reach_once(grid):
    panels = GRIDS[grid]()[:, 2::4, 2::4].diffcov.grid(mask=False)._domain.mesh.panels
    atlas, random = Atlas(panels), np.random.default_rng(0)
    assert atlas.unfolds
    for _ in range(200):
        (j, i), depth = random.integers(12, size=2), int(random.integers(13))
        own = np.array([random.integers(panels.shape[0])]), np.r_[j], np.r_[i]
        cut = PanelCut.of(atlas, atlas.around(own, depth))
        held = cut.cells[cut.cells >= 0]
        reached = np.flatnonzero(panels.rings(atlas.positions(own), depth) >= 0)
        assert len(set(held)) == len(held)
        assert set(reached) <= set(held)


@pytest.mark.parametrize("grid", GRIDS)
def test_smoothing_equals_that_of_a_grid_read_whole(grid, compare):
    compare(lambda field: field.diffcov.smooth(**SHORT), GRIDS[grid]())


@pytest.mark.parametrize("chunks", [{"tile": 1}, {"tile": 4, "x": 17}, {"y": (1, 46, 1)}])
def test_any_chunks_give_the_same_and_are_kept(chunks, compare):
    def smooth(field):
        result = field.diffcov.smooth(**SHORT)
        assert result.chunks == field.chunks
        return result

    compare(smooth, coasts().transpose("y", "tile", "x"), chunks)


def test_a_small_grid_gives_the_same_as_a_large_one(request):
    field = coasts()
    expected = field.diffcov.smooth(**SHORT)
    found = request.getfixturevalue("compare")(lambda f: f.diffcov.smooth(**SHORT), field)
    assert_close(found, expected, 1e-11)


def test_samples_and_their_factors_are_those_in_memory(compare):
    compare(lambda field: field.diffcov.sample(2, seed=1, **SHORT), coasts(), tolerance=1e-6)


def test_areas_and_the_mask_are_lazy(compare):
    compare(lambda field: field.diffcov.grid().area, coasts(), {"tile": 4, "x": 30})
    compare(lambda field: 1 * field.diffcov.grid().mask, coasts())


def test_a_correlation_at_a_corner_is_round(compare):
    field, length = cube(120), 350e3
    at = {"lon": float(field.lon[0, 1, 2]), "lat": float(field.lat[0, 1, 2])}
    options = {"horizontal": f"{length} m", "tol": 1e-3}
    found = compare(lambda f: f.diffcov.correlation(at=at, **options), field, {"tile": 1}, 1e-6)
    assert np.abs(found - heat_kernel(cosines(field, (0, 1, 2)), length)).max() < 0.015


@pytest.mark.parametrize("dims", [("tile", "y", "x"), ("y",), ("tile",)])
def test_lengths_turn_with_the_faces(dims, compare):
    field = coasts()
    values = np.random.default_rng(0).uniform(120, 200, [field.sizes[dim] for dim in dims])
    options = SHORT | {"horizontal": xr.DataArray(values, dims=dims, attrs={"units": "km"})}
    compare(lambda field: field.diffcov.apply(**options), field, tolerance=1e-6)


def test_ellipses_keep_their_direction_across_seams(compare):
    options = SHORT | {"horizontal": xdc.Aspect("150 km", "80 km", 30)}
    compare(lambda field: field.diffcov.smooth(**options), coasts(72), {"tile": 1})


def test_a_models_sizes_levels_and_closed_sides_turn_with_the_faces(compare):
    ds = mitgcm(48)
    random = np.random.default_rng(0)
    ds["hFacC"] = ds.hFacC.where(ds.hFacC == 0, ds.hFacC.clip(0.5))
    ds["hFacW"] = ("k", "face", "j", "i_g"), random.choice([0, 0.4, 0.5], ds.hFacC.shape)
    ds["dxG"] = ds.dxG * random.uniform(0.9, 1.1, ds.dxG.shape)
    chunks = {"face": 1, "j": 30, "j_g": 30, "k": 2}
    compare(lambda ds: ds.diffcov.smooth("THETA", vertical="10 m", **SHORT), ds, chunks)


def test_an_estimate_is_that_in_memory(compare):
    members = coasts(24).diffcov.sample(6, seed=0, horizontal="700 km").expand_dims(depth=[5, 15])
    members = members.assign_coords(depth=members.depth.assign_attrs(units="m"))
    chunks = {"member": 4, "depth": 1, "tile": 4, "x": 13}
    compare(lambda x: x.diffcov.estimate().drop_vars(["angle", "length_z"]), members, chunks, 1e-9)


def test_a_saved_operator_opens_in_tiles(compare, tmp_path):
    def applied(ds):
        C = ds.diffcov.operator("THETA", **SHORT | {"horizontal": "100 km"})
        if ds.chunks:
            C.save(tmp_path / "C.zarr")
            C = xdc.open_operator(tmp_path / "C.zarr", ds.diffcov.grid("THETA"))
        return C.apply(ds.THETA)

    ds = mitgcm(40, 1)
    expected = compare(applied, ds, {"face": 2})
    assert_close(xdc.open_operator(tmp_path / "C.zarr").apply(ds.THETA), expected, 1e-11)


def test_llc90_is_read_in_tiles(compare, model_file):
    ds, chunks = model_file("ecco_llc90_DERIVED.nc"), {"tile": 1, "i": 50, "i_g": 50}
    ds, options = ds.astype(float), SHORT | {"horizontal": "30 km"}
    compare(lambda ds: ds.diffcov.smooth("SSH", mask=ds.Depth > 0, **options), ds, chunks)
    flow = xdc.Vector("TrspX", "TrspY")
    compare(lambda ds: ds.diffcov.smooth(flow, mask=ds.Depth > 0, **options), ds, chunks)


def test_a_length_beyond_the_next_face_takes_the_whole_level(small_is_large):  # noqa: F811
    field, options = coasts(12), SHORT | {"horizontal": "3000 km"}
    found = field.chunk(tile=1).diffcov.smooth(**options)
    assert isinstance(found.data, da.Array)
    assert_close(found, field.diffcov.smooth(**options), 1e-11)


def test_a_flow_at_the_centres_turns_with_the_faces(compare):
    ds, vector = xr.Dataset({"u": coasts(), "v": coasts() ** 2}), xdc.Vector("u", "v", axes="grid")
    compare(lambda ds: ds.diffcov.smooth(vector, **SHORT), ds)


def on_sides(size):
    ds = mitgcm(size, 1).isel(k=0)
    noise = np.random.default_rng(2).normal(size=(2, *ds.THETA.shape))
    return ds.assign(U=(ds.dyG.dims, noise[0]), V=(ds.dxG.dims, noise[1]))


@pytest.mark.filterwarnings("ignore:.*right angles")
@pytest.mark.parametrize("method", ["smooth", "sample", "correlation"])
def test_a_flow_through_the_sides_turns_with_the_faces(method, compare):
    def result(ds):
        C = ds.diffcov.operator(xdc.Vector("U", "V"), **SHORT | {"horizontal": "100 km"})
        at = {"face": 3, "j": 1, "i_g": 2}
        return {
            "smooth": lambda: C.smooth(ds),
            "sample": lambda: C.sample(1, 0),
            "correlation": lambda: C.correlation(at),
        }[method]()

    compare(result, on_sides(64), {"face": 1, "i": 40, "i_g": 40}, 1e-6)


@pytest.mark.filterwarnings("ignore:.*right angles")
def test_the_nearest_side_may_belong_to_the_next_face(compare):
    at, options = {"lon": -135, "lat": 35}, SHORT | {"normalization": "analytic"}
    chunks, flow = {"face": 1, "i": 25, "i_g": 25}, xdc.Vector("U", "V")
    compare(lambda ds: ds.diffcov.correlation(flow, at, **options), on_sides(48), chunks)
