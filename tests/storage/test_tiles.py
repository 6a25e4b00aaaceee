"""Operators on tiles, written by tasks and opened lazily."""

import json
import zlib

import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore, WrapperStore

import xdiffcov as xdc
from tests.chunks.test_mesh_tiles import MESHES, lazily, polygons, thirds  # noqa: F401
from tests.chunks.test_tiles import islands, lengths, small_is_large  # noqa: F401
from tests.synthetic import Box, assert_close, plane, tripolar
from xdiffcov.chunks import stored, tiled
from xdiffcov.grid import structured
from xdiffcov.normalization import stages

pytestmark = pytest.mark.usefixtures("small_is_large")
FIELD = islands(plane(16, 24))
LAZY = FIELD.chunk(x=(10, 14))


def operator(length="1 km"):
    return LAZY.diffcov.operator(horizontal=length)


def fail(*_):
    pytest.fail("work that a saved operator does not need")


@pytest.mark.parametrize("case", ["fold", "levels"])
def test_it_opens_without_a_whole_level_a_survey_or_a_normalization(case, tmp_path, monkeypatch):
    if case == "fold":
        ds, options = tripolar(12, 30, "T", halo=True).to_dataset(name="field"), {}
        options["horizontal"] = "90 km"
    else:
        ds = Box(14, 24, nz=3).ds
        options = {"horizontal": lengths(ds.field).chunk(9) / 2, "vertical": "8 m"}
        options["horizontal"].attrs["units"] = "km"
    expected = ds.diffcov.apply("field", **options, solver="chebyshev")
    lazy = ds.chunk({ds.field.dims[-1]: 16})
    monkeypatch.setattr(structured.Horizontal, "mesh", fail)
    lazy.diffcov.operator("field", **options, solver="chebyshev").save(tmp_path / "op.zarr")
    monkeypatch.setattr(tiled, "_survey", fail)
    monkeypatch.setattr(stages, "horizontal_variance", fail)
    opened = xdc.open_operator(tmp_path / "op.zarr")
    assert_close(opened.apply(lazy.field).compute(), expected, 1e-9)
    assert_close(opened.apply(ds.field), expected, 1e-9)


@pytest.mark.parametrize("kind", ["holes", "reduced", "nested", "nodes", "bounds"])
def test_a_mesh_is_saved_and_opened_in_tiles(kind, lazily, tmp_path, monkeypatch):  # noqa: F811
    field, mesh = (MESHES[kind][0](), None) if kind in MESHES else polygons(kind, columns=300)
    length = MESHES[kind][1] if kind in MESHES else "12 km"
    options = {"horizontal": length, "grid": mesh, "solver": "chebyshev"}
    in_memory = field.diffcov.operator(**options, normalization="analytic")

    def saved_and_applied(lazy):
        lazy.diffcov.operator(**options, normalization="analytic").save(tmp_path / "op.zarr")
        monkeypatch.setattr(tiled, "_survey", fail)
        return xdc.open_operator(tmp_path / "op.zarr", lazy.diffcov.grid(grid=mesh)).apply(lazy)

    assert_close(lazily(saved_and_applied, field, thirds(field)), in_memory.apply(field), 1e-9)
    opened = xdc.open_operator(tmp_path / "op.zarr")
    assert_close(opened.apply(field), in_memory.apply(field), 1e-9)
    opened.save(tmp_path / "op.nc")
    whole = xdc.open_operator(tmp_path / "op.nc")
    assert_close(whole.sample(seed=1).compute(), in_memory.sample(seed=1), 1e-9)


def test_a_url_can_be_replaced_by_what_was_opened_from_it():
    operator().save(store := "memory://folder/tiles.zarr")
    xdc.open_operator(store).save(store)
    expected = FIELD.diffcov.normalization(horizontal="1 km")
    assert_close(xdc.open_operator(store).normalization.compute(), expected, 1e-9)
    assert_close(xr.open_zarr(store, consolidated=False).normalization, expected, 1e-9)


def test_lost_swapped_and_garbled_chunks_are_noticed(monkeypatch):
    operator().save(MemoryStore(contents := {}))
    first, second = sorted(key for key in contents if "/factors/c/" in key)
    for change in ({}, {first: contents[second]}, {first: contents[first][:20]}):
        store = MemoryStore({k: v for k, v in contents.items() if k != first} | change)
        with monkeypatch.context() as patch:
            patch.setattr(stored, "_checksum", fail)  # opening reads no chunk
            opened = xdc.open_operator(store)
        with pytest.raises(ValueError, match=r"damaged.*factors/0/0"):
            opened.apply(LAZY).compute()
    with pytest.raises(ValueError, match=r"damaged.*checksums"):
        xdc.open_operator(MemoryStore({k: v for k, v in contents.items() if "sums/c" not in k}))


class Dropping(WrapperStore):
    """Loses what tasks write, as a store does that workers do not share, or refuses it."""

    refuses = False

    async def set(self, key, value):
        if "/factors" not in key or "/c/" not in key:
            await super().set(key, value)
        elif self.refuses:
            raise OSError("the connection is lost")


@pytest.mark.parametrize("refuses", [False, True])
def test_a_save_whose_chunks_do_not_arrive_leaves_the_earlier_operator(refuses, monkeypatch):
    small, store = plane(5, 6), MemoryStore()
    (earlier := small.diffcov.operator(horizontal="2 km")).save(store)
    monkeypatch.setattr(Dropping, "refuses", refuses)
    with pytest.raises(OSError, match="is lost" if refuses else "did not arrive"):
        operator().save(Dropping(store))
    assert_close(xdc.open_operator(store).apply(small), earlier.apply(small), 1e-13)


def test_checksums_are_those_of_the_page_and_another_grid_is_refused(tmp_path):
    operator().save(path := tmp_path / "op.zarr")
    ds = xr.load_dataset(path, engine="zarr", decode_cf=False, consolidated=False)
    assert json.loads(ds.diffcov_chunks)["factors"] == [16, 14]
    values = ds.factors.fillna(np.nan).values[:, 14:].tobytes()
    assert ds.factors__checksums[0, 1] == 2**32 + zlib.crc32(b"factors/0/1" + values)
    xdc.open_operator(path, LAZY.diffcov.grid())
    with pytest.raises(ValueError, match="another grid"):
        xdc.open_operator(path, LAZY.fillna(0).diffcov.grid())


def test_netcdf_takes_the_whole_grid_or_names_the_remedy(tmp_path):
    on_tiles = operator()
    with xdc.set_options(max_memory=1e5), pytest.raises(xdc.LimitError, match=r"ends in '\.zarr'"):
        on_tiles.save(tmp_path / "op.nc")
    on_tiles.save(tmp_path / "op.nc")
    expected = FIELD.diffcov.apply(horizontal="1 km")
    assert_close(xdc.open_operator(tmp_path / "op.nc").apply(FIELD), expected, 1e-9)
