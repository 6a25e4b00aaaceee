"""Lazy results on every scheduler, and what their graphs carry."""

import os
import pickle
import signal
import time
from collections import Counter
from itertools import groupby

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, as_completed

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, plane
from xdiffcov.filters import parts
from xdiffcov.filters.stage import Stage
from xdiffcov.filters.stage_kinds import ColumnStage, LevelStage

LENGTHS = {"horizontal": "700 m", "vertical": "6 m"}
CHUNKS = [{"member": 2, "depth": 1}, {"member": 3, "x": 35}]


def refuse(*args, **kwargs):
    raise AssertionError("computed while the graph was being built")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def ensemble(seed=0):
    ds = Box(30, 70, nz=3, seed=seed).ds
    scale = xr.DataArray(np.arange(1.0, 7), dims="member")
    return ds.assign(field=(scale * ds.field).assign_attrs(ds.field.attrs))


def deferring():
    return xdc.set_options(max_client_cells=100)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes", "distributed"])
def test_schedulers_agree(scheduler, client):
    ds = ensemble()
    expected, results = [], []
    for chunks in CHUNKS:
        lazy = ds.chunk(chunks)
        results += [lazy.diffcov.apply("field", **LENGTHS), lazy.diffcov.smooth("field", **LENGTHS)]
        results.append(lazy.diffcov.sample("field", members=2, seed=1, **LENGTHS))
        expected += [ds.diffcov.apply("field", **LENGTHS), ds.diffcov.smooth("field", **LENGTHS)]
        expected.append(ds.diffcov.sample("field", members=2, seed=1, **LENGTHS))
    options = {"scheduler": client} if scheduler == "distributed" else {"scheduler": scheduler}
    for found, wanted in zip(dask.compute(*results, **options), expected, strict=True):
        assert_close(found, wanted, 1e-12)


@pytest.mark.parametrize("chunks", CHUNKS)
def test_a_large_lazy_grid_is_never_read_by_the_client(client, chunks):
    ds = ensemble(1).transpose("x", "member", ...)
    length = (0.6 + 0.1 * np.sin(ds.field[:, 0].fillna(0))).assign_attrs(units="km")
    options = {"vertical": "6 m", "mask": "wet"}
    ds["wet"] = ds.field[:, 0].notnull()
    factors = ds.diffcov.normalization("field", horizontal=length, **options)

    def results(ds, length, factors):
        operator = ds.diffcov.operator("field", horizontal=length, **options)
        given = ds.diffcov.apply("field", horizontal=length, normalization=factors, **options)
        methods = operator.apply, operator.smooth, operator.sqrt, operator.sqrt_adjoint
        fields = [method(ds.field) for method in methods]
        return [*fields, given, operator.normalization, operator.sample(2, seed=3)]

    with deferring(), dask.config.set(scheduler=refuse):
        lazy = results(ds.chunk(chunks), length.chunk(depth=1), factors.chunk(depth=1))
    expected = results(ds, length, factors)
    for found, wanted in zip(dask.compute(*lazy, scheduler=client), expected, strict=True):
        assert found.dims == wanted.dims
        assert_close(found, wanted, 1e-12)
    assert lazy[5].attrs["units"] == "m^1.5"


def test_a_deferred_operator_reads_its_grid_when_asked_and_reports_faults_on_compute():
    ds = ensemble(2)
    at = {"x": 500, "y": 500, "depth": 1}
    with deferring():
        operator = ds.chunk(member=1).diffcov.operator("field", **LENGTHS)
        broken = (ds.field * np.nan).chunk(member=1).diffcov.smooth(**LENGTHS)
    assert "not yet read" in repr(operator)
    assert_close(operator.correlation(at), ds.diffcov.correlation("field", at, **LENGTHS), 1e-12)
    with pytest.raises(ValueError, match="no wet cell"):
        broken.compute()


def count_builds():
    """In a worker: from now on, record each filter that is built."""
    Stage.built = []
    for kind in (LevelStage, ColumnStage):
        if not hasattr(kind, "plain_build"):
            kind.plain_build = kind._build
            kind._build = lambda self, n: (
                Stage.built.append((self.factory.ndim, n)) or self.plain_build(n)
            )


