from types import SimpleNamespace

import numpy as np
import pytest

from xdiffcov.runtime import disk_cache
from xdiffcov.runtime.cache import Cache
from xdiffcov.runtime.host import HOST, Host


@pytest.fixture
def scratch(tmp_path):
    before = HOST.set(Host(folder=str(tmp_path)))
    yield tmp_path
    HOST.reset(before)


def test_values_come_back_with_their_caches_and_leave_no_file(scratch):
    kept, cache = disk_cache.DiskCache(), Cache(2)
    cache.get("layout", lambda: np.arange(1001.0))
    assert kept.put("a", (np.arange(7, dtype="i1"), cache))
    assert kept.put("b", [np.ones((3, 5), order="F"), np.zeros(0)])
    small, again = kept.get("a")
    assert np.array_equal(again.get("layout", list), np.arange(1001.0))
    assert small.tolist() == list(range(7))
    assert np.array_equal(kept.get("a")[1].get("layout", list), np.arange(1001.0))
    assert np.array_equal(kept.get("b")[0], np.ones((3, 5)))
    assert kept.get("c") is None
    del kept
    assert list(scratch.iterdir()) == []


def test_nothing_is_kept_on_a_disk_that_is_nearly_full_or_gone(scratch, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(disk_cache.shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
        kept = disk_cache.DiskCache()
        assert not kept.put(0, np.ones(100))
    scratch.rmdir()
    assert not disk_cache.DiskCache().put(0, np.ones(100))
    assert kept.get(0) is None


def test_nothing_is_kept_outside_a_worker():
    assert not disk_cache.DiskCache().put(0, np.ones(100))
