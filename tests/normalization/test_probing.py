"""The default method against exact factors, where coasts, models and levels make it hard."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

import xdiffcov as xdc
from tests.synthetic import plane
from xdiffcov.filters import stage_kinds
from xdiffcov.filters.sketch import _walled
from xdiffcov.normalization import design, levels, survey
from xdiffcov.normalization.basis import WIDTH, fields, layers_of
from xdiffcov.normalization.distances import Distances
from xdiffcov.operator import build
from xdiffcov.solvers.graph import Graph

SIZE = 56


def seas():
    """Two seas with islands, a strait of one cell between them, a fjord, and lakes of 1 to 6."""
    relief = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(SIZE, SIZE)), 2)
    wet = relief < 1.2 * relief.std()
    wet[22:32] = False
    wet[18:36, 8] = wet[18:29, 20] = wet[28, 20:27] = True
    wet[25, 31] = wet[25, 34:36] = wet[25:27, 39:41] = wet[25:27, 44:47] = True
    return wet


def errors(field, **options):
    found = field.diffcov.normalization(**options)
    exact = field.diffcov.normalization(method="exact", **options)
    return found, abs(found / exact - 1)


def assert_promise(error):
    assert np.sqrt((error**2).mean()) < 0.0025
    assert error.max() < 0.02


def fourfold(field):
    return (1 + 3 * field.x / field.x.max() + 0 * field.y).assign_attrs(units="km")


MODELS = {
    "short": lambda _: "0.8 km",
    "gaussian": lambda _: "3 km",
    "rough": lambda _: xdc.Matern.from_gaussian("3 km", 2),
    "aspect": lambda _: xdc.Aspect("4.5 km", "1.5 km", 30),
    "fourfold": fourfold,
    "side lobes": lambda _: xdc.SideLobes("2 km"),
    "two scales": lambda _: xdc.Mixture(["1.5 km", "6 km"], weighting="variance"),
    "two terms": lambda field: xdc.Mixture(["2 km", fourfold(field)]),
    "three passes": lambda _: xdc.RecursiveGaussian("2 km", passes=3),
}


@pytest.mark.filterwarnings("ignore:The filter leaves almost no variance")
@pytest.mark.parametrize("name", MODELS)
def test_promise_holds_at_coasts_in_straits_and_in_lakes(name):
    field = plane(SIZE, SIZE, wet=seas())
    found, error = errors(field, horizontal=MODELS[name](field), tol=3e-5)
    assert found.samples < field.count() / 3
    assert_promise(error)
    assert 0.4 < found.estimated_error / np.sqrt((error**2).mean()) < 2.5


@pytest.mark.parametrize("passes", [1, 2])
def test_two_sweeps_need_no_probes(passes):
    field = plane(40, 40, wet=seas()[:40, :40])
    found, error = errors(field, horizontal=xdc.RecursiveGaussian("3 km", passes=passes))
    assert found.samples == 0
    assert error.max() < 5e-4


@pytest.mark.parametrize("samples", [8, 9, 17, 60, 111, 300])
@pytest.mark.parametrize("name", ["gaussian", "two scales"])
def test_samples_is_a_cap(name, samples):
    field = plane(SIZE, SIZE, wet=seas())
    found = field.diffcov.normalization(horizontal=MODELS[name](field), samples=samples)
    assert samples / 2 < found.samples <= samples


def chain(count, closed=None):
    conductance = np.where(np.arange(count - 1) == closed, 0, 9.0)
    size = np.random.default_rng(0).uniform(1, 2, count)
    return Graph.from_edges(size, np.arange(count - 1), np.arange(1, count), conductance)


def test_layers_make_an_orthonormal_basis():
    points = np.random.default_rng(1).normal(size=(50, 3))
    layers = layers_of(chain(50), np.arange(50), points, [2, 6], 2)
    counts = [50] + [3 * len(layer.identity) for layer in layers[1:]]
    batches = [
        {number: np.eye(count, WIDTH, -first, np.float32)}
        for number, count in enumerate(counts)
        for first in range(0, count, WIDTH)
    ]
    z = np.hstack([fields(layers, amounts, np.ones(50, np.float32)) for amounts in batches])
    assert len(layers) == 3
    np.testing.assert_allclose(z @ z.T, np.eye(50), atol=1e-5)


def test_no_group_spans_a_closed_face():
    group = Distances.of(chain(20, closed=9)).group(100)[0]
    assert group.tolist() == [0] * 10 + [1] * 10


def lattice(rows, columns):
    cell = np.arange(rows * columns).reshape(rows, columns)
    first = np.append(cell[:-1], cell[:, :-1])
    second = np.append(cell[1:], cell[:, 1:])
    return Graph.from_edges(np.ones(cell.size), first, second, np.ones(len(first)))


@pytest.mark.parametrize("shape", [(30, 200), (200, 30), (700, 5)], ids=str)
def test_cells_of_a_colour_lie_apart_and_those_of_a_shade_farther(shape):
    places = np.indices(shape).reshape(2, -1).T
    plain, shaded = Distances.of(lattice(*shape)).spread([(60, 1), (24, 2)], 1.1, 2)

    def gaps(colour):
        trees = (KDTree(places[colour == c]) for c in np.unique(colour))
        return np.concatenate([tree.query(tree.data, [2], p=1)[0] for tree in trees])

    assert gaps(plain).min() >= 8
    assert (least := gaps(shaded // 2).min()) >= 5
    # Random shades would part only half of the nearest pairs.
    assert np.sum(gaps(shaded) == least) < np.sum(gaps(shaded // 2) == least) / 3


def test_bays_are_probed_again_on_their_own(monkeypatch):
    wet = np.ones((200, SIZE), bool)
    wet[:SIZE] = seas()
    sizes, measure = [], survey.measure

    def counted(request, *arguments):
        sizes.append(len(request.cells))
        return measure(request, *arguments)

    monkeypatch.setattr(survey, "measure", counted)
    monkeypatch.setattr(design, "_SMALL", 0)
    _, error = errors(plane(200, SIZE, wet=wet), horizontal="4 km", tol=1e-4)
    assert 0 < max(sizes[1:]) < wet.sum() / 4
    assert_promise(error)


def test_a_cut_leaves_no_negative_energy():
    """Cell 0 is tied to the mean of 1 and 2, as along a density surface."""
    ends = np.array([[0, 0, 1], [1, 2, 2]])
    graph = Graph.from_edges(np.ones(3), *ends, np.array([0.5, 0.5, -0.25]))
    assert np.linalg.eigvalsh(_walled(graph, np.array([1, 2])).stiffness().toarray()).min() >= 0
    assert (_walled(graph, np.arange(3)).conductance != graph.conductance).nnz == 0


def test_levels_are_probed_only_near_what_differs(monkeypatch):
    wet = np.ones((3, 70, 70), bool)
    wet[1:, 5:9, 5:9] = wet[2, 60:, 64] = False
    field = plane(70, 70, depth=np.arange(3.0)).where(wet)
    sizes = []

    def counted(request, sketch):
        sizes.append(len(request.cells))
        return survey.survey(request, sketch)

    monkeypatch.setattr(levels, "survey", counted)
    found, error = errors(field, horizontal="1.5 km")
    assert len(sizes) == 2
    assert max(sizes) < 70 * 70 / 3
    assert_promise(error)

    monkeypatch.setattr(stage_kinds, "STAGES", build.Cache(1))
    monkeypatch.setattr(build, "_OPERATORS", build.Cache(1))
    lazy = field.chunk(depth=1).diffcov.normalization(horizontal="1.5 km")
    np.testing.assert_array_equal(lazy[2], found[2])


def test_levels_with_mirrored_ellipses_share_nothing():
    field = plane(40, 40, depth=np.arange(2.0))
    angle = xr.DataArray([45.0, -45.0], {"depth": field.depth})
    assert_promise(errors(field, horizontal=xdc.Aspect("4 km", "2 km", angle))[1])