def test_a_worker_prepares_each_block_once_for_all_members_and_calls(client):
    client.run(count_builds)
    lazy = ensemble(3).chunk(member=1, depth=1)
    for method in ("apply", "smooth"):
        getattr(lazy.diffcov, method)("field", **LENGTHS).compute(scheduler=client)
    built = list(client.run(lambda: Stage.built).values())
    assert {part for own in built for part in own} == {(2, 0), (2, 1), (2, 2), (1, 0)}
    assert all(max(Counter(own).values(), default=1) == 1 for own in built)


def test_workers_do_the_probing(client, monkeypatch):
    ds = ensemble(4)
    with monkeypatch.context() as patch, dask.config.set(scheduler=client):
        patch.setattr("xdiffcov.normalization.stages._of_part", refuse)
        found = ds.chunk(depth=1).diffcov.normalization("field", **LENGTHS).compute()
    expected = ds.diffcov.normalization("field", **LENGTHS)
    assert_close(found, expected, 1e-12)
    assert found.attrs == pytest.approx(expected.attrs)


@pytest.mark.parametrize("normalized", [False, True])
def test_the_graph_carries_the_grid_once(normalized):
    operator = plane(200, 200, seed=normalized, depth=np.arange(3.0)).diffcov.operator(
        **LENGTHS, normalization="analytic"
    )
    if normalized:
        assert operator.normalization.chunks is None
    once = len(pickle.dumps(operator._pipeline))
    x = plane(200, 200, depth=np.arange(3.0))
    x = xr.zeros_like(x.expand_dims(member=10).chunk(member=1, x=100))
    graph = operator.sqrt(operator.apply(x)).data.dask
    arrays = [v for v in dict(graph).values() if len(pickle.dumps(v)) > 100_000]
    assert once > 2_000_000
    assert sum(len(pickle.dumps(value)) for value in arrays) < 1.1 * once


def test_a_killed_worker_changes_nothing(client):
    ds = ensemble(5)

    def slowly(block):
        time.sleep(0.1)
        return block

    lazy = ds.field.chunk(member=1, depth=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(slowly, meta=lazy.data._meta))
    operator = ds.diffcov.operator("field", **LENGTHS)
    result = client.persist(operator.apply(lazy))
    futures = client.futures_of(result)
    holder = client.who_has([next(as_completed(futures, loop=client.loop))])
    victim = next(iter(holder.values()))[0]
    assert not all(future.done() for future in futures)
    os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)
    assert_close(result.compute(scheduler=client), operator.apply(ds.field), 1e-12)
    assert victim not in client.scheduler_info()["workers"]


def test_a_lazy_tensor_is_not_computed_on_the_client():
    ds = ensemble(6)
    one = ds.field[0].drop_attrs(deep=False)
    parts = (900 + 0 * one).assign_attrs(units="m"), "500 m", 30 * one
    with deferring(), dask.config.set(scheduler=refuse):
        aspect = xdc.Aspect(parts[0].chunk(depth=1), parts[1], parts[2].chunk(depth=1))
        found = ds.chunk(depth=1).diffcov.apply("field", horizontal=aspect)
    assert_close(found, ds.diffcov.apply("field", horizontal=xdc.Aspect(*parts)), 1e-12)


def test_a_level_is_finished_for_all_members_before_the_next(monkeypatch, tmp_path):
    """A worker may have room for the filter of one level only."""
    seen, run = [], Stage.run
    monkeypatch.setattr(Stage, "run", lambda s, x, w, *a: seen.append(w.levels) or run(s, x, w, *a))
    field = plane(9, 9, depth=np.arange(12.0)).expand_dims(member=8).chunk(member=1, depth=1)
    field.to_zarr(tmp_path / "in", zarr_format=2)
    with dask.config.set(scheduler="synchronous"):
        result = xr.open_zarr(tmp_path / "in").diffcov.smooth("field", horizontal="2 km")
        result.to_zarr(tmp_path / "out", zarr_format=2)
    assert len(list(groupby(seen))) <= 2 * 12


