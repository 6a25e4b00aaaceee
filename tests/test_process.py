"""The package as part of a process: threads, interrupts, progress bars, a read-only install."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, plane
from xdiffcov.normalization import stages
from xdiffcov.runtime import progress
from xdiffcov.solvers import recurrence


def test_one_new_operator_serves_several_threads_at_once():
    box = Box(40, 50, nz=3, seed=11)
    operator = box.operator(horizontal="2 km", vertical="9 m")
    calls = [
        (method, box.ds.field * scale)
        for scale in (1, 2, 3)
        for method in (operator.apply, operator.smooth, operator.sqrt)
    ]
    with ThreadPoolExecutor(9) as pool:
        found = list(pool.map(lambda call: call[0](call[1]), calls))
    for result, (method, x) in zip(found, calls, strict=True):
        assert_close(result, method(x), 0)


def test_new_vertical_lengths_need_no_new_probes(monkeypatch):
    box = Box(30, 30, nz=3, seed=12)
    first = box.operator(horizontal="2 km", vertical="9 m").normalization
    monkeypatch.setattr(stages, "_of_part", lambda *_: pytest.fail("it was probed again"))
    second = box.operator(horizontal="2 km", vertical="3 m")
    assert float((second.normalization / first).min()) < 0.8
    diagonal = np.diag(second.as_linear_operator() @ np.eye(len(box.volume), 16))
    np.testing.assert_allclose(diagonal, 1, atol=0.01)


@pytest.mark.parametrize("wanted", [None, True, False])
def test_progress_shows_only_when_wanted(wanted, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    with xdc.set_options(progress=wanted):
        plane(30, 30).diffcov.normalization(horizontal=f"{len(str(wanted)) + bool(wanted) / 7} km")
    assert ("Normalization" in capsys.readouterr().err) == bool(wanted)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_a_normalization_that_would_take_hours():
    code = """
import signal, xdiffcov
from tests.synthetic import plane
signal.signal(signal.SIGINT, signal.default_int_handler)
field = plane(300, 300)
field.diffcov.normalization(horizontal="9 km", method="monte-carlo", samples=32)
xdiffcov.set_options(max_work=1e16)
print(flush=True)
field.diffcov.normalization(horizontal="9 km", method="monte-carlo", samples=10**7)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[1]
    with subprocess.Popen([sys.executable, "-c", code], cwd=root, **pipes) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_a_read_only_install_without_a_home_works(tmp_path):
    """Files stand where the caches would go, which also stops root from making them."""
    package = shutil.copytree(
        Path(xdc.__file__).parent, tmp_path / "xdiffcov", ignore=lambda *_: ["__pycache__"]
    )
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "file").touch()
    before = set(tmp_path.rglob("*"))
    code = """
import numpy as np, xarray as xr, xdiffcov
field = xr.DataArray(np.full((9, 9), 3.0), {"lat": np.arange(9.0), "lon": np.arange(9.0)})
print(xdiffcov.__file__, round(float(field.diffcov.smooth(horizontal="200 km").max()), 6))
"""
    environment = {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path / "file" / "home")}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(package / "__init__.py"), "3.0"], done.stderr
    assert set(tmp_path.rglob("*")) == before


def test_kernels_from_the_cache_run_without_setting_up_the_compiler():
    code = (
        "import gc, sys, xdiffcov; from tests.synthetic import plane;"
        "print(plane(30, 30).diffcov.apply(horizontal='3 km').sum().item(), gc.isenabled(),"
        "'numba.np.linalg' in sys.modules)"
    )
    root = Path(__file__).parents[1]
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
        for _ in range(2)
    )
    assert second == [first[0], "True", "False"]


def test_threads_get_equal_shares_of_an_uneven_ocean():
    wet = np.arange(400) < np.linspace(50, 400, 300)[:, None]
    operator = plane(300, 400, wet=wet).diffcov.operator(horizontal="9 km")
    stencil = operator._pipeline.horizontal.part(0).filter._whole.stencil
    layout = stencil.layout(np.dtype(float), tiled=True)
    with xdc.set_options(threads=2):
        bands, wedges = recurrence._schedule(layout, 40)[0]
    middle, *ends = (np.ptp(layout.blocks[band[0], 0]) for band in bands)
    assert middle + sum(ends) == layout.rows
    assert middle == pytest.approx(sum(ends), rel=0.15)
    assert len(wedges) == 2
