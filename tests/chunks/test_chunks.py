import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.synthetic import Box, assert_close, boxes, chunkings, lat_lon, plane, tripolar
from xdiffcov.filters import stage

METHODS = ["apply", "smooth", "sqrt", "sqrt_adjoint"]


@pytest.fixture(autouse=True)
def little_room():
    """These grids are so small that their chunks would otherwise just be merged."""
    with dask.config.set({"array.chunk-size": "64 KiB"}):
        yield


def refuse(*args, **kwargs):
    raise AssertionError("computed while the graph was being built")


def overlaps(result):
    return any(name.startswith("overlap") for name in result.data.dask.layers)


@given(st.data(), boxes(largest=40), st.sampled_from(METHODS), st.sampled_from([0.2, 0.5, 3]))
def test_chunked_equals_unchunked(data, box, method, length):
    vertical = {"vertical": "8 m"} if "depth" in box.dims and data.draw(st.booleans()) else {}
    operator = box.operator(
        horizontal=f"{length} km", **vertical, normalization="analytic", tol=1e-3
    )
    x = box.ds.field * xr.DataArray([1, -2, 3], dims="member")
    lazy = x.chunk(data.draw(chunkings(x)))
    with dask.config.set(scheduler=refuse):
        found = getattr(operator, method)(lazy)
    assert found.chunks == lazy.chunks
    assert_close(found, getattr(operator, method)(x), 1e-12)


@pytest.mark.parametrize("pivot", ["T", "F"])
@pytest.mark.parametrize("halo", [False, True])
@pytest.mark.parametrize("chunks", [{"i": 45, "j": 45}, {"i": 7, "j": -1}, {"j": 11}])
def test_halos_cross_the_seam_and_the_fold(pivot, halo, chunks):
    field = tripolar(90, 180, pivot, halo)
    field = field + np.random.default_rng(0).normal(size=field.shape)  # copies now disagree
    operator = field.diffcov.operator(horizontal="1 cells", normalization="analytic", tol=1e-3)
    found = operator.apply(field.chunk(chunks))
    assert overlaps(found)
    assert_close(found, operator.apply(field), 1e-12)


@pytest.mark.parametrize(
    "save",
    [lambda x: x[::-1], lambda x: x.roll(i=50, roll_coords=True), lambda x: x[:, 10:150].T],
)
def test_halos_find_a_fold_that_was_flipped_rolled_or_cut(save):
    field = save(tripolar(60, 180, "T"))
    operator = field.diffcov.operator(horizontal="1 cells", tol=1e-3)
    assert "T-point" in repr(operator.grid)
    found = operator.smooth(field.chunk(30))
    assert overlaps(found)
    assert_close(found, operator.smooth(field), 1e-12)


@pytest.mark.parametrize("chunks", [{"x": 9, "y": 30}, {"x": 90, "y": 165}])
def test_chunks_on_eorca1(eorca1, chunks):
    tos = eorca1.tos.astype(float)
    operator = eorca1.diffcov.operator("tos", horizontal="100 km")
    found = operator.smooth(tos.chunk(chunks))
    assert overlaps(found)
    assert_close(found, operator.smooth(tos), 1e-12)


def test_gaps_in_chunks():
    field = plane(70, 70, depth=np.array([1.0, 3, 6]))
    operator = field.diffcov.operator(horizontal="1 km", vertical="2 m")
    field[1, 33:38, 30:36] = np.nan
    assert_close(operator.smooth(field.chunk(35).chunk(depth=1)), operator.smooth(field), 1e-12)


def test_samples_do_not_depend_on_chunks():
    ds = Box(50, 50, nz=3).ds
    options = {"members": 11, "seed": 1, "horizontal": "500 m", "vertical": "5 m"}
    found = ds.chunk(x=25, y=20, depth=2).diffcov.sample("field", **options)
    assert found.chunks is not None
    assert_close(found, ds.diffcov.sample("field", **options), 1e-12)