def test_a_worker_does_not_begin_levels_before_it_has_the_numbers_of_all(client, tmp_path):
    def record():
        Stage.seen, run = [], Stage.run
        Stage.run = lambda s, x, w, *a: Stage.seen.append(w.levels) or run(s, x, w, *a)
        Stage.plain_run = run

    def restore():
        Stage.run = Stage.plain_run
        return Stage.seen

    field = plane(9, 9, depth=np.arange(12.0)).expand_dims(member=8).chunk(member=1, depth=1)
    field.to_zarr(tmp_path / "in", zarr_format=2)
    result = xr.open_zarr(tmp_path / "in").diffcov.smooth("field", horizontal="2 km")
    one, _ = client.nthreads()
    client.run(record)
    try:
        client.compute(result.data, workers=[one]).result()
    finally:
        seen = client.run(restore)[one]
    assert len(list(groupby(seen))) == 12


def test_levels_after_an_empty_chunk_keep_their_own_filters():
    field = plane(9, 9, depth=np.arange(4.0))
    length = xr.DataArray([1.0, 2, 3, 4], {"depth": field.depth}, attrs={"units": "km"})
    lazy = field.chunk(depth=(2, 0, 2)).diffcov.smooth(horizontal=length)
    np.testing.assert_allclose(lazy, field.diffcov.smooth(horizontal=length), atol=1e-12)


def test_idle_workers_have_tasks_that_start_them_while_the_grid_is_read():
    with deferring():
        result = ensemble().chunk(member=1, depth=1).diffcov.smooth("field", horizontal="30 km")
    graph = dict(dask.optimize(result.data)[0].dask)
    free = [task for key, task in graph.items() if key[0].startswith("diffcov-start")]
    assert len(free) == result.sizes["depth"]
    assert not any(task.dependencies for task in free)


def test_columns_are_joined_member_by_member_and_not_by_a_shuffle(client):
    field = plane(40, 40, depth=np.arange(12.0)).expand_dims(member=8).chunk(member=1, depth=1)
    with (
        deferring(),
        dask.config.set({"array.chunk-size": "64 KiB", "array.rechunk.method": "p2p"}),
    ):
        found = field.diffcov.smooth(horizontal="2 km", vertical="2 m")
    assert not any("p2p" in name for name in found.data.dask.layers)
    expected = field[0].compute().diffcov.smooth(horizontal="2 km", vertical="2 m")
    assert_close(found[3].compute(scheduler=client), expected, 1e-12)


def lazy_models(ds):
    one = ds.field[0].drop_attrs(deep=False)
    length = (700 + 0 * one).assign_attrs(units="m")
    zero = 0 * one[0].drop_vars("depth").fillna(0).compute()
    return {
        "Isopycnal": {"horizontal": xdc.Isopycnal(one / 9 + one.depth, "700 m", "6 m")},
        "recursive": {"horizontal": xdc.RecursiveGaussian(length), "vertical": "6 m"},
        "weights": {
            "horizontal": xdc.Mixture([length, "300 m"], [1 + one**2, 1]),
            "vertical": xdc.Mixture(["6 m", "1 cells"]),
        },
        "side lobes": {"horizontal": xdc.SideLobes(xdc.Mixture(["700 m", "3 cells"]))},
        "components": {"horizontal": xdc.HyperGaussian("700 m", 0.01, xdc.RecursiveGaussian)},
        "Deformed": {
            "horizontal": xdc.Deformed(
                xdc.Mixture(["700 m", "3 cells"]), xdc.Deformation(zero + 100, zero)
            )
        },
    }


def small_ensemble(land=0.1):
    wet = np.random.default_rng(0).random((3, 9, 12)) >= land
    field = plane(9, 12, depth=np.array([5.0, 10, 15]), wet=wet)
    return (xr.DataArray(np.arange(1.0, 5), dims="member") * field).to_dataset(name="field")


@pytest.mark.parametrize("name", list(lazy_models(small_ensemble())))
def test_no_model_makes_the_client_read_a_large_lazy_grid(name):
    def results(ds):
        operator = ds.diffcov.operator("field", **models[name])
        half = operator.sqrt_adjoint(ds.field)
        fields = operator.apply(ds.field), half, operator.sqrt(half), operator.sample(2, seed=1)
        return [*fields, operator.normalization]

    ds = small_ensemble(0 if name == "Deformed" else 0.1)
    lazy = ds.chunk(member=2, depth=1, x=6)
    models = lazy_models(lazy)
    with deferring(), dask.config.set(scheduler=refuse):
        found = results(lazy)
    models = lazy_models(ds)
    for result, expected in zip(dask.compute(*found), results(ds), strict=True):
        assert result.attrs.get("units") == expected.attrs.get("units")
        assert_close(result, expected, 1e-11)


