import numpy as np
import pytest
from scipy import fft, sparse

import xdiffcov as xdc
from xdiffcov.solvers.graph import Graph
from xdiffcov.solvers.product import product_steps
from xdiffcov.solvers.recurrence import run
from xdiffcov.solvers.series import chebyshev_series
from xdiffcov.solvers.stencil import Stencil


def banded_graph(cells, offsets, seed=0):
    rng = np.random.default_rng(seed)
    first = np.tile(np.arange(cells), len(offsets))
    second = first + np.repeat(offsets, cells)
    keep = (second < cells) & (rng.random(len(first)) > 0.1)
    sink = rng.random(cells) * (rng.random(cells) < 0.05)
    size, conductance = rng.uniform(1, 2, cells), rng.random(keep.sum())
    return Graph.from_edges(size, first[keep], second[keep], conductance, sink)


def random_steps(count):
    steps = np.tile([0.0, 2, -1, -1], (count, 1))
    steps[:, 0] = np.random.default_rng(1).normal(size=count)
    steps[::5, 1:] = [0.7, -0.2, 0.1]
    steps[2::7] = [0, 1, -0.4, 0]
    steps[3::7] = [0, 0.3, 0.2, 0.5]
    return steps


@pytest.mark.parametrize("members", [1, 2, 7, 19])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
@pytest.mark.parametrize("offsets", [(1, 37), (1, 36, 37, 38), (3, 900), (1, 300)])
def test_kernel_equals_sparse_products(members, dtype, tolerance, offsets):
    stencil, steps = Stencil(banded_graph(2501, offsets)), random_steps(41)
    matrix = stencil.scale * sparse.diags_array(1 / stencil.graph.size) @ stencil.graph.stiffness()
    x = np.random.default_rng(2).normal(size=(2501, members)).astype(dtype)
    current = previous = np.zeros(x.shape)
    for a, b, c, d in steps:
        current, previous = a * x + b * current + c * (matrix @ current) + d * previous, current
    result = run(stencil, steps, x)
    assert result.dtype == dtype
    assert np.abs(result - current).max() < tolerance * np.abs(current).max()


@pytest.mark.parametrize("members", [1, 8])
def test_threads_sharing_one_field_change_no_bit(members):
    stencil, steps = Stencil(banded_graph(150_000, (1, 200))), random_steps(130)
    x = np.random.default_rng(2).normal(size=(150_000, members))
    results = []
    for threads in (1, 2, 5):
        with xdc.set_options(threads=threads):
            results.append(run(stencil, steps, x))
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_kernel_leaves_subnormal_arithmetic_as_it_was():
    run(Stencil(banded_graph(100, (1,))), random_steps(3), np.ones((100, 1)))
    assert np.float64(1e-310) * 2 > 0


@pytest.mark.parametrize("seed", range(5))
def test_bound_is_above_every_eigenvalue_and_not_far(seed):
    graph = banded_graph(200, (1, 9, 10), seed)
    largest = np.linalg.eigvals(graph.stiffness().toarray() / graph.size[:, None]).real.max()
    assert largest <= graph.bound < 1.5 * largest


@pytest.mark.parametrize("conductance", [1e-60, 1.0, 1e60])
def test_bound_of_an_even_ring_is_its_largest_eigenvalue(conductance):
    cells = np.arange(50)
    ring = Graph.from_edges(np.ones(50), cells, np.roll(cells, 1), np.full(50, conductance))
    assert ring.bound / conductance == pytest.approx(4, rel=1e-14)


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-13])
@pytest.mark.parametrize("rate", [0.1, 400, 1e5])
def test_series_meets_its_tolerance_and_is_exact_at_zero(tol, rate):
    series = chebyshev_series(lambda s: np.exp(-rate * s), tol, 32, 10_000)
    angle = np.linspace(0, np.pi, 700) ** 2 / np.pi
    values = np.cos(np.outer(angle, np.arange(len(series)))) @ series
    assert np.abs(values - np.exp(-rate * np.sin(angle / 2) ** 2)).max() <= tol
    assert values[0] == pytest.approx(1, abs=1e-14)


SPECTRA = {
    "short Gaussian": lambda s: np.exp(-5 * s),
    "Gaussian": lambda s: np.exp(-600 * s),
    "long Gaussian": lambda s: np.exp(-8000 * s),
    "Matern": lambda s: (1 + 300 * s) ** -4.0,
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 5e-12), (np.float32, 2e-5)])
def test_product_of_factors_equals_the_series_in_every_mode(name, dtype, tolerance):
    cells = 700
    chain = Graph.from_edges(
        np.ones(cells), np.arange(cells - 1), np.arange(1, cells), np.ones(cells - 1)
    )
    series = chebyshev_series(SPECTRA[name], 1e-6, 400, 400)
    x = np.random.default_rng(0).normal(size=(cells, 3)) + 5
    gain = np.cos(np.outer(np.pi * np.arange(cells) / cells, np.arange(len(series)))) @ series
    expected = fft.idct(gain[:, None] * fft.dct(x, axis=0), axis=0)
    result = run(Stencil(chain, 1.0), product_steps(series, 1e-6), x.astype(dtype))
    assert np.abs(result - expected).max() < tolerance


@pytest.mark.parametrize(
    "function", [lambda s: 1 / (1 + 300 * s), lambda s: 300 * s * np.exp(-300 * s)]
)
def test_series_whose_factors_would_round_badly_stay_sums(function):
    assert product_steps(chebyshev_series(function, 1e-6, 400, 400), 1e-6) is None


@pytest.mark.parametrize("seed", range(4))
def test_edges_add_up_to_a_symmetric_matrix(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(0, 12, 150), rng.integers(-1, 12, 150)
    weight = rng.normal(size=150) if seed % 2 else rng.integers(-1, 2, 150).astype(float)
    dense = np.zeros((13, 13))
    np.add.at(dense, (first, second), weight)
    dense = (dense + dense.T)[:12, :12] * (1 - np.eye(12))
    matrix = Graph.from_edges(np.ones(12), first, second, weight).conductance
    np.testing.assert_allclose(matrix.toarray(), dense, rtol=0, atol=1e-14)
    assert (matrix != matrix.T).nnz == 0
    assert matrix.has_canonical_format
    assert matrix.nnz == np.count_nonzero(dense)