@pytest.mark.parametrize(("mask", "expected"), [(None, [0]), (False, [])])
def test_building_reads_the_first_chunk_only_and_only_for_the_mask(mask, expected):
    field, read = lat_lon(10.0).expand_dims(time=4).chunk(time=1), []

    def watch(block, block_id):
        read.append(block_id[0])
        return block

    field = field.copy(data=field.data.map_blocks(watch, meta=field.data._meta))
    assert field.diffcov.apply(horizontal="900 km", mask=mask).chunks == field.chunks
    assert read == expected


def test_a_later_value_on_what_was_taken_for_land_raises():
    field = plane(8, 8).expand_dims(time=2).copy()
    field[0, 3, 3] = np.nan
    found = field.chunk(time=1).diffcov.smooth(horizontal="2 km")
    with pytest.raises(ValueError, match=r"taken for land.*mask="):
        found.compute()


def halo_cells(lazy):
    """The cells of all blocks with their halos, over those of the array."""
    name = next(name for name in lazy.data.dask.layers if name.startswith("overlap"))
    graph = dict(lazy.data.dask)
    keys = [key for key in graph if key[0] == name]
    return sum(block.size for block in dask.get(graph, keys)) / lazy.size


@pytest.mark.parametrize("solver", ["chebyshev", "explicit"])
def test_halos_follow_the_kernel_where_a_few_small_cells_set_the_degree(solver):
    field = lat_lon(1.0, -85, 85)
    operator = field.diffcov.operator(horizontal="120 km", solver=solver)
    assert operator._pipeline.horizontal.reach > 34
    found = operator.smooth(field.chunk(lat=57))
    assert halo_cells(found) < 1.5
    assert_close(found, operator.smooth(field), 1e-12)


@pytest.mark.parametrize("pivot", ["T", "F"])
@pytest.mark.parametrize("method", ["smooth", "sqrt"])
def test_measured_halos_cross_the_fold(pivot, method):
    field = tripolar(150, 300, pivot, halo=True)
    operator = field.diffcov.operator(horizontal="3 cells", normalization="analytic")
    found = getattr(operator, method)(field.chunk(i=80, j=76))
    assert overlaps(found)
    assert len(operator._pipeline.horizontal.halos) >= 2
    assert_close(found, getattr(operator, method)(field), 1e-12)


def test_blocks_of_land_are_not_filtered(monkeypatch):
    field = plane(40, 120, wet=np.arange(120) < 20)
    operator = field.diffcov.operator(horizontal="1 km", tol=1e-3)
    expected, calls, real = operator.smooth(field), [], stage._filtered
    monkeypatch.setattr(stage, "_filtered", lambda *args: calls.append(1) or real(*args))
    assert_close(operator.smooth(field.chunk(x=40)), expected, 1e-12)
    assert len(calls) == 1


def test_chunks_that_their_halos_would_swamp_are_merged_where_there_is_room(eorca1):
    operator = eorca1.diffcov.operator("tos", horizontal="300 km")
    with dask.config.set({"array.chunk-size": "128 MiB"}):
        assert not overlaps(operator.smooth(eorca1.tos.chunk(x=180, y=165)))


def test_lazy_coordinates_are_read_once_and_still_checked():
    lon, lat = np.meshgrid(np.arange(8) / 100, np.arange(8) / 100)
    coords = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    field = xr.DataArray(np.random.default_rng(0).normal(size=(8, 8)), coords, ("j", "i"))
    operator, lazy = field.diffcov.operator(horizontal="2 km"), field.chunk()
    operator.smooth(lazy)
    with dask.config.set(scheduler=refuse):
        result = operator.smooth(lazy)
    assert_close(result, operator.smooth(field), 1e-13)
    for _ in range(2):
        with pytest.raises(ValueError, match="another grid"):
            operator.smooth(lazy.assign_coords(lon=lazy.lon + 1))