def test_lazy_lengths_in_a_fixed_ratio_are_compared_without_being_loaded(monkeypatch):
    length = (700 + plane(9, 12, depth=np.arange(3.0))).assign_attrs(units="m").chunk(depth=1)
    sizes, to_numpy = [], type(length.data).__array__
    monkeypatch.setattr(
        type(length.data),
        "__array__",
        lambda x, *a, **k: sizes.append(x.size) or to_numpy(x, *a, **k),
    )
    assert xdc.Mixture([length, (2 * length).assign_attrs(units="m")]).is_spectral
    assert not xdc.Mixture([length, (2 + length).assign_attrs(units="m")]).is_spectral
    assert max(sizes) == 2


@pytest.fixture
def cramped(client):
    """Workers with room for one prepared level."""
    usual = parts.CELL_BYTES
    client.run(lambda: setattr(parts, "CELL_BYTES", 10**9))
    client.run(count_builds)
    yield client
    client.run(lambda: setattr(parts, "CELL_BYTES", usual))


@pytest.mark.parametrize(
    ("model", "solver", "chunks"),
    [
        (xdc.Gaussian("710 m"), "auto", {"x": -1}),
        (xdc.Gaussian("150 m"), "auto", {"x": 35}),
        (xdc.Matern("720 m", 3), "implicit", {"x": -1}),
        (xdc.Mixture(["730 m", "2 cells"]), "auto", {"x": -1}),
    ],
)
def test_blocks_that_memory_has_no_room_for_are_still_prepared_once(cramped, model, solver, chunks):
    ds, options = ensemble(7), {"horizontal": model, "vertical": "6 m", "solver": solver}
    lazy = ds.chunk(member=1, depth=1, **chunks).diffcov.smooth("field", **options)
    members = [member.compute(scheduler=cramped) for member in lazy]
    assert_close(xr.concat(members, "member"), ds.diffcov.smooth("field", **options), 1e-12)
    for built in cramped.run(lambda: Stage.built).values():
        builds = Counter(part for part in built if part[0] == 2)
        assert max(builds.values(), default=0) <= len(lazy.chunksizes["x"])


def test_fields_that_fit_in_a_task_go_through_all_steps_in_one(client):
    field = plane(40, 40, depth=np.arange(12.0)).expand_dims(member=8).chunk(member=4, depth=1)
    options = {"horizontal": "2 km", "vertical": "2 m"}
    with dask.config.set({"array.chunk-size": "64 KiB", "scheduler": client}):
        found = field.diffcov.apply(**options)
    steps = {name.rsplit("-", 1)[0] for name in found.data.dask.layers}
    assert "diffcov-whole" in steps
    assert "diffcov-vertical" not in steps
    assert found.chunks == field.chunks
    assert_close(
        found[5].compute(scheduler=client), field[0].compute().diffcov.apply(**options), 1e-12
    )


@pytest.mark.parametrize("method", ["smooth", "apply", "sqrt"])
def test_members_are_read_as_earlier_ones_are_finished(method, tmp_path):
    """With a vertical stage, all members could otherwise wait between levels and columns."""
    field = plane(40, 40, depth=np.arange(12.0)).expand_dims(member=8).chunk(member=1, depth=1)
    waiting = [0]

    def count(block, change):
        waiting.append(waiting[-1] + change)
        return block

    def counted(x, change):
        return x.copy(data=x.data.map_blocks(count, change, meta=x.data._meta))

    field.to_zarr(tmp_path / "in", zarr_format=2)
    field = xr.open_zarr(tmp_path / "in").field
    with deferring(), dask.config.set({"array.chunk-size": "64 KiB", "scheduler": "synchronous"}):
        operator = field.diffcov.operator(horizontal="2 km", vertical="2 m")
        result = getattr(operator, method)(counted(field, 1))
        counted(result, -1).to_zarr(tmp_path / "out", zarr_format=2)
    assert len(waiting) == 1 + 2 * 8 * 12
    assert max(waiting) <= 2 * 12
