import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pint
import pytest
import xarray as xr

import xdiffcov as xdc
from tests.synthetic import Box, assert_close, plane, tripolar
from xdiffcov.normalization import stages

SUFFIXES = [".nc", ".zarr"]


@pytest.fixture
def box():
    return Box(7, 8, nz=3)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_opened_operator_is_the_saved_one_and_probes_nothing(box, suffix, tmp_path, monkeypatch):
    length = (1 + box.ds.field.fillna(0) ** 2).assign_attrs(units="km")
    vertical = xdc.GDE(pint.UnitRegistry().Quantity(9, "m"), [1, 2])
    operator = box.operator(horizontal=length, vertical=vertical, tol=1e-8)
    operator.save(tmp_path / f"op{suffix}")
    monkeypatch.setattr(stages, "horizontal_variance", None)
    opened = xdc.open_operator(tmp_path / f"op{suffix}", grid=box.grid)
    assert repr(opened) == repr(operator)
    assert repr(opened.grid) == repr(operator.grid)
    assert opened.normalization.attrs == operator.normalization.attrs
    for x in (box.ds.field, box.ds.field.chunk(depth=1)):
        xr.testing.assert_allclose(opened.apply(x), operator.apply(x), rtol=1e-12, atol=1e-13)
    assert_close(opened.sample(2, seed=1), operator.sample(2, seed=1), 1e-13)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_folds_and_copies_survive_and_other_tools_see_the_factors(suffix, tmp_path):
    field = tripolar(12, 40, "T", halo=True)
    operator = field.diffcov.operator(horizontal="400 km")
    plane(5, 5).diffcov.operator(horizontal="1 km").save(path := tmp_path / f"op{suffix}")
    operator.save(path)
    assert_close(xdc.open_operator(path).apply(field), operator.apply(field), 1e-13)
    options = {"engine": "zarr", "consolidated": False} if suffix == ".zarr" else {}
    xr.testing.assert_identical(
        xr.load_dataset(path, **options).normalization, operator.normalization
    )
    assert list(tmp_path.iterdir()) == [path]


def test_a_version_1_file_still_opens():
    """Written by ``Box(4, 5, nz=2).operator(horizontal="2 km", vertical="9 m").save``."""
    opened = xdc.open_operator(Path(__file__).with_name("version_1.nc"))
    sizes = opened.grid.mask.sizes
    wet, area, volume = opened.grid.mask, opened.grid.area, opened.grid.volume
    assert dict(sizes) == {"depth": 2, "y": 4, "x": 5}
    matrix = opened.as_linear_operator() @ np.eye(int(wet.sum()))
    np.testing.assert_allclose(np.diag(matrix), 1, atol=1e-6)
    assert float(volume.sum() / area.sum()) > 2
    assert "Gaussian(length='2 km')" in repr(opened)


def test_another_grid_is_refused(tmp_path):
    field = plane(6, 6)
    field.diffcov.operator(horizontal="1 km").save(path := tmp_path / "op.nc")
    for other in (plane(6, 7), plane(6, 6, spacing=1010.0), field.where(field < 1)):
        with pytest.raises(ValueError, match="saved on another grid"):
            xdc.open_operator(path, grid=other.diffcov.grid())
    with pytest.raises(ValueError, match="on another grid"):
        xdc.open_operator(path).apply(plane(6, 6, spacing=1010.0))


def test_truncated_foreign_and_newer_files_get_clear_errors(tmp_path):
    plane(6, 6).diffcov.operator(horizontal="1 km").save(path := tmp_path / "op.nc")
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:-3000])
    (tmp_path / "text.nc").write_text("hello")
    plane(6, 6).to_netcdf(tmp_path / "foreign.nc")
    with netCDF4.Dataset(shutil.copy(path, tmp_path / "newer.nc"), "a") as file:
        file.diffcov_format_version = 2
    with netCDF4.Dataset(shutil.copy(path, tmp_path / "edited.nc"), "a") as file:
        assert json.loads(file.diffcov_description)["dtype"] == "float64"
        file["factors"][0, 0] *= 2
    for name, message in {
        "cut": "truncated",
        "text": "not a saved operator",
        "foreign": "not a saved operator",
        "newer": "version 2.*Upgrade",
        "edited": "checksum",
    }.items():
        with pytest.raises(ValueError, match=message):
            xdc.open_operator(tmp_path / f"{name}.nc")


def test_a_lost_zarr_chunk_is_noticed(tmp_path):
    plane(6, 6).diffcov.operator(horizontal="1 km").save(path := tmp_path / "op.zarr")
    next(f for f in (path / "factors").rglob("*") if f.is_file() and f.name[0].isdigit()).unlink()
    with pytest.raises(ValueError, match="damaged"):
        xdc.open_operator(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_save_leaves_the_old_file(suffix, tmp_path, monkeypatch):
    plane(6, 6).diffcov.operator(horizontal="1 km").save(path := tmp_path / f"op{suffix}")

    def fail(*args):
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr("os.replace", fail)
        with pytest.raises(OSError, match="disk full"):
            plane(6, 6).diffcov.operator(horizontal="2 km").save(path)
    assert "1 km" in repr(xdc.open_operator(path))
    assert list(tmp_path.iterdir()) == [path]


def test_somebody_elses_store_is_not_replaced(tmp_path):
    plane(6, 6).to_zarr(path := tmp_path / "data.zarr", consolidated=False)
    with pytest.raises(FileExistsError, match="not a saved operator"):
        plane(6, 6).diffcov.operator(horizontal="1 km").save(path)
