"""Saving to URLs and stores, whole or not at all."""

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer
from zarr.storage import MemoryStore, WrapperStore

import xdiffcov as xdc
from tests.synthetic import assert_close, plane

FIELD = plane(6, 7)


def operator(length):
    return FIELD.diffcov.operator(horizontal=length)


@pytest.fixture(scope="module")
def s3():
    """The options for a server of this process, which has the bucket "bucket"."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "test", "secret": "test", "endpoint_url": endpoint}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        fsspec.filesystem("s3", **options).makedirs("bucket", exist_ok=True)
        yield options
    server.stop()


@pytest.mark.parametrize("name", ["op.zarr", "op.nc"])
@pytest.mark.parametrize("root", ["s3://bucket", "memory://folder"])
def test_a_url_holds_the_last_operator_that_was_saved(s3, root, name):
    url, options = f"{root}/{name}", {"storage_options": s3 if "s3" in root else None}
    with pytest.raises(FileNotFoundError, match="There is no file"):
        xdc.open_operator(url, **options)
    for length in ("1 km", "2 km"):
        operator(length).save(url, **options)
    assert_close(
        xdc.open_operator(url, **options).apply(FIELD), operator("2 km").apply(FIELD), 1e-13
    )


def test_other_tools_see_the_factors_in_a_store_and_no_old_parts_stay():
    contents = {}
    for field in (plane(4, 4), FIELD):
        field.diffcov.operator(horizontal="1 km").save(MemoryStore(contents))
    found = xr.load_dataset(MemoryStore(contents), engine="zarr", consolidated=False)
    xr.testing.assert_identical(found.normalization, operator("1 km").normalization)
    assert len({key.split("/")[0] for key in contents if key.startswith("parts-")}) == 1


class Failing(WrapperStore):
    """Refuses every write after the first few."""

    left = 0

    async def set(self, key, value):
        self.left -= 1
        if self.left < 0:
            raise OSError("the connection is lost")
        await super().set(key, value)


@pytest.mark.filterwarnings("ignore:The operator was saved")
@pytest.mark.parametrize("earlier", [False, True])
def test_an_interrupted_save_harms_nothing_and_never_opens(earlier):
    contents, failing = {}, Failing(MemoryStore())
    failing.left = 10**6
    operator("2 km").save(failing)
    writes, outcomes = 10**6 - failing.left, set()
    for allowed in range(0, writes + 7, 7):
        contents.clear()
        store = MemoryStore(contents)
        if earlier:
            operator("1 km").save(store)
        failing = Failing(store)
        failing.left = allowed
        try:
            operator("2 km").save(failing)
            expected = "2 km"
        except OSError:
            expected = "1 km" if earlier else None
        outcomes.add(expected)
        if expected:
            assert expected in repr(xdc.open_operator(store))
        else:
            with pytest.raises((ValueError, FileNotFoundError), match=r"interrupted|no file"):
                xdc.open_operator(store)
            operator("1 km").save(store)
    assert len(outcomes) == 2


def test_somebody_elses_store_is_left_alone():
    FIELD.to_zarr(store := MemoryStore(), consolidated=False)
    with pytest.raises(FileExistsError, match="not a saved operator"):
        operator("1 km").save(store)
    assert_close(xr.load_dataset(store, engine="zarr", consolidated=False).field, FIELD, 0)


@pytest.mark.parametrize("protocol", ["file", "local"])
def test_a_url_of_the_local_disk_is_a_path(protocol, tmp_path):
    operator("1 km").save(f"{protocol}://{tmp_path}/op.zarr")
    opened = xdc.open_operator(tmp_path / "op.zarr")
    assert_close(opened.apply(FIELD), operator("1 km").apply(FIELD), 1e-13)
