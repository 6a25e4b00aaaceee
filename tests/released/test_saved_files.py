"""Files that 0.1.0 saved give its results, and so do operators that are built afresh."""

import re

import pytest
import xarray as xr

import xdiffcov as xdc
from tests.released.record import ALSO_IN_ZARR, ARCHIVES, results
from tests.synthetic import assert_close

KEYWORDS = {name: case[1] for cases in ARCHIVES.values() for name, case in cases.items()}
FILES = [(name, "nc") for name in KEYWORDS] + [(name, "zarr") for name in ALSO_IN_ZARR]
# Ten times the operators' `tol`, within which a solver is free to change.
TOLERANCE = 1e-5


def load(folder):
    return xr.load_dataset(folder / "input.nc"), xr.load_dataset(folder / "results.nc")


def without_solvers(text):
    return re.sub(r"^(  (horizontal|vertical) .*\)): .*$", r"\1", text, flags=re.MULTILINE)


@pytest.mark.parametrize(("name", "suffix"), FILES)
def test_a_saved_operator_gives_the_released_results(format_1, name, suffix):
    ds, expected = load(format_1 / name)
    operator = xdc.open_operator(format_1 / name / f"operator.{suffix}")
    found = results(operator, ds.field)
    for key, wanted in expected.items():
        assert (found[key].dims, found[key].dtype) == (wanted.dims, wanted.dtype), key
        assert_close(found[key].astype(float), wanted.astype(float), TOLERANCE)
    assert found["normalization"].attrs == expected.normalization.attrs
    assert without_solvers(repr(operator)) == without_solvers(expected.attrs["operator"])
    assert repr(operator.grid) == expected.attrs["grid"]


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_saved_operator_is_on_the_grid_that_is_read_today(format_1, name):
    ds, expected = load(format_1 / name)
    operator = xdc.open_operator(format_1 / name / "operator.nc", grid=ds.diffcov.grid("field"))
    assert_close(operator.normalization, expected.normalization, 1e-6)


@pytest.mark.parametrize("name", KEYWORDS)
def test_a_seed_gives_the_released_sample_on_a_grid_read_afresh(format_1, name):
    """With the released factors, since a better normalization is no break."""
    ds, expected = load(format_1 / name)
    keywords = KEYWORDS[name](ds) | {"normalization": expected.normalization}
    found = ds.diffcov.sample("field", members=2, seed=7, **keywords)
    assert_close(found, expected["sample"], TOLERANCE)


@pytest.mark.parametrize("name", ["t_fold", "nodes", "volume"])
def test_chunks_give_the_released_results(format_1, name):
    ds, expected = load(format_1 / name)
    ds["field"] = ds.field.chunk({dim: (size + 1) // 2 for dim, size in ds.field.sizes.items()})
    keywords = KEYWORDS[name](ds) | {"normalization": expected.normalization}
    assert_close(ds.diffcov.sample("field", 2, 7, **keywords), expected["sample"], TOLERANCE)
    opened = xdc.open_operator(format_1 / name / "operator.nc")
    assert_close(opened.apply(ds.field), expected["apply"], TOLERANCE)


@pytest.mark.parametrize("name", KEYWORDS)
def test_saving_again_writes_what_the_release_wrote(format_1, name, tmp_path):
    """So the release opens it. A new version of the format would end this."""
    xdc.open_operator(format_1 / name / "operator.nc").save(tmp_path / "again.nc")
    released, again = map(xr.load_dataset, (format_1 / name / "operator.nc", tmp_path / "again.nc"))
    for key in ("format_version", "description", "arrays", "grid_fingerprint"):
        assert again.attrs[f"diffcov_{key}"] == released.attrs[f"diffcov_{key}"]
    xr.testing.assert_allclose(again, released, rtol=1e-12)
