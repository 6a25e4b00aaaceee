import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import xdiffcov as xdc
from tests.synthetic import lat_lon, plane

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_a_script_runs_and_writes_its_result(script, tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / ("out.zarr" if script.stem == "cluster" else f"{script.stem}.png")).exists()


def test_the_notebook_runs():
    namespace = {}
    for cell in json.loads((ROOT / "examples" / "tour.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    for shown in (namespace["C"], namespace["C"].grid, namespace["result"]):
        assert "<table>" in shown._repr_html_()


def test_a_map_is_whole_across_the_dateline():
    field = lat_lon(1, -30, 30).roll(lon=180, roll_coords=True)
    found = field.diffcov.correlation({"lon": 179.5, "lat": 0.5}, horizontal="400 km")
    image = xdc.plot.correlation(found).collections[0].get_array()
    assert image.count() == image.size
    assert image[len(image) // 2, image.shape[1] // 2] == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(image.sum(axis=0), image.sum(axis=0)[::-1], atol=0.01 * len(image))


def test_a_section_has_depth_downwards():
    field = plane(21, 21, depth=np.arange(5.0, 200, 10))
    at = {"x": 1e4, "y": 1e4, "depth": 95}
    ax = xdc.plot.section(field.diffcov.correlation(at, horizontal="2 km", vertical="20 m"), "east")
    bottom, top = ax.get_ylim()
    assert top < 95 < bottom
    with pytest.raises(ValueError, match="Select one"):
        xdc.plot.field(field)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"xdiffcov\[plot\]"):
        xdc.plot.profile(xdc.Gaussian("1 km"))
