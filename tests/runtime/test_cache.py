"""What a bounded cache keeps, and when it lets go."""

import weakref

import numpy as np
import pytest

import xdiffcov as xdc
from tests.synthetic import plane
from xdiffcov.filters.spectral import SpectralFactory
from xdiffcov.runtime.cache import Cache


@pytest.mark.parametrize(("least", "held"), [(0, 2), (2, 2), (3, 1), (7, 0), (50, 0)])
def test_room_is_made_before_a_value_is_built(least, held):
    cache = Cache(10, len)
    older = [weakref.ref(cache.get(key, lambda: np.zeros(4))) for key in "ab"]
    alive = cache.get("c", lambda: [ref() is not None for ref in older], least)
    assert alive == [held > 1, held > 0]
    assert cache.get("c", list, least) is alive


@pytest.mark.parametrize(("memory", "held"), [(2e6, [0, 0, 0, 0]), (1e9, [0, 1, 2, 3])])
def test_a_level_that_must_go_goes_before_the_next_is_built(monkeypatch, memory, held):
    built, alive, build = weakref.WeakSet(), [], SpectralFactory.build

    def record(factory, patch):
        alive.append(len(built))
        built.add(new := build(factory, patch))
        return new

    monkeypatch.setattr(SpectralFactory, "build", record)
    wet = np.broadcast_to(np.arange(30) >= np.arange(4)[:, None, None], (4, 40, 30))
    field = plane(40, 30, spacing=memory**0.5, depth=np.arange(4.0), wet=wet).chunk(depth=1)
    with xdc.set_options(max_memory=memory):
        field.diffcov.smooth(horizontal="2 cells").compute(scheduler="synchronous")
    assert alive[:4] == held
