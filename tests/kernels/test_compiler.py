import gc
import sys

import numpy as np

from xdiffcov.kernels.jit import helper, jit


@helper
def first_of(pair):
    return pair[0]


@jit
def add_to(pair, out):
    for i in range(len(out)):
        out[i] += pair[0][i] * pair[1][i]


@jit
def doubled(values):
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = 2 * values[i]
    return result


@jit
def tail(pair):
    return first_of(pair)[1:]


def test_a_kernel_that_borrows_arrays_leaves_their_references_alone():
    x, y, out = np.arange(5.0), np.arange(5), np.ones(5)
    add_to((x, y), out)
    gc.collect()
    before = list(map(sys.getrefcount, (x, y, out)))
    add_to((x, y), out)
    assert list(map(sys.getrefcount, (x, y, out))) == before
    np.testing.assert_array_equal(out, 1 + 2 * x * y)


def test_arrays_that_a_kernel_returns_outlive_its_arguments():
    made, view = doubled(np.arange(1000.0)), tail((np.arange(1000.0), 0))
    gc.collect()
    others = [np.full(1000, -1.0) for _ in range(9)]
    np.testing.assert_array_equal(made, 2 * np.arange(1000))
    np.testing.assert_array_equal(view, np.arange(1, 1000))
    assert not any(np.shares_memory(view, other) for other in others)
