from types import SimpleNamespace

import numpy as np
import pytest

from xdiffcov.runtime import disk_cache
from xdiffcov.runtime.cache import Cache


@pytest.fixture
def scratch(monkeypatch, tmp_path):
    monkeypatch.setattr(
        disk_cache, "dask_worker", lambda: SimpleNamespace(local_directory=tmp_path)
    )
    return tmp_path


def test_values_come_back_with_their_caches_and_leave_no_file(scratch):
    kept, cache = disk_cache.DiskCache(), Cache(2)
    cache.get("layout", lambda: np.arange(1001.0))
    assert kept.put("a", (np.arange(7, dtype="i1"), cache))
    assert kept.put("b", [np.ones((3, 5), order="F"), np.zeros(0)])
    small, again = kept.get("a")
    again.get("layout", list)[:] = 0  # a copy's changes stay its own
    assert small.tolist() == list(range(7))
    assert np.array_equal(kept.get("a")[1].get("layout", list), np.arange(1001.0))
    assert np.array_equal(kept.get("b")[0], np.ones((3, 5)))
    assert kept.get("c") is None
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
