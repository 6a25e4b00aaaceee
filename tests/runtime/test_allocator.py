"""Fresh pages are counted by page faults, in a process that is set up like a worker of dask."""

import os
import subprocess
import sys

import pytest

from xdiffcov.runtime import allocator

pytestmark = pytest.mark.skipif(allocator._GLIBC is None, reason="needs glibc")

PRELUDE = """
import resource, threading, numpy as np
from xdiffcov.runtime.allocator import _resident, reusing_memory

def fresh_arrays():
    before = resource.getrusage(0).ru_minflt
    for _ in range(50):
        np.ones(2**20, np.uint8)
    return (resource.getrusage(0).ru_minflt - before) * resource.getpagesize() / 2**20
"""


def printed(code):
    variables = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", PRELUDE + code], env=variables)
    return list(map(float, output.split()))


def test_memory_is_used_again_until_the_last_task_ends_and_only_with_room_to_spare():
    before, within, outer, after, cramped = printed("""
print(fresh_arrays())
with reusing_memory(np.inf):
    try:
        with reusing_memory(np.inf):
            print(fresh_arrays())
            raise ValueError
    except ValueError:
        print(fresh_arrays())
np.ones(2**16)
print(fresh_arrays())
with reusing_memory(_resident()):
    print(fresh_arrays())
""")
    assert max(within, outer) < 3
    assert min(before, after, cramped) > 45


def test_what_a_task_has_freed_goes_back_to_the_system():
    (kept,) = printed("""
start = _resident()
with reusing_memory(np.inf):
    arrays = [np.ones(2**20, np.uint8) for _ in range(400)][-1:]
print((_resident() - start) / 2**20)
""")
    assert kept < 20
