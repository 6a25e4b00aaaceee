import os
from pathlib import Path

import iris_sample_data
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xdiffcov  # noqa: F401  (registers the accessor)
from tests.synthetic import ugrid

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def iris_file():
    """Loads a file of the iris-sample-data package."""
    return lambda name, **kwargs: xr.load_dataset(Path(iris_sample_data.path, name), **kwargs)


@pytest.fixture(scope="session")
def eorca1(iris_file):
    return iris_file("NEMO/nemo_1m_20150101-20150201_grid-T.nc")


@pytest.fixture(scope="session")
def model_file():
    """Loads a real model file from the folder that XDIFFCOV_TEST_DATA names, or skips."""

    def load(name, **kwargs):
        path = Path(os.environ.get("XDIFFCOV_TEST_DATA", "/nonexistent"), name)
        if not path.exists():
            pytest.skip(f"XDIFFCOV_TEST_DATA does not name a folder with {name}")
        return xr.load_dataset(path, **kwargs)

    return load


@pytest.fixture(scope="session")
def triangles():
    return ugrid()
